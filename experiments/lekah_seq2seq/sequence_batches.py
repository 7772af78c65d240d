"""Training batches of whole sequences, with or without balancing of the stages."""

import numpy as np

from experiments.harness.epochs import Epochs
from experiments.lekah_seq2seq.smote import Smote
from preprocessing.errors import InputError
from preprocessing.stages import STAGES


class SequenceBatches:
    """Passes over the sequences, each in a new order. Only a batch's own epochs are read.

    With `smote`, synthetic sequences of one stage join the real ones, and are the same in every pass.
    With `balanced`, a pass is drawn with replacement: first a stage, all equally often, then one of its
    epochs, which brings its sequence.
    """

    def __init__(
        self, epochs: Epochs, *, length: int, seed: int, balanced: bool = False, smote: Smote | None = None
    ) -> None:
        windows = epochs.windows(length, step=length, overhang="move")
        is_stage = epochs.stages[windows][..., None] == np.arange(len(STAGES))
        stage_counts = is_stage.sum(axis=1)  # [sequences, 5]
        scored = stage_counts.any(axis=1)
        if not scored.any():
            raise InputError(
                f"The training nights hold no scored run of {length} consecutive epochs. "
                "Use longer nights, or shorter sequences with --set sequence_epochs=N."
            )
        self._epochs = epochs
        self._windows = windows[scored]
        self._seed = seed
        self._smote = smote

        self._chances = None
        if balanced:
            shares = stage_counts[scored] / np.maximum(stage_counts.sum(axis=0), 1)
            weights = shares.sum(axis=1)
            self._chances = weights / weights.sum()

        synthetic_counts = smote.missing // length if smote else 0
        self._synthetic_stages = np.repeat(np.arange(len(STAGES)), synthetic_counts)
        self.count = len(self._windows) + len(self._synthetic_stages)  # the sequences in one pass

    def draw(self, steps: range, batch: int) -> tuple[np.ndarray, np.ndarray]:
        """The epochs `[len(steps), batch, length, samples]` of these training steps, and their stages."""
        passes, places = np.divmod(np.arange(steps.start * batch, steps.stop * batch), self.count)
        epochs = []
        stages = []
        for pass_number in np.unique(passes):
            for number in self._order(pass_number)[places[passes == pass_number]]:
                own_epochs, own_stages = self._read_sequence(number)
                epochs.append(own_epochs)
                stages.append(own_stages)
        shape = (len(steps), batch, self._windows.shape[1])
        return np.array(epochs, np.float32).reshape(*shape, -1), np.array(stages, np.int32).reshape(shape)

    def _order(self, pass_number: int) -> np.ndarray:
        rng = np.random.default_rng([self._seed, 0, pass_number])
        if self._chances is None:
            return rng.permutation(self.count)
        return rng.choice(self.count, self.count, p=self._chances)

    def _read_sequence(self, number: int) -> tuple[np.ndarray, np.ndarray]:
        """The real sequences have the first numbers."""
        real, length = self._windows.shape
        if number < real or self._smote is None:
            window = self._windows[number]
            return self._epochs.take(window), self._epochs.stages[window]
        stage = self._synthetic_stages[number - real]
        rng = np.random.default_rng([self._seed, 1, number])
        return self._smote.draw(stage, length, rng), np.full(length, stage)
