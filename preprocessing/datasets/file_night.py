"""A night that is a recording on disk, with the hypnograms of one scorer or several."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from preprocessing._support.storage import file_checksum, fingerprint
from preprocessing.datasets.dataset import Cache, NightFeatures, NightOutline, NightSource, skip_cache
from preprocessing.datasets.trims import trim_night
from preprocessing.errors import InputError
from preprocessing.features.extractor import Extractor, is_built_in
from preprocessing.hypnograms import read_hypnogram, read_scorers
from preprocessing.nights.alignment import Grid, align
from preprocessing.nights.lights import find_time_in_bed
from preprocessing.nights.reading import cut_night, probe_night, read_grid
from preprocessing.options import ReadOptions
from preprocessing.recordings import Recording, open_recording, recording_files
from preprocessing.recordings.cutting import find_whole_epochs, number_epochs
from preprocessing.recordings.montage import choose_signals
from preprocessing.stages import EPOCH_S, N3

Consensus = Callable[[np.ndarray], np.ndarray]  # from the stages `[scorers, n]` to `[n]`

SCORER_NOTE = "Of the scorers"  # how a note on the choice of one scorer begins

_SAME_ONSET_S = 1.0
_PUBLISHED_DIFFERENCE_EPOCHS = 2
_NO_HYPNOGRAM_OPTIONS: dict[str, Any] = dict.fromkeys(
    ["column", "codes", "epoch_length_s", "times", "scorer"]
)


class Scorer(NamedTuple):
    name: str
    hypnogram: Path
    options: ReadOptions


def choose_scorer(
    recording: Path, scorers: list[Scorer], wanted: str | None, place: str
) -> tuple[Scorer, str]:
    """The scorer that is `wanted`, or else the first, and a note that says so."""
    by_name = {scorer.name.casefold().replace("&", ""): scorer for scorer in scorers}
    listed = ", ".join(scorer.name for scorer in scorers)
    chosen = by_name.get((wanted or scorers[0].name).casefold().replace("&", ""))
    if chosen is None:
        raise InputError(f'{recording} has no scorer "{wanted}". Choose with --scorer: {listed}.')
    note = f"{SCORER_NOTE} in {place} ({listed}), {chosen.name} is read"
    if len(scorers) > 1:
        note += "; --scorer changes that"
    return chosen, f"{note}."


@dataclass(frozen=True, kw_only=True)
class FileNight(NightSource):
    recording: Path
    hypnogram: Path  # the recording itself, if its stages are inside it
    options: ReadOptions
    scorers: tuple[Scorer, ...] = ()  # all of them, where a manifest or the files' names give several
    consensus: Consensus | None = None  # with it, the night's stages are those of all its scorers
    lights_off: str | float | None = None  # from a manifest: a clock time, or seconds into the recording
    lights_on: str | float | None = None

    def signal_files(self) -> tuple[Path, ...]:
        return tuple(recording_files(self.recording))

    def checksums(self) -> dict[str, str]:
        # Files in a folder a night often share their names.
        folder = "" if self.name in self.recording.name else f"{self.name}/"
        files = {folder + path.name: path for path in (*self.signal_files(), self.hypnogram)}
        if self.consensus:
            for scorer in self.scorers:
                if scorer.hypnogram not in files.values():
                    files[f"{folder}{scorer.name}/{scorer.hypnogram.name}"] = scorer.hypnogram
        return {name: file_checksum(path) for name, path in files.items()}

    def identity(self) -> Any:
        # The scoring as it is read, because a sidecar elsewhere in the tree can change what its codes mean.
        return {
            "files": list(self.checksums().values()),
            "scoring": _fingerprint_scoring(self.read_grid()),
            "trim": self.trim,
            "options": asdict(self.options),
        }

    def read_grid(self) -> Grid:
        return self._read_grid(open_recording(self.recording))

    def read_scorers(self) -> dict[str, np.ndarray]:
        grids = self._read_scorers(open_recording(self.recording))
        return {name: grid.stages for name, grid in grids.items()}

    def has_signal(self, signal: str) -> bool:
        try:
            choose_signals(open_recording(self.recording), (signal,), (), self.options)
        except InputError:
            return False
        return True

    def outline(self, signals: tuple[str, ...] = ("eeg",)) -> NightOutline:
        recording = open_recording(self.recording)
        grid = self._read_grid(recording)
        kept = self._trim(recording, grid)
        probe = probe_night(recording, grid, window=_span(kept), signals=signals, options=self.options)
        return NightOutline(
            stages=grid.stages[kept],
            channels=probe.channels,
            origin=_find_origin(recording),
            notes=probe.notes,
            warnings=probe.warnings,
        )

    def extract(self, extractor: Extractor, cache: Cache = skip_cache) -> NightFeatures:
        """The scoring is added after the cache, so that a night that is scored again keeps its features."""
        recording = open_recording(self.recording)
        grid = self._read_grid(recording)
        kept = self._trim(recording, grid)
        content = {
            "files": [[path.name, file_checksum(path)] for path in self.signal_files()],  # warnings name them
            "onset_s": grid.onset_s,
            "epochs": kept.tolist(),
            "options": asdict(replace(self.options, **_NO_HYPNOGRAM_OPTIONS)),
        }
        if not is_built_in(type(extractor)):  # it may look at the stages
            content["scoring"] = _fingerprint_scoring(grid)
        night = cache(content, partial(self._compute, extractor, recording, grid, kept))
        return replace(
            night,
            stages=grid.stages[night.index],
            stage_4=grid.stage_4[night.index],
            notes=(*grid.notes, *night.notes),
            warnings=(*grid.warnings, *night.warnings),
        )

    def read_scoring(self, recording: Recording, hypnogram: Path, options: ReadOptions) -> Grid:
        """One scorer's stages on the recording. A public dataset adds what is known of its files."""
        return read_grid(recording, hypnogram, options)

    def keep_epochs(self, recording: Recording, grid: Grid, index: np.ndarray) -> np.ndarray:
        """What the trim keeps of the epochs `index`, which have signal."""
        return trim_night(str(self.hypnogram), index, grid.stages[index], self.trim, grid.in_bed)

    def _trim(self, recording: Recording, grid: Grid) -> np.ndarray:
        return self.keep_epochs(recording, grid, number_epochs(find_whole_epochs(recording, grid.onset_s)))

    def _compute(
        self, extractor: Extractor, recording: Recording, grid: Grid, kept: np.ndarray
    ) -> NightFeatures:
        night = cut_night(
            recording,
            replace(grid, notes=(), warnings=()),
            window=_span(kept),
            rate_hz=extractor.rate_hz,
            signals=extractor.signals,
            optional_signals=extractor.optional_signals,
            options=self.options,
        )
        rows = np.isin(night.index, kept)
        if not rows.all():
            per_epoch = ("epochs", "stages", "stage_4", "index")
            night = replace(night, **{name: getattr(night, name)[rows] for name in per_epoch})
        return NightFeatures.from_night(replace(night, name=self.name, subject=self.subject), extractor)

    def _read_grid(self, recording: Recording) -> Grid:
        if self.hypnogram == self.recording and not recording.has_annotations:
            raise InputError(
                f"{self.recording} has no hypnogram. Put one of the same name beside it, such as "
                f"{self.recording.stem}.txt, or pair the files in a manifest."
            )
        if self.consensus:
            grid = _combine(self._read_scorers(recording), self.consensus)
        else:
            grid = self.read_scoring(recording, self.hypnogram, self.options)
        if self.lights_off is None and self.lights_on is None:
            return grid
        try:
            in_bed = find_time_in_bed(grid, recording, lights_off=self.lights_off, lights_on=self.lights_on)
        except InputError as error:
            raise InputError(str(error).replace("--lights-", "the manifest's lights_")) from error
        return replace(grid, in_bed=(in_bed.span.start, in_bed.span.stop))

    def _read_scorers(self, recording: Recording) -> dict[str, Grid]:
        if self.scorers:
            grids = {
                name: self.read_scoring(recording, path, options) for name, path, options in self.scorers
            }
        else:
            hypnograms = read_scorers(self.hypnogram, self.options, recording_s=recording.duration_s)
            if len(hypnograms) == 1:
                return {"": self.read_scoring(recording, self.hypnogram, self.options)}
            grids = {name: align(recording, scoring, self.hypnogram) for name, scoring in hypnograms.items()}

        first = next(iter(grids))
        for name, grid in grids.items():
            apart_s = abs(grid.onset_s - grids[first].onset_s)
            if apart_s > _SAME_ONSET_S or len(grid.stages) != len(grids[first].stages):
                raise InputError(
                    f'In {self.recording}, the epochs of scorers "{first}" and "{name}" begin {apart_s:g} s '
                    "apart, so they are not the same epochs. Check their start times, or leave one out."
                )
        return grids


@dataclass(frozen=True, kw_only=True)
class UnclockedPublicNight(FileNight):
    """Of a public dataset whose hypnograms have no clock, and may end an epoch or two off their signals."""

    def read_scoring(self, recording: Recording, hypnogram: Path, options: ReadOptions) -> Grid:
        scoring = read_hypnogram(hypnogram, options, recording_s=recording.duration_s)
        difference = abs(len(scoring.stages) - recording.duration_s // EPOCH_S)
        return align(recording, scoring, hypnogram, same_night=difference <= _PUBLISHED_DIFFERENCE_EPOCHS)


def _combine(grids: dict[str, Grid], consensus: Consensus) -> Grid:
    first = next(iter(grids.values()))
    if len(grids) == 1:
        return replace(
            first, notes=(*first.notes, "It has one scorer, whose stages stand for the consensus.")
        )
    stages = np.asarray(consensus(np.stack([grid.stages for grid in grids.values()])), np.int8)
    votes_for_stage_4 = np.mean([grid.stage_4 for grid in grids.values()], axis=0)
    warnings = dict.fromkeys(warning for grid in grids.values() for warning in grid.warnings)
    return replace(
        first,
        stages=stages,
        stage_4=(stages == N3) & (votes_for_stage_4 > 0.5),
        notes=(f"The stages are the consensus of the scorers {', '.join(grids)}.",),
        warnings=tuple(warnings),
    )


def _fingerprint_scoring(grid: Grid) -> str:
    return fingerprint([grid.stages.tolist(), grid.stage_4.tolist(), str(grid.onset_s), str(grid.in_bed)])


def _span(epochs: np.ndarray) -> range:
    return range(int(epochs[0]), int(epochs[-1]) + 1)


def _find_origin(recording: Recording) -> str:
    transducers = " ".join(channel.transducer for channel in recording.channels).casefold()
    for origin in ("surrogate", "simulated"):
        if origin in transducers:
            return origin
    return "real"
