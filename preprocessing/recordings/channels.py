"""What a channel's label means, however it is spelt, and what the channel measures."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from preprocessing._support.text_table import fold
from preprocessing.recordings.recording import Channel

COMMON_REFERENCE = "ref"
LINKED_MASTOIDS = "m1+m2"

_SCALP = r"(?:fp|af|fc|ft|cp|tp|po|f|c|t|p|o)(?:z|10|[1-9])"
_SITE = rf"{_SCALP}|[ame][12]|[lr]oc"
_SAME_SITE = {
    "a1": "m1",
    "a2": "m2",
    "loc": "e1",
    "roc": "e2",
    "t3": "t7",
    "t4": "t8",
    "t5": "p7",
    "t6": "p8",
    "01": "o1",
    "02": "o2",
    "reference": COMMON_REFERENCE,
}
# As in C4-(M1+M2)/2, C4-A1A2, C4-M12, C4-LM and "C4-linked mastoids", without the marks between the words.
_LINKED = re.compile(r"(?:avg|mean)?(?:[ma]1[ma]2|[ma]2[ma]1|[ma]12)2?|lm|linked(?:mastoids?|ears?)?")
_KIND_WORDS = ("eeg", "eog", "emg", "pol", "psg")
_OTHER_SIGNALS = re.compile(
    r"ecg|ekg|resp|flow|s[ap]o2|pleth|puls|snor|thor|abd|chest|pos(?!ter)|temp(?!oral)|event|marker|status|trig|acc|sound"
)
_LIMB = re.compile(r"leg|tib|arm|bein|jambe|plm|fd[si]|masset|intercost|diaphr|hand|neck|\b[lr]at\d?\b")
_CHIN = re.compile(r"(?<!ma)chin|(?:\b|sub|emg)ment|kinn")
_LEFT = re.compile(r"left|links|gauche|\b[lg]\b|\b(?:leog|eog ?[lg1]|e1)\b")
_RIGHT = re.compile(r"right|rechts|droit|\b[rd]\b|\b(?:reog|eog ?[rd2]|e2)\b")

NO_POTENTIAL = "no potential"  # an impedance, an acceleration, a trend: nothing that an electrode picks up
CAP_PLACE = "cap place"  # a number on a cap, which says nothing of where the electrode is

_OTHER_UNITS = re.compile(
    r".*(?:ohm|ω|%|deg|°|mmhg|h2o|bar|/|\^|v2).*|[km]?(?:g|pa|hz|s|l)|[uμ]s|bpm|db|lu?x|rad|dps|torr|[cf]|k"
)
_MAY_BE_VOLTS = re.compile(r".?v(?:/\w+)?|n/a")  # with a garbled micro sign, or as in "uV/bit"
_OTHER_LABELS = re.compile(
    r"imped|imp\b|\bimp|ohm|resist|quality|\b(?:cq|sqi|qual|z(?= )|d[xyz]|rms|psd|snr)\b|\d z$|power|trend"
    r"|acc|gyr|batt|rssi|lux|light"
)
_OTHER_TRANSDUCERS = re.compile(r"acceleromet|gyroscop|thermist|oximet")
_PLACE = re.compile(r"(?:eeg)?[\W_]*([a-z]?)[ _]?(\d{1,3})(?:[\W_]+ref)?")
# The highest number that follows each letter in the names of 10-10 sites, mastoids, eyes and spare inputs.
_HIGHEST_NUMBER = {"": 2, "a": 2, "b": 0, "c": 6, "d": 0, "e": 4, "f": 12, "g": 2, "h": 0}
_BIOSEMI_LETTERS = set("abcdefgh")
_FEWEST_NUMBERED_EEGS = 16


class Sites(NamedTuple):
    """The potential of `site` minus that of `reference`."""

    site: str
    reference: str


def parse_sites(label: str) -> Sites | None:
    """`EEG C3-A2`, `C3:A2`, `C3A2` and `c3-m2` are all Sites("c3", "m2"); `C3` has the common reference."""
    words = re.findall(r"[^\W_]+", fold(label))
    words = [word for word in words if word not in _KIND_WORDS]
    if not words:
        return None
    joined = re.fullmatch(rf"(?:eeg|eog)?({_SITE})({_SITE}|ref)?", words[0])
    if joined:
        words[:1] = filter(None, joined.groups())
    sites = [_SAME_SITE.get(word, word) for word in words]
    if len(sites) == 1:
        return Sites(sites[0], COMMON_REFERENCE)
    if _LINKED.fullmatch("".join(sites[1:])):
        return Sites(sites[0], LINKED_MASTOIDS)
    return Sites(sites[0], "+".join(sites[1:]))


def has_known_reference(label: str) -> bool:
    pair = parse_sites(label)
    return bool(pair and re.fullmatch(rf"{_SITE}|{COMMON_REFERENCE}", pair.reference))


def is_scalp(site: str) -> bool:
    return re.fullmatch(_SCALP, site) is not None


def classify_label(label: str) -> str:
    """One of "eeg", "eog", "chin", "emg", "other" and "unknown"."""
    text = _words(label)
    pair = parse_sites(label)
    if "eog" in text or re.search(r"eye|auge|oeil", text) or (pair and pair.site in ("e1", "e2")):
        return "eog"
    if _LIMB.search(text):
        return "other"
    if _CHIN.search(text):
        return "chin"
    if "emg" in text:
        return "emg"
    if _OTHER_SIGNALS.search(text):
        return "other"
    if "eeg" in text or (pair and is_scalp(pair.site)):
        return "eeg"
    return "unknown"


def eye_side(label: str) -> int:
    """Sorts EOG labels: left, right, then those that name no side."""
    text = _words(label)
    pair = parse_sites(label)
    if pair and pair.site in ("e1", "e2"):
        return ("e1", "e2").index(pair.site)
    if _LEFT.search(text):
        return 0
    if _RIGHT.search(text):
        return 1
    return 2


def _words(label: str) -> str:
    return re.sub(r"[\W_]+", " ", fold(label))


@lru_cache(maxsize=8)
def classify_channels(channels: tuple[Channel, ...]) -> dict[Channel, str]:
    """A kind of `classify_label`, or NO_POTENTIAL or CAP_PLACE, for each channel."""
    kinds = {channel: _classify(channel) for channel in channels}
    places = _find_cap_places([channel for channel, kind in kinds.items() if kind != NO_POTENTIAL])
    return kinds | {channel: CAP_PLACE for channel in places if not channel.stated_kind}


def _classify(channel: Channel) -> str:
    kind = classify_label(channel.label)
    unit = re.sub(r"[\s\[\]()]", "", fold(channel.unit))
    if (
        (_OTHER_UNITS.fullmatch(unit) and not _MAY_BE_VOLTS.fullmatch(unit))
        or _OTHER_LABELS.search(re.sub(r"[\W_]+", " ", fold(channel.label)))
        or fold(channel.transducer).startswith("impedance")
        or (kind == "unknown" and _OTHER_TRANSDUCERS.search(fold(channel.transducer)))
    ):
        return NO_POTENTIAL
    if channel.stated_kind == "emg" and kind in ("chin", "other"):  # the label says which muscle
        return kind
    return channel.stated_kind or kind


def _find_cap_places(channels: Sequence[Channel]) -> list[Channel]:
    """BioSemi's A1 to D32 and EGI's E1 to E256 look like 10-20 names, until a number goes too high."""
    places = {}
    for channel in channels:
        found = _PLACE.fullmatch(fold(channel.label))
        if found:
            places[channel] = (found[1], int(found[2]))
    beyond = [letter for letter, number in places.values() if number > _HIGHEST_NUMBER.get(letter, number)]
    letters = set(beyond) if len(beyond) > 1 else set()
    if beyond.count("") < _FEWEST_NUMBERED_EEGS:  # "EEG 1" to "EEG 6" are a polysomnograph's
        places = {c: place for c, place in places.items() if place[0] or "eeg" not in fold(c.label)}
    pairs = [parse_sites(c.label) for c in channels if places.get(c, ("z",))[0] not in _HIGHEST_NUMBER]
    if letters & set("abcd") and not any(pair and is_scalp(pair.site) for pair in pairs):
        letters |= _BIOSEMI_LETTERS
    return [channel for channel, (letter, _) in places.items() if letter in letters]
