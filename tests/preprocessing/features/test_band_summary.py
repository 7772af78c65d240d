import numpy as np
import pytest
import pywt
from scipy import signal, stats

from preprocessing.datasets import open_dataset
from preprocessing.datasets.simulated import write_simulated_nights
from preprocessing.datasets.summaries import write_summary_tables
from preprocessing.errors import InputError
from preprocessing.features.band_summary import COLUMNS, BandSummary, summarise_bands


def by_definition(epoch):
    squares = [band**2 for band in pywt.wavedec(epoch, "db4", level=5)]
    hertz, _, frames = signal.stft(epoch, fs=100, window="hann", nperseg=200, noverlap=100)
    power = np.mean(np.abs(frames) ** 2, axis=1)
    bands = [(0.5, 4), (4, 8), (8, 13), (13, 30), (30, 45)]
    return [
        *(band.sum() for band in squares),
        *(stats.entropy(band) for band in squares),
        *(power[(hertz >= low) & (hertz <= high)].sum() / power.sum() for low, high in bands),
        hertz[np.searchsorted(np.cumsum(power), 0.95 * power.sum())],
    ]


def test_measurements_equal_their_definitions_in_scipy_and_pywavelets():
    noise = np.random.default_rng(0).normal(1, 10, (35, 3000))
    epochs = signal.lfilter([1], [1, -0.9], noise).astype(np.float32)
    expected = [by_definition(epoch.astype(float)) for epoch in epochs]
    np.testing.assert_allclose(summarise_bands(epochs), expected, rtol=1e-6)


def test_a_zero_epoch_gives_zeros():
    assert not summarise_bands(np.zeros((1, 3000))).any()


def test_columns_are_those_of_the_sleep_edf_tables(shared_data):
    table = shared_data / "sleep-edf" / "band-summaries" / "SC4001.csv.gz"
    assert np.loadtxt(table, str, delimiter=",", max_rows=1).tolist() == ["epoch", "stage", *COLUMNS]


def test_written_tables_read_back_as_the_recordings_do_and_are_never_replaced(tmp_path):
    write_simulated_nights(tmp_path / "nights", subjects=2, epochs=12, signals=("eeg",))
    recordings = open_dataset(tmp_path / "nights")
    first, second = write_summary_tables(recordings, tmp_path / "tables")
    for recording, table in zip(recordings.nights, open_dataset(tmp_path / "tables").nights, strict=True):
        expected, found = recording.extract(BandSummary()), table.extract(BandSummary())
        np.testing.assert_allclose(found.features, expected.features, rtol=1e-4)
        assert (found.stages.tolist(), found.subject) == (expected.stages.tolist(), expected.subject)

    assert write_summary_tables(recordings, tmp_path / "tables") == [first, second]
    first.write_bytes(second.read_bytes())
    with pytest.raises(InputError, match="a different table"):
        write_summary_tables(recordings, tmp_path / "tables")
