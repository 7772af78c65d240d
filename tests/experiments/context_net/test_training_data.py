from dataclasses import replace

import numpy as np
import pytest
from scipy import signal
from scipy.special import softmax

from experiments.context_net.augmentation import (
    CENTRES_HZ,
    change_amplifier,
    estimate_spectra,
    move_to_central_lead,
    replace_spectra,
)
from experiments.context_net.excerpts import Excerpts, cut_into_naps
from experiments.context_net.method import fit_temperature
from experiments.context_net.settings import Settings
from experiments.context_net.sleepers import Donors, change_sleeper, measure_traits, quieten_wake
from experiments.harness.epochs import Epochs
from preprocessing.features.band_levels import LEVELS, BandLevels
from preprocessing.features.band_summary import summarise_bands
from preprocessing.stages import N1, N2, UNSCORED, W


def measure(epochs):
    return BandLevels().from_summaries(summarise_bands(epochs))


def numbered_epochs(lengths):
    """Each epoch's last feature is its position, and its stage follows from that."""
    rows = np.arange(sum(lengths))
    store = np.zeros((len(rows), 14), np.float32)
    store[:, -1] = rows
    night = np.repeat(np.arange(len(lengths)), lengths)
    return Epochs(store=store, rows=rows, stages=rows % 5, stage_4=rows < 0, night=night, index=rows)


@pytest.fixture(scope="module")
def eeg():
    return signal.lfilter([1], [1, -0.9], np.random.default_rng(0).normal(size=(10, 3000)))


@pytest.mark.parametrize("design", [(4, 15, "low"), (1, 3, "high")])
def test_filtering_the_levels_matches_filtering_the_signal(eeg, design):
    sections = signal.butter(*design, fs=100, output="sos")
    power_gain = np.abs(signal.sosfreqz(sections, CENTRES_HZ, fs=100)[1]) ** 2
    features, expected = measure(eeg), measure(signal.sosfilt(sections, eeg))
    spectra = estimate_spectra(features)
    imitated = replace_spectra(features, spectra, spectra * power_gain)
    change, error = (np.abs(each - expected)[:, :LEVELS].mean() for each in (features, imitated))
    assert error < change / 3


@pytest.fixture(scope="module")
def twins(eeg):
    """Many rows of the same epoch twice, and their spectra."""
    features = np.tile(measure(eeg[:1]), (400, 2, 1))
    return features, estimate_spectra(features.reshape(-1, 14)).reshape(400, 2, -1)


def test_a_central_lead_has_fewer_blinks_and_more_alpha_in_wake(twins):
    features, spectra = twins
    quiet = spectra[:, :1] * np.where(CENTRES_HZ < 4, 0.1, 1)
    moved, _ = move_to_central_lead(np.random.default_rng(0), *twins, np.tile([W, N2], (400, 1)), quiet)
    *_, delta, _, alpha, _ = (moved[:, 0] - moved[:, 1]).mean(axis=0)[:LEVELS]
    assert delta < -0.4 and alpha > 0.3 and moved.shape == features.shape


def test_an_amplifier_differs_between_recordings_and_not_within_one(twins):
    changed = change_amplifier(np.random.default_rng(0), *twins, np.zeros(400, bool), np.zeros(400))
    np.testing.assert_allclose(changed[:, 0], changed[:, 1], atol=1e-5)
    assert changed[:, 0].std(axis=0).min() > 0.01


def test_a_new_sleeper_differs_only_as_the_known_ones_do():
    epochs = numbered_epochs([50, 50])
    epochs.store[:] = 0
    epochs.store[50:, :LEVELS] = 3  # a gain is no trait
    epochs.store[(epochs.night == 1) & (epochs.stages == N2), -1] = 1
    stages = np.tile([W, N2, N2], (2000, 1))
    moved = change_sleeper(
        np.random.default_rng(0), np.zeros((2000, 3, 14)), stages, measure_traits(epochs), 0.8
    )
    assert not moved[:, 0].any() and not moved[..., :-1].any() and (moved[:, 1] == moved[:, 2]).all()
    assert moved[:, 1, -1].std() == pytest.approx(0.8 * 0.5**0.5, rel=0.1)  # half the pairs are one night


def test_quiet_wake_moves_towards_light_sleep_and_never_past_it():
    stages = np.tile([W, N2, *[N1] * 5], (300, 1))
    features = np.float32([4, 9, 0, 0, 0, 0, 0])[None, :, None] * np.ones((300, 1, 14), np.float32)
    moved = quieten_wake(np.random.default_rng(0), features, stages)
    np.testing.assert_array_equal(moved[:, 1:], features[:, 1:])
    assert 1 < moved[:, 0].min() < 2 and moved[:, 0].max() == 4


def test_a_graft_has_its_donors_wake_and_n3_and_its_own_differences_between_stages():
    epochs = numbered_epochs([100, 100, 100])
    epochs.store[:] = (epochs.stages + 10.0 * epochs.night)[:, None]
    epochs.store[(epochs.night == 2) & (epochs.stages == W)] = -7
    donors = Donors(epochs, central=np.array([False, False, True]))
    grafted = donors.graft(
        np.random.default_rng(0), epochs.store[None, :5], epochs.stages[None, :5], np.array([0])
    )
    np.testing.assert_allclose(grafted[0, :, 0], [-7, 21, 22, 23, 24], atol=1e-5)


PLAIN = Settings(batch=50, window=16, dilations=(1, 4), augment=False, stage_weights=(1, 2, 3, 4, 5))


@pytest.mark.parametrize("partial_share", [0, 0.5])
def test_windows_keep_true_distances_and_are_compared_with_their_own_night(partial_share):
    epochs = numbered_epochs([43, 3, 25])
    epochs = epochs.select(~np.isin(epochs.index, (7, 20, 21)))
    excerpts = Excerpts(epochs, replace(PLAIN, partial_share=partial_share))
    (windows, recordings, gates, _), targets = excerpts(np.random.default_rng(0), range(4))
    seen, bridged = set(), False
    for place in np.ndindex(4, 50):
        inside = gates[place][:, 0] == 1
        rows, sample = windows[place][inside, -1].astype(int), recordings[place][:, -1].astype(int)
        assert (np.diff(rows) == np.diff(np.flatnonzero(inside))).all()
        assert len({*np.digitize([*rows, *sample], (43, 46))}) == 1
        assert (targets[place][inside] == np.diag([1, 2, 3, 4, 5])[rows % 5]).all()
        assert not targets[place][~inside].any()
        seen.update(rows)
        bridged |= {6, 8} <= {*rows}
    assert seen == {*epochs.index} and bridged == bool(partial_share)


def test_a_stage_that_is_taken_out_of_a_window_leaves_its_recording_too():
    settings = replace(PLAIN, window=60, partial_share=0.9, short_share=0)
    (windows, recordings, gates, _), _ = Excerpts(numbered_epochs([60]), settings)(
        np.random.default_rng(0), range(1)
    )
    kept = [{*window[gate[:, 0] == 1, -1] % 5} for window, gate in zip(windows[0], gates[0], strict=True)]
    assert all(own == {*sample[:, -1] % 5} for own, sample in zip(kept, recordings[0], strict=True) if own)
    assert len({*map(frozenset, kept)}) > 10


def test_every_subject_is_drawn_equally_often():
    epochs = replace(numbered_epochs([20, 90, 90]), subject_of_night=np.array([0, 1, 1]))
    excerpts = Excerpts(epochs, replace(PLAIN, equal_subjects=True))
    (windows, *_), _ = excerpts(np.random.default_rng(0), range(20))
    assert np.mean(windows[..., 0, -1] < 20) == pytest.approx(0.5, abs=0.05)


def test_only_the_nights_of_a_central_cohort_are_donors():
    epochs = replace(numbered_epochs([100, 100, 100]), cohort_of_night=np.array([0, 1, 1]))
    assert Excerpts(epochs, replace(PLAIN, central_cohorts=(1,))).donors.nights.tolist() == [1, 2]
    assert not len(Excerpts(epochs, PLAIN).donors.nights)


def test_unscored_epochs_are_context_and_never_targets():
    excerpts = Excerpts(numbered_epochs([9]).without_labels(), Settings(batch=8, window=4))
    (windows, _, gates, _), targets = excerpts(np.random.default_rng(0), range(2))
    assert np.isfinite(windows).all() and gates.any() and not targets.any()


def test_naps_last_30_minutes_at_most():
    naps = cut_into_naps(numbered_epochs([130, 20])).stretches()
    assert [nap.stop - nap.start for nap in naps] == [60, 60, 10, 20]


def test_temperature_undoes_a_known_overconfidence():
    random = np.random.default_rng(0)
    logits = random.normal(0, 2, (5000, 5))
    stages = (logits + random.gumbel(size=logits.shape)).argmax(axis=1)
    stages[::7] = UNSCORED
    assert fit_temperature(softmax(2 * logits, axis=1), stages) == pytest.approx(2, rel=0.06)
