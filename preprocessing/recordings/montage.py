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
    LINKED_MASTOIDS,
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

ROLES = ("eeg", "eog", "eog2", "emg")
FURTHER_EEGS = ("eeg2", "eeg3", "eeg4", "eeg5", "eeg6")  # for networks that draw among a night's channels
MIN_EEG_RATE_HZ = 25

# Sleep-EDF's channel first, then those that AASM recommends, and their back-ups.
_BEST_CHANNELS = ("Fpz-Cz", "C4-M1", "C3-M2", "F4-M1", "F3-M2", "Fz-Cz")
_BEST_SITES = ("c4", "c3", "cz", "f4", "f3", "fz", "fpz", "fp2", "fp1")
_OPTIONS = {"eeg": "--channel", "eog": "--eog", "eog2": "--eog", "emg": "--emg"}
_DESCRIPTIONS = {"eeg": "EEG", "eog": "EOG", "eog2": "second EOG", "emg": "chin EMG"}
# The mastoids, and the sites of a cap that stand in for them. The side opposite the EEG's comes first.
_LEFT_FIRST = ("M1", "M2", "TP9", "TP10")
_RIGHT_FIRST = ("M2", "M1", "TP10", "TP9")
_MASTOIDS = ("m1", "m2", "tp9", "tp10", LINKED_MASTOIDS)
_ROLE_OF_KIND = {"eeg": "eeg", CAP_PLACE: "eeg", "eog": "eog", "chin": "emg", "emg": "emg"}
_MAX_TERMS = 4
_LISTED_CHANNELS = 40
_PLAIN_LABEL = re.compile(r"(?:ch|chan|channel|sig|signal|data|exg)?\d*")

_Chain = tuple[tuple[int, Channel], ...]


def list_signals(signals: object) -> tuple[str, ...]:
    """What was given as `signals`, checked. One name alone is one signal."""
    listed = (signals,) if isinstance(signals, str) else signals
    if not isinstance(listed, Sequence) or not listed or not all(isinstance(s, str) and s for s in listed):
        raise InputError(
            f"signals is {signals!r}. Give roles ({', '.join(ROLES)}) or channels' names, "
            'such as ("Fpz-Cz", "Pz-Oz", "eog").'
        )
    for signal in listed:
        if listed.count(signal) > 1:
            raise InputError(f'signals has "{signal}" twice. For two of a kind, give their channels\' names.')
    return tuple(listed)


def choose_signals(
    recording: Recording, signals: Sequence[str], optional_signals: Sequence[str], options: ReadOptions
) -> tuple[dict[str, Derivation], list[str]]:
    """A derivation for each signal, a role or a channel's name, that the file can give; and notes on them."""
    if len(options.eog) > 2:
        raise InputError(f"--eog was given {len(options.eog)} times, but at most two EOGs are read.")
    required = list_signals(signals)
    chosen: dict[str, Derivation] = {}
    notes = []
    for signal in dict.fromkeys((*required, *optional_signals)):
        if signal in FURTHER_EEGS:
            further = None if options.channel else _find_further_eeg(recording, chosen)
            if further:
                chosen[signal] = further
            elif signal in required:
                raise _choice_error(recording, f'too few EEGs for the signal "{signal}"', "signals")
            continue
        name = _find_name(signal, options)
        if signal in ROLES:
            derivation = _fill_role(recording, signal, name, options)
        else:
            derivation = _find_named_signal(recording, signal, is_required=signal in required)
        if derivation is None and signal in required:
            raise _choice_error(recording, _explain_absence(recording, signal), _OPTIONS[signal])
        if derivation is None:
            continue
        for other, taken in chosen.items():
            if taken.terms == derivation.terms and not {signal, other} <= set(ROLES):
                raise InputError(
                    f'The signals "{other}" and "{signal}" are both "{taken.label}" in {recording.path}. '
                    f"Name two different channels. It has: {list_channels(recording)}."
                )
        chosen[signal] = derivation
        notes += _note_choice(recording, signal, name, derivation)
    return chosen, notes


def find_role(recording: Recording, signal: str, derivation: Derivation) -> str:
    """One of ROLES, or "other", for a signal that `choose_signals` found."""
    if signal in ROLES:
        return signal
    if signal in FURTHER_EEGS:
        return "eeg"
    channel = derivation.terms[0][1]
    kind = classify_channels(recording.channels)[channel]
    if kind == "unknown" and channel.rate_hz >= MIN_EEG_RATE_HZ and parse_unit(channel.unit):
        return "eeg"
    return _ROLE_OF_KIND.get(kind, "other")


def role_of(signal: str) -> str:
    """One of "eeg", "eog" and "emg", from a role or a channel's name alone. What is not known is an EEG."""
    if signal in (*ROLES, *FURTHER_EEGS):
        return signal[:3]
    return _ROLE_OF_KIND.get(classify_label(signal), "eeg")


def list_eeg_derivations(recording: Recording) -> list[Derivation]:
    """Every usable scalp EEG, each with a proper reference. `find_channel` finds each by its label.

    An electrode is taken against the opposite mastoid where the file allows it, and else as it was recorded,
    unless nothing says what that was against. The best channels for staging come first.
    """
    good = _without_bad_channels(recording)
    candidates = [channel for channel in _of_kind(good, "eeg") if channel.rate_hz >= MIN_EEG_RATE_HZ]
    found: dict[tuple[tuple[float, Channel], ...], Derivation] = {}
    bare = []
    for channel in sorted(candidates, key=_rank_eeg):
        if _site(channel) in _MASTOIDS:
            continue
        derivation = _refer_to_mastoid(good, channel)
        if derivation is None and _is_bare(channel):
            bare.append(channel.label)
            continue
        derivation = derivation or _as_recorded(good, channel, "--channel")
        if sum(other.label == channel.label for other in candidates) > 1:
            derivation = replace(derivation, label=f"#{channel.position}")
        found.setdefault(derivation.terms, derivation)
    if found:
        return list(found.values())
    if bare:
        named = " ".join(f'--channel "{label}"' for label in bare[:2])
        raise InputError(
            f"{recording.path} has the electrodes {', '.join(bare[:_LISTED_CHANNELS])}, but names no "
            "reference and has no mastoid to take them against. If they are referenced already, name each, "
            f"as in {named}. If not, name each with its reference, as in --channel Fpz-Cz."
        )
    raise _choice_error(recording, _explain_absence(recording, "eeg"), "--channel")


def doubt_signals(recording: Recording, chosen: dict[str, Derivation]) -> list[str]:
    """Warnings where a chosen channel may not be what it is taken for."""
    kinds = classify_channels(recording.channels)
    doubts = []
    for signal, derivation in chosen.items():
        role = find_role(recording, signal, derivation)
        for _, channel in derivation.terms:
            kind = kinds[channel]
            label = f'"{channel.label}"'
            is_other = kind == NO_POTENTIAL or (role == "eeg" and kind in ("eog", "chin", "emg", "other"))
            if channel.is_marked_bad:
                doubts.append(f"{label} is marked as bad in {recording.path.name}.")
            elif kind == CAP_PLACE and classify_label(channel.label) != "unknown":
                doubts.append(f"{label} is a numbered place on a cap here, not the 10-20 site of that name.")
            elif is_other and signal in ROLES:
                doubts.append(
                    f"{label} was read as the {_DESCRIPTIONS[role]}, but seems to be another signal."
                )
        electrode = derivation.terms[0][1]
        if role == "eeg" and derivation.is_recorded and _is_bare(electrode):
            referenced = _refer_to_mastoid(recording, electrode)
            if referenced:
                doubts.append(
                    f'"{electrode.label}" is one electrode against the amplifier\'s reference, which can '
                    f'carry a signal that is no EEG. The channel "{referenced.label}" is free of it.'
                )
    return doubts


def _find_name(signal: str, options: ReadOptions) -> str | None:
    """The channel that the user has named for the signal."""
    if signal not in ROLES:
        return signal
    names = {"eeg": options.channel, "emg": options.emg}
    names.update(zip(("eog", "eog2"), options.eog, strict=False))
    return names.get(signal)


def _fill_role(recording: Recording, role: str, name: str | None, options: ReadOptions) -> Derivation | None:
    if name is not None:
        return find_channel(recording, name, option=_OPTIONS[role])
    if role == "eog2" and options.eog:
        return None
    good = _without_bad_channels(recording)
    if role == "eeg":
        return _find_preferred(good, options.preferred_channels) or _choose_eeg(good)
    if role == "emg":
        return _choose_emg(good)
    return _choose_eog(good, is_second=role == "eog2")


def _find_further_eeg(recording: Recording, chosen: dict[str, Derivation]) -> Derivation | None:
    taken = [derivation.terms for derivation in chosen.values()]
    with suppress(InputError):
        for derivation in list_eeg_derivations(recording):
            if derivation.terms not in taken:
                return derivation
    return None


def _find_named_signal(recording: Recording, name: str, *, is_required: bool) -> Derivation | None:
    try:
        return find_channel(recording, name, option=f"signals, which also takes the roles {', '.join(ROLES)}")
    except InputError:
        if is_required:
            raise
        return None


def _note_choice(recording: Recording, signal: str, name: str | None, derivation: Derivation) -> list[str]:
    label = derivation.label
    channel = derivation.terms[0][1]
    notes = []
    if name is None:
        notes.append(f'The {_DESCRIPTIONS[signal]} is "{label}"; {_OPTIONS[signal]} chooses another.')
        if derivation.is_recorded and classify_channels(recording.channels)[channel] == "unknown":
            notes.append(f'The label "{label}" does not say that it is an EEG. Check that it is.')
        if derivation.is_recorded and signal == "eeg" and _is_bare(channel):
            notes.append(f'The label "{label}" names no reference, so the signal is read as it is.')
    elif label != name:
        notes.append(f'"{name}" was taken to mean "{label}".')
    if not derivation.is_recorded:
        notes.append(f"{label} was derived as {derivation.formula}.")
    for _, other in derivation.terms:
        if other.rate_hz != channel.rate_hz:
            notes.append(
                f'"{other.label}" was first resampled from {other.rate_hz:g} to {channel.rate_hz:g} Hz.'
            )
    return notes


def _without_bad_channels(recording: Recording) -> Recording:
    good = tuple(channel for channel in recording.channels if not channel.is_marked_bad)
    return replace(recording, channels=good)


def _is_bare(channel: Channel) -> bool:
    """Whether it is a scalp electrode against the amplifier's reference, as `C4` and `C4-Ref` are."""
    pair = parse_sites(channel.label)
    return pair is not None and is_scalp(pair.site) and pair.reference == COMMON_REFERENCE


def _refer_to_mastoid(recording: Recording, channel: Channel) -> Derivation | None:
    """The channel's site against a mastoid, unless it has a good reference already or the file has none."""
    pair = parse_sites(channel.label)
    if pair is None or not is_scalp(pair.site) or pair.reference in _MASTOIDS:
        return None
    if pair in map(parse_sites, (*_BEST_CHANNELS, "Pz-Oz")):
        return None
    is_left = pair.site[-1] in "13579"
    site = pair.site.upper().replace("Z", "z").replace("FP", "Fp")
    for mastoid in _RIGHT_FIRST if is_left else _LEFT_FIRST:
        derivation = _derive(recording, f"{site}-{mastoid}", "--channel")
        if derivation and all(part.rate_hz >= MIN_EEG_RATE_HZ for _, part in derivation.terms):
            return derivation
    return None


def find_channel(recording: Recording, name: str, *, option: str = "--channel") -> Derivation:
    """The channel with this label, position (`#3`) or meaning, or else the one made from other channels."""
    kinds = classify_channels(recording.channels)
    found = _match_channels(recording, name)
    found = [channel for channel in found if kinds[channel] != NO_POTENTIAL] or found
    if len(found) > 1:
        raise _duplicate_error(recording, name, found, option)
    if found:
        return _as_recorded(recording, found[0], option)
    derivation = _derive(recording, name, option) or _subtract_cap_places(recording, name)
    if derivation is None:
        raise _choice_error(recording, f'no channel "{name}"', option)
    return derivation


def _match_channels(recording: Recording, name: str) -> list[Channel]:
    """The channels that the name can mean, by the strictest test that any passes."""
    exact = [c for c in recording.channels if name.strip() in (c.label, f"#{c.position}")]
    respelt = [c for c in recording.channels if _squeeze(c.label) == _squeeze(name) != ""]
    pair = parse_sites(name)
    if exact or respelt or pair is None:
        return exact or respelt
    kind = classify_label(name)
    alike = [c for c in _electrodes(recording) if kind in ("unknown", classify_label(c.label))]
    same_sites = [channel for channel in alike if parse_sites(channel.label) == pair]
    if same_sites or pair.reference != COMMON_REFERENCE:
        return same_sites
    return [channel for channel in alike if _site(channel) == pair.site]


def _find_preferred(recording: Recording, names: Sequence[str]) -> Derivation | None:
    """The first of these that was recorded, or else the first that can be derived."""
    kinds = classify_channels(recording.channels)
    found = []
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
    absence = f"no {_DESCRIPTIONS[role]} that its label and unit show"
    if any(channel.is_marked_bad for channel in recording.channels):
        absence += ", but for channels marked as bad"
    return absence


def _choose_emg(recording: Recording) -> Derivation | None:
    found = _of_kind(recording, "chin") or _of_kind(recording, "emg")
    return _as_recorded(recording, found[0], "--emg") if found else None


def _choose_eog(recording: Recording, *, is_second: bool) -> Derivation | None:
    eyes = sorted(_of_kind(recording, "eog"), key=lambda channel: eye_side(channel.label))
    if is_second:  # the other eye, where the labels tell them apart
        eyes = [eye for eye in eyes if eye_side(eye.label) != eye_side(eyes[0].label)] or eyes[1:]
    if not eyes:
        return None
    pair = parse_sites(eyes[0].label)
    if pair and pair.site in ("e1", "e2") and pair.reference not in ("m1", "m2", "e1", "e2"):
        # Against a scalp electrode an EOG is full of EEG, so use a mastoid where there is one.
        for mastoid in ("M2", "M1"):
            derivation = _derive(recording, f"{pair.site.upper()}-{mastoid}", "--eog")
            if derivation and _has_one_rate(derivation):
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
        derivation = _derive(recording, name, "--channel")
        if derivation and all(part.rate_hz >= MIN_EEG_RATE_HZ for _, part in derivation.terms):
            return derivation
    # The one named site of a cap is its reference, or a spare electrode.
    if len(candidates) > 1 or (candidates and not _of_kind(recording, CAP_PLACE)):
        best = min(candidates, key=_rank_eeg)
        return _refer_to_mastoid(recording, best) or _as_only(recording, best)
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
    if is_scalp(site) and site not in _MASTOIDS:
        return len(_BEST_SITES)
    if not site:
        return len(_BEST_SITES) + 1
    return len(_BEST_SITES) + (3 if site in _MASTOIDS else 2)


def _derive(recording: Recording, name: str, option: str) -> Derivation | None:
    """The named pair of sites, made from other channels."""
    wanted = parse_sites(name)
    if wanted is None or wanted.reference in (wanted.site, COMMON_REFERENCE):
        return None
    references = ("m1", "m2") if wanted.reference == LINKED_MASTOIDS else (wanted.reference,)
    weights: dict[Channel, float] = {}
    for reference in references:
        chain = _find_chain(recording, wanted.site, reference, may_mix_rates=False)
        chain = chain or _find_chain(recording, wanted.site, reference, may_mix_rates=True)
        if not chain:
            return None
        for sign, channel in chain:
            _as_only(recording, channel, option)
            weights[channel] = weights.get(channel, 0) + sign / len(references)
    return Derivation(name, tuple((weight, channel) for channel, weight in weights.items() if weight))


def _find_chain(recording: Recording, site: str, reference: str, *, may_mix_rates: bool) -> _Chain:
    """The fewest channels, each with its sign, that lead from the site to the reference."""
    steps: dict[str, list[tuple[str, int, Channel]]] = {}
    # "C4" and "M1" come before "C4 filtered" and "M1 filtered", which would pass for sharing a reference.
    for channel in sorted(_electrodes(recording), key=lambda channel: not has_known_reference(channel.label)):
        pair = parse_sites(channel.label)
        if channel.gain and pair:
            steps.setdefault(pair.site, []).append((pair.reference, 1, channel))
            steps.setdefault(pair.reference, []).append((pair.site, -1, channel))
    chains: list[tuple[str, _Chain]] = [(site, ())]
    seen: set[tuple[str, float]] = set()
    for reached, chain in chains:
        if reached == reference:
            return chain
        if len(chain) == _MAX_TERMS:
            continue
        for target, sign, channel in steps.get(reached, []):
            has_same_rate = all(earlier.rate_hz == channel.rate_hz for _, earlier in chain)
            if (target, channel.rate_hz) not in seen and (has_same_rate or may_mix_rates):
                seen.add((target, channel.rate_hz))
                chains.append((target, (*chain, (sign, channel))))
    return ()


def _has_one_rate(derivation: Derivation) -> bool:
    return all(channel.rate_hz == derivation.rate_hz for _, channel in derivation.terms)


def _subtract_cap_places(recording: Recording, name: str) -> Derivation | None:
    """`B22-D24`: on a cap, only the labels themselves name an electrode."""
    kinds = classify_channels(recording.channels)
    by_label = {_squeeze(c.label): c for c, kind in kinds.items() if c.gain and kind != NO_POTENTIAL}
    site, reference = (by_label.get(_squeeze(part)) for part in name.partition("-")[::2])
    if not (site and reference and CAP_PLACE in (kinds[site], kinds[reference])):
        return None
    return Derivation(name, ((1, site), (-1, reference)))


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
