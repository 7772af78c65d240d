import numpy as np

from experiments.deepsleepnet.method import cut_into_rows, oversample
from experiments.deepsleepnet.settings import Settings, protocol


def test_oversampling_gives_whole_copies_and_a_remainder_without_repeats():
    stages = np.array([2] * 8 + [1] * 3 + [-1] * 20)
    copies = np.bincount(oversample(stages, np.random.default_rng(0)), minlength=len(stages))
    assert (copies[:8].tolist(), sorted(copies[8:11]), copies[11:].any()) == ([1] * 8, [2, 3, 3], False)


def test_a_night_is_cut_into_ten_parts_of_whole_sequences():
    assert cut_into_rows(slice(7, 848), 10, 25) == [range(7 + 84 * row, 82 + 84 * row) for row in range(10)]


def test_a_short_night_fills_fewer_rows_and_loses_nothing():
    assert cut_into_rows(slice(0, 60), 10, 25) == [range(25), range(25, 50), range(50, 60)]


def test_there_are_no_validation_subjects_unless_patience_needs_them():
    held_out = [
        protocol(each, "sleep-edf-20").validation_subjects for each in (Settings(), Settings(patience=5))
    ]
    assert held_out == [0, 2]
