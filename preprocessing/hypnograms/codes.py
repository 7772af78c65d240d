"""What a file's labels mean: by --codes, a legend, a file beside it, or a stated assumption."""

import json
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from preprocessing._support.text_table import fold, read_text
from preprocessing.errors import InputError
from preprocessing.hypnograms.cells import parse_number
from preprocessing.hypnograms.labels import (
    STAGE_4,
    label_key,
    names_stage,
    parse_code,
    parse_stage,
    split_scorer,
)
from preprocessing.hypnograms.scoring import Scoring, Source, Unreadable, quote
from preprocessing.stages import EPOCH_S, N1, N2, N3, REM, STAGES, UNSCORED, W

CODINGS = {
    "aasm": {0: W, 1: N1, 2: N2, 3: N3, 4: REM},
    "rk": {0: W, 1: N1, 2: N2, 3: N3, 4: STAGE_4, 5: REM},
    "ucddb": {0: W, 1: REM, 2: N1, 3: N2, 4: N3, 5: STAGE_4},
    "dreams": {0: STAGE_4, 1: N3, 2: N2, 3: N1, 4: REM, 5: W},
}
# Labels that join several stages, and the number of classes that are left. Each is stored as N2.
JOINED_STAGES = {"light": 4, "light sleep": 4, "lightsleep": 4, "core": 4, "n1+n2": 4, "n1/n2": 4}
JOINED_STAGES |= {"nrem": 3, "nr": 3, "non-rem": 3, "nonrem": 3, "nrem sleep": 3}
JOINED_STAGES |= {"sleep": 2, "asleep": 2}
_UNSCORED_CODES = (-3, -2, -1, 6, 7, 8, 9)
_NAMES = {**dict(enumerate(STAGES)), STAGE_4: "S4", UNSCORED: "?"}
_HOW = f'a name ({", ".join(CODINGS)}) or a list such as "0=W,1=N1,2=N2,3=N3,4=REM,9=?"'
_LINK = r"\s*(?:[:=]|[-=]>|\s[-–]\s)\s*"
_CODE_FIRST = re.compile(rf"(?<![\w.:])(-?\d\d?){_LINK}(.{{1,40}}?)(?=\s+-?\d\d?{_LINK}|[,;|)}}\n]|$)")
_NAME_FIRST = re.compile(rf"([^\W\d][\w ]{{0,30}}?)['\"]?(?:{_LINK}|\s?\()(-?\d\d?)(?![\w.:])")


def named_coding(name: str) -> dict[str, int]:
    coding = dict.fromkeys(_UNSCORED_CODES, UNSCORED) | CODINGS[name]
    return {str(code): stage for code, stage in coding.items()}


def parse_codes_option(option: str, *, allows_fewer_classes: bool = False) -> dict[str, int]:
    """The stage of each label, by its `label_key`, that the value of --codes explains."""
    coding_name = option.strip().lower().replace("&", "")
    if coding_name in CODINGS:
        return named_coding(coding_name)
    coding: dict[str, int] = {}
    for label, name in _split_codes_option(option):
        is_joined = allows_fewer_classes and label_key(name) in JOINED_STAGES
        stage = N2 if is_joined else parse_stage(name)
        if not label or not name or stage is None:
            entry = f"{label}={name}".strip("=")
            raise InputError(f"--codes does not understand {quote(entry)}. Give {_HOW}.")
        if coding.setdefault(label_key(label), stage) != stage:
            raise InputError(f"--codes gives {quote(label)} two meanings. Keep one.")
    return coding


def _split_codes_option(option: str) -> list[tuple[str, str]]:
    """Each label with the name of its stage."""
    entries = [entry for entry in re.split("[,;]", option) if entry.strip()] or [option]
    pairs = []
    for entry in entries:
        link = "=" if "=" in entry else ":"
        label, _, name = map(str.strip, entry.rpartition(link))
        if parse_code(name) is None:
            pairs.append((label, name))
        else:  # written as W=0
            pairs.append((name, label))
    return pairs


def list_explained_labels(source: Source) -> dict[str, int]:
    """The stage of each label that the caller has explained, by its `label_key`."""
    explained = dict.fromkeys(JOINED_STAGES, N2) if source.allows_fewer_classes else {}
    if source.options.codes is not None:
        explained |= parse_codes_option(
            source.options.codes, allows_fewer_classes=source.allows_fewer_classes
        )
    return explained


def find_legend(text: str) -> dict[str, int]:
    """The coding in words such as `0: Wake, 1: N1` or `W=0 N1=1`; empty if there is none."""
    text = text[:20_000]
    readings = [_CODE_FIRST.findall(text), [(code, name) for name, code in _NAME_FIRST.findall(text)]]
    legends = [
        _keep_known({label_key(code): stage_within(name) for code, name in pairs}) for pairs in readings
    ]
    legend = max(legends, key=len)
    if len(set(legend.values()) - {UNSCORED}) < 2:
        return {}
    return legend


def read_legend(pairs: Iterable[tuple[str, str]]) -> dict[str, int]:
    """The coding in pairs of a code and a stage's name, in either order."""
    ordered = [(one, other) if parse_code(one) is not None else (other, one) for one, other in pairs]
    stages = {label_key(code): parse_stage(name) for code, name in ordered if parse_code(code) is not None}
    return _keep_known(stages)


def interpret_labels(scoring: Scoring, codes: str | None) -> dict[str, int]:
    """The stage of every text in the file that stands for one. The rest are other events."""
    texts = {mark.text for mark in scoring.marks}
    meanings = _keep_known({text: parse_stage(text) for text in texts})
    numbers = _keep_known({text: parse_code(text) for text in texts})
    if {N1, N2, N3} & set(meanings.values()):
        numbers = {}  # beside named stages, numbers are triggers or counts
    given = scoring.legend
    source = scoring.legend_source
    if codes is not None:
        given = parse_codes_option(codes, allows_fewer_classes=scoring.source.allows_fewer_classes)
        source = "--codes"
    keys = [(text, label_key(label)) for text in texts for label in (split_scorer(text)[1], text)]
    coded = {text: given[key] for text, key in keys if key in given}
    is_listed_by_user = codes is not None and re.search("[=:]", codes) is not None
    if not is_listed_by_user:
        coded = {text: stage for text, stage in coded.items() if text in numbers or parse_code(text) is None}
    if codes is not None and not coded:
        raise Unreadable("has none of the labels that --codes explains. Leave --codes out, or correct it.")
    if coded:
        scoring.notes.append(f"Codes from {source}: {_describe(coded)}.")
    elif numbers:
        coded = _assume_coding(scoring, numbers, set(meanings.values()))
        source = "any coding"
    else:
        scoring.notes.append("The labels are the names of stages, so no codes are needed.")
    unknown = sorted({code for text, code in numbers.items() if text not in coded})
    if unknown:
        listed = ", ".join(map(str, unknown[:8]))
        raise Unreadable(f"has labels that are not in {source}: {listed}. Give --codes: {_HOW}.")
    if scoring.source.allows_fewer_classes:
        meanings |= _read_joined_stages(scoring, texts - set(coded), codes)
    return meanings | coded


def _keep_known(values: dict[str, int | None]) -> dict[str, int]:
    return {text: value for text, value in values.items() if value is not None}


def _read_joined_stages(scoring: Scoring, texts: set[str], codes: str | None) -> dict[str, int]:
    """The meanings of labels such as "light". They, and those in --codes, set the number of classes."""
    joined = [text for text in texts if label_key(text) in JOINED_STAGES]
    names = joined + [name for _, name in _split_codes_option(codes or "")]
    scoring.classes = min(JOINED_STAGES.get(label_key(name), len(STAGES)) for name in names)
    return dict.fromkeys(joined, N2)


def _assume_coding(scoring: Scoring, numbers: dict[str, int], named: set[int]) -> dict[str, int]:
    """The stage of each number, where nothing says. `named` are the stages that the file has by name."""
    codes = set(numbers.values())
    onsets = [mark.onset_s for mark in scoring.marks]
    is_long = len(onsets) >= 120 or max(onsets) + EPOCH_S - min(onsets) >= 3600
    # Labs that count from 1 disagree on what is wake, and a whole night always has some.
    may_count_from_1 = is_long and bool(codes & {4, 5})
    if scoring.source.is_predicted:  # a model may never say wake
        may_count_from_1 = 5 in codes
    if 0 not in codes and W not in named and may_count_from_1:
        listed = ", ".join(map(str, sorted(codes)[:12]))
        raise Unreadable(
            f"has the labels {listed}, and no 0 for wake. Say what they mean with --codes, as in "
            '"1=W,2=N1,3=N2,4=N3,5=REM".'
        )
    name = "rk" if 5 in codes or named & {W, REM} else "aasm"
    coding = named_coding(name)
    coded = {text: coding[str(code)] for text, code in numbers.items() if str(code) in coding}
    if scoring.source.is_predicted and name == "aasm":  # as every program numbers its classes
        scoring.notes.append(f"0 to 4 were taken to be {', '.join(STAGES)}; --codes changes that.")
        return coded
    scoring.notes.append(f'Codes from the assumed coding "{name}": {_describe(coded)}.')
    if REM in named:  # beside an R for REM, 1 to 4 can only be R&K's stages
        return coded
    scoring.assumed_coding = name
    scoring.warnings.append(
        f"Nothing says what the numbers mean, so they are taken as {_describe(coded)}. "
        f"If that is wrong, give --codes: {_HOW}."
    )
    return coded


def stage_within(phrase: str, *, whole: bool = False) -> int | None:
    """The stage that a phrase begins or ends with: `codes are Wake`, `REM and so on`."""
    words = phrase[:200].strip("'\". ").split()
    sizes = range(len(words), 0, -1)
    if whole:
        sizes = sizes[:1]
    for size in sizes:
        for part in (" ".join(words[:size]), " ".join(words[-size:])):
            if names_stage(part) or (size == len(words) and parse_stage(part) is not None):
                return parse_stage(part)
    return None


def _describe(coded: dict[str, int]) -> str:
    pairs = {label_key(text): _NAMES[stage] for text, stage in coded.items()}
    return ", ".join(f"{label}={name}" for label, name in sorted(pairs.items()))


def read_description(scoring: Scoring) -> None:
    """Take the seconds a value and the codes from NAME_description.txt: `time 1.0`, then `W 0` and so on."""
    path = scoring.source.path
    description = path.with_name(f"{Path(path.name.removesuffix('.gz')).stem}_description.txt")
    if not os.path.isfile(description):  # noqa: PTH113 (Path.is_file raises for a name that is too long)
        return
    lines = [line[:200].strip(" \t,;") for line in read_text(description).split("\n")[:200]]
    entries = [re.fullmatch(r"(.*?)[\s,;:=]+(-?\d+(?:[.,]\d*)?)", line.replace('"', "")) for line in lines]
    values = {fold(entry[1]): entry[2] for entry in entries if entry}
    if "time" in values:
        scoring.declare_epoch_length(parse_number(values["time"]) or 0, description.name)
    scoring.declare_codes(read_legend(values.items()), description.name)


def read_sidecar_legend(path: Path, column: str) -> tuple[str, dict[str, int]] | None:
    """The nearest sidecar that explains the column: its name, and the stage of each level."""
    for sidecar in _find_sidecars(path.absolute()):
        text = read_text(sidecar)
        try:
            fields = json.loads(text)
        except (ValueError, RecursionError) as error:
            raise Unreadable(
                f"has a sidecar, {sidecar.name}, that is not valid JSON ({error}). Mend it."
            ) from error
        entry = _get(fields, column)
        levels = _get(entry, "levels")
        if isinstance(levels, dict):
            names = {code: str(_get(level, "description") or level) for code, level in levels.items()}
            stages = {
                label_key(code): stage_within(name, whole=not code.lstrip("-").isdigit())
                for code, name in names.items()
            }
            legend = _keep_known(stages)
        else:
            legend = find_legend(str(_get(entry, "description") or ""))
        if set(legend.values()) - {UNSCORED}:
            return sidecar.name, legend
    return None


def _find_sidecars(path: Path) -> Iterator[Path]:
    """Beside the file, then up to the dataset's root, as BIDS's inheritance principle has it."""
    stem = Path(path.name.removesuffix(".gz")).stem
    own = path.with_name(f"{stem}.json")
    if own.is_file() and own != path:
        yield own
    parts = stem.split("_")
    roots = [
        at for at, folder in enumerate(path.parents[:5]) if (folder / "dataset_description.json").is_file()
    ]
    if not roots or parts[-1] != "events":
        return
    for folder in path.parents[: roots[0] + 1]:
        for sidecar in sorted(folder.glob("*events.json"), key=lambda found: -len(found.name)):
            if set(sidecar.stem.split("_")) <= set(parts):
                yield sidecar


def _get(fields: object, name: str) -> object:
    items = fields.items() if isinstance(fields, dict) else ()
    return next((value for key, value in items if fold(key) == fold(name)), None)
