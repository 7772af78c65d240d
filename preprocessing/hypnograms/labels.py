"""The names that scorers give to stages and to the lights, in English, German and French."""

import re
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from preprocessing._support.text_table import fold
from preprocessing.stages import N1, N2, N3, REM, UNSCORED, W

STAGE_4 = 5  # R&K stage 4, which becomes N3 on the grid
LONGEST_LABEL = 80

_PREFIX = "(?:sdo|sro|sleep|schlaf|stage|stadium|stade|de|du|sommeil|phase|aasm|rk|score)*"
_SUFFIX = "(?:sleep|schlaf|stage|state|stadium|phase|epoch)*"
_NREM = "(?:n|s|nr|nrem|nonrem|nremstage|nremn|nonrapideyemovementsleepn|(?<=[a-z]))"
_NAMES = {
    W: f"w|wk|wake|awake|waking|wakefulness|wach|wachzustand|eveil|eveille|veille|{_NREM}0",
    N1: f"{_NREM}(?:1|i)",
    N2: f"{_NREM}(?:2|ii)",
    N3: f"{_NREM}(?:3|iii|34)|sws|slowwave|deep|tief|(?:lent)?profond",
    STAGE_4: f"{_NREM}(?:4|iv)",
    REM: "r|rem|rapideyemovement|paradoxal|paradoxical|sp|(?<=[a-z])5",
    UNSCORED: (
        r"\?+|m|mt|mvt|movement(?:time)?|bewegung(?:szeit)?|mouvement|a|art|art[ei]fa[ck]t|l|u|uns|unk"
        "|un(?:scored|scorable|staged|known|defined|sure|classified)|no|not(?:scored|staged)|noscore|ns"
        "|na|nan|nde|none|null|indeterminate|inconclusive|invalid|unbekannt|nichtbewertet|inconnu|nonscoree?|(?<=[a-z])[6-9]"
    ),
}
_PATTERNS = {stage: re.compile(f"{_PREFIX}(?:{names}){_SUFFIX}") for stage, names in _NAMES.items()}
_SAYS_STAGE = re.compile(
    r"\[?(.{1,40}?)(?:\]?\s*[:/]|\]|\s+-|_)\s*((?:sleep[ _]?|schlaf)?sta(?:ge|de|dium).+)", re.IGNORECASE
)
_SAYS_SCORER = re.compile(
    r"((?i:tech|scor|rater|expert|manual|human|user|auto|hypno|(?:sleep ?)?sta[gd])[^:/]{0,30}?"
    r"|[A-Z]{2,3}(?=: (?!R$)))\s*[:/]\s*(.+)"
)
_LIGHTS = {
    "off": re.compile(
        r"(?:lights?(?:off|out)|loff$|lichtaus|lumieres?eteintes?|extinction(?:des)?lumieres?)"
    ),
    "on": re.compile(r"(?:lights?on|lon$|licht(?:an|ein)|lumieres?allumees?|allumage(?:des)?lumieres?)"),
}


class Switch(NamedTuple):
    """A mark of the lights."""

    onset_s: float
    state: str  # "off" or "on"


@lru_cache(maxsize=65_536)
def parse_stage(text: str) -> int | None:
    """The stage that a label names, UNSCORED for movement and the like, None for anything else.

    A bare number is None: what it means is the business of a coding.
    """
    if len(text) > LONGEST_LABEL:
        return None
    if text in ("", "-", ".", "*"):
        return UNSCORED
    stage = _match_name(text)
    if stage is not None:
        return stage
    # "N2 (light sleep)" and "Stage 4 (REM)": a remark in brackets wins where it is itself a stage.
    remarked = re.fullmatch(r"([^(]+)\(([^()]+)\)", text) or re.fullmatch(r"([^[]+)\[([^][]+)\]", text)
    if remarked:
        stages = [parse_stage(part) for part in remarked.groups()]
        return stages[0] if None in stages else stages[1]
    scorer, label = split_scorer(text)
    return parse_stage(label) if scorer else None


@lru_cache(maxsize=4096)
def split_scorer(text: str) -> tuple[str, str]:
    """The two parts of `tech1: Sleep stage N2`. In `Position: R` and the like, the first is no scorer."""
    if len(text) > LONGEST_LABEL:
        return "", text
    found = _SAYS_STAGE.fullmatch(text) or _SAYS_SCORER.fullmatch(text)
    if found and _match_name(text) is None and _match_name(found[1]) in (None, UNSCORED):
        return found[1], found[2]
    return "", text


def names_stage(text: str) -> bool:
    """Whether a label names wake or a stage of sleep."""
    return parse_stage(text) not in (None, UNSCORED)


@lru_cache(maxsize=4096)
def parse_code(text: str) -> int | None:
    """The whole number in `2`, `2.0`, `2,0` or `2.0000000e+00`."""
    if not re.fullmatch(r"[-+−]?[0-9]{1,9}(?:[.,][0-9]*)?(?:[eE][-+]?0*[0-9])?", text):
        return None
    value = float(text.replace(",", ".").replace("−", "-"))
    return int(value) if value.is_integer() else None


@lru_cache(maxsize=4096)
def parse_lights(text: str) -> str | None:
    """`off` or `on` for an event that marks the lights."""
    name = _compact(text[:LONGEST_LABEL])
    return next((state for state, pattern in _LIGHTS.items() if pattern.match(name)), None)


def list_switches(events: Iterable[tuple[float, str]]) -> tuple[Switch, ...]:
    """The marks of the lights among events, each with its onset and its text."""
    states = ((onset_s, parse_lights(text)) for onset_s, text in events)
    return tuple(Switch(onset_s, state) for onset_s, state in states if state)


def find_lights(switches: Iterable[Switch], *, end_s: float) -> tuple[float | None, float | None]:
    """The first lights off among switches in time order, and the lights on after which they stay on."""
    off_s = on_s = None
    for onset_s, state in switches:
        if state == "on":
            on_s = onset_s
        elif state == "off":
            on_s = None
            if off_s is None:
                off_s = onset_s
    # A lone "lights on" early in the file tells how the evening began, not when the night ended.
    if off_s is None and on_s is not None and on_s <= end_s / 2:
        on_s = None
    return off_s, on_s


def label_key(text: str) -> str:
    """One spelling for all the ways of writing a code or a label."""
    code = parse_code(text)
    return " ".join(fold(text).split()) if code is None else str(code)


def _match_name(text: str) -> int | None:
    name = _compact(text)
    return next((stage for stage, pattern in _PATTERNS.items() if pattern.fullmatch(name)), None)


def _compact(text: str) -> str:
    # NSRR appends "|code" to a label, and EDF+ "@@channel".
    return re.sub(r"[^a-z0-9?]", "", fold(re.split(r"\||@@", text)[0]))
