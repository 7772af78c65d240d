"""Which of a folder's files are recordings, and which hypnogram belongs to each by its name."""

import re
from collections import Counter, defaultdict
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from preprocessing.datasets.file_night import Scorer, choose_scorer
from preprocessing.errors import InputError
from preprocessing.hypnograms import read_hypnogram
from preprocessing.hypnograms.labels import names_stage
from preprocessing.nights.alignment import align
from preprocessing.options import ReadOptions
from preprocessing.recordings import (
    Recording,
    is_recording,
    open_recording,
    read_annotations,
    recording_stem,
    select_recordings,
)
from preprocessing.recordings.file_names import EDF_SUFFIXES

_HYPNOGRAM_SUFFIXES = (".txt", ".csv", ".tsv", ".xml", ".annot", ".eannot", ".hyp", ".hypn", *EDF_SUFFIXES)
# Such a file may as well hold signals, settings or a report, so it counts only if it fits the recording.
_DOUBTFUL_SUFFIXES = (
    ".xlsx",
    ".xlsm",
    ".xls",
    ".mat",
    ".npy",
    ".npz",
    ".json",
    ".vis",
    ".hypno",
    ".rml",
    ".st",
)
_SUFFIXES = re.compile(rf"(?:{'|'.join(map(re.escape, _HYPNOGRAM_SUFFIXES + _DOUBTFUL_SUFFIXES))}|\.gz)+$")
_SCORING_WORDS = (
    r"hypno(?:gramm?e?)?|(?:sleep[ _-]?)?(?:scoring|stag(?:es?|ing)|profile)|scores?|labels?|events"
    r"|annot(?:ations?)?|nsrr|profusion|stagedata"
)
_SIGNAL_WORDS = r"psg|eeg|recording|signals?|raw"
# DREAMS has HypnogramAASM_subject1.txt beside subject1.edf, and ISRUC 1_1.txt and 1_2.txt beside 1.rec.
_WITH_SCORER = (
    re.compile(rf"(?:{_SCORING_WORDS})(?:[ _-]?(?P<scorer>aasm|r&?k))?[ _.-]+(?P<key>.+)"),
    re.compile(r"(?P<key>.+?)[ _](?:(?:scorer|rater|expert)[ _-]?)?(?P<scorer>[1-9])"),
)
_NOT_A_HYPNOGRAM = re.compile(
    r"(?:readme|licen[cs]e|changes|sha\d+sums|md5sums|records|manifest|participants|dataset_description)\.\w+"
    r"|.*_(?:channels|electrodes|scans|sessions|physio|description|respevt)\.[a-z.]+"
    r"|.*_(?:eeg|psg|events|coordsystem)\.json"
)
_BIDS_NAME = re.compile(r"sub-[a-z0-9]+(?:_[a-z]+-[a-z0-9+]+)*_[a-z]+\.[a-z.]+")
_BIDS_RECORDING = re.compile(r".*_(?:eeg|psg)\.(?:[eb]df|vhdr|set|fif)")


@dataclass(frozen=True)
class Pair:
    hypnogram: Path  # the recording itself, if its stages must be inside it
    options: ReadOptions
    note: str = ""
    scorers: tuple[Scorer, ...] = ()


class Pairing:
    """The `recordings` among a folder's files, and `find_hypnogram` for each."""

    def __init__(self, files: list[Path], options: ReadOptions) -> None:
        self.options = options
        self.by_key: dict[str, list[Path]] = defaultdict(list)
        self.by_stem: dict[Path, list[Path]] = defaultdict(list)
        self.by_scorer: dict[str, list[tuple[str, Path]]] = defaultdict(list)
        recordings = _list_recordings(files)
        self._index(sorted(set(files) - set(recordings)), set(map(night_key, recordings)))
        self.recordings = self._prefer_edf(recordings)
        self.left_out = len(recordings) - len(self.recordings)
        self.sharing = Counter(map(night_key, self.recordings))

    def _index(self, files: list[Path], recording_keys: set[str]) -> None:
        tables = {path.with_suffix("") for path in files if path.suffix.lower() == ".tsv"}
        for path in files:
            if path.suffix.lower() == ".json" and (path.with_suffix("") in tables or _is_bids_sidecar(path)):
                continue
            if not _SUFFIXES.search(path.name.lower()):
                self.by_stem[path.with_suffix("")].append(path)
                continue
            key = night_key(path)
            self.by_key[key].append(path)
            if key in recording_keys:
                continue
            for pattern in _WITH_SCORER:
                found = pattern.fullmatch(key)
                if found:
                    self.by_scorer[found["key"]].append((found["scorer"] or "", path))

    def _prefer_edf(self, recordings: list[Path]) -> list[Path]:
        """Beside EDF files, one of another format is often a copy, or something that was cut from them."""
        edf_keys = {night_key(path) for path in recordings if _is_named_edf(path)}
        if not edf_keys:
            return recordings
        other_scored_keys = set(self.by_key) - edf_keys
        return [path for path in recordings if _is_named_edf(path) or night_key(path) in other_scored_keys]

    def find_hypnogram(self, recording: Path) -> Pair:
        """With none beside it, the stages must be inside the recording."""
        sure, doubtful = self._list_candidates(recording)
        by_scorer = self._select_scorers(recording)
        if len(sure) < 2 and not doubtful and not by_scorer:
            return Pair(sure[0] if sure else recording, self.options)

        readable, errors = _read_all(recording, sure or [recording], doubtful, self.options)
        if not readable and by_scorer:
            return self._pair_with_scorers(recording, by_scorer)
        if not readable:
            if not sure:
                errors[0] = f"{recording} has no hypnogram that can be used."
            raise InputError(" ".join(errors))
        first = next(iter(readable))
        if not all(np.array_equal(stages, readable[first]) for stages in readable.values()):
            names = ", ".join(path.name for path in readable)
            raise InputError(f"{recording} has hypnograms that differ: {names}. Choose one in a manifest.")
        return Pair(first, self.options)

    def _list_candidates(self, recording: Path) -> tuple[list[Path], list[Path]]:
        """The files that are its hypnograms by their names, and those whose content must decide."""
        key = night_key(recording)
        named = self.by_key.get(key, [])
        sure = self._select_near(recording, [path for path in named if not _is_doubtful(path)])
        doubtful = list(filter(_is_doubtful, named))
        if sure or self.sharing[key] > 1:
            doubtful = self._select_near(recording, doubtful)
        if not sure:
            of_unknown_suffix = self.by_stem.get(recording.with_suffix(""), [])
            doubtful += [path for path in of_unknown_suffix if not is_recording(path)]
        return sure, doubtful

    def _select_near(self, recording: Path, named: list[Path]) -> list[Path]:
        """Those in the recording's folder or, if no other recording has its name, anywhere."""
        beside = [path for path in named if path.parent == recording.parent]
        if self.sharing[night_key(recording)] == 1:
            return beside or named
        if len(beside) > 1:  # several devices, each with its own scoring
            device = recording.stem.rpartition("_")[0]
            return [path for path in beside if path.name.startswith(device)] or beside
        return beside

    def _select_scorers(self, recording: Path) -> dict[str, Path]:
        key = night_key(recording)
        bare = re.sub(rf"^(?:{_SIGNAL_WORDS})[ _.-]+", "", key)
        entries = self.by_scorer.get(key) or self.by_scorer.get(bare, [])
        near = self._select_near(recording, [path for _, path in entries])
        by_scorer: dict[str, Path] = {}
        for scorer, path in sorted(entries, key=lambda entry: (entry[0], _is_doubtful(entry[1]))):
            if path in near:
                by_scorer.setdefault(scorer.upper(), path)
        return by_scorer

    def _pair_with_scorers(self, recording: Path, by_scorer: dict[str, Path]) -> Pair:
        if "" in by_scorer:  # the name has no scorer in it, only a word such as Hypnogram before it
            return Pair(by_scorer[""], self.options)
        options = replace(self.options, scorer=None)
        scorers = [Scorer(name, path, options) for name, path in by_scorer.items()]
        chosen, note = choose_scorer(recording, scorers, self.options.scorer, "the hypnograms' names")
        return Pair(chosen.hypnogram, options, note, tuple(scorers))


def list_hypnograms(files: list[Path]) -> list[Path]:
    """Those of a folder's files that should be hypnograms, where no recording is needed.

    A recording counts if it holds stages, and no hypnogram has its name.
    """
    recordings = _list_recordings(files)
    others = set(files) - set(recordings)
    sidecars = {path.with_suffix(".json") for path in files if path.suffix.lower() in (".tsv", ".csv")}
    hypnograms = set()
    for path in others - sidecars:
        name = path.name.lower()
        has_suffix = _SUFFIXES.search(name.removesuffix(".gz")) or name.endswith("annot.fif")
        if has_suffix and not _NOT_A_HYPNOGRAM.fullmatch(name):
            hypnograms.add(path)
    keys = set(map(night_key, hypnograms))
    for path in recordings:
        with suppress(InputError):
            if night_key(path) not in keys and holds_stages(open_recording(path)):
                hypnograms.add(path)
    return [path for path in dict.fromkeys([*files, *recordings]) if path in hypnograms]


def holds_stages(recording: Recording) -> bool:
    texts = {annotation.text for annotation in read_annotations(recording)}
    return any(len(text) > 1 and names_stage(text) for text in texts)


def select_bids_sleep(files: list[Path]) -> tuple[list[Path], list[str]]:
    """Of a BIDS tree, leave out other tasks than sleep, and other devices where a night has a PSG."""
    recordings = [path.name.lower() for path in files if _BIDS_RECORDING.fullmatch(path.name.lower())]
    if not any(map(_BIDS_NAME.fullmatch, recordings)):
        return files, []
    everything = set(map(_drop_bids_suffix, recordings))
    sleep = {stem for stem in everything if re.search(r"_task-[a-z0-9]*sleep", stem)} or everything
    with_psg = {_drop_acquisition(stem) for stem in sleep if "_acq-psg" in stem}
    kept = {stem for stem in sleep if "_acq-psg" in stem or _drop_acquisition(stem) not in with_psg}
    dropped = everything - kept
    if not dropped:
        return files, []
    note = f"{len(dropped)} recording(s) of other tasks or devices were left out. A manifest can choose them."
    return [path for path in files if _drop_bids_suffix(path.name.lower()) not in dropped], [note]


def _is_bids_sidecar(path: Path) -> bool:
    name = path.name.lower()
    return _BIDS_NAME.fullmatch(name) is not None and name.endswith(("_eeg.json", "_events.json"))


def _drop_bids_suffix(name: str) -> str:
    return name.rpartition("_")[0]


def _drop_acquisition(stem: str) -> str:
    """In a BIDS tree, a night's scoring is often filed under another acquisition than its signals."""
    if not stem.startswith("sub-"):
        return stem
    return re.sub(r"_(?:acq|desc)-[a-z0-9+]+", "", stem)


def _list_recordings(files: list[Path]) -> list[Path]:
    """Without the EDF files that are scorings, by their content or by their names."""
    with_signals = [path for path in select_recordings(files) if not _holds_annotations_alone(path)]
    plain_keys = {night_key(path) for path in with_signals if not _is_named_as_scoring(path)}
    return [
        path for path in with_signals if not (_is_named_as_scoring(path) and night_key(path) in plain_keys)
    ]


def _read_all(
    path: Path, sure: list[Path], doubtful: list[Path], options: ReadOptions
) -> tuple[dict[Path, np.ndarray], list[str]]:
    """The stages of each file that can be read, and the faults of the others."""
    recording = open_recording(path)
    readable = {}
    errors = []
    for candidate in sure + doubtful:
        try:
            hypnogram = read_hypnogram(candidate, options, recording_s=recording.duration_s)
            if candidate in doubtful:
                align(recording, hypnogram, candidate)
            readable[candidate] = hypnogram.stages
        except InputError as error:
            errors.append(str(error))
    return readable, errors


def _holds_annotations_alone(path: Path) -> bool:
    try:
        return _is_named_edf(path) and not open_recording(path).channels
    except InputError:
        return False  # it is reported with the other unreadable nights


def _is_named_edf(path: Path) -> bool:
    return path.suffix.lower() in EDF_SUFFIXES


def _is_doubtful(path: Path) -> bool:
    return path.name.lower().removesuffix(".gz").endswith(_DOUBTFUL_SUFFIXES)


def _is_named_as_scoring(path: Path) -> bool:
    return re.search(rf"(?:^|[ _.-])(?:{_SCORING_WORDS})$", path.stem.lower()) is not None


def night_key(path: Path) -> str:
    """What a recording's name and its hypnogram's have in common."""
    name = path.name.lower()
    if _SUFFIXES.search(name.removesuffix(".gz")):
        stem = _SUFFIXES.sub("", name)
    else:
        stem = recording_stem(path).lower()
    endings = rf"(?:(?:^|[ _.-]+)(?:{_SCORING_WORDS}|{_SIGNAL_WORDS}))+$"
    return re.sub(endings, "", _drop_acquisition(stem))
