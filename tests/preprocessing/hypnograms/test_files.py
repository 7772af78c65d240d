"""Workbooks, MATLAB, NumPy, JSON and other files that are not text tables."""

import gzip
import io
import struct
import zipfile
import zlib

import numpy as np
import pytest

from preprocessing.errors import InputError
from tests.preprocessing.hypnograms.files import FILES, coded, mat, npy, npz, saved, workbook, zurich
from tests.preprocessing.hypnograms.layouts import NIGHT, long_night, names


@pytest.mark.parametrize("kind", FILES)
def test_a_night_saved_and_read_back_is_the_same(read, kind):
    for night in (NIGHT, [*long_night(cycles=1), "?", "W"]):
        hypnogram = read(FILES[kind](night))
        assert (names(hypnogram), hypnogram.onset_s) == (night, 0)


@pytest.mark.parametrize("compressed", [False, True])
def test_matlab_text_cells_and_structures_give_their_stages(read, compressed):
    cells = np.array([[30.0 * at, stage] for at, stage in enumerate(NIGHT)], dtype=object)
    letters = np.array([stage.ljust(3) for stage in NIGHT])
    for variables in ({"c": cells}, {"s": {"about": "Éveil", "deep": {"stages": letters}}}):
        assert names(read(mat(compressed, **variables))) == NIGHT


def test_hume_gives_its_lights_and_epoch_length(read):
    hypnogram = read(FILES["Hume"](NIGHT))
    assert (hypnogram.lights_off_s, hypnogram.lights_on_s) == (60, 330)
    hypnogram = read(mat(stageData={"stages": [0, 0, 0, 4, 4, 4], "win": 20}))
    assert (names(hypnogram), hypnogram.stage_4.sum()) == (["W", "W", "N3", "N3"], 2)


def test_hume_scored_from_lights_off_keeps_that_grid(read):
    fields = {"stages": [7, 0, 2], "win": 30, "srate": 100, "onsets": [0, 4201, 7201]}
    hypnogram = read(mat(stageData=fields))
    assert (names(hypnogram), hypnogram.onset_s) == (["?", "W", "N2"], 12)


def test_zurich_epochs_of_20_s_include_that_of_the_end_mark(read):
    content = zurich(["W"] * 3 + ["N2"] * 3 + ["REM"] * 3, summary="")
    for evidence in ({"epoch_length_s": 20}, {"recording_s": 185}):
        assert names(read(content, **evidence)) == ["W", "W", "N2", "N2", "REM", "REM"]


@pytest.mark.parametrize("step_s", [1, 2.5, 30])
def test_a_description_beside_the_file_gives_the_step_and_the_codes(read, step_s):
    with pytest.raises(InputError, match=r"Give that file, hyp\.txt"):
        read(f"time {step_s}\nW 5\nN1 3\nN2 2\nN3 1\nN4 0\nREM 4\nArt -1\n", "hyp_description.txt")
    values = coded(NIGHT, (5, 3, 2, 1, 4)).repeat(round(30 / step_s))
    hypnogram = read("\n".join(map(str, values)), "hyp.txt")
    assert (names(hypnogram), hypnogram.warnings) == (NIGHT, ())


def test_a_title_alone_does_not_make_a_file_dreams(read):
    assert names(read("[Hypnogram]\n" + "\n".join(map(str, coded(NIGHT))))) == NIGHT


class Bomb:
    def __reduce__(self):
        return pytest.fail, ("a pickle was loaded",)


def zipped(members):
    def save(file):
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            for name, content in members.items():
                archive.writestr(name, content)

    return saved(save)


def with_sheet(xml):
    with zipfile.ZipFile(io.BytesIO(workbook(a=[["W"]]))) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    return zipped(members | {"xl/worksheets/sheet1.xml": xml})


def nested(depth, wrap):
    value = [0, 0, 1]
    for _ in range(depth):
        value = wrap(value)
    return value


def packed_mat(content):
    packed = zlib.compress(content, 1)
    return mat()[:128] + struct.pack("<II", 15, len(packed)) + packed


_SHEET = (
    '<worksheet xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main"><sheetData>{}</sheetData>'
)
_SHEET += "</worksheet>"
_WIDE_ROWS = "".join(f'<row r="{row}"><c r="ZZZ{row}"><v>1</v></c></row>' for row in range(1, 300))
_REFUSED = {
    "objects in an array": (lambda: npy(np.array([Bomb(), Bomb()])), "pickle"),
    "objects in an archive": (lambda: npz(y=np.array([Bomb(), Bomb()])), "pickle"),
    "a pickle": (lambda: b"\x80\x04\x95\x05\x00\x00\x00\x00\x00\x00\x00]\x94K\x01a.", "pickle"),
    "a claimed shape": (
        lambda: npy(np.zeros(10)).replace(b"(10,), }" + b" " * 9, b"(99999999999,), }"),
        "damaged",
    ),
    "a signal": (lambda: npy(np.zeros((40, 40))), "no list"),
    "a packed array": (lambda: npz(y=np.zeros(33_000_000, "i1")), "32 MB when unpacked"),
    "a packed workbook": (lambda: with_sheet(" " * 33_000_000), "32 MB when unpacked"),
    "a packed MATLAB file": (
        lambda: packed_mat(struct.pack("<II", 14, 33_000_000) + bytes(33_000_000)),
        "32 MB when unpacked",
    ),
    "a gzipped array": (lambda: gzip.compress(npy(np.zeros(33_000_000, "i1")), 1), "32 MB"),
    "many members": (lambda: zipped({f"{at}.npy": "" for at in range(1001)}), "1,000 files"),
    "a deep sheet": (lambda: with_sheet("<a>" * 1000), "32 levels"),
    "entities in a sheet": (lambda: with_sheet('<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>'), "entities"),
    "a wide sheet": (lambda: with_sheet(_SHEET.format(_WIDE_ROWS)), "4,000,000 cells"),
    "a deep structure": (lambda: mat(s=nested(40, lambda value: {"a": value})), "32 levels"),
    "deep JSON": (lambda: str(nested(40, lambda value: {"a": value})).replace("'", '"'), "32 levels"),
    "deeper JSON": (lambda: "[" * 100_000, "32 levels"),
    "cut JSON": (lambda: FILES["ScoringHero"](NIGHT)[:200], "damaged JSON"),
    "a cut MATLAB file": (lambda: FILES["Hume"](NIGHT)[:-9], "damaged MATLAB"),
    "MATLAB 7.3": (lambda: b"MATLAB 7.3 MAT-file".ljust(512) + b"\x89HDF", "'-v7'"),
    "an old workbook": (lambda: b"\xd0\xcf\x11\xe0" + bytes(99), r"Save it as \.xlsx"),
    "a Word document": (lambda: zipped({"word/document.xml": "<a/>"}), "not an Excel workbook"),
    "raw samples": (
        lambda: "C3\n" + "\n".join(f"{v:.2f}" for v in 50 * np.sin(np.arange(99))),
        "raw samples",
    ),
}


@pytest.mark.parametrize("kind", _REFUSED)
def test_what_is_unsafe_damaged_or_too_large_is_refused(read, kind):
    write, cause = _REFUSED[kind]
    with pytest.raises(InputError, match=f"night.txt .*{cause}"):
        read(write())
