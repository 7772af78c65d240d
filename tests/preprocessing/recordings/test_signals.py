import re

import numpy as np
import pytest

from preprocessing.errors import InputError
from preprocessing.nights.reading import read_night
from preprocessing.options import ReadOptions
from preprocessing.recordings import open_recording
from preprocessing.recordings.montage import list_eeg_derivations
from preprocessing.recordings.samples import wrap_array
from tests.preprocessing.edf_files import Signal, noise, tone, write_edf

VALUES = noise(60)


@pytest.fixture
def read(tmp_path):
    def read(*signals, record_s=1, roles=("eeg",), optional=(), **options):
        path = write_edf(tmp_path / "night.edf", signals, record_s=record_s)
        return read_night(path, signals=roles, optional_signals=optional, options=ReadOptions(**options))

    return read


def montage(*labels):
    return [Signal(label, noise(30, seed=seed)) for seed, label in enumerate(labels)]


@pytest.mark.parametrize(
    ("unit", "microvolts"),
    [
        *((unit, 1) for unit in ("uV", "UV", b"\xb5V", "µV", "\u03bcV", b"\xe6V", "uVolt", "microV")),
        *(("mV", 1e3), ("MV", 1e3), ("V", 1e6), ("nV", 1e-3)),
    ],
)
def test_every_unit_gives_the_same_microvolts(read, unit, microvolts):
    night = read(Signal("C3-M2", VALUES / microvolts, unit=unit, limit=500 / microvolts))
    np.testing.assert_allclose(night.epochs.ravel(), VALUES, atol=0.01)
    assert night.warnings == ()


@pytest.mark.parametrize(
    ("unit", "amplitude"), [("", "35"), ("?#", "35"), ("mV", r"35\d\d\d"), ("nV", "0.035")]
)
def test_a_doubtful_unit_is_a_warning_that_the_option_settles(read, unit, amplitude):
    signal = Signal("C3-M2", tone(10, 60, 100, 35.1 * np.sqrt(2)), unit=unit)
    (warning,) = read(signal).warnings
    assert re.search(rf"amplitude of {amplitude} uV.*--unit", warning)
    settled = read(signal, unit="uV")
    assert (settled.epochs.std(), settled.warnings) == (pytest.approx(35.1, abs=0.01), ())


def test_the_unit_option_spares_channels_in_another_unit(read):
    signals = Signal("C3-M2", VALUES, unit=""), Signal("Chin", VALUES / 1e3, unit="mV", limit=0.5)
    night = read(*signals, roles=("eeg", "emg"), unit="uV")
    np.testing.assert_allclose(night.epochs[:, 0], night.epochs[:, 1], atol=0.01)
    with pytest.raises(InputError, match="nV, uV, mV, V"):
        read(*signals, unit="ohm")


@pytest.mark.parametrize(
    ("rate_hz", "record_s"), [(128, 1), (200, 1), (250, 1), (256, 1), (500, 1), (199.99, 100)]
)
def test_resampling_keeps_the_eeg_and_removes_hum_and_aliases(read, rate_hz, record_s):
    unwanted = sum(tone(hz, 300, rate_hz) for hz in (50, 51, 60, 0.49 * rate_hz))
    values = tone(2, 300, rate_hz) + tone(44, 300, rate_hz) + unwanted
    night = read(Signal("C3-M2", values, rate_hz), record_s=record_s)
    error = night.epochs.ravel() - tone(2, 300, 100) - tone(44, 300, 100)
    assert np.abs(error[200:-200]).max() < (0.1 if record_s == 1 else 3)


@pytest.mark.parametrize(("rate_hz", "record_s"), [(199.99, 100), (256, 30)])
def test_resampling_does_not_drift_over_8_hours(read, rate_hz, record_s):
    night = read(Signal("C3-M2", tone(0.7, 8 * 3600, rate_hz), rate_hz), record_s=record_s)
    error = night.epochs.ravel() - tone(0.7, 8 * 3600, 100)
    assert np.abs(error[100:-100]).max() < 50 * 2 * np.pi * 0.7 * 0.003  # 3 ms


@pytest.mark.parametrize("rate_hz", [50, 128])
def test_a_dc_offset_does_not_ring_at_the_edges(read, rate_hz):
    night = read(Signal("C3-M2", 400 + tone(1, 60, rate_hz, 2), rate_hz))
    np.testing.assert_allclose(night.epochs.ravel(), 400 + tone(1, 60, 100, 2), atol=0.25)


@pytest.mark.parametrize(
    ("label", "name"),
    [
        *((label, "Fpz-Cz") for label in ("EEG Fpz-Cz", "Fpz-Cz", "FPZ-CZ", "FpzCz", "EEG_Fpz_Cz")),
        *((label, "C3-M2") for label in ("C3:A2", "C3A2", "C3-M2", "EEG C3/A2", "C3 - A2", "EEG(C3-A2)")),
        ("C3-M2", "eeg c3a2"),
        ("EEG C3-Ref", "C3"),
    ],
)
def test_a_channel_is_found_by_its_usual_name_and_without_one(read, label, name):
    signals = montage("ECG", "O1-M2", label)
    for night in (read(*signals, channel=name), read(*signals)):
        assert night.channels == (label,)
        np.testing.assert_allclose(night.epochs.ravel(), signals[2].values, atol=0.01)


@pytest.mark.parametrize(
    ("labels", "weights"),
    [
        (("EEG C4-Cz", "EEG M1-Cz"), (1, -1)),
        (("C4", "M1"), (1, -1)),
        (("EEG A1-Ref", "EEG C4-Ref"), (-1, 1)),
        (("C4-Cz", "Cz-A1"), (1, 1)),
        (("M1-C4", "ECG"), (-1, 0)),
    ],
)
def test_a_lead_is_derived_and_said_so(read, labels, weights):
    signals = montage(*labels)
    expected = sum(weight * signal.values for weight, signal in zip(weights, signals, strict=True))
    for night in (read(*signals, channel="C4-M1"), read(*signals)):
        np.testing.assert_allclose(night.epochs.ravel(), expected, atol=0.02)
        assert any(note.startswith("C4-M1 was derived as") for note in night.notes)


@pytest.mark.parametrize("labels", [("C4-Cz", "M1-Fz"), ("C4-M2", "C3-M1"), ("C4-LE", "M1-Ref")])
def test_a_lead_that_cannot_be_made_is_an_error_listing_the_channels(read, labels):
    with pytest.raises(InputError, match=f'no channel "C4-M1". It has: {", ".join(labels)}. Choose one'):
        read(*montage(*labels), channel="C4-M1")


def test_a_name_never_finds_another_kind_of_signal(read):
    with pytest.raises(InputError, match='no channel "EEG 1"'):
        read(*montage("EMG 1", "EEG 2"), channel="EEG 1")


def test_a_duplicated_label_is_an_error_until_a_position_is_given(read):
    signals = montage("C3-M2", "ECG", "C3-M2")
    for channel in ("C3-M2", None):
        with pytest.raises(InputError, match=r'It has: C3-M2, ECG, C3-M2.*"#1" or "#3"'):
            read(*signals, channel=channel)
    np.testing.assert_allclose(read(*signals, channel="#3").epochs.ravel(), signals[2].values, atol=0.01)


def test_unused_channels_are_never_judged(read):
    dummy = Signal(
        "-", np.zeros(6000), fields=dict.fromkeys(("low", "high", "digital_low", "digital_high"), 0)
    )
    night = read(dummy, Signal("C3-M2", VALUES), dummy)
    assert (night.channels, night.warnings) == (("C3-M2",), ())


@pytest.mark.parametrize(
    ("labels", "chosen"),
    [
        ("ECG,RightEye,Lefteye,EMG,C3A2,Left leg", "C3A2,Lefteye,RightEye,EMG"),
        ("EEG(sec),EMG,EOG(R),EOG(L),EEG", "EEG,EOG(L),EOG(R),EMG"),
        ("EMG LAT,EMG Tibialis,EMG chin,ROC-A1,LOC-A2,F4-M1,C4-M1", "C4-M1,LOC-A2,ROC-A1,EMG chin"),
        ("EEG Pz-Oz,EOG horizontal,EMG submental", "EEG Pz-Oz,EOG horizontal,EMG submental"),
        ("EOG rechts,EOG links,Kinn,EMG Bein,Cz", "Cz,EOG links,EOG rechts,Kinn"),
        ("EEG C4-Cz,EEG M1-Cz,EOG E2-Cz,EOG E1-Cz,EMG RAT", "C4-M1,E1-M1,E2-M1"),
        ("PSG_F3,PSG_C4,PSG_EOGL,PSG_EOGR,PSG_EMG", "PSG_C4,PSG_EOGL,PSG_EOGR,PSG_EMG"),
        ("Movement,Machine flow,O2-A1+A2,C3-A1+A2", "C3-A1+A2"),
        ("EEG EOG1,EEG EOG2,EEG Chin1,EEG O1", "EEG O1,EEG EOG1,EEG EOG2,EEG Chin1"),
    ],
)
def test_eeg_eyes_and_chin_are_found_by_their_usual_names(read, labels, chosen):
    night = read(*montage(*labels.split(",")), optional=("eog", "eog2", "emg"))
    assert night.channels == tuple(chosen.split(","))


def test_options_name_the_eyes_and_chin(read):
    signals = montage("C3-M2", "X1", "X2", "Chin1", "Chin2")
    night = read(*signals, roles=("eeg", "eog", "eog2", "emg"), eog=("X2", "X1"), emg="Chin1-Chin2")
    expected = [signals[2].values, signals[1].values, signals[3].values - signals[4].values]
    np.testing.assert_allclose(night.epochs[0, 1:], expected, atol=0.02)
    with pytest.raises(InputError, match=r"no EOG .* Choose one with --eog"):
        read(*signals, roles=("eeg", "eog"))


def test_a_slow_emg_is_read_but_a_slow_eeg_is_not(read):
    slow = Signal("EMG submental", 3 + tone(0.05, 60, 1, 1), 1)
    night = read(Signal("C3-M2", VALUES), slow, roles=("eeg", "emg"))
    assert night.source_rates_hz == (100, 1)
    np.testing.assert_allclose(night.epochs[:, 1].ravel()[:5500], 3 + tone(0.05, 55, 100, 1), atol=0.15)
    with pytest.raises(InputError, match="sampled at 1 Hz"):
        read(slow, channel="EMG submental")


def test_29_30_and_298_seconds(read):
    with pytest.raises(InputError, match=r"no whole epoch of 30 s.* 29 s"):
        read(Signal("C3-M2", noise(29)))
    assert [len(read(Signal("C3-M2", noise(s, 256), 256)).epochs) for s in (30, 298)] == [1, 9]


@pytest.mark.parametrize("rate_hz", [100, 128])
def test_a_flat_epoch_is_marked_and_a_flat_channel_is_an_error(read, rate_hz):
    values = noise(90, rate_hz)
    values[30 * rate_hz : 60 * rate_hz] = 12
    night = read(Signal("C3-M2", values, rate_hz))
    assert (night.index.tolist(), night.grid_epochs) == ([0, 2], 3)
    assert "flat in 1 of 3 epochs" in night.warnings[0]
    with pytest.raises(InputError, match="flat throughout"):
        read(Signal("C3-M2", np.full(90 * rate_hz, 12), rate_hz))


def test_a_flat_optional_signal_is_left_out(read):
    signals = (
        Signal("C3-M2", VALUES),
        Signal("EOG R", 0 * VALUES),
        Signal("EOG L", VALUES),
        Signal("Chin", -VALUES),
    )
    night = read(*signals, roles=("eeg", "eog"), optional=("eog2", "emg"))
    assert night.signals == ("eeg", "eog", "emg")
    np.testing.assert_allclose(night.epochs[:, 2].ravel(), -VALUES, atol=0.01)


def test_signals_are_roles_or_names_in_the_order_asked(read):
    signals = montage("EEG Fpz-Cz", "EEG Pz-Oz", "EOG horizontal", "ECG")
    night = read(*signals, roles=("pz-oz", "eog", "Fpz-Cz", "ECG"))
    assert (night.roles, night.warnings) == (("eeg", "eog", "eeg", "other"), ())
    np.testing.assert_allclose(night.epochs[0], [signals[at].values for at in (1, 2, 0, 3)], atol=0.01)


@pytest.mark.parametrize(
    ("roles", "cause"),
    [
        (("eeg", "eeg"), "twice"),
        (("eeg", "C3-A2"), "are both"),
        (("ecg",), "It has: C3-M2"),
        (3, "Give roles"),
    ],
)
def test_wrong_signals_are_refused_with_the_choices(read, roles, cause):
    with pytest.raises(InputError, match=cause):
        read(*montage("C3-M2"), roles=roles)


@pytest.mark.parametrize(
    ("labels", "channel", "label", "weights"),
    [
        (("C4", "M2"), None, "C4-M2", (1, -1)),
        (("C3", "TP9", "TP10"), None, "C3-TP10", (1, 0, -1)),
        (("O1-Ref", "A1-Ref"), None, "O1-M1", (1, -1)),
        (("C4", "M1", "M2"), "C4-(M1+M2)/2", "C4-(M1+M2)/2", (1, -0.5, -0.5)),
        (("C4-Cz", "A1-Cz", "A2-Cz"), "C4-A1A2", "C4-A1A2", (1, -0.5, -0.5)),
        (("C4-M1", "M2-M1"), "C4-linked", "C4-linked", (1, -0.5)),
    ],
)
def test_an_electrode_is_taken_against_the_mastoids(read, labels, channel, label, weights):
    signals = montage(*labels)
    night = read(*signals, channel=channel)
    assert (night.channels, night.warnings) == ((label,), ())
    np.testing.assert_allclose(night.epochs[0, 0], np.dot(weights, [s.values for s in signals]), atol=0.03)


def test_a_bare_electrode_beside_a_mastoid_is_doubted_when_it_is_named(read):
    (warning,) = read(*montage("C4", "M2"), channel="C4").warnings
    assert "reference" in warning and '"C4-M2"' in warning


@pytest.mark.parametrize(("site_hz", "mastoid_hz"), [(200, 100), (100, 256), (128, 50)])
def test_a_mastoid_at_another_rate_cancels_the_common_signal(read, site_hz, mastoid_hz):
    site = Signal("C4", tone(10, 90, site_hz) + tone(3, 90, site_hz, 200), site_hz)
    night = read(site, Signal("M1", tone(3, 90, mastoid_hz, 200), mastoid_hz), channel="C4-M1")
    np.testing.assert_allclose(night.epochs.ravel()[300:-300], tone(10, 90, 100)[300:-300], atol=0.5)


def test_every_eeg_is_listed_with_a_proper_reference(tmp_path):
    def list_labels(*labels):
        recording = open_recording(write_edf(tmp_path / "night.edf", montage(*labels)))
        return [derivation.label for derivation in list_eeg_derivations(recording)]

    assert list_labels("O1", "C3", "C4", "M1", "M2", "E1", "ECG") == ["C4-M1", "C3-M2", "O1-M2"]
    assert list_labels("EEG Fpz-Cz", "EEG Pz-Oz", "F3") == ["EEG Fpz-Cz", "EEG Pz-Oz"]
    with pytest.raises(InputError, match="names no reference"):
        list_labels("C3", "C4")


@pytest.mark.parametrize("axes", [(0, 1), (1, 0)])
def test_an_array_may_have_several_channels_either_way_round(axes):
    values = np.array([noise(30, seed=seed) for seed in range(2)])
    array = wrap_array(values.transpose(axes), rate_hz=100, unit="uV", label=["C4-M1", "EOG"])
    np.testing.assert_allclose(array.read_samples(array.channels[1], 0, 3000, 1), values[1], rtol=1e-6)
    with pytest.raises(InputError, match="2 channel"):
        wrap_array(values, rate_hz=100, unit="uV", label="EEG")


def test_an_error_gives_python_callers_their_keyword(read):
    with pytest.raises(InputError) as caught:
        read(*montage("C3-M2"), channel="O1-M2")
    assert caught.value.__notes__ == ["In Python, --channel is channel=."]
