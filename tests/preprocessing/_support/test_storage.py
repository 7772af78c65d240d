import io
import os
import subprocess
import sys
import zipfile

import numpy as np
import pytest

from preprocessing._support import storage
from preprocessing._support.storage import atomic, load_arrays, save_arrays, write_text
from preprocessing.errors import InputError


@pytest.mark.parametrize("save", [save_arrays, lambda path, arrays: np.savez_compressed(path, **arrays)])
def test_arrays_come_back_as_they_were_saved(tmp_path, save):
    save(tmp_path / "a.npz", {"x/y": np.arange(6).reshape(2, 3), "name": "text"})
    assert {name: array.tolist() for name, array in load_arrays(tmp_path / "a.npz").items()} == {
        "x/y": [[0, 1, 2], [3, 4, 5]],
        "name": "text",
    }


def test_a_small_file_that_unpacks_to_a_large_one_is_refused(tmp_path):
    np.savez_compressed(tmp_path / "a.npz", x=np.zeros(51_000_000, np.int8))
    with pytest.raises(InputError, match=r"a\.npz .* would unpack to 51,000,128"):
        load_arrays(tmp_path / "a.npz")


def header_alone(shape, kind="<f8"):
    file = io.BytesIO()
    np.lib.format.write_array_header_1_0(file, {"descr": kind, "fortran_order": False, "shape": shape})
    return file.getvalue()


@pytest.mark.parametrize(
    "member",
    [b"text", header_alone((10**14,)), header_alone((1,), "|O"), header_alone((1,)).replace(b"}", b"(")],
)
def test_a_member_that_is_no_plain_array_is_refused(tmp_path, member):
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive:
        archive.writestr("x.npy", member)
    with pytest.raises(InputError, match="is damaged"):
        load_arrays(tmp_path / "a.npz")


def test_what_a_killed_process_left_is_removed_by_the_next_writer(tmp_path):
    code = (
        "import os, pathlib, sys; from preprocessing._support.storage import atomic\n"
        "with atomic(pathlib.Path(sys.argv[1])) as path: path.mkdir(); os._exit(0)"
    )
    subprocess.run([sys.executable, "-c", code, tmp_path / "entry"], check=True)
    assert len(list(tmp_path.glob(".partial-*"))) == 1
    write_text(tmp_path / "a.txt", "")
    assert [path.name for path in tmp_path.iterdir()] == ["a.txt"]


def test_a_file_that_may_still_be_written_or_is_not_ours_stays(tmp_path):
    with atomic(tmp_path / "a.txt") as living:
        living.touch()
        old, young, foreign = ".partial-0123456789ab.npz", ".partial-ba9876543210.npz", ".partial-results.csv"
        for name in (old, young, foreign):
            (tmp_path / name).touch()
        for name in (old, foreign):
            os.utime(tmp_path / name, (0, 0))
        storage.remove_leftovers.cache_clear()
        storage.remove_leftovers(tmp_path)
    assert {path.name for path in tmp_path.iterdir()} == {"a.txt", young, foreign}
