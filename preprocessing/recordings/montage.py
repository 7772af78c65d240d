"""Finding the wanted signals among a file's channels, by name or by re-referencing."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from preprocessing._support.text_table import fold
from preprocessing.errors import InputError
from preprocessing.options import ReadOptions
from preprocessing.recordings.channels import (
    CAP_PLACE,
    COMMON_REFERENCE,
    NO_POTENTIAL,
    classify_channels,
    classify_label,
    eye_side,
    has_known_reference,
    is_scalp,
    parse_sites,
)
from preprocessing.recordings.recording import Channel, Derivation, Recording
from preprocessing.recordings.units import parse_unit

MIN_EEG_RATE_HZ = 25

# Sleep-EDF's channel first, then those that AASM recommends, and their back-ups.
_BEST_CHANNELS = ("Fpz-Cz", "C4-M1", "C3-M2", "F4-M1", "F3-M2", "Fz-Cz")
_BEST_SITES = ("c4", "c3", "cz", "f4", "f3", "fz", "fpz", "fp2", "fp1")
_OPTIONS = {"eeg": "--channel", "eog": "--eog", "eog2": "--eog", "emg": "--emg"}
_DESCRIPTIONS = {"eeg": "EEG", "eog": "EOG", "eog2": "second EOG", "emg": "chin EMG"}
_MAX_TERMS = 4
_LISTED_CHANNELS = 40
_PLAIN_LABEL = re.compile(r"(?:ch|chan|channel|sig|signal|data|exg)?\d*")


def choose_signals(
    recording: Recording, signals: Sequence[str], optional_signals: Sequence[str], options: ReadOptions
) -> tuple[dict[str, Derivation], list[str]]:
    """A derivation for each role that the file can fill, and notes on what was chosen."""
    if len(options.eog) > 2:
        raise InputError(f"--eog was given {len(options.eog)} times, but at most two EOGs are read.")
    named = {"eeg": options.channel, "emg": options.emg} | dict(
        zip(("eog", "eog2"), options.eog, strict=False)
    )
    chosen, notes = {}, []
    good = replace(recording, channels=tuple(c for c in recording.channels if not c.is_marked_bad))
    for role in (*signals, *optional_signals):
        name = named.get(role)
        if name is not None:
            derivation: Derivation | None = find_channel(recording, name, option=_OPTIONS[role])
        elif role == "eog2" and options.eog:
            derivation = None
        else:
            preferred = _find_preferred(good, options.preferred_channels) if role == "eeg" else None
            derivation = preferred or _choose_by_role(good, role)
        if derivation is None:
            if role in signals:
                raise _choice_error(recording, _explain_absence(recording, role), _OPTIONS[role])
            continue
        chosen[role] = derivation
        if name is None:
            notes.append(
                f'The {_DESCRIPTIONS[role]} is "{derivation.label}"; {_OPTIONS[role]} chooses another.'
            )
            if (
                classify_channels(good.channels)[derivation.terms[0][1]] == "unknown"
                and derivation.is_recorded
            ):
                notes.append(
                    f'The label "{derivation.label}" does not say that it is an EEG. Check that it is.'
                )
        elif derivation.label != name:
            notes.append(f'"{name}" was taken to mean "{derivation.label}".')
        if not derivation.is_recorded:
            notes.append(f"{derivation.label} was derived as {derivation.formula}.")
    return chosen, notes


def doubt_signals(recording: Recording, chosen: dict[str, Derivation]) -> list[str]:
    """Warnings where a chosen channel may not be what it is taken for."""
    kinds, doubts = classify_channels(recording.channels), []
    for role, derivation in chosen.items():
        for _, channel in derivation.terms:
            kind, label = kinds[channel], f'"{channel.label}"'
            if channel.is_marked_bad:
                doubts.append(f"{label} is marked as bad in {recording.path.name}.")
            elif kind == CAP_PLACE and classify_label(channel.label) != "unknown":
                doubts.append(f"{label} is a numbered place on a cap here, not the 10-20 site of that name.")
            elif kind == NO_POTENTIAL or (role == "eeg" and kind in ("eog", "chin", "emg", "other")):
                doubts.append(
                    f"{label} was read as the {_DESCRIPTIONS[role]}, but seems to be another signal."
                )
    return doubts


def find_channel(recording: Recording, name: str, *, option: str = "--channel") -> Derivation:
    """The channel with this label, position (`#3`) or meaning, or else the one made from other channels."""
    channels, pair = recording.channels, parse_sites(name)
    kinds, electrodes = classify_channels(channels), _electrodes(recording)
    alike = [c for c in electrodes if classify_label(name) in ("unknown", classify_label(c.label))]
    found = (
        [channel for channel in channels if name.strip() in (channel.label, f"#{channel.position}")]
        or [channel for channel in channels if _squeeze(channel.label) == _squeeze(name) != ""]
        or [channel for channel in alike if pair and parse_sites(channel.label) == pair]
    )
    if not found and pair and pair.reference == COMMON_REFERENCE:
        found = [channel for channel in alike if _site(channel) == pair.site]
    found = [channel for channel in found if kinds[channel] != NO_POTENTIAL] or found
    if len(found) > 1:
        raise _duplicate_error(recording, name, found, option)
    if found:
        return _as_recorded(recording, found[0], option)
    if derivation := _derive(recording, name, option) or _subtract_cap_places(recording, name):
        return derivation
    raise _choice_error(recording, f'no channel "{name}"', option)


def _find_preferred(recording: Recording, names: Sequence[str]) -> Derivation | None:
    """The first of these that was recorded, or else the first that can be derived."""
    kinds, found = classify_channels(recording.channels), []
    for name in names:
        unfit = (NO_POTENTIAL,) if classify_label(name) == "unknown" else (NO_POTENTIAL, CAP_PLACE)
        with suppress(InputError):
            derivation = find_channel(recording, name)
            if all(kinds[channel] not in unfit for _, channel in derivation.terms):
                found.append(derivation)
    return min(found, key=lambda derivation: not derivation.is_recorded, default=None)


def _explain_absence(recording: Recording, role: str) -> str:
    if role == "eeg" and _of_kind(recording, CAP_PLACE):
        return "numbered places of a cap and no 10-20 names, so its labels do not say which EEG is central"
    unmarked = ", but for channels marked as bad" if any(c.is_marked_bad for c in recording.channels) else ""
    return f"no {_DESCRIPTIONS[role]} that its label and unit show{unmarked}"


def _choose_by_role(recording: Recording, role: str) -> Derivation | None:
    if role == "eeg":
        return _choose_eeg(recording)
    if role == "emg":
        found = _of_kind(recording, "chin") or _of_kind(recording, "emg")
        return _as_recorded(recording, found[0], "--emg") if found else None
    eyes = sorted(_of_kind(recording, "eog"), key=lambda channel: eye_side(channel.label))
    if role == "eog2":  # the other eye, where the labels tell them apart
        eyes = [eye for eye in eyes if eye_side(eye.label) != eye_side(eyes[0].label)] or eyes[1:]
    if not eyes:
        return None
    pair = parse_sites(eyes[0].label)
    if pair and pair.site in ("e1", "e2") and pair.reference not in ("m1", "m2", "e1", "e2"):
        # Against a scalp electrode an EOG is full of EEG, so use a mastoid where there is one.
        for mastoid in ("M2", "M1"):
            if derivation := _derive(recording, f"{pair.site.upper()}-{mastoid}", "--eog"):
                return derivation
    return _as_recorded(recording, eyes[0], "--eog")


def _choose_eeg(recording: Recording) -> Derivation | None:
    candidates = _of_kind(recording, "eeg")
    candidates = [channel for channel in candidates if channel.rate_hz >= MIN_EEG_RATE_HZ] or candidates
    for name in _BEST_CHANNELS:
        for channel in candidates:
            if parse_sites(channel.label) == parse_sites(name):
                return _as_only(recording, channel)
    for name in _BEST_CHANNELS:
        if derivation := _derive(recording, name, "--channel"):
            return derivation
    if _of_kind(recording, CAP_PLACE):  # the one named site of a cap is its reference, or a spare electrode
        candidates = candidates if len(candidates) > 1 else []
    if candidates:
        return _as_only(recording, min(candidates, key=_rank_eeg))
    usable = [channel for channel in recording.channels if channel.gain]
    if len(usable) == 1 and _of_kind(recording, "unknown") and _may_be_eeg(usable[0]):
        return _as_only(recording, usable[0])
    return None


def _may_be_eeg(channel: Channel) -> bool:
    """For a recording's only signal: it is in microvolts, or is a voltage whose label names nothing else."""
    microvolts = parse_unit(channel.unit)
    return microvolts == 1 or bool(microvolts and _PLAIN_LABEL.fullmatch(_squeeze(channel.label)))


def _rank_eeg(channel: Channel) -> int:
    site = _site(channel)
    if site in _BEST_SITES:
        return _BEST_SITES.index(site)
    return len(_BEST_SITES) + (0 if is_scalp(site) else 3 if site in ("m1", "m2") else 2 if site else 1)


def _derive(recording: Recording, name: str, option: str) -> Derivation | None:
    """The shortest chain of channels from the wanted site to its reference."""
    wanted = parse_sites(name)
    if wanted is None or wanted.reference in (wanted.site, COMMON_REFERENCE):
        return None
    steps: dict[str, list[tuple[str, int, Channel]]] = {}
    # "C4" and "M1" come before "C4 filtered" and "M1 filtered", which would pass for sharing a reference.
    for channel in sorted(_electrodes(recording), key=lambda channel: not has_known_reference(channel.label)):
        if channel.gain and (pair := parse_sites(channel.label)):
            steps.setdefault(pair.site, []).append((pair.reference, 1, channel))
            steps.setdefault(pair.reference, []).append((pair.site, -1, channel))
    chains: list[tuple[str, tuple[tuple[int, Channel], ...]]] = [(wanted.site, ())]
    seen: set[tuple[str, float]] = set()
    for site, terms in chains:
        if site == wanted.reference:
            for _, channel in terms:
                _as_only(recording, channel, option)
            return Derivation(name, terms)
        for target, sign, channel in steps.get(site, []) if len(terms) < _MAX_TERMS else []:
            if (target, channel.rate_hz) not in seen and all(c.rate_hz == channel.rate_hz for _, c in terms):
                seen.add((target, channel.rate_hz))
                chains.append((target, (*terms, (sign, channel))))
    return None


def _subtract_cap_places(recording: Recording, name: str) -> Derivation | None:
    """`B22-D24`: on a cap, only the labels themselves name an electrode."""
    kinds = classify_channels(recording.channels)
    by_label = {_squeeze(c.label): c for c, kind in kinds.items() if c.gain and kind != NO_POTENTIAL}
    site, reference = (by_label.get(_squeeze(part)) for part in name.partition("-")[::2])
    if not (site and reference and CAP_PLACE in (kinds[site], kinds[reference])):
        return None
    return Derivation(name, ((1, site), (-1, reference))) if site.rate_hz == reference.rate_hz else None


def _of_kind(recording: Recording, kind: str) -> list[Channel]:
    return [c for c, found in classify_channels(recording.channels).items() if c.gain and found == kind]


def _electrodes(recording: Recording) -> list[Channel]:
    """The channels whose labels may be read as the names of sites."""
    kinds = classify_channels(recording.channels)
    return [channel for channel, kind in kinds.items() if kind not in (NO_POTENTIAL, CAP_PLACE)]


def _site(channel: Channel) -> str:
    pair = parse_sites(channel.label)
    return pair.site if pair else ""


def _squeeze(label: str) -> str:
    return re.sub(r"[\W_]", "", fold(label))


def _as_only(recording: Recording, channel: Channel, option: str = "--channel") -> Derivation:
    twins = [other for other in _electrodes(recording) if other.label == channel.label]
    if len(twins) > 1:
        raise _duplicate_error(recording, channel.label, twins, option)
    return _as_recorded(recording, channel, option)


def _as_recorded(recording: Recording, channel: Channel, option: str) -> Derivation:
    if not channel.gain:
        raise _choice_error(recording, f'no usable range in the header of channel "{channel.label}"', option)
    return Derivation(channel.label, ((1, channel),))


def _duplicate_error(recording: Recording, name: str, found: list[Channel], option: str) -> InputError:
    positions = " or ".join(f'"#{channel.position}"' for channel in found)
    fault = f'{len(found)} channels that could be "{name}"'
    return _choice_error(recording, fault, f"{option}, by its position if need be: {positions}")


def _choice_error(recording: Recording, fault: str, option: str) -> InputError:
    return InputError(
        f"{recording.path} has {fault}. It has: {list_channels(recording)}. Choose one with {option}."
    )


def list_channels(recording: Recording) -> str:
    labels = [channel.label for channel in recording.channels]
    if len(_of_kind(recording, CAP_PLACE)) > _LISTED_CHANNELS:
        labels[_LISTED_CHANNELS // 2 : -_LISTED_CHANNELS // 2] = ["..."]
    return ", ".join(labels)
