import tracemalloc
from datetime import date, datetime

import edfio
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from preprocessing.errors import InputError
from preprocessing.nights.reading import read_night
from preprocessing.recordings import open_recording, read_annotations
from preprocessing.stages import stage_names
from tests.preprocessing.edf_files import (
    Signal,
    noise,
    numbered_epochs,
    onsets_of,
    stage_lists,
    write_edf,
    write_sparse_edf,
)

EEG = Signal("C3-M2", noise(60))


def physical(recording, channel):
    digital = recording.read_digital(channel, 0, recording.records * channel.record_samples)
    return channel.gain * digital + channel.baseline


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_every_sample_file_gives_edfios_values(shared_data):
    paths = [p for p in (shared_data / "formats/recordings").iterdir() if p.name != "no-records.edf"]
    assert len(paths) == 14
    for path in [*paths, shared_data / "psg-15min/recording.edf"]:
        ours = open_recording(path)
        theirs = (edfio.read_bdf if path.suffix == ".bdf" else edfio.read_edf)(path)
        assert [channel.label for channel in ours.channels] == list(theirs.labels)
        for channel, signal in zip(ours.channels, theirs.signals, strict=True):
            assert channel.rate_hz == pytest.approx(signal.sampling_frequency)
            np.testing.assert_allclose(physical(ours, channel), signal.data, atol=abs(channel.gain) / 100)


@pytest.mark.parametrize(
    "name",
    [
        "formats/hypnograms/hmc.edf",
        "psg-15min/scoring.edf",
        "formats/recordings/inverted-range-subsecond-start.edf",
    ],
)
def test_annotations_and_clock_are_edfios(shared_data, name):
    theirs = edfio.read_edf(shared_data / name)
    ours = read_annotations(shared_data / name)
    assert sorted((round(a.onset_s, 5), a.duration_s or 0, a.text) for a in ours) == sorted(
        (round(a.onset, 5), a.duration or 0, a.text) for a in theirs.annotations
    )
    assert open_recording(shared_data / name).start_time == theirs.starttime


def test_byte_edits_of_one_recording_give_its_microvolts(shared_data):
    folder = shared_data / "formats/recordings"
    expected = edfio.read_edf(folder / "sleep-edf-5min.edf").signals[0].data.reshape(10, 3000)
    for path in [*folder.glob("unit-*"), folder / "record-count-unknown.edf", folder / "sleep-edf-5min.bdf"]:
        night = read_night(path)
        np.testing.assert_allclose(night.epochs[:, 0], expected, atol=1e-3)
        assert night.warnings == ()
    np.testing.assert_allclose(
        read_night(folder / "last-record-cut.edf").epochs[:, 0], expected[:9], atol=1e-3
    )
    with pytest.raises(InputError, match=r"no-records\.edf has a header but no data records"):
        read_night(folder / "no-records.edf")


@settings(max_examples=20)
@given(
    stages=st.lists(st.sampled_from(["W", "N1", "N2", "N3", "REM"]), min_size=1, max_size=6),
    rate_hz=st.sampled_from([50, 100, 128, 500]),
    kind=st.sampled_from(["FILETYPE_EDFPLUS", "FILETYPE_BDFPLUS"]),
    start=st.datetimes(datetime(1986, 1, 1), datetime(2080, 1, 1)).map(lambda t: t.replace(microsecond=0)),
)
def test_a_night_written_by_pyedflib_is_read_back_the_same(tmp_path_factory, stages, rate_hz, kind, start):
    pyedflib = pytest.importorskip("pyedflib", reason="pyEDFlib has no wheel here, and needs a compiler")
    path = tmp_path_factory.mktemp("night") / "night.rec"
    values = noise(30 * len(stages), rate_hz)
    with pyedflib.EdfWriter(str(path), 1, getattr(pyedflib, kind)) as writer:
        writer.setSignalHeaders(pyedflib.highlevel.make_signal_headers(["C4-M1"], sample_frequency=rate_hz))
        writer.setStartdatetime(start)
        writer.writeSamples([values])
        for number, stage in enumerate(stages):
            writer.writeAnnotation(30 * number, 30, f"Sleep stage {stage}")
    night = read_night(path, path, rate_hz=rate_hz)
    np.testing.assert_allclose(night.epochs.ravel(), values.clip(-200, 200), atol=0.01)
    assert (stage_names(night.stages), night.start) == (stages, start)


@pytest.fixture(scope="module")
def intact(tmp_path_factory):
    path = tmp_path_factory.mktemp("damaged") / "night.edf"
    signals = [Signal("C4", noise(90, 50), 50), Signal("M1", noise(90, 50, seed=1), 50)]
    lists = stage_lists([(0, 60, "W"), (90, 30, "2")])
    return path, write_edf(
        path, signals, record_s=30, annotations=lists, record_onsets=[0, 30, 90]
    ).read_bytes()


FIELDS = [168, 176, 184, 192, 236, 244, 252, *range(544, 664, 8), *range(904, 928, 8)]
NUMBERS = [
    b"-1",
    b"0",
    b"1",
    b"99999999",
    b"1e308",
    b"1e-300",
    b"nan",
    b"inf",
    b"0.001",
    b"2.5",
    b"",
    b"\xff",
]
OVERWRITES = st.one_of(
    st.tuples(st.sampled_from(FIELDS), st.sampled_from(NUMBERS).map(lambda text: text.ljust(8))),
    st.tuples(st.integers(0, 1024) | st.integers(7024, 7090), st.binary(min_size=1, max_size=4)),
    st.tuples(st.sampled_from([7024, 13088, 19152]), st.from_regex(rb"[+-]\d{1,12}\x14\x14", fullmatch=True)),
)


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@settings(max_examples=300)
@given(edits=st.lists(OVERWRITES, max_size=3), length=st.none() | st.integers(0, 19_000))
def test_a_damaged_file_gives_finite_epochs_or_our_own_error(intact, edits, length):
    path, content = intact[0], bytearray(intact[1])
    for at, replacement in edits:
        content[at : at + len(replacement)] = replacement
    path.write_bytes(content[:length])
    for hypnogram in (None, path):
        try:
            assert np.isfinite(read_night(path, hypnogram).epochs).all()
        except InputError as error:
            assert path.name in str(error)


@pytest.mark.parametrize("record_s", [0.01, 0.5, 1, 2, 30, 60])
def test_a_record_is_not_an_epoch(tmp_path, record_s):
    night = read_night(write_edf(tmp_path / "a.edf", [EEG], record_s=record_s))
    assert night.source_rates_hz == (100,)
    np.testing.assert_allclose(night.epochs[:, 0], EEG.values.reshape(2, 3000), atol=0.01)


@pytest.mark.parametrize("bdf", [False, True])
@pytest.mark.parametrize("record_s", [1, 20])
def test_a_faster_neighbour_changes_nothing(tmp_path, bdf, record_s):
    ecg = Signal("ECG", noise(60, 1024), 1024)  # in records of 20 s, enough for the reader to skip it
    alone = read_night(write_edf(tmp_path / "a.edf", [EEG], record_s=record_s, bdf=bdf))
    beside = read_night(write_edf(tmp_path / "b.edf", [ecg, EEG], record_s=record_s, bdf=bdf))
    np.testing.assert_array_equal(alone.epochs, beside.epochs)


@pytest.mark.parametrize(
    ("fields", "warning"),
    [
        ({"date": "42.00.00"}, "impossible start date"),
        ({"time": "26.00.99"}, "impossible start time"),
        ({"records": 75}, "should hold 75 data records, but holds 60"),
        ({"records": -1}, None),
        ({"duration": "1,0"}, None),
        ({"patient": b"X X X M\xfcller"}, None),
        ({"date": "14/03/21", "time": "23-00-00"}, None),
    ],
)
def test_a_careless_header_is_read_with_a_warning_where_something_is_lost(tmp_path, fields, warning):
    night = read_night(write_edf(tmp_path / "a.edf", [EEG], **fields))
    np.testing.assert_allclose(night.epochs.ravel(), EEG.values, atol=0.01)
    assert [warning in text for text in night.warnings] == ([True] if warning else [])


@pytest.mark.parametrize("bdf", [False, True])
@pytest.mark.parametrize(("at", "stray"), [(0, b"\xa0"), (0, b"\xff"), (1, b"\xa0"), (0, b"1"), (7, b"\n")])
def test_a_stray_byte_in_the_version_field_changes_nothing(tmp_path, bdf, at, stray):
    content = bytearray(write_edf(tmp_path / "a.edf", [EEG], bdf=bdf, kind="24BIT" * bdf).read_bytes())
    content[at : at + 1] = stray
    (tmp_path / "a.edf").write_bytes(content)
    np.testing.assert_allclose(read_night(tmp_path / "a.edf").epochs.ravel(), EEG.values, atol=0.01)


def test_a_cut_last_record_is_dropped_with_a_warning(tmp_path):
    path = write_edf(tmp_path / "a.edf", [EEG], record_s=30, records=-1)
    path.write_bytes(path.read_bytes()[:-10])
    night = read_night(path)
    assert len(night.epochs) == 1
    assert "cut data record (5990 of 6000 bytes)" in night.warnings[0]


def test_a_hidden_date_is_unknown(tmp_path):
    assert open_recording(write_edf(tmp_path / "a.edf", [EEG])).start_date == date(2021, 3, 14)
    assert open_recording(write_edf(tmp_path / "a.edf", [EEG], date="01.01.85")).start_date is None


def test_annotations_in_any_encoding_and_without_their_zero_bytes(tmp_path):
    lists = b"+1\x14\xc9veil\x14\0+2\x152.5\x14\xc3\x89veil\x14two\x14+3.50\x14unended\x14\0+4\x14-1\x14\0"
    path = write_edf(tmp_path / "a.edf", [EEG], annotations=lists)
    expected = [
        (1, None, "Éveil"),
        (2, 2.5, "Éveil"),
        (2, 2.5, "two"),
        (3.5, None, "unended"),
        (4, None, "-1"),
    ]
    assert read_annotations(path) == expected
    path.write_bytes(path.read_bytes().replace(b"+7\x14\x14\0\0\0", b"+7\x14\x14ok\x14"))
    assert read_annotations(path)[-1] == (7, None, "ok")


@pytest.mark.parametrize("kind", ["EDF+D", "EDF+C"])
def test_epochs_keep_their_true_times_across_a_gap(tmp_path, kind):
    seconds = np.r_[0:60, 150:210]
    signal = Signal("C3-M2", numbered_epochs(210).reshape(210, 100)[seconds].ravel())
    path = write_edf(tmp_path / "a.edf", [signal], record_onsets=seconds, kind=kind)
    (tmp_path / "a.txt").write_text("W\nN1\nN2\nN2\nN2\nN3\nR\n")
    night = read_night(path, tmp_path / "a.txt")
    assert (night.index.tolist(), night.grid_epochs) == ([0, 1, 5, 6], 7)
    assert stage_names(night.stages) == ["W", "N1", "N3", "REM"]
    np.testing.assert_allclose(onsets_of(night), [0, 30, 150, 180], atol=0.01)
    assert open_recording(path).gaps == [(60, 150)]


def test_an_epoch_that_touches_a_gap_is_left_out(tmp_path):
    seconds = np.r_[0:40, 47:125]
    signal = Signal("C3-M2", numbered_epochs(125, 128).reshape(125, 128)[seconds].ravel(), 128)
    night = read_night(write_edf(tmp_path / "a.edf", [signal], record_onsets=seconds))
    assert night.index.tolist() == [0, 2, 3]
    np.testing.assert_allclose(onsets_of(night), [0, 60, 90], atol=0.01)


def test_time_stamps_that_run_backwards_stop_only_a_discontinuous_file(tmp_path):
    with pytest.raises(InputError, match="data record 2 is missing or runs backwards"):
        open_recording(write_edf(tmp_path / "a.edf", [EEG], record_onsets=[0] * 60))
    continuous = open_recording(write_edf(tmp_path / "a.edf", [EEG], record_onsets=[0] * 60, kind="EDF+C"))
    assert (continuous.duration_s, len(continuous.warnings)) == (60, 1)


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (b"", "is empty"),
        (b"%PDF-1.7\n" + bytes(400), "is a PDF document"),
        (b"W\nN1\n", "is a text file.*swapped"),
        (b"0        W\n30       N1\n" * 20, "is a text file"),
        (b"<?xml version='1.0'?>", "is an XML"),
        (b"\x1f\x8b\x08" + bytes(400), "gzip"),
        (bytes(range(256)), "binary data"),
        (b"0       X X X X", "ends inside its header"),
    ],
)
def test_another_kind_of_file_is_named(tmp_path, content, said):
    (tmp_path / "night.edf").write_bytes(content)
    with pytest.raises(InputError, match=rf"night\.edf.*{said}"):
        read_night(tmp_path / "night.edf")


def test_swapped_edf_files_are_named(tmp_path):
    recording = write_edf(tmp_path / "psg.edf", [EEG])
    scoring = write_edf(tmp_path / "scoring.edf", [], annotations=stage_lists([(0, 60, "W")]))
    with pytest.raises(InputError, match=r"scoring\.edf .* is a hypnogram .* swapped"):
        read_night(scoring, recording)


@pytest.mark.parametrize(
    ("fields", "said"),
    [
        ({"records": 99_999_999}, "the limit is 14"),
        ({"duration": 99_999_999}, "the limit is 14"),
        ({"duration": "1e-9"}, "the limit is 100,000 Hz"),
        ({"duration": 0}, "said to last 0 s"),
        ({"channels": 9999}, "not 1 to 2048"),
        ({"record_onsets": [*range(59), 10**9]}, "the limit is 14"),
    ],
)
def test_absurd_sizes_are_refused(tmp_path, fields, said):
    with pytest.raises(InputError, match=said):
        open_recording(write_edf(tmp_path / "a.edf", [EEG], **fields))


@pytest.mark.slow
@pytest.mark.parametrize(("hours", "bdf"), [(72, False), (6, True)])
def test_memory_follows_the_one_channel_of_64_at_1_khz(tmp_path, hours, bdf):
    path = write_sparse_edf(tmp_path / "long.edf", channels=64, rate_hz=1000, seconds=hours * 3600, bdf=bdf)
    tracemalloc.start()
    try:
        night = read_night(path)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
        path.unlink()
    assert (night.grid_epochs, night.index.tolist()) == (hours * 120, [0, 1])
    assert peak < hours * 3600 * 100 * 4 + 16e6
