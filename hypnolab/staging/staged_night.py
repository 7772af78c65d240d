"""What `hypnolab.stage` returns."""

from pathlib import Path
from typing import Any

import numpy as np

from hypnolab.staging.exports import save_results
from hypnolab.staging.result import StagingResult
from preprocessing.recordings.mne_formats.files import import_mne
from preprocessing.stages import EPOCH_S, STAGES


class StagedNight(StagingResult):
    """The stages of one recording, with a row for every 30 s epoch.

    An epoch in a gap, or in which every channel is flat, has the stage `?` and probabilities of zero.

    Attributes:
        name: The recording's name.
        model: The name of the model that staged it. Several are joined by " + ".
        model_info: The `name` of each model, and the `version` and `credit` of one from another tool.
        channels: The channels that were read, the EEG first.
        members: What each model made of each EEG: its `model`, `channels`, `stages` and `probabilities`,
            and the epochs in which it `counted` towards the mean.
        stages: The stage of each epoch: W, N1, N2, N3, REM or `?`.
        probabilities: `[epochs, 5]`, for W, N1, N2, N3 and REM.
        confidence: The probability of each epoch's stage.
        onsets_s: The start of each epoch, in seconds from the start of the recording.
        start: The date and time at which the recording starts, or None.
        statistics: Total sleep time, latencies and the other sleep statistics.
        agreement: Kappa and other scores against the hypnogram, or None if none was given.
        review: The runs of epochs that a person should look at first.
        notes: The assumptions that were made in reading the files.
        warnings: Reasons to distrust the result.
        caveats: Those of the warnings that limit the figures, each with its `kind` and `text`.

    Example:
        >>> import hypnolab
        >>> night = hypnolab.stage("night.edf")
        >>> night.probabilities.shape == (len(night.stages), 5)
        True
    """

    def save(self, folder: str | Path) -> Path:
        """Write stages.csv, stages.edf, statistics.json and report.html.

        Args:
            folder: Where to write them. It is made if it does not exist.

        Returns:
            The folder.

        Raises:
            InputError: The folder holds a different result, which is kept.

        Example:
            >>> import hypnolab
            >>> (hypnolab.stage("night.edf").save("staged") / "report.html").exists()
            True
        """
        save_results(self, Path(folder))
        return Path(folder)

    def to_dataframe(self) -> Any:
        """The table of stages.csv.

        Returns:
            A `pandas.DataFrame` with the columns `epoch`, `onset_s`, `stage`, `confidence` and `p_W` to
            `p_REM`. Its `attrs` hold the recording's name, the model's name and the warnings.

        Example:
            >>> import hypnolab
            >>> hypnolab.stage("night.edf").to_dataframe()["onset_s"].head(3).tolist()
            [0.0, 30.0, 60.0]
        """
        import pandas as pd  # it takes longer to import than a night to stage

        columns = {
            "epoch": np.arange(len(self.probabilities)),
            "onset_s": self.onsets_s,
            "stage": self.stages,
            "confidence": self.confidence,
        }
        for place, name in enumerate(STAGES):
            columns[f"p_{name}"] = self.probabilities[:, place]
        table = pd.DataFrame(columns)
        table.attrs |= {"recording": self.name, "model": self.model, "warnings": self.warnings}
        return table

    def to_annotations(self) -> Any:
        """The stages for MNE, which the `mne` extra installs.

        Returns:
            An `mne.Annotations` with one annotation for each epoch, such as `Sleep stage N2`, as in
            stages.edf. Onsets count from the first sample, as `raw.set_annotations` expects.

        Example:
            >>> import hypnolab
            >>> hypnolab.stage("night.edf").to_annotations().onset[:3].tolist()
            [0.0, 30.0, 60.0]
        """
        texts = [f"Sleep stage {stage.replace('REM', 'R')}" for stage in self.stages]
        return import_mne("to_annotations").Annotations(self.onsets_s, EPOCH_S, texts)
