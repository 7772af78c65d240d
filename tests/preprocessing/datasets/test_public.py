import csv
import shutil
import struct

import numpy as np
import pytest

from preprocessing.datasets import open_dataset, sleep_edf
from preprocessing.datasets.cache import load_features
from preprocessing.datasets.opening import survey_dataset
from preprocessing.errors import InputError
from preprocessing.features.raw import RawEpochs
from preprocessing.features.spectrogram import Spectrogram
from preprocessing.hypnograms import read_hypnogram
from preprocessing.options import ReadOptions
from preprocessing.stages import count_stages, stage_names
from tests.preprocessing.edf_files import Signal, noise, pack_header, stage_lists, write_edf
from tests.preprocessing.mirror import sha256


def counts(data, trim=None, **options):
    outlines = survey_dataset(data, trim=trim, options=ReadOptions(**options))[1]
    return list(count_stages(np.concatenate([outline.stages for outline in outlines])).values())


@pytest.fixture(scope="module")
def cassettes(shared_data, tmp_path_factory):
    """The real hypnograms of subjects 0 to 20, beside noise at 25 Hz that ends with the last score."""
    folder = tmp_path_factory.mktemp("sleep-edfx")
    (folder / "sleep-cassette").mkdir()
    channel = {"label": "EEG Fpz-Cz", "samples": 750, "transducer": "SURROGATE: noise"}
    samples = np.random.default_rng(0).integers(-3000, 3000, 2880 * 750).astype("<i2").tobytes()
    for path in sorted((shared_data / "sleep-edf/hypnograms").glob("SC4*"))[:41]:
        start = path.read_bytes()[168:184].decode()
        records = int(np.flatnonzero(read_hypnogram(path).stages >= 0)[-1]) + 1
        header = pack_header([channel], records=records, record_s=30, date=start[:8], time=start[8:])
        (folder / "sleep-cassette" / f"{path.name[:6]}E0-PSG.edf").write_bytes(
            header + samples[: records * 1500]
        )
        shutil.copy(path, folder / "sleep-cassette")
    yield folder
    shutil.rmtree(folder)


@pytest.mark.parametrize(
    ("folder", "name", "subjects", "expected"),
    [
        ("sleep-edf/telemetry-summaries", "sleep-edf-telemetry", 22, [2175, 2008, 9262, 3120, 4065]),
        ("ucddb-wake-and-n3", "ucddb-wake-and-n3", 8, [1648, 0, 0, 734, 0]),
    ],
)
def test_other_cohorts_have_a_subject_a_night(shared_data, folder, name, subjects, expected):
    dataset = open_dataset(shared_data / folder)
    assert (dataset.name, len({night.subject for night in dataset.nights})) == (name, subjects)
    assert counts(shared_data / folder, "none") == expected


def test_a_copy_is_named_by_the_subjects_that_it_holds(cassettes):
    whole, first = open_dataset(cassettes), open_dataset(f"sleep-edf-20:{cassettes / 'sleep-cassette'}")
    assert (whole.name, whole.trim, whole.origin, whole.official) == (
        "sleep-edf-78",
        "sleep-30",
        "surrogate",
        False,
    )
    assert "112 of the 153 nights" in whole.notes[0]
    assert (first.name, first.trim, first.notes) == ("sleep-edf-20", "in-bed", ())
    assert [night.subject for night in first.nights] == [
        f"SC4{n:02}" for n in range(20) for _ in range(2 - (n == 13))
    ]


def test_features_keep_their_epoch_numbers_and_the_unscored_epochs_inside(cassettes):
    night = load_features(open_dataset(f"sleep-edf-20:{cassettes}").nights[1], RawEpochs())
    assert (night.name, night.features.shape) == ("SC4002", (1907 - 854, 3000))
    assert night.index.tolist() == list(range(854, 1907))
    assert stage_names(night.stages).count("?") == 1


def test_our_table_holds_the_lengths_lights_and_ages_of_its_sources(shared_data):
    ours = sleep_edf.read_published_nights()
    for row in csv.DictReader((shared_data / "sleep-edf/nights.csv").read_text().splitlines()):
        assert sleep_edf.find_attributes(row["night"]) == {"age": row["age"], "sex": row["sex"]}
        if row["in_bed_start"]:
            window = (int(row["in_bed_start"]), int(row["in_bed_end"]))
            assert sleep_edf.find_in_bed(row["night"], "in-bed") == window
    for row in csv.DictReader((shared_data / "sleep-edf/recordings.csv").read_text().splitlines()):
        night = row["file"][:6]
        assert ours[night]["seconds"] == row["seconds"]
        assert ours[night]["lights_on"] == row["lights_on"] or night == "SC4001"


def test_a_published_name_does_not_excuse_the_scoring_of_another_night(cassettes, tmp_path):
    shutil.copy(cassettes / "sleep-cassette/SC4001E0-PSG.edf", tmp_path)
    shutil.copy(next(cassettes.rglob("SC4191*Hypnogram.edf")), tmp_path / "SC4001EC-Hypnogram.edf")
    with pytest.raises(InputError, match="scoring of SC4191"):
        open_dataset(tmp_path)


def test_our_table_holds_physionets_checksums(shared_data):
    lines = map(str.split, (shared_data / "sleep-edf/SHA256SUMS.txt").read_text().splitlines())
    published = {(path.split("/")[1], checksum) for checksum, path in lines if "/" in path}
    rows = sleep_edf.read_published_nights().values()
    kinds = ("recording", "hypnogram")
    assert {(row[k], row[f"{k}_sha256"]) for row in rows for k in kinds} == published


def test_sleep_edf_is_downloaded_once_and_checksums_make_it_official(mirror, monkeypatch, tmp_path):
    table = {}
    for seed, night in enumerate(["SC4001", "SC4191", "ST7011", "ST7012", "SC4201"]):
        files = {
            "recording": write_edf(
                tmp_path / f"copy/{night}E0-PSG.edf", [Signal("EEG Fpz-Cz", noise(90, seed=seed))]
            ),
            "hypnogram": write_edf(
                tmp_path / f"copy/{night}EC-Hypnogram.edf",
                [],
                annotations=stage_lists([(0, 90, "1234R"[seed])]),
            ),
        }
        table[night] = {"start": "23:00:00", "lights_off": "23:00:30", "lights_on": "23:01:30"}
        for kind, path in files.items():
            table[night] |= {kind: path.name, f"{kind}_sha256": sha256(path.read_bytes())}
            study = "cassette" if night.startswith("SC") else "telemetry"
            mirror.files[f"sleep-edfx/1.0.0/sleep-{study}/{path.name}"] = path.read_bytes()
    monkeypatch.setattr(sleep_edf, "read_published_nights", lambda: table)

    for name, nights in [
        ("sleep-edf-20", 2),
        ("sleep-edf-78", 3),
        ("sleep-edf-20", 2),
        ("sleep-edf-telemetry", 2),
    ]:
        dataset = open_dataset(name)
        assert (dataset.name, len(dataset.nights), dataset.origin, dataset.official) == (
            name,
            nights,
            "real",
            True,
        )
    assert sorted(mirror.requests) == sorted(mirror.files)
    assert {night.subject for night in dataset.nights} == {"ST701"}

    assert open_dataset(tmp_path / "copy").official
    write_edf(files["recording"], [Signal("EEG Fpz-Cz", noise(90, seed=9))])
    assert not open_dataset(tmp_path / "copy").official
    files["recording"].unlink()
    assert open_dataset(tmp_path / "copy").name == "sleep-edf-20"
    (tmp_path / "copy/SC4191E0-PSG.edf").unlink()
    assert not open_dataset(tmp_path / "copy").official


def write_ucddb_night(folder, number, codes, unit="NV", gain=0.01):
    seconds = 30 * len(codes) + 17
    leads = {"Lefteye": 64, "RightEye": 64, "EMG": 64, "C3A2": 128, "C4A1": 128, "ECG": 128, "Soud": 8}
    signals = [
        Signal(label, gain * noise(seconds, hz, seed=number), hz, unit, 500 * gain)
        for label, hz in leads.items()
    ]
    write_edf(folder / f"ucddb{number:03}.rec", signals)
    write_edf(folder / f"ucddb{number:03}_lifecard.edf", [Signal("chan 1", noise(30))])
    (folder / f"ucddb{number:03}_stage.txt").write_text("".join(f"{code}\n" for code in codes))


def publish(mirror, project, folder):
    contents = {path.name: path.read_bytes() for path in folder.iterdir()}
    contents["SHA256SUMS.txt"] = "".join(f"{sha256(c)} {name}\n" for name, c in contents.items()).encode()
    mirror.files |= {f"{project}/{name}": content for name, content in contents.items()}


def test_ucddb_is_five_nights_checked_against_the_servers_list(mirror, tmp_path):
    for number in (2, 3, 5, 6, 7, 8):
        write_ucddb_night(tmp_path / "copy", number, [0, 1, 2, 3, 4, 5, 8, 0])
    publish(mirror, "ucddb/1.0.0", tmp_path / "copy")
    dataset = open_dataset("ucddb")
    assert (dataset.name, dataset.official, len(dataset.nights), len(mirror.requests)) == (
        "ucddb",
        True,
        5,
        11,
    )
    night = load_features(dataset.nights[0], RawEpochs())
    assert stage_names(night.stages) == ["W", "REM", "N1", "N2", "N3", "N3", "?", "W"]
    assert (np.flatnonzero(night.stage_4).tolist(), night.warnings) == ([5], ())
    assert dataset.nights[0].outline(("eeg", "eog", "eog2", "emg")).channels == (
        "C3A2",
        "Lefteye",
        "RightEye",
        "EMG",
    )

    local = open_dataset(tmp_path / "copy")
    assert (local.name, local.official, len(local.nights)) == ("ucddb-25", False, 6)
    assert len(open_dataset(f"ucddb:{tmp_path / 'copy'}").nights) == 5
    with pytest.raises(InputError, match="holds no nights of sleep-edf-20"):
        open_dataset(f"sleep-edf-20:{tmp_path / 'copy'}")
    assert len(mirror.requests) == 11


@pytest.mark.parametrize(("unit", "gain"), [("NV", 0.01), ("", 0.01), ("uV", 1)])
def test_ucddb_has_a_usual_amplitude_and_no_warning(tmp_path, unit, gain):
    write_ucddb_night(tmp_path, 2, [0, 1, 2], unit, gain)
    dataset = open_dataset(tmp_path)
    (source,) = dataset.nights
    assert source.outline(("eeg", "eog", "eog2", "emg")).warnings == ()
    assert load_features(source, RawEpochs(rate_hz=128.0)).features.std() == pytest.approx(35, rel=0.05)
    assert np.percentile(load_features(source, Spectrogram()).features, 1) > 0  # the floor is -40 dB
    assert any("not calibrated" in note for note in dataset.notes) == (unit != "uV")


@pytest.mark.parametrize("labels", [("EEG", "EEG(sec)"), ("EEG C4/A1", "EEG C3/A2")])
def test_shhpsgdb_is_c3_a2_with_wfdb_stages(mirror, tmp_path, labels):
    folder = tmp_path / "copy"
    write_edf(folder / "0000.edf", [Signal(label, noise(120, 125), 125) for label in labels])
    (folder / "0000.hea").write_text("0000 2 250 30000\n")
    note, skip, text = 22 << 10, 59 << 10, 63 << 10
    words = [
        struct.pack("<5H2s", skip, 0, 7500 * (at > 0), note, text + 1, stage)
        for at, stage in enumerate([b"W", b"2", b"4", b"R"])
    ]
    (folder / "0000.hypn").write_bytes(b"".join(words) + b"\0\0")
    publish(mirror, "shhpsgdb/1.0.0", folder)
    for data, official in [("shhpsgdb", True), (folder, False)]:
        dataset = open_dataset(data)
        night = load_features(dataset.nights[0], RawEpochs())
        assert (dataset.name, dataset.official, night.channels) == ("shhpsgdb", official, labels[1:])
        assert (stage_names(night.stages), night.stage_4.tolist()) == (
            ["W", "N2", "N3", "REM"],
            [False, False, True, False],
        )
    assert (
        open_dataset(folder, options=ReadOptions(channel="C4-M1")).nights[0].outline().channels == labels[:1]
    )
