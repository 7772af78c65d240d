import gzip
import shutil
from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from preprocessing import load_arrays, open_dataset, read_night, write_simulated_nights, write_summary_tables
from preprocessing.datasets import checks
from preprocessing.datasets.checks import check_nights, find_doubtful_nights, join_copies
from preprocessing.datasets.simulated import simulate_night
from tests.preprocessing.edf_files import Signal, noise, write_edf

EPOCHS = 30


def eeg(subject, night=0):
    return simulate_night(subject, night=night, epochs=EPOCHS).epochs.ravel().astype(float)


def write(path, values, rate_hz=100, unit="uV", stages=None, **options):
    epochs = int(len(values) / rate_hz / 30)
    limit = float(f"{1.1 * np.abs(values).max():.2g}")
    write_edf(path, [Signal("C3-M2", values[: epochs * 30 * rate_hz], rate_hz, unit, limit)], **options)
    path.with_suffix(".txt").write_text("\n".join(stages or np.resize(["W", "N2", "N2"], epochs)))


def subjects(folder):
    dataset, warnings = join_copies(open_dataset(folder))
    return {night.name: night.subject for night in dataset.nights}, warnings


COPIES = {
    "as it is": lambda x: {"values": x},
    "other gain, offset and polarity": lambda x: {"values": 40 - 0.3 * x},
    "in millivolts, as BDF": lambda x: {"values": x / 1000, "unit": "mV", "bdf": True},
    "at 256 Hz": lambda x: {"values": signal.resample_poly(x, 64, 25), "rate_hz": 256},
    "at 25 Hz": lambda x: {"values": signal.resample_poly(x, 1, 4), "rate_hz": 25},
    "five minutes, off the grid": lambda x: {"values": x[31_337:][:30_000]},
    "after other signal": lambda x: {"values": np.r_[noise(47.31), x]},
    "filtered": lambda x: {"values": signal.lfilter(*signal.butter(2, [0.5, 30], "band", fs=100), x)},
    "rounded": lambda x: {"values": np.round(x / 2)},
    "other labels": lambda x: {"values": x, "stages": ["REM"] * EPOCHS},
}


@pytest.mark.parametrize("way", COPIES)
def test_a_copy_joins_its_original_however_it_was_saved(tmp_path, way):
    write(tmp_path / "anna.edf", eeg(0))
    write(tmp_path / "ben.edf", eeg(0, night=1))  # another night of the same sleeper is no copy
    write(tmp_path / "cara.edf", **COPIES[way](eeg(0)))
    found, (warning,) = subjects(tmp_path)
    assert found == {"anna": "anna", "ben": "ben", "cara": "anna"}
    assert warning.startswith("anna and cara hold the same recording")


def test_copies_take_their_subjects_other_nights_along(tmp_path):
    for name, number in {"a_night1": 0, "b_night1": 0, "b_night2": 1, "c": 1, "d": 1, "e": 2}.items():
        write(tmp_path / f"{name}.edf", eeg(number) * ord(name[0]) / 100)
    found, warnings = subjects(tmp_path)
    assert list(found.values()) == ["a"] * 5 + ["e"]
    assert [warning.split(" hold")[0] for warning in warnings] == [
        "a_night1 and b_night1",
        "b_night2, c and d",
    ]


def test_one_file_scored_in_two_halves_is_one_subject(tmp_path):
    write(tmp_path / "a.edf", eeg(0), stages=["W"] * 15 + ["?"] * 15)
    write(tmp_path / "b.edf", eeg(0), stages=["?"] * 15 + ["N2"] * 15)
    assert subjects(tmp_path)[0] == {"a": "a", "b": "a"}


def test_a_calibration_signal_in_every_night_is_no_copy(tmp_path):
    calibration = np.tile(noise(7, seed=9), 60)
    for number in range(2):
        write(tmp_path / f"p{number}.edf", np.r_[calibration, eeg(number)])
    assert subjects(tmp_path)[1] == []


def test_simulated_nights_hold_no_copy_and_are_read_once(tmp_path, monkeypatch):
    write_simulated_nights(tmp_path, subjects=4, nights=2, epochs=60, signals=("eeg",))
    dataset = open_dataset(tmp_path)
    assert check_nights(dataset) == []
    monkeypatch.delattr(checks, "code_signal")
    assert join_copies(dataset) == (dataset, [])


def test_a_cut_renumbered_and_rescaled_table_is_a_copy(tmp_path):
    write_simulated_nights(tmp_path / "edf", subjects=2, epochs=40, signals=("eeg",))
    first, _ = write_summary_tables(open_dataset(tmp_path / "edf"), tmp_path / "tables")
    header, *lines = gzip.decompress(first.read_bytes()).decode().splitlines()
    rows = np.array([line.split(",")[2:] for line in lines[9:]], float) * np.r_[[1e-6] * 6, [1] * 12]
    lines = [f"{at},N2," + ",".join(f"{value:.3g}" for value in row) for at, row in enumerate(rows)]
    (tmp_path / "tables/twin.csv").write_text("\n".join([header, *lines]))
    assert subjects(tmp_path / "tables")[0] == {
        "sim00-night1": "sim00",
        "sim01-night1": "sim01",
        "twin": "sim00",
    }


def test_two_thousand_nights_give_the_one_true_pair():
    codes = np.random.default_rng(0).integers(0, 2**28, (2000, 100, 6))  # so small that chance matches abound
    codes[1500, 10:50] = codes[7, 55:95]
    assert checks.find_shared([(np.arange(100), each) for each in codes]) == [(7, 1500)]


@pytest.mark.slow
@pytest.mark.parametrize(
    "folder", ["sleep-edf/band-summaries", "sleep-edf/telemetry-summaries", "ucddb-wake-and-n3"]
)
def test_real_cohorts_hold_no_copy(shared_data, folder):
    assert subjects(shared_data / folder)[1] == []


def test_an_excerpt_of_a_real_night_is_found(shared_data, tmp_path):
    for path in (shared_data / "real-nights").iterdir():
        shutil.copyfile(path, tmp_path / path.name)
    samples = read_night(tmp_path / "ucddb018.edf", rate_hz=200).epochs.ravel()
    write(tmp_path / "visitor.edf", -2 * samples[1_234_567:][:120_000], 200)
    assert subjects(tmp_path)[0] == {"ucddb018": "ucddb018", "ucddb022": "ucddb022", "visitor": "ucddb018"}


def test_flat_epochs_far_from_the_middle_are_reported(tmp_path):
    write(tmp_path / "anna.edf", np.r_[np.zeros(6000), eeg(0)])
    (warning,) = check_nights(open_dataset(tmp_path))
    assert warning.startswith("anna: ")
    assert "flat in 2 of 32 epochs" in warning


def test_faulty_nights_are_named_and_kept(tmp_path):
    write(tmp_path / "good.edf", eeg(0))
    write(tmp_path / "clipped.edf", np.clip(eeg(1), -8, 8))
    write(tmp_path / "hiss.edf", noise(30 * EPOCHS))
    dataset = open_dataset(tmp_path)
    doubtful = find_doubtful_nights(dataset)
    assert set(doubtful) == {"clipped", "hiss"}
    assert "is clipped" in " ".join(doubtful["clipped"])
    assert "like noise" in " ".join(doubtful["hiss"])
    with pytest.warns(UserWarning, match="^(clipped|hiss): The EEG"):
        assert len(load_arrays(tmp_path)[0]) == 3 * EPOCHS
    assert join_copies(replace(dataset, nights=dataset.nights[:1]))[1] == []
