import numpy as np

from experiments.tinysleepnet.augmentation import AugmentedNights
from experiments.tinysleepnet.method import is_better
from experiments.tinysleepnet.settings import EXPERIMENT, PRESETS, Settings
from tests.experiments.numbered_epochs import numbered_epochs


def test_each_pass_rolls_every_night_drops_the_wrapped_epoch_and_skips_a_few():
    epochs, seen = numbered_epochs(12, 12, samples=30), set()
    batches = AugmentedNights(epochs, Settings(passes=200, batch_size=2, sequence_epochs=12), seed=0)
    (features, _), stages = batches(None, range(200))
    assert {tuple(rows[:, 0, -1] > 360) for rows in features} == {(True, False), (False, True)}
    for signal, labels in zip(features.reshape(-1, 12, 30), stages.reshape(-1, 12), strict=True):
        signal, labels = signal[labels >= 0], labels[labels >= 0]
        first = round((signal[0, 0] - 1) / 30)
        night, start = divmod(first, 12)
        shift = int(epochs.store[first, 0] - signal[0, 0])
        kept = slice(start, 12 - (shift < 0))
        np.testing.assert_array_equal(signal, np.roll(epochs.store[epochs.night == night], shift)[kept])
        np.testing.assert_array_equal(labels, epochs.stages[epochs.night == night][kept])
        seen.add((shift, start - (shift > 0)))
    assert seen == {(shift, skipped) for shift in range(-3, 4) for skipped in range(5)}


def test_a_lone_epoch_between_gaps_is_kept_as_it_is():
    batches = AugmentedNights(numbered_epochs(1, samples=30), Settings(passes=20), seed=0)
    (features, _), _ = batches(None, range(20))
    assert (features[:, 0, 0] == np.arange(1, 31)).all()


def test_a_checkpoint_needs_a_higher_accuracy_and_no_lower_macro_f1():
    scores = [(0.9, 0.7), (0.9, 0.6), (0.8, 0.9)]
    assert [is_better(new, (0.8, 0.7)) for new in scores] == [True, False, False]


def test_only_a_run_that_will_start_late_says_so():
    (remark,) = EXPERIMENT.remarks(Settings())
    assert "patience=51" in remark
    assert not EXPERIMENT.remarks(Settings(input_scale=0.02))
    assert not EXPERIMENT.remarks(Settings(**PRESETS["quick"]))
