import importlib
import shutil
import sys
import tracemalloc

import edfio
import numpy as np
import pytest

from preprocessing import (
    Extractor,
    RawEpochs,
    load_arrays,
    log_power_spectrogram,
    open_dataset,
    read_night,
    write_summary_tables,
)
from preprocessing.datasets.arrays import prepare_nights
from preprocessing.datasets.simulated import write_simulated_nights
from preprocessing.errors import InputError
from preprocessing.features.band_levels import BandLevels
from tests.preprocessing.edf_files import Signal, noise, write_edf

OWN = """
import numpy as np
from preprocessing import Extractor

def measure(epochs):
    return np.{statistic}(epochs, axis=2)

class Own(Extractor):
    def __init__(self, gain=1):
        self.gain = gain

    def extract(self, night):
        return self.gain * measure(night.epochs)
"""


@pytest.fixture
def nights(tmp_path):
    paths = write_simulated_nights(tmp_path / "nights", subjects=2, epochs=12, signals=("eeg",))
    paths[0].with_suffix(".txt").write_text("W\nN1\n?\nN2\nN3\nREM\n" * 2)
    return tmp_path / "nights"


def test_arrays_hold_the_scored_epochs_in_order(nights):
    x, y, groups = load_arrays(nights)
    first, second = (read_night(path).epochs[:, 0] for path in sorted(nights.glob("*.edf")))
    np.testing.assert_array_equal(x, np.vstack([np.delete(first, [2, 8], axis=0), second]))
    assert (y[:10].tolist(), len(y)) == ([0, 1, 2, 3, 4] * 2, 22)
    assert groups.tolist() == ["sim00"] * 10 + ["sim01"] * 12
    assert (type(x), x.dtype, x.flags.writeable) == (np.ndarray, np.float32, True)
    spectrograms = load_arrays(open_dataset(nights), features="spectrogram")[0]
    np.testing.assert_allclose(spectrograms, log_power_spectrogram(x), atol=1e-3)


def test_a_copy_is_in_its_originals_group(nights):
    for suffix in (".edf", ".txt"):
        shutil.copy(nights / f"sim01-night1{suffix}", nights / f"twin{suffix}")
    with pytest.warns(UserWarning, match="sim01-night1 and twin hold the same recording"):
        assert load_arrays(nights)[2].tolist() == ["sim00"] * 10 + ["sim01"] * 24


@pytest.mark.parametrize("place", ["notebook", "own", "site-packages"])
def test_edited_features_are_computed_again(nights, tmp_path, monkeypatch, place):
    raw = load_arrays(nights)[0]
    (tmp_path / place).mkdir()
    monkeypatch.syspath_prepend(tmp_path / place)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    for statistic, gain in [("std", 1), ("max", 1), ("max", 2)]:
        names = {"__name__": "__main__"}
        if place == "notebook":
            exec(OWN.format(statistic=statistic), names)
        else:
            (tmp_path / place / "own_features.py").write_text(OWN.format(statistic=statistic))
            monkeypatch.delitem(sys.modules, "own_features", raising=False)
            importlib.invalidate_caches()
            names = vars(importlib.import_module("own_features"))
        x = load_arrays(nights, names["Own"](gain))[0]
        np.testing.assert_allclose(x[:, 0], gain * getattr(np, statistic)(raw, axis=1), rtol=1e-5)


def test_a_module_edited_but_not_reloaded_leaves_no_old_features_behind(nights, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (tmp_path / "own_helpers.py").write_text(OWN.format(statistic="std"))
    importlib.invalidate_caches()
    helpers = importlib.import_module("own_helpers")

    class Own(Extractor):
        def extract(self, night):
            return helpers.measure(night.epochs)

    (tmp_path / "own_helpers.py").write_text(OWN.format(statistic="max"))
    load_arrays(nights, Own())
    importlib.reload(helpers)
    np.testing.assert_array_equal(load_arrays(nights, Own())[0][:, 0], load_arrays(nights)[0].max(axis=1))


@pytest.mark.parametrize(
    ("compute", "message"),
    [
        (lambda night: night.epochs[1:], r"a row for each of a night's 12 epochs.*\[11, 1, 3000\]"),
        (lambda night: None, "array of numbers"),
        (lambda night: np.zeros((12, 1 + int(night.subject[-1]))), r"\[1\] in sim00-night1.*\[2\] in sim01"),
    ],
)
def test_features_of_a_wrong_shape_are_refused(nights, compute, message):
    class Own(Extractor):
        def extract(self, night):
            return compute(night)

    with pytest.raises(InputError, match=message):
        load_arrays(nights, Own())


def test_wrong_arguments_name_the_choices(nights):
    with pytest.raises(InputError, match=r"'raw', 'spectrogram'.*not 'wavelet'"):
        load_arrays(nights, "wavelet")
    with pytest.raises(InputError, match="already open"):
        load_arrays(open_dataset(nights), trim="none")
    with pytest.raises(InputError, match="EEG Fpz-Cz"):
        load_arrays(nights, channel="O2-M1")
    for arguments, message in [
        ({"signals": ("eeg", "ecg")}, "It has: EEG Fpz-Cz"),
        ({"signals": ()}, "eeg, eog"),
        ({"signals": ("eeg", "eeg")}, "twice"),
        ({"signals": ("Fpz-Cz",), "channel": "Fpz-Cz"}, "would do nothing"),
        ({"signals": ("eog",), "features": BandLevels()}, r"reads the signals \('eeg',\)"),
    ]:
        with pytest.raises(InputError, match=message):
            load_arrays(nights, **arguments)
    with pytest.raises(InputError, match=r"They have: eeg \(EEG Fpz-Cz\)"):
        load_arrays("simulated", signals=("ecg",))


@pytest.fixture(scope="module")
def polysomnograms(tmp_path_factory):
    folder = tmp_path_factory.mktemp("psg")
    write_simulated_nights(folder, subjects=4, epochs=60, signals=("eeg", "Pz-Oz", "eog", "emg"))
    return folder


def test_signals_by_role_or_name_are_the_last_axis_in_the_order_asked(polysomnograms):
    x, _, _ = load_arrays(polysomnograms, signals=("emg", "Pz-Oz", "eeg"))
    stored = {each.label: each.data for each in edfio.read_edf(polysomnograms / "sim00-night1.edf").signals}
    expected = np.stack([stored[label] for label in ("EMG chin", "EEG Pz-Oz", "EEG Fpz-Cz")], axis=-1)
    np.testing.assert_allclose(x[:60], expected.reshape(60, 3000, 3), atol=1e-3)
    spectrograms, _, _ = load_arrays(polysomnograms, "spectrogram", signals=("eog", "Pz-Oz"))
    np.testing.assert_allclose(spectrograms[..., 1], log_power_spectrogram(x[..., 1]), atol=1e-3)


def test_only_the_night_that_lacks_a_signal_is_named(polysomnograms, tmp_path):
    folder = shutil.copytree(polysomnograms, tmp_path / "copy")
    write_simulated_nights(folder, subjects=1, epochs=60, signals=("eeg",))
    for data in (folder, open_dataset(folder)):
        with pytest.raises(InputError, match=r"^\S+sim00-night1.edf has no EOG"):
            load_arrays(data, signals=("eeg", "eog"))


def test_tables_of_summaries_hold_one_signal(nights, tmp_path):
    write_summary_tables(open_dataset(nights), tmp_path / "tables")
    assert load_arrays(tmp_path / "tables", "band-summary", signals=("eeg",))[0].shape == (22, 18, 1)
    with pytest.raises(InputError, match="hold one signal"):
        load_arrays(tmp_path / "tables", "band-summary", signals=("eeg", "eog"))


def test_memory_grows_with_the_signals_that_are_read_and_no_faster(tmp_path, monkeypatch):
    monkeypatch.setenv("HYPNOLAB_CACHE", str(tmp_path))
    load_arrays("simulated")  # so that imports do not count
    for signals in [("eeg",), ("eeg", "eog", "emg")]:
        tracemalloc.start()
        x, _, _ = load_arrays("simulated", signals=signals)
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        assert peak < 1.5 * x.nbytes


def test_what_was_read_is_summed_up_for_the_run(tmp_path):
    for number in range(9):
        signals = [Signal("C3-M2", noise(30, 101 + number, seed=number), 101 + number)]
        write_edf(tmp_path / f"p{number}.edf", signals)
        (tmp_path / f"p{number}.txt").write_text("N2")
    found = prepare_nights(open_dataset(tmp_path), RawEpochs())
    assert found["signals"] == [{"signal": "eeg", "role": "eeg", "channels": ["C3-M2"]}]
    (note,) = (note for note in found["notes"] if "resampled" in note)
    assert note.startswith('9 nights: "C3-M2" was resampled from 101 to 100 Hz.')
