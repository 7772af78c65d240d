"""Every named dataset, with its real names, headers, sizes and labels, as far as we know them.

The recordings are sparse files, and noise stands in for their samples.
"""

import copy
import csv
import shutil
from datetime import datetime, timedelta

import edfio
import numpy as np
import pytest

from preprocessing.datasets import sleep_edf
from preprocessing.datasets.opening import survey_dataset
from preprocessing.options import ReadOptions
from preprocessing.recordings import open_recording
from preprocessing.stages import UNSCORED, count_stages
from tests.preprocessing.edf_files import pack_header, stage_lists, write_edf
from tests.preprocessing.mirror import sha256

pytestmark = pytest.mark.slow

FAST = {"EEG Fpz-Cz": 100, "EEG Pz-Oz": 100, "EOG horizontal": 100}
CASSETTE = FAST | {"Resp oro-nasal": 1, "EMG submental": 1, "Temp rectal": 1, "Event marker": 1}
TELEMETRY = FAST | {"EMG submental": 100, "Marker": 10}
UCDDB = {"Lefteye": 64, "RightEye": 64, "EMG": 64, "C3A2": 128, "C4A1": 128, "ECG": 128} | dict.fromkeys(
    ["SpO2", "Soud", "Flow", "Sum", "ribcage", "abdo", "BodyPos", "Pulse"], 8
)
SHHS = {"SaO2": 1, "PR": 1, "EEG(sec)": 125, "ECG": 250, "EMG": 125, "EOG(L)": 50, "EOG(R)": 50, "EEG": 125}
SHHS |= dict.fromkeys(["AIRFLOW", "THOR RES", "ABDO RES"], 10)
THREE_SIGNALS = ("eeg", "eog", "emg")


def write_sparse(path, rates_hz, *, seconds, record_s=1, unit="uV", spare_bytes=0, **fields):
    rows = [{"label": label, "samples": hz * record_s, "unit": unit} for label, hz in rates_hz.items()]
    header = pack_header(rows, records=seconds // record_s, record_s=record_s, **fields)
    with path.open("wb") as file:
        file.write(header)
        file.truncate(len(header) + 2 * seconds * sum(rates_hz.values()) + spare_bytes)


@pytest.fixture(scope="module", autouse=True)
def noise_for_samples(tmp_path_factory):
    path = tmp_path_factory.mktemp("any") / "any.edf"
    write_sparse(path, FAST, seconds=1)

    def read_noise(self, channel, start, stop, scale):
        deviation = 0.2 if channel.unit == "NV" else 20
        return np.random.default_rng(start).standard_normal(stop - start, np.float32) * deviation * scale

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(type(open_recording(path)), "read_samples", read_noise)
        yield


def make_up_hypnogram(path, seconds):
    """For a night whose file we lack: with every oddity of the others, and sleep beyond the signal's end."""
    start = {"SC4642": "15:00:00", "SC4772": "15:06:00"}.get(path.name[:6], "00:00:30")
    first_s = 30 if path.name.startswith("ST") else 0
    bouts = ["W", "1", "2", "3", "2", "R"] * 30
    marks = [(first_s + 600 * at, 600, stage) for at, stage in enumerate(bouts) if 600 * at < seconds]
    day = datetime(1994, 9, 20)
    began = day - timedelta(days=start < "01")
    write_edf(
        path,
        [],
        annotations=stage_lists(marks),
        patient=f"{path.name[:6]} F X Female_47yr",
        recording=f"Startdate {began:%d}-SEP-1994 X X X",
        date=f"{day:%d.%m.%y}",
        time=start,
    )


@pytest.fixture(scope="module")
def sleep_edfx(shared_data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("sleep-edfx")
    shared = shared_data / "sleep-edf"
    real = {path.name: path for path in shared.glob("*hypnograms/*.edf")}
    published = copy.deepcopy(sleep_edf.read_published_nights())
    for listed in csv.DictReader((shared / "recordings.csv").read_text().splitlines()):
        night = listed["file"][:6]
        seconds = int(listed["seconds"])
        hypnogram = folder / published[night]["hypnogram"]
        if hypnogram.name in real:
            shutil.copyfile(real[hypnogram.name], hypnogram)
        else:
            make_up_hypnogram(hypnogram, seconds)
            published[night]["hypnogram_sha256"] = sha256(hypnogram.read_bytes())
        header = hypnogram.read_bytes()[:184].decode()
        is_cassette = night.startswith("SC")
        write_sparse(
            folder / listed["file"],
            CASSETTE if is_cassette else TELEMETRY,
            seconds=seconds,
            record_s={"SC4362": 60}.get(night, 30 if is_cassette else 10),
            patient=header[8:88],
            recording=header[88:168],
            date=header[168:176],
            time=header[176:184],
        )
        assert (folder / listed["file"]).stat().st_size == int(listed["bytes"])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sleep_edf, "read_published_nights", lambda: published)
        yield folder
    shutil.rmtree(folder)


def survey(data, trim=None, signals=("eeg",)):
    """The dataset and each night's stages. No night may give a warning."""
    dataset, outlines = survey_dataset(data, trim=trim, options=ReadOptions(), signals=signals)
    assert [warning for outline in outlines for warning in outline.warnings] == []
    return dataset, {
        night.name: outline.stages for night, outline in zip(dataset.nights, outlines, strict=True)
    }


def count(stages_by_night):
    return list(count_stages(np.concatenate(list(stages_by_night.values()))).values())


@pytest.mark.parametrize(
    ("trim", "expected"),
    [
        (None, [4509, 2762, 17577, 5591, 7711]),
        ("in-bed-30", [9112, 2779, 17599, 5629, 7711]),
        ("phan-setting-2", [12518, 2779, 17599, 5629, 7711]),
        ("seqsleepnet", [12523, 2779, 17599, 5629, 7711]),
        ("sleep-30", [8285, 2804, 17799, 5703, 7717]),
        ("deepsleepnet", [7927, 2804, 17799, 5703, 7717]),
        ("tinysleepnet", [10197, 2804, 17799, 5703, 7717]),
    ],
)
def test_the_trims_of_sleep_edf_20_give_the_published_counts(sleep_edfx, trim, expected):
    assert count(survey(f"sleep-edf-20:{sleep_edfx}", trim)[1]) == expected


def test_sleep_edf_78_opens_with_all_the_sleep_that_edfio_finds(sleep_edfx, shared_data):
    dataset, stages = survey(f"sleep-edf-78:{sleep_edfx}", signals=THREE_SIGNALS)
    assert (len(stages), len({night.subject for night in dataset.nights}), dataset.notes) == (153, 78, ())
    for path in (shared_data / "sleep-edf/hypnograms").glob("*.edf"):
        marks = edfio.read_edf(path).annotations
        asleep_s = sum(mark.duration for mark in marks if mark.text[-2:] in (" 1", " 2", " 3", " 4", " R"))
        assert 30 * np.count_nonzero(stages[path.name[:6]] > 0) == asleep_s


@pytest.mark.parametrize(("trim", "total"), [("in-bed", 155_055 - 5), ("seqsleepnet", 192_233)])
def test_sleep_edf_78_has_the_epochs_of_phans_lists(sleep_edfx, trim, total):
    """His later list ends SC4001 five epochs after that of his Setting 1, which `in-bed` follows."""
    assert sum(count(survey(f"sleep-edf-78:{sleep_edfx}", trim)[1])) == total


@pytest.mark.parametrize("trim", ["tinysleepnet", "none"])
def test_hours_without_a_score_are_context_but_not_for_tinysleepnet(sleep_edfx, trim):
    stages = survey(f"sleep-edf-78:{sleep_edfx}", trim)[1]
    unscored = [np.count_nonzero(stages[night] == UNSCORED) for night in ("SC4092", "SC4762")]
    assert unscored == ([814, 148] if trim == "none" else [814 - 802, 148 - 97])


def test_the_wake_beyond_the_signal_of_sc4362_is_cut_with_a_note(sleep_edfx):
    dataset, _ = survey_dataset(f"sleep-edf-78:{sleep_edfx}", trim="none", options=ReadOptions())
    (night,) = (night for night in dataset.nights if night.name == "SC4362")
    assert len(night.outline().stages) == 2266
    assert any("504" in note for note in night.outline().notes)


def test_the_telemetry_study_opens_with_every_subjects_age_and_sex(sleep_edfx):
    dataset, stages = survey(f"sleep-edf-telemetry:{sleep_edfx}", signals=THREE_SIGNALS)
    assert (len(stages), len({night.subject for night in dataset.nights}), dataset.notes) == (44, 22, ())
    assert dataset.nights[0].attributes == {"age": "60", "sex": "male"}
    assert dataset.nights[-1].attributes == {"age": "47", "sex": "female"}  # from the made-up header


def test_ucddb_opens(shared_data, tmp_path):
    for path in (shared_data / "ucddb-stages").iterdir():
        shutil.copyfile(path, tmp_path / path.name)
        night = path.name[:8]
        spare_s = 47 if night[5:] in ("002", "011", "022", "028") else 12
        seconds = 30 * len(path.read_text().split()) + spare_s
        write_sparse(tmp_path / f"{night}.rec", UCDDB, seconds=seconds, unit="NV")
    every_signal = ("eeg", "eog", "eog2", "emg")
    assert sum(count(survey(f"ucddb:{tmp_path}", signals=every_signal)[1])) == 748 + 882 + 826 + 808 + 813
    assert count(survey(f"ucddb-25:{tmp_path}", signals=every_signal)[1]) == [4707, 3403, 6985, 2663, 3016]


def test_shhpsgdb_opens(shared_data, tmp_path):
    for path in (shared_data / "shhpsgdb").iterdir():
        shutil.copyfile(path, tmp_path / path.name)
    write_sparse(tmp_path / "0000.edf", SHHS, seconds=32_399, spare_bytes=1, time="21:30:00")
    assert (tmp_path / "0000.edf").stat().st_size == 49_055_159
    assert count(survey(f"shhpsgdb:{tmp_path}", signals=THREE_SIGNALS)[1]) == [215, 23, 408, 238, 195]
