"""How could 52 % and 65 % join to 98.8 %? Three INVALID protocols, each of which reads the test labels."""

from collections.abc import Sequence

import keras
import numpy as np

from experiments.giri2016_dbn_lstm.method import train_dbn, train_lstm
from experiments.giri2016_dbn_lstm.repeat import Repeat, predict
from experiments.giri2016_dbn_lstm.scores import count_seconds
from experiments.giri2016_dbn_lstm.segments import unbroken_segments, window_positions
from experiments.giri2016_dbn_lstm.settings import WINDOWS, Settings, window_of
from experiments.harness.epochs import Epochs
from experiments.harness.fold import Fold
from preprocessing.stages import EPOCH_S, STAGES, UNSCORED

_ONE_HOT = np.eye(len(STAGES) + 1, len(STAGES), dtype=np.float32)  # UNSCORED takes the last row: all zeros


def audit(fold: Fold, test: Epochs, settings: Settings) -> dict[str, np.ndarray]:
    """Each protocol's confusion matrix in seconds, for the windows of the run's variants."""
    repeat = Repeat(fold, settings)
    dbn = train_dbn(repeat)
    predictions = {"previous-second": repeat_previous_second(test)}
    for window in _choose_windows(fold.named_variants):
        predictions[f"true-labels-{window}"] = feed_earlier_labels(repeat, test, window)
        predictions[f"sorted-{window}"] = sort_by_class(repeat, test, window, dbn)
    return {
        f"invalid/{name}": count_seconds(test.stages, stages.reshape(len(test), -1))
        for name, stages in predictions.items()
    }


def repeat_previous_second(test: Epochs) -> np.ndarray:
    """No model at all. A second with no scored second before it has no answer, and is not counted."""
    return _previous(np.repeat(test.stages, EPOCH_S), unbroken_segments(test, EPOCH_S))


def feed_earlier_labels(repeat: Repeat, test: Epochs, window: int) -> np.ndarray:
    """The paper's LSTM on five numbers a segment, as published: here the true stages of those before."""
    earlier = _previous(repeat.segments.stages, repeat.segments.unbroken)
    windows = repeat.segments.windows(lambda positions: _ONE_HOT[earlier[positions]], window)
    lstm = train_lstm(repeat, f"audit-true-labels-{window}", windows)

    per_epoch = test.store.shape[1]
    unbroken = unbroken_segments(test, per_epoch)
    labels = _previous(np.repeat(test.stages, per_epoch), unbroken)
    tested = labels[window_positions(np.arange(len(labels)), unbroken, window)]
    distinct, which = np.unique(tested, axis=0, return_inverse=True)  # few windows differ
    probabilities = predict(lstm, lambda rows: _ONE_HOT[distinct[rows]], len(distinct))
    return probabilities.argmax(axis=1)[which]


def sort_by_class(repeat: Repeat, test: Epochs, window: int, dbn: keras.Model) -> np.ndarray:
    """The DBN and LSTM unchanged, but windows run along segments that were sorted by their true stage."""
    segments = repeat.segments
    rng = np.random.default_rng(repeat.fold.seed("audit-sorted"))
    outputs = predict(dbn, segments.features, len(segments.stages))
    neighbours = np.zeros((len(segments.stages), window), np.int32)
    for part in (segments.training, segments.validation):
        neighbours[part] = part[sorted_windows(segments.stages[part], window, rng)]
    lstm = train_lstm(repeat, f"audit-sorted-{window}", lambda ends: outputs[neighbours[ends]])

    _, per_epoch, width = test.store.shape

    def apply_dbn(epochs: np.ndarray) -> np.ndarray:
        return np.reshape(dbn(epochs.reshape(-1, width)), (len(epochs), per_epoch, -1))

    test_outputs = test.map(apply_dbn).reshape(-1, len(STAGES))
    windows = sorted_windows(np.repeat(test.stages, per_epoch), window, rng)
    probabilities = predict(lstm, lambda ends: test_outputs[windows[ends]], len(windows))
    return probabilities.argmax(axis=1)


def sorted_windows(stages: np.ndarray, window: int, rng: np.random.Generator) -> np.ndarray:
    """`[segments, window]`: each segment's window, once they are shuffled and then sorted by stage."""
    order = np.lexsort((rng.random(len(stages)), stages))
    return order[window_positions(np.argsort(order), [slice(0, len(stages))], window)]


def _choose_windows(named_variants: Sequence[str]) -> Sequence[int]:
    """Those of the LSTMs that were named. If variants without an LSTM were named, the shortest."""
    if not named_variants:
        return WINDOWS
    named = {window_of(variant) for variant in named_variants if "lstm" in variant}
    return sorted(named) or WINDOWS[:1]


def _previous(stages: np.ndarray, unbroken: list[slice]) -> np.ndarray:
    previous = np.roll(stages, 1)
    previous[[part.start for part in unbroken]] = UNSCORED
    return previous
