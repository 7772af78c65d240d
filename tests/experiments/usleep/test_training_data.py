from dataclasses import replace

import numpy as np
import pytest

from experiments.usleep.augmentation import erase_channel, erase_stretch
from experiments.usleep.settings import Settings, choose_features, drop_absent_signals
from experiments.usleep.windows import RandomWindows, group_signals
from keras_models.layers import RobustScaling
from preprocessing import open_dataset, write_simulated_nights
from preprocessing.stages import UNSCORED
from tests.experiments.numbered_epochs import numbered_epochs

SAMPLES = 8


def noisy_epochs(*lengths, signals=1, **changes):
    features = np.random.default_rng(0).normal(100, 20, (sum(lengths), SAMPLES, signals)).astype("f4")
    return replace(numbered_epochs(*lengths).with_features(features), **changes)


def draw_many(windows, count):
    rng = np.random.default_rng(0)
    signals, stages = zip(*(windows.draw(rng) for _ in range(count)), strict=True)
    return np.array(signals), np.array(stages)


def test_a_rare_stage_is_drawn_as_often_as_a_common_one():
    epochs = noisy_epochs(100, stages=np.repeat([2, 1, UNSCORED], [90, 2, 8]))
    _, stages = draw_many(RandomWindows(epochs, [[0]], length=1), 600)
    assert set(stages.ravel()) == {1, 2}
    assert np.mean(stages == 1) == pytest.approx(0.5, abs=0.06)


def test_half_of_a_cohorts_weight_is_equal_and_half_follows_its_nights():
    cohorts = np.repeat([0, 1], [1, 9])
    epochs = noisy_epochs(*[2] * 10, stages=np.repeat(cohorts, 2), cohort_of_night=cohorts)
    _, stages = draw_many(RandomWindows(epochs, [[0]], length=1), 600)
    assert np.mean(stages == 0) == pytest.approx((1 / 2 + 1 / 10) / 2, abs=0.06)


def test_the_chosen_epoch_lies_anywhere_in_the_window_and_the_window_inside_the_night():
    stages = np.full(40, UNSCORED)
    stages[[1, 10, 39]] = [0, 1, 2]
    _, drawn = draw_many(RandomWindows(noisy_epochs(20, 20, stages=stages), [[0]], length=5), 150)
    places = [set(np.nonzero(drawn == stage)[1]) for stage in range(3)]
    assert places == [{0, 1}, {0, 1, 2, 3, 4}, {4}]


def test_a_short_night_with_a_gap_is_scaled_as_in_staging_and_filled_with_unscored_zeros():
    epochs = noisy_epochs(3, index=np.array([7, 8, 10]))
    epochs.store[0, 0] = 1e6
    epochs.store[1] = 5
    signals, stages = RandomWindows(epochs, [[0]], length=5).draw(np.random.default_rng(0))
    expected = np.zeros((5, SAMPLES, 1))
    expected[[0, 1, 3]] = RobustScaling()(epochs.features)
    np.testing.assert_allclose(signals, expected.reshape(-1, 1), atol=1e-6)
    assert stages.tolist() == [0, 1, UNSCORED, 2, UNSCORED]


def test_every_pair_that_the_night_has_is_drawn_and_no_other():
    epochs = noisy_epochs(1, signals=5)
    epochs.store[..., 3] = 0
    signals, _ = draw_many(RandomWindows(epochs, [[0, 2, 3], [1, 4]], length=1), 60)
    scaled = np.asarray(RobustScaling()(epochs.features))[0]
    distances = np.abs(signals[..., None] - scaled[:, None, :]).sum(axis=1)
    assert set(map(tuple, distances.argmin(axis=-1))) == {(0, 1), (0, 4), (2, 1), (2, 4)}


@pytest.mark.parametrize(
    ("signals", "groups"),
    [
        (("eeg", "eog"), [[0, 2], [1, 3]]),
        (("eeg",), [[0, 1]]),
        (("Fpz-Cz", "Pz-Oz", "eog"), [[0, 1], [2, 3]]),
        (("Pz-Oz", "emg"), [[0], [1]]),
    ],
)
def test_a_role_stands_for_all_channels_of_its_kind_and_a_name_for_one(signals, groups, tmp_path):
    write_simulated_nights(tmp_path, subjects=1, epochs=10, signals=("eeg", "eeg2", "eog", "eog2", "emg"))
    features = choose_features(Settings(signals=signals, further_signals=("eeg2", "eog2")))
    assert group_signals(open_dataset(tmp_path), features) == groups


def test_only_the_further_signals_that_some_night_has_are_read(tmp_path):
    write_simulated_nights(tmp_path / "a", subjects=1, epochs=10, signals=("eeg", "eog"))
    write_simulated_nights(tmp_path / "b", subjects=1, epochs=10, signals=("eeg", "eeg2", "eog"), seed=1)
    dataset = open_dataset([tmp_path / "a", tmp_path / "b"])
    assert drop_absent_signals(Settings(), dataset).optional_signals == ("eeg2",)


def test_one_stretch_of_both_channels_becomes_faint_noise_and_its_length_is_log_uniform():
    rng = np.random.default_rng(0)
    shares = []
    for _ in range(300):
        window = np.tile([0.0, 2.0], (5000, 1))
        erase_stretch(window, rng)
        erased = np.abs(window - 1) < 0.06
        assert (erased[:, 0] == erased[:, 1]).all()
        assert np.count_nonzero(erased[:, 0] != np.roll(erased[:, 0], 1)) == 2
        shares.append(erased.mean())
    quartiles = np.percentile(np.log(shares), [0, 25, 50, 75, 100])
    np.testing.assert_allclose(quartiles, np.linspace(np.log(0.001), np.log(0.33), 5), atol=0.5)


def test_one_channel_becomes_faint_noise_about_its_own_mean_unless_it_is_alone():
    rng = np.random.default_rng(0)
    window = rng.normal([3, -3], 1, (5000, 2))
    erase_channel(window, rng)
    np.testing.assert_allclose(window.mean(axis=0), [3, -3], atol=0.05)
    np.testing.assert_allclose(sorted(window.std(axis=0)), [0.01, 1], rtol=0.05)

    alone = np.arange(5.0)[:, None]
    erase_channel(alone, rng)
    assert alone.ravel().tolist() == [0, 1, 2, 3, 4]
