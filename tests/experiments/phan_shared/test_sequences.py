import numpy as np
import pytest

from experiments.phan_shared.sequences import cut_training_windows, measure_frames, window_accuracy
from preprocessing.errors import InputError
from tests.experiments.numbered_epochs import numbered_epochs


def test_no_window_spans_two_nights():
    assert cut_training_windows(numbered_epochs(4, 2, 3), 3).tolist() == [[0, 1, 2], [1, 2, 3], [6, 7, 8]]
    with pytest.raises(InputError, match="sequences of 5 consecutive epochs"):
        cut_training_windows(numbered_epochs(4, 2, 3), 5)


def test_the_z_score_is_over_all_frames_for_each_bin_and_signal():
    images = np.random.default_rng(0).normal(40, 5, size=(300, 3, 4, 2)).astype("f4")
    expected = images.mean(axis=(0, 1), dtype=float), images.var(axis=(0, 1), dtype=float)
    np.testing.assert_allclose(
        measure_frames(numbered_epochs(300).with_features(images)), expected, rtol=1e-4
    )


@pytest.mark.parametrize(("step", "expected"), [(1, 2 / 7), (2, 1 / 4)])
def test_validation_counts_each_epoch_once_for_every_window_that_holds_it(step, expected):
    def always_n1(night):
        return np.tile(np.eye(5)[1], (max(len(night) - 2, 1), 3, 1))

    # The windows hold the stages 0 1 2 and 1 2 3, and in the short night 4.
    assert window_accuracy(numbered_epochs(4, 1), always_n1, step=step) == pytest.approx(expected)
