"""A night that is a recording and a hypnogram on disk."""

from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from preprocessing._support.storage import file_checksum, fingerprint
from preprocessing.datasets.dataset import NightFeatures, NightOutline, NightSource
from preprocessing.datasets.trims import trim_night
from preprocessing.errors import InputError
from preprocessing.features.extractor import Extractor
from preprocessing.nights.alignment import Grid
from preprocessing.nights.reading import cut_night, probe_night, read_grid
from preprocessing.options import ReadOptions
from preprocessing.recordings import Recording, open_recording, recording_files
from preprocessing.recordings.cutting import find_whole_epochs, number_epochs


@dataclass(frozen=True, kw_only=True)
class FileNight(NightSource):
    name: str
    subject: str
    recording: Path
    hypnogram: Path
    trim: str
    options: ReadOptions

    def signal_files(self) -> tuple[Path, ...]:
        return tuple(recording_files(self.recording))

    def checksums(self) -> dict[str, str]:
        # Files in a folder a night often share their names.
        prefix = "" if self.name in self.recording.name else f"{self.name}/"
        return {prefix + path.name: file_checksum(path) for path in (*self.signal_files(), self.hypnogram)}

    def identity(self) -> Any:
        # The scoring as it is read, because a sidecar elsewhere in the tree can change what its codes mean.
        grid = read_grid(open_recording(self.recording), self.hypnogram, self.options)
        return {
            "files": list(self.checksums().values()),
            "scoring": fingerprint(
                [grid.stages.tolist(), grid.stage_4.tolist(), str(grid.onset_s), str(grid.in_bed)]
            ),
            "trim": self.trim,
            "options": asdict(self.options),
        }

    def extract(self, extractor: Extractor) -> NightFeatures:
        recording, grid, _, window = self._place()
        night = cut_night(
            recording,
            grid,
            window=window,
            rate_hz=extractor.rate_hz,
            signals=extractor.signals,
            optional_signals=extractor.optional_signals,
            options=self.options,
        )
        return NightFeatures.from_night(replace(night, name=self.name, subject=self.subject), extractor)

    def outline(self, signals: tuple[str, ...] = ("eeg",)) -> NightOutline:
        recording, grid, index, window = self._place()
        probe = probe_night(recording, grid, window=window, signals=signals, options=self.options)
        transducers = " ".join(channel.transducer for channel in recording.channels).casefold()
        return NightOutline(
            stages=grid.stages[index[(index >= window.start) & (index < window.stop)]],
            channels=probe.channels,
            origin=next((origin for origin in ("surrogate", "simulated") if origin in transducers), "real"),
            notes=probe.notes,
            warnings=probe.warnings,
        )

    def find_window(self, recording: Recording, grid: Grid, index: np.ndarray) -> range:
        """What the trim keeps of the epochs `index`, which have signal."""
        return trim_night(str(self.hypnogram), index, grid.stages[index], self.trim, grid.in_bed)

    def _place(self) -> tuple[Recording, Grid, np.ndarray, range]:
        recording = open_recording(self.recording)
        if self.hypnogram == self.recording and not recording.has_annotations:
            raise InputError(
                f"{self.recording} has no hypnogram. Put one of the same name beside it, such as "
                f"{self.recording.stem}.txt, or pair the files in a manifest."
            )
        grid = read_grid(recording, self.hypnogram, self.options)
        index = number_epochs(find_whole_epochs(recording, grid.onset_s))
        return recording, grid, index, self.find_window(recording, grid, index)
