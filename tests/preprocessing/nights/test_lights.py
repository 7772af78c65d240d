from datetime import datetime, timedelta

import pytest

from preprocessing.hypnograms import read_hypnogram
from preprocessing.nights.alignment import make_grid
from preprocessing.nights.lights import find_time_in_bed
from preprocessing.nights.reading import read_grid
from preprocessing.options import ReadOptions
from preprocessing.recordings import open_recording
from tests.preprocessing.edf_files import Signal, noise, write_edf


@pytest.fixture
def find(tmp_path):
    """The time in bed of 40 epochs, with these marks in the recording and this hypnogram."""

    def find(hypnogram=None, marks=(), start="23:00:00", **lights):
        lists = "".join(f"+{onset_s}\x14Lights {state}\x14\0" for onset_s, state in marks).encode()
        signals = [Signal("C3-M2", noise(1200))]
        path = write_edf(tmp_path / "night.edf", signals, record_s=30, annotations=lists, time=start)
        (tmp_path / "night.txt").write_text(hypnogram or "W\n" * 40)
        recording = open_recording(path)
        grid = read_grid(recording, tmp_path / "night.txt", ReadOptions())
        return find_time_in_bed(grid, recording, **lights)

    return find


@pytest.mark.parametrize(
    ("labels", "span"),
    [
        ("L" * 5 + "W" * 30 + "L" * 5, range(5, 35)),
        ("W" * 37 + "LLL", range(37)),
        ("LL" + "W" * 38, range(2, 40)),
    ],
)
def test_lunas_l_marks_the_lights(find, labels, span):
    assert find("\n".join(labels)).periods == (span,)


@pytest.mark.parametrize(
    ("mark", "span"), [("90,0,Lights off", range(3, 30)), ("1050,0,Lights on", range(2, 35))]
)
def test_the_recording_gives_the_mark_that_the_hypnogram_lacks(find, mark, span):
    assert find(f"onset,duration,event\n0,1200,W\n{mark}\n", [(60, "off"), (900, "on")]).span == span


def test_the_time_between_naps_is_not_in_bed_but_a_short_break_is(find):
    naps = find(marks=[(30, "off"), (300, "on"), (600, "off"), (900, "on")])
    assert naps.epochs.tolist() == [*range(1, 10), *range(20, 30)]
    assert "lights go off 2 times" in naps.warnings[0]
    night = find(marks=[(30, "off"), (540, "on"), (600, "off"), (1170, "on")])
    assert (night.periods, night.warnings) == ((range(1, 39),), ())


@pytest.mark.parametrize(("start", "hours", "lights_on"), [("01:50", 1, "03:05"), ("02:50", -1, "02:05")])
def test_a_clock_time_is_read_on_the_changed_clock(find, start, hours, lights_on):
    first = datetime.strptime(start, "%H:%M")
    times = [first + timedelta(seconds=30 * epoch, hours=hours * (epoch >= 20)) for epoch in range(40)]
    rows = "".join(f"{epoch},{moment:%H:%M:%S},W\n" for epoch, moment in enumerate(times))
    assert find("epoch,time,stage\n" + rows, start=f"{start}:00", lights_on=lights_on).span == range(30)


def test_a_hypnogram_alone_has_its_own_clock(tmp_path):
    (tmp_path / "night.csv").write_text(
        "time,stage\n" + "".join(f"23:0{at}:00,W\n23:0{at}:30,W\n" for at in range(5))
    )
    grid = make_grid(read_hypnogram(tmp_path / "night.csv"))
    assert find_time_in_bed(grid, lights_off="23:01", lights_on=240.0).span == range(2, 8)
