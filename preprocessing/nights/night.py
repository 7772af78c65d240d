"""One recording, cut into 30 s epochs."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np


@dataclass(frozen=True, kw_only=True)
class Night:
    """The epochs that have usable signal, in time order. A gap or a flat epoch is a jump in `index`.

    Epochs that have signal but no score are kept as UNSCORED: they are context for sequence models,
    and are never trained on or counted.
    """

    name: str
    subject: str
    epochs: np.ndarray  # float32 [n, signals, samples], in uV
    rate_hz: float
    signals: tuple[str, ...]  # as each was asked for: by its role, or by a channel's name
    roles: tuple[str, ...] = ()  # "eeg", "eog", "eog2", "emg" or "other"; by default, `signals`
    channels: tuple[str, ...]  # what each is called in the file
    source_rates_hz: tuple[float, ...]  # each one's rate before resampling
    stages: np.ndarray  # int8 [n]
    stage_4: np.ndarray  # bool [n]: N3 epochs that were scored as R&K stage 4
    index: np.ndarray  # int64 [n]: epoch numbers on the grid
    grid_onset_s: float = 0.0  # epoch i starts grid_onset_s + 30 i after the recording's start
    grid_epochs: int = 0  # length of the whole grid, with its gaps and flat epochs
    start: datetime | None = None
    notes: tuple[str, ...] = ()  # assumptions made
    warnings: tuple[str, ...] = ()  # what was repaired, lost or looks wrong

    def __post_init__(self) -> None:
        if len(self.roles) != len(self.signals):
            object.__setattr__(self, "roles", self.signals)
