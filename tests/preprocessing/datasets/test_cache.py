import os
import shutil
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

from preprocessing._support import storage
from preprocessing.datasets import open_dataset
from preprocessing.datasets.cache import load_features
from preprocessing.errors import InputError
from preprocessing.features.raw import RawEpochs
from preprocessing.options import ReadOptions
from tests.preprocessing.edf_files import write_night
from tests.preprocessing.mirror import sha256


@pytest.fixture
def computed(monkeypatch, tmp_path):
    """The nights whose features were computed, and not found in the cache."""
    names, extract = [], RawEpochs.extract
    monkeypatch.setenv("HYPNOLAB_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(
        RawEpochs, "extract", lambda self, night: names.append(night.name) or extract(self, night)
    )
    write_night(tmp_path / "data/a.edf")
    return names


def load(folder, rate_hz=100.0, **arguments):
    return load_features(open_dataset(folder, **arguments).nights[0], RawEpochs(rate_hz=rate_hz))


def test_the_same_content_is_computed_once_wherever_it_lies(tmp_path, computed):
    first = load(tmp_path / "data")
    again = load(shutil.copytree(tmp_path / "data", tmp_path / "moved"))
    assert computed == ["a"]
    assert isinstance(again.features, np.memmap)
    assert (again.channels, again.notes) == (("C3-M2",), first.notes)


def test_other_content_or_settings_are_computed_again(tmp_path, computed):
    folder = tmp_path / "data"
    first = load(folder)
    assert load(folder, rate_hz=50.0).features.shape == (5, 1500)
    np.testing.assert_allclose(
        load(folder, options=ReadOptions(unit="mV")).features, 1e3 * first.features, atol=0.1
    )
    write_night(folder / "a.edf", seed=1)
    assert not np.array_equal(load(folder).features, first.features)
    (folder / "a.txt").write_text("?\n" + "W\n" * 4)
    assert load(folder).index.tolist() == [1, 2, 3, 4]
    assert len(computed) == 5


@pytest.mark.slow
def test_features_are_computed_again_when_our_own_code_is_edited(tmp_path, computed):
    package = shutil.copytree(Path(storage.__file__).parents[1], tmp_path / "preprocessing")
    command = [
        sys.executable,
        "-c",
        "from preprocessing import load_arrays; print(load_arrays('data')[0].max())",
    ]
    before = float(subprocess.check_output(command, cwd=tmp_path))
    raw = package / "features/raw.py"
    raw.write_text(
        raw.read_text().replace("return night.epochs[:, place]", "return 2 * night.epochs[:, place]")
    )
    assert float(subprocess.check_output(command, cwd=tmp_path)) == pytest.approx(2 * before)


def test_a_night_that_is_scored_again_keeps_its_features(tmp_path, computed):
    load(tmp_path / "data")
    (tmp_path / "data/a.txt").write_text("W\n" * 5)
    assert load(tmp_path / "data").stages.tolist() == [0] * 5
    assert computed == ["a"]


@pytest.mark.parametrize("name", ["features.npy", "index.npy", "night.json"])
def test_a_damaged_entry_is_computed_again(tmp_path, computed, name):
    expected = np.array(load(tmp_path / "data").features)
    (path,) = (tmp_path / "cache").rglob(name)
    os.truncate(path, path.stat().st_size - 9)
    np.testing.assert_array_equal(load(tmp_path / "data").features, expected)
    assert len(computed) == 2


@pytest.mark.parametrize("name", ["features.npy", "index.npy"])
def test_an_entry_whose_end_became_zeros_is_computed_again(tmp_path, computed, name):
    first = load(tmp_path / "data")
    expected = (first.features.tolist(), first.index.tolist())
    (path,) = (tmp_path / "cache").rglob(name)
    path.write_bytes(path.read_bytes()[:-16] + bytes(16))
    again = load(tmp_path / "data")
    assert (again.features.tolist(), again.index.tolist()) == expected


def test_a_cache_that_cannot_be_written_says_how_to_move_it(tmp_path, computed):
    (tmp_path / "cache").write_text("a file")
    with pytest.raises(InputError, match="HYPNOLAB_CACHE"):
        load(tmp_path / "data")


def test_a_checksum_is_remembered_until_the_file_changes(tmp_path, monkeypatch):
    hashed, hash_file = [], storage.hash_file
    monkeypatch.setattr(storage, "_SETTLED_NS", -(10**9))
    monkeypatch.setattr(storage, "hash_file", lambda path: hashed.append(path) or hash_file(path))
    for content in (bytes(2_000_000), bytes(2_000_001)):
        (tmp_path / "big").write_bytes(content)
        assert [storage.file_checksum(tmp_path / "big") for _ in range(2)] == [sha256(content)] * 2
    assert len(hashed) == 2


def test_memory_does_not_grow_with_the_files_read(tmp_path, computed):
    peaks = []
    for count in (2, 8):
        for number in range(count):
            write_night(tmp_path / f"{count}/p{number}.edf", "N2 " * 99 + "W", seed=count + number)
        tracemalloc.start()
        nights = [load_features(night, RawEpochs()) for night in open_dataset(tmp_path / f"{count}").nights]
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert len(nights) == count
    assert peaks[1] < 1.2 * peaks[0]
