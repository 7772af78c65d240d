"""Several channels, of which some fail for a while."""

import numpy as np
import pytest

from benchmarks.channels import FAULTS, draw_drift, spoil_halves
from hypnolab import InputError, stage
from preprocessing.datasets.simulated import simulate_night
from preprocessing.features.raw import RawEpochs
from tests.hypnolab.staging.nights import OffsetModel, marked_signal, write_channels

LABELS = ["C4-M1", "C3-M2"]
FIRST, SECOND = simulate_night(epochs=120, signals=("eeg", "eeg2")).epochs.swapaxes(0, 1).reshape(2, -1)


def stage_array(samples, labels=LABELS, **options):
    return stage(np.array(samples), rate_hz=100, unit="uV", channel=labels[: len(samples)], **options)


@pytest.fixture(scope="module")
def intact():
    return stage_array([FIRST, SECOND])


def test_sound_channels_are_averaged_and_keep_their_own_stages(intact):
    alone = [stage_array([FIRST]), stage_array([SECOND])]
    np.testing.assert_allclose(
        intact.probabilities, np.mean([each.probabilities for each in alone], 0), atol=1e-6
    )
    assert [member.stages for member in intact.members] == [each.stages for each in alone]
    assert [member.name for member in intact.members] == ["bundled-3 on C4-M1", "bundled-3 on C3-M2"]


@pytest.mark.parametrize("fault", FAULTS)
def test_two_channels_that_each_fail_for_one_half_give_nearly_the_intact_night(intact, fault):
    staged = stage_array(spoil_halves(FIRST, SECOND, fault))
    assert np.mean(np.array(staged.stages) == intact.stages) >= 0.9
    assert "?" not in staged.stages
    assert staged.members[0].counted[:60].mean() < 0.2 < 0.9 < staged.members[0].counted[60:].mean()
    assert all(any(label in warning for warning in staged.warnings) for label in LABELS)


@pytest.mark.parametrize("channels", [1, 2])
def test_a_channel_that_is_loose_for_most_of_the_night_is_staged_as_its_sound_part_alone(channels):
    loose = FIRST.copy()
    loose[40 * 3000 :] = draw_drift(80 * 3000, 500, np.random.default_rng(0))
    member = stage_array([loose, SECOND][:channels]).members[0]
    np.testing.assert_allclose(
        member.probabilities[:40], stage_array([FIRST[: 40 * 3000]]).probabilities, atol=1e-5
    )


@pytest.mark.parametrize(("label", "is_counted"), [("Fpz-Cz", True), ("O2-M1", False)])
def test_large_slow_waves_in_one_channel_are_a_fault_except_near_the_eyes(label, is_counted):
    epochs = FIRST.reshape(-1, 3000).copy()
    quiet = np.argsort(epochs.std(axis=1))[:3]
    epochs[quiet] += 90 * np.sin(2 * np.pi * np.arange(3000) / 100)
    member = next(
        each
        for each in stage_array([epochs.ravel(), SECOND], [label, "C3-M2"]).members
        if each.channels == (label,)
    )
    assert member.counted[quiet].tolist() == [is_counted] * 3


def test_an_epoch_is_unscored_only_if_every_channel_is_flat():
    samples = np.array([FIRST, SECOND]).reshape(2, -1, 3000)
    samples[0, [3, 4, 9]] = 0
    samples[1, [4, 5]] = 0
    samples[1, 9] *= 30
    staged = stage_array(samples.reshape(2, -1))
    assert [epoch for epoch, name in enumerate(staged.stages) if name == "?"] == [4]
    assert np.flatnonzero(staged._evidence.faults["very large"]).tolist() == [9]


@pytest.mark.parametrize("spike_uv", [2.6e5, 1e11])
def test_two_huge_samples_are_named_and_change_no_other_epoch(spike_uv):
    spiked = FIRST.copy()
    spiked[[50 * 3000 + 1500, 50 * 3000 + 1501]] = spike_uv
    without = FIRST.copy()
    without[50 * 3000 : 51 * 3000] = 0
    staged = stage_array([spiked])
    others = np.arange(120) != 50
    np.testing.assert_array_equal(staged.probabilities[others], stage_array([without]).probabilities[others])
    for result in (staged, stage_array([spiked], model="bundled-2")):
        assert any("far out of range in 1 of 120" in warning for warning in result.warnings)


def test_all_takes_each_electrode_against_its_mastoid_and_passes_over_a_dead_one(tmp_path):
    hum = draw_drift(60_000, 200, np.random.default_rng(0))
    electrodes = {"C4": FIRST[:60_000] + hum, "C3": SECOND[:60_000] + hum, "F4": hum, "M1": hum, "M2": hum}
    path = write_channels(tmp_path / "night.edf", electrodes)
    staged = stage(path, channel="all")
    assert staged.channels == ("C4-M1", "C3-M2")
    assert staged.stages == stage_array([FIRST[:60_000], SECOND[:60_000]]).stages
    assert any('"F4-M1" in night.edf is flat throughout' in warning for warning in staged.warnings)

    one = stage(path)
    assert one.channels == ("C4-M1",)
    assert "C3-M2, F4-M1. --channel all" in one.notes[-1]
    assert len(stage(path, channel=["C4-M1", "c4:a1"]).members) == 1


@pytest.mark.parametrize(
    ("channel", "cause"),
    [
        (["C4-M1", "O1-M2"], 'no channel "O1-M2". It has: C4-M1'),
        (["all", "C4-M1"], "Give it alone"),
        (3, "Give a name"),
    ],
)
def test_a_wrong_choice_of_channels_is_refused(tmp_path, channel, cause):
    with pytest.raises(InputError, match=cause):
        stage(write_channels(tmp_path / "night.edf", {"C4-M1": FIRST[:6000]}), channel=channel)


class LastSignalModel(OffsetModel):
    """It reads the stages off its last signal."""

    def __init__(self, *read, **description):
        super().__init__(**description)
        self.features = RawEpochs(signals=read)

    def predict(self, night):
        return np.eye(5)[np.rint(night.epochs[:, -1].mean(axis=1) / 100).astype(int)]


def test_every_signal_of_a_model_is_found_again_or_named(tmp_path):
    signals = {"EEG Fpz-Cz": [0, 0], "EEG Pz-Oz": [1, 1], "EOG left": [2, 2], "EOG right": [3, 3]}
    signals = {label: marked_signal(stages) for label, stages in signals.items()}
    path = write_channels(tmp_path / "night.edf", signals)
    two_eegs = LastSignalModel("Fpz-Cz", "Pz-Oz")
    right_eye = LastSignalModel("eeg", "eog", signals=[{"signal": "eog", "channels": ["EOG right"]}])
    assert stage(path, model=two_eegs).stages == ["N1", "N1"]
    assert stage(path, model=right_eye).stages == ["N3", "N3"]
    assert stage_array(list(signals.values()), list(signals), model=right_eye).channels == (
        "EEG Fpz-Cz",
        "EEG Pz-Oz",
        "EOG right",
    )
    assert (
        'trained on "EOG right", but is given "EOG left"'
        in stage(path, model=right_eye, eog="EOG left").caveats[0].text
    )

    lacking = write_channels(tmp_path / "lacking.edf", {"EEG Fpz-Cz": signals["EEG Fpz-Cz"]})
    with pytest.raises(InputError, match='reads the channel "Pz-Oz", which'):
        stage(lacking, model=two_eegs)
    with pytest.raises(InputError, match="no EOG"):
        stage(lacking, model=right_eye)
    with pytest.raises(InputError, match="Leave --channel out"):
        stage(path, model=two_eegs, channel="all")
