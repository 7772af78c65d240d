from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from experiments.lekah_seq2seq.sequence_batches import SequenceBatches
from experiments.lekah_seq2seq.smote import Smote
from preprocessing.errors import InputError
from tests.experiments.numbered_epochs import numbered_epochs

STAGES = np.repeat([0, 2, -1, 4], [20, 160, 10, 20])
EPOCHS = np.random.default_rng(0).normal(size=(len(STAGES), 8)).astype("f4")
EPOCHS[:, 0] = 1000 + np.arange(len(STAGES))  # a real epoch carries its row


def draw(**options):
    night = replace(numbered_epochs(len(STAGES)), store=EPOCHS, stages=STAGES)
    batches = SequenceBatches(night, length=10, seed=0, **options)
    epochs, stages = batches.draw(range(1), 3200)
    return batches, epochs.reshape(-1, 8), stages.ravel()


@given(st.lists(st.integers(1, 30), min_size=1, max_size=5), st.integers(1, 12))
def test_a_pass_covers_each_long_enough_night_and_no_sequence_spans_two(sizes, length):
    assume(max(sizes) >= length)
    night = np.repeat(np.arange(len(sizes)), sizes)
    batches = SequenceBatches(numbered_epochs(*sizes), length=length, seed=0)
    epochs, _ = batches.draw(range(1), batches.count)
    rows = epochs[0, :, :, 0].astype(int) - 1
    assert (night[rows] == night[rows[:, :1]]).all()
    assert (np.diff(rows) == 1).all()
    assert set(rows.flat) == set(np.flatnonzero(np.array(sizes)[night] >= length))
    assert len(rows) == sum(-(-size // length) for size in sizes if size >= length)


@pytest.mark.parametrize(("balanced", "shares"), [(False, [0.1, 0.8, 0.1]), (True, [1 / 3] * 3)])
def test_shares_of_the_stages_among_real_sequences(balanced, shares):
    batches, epochs, stages = draw(balanced=balanced)
    np.testing.assert_array_equal(stages, STAGES[epochs[:, 0].astype(int) - 1000])
    np.testing.assert_allclose(np.bincount(stages)[[0, 2, 4]] / len(stages), shares, atol=0.025)
    assert batches.count == 20


def test_smote_adds_sequences_of_one_rare_stage():
    batches, epochs, stages = draw(smote=Smote(EPOCHS.__getitem__, STAGES, share=0.5))
    synthetic = epochs[:, 0] < 1000
    assert set(stages[synthetic]) == {0, 4}
    assert not np.diff(stages[synthetic].reshape(-1, 10)).any()
    np.testing.assert_allclose(np.bincount(stages)[[0, 2, 4]] / len(stages), [0.25, 0.5, 0.25], atol=0.025)
    assert batches.count == 32


def test_each_pass_holds_the_same_sequences_once_in_a_new_order():
    batches, _, _ = draw(smote=Smote(EPOCHS.__getitem__, STAGES, share=0.5))
    epochs, _ = batches.draw(range(13), 5)
    first, second = epochs[:, :, 0, 1].ravel()[:64].reshape(2, 32)
    assert len(set(first)) == 32
    assert set(first) == set(second)
    assert (first != second).any()


def test_nights_shorter_than_a_sequence_are_refused():
    with pytest.raises(InputError, match="sequence_epochs"):
        SequenceBatches(numbered_epochs(9, 9), length=10, seed=0)
