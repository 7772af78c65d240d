import gzip
import struct
import sys
import zlib
from datetime import timedelta
from functools import partial

import mne
import numpy as np
import pytest

from preprocessing.errors import InputError
from preprocessing.hypnograms import read_hypnogram
from preprocessing.nights.reading import read_night
from preprocessing.options import ReadOptions
from preprocessing.recordings import open_recording, read_annotations, recording_files, select_recordings
from tests.preprocessing.edf_files import Signal, noise, write_edf
from tests.preprocessing.mne_files import START, make_raw, write_brainvision, write_eeglab, write_fif

SIGNALS = {"ECG": noise(60, 128, seed=2), "C4": noise(60, 128), "M1": noise(60, 128, seed=1)}
WRITERS = {
    "night.fif": write_fif,
    "night.fif.gz": write_fif,
    "night.vhdr": write_brainvision,
    "night.set": write_eeglab,
    "night.SET": partial(write_eeglab, apart=True, packed=False),
}


@pytest.mark.parametrize("name", WRITERS)
def test_each_format_gives_the_microvolts_that_edf_gives(tmp_path, name):
    expected = read_night(write_edf(tmp_path / "a.edf", [Signal(*item, 128) for item in SIGNALS.items()]))
    night = read_night(WRITERS[name](tmp_path / name, SIGNALS))
    np.testing.assert_allclose(night.epochs, expected.epochs, atol=0.03)
    assert (night.name, night.channels, night.warnings) == ("night", ("C4-M1",), ())
    assert night.start == (None if "set" in name.lower() else START)


@pytest.mark.parametrize("name", ["night_raw.fif", "night.vhdr", "night.eeg", "version-byte.edf"])
def test_the_sample_files_last_60_s(shared_data, name):
    assert open_recording(shared_data / "formats/traps" / name).duration_s == 60


def test_the_unit_option_replaces_the_files_unit_and_not_mnes(tmp_path):
    path = write_brainvision(tmp_path / "a.vhdr", {"C4": noise(60)}, 100, unit="mV")
    assert "when read in mV" in read_night(path).warnings[0]
    np.testing.assert_allclose(
        read_night(path, options=ReadOptions(unit="uV")).epochs.ravel(), noise(60), 1e-5
    )


def test_a_cropped_recording_keeps_its_clock_and_annotations(tmp_path):
    path = write_fif(tmp_path / "a.fif", SIGNALS, first_sample=128 * 90, annotations=[(30, 5, "Lights off")])
    assert open_recording(path).start == START + timedelta(seconds=90)
    assert read_annotations(path) == [(30, 5, "Lights off")]


def test_a_pause_in_the_recording_is_pointed_out(tmp_path):
    path = write_brainvision(tmp_path / "a.vhdr", SIGNALS, markers=["New Segment,,3841,1,0"])
    assert "paused or cut in 1 place(s), first at 30 s" in read_night(path).warnings[0]


def test_types_and_bad_marks_are_evidence(tmp_path):
    labels = {"C4": "ecg", "C3": "eeg", "F3": "eeg", "X1": "eog", "X2": "emg"}
    raw = make_raw({label: noise(30, 128) for label in labels}, types=list(labels.values()))
    raw.info["bads"] = ["C3"]
    raw.save(path := tmp_path / "a.fif", verbose="error")
    assert read_night(path, signals=("eeg", "eog", "emg")).channels == ("F3", "X1", "X2")
    assert "marked as bad" in read_night(path, options=ReadOptions(channel="C3")).warnings[0]


def test_a_folder_has_one_path_for_each_recording_and_that_path_knows_its_files(tmp_path):
    header = write_brainvision(tmp_path / "a.vhdr", SIGNALS)
    dataset = write_eeglab(tmp_path / "b.set", SIGNALS, apart=True)
    raw = make_raw({"C4": noise(3000, 128)})
    parts = raw.save(tmp_path / "c_raw.fif", split_size="2MB", verbose="error")
    (tmp_path / "c-epo.fif").touch()
    assert len(parts) == 2
    assert select_recordings(sorted(tmp_path.iterdir())) == [header, dataset, parts[0]]
    assert {file.name for file in recording_files(header)} == {"a.vhdr", "a.eeg", "a.vmrk"}
    assert {file.name for file in recording_files(dataset)} == {"b.set", "b.fdt"}
    assert (recording_files(parts[0]), open_recording(parts[0]).duration_s) == (parts, 3000)


def test_without_mne_the_message_gives_the_command(tmp_path, monkeypatch):
    path = write_brainvision(tmp_path / "a.vhdr", SIGNALS)
    monkeypatch.setitem(sys.modules, "mne", None)
    with pytest.raises(InputError, match=r"a\.vhdr .* pip install mne"):
        open_recording(path)


def test_a_lost_or_cut_file_of_samples_is_named(tmp_path):
    header = write_brainvision(tmp_path / "a.vhdr", SIGNALS)
    header.with_suffix(".eeg").unlink()
    with pytest.raises(InputError, match=r"a\.vhdr cannot be read .*a\.eeg"):
        read_night(header)
    dataset = write_eeglab(tmp_path / "b.set", SIGNALS, apart=True)
    dataset.with_suffix(".fdt").write_bytes(bytes(100))
    with pytest.raises(InputError, match=r"b\.set cannot be read as EEGLAB"):
        read_night(dataset)


def fif_tag(kind, length=0, link=0):
    return struct.pack(">iiii", kind, 0, length, link)


def packed_matlab(length, content=b""):
    packed = zlib.compress(struct.pack("<II", 14, length) + content)
    return b"MATLAB 5.0".ljust(124) + b"\0\1IM" + struct.pack("<II", 15, len(packed)) + packed


CELL_OF_A_BILLION = struct.pack("<8I", 6, 8, 1, 0, 5, 8, 10**9, 1)


@pytest.mark.parametrize(
    ("name", "content", "said"),
    [
        ("a.fif", fif_tag(100) + fif_tag(1, link=16), "byte 16 does not begin a tag"),
        ("a.fif", fif_tag(100) + fif_tag(104) * 99, "32 levels"),
        ("a.fif", fif_tag(100) + fif_tag(115, 4) + b"\0\0\0\2" + fif_tag(118, 5) + b"a.fif", "in a circle"),
        ("a.fif.gz", gzip.compress(fif_tag(100) + fif_tag(300, 1 << 30), mtime=0), "100 times its own size"),
        ("a.set", packed_matlab(1 << 30), "134 MB when unpacked"),
        ("a.set", packed_matlab(32, CELL_OF_A_BILLION), "2,000,000 values"),
        ("a.set", b"\x80\x04cos\nsystem\n.", "no MATLAB file"),
        ("a.vhdr", b"[Common Infos]\nNumberOfChannels=2000000000", "2,048 channels"),
        ("a.vhdr", b"version https://git-lfs.github.com/spec/v1", "Git LFS pointer"),
        ("a.edf", fif_tag(100, 20), "End its name in .fif"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_absurd_files_are_refused_before_mne_believes_them(tmp_path, name, content, said):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=said):
        open_recording(tmp_path / name)


def test_deep_nesting_in_a_matlab_file_is_refused(tmp_path):
    nested = {"end": 1}
    for _ in range(40):
        nested = {"inside": nested}
    with pytest.raises(InputError, match="32 levels of nesting"):
        open_recording(write_eeglab(tmp_path / "a.set", SIGNALS, etc=nested))


@pytest.mark.parametrize(("markers", "lost_bytes"), [(["Comment,end,7500,1,0"], 15_360), ([], 15_362)])
def test_a_brainvision_file_that_is_cut_short_gets_a_warning(tmp_path, markers, lost_bytes):
    path = write_brainvision(tmp_path / "a.vhdr", {"C3-M2": np.ones(60 * 128)}, markers=markers)
    assert open_recording(path).warnings == ()
    data = path.with_suffix(".eeg")
    data.write_bytes(data.read_bytes()[:-lost_bytes])
    assert "a.eeg seems cut short" in open_recording(path).warnings[0]


def test_too_many_brainvision_markers_are_refused_before_mne_reads_them(tmp_path):
    path = write_brainvision(tmp_path / "a.vhdr", {"C3-M2": np.ones(128)}, markers=["S,1,1,1,0"] * 300_001)
    with pytest.raises(InputError, match="300,000 markers"):
        open_recording(path)


def test_a_fif_file_of_annotations_is_a_hypnogram(tmp_path):
    path = tmp_path / "night-annot.fif"
    mne.Annotations([0, 30, 60], 30, ["0", "2", "4"], orig_time="2021-03-14 23:01:00.000000").save(path)
    hypnogram = read_hypnogram(path)
    assert (hypnogram.stages.tolist(), str(hypnogram.start_time)) == ([0, 2, 4], "23:01:00")
    with pytest.raises(InputError, match="hypnogram and not a recording"):
        open_recording(path.rename(tmp_path / "night.fif"))
