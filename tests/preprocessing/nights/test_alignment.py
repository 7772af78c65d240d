import numpy as np
import pytest

from preprocessing.errors import InputError
from preprocessing.nights.reading import read_grid, read_night
from preprocessing.options import ReadOptions
from preprocessing.recordings import open_recording
from preprocessing.stages import UNSCORED, count_stages, stage_names
from tests.preprocessing.edf_files import Signal, numbered_epochs, onsets_of, stage_lists, write_edf

THREE = [(0, 30, "W"), (30, 30, "1"), (60, 30, "2")]


def recording(folder, seconds, **fields):
    return write_edf(folder / "night.edf", [Signal("C3-M2", numbered_epochs(seconds), limit=4000)], **fields)


def scoring(folder, stages, **fields):
    return write_edf(folder / "scoring.edf", [], annotations=stage_lists(stages), **fields)


def labels(folder, text):
    (folder / "night.txt").write_text(text)
    return folder / "night.txt"


def scored(night):
    """Each scored epoch's stage, by the time at which its signal really began."""
    pairs = zip(onsets_of(night).tolist(), stage_names(night.stages), strict=True)
    return {round(onset, 1): stage for onset, stage in pairs if stage != "?"}


@pytest.mark.parametrize(
    "write",
    [
        lambda folder: scoring(folder, THREE, date="15.03.21", time="00:00:35"),
        lambda folder: scoring(folder, THREE, date="01.01.85", time="00:00:35"),
        lambda folder: scoring(folder, [(t + 95, d, s) for t, d, s in THREE], time="23:59:00"),
        lambda folder: labels(folder, "time,stage\n00:00:35,W\n00:01:05,N1\n00:01:35,N2\n"),
        lambda folder: labels(folder, "onset,duration,stage\n95,30,W\n125,30,N1\n155,30,N2\n"),
    ],
)
def test_scoring_95_s_late_across_midnight_sets_the_grid(tmp_path, write):
    night = read_night(recording(tmp_path, 200, time="23:59:00"), write(tmp_path))
    assert scored(night) == {95: "W", 125: "N1", 155: "N2"}
    assert (night.grid_onset_s, night.index[night.stages != UNSCORED].tolist()) == (5, [3, 4, 5])


def test_scoring_that_starts_before_the_recording_loses_its_first_epoch(tmp_path):
    night = read_night(
        recording(tmp_path, 80, time="00:00:05"), scoring(tmp_path, THREE, date="13.03.21", time="23:59:55")
    )
    assert scored(night) == {20: "N1", 50: "N2"}
    assert "the 2 that overlap" in night.warnings[0]


def test_a_start_within_a_second_costs_no_epoch(tmp_path):
    night = read_night(recording(tmp_path, 90, record_onsets=np.arange(90) + 0.4), scoring(tmp_path, THREE))
    assert (scored(night), night.warnings) == ({0: "W", 30: "N1", 60: "N2"}, ())


def test_a_grid_half_way_between_samples_gives_whole_epochs(tmp_path):
    stages = [(f"{30 * epoch + 0.035:.3f}", 30, "W") for epoch in range(40)]
    night = read_night(recording(tmp_path, 1201), scoring(tmp_path, stages))
    np.testing.assert_allclose(onsets_of(night), 30 * np.arange(40) + 0.035, atol=0.02)


def test_a_hole_is_unscored_and_nothing_shifts(tmp_path):
    night = read_night(recording(tmp_path, 120), scoring(tmp_path, [(0, 60, "2"), (90, 30, "4")]))
    assert scored(night) == {0: "N2", 30: "N2", 90: "N3"}
    assert (night.index.tolist(), night.stage_4.tolist()) == ([0, 1, 2, 3], [False, False, False, True])


@pytest.mark.parametrize("count", [19, 21])
def test_one_label_too_few_or_many_gives_the_overlap_and_a_warning(tmp_path, count):
    night = read_night(recording(tmp_path, 600), labels(tmp_path, "W\n" + "N2\n" * (count - 1)))
    assert stage_names(night.stages) == ["W", *["N2"] * 18, "?" if count == 19 else "N2"]
    assert f"20 epochs of signal and night.txt has {count} epochs" in night.warnings[0]


@pytest.mark.parametrize("count", [10, 40])
def test_a_large_mismatch_is_an_error_giving_both_lengths(tmp_path, count):
    with pytest.raises(InputError, match=f"20 epochs of signal and night.txt has {count} epochs"):
        read_night(recording(tmp_path, 600), labels(tmp_path, "N2\n" * count))


def test_unscored_labels_beyond_the_signal_are_no_mismatch(tmp_path):
    night = read_night(recording(tmp_path, 90), scoring(tmp_path, [*THREE, (90, 7000, "?")]))
    assert (len(scored(night)), night.warnings) == (3, ())


def test_clocks_that_do_not_meet_are_an_error(tmp_path):
    with pytest.raises(InputError, match=r"23:00:00 and 21:00:00"):
        read_night(recording(tmp_path, 90), scoring(tmp_path, THREE, time="21:00:00"))


def test_another_date_is_a_warning(tmp_path):
    night = read_night(recording(tmp_path, 90), scoring(tmp_path, THREE, date="17.03.21"))
    assert scored(night) == {0: "W", 30: "N1", 60: "N2"}
    assert "3 day(s) apart" in night.warnings[0]


def test_a_placeholder_clock_is_set_aside_with_a_warning(tmp_path):
    night = read_night(recording(tmp_path, 90), scoring(tmp_path, THREE, date="01.01.85", time="00:00:00"))
    assert scored(night) == {0: "W", 30: "N1", 60: "N2"}
    assert "placeholder" in night.warnings[0]


@pytest.mark.parametrize(("date", "first", "warned"), [("15.03.21", 2880, False), ("01.01.85", 0, True)])
def test_the_date_says_which_night_of_a_long_recording(tmp_path, date, first, warned):
    path = recording(tmp_path, 180, record_s=30, record_onsets=[0, 30, 60, 86_400, 86_430, 86_460])
    night = read_night(path, scoring(tmp_path, THREE, date=date))
    assert night.index[night.stages != UNSCORED].tolist() == [first, first + 1, first + 2]
    assert any("fits 2 days" in warning for warning in night.warnings) == warned


def test_without_a_hypnogram_everything_is_unscored(tmp_path):
    assert stage_names(read_night(recording(tmp_path, 60)).stages) == ["?", "?"]


def test_the_real_nights_have_their_documented_stages(shared_data):
    night = read_night(shared_data / "real-nights/ucddb022.edf", shared_data / "real-nights/ucddb022.txt")
    assert list(count_stages(night.stages).values()) == [266, 68, 213, 131, 44]
    assert night.grid_epochs - len(night.index) == 65


LONG_WAKE = [(0, 60, "2"), (60, 900, "W")]


def test_wake_beyond_the_signal_is_cut_with_a_note_where_the_clocks_agree(tmp_path):
    night = read_night(recording(tmp_path, 120), scoring(tmp_path, LONG_WAKE))
    assert (stage_names(night.stages), night.warnings) == (["N2", "N2", "W", "W"], ())
    assert any("28 scored beyond the end of the signal are all wake" in note for note in night.notes)


@pytest.mark.parametrize(
    ("stages", "clock"),
    [
        ([*LONG_WAKE, (960, 30, "2")], {}),
        (LONG_WAKE, {"time": "22:57:00"}),
        (LONG_WAKE, {"date": "20.03.21"}),
    ],
)
def test_sleep_beyond_the_signal_or_another_clock_is_another_night(tmp_path, stages, clock):
    files = recording(tmp_path, 120), scoring(tmp_path, stages, **clock)
    with pytest.raises(InputError, match="does not fit its recording"):
        read_night(*files)
    assert read_grid(open_recording(files[0]), files[1], ReadOptions(), same_night=True).warnings == ()


def test_what_is_harmless_in_published_files_is_no_warning(tmp_path):
    path = recording(tmp_path, 300, date="14.03.21", time="23:59:59")
    path.write_bytes(path.read_bytes() + b"\0")
    two_dates = {"date": "16.03.21", "time": "00:00:29", "recording": "Startdate 15-MAR-2021 X X X"}
    night = read_night(path, scoring(tmp_path, THREE, **two_dates))
    assert (scored(night), night.warnings) == ({30: "W", 60: "N1", 90: "N2"}, ())


def test_mnes_onsets_count_from_its_orig_time(tmp_path):
    text = "# MNE-Annotations\n# orig_time : 2021-03-14 23:01:00.000000\n# onset, duration, description\n"
    night = read_night(recording(tmp_path, 120), labels(tmp_path, text + "0.0,30.0,W\n30.0,30.0,N2\n"))
    assert scored(night) == {60: "W", 90: "N2"}


@pytest.mark.parametrize(
    ("heading", "is_doubted"), [("time_utc", True), ("Time (GMT)", True), ("Time (UTC+1)", False)]
)
def test_times_under_a_heading_that_says_utc_are_doubted(tmp_path, heading, is_doubted):
    text = f"{heading},stage\n2021-03-14 23:00:00,W\n2021-03-14 23:00:30,W\n"
    night = read_night(recording(tmp_path, 60), labels(tmp_path, text))
    assert any("in UTC" in warning for warning in night.warnings) == is_doubted


@pytest.mark.parametrize(("zone", "is_doubted"), [("Z", True), ("+00:00", True), ("+01:00", False)])
def test_times_in_utc_are_doubted(tmp_path, zone, is_doubted):
    text = f"time,stage\n2021-03-14T23:00:00{zone},W\n2021-03-14T23:00:30{zone},W\n"
    night = read_night(recording(tmp_path, 60), labels(tmp_path, text))
    assert any("UTC" in warning for warning in night.warnings) == is_doubted
