import numpy as np
import pytest

from tests.experiments.numbered_epochs import numbered_epochs

NIGHTS = numbered_epochs(4, 2)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, [[0, 1, 2], [1, 2, 3]]),
        ({"step": 3}, [[0, 1, 2]]),
        ({"step": 3, "overhang": "move"}, [[0, 1, 2], [1, 2, 3]]),
        ({"step": 3, "overhang": "move", "pad_short": True}, [[0, 1, 2], [1, 2, 3], [4, 5, 5]]),
        ({"step": 2, "offset": -2, "overhang": "repeat"}, [[0, 0, 0], [0, 1, 2], [4, 4, 4]]),
    ],
)
def test_no_window_spans_two_nights(options, expected):
    assert NIGHTS.windows(3, **options).tolist() == expected


def test_a_gap_ends_a_stretch_but_not_a_night():
    epochs = numbered_epochs(8, 2).select(np.r_[0:5, 6:10])
    assert epochs.stretches(most_epochs=4) == [slice(0, 3), slice(3, 5), slice(5, 7), slice(7, 9)]
    last_of_night = epochs.map_nights(lambda features, index: np.full(len(features), index[-1]))
    assert last_of_night.tolist() == [7] * 7 + [1] * 2
