import numpy as np
import pytest

from preprocessing.datasets import open_dataset
from preprocessing.datasets.cache import load_features
from preprocessing.datasets.manifest import is_manifest, open_manifest, read_manifest
from preprocessing.errors import InputError
from preprocessing.features.raw import RawEpochs
from preprocessing.options import ReadOptions
from preprocessing.stages import stage_names
from tests.preprocessing.edf_files import write_night

HEADER = "recording,hypnogram,subject\n"


def read(folder, content):
    (path := folder / "manifest.csv").write_bytes(content)
    return open_manifest(path, "none", ReadOptions())


@pytest.mark.parametrize(("encoding", "guessed"), [("utf-8", 0), ("utf-16", 0), ("cp1252", 1), ("gbk", 1)])
def test_a_name_read_in_a_guessed_code_page_is_pointed_out(tmp_path, encoding, guessed):
    _, notes, faults = read(tmp_path, f"{HEADER}a.edf,a.txt,Dupré\n".encode(encoding))
    assert sum("encoding" in note for note in notes) == guessed and not faults


def test_a_damaged_name_does_not_become_another_person(tmp_path):
    content = f"{HEADER}a.edf,a.txt,Müller\nb.edf,b.txt,Müller\n".encode() + b"c.edf,c.txt,M\xfcller\n"
    nights, _, (fault,) = read(tmp_path, content)
    assert {night.subject for night in nights} == {"Müller"} and "line 4" in fault


def write(folder, *lines):
    (folder / "manifest.csv").write_text("\n".join(lines) + "\n")
    return folder / "manifest.csv"


def stages(dataset):
    return " ".join(stage_names(load_features(dataset.nights[0], RawEpochs()).stages))


def test_a_name_that_begins_with_a_number_sign_is_no_comment(tmp_path):
    path = write(tmp_path, "subject,recording,hypnogram", "#3,a.edf,a.txt", "# a remark", "# 4,b.edf,b.txt")
    manifest = read_manifest(path)
    assert [night.subject for night in manifest.nights] == ["#3"]
    assert "line 4" in manifest.notes[0]


def test_one_value_in_several_spellings_is_one_group_and_a_missing_one_is_none(tmp_path):
    rows = ["a.edf;;60;F", "b.edf;;60,0;f", "c.edf;;60,50;n/a", "d.edf;;#DIV/0!;M"]
    nights = read_manifest(write(tmp_path, "recording;hypnogram;age;sex", *rows)).nights
    assert [night.attributes for night in nights] == [
        {"age": "60", "sex": "F"},
        {"age": "60", "sex": "F"},
        {"age": "60.5"},
        {"sex": "M"},
    ]


def test_further_columns_are_attributes(tmp_path):
    write_night(tmp_path / "a.edf")
    write(tmp_path, "recording,hypnogram,subject,Age,site,Rater,lights off", "a.edf,a.txt,P1,61,,Ann,23:00")
    assert open_dataset(tmp_path).nights[0].attributes == {"age": "61", "scorer": "Ann"}


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("lights_off,lights_on", "23:00:30,23:02"),
        ("Lights out,Lights On Time", "11:00:20 PM,14.03.2021 23:02:10"),
        ("lights off (s),lights_on_s", "30,120.5"),
    ],
)
def test_lights_set_the_time_in_bed(tmp_path, header, cells):
    write_night(tmp_path / "a.edf", "W N1 N2 N3 R")  # it starts at 23:00
    write(tmp_path, f"recording,hypnogram,{header}", f"a.edf,a.txt,{cells}")
    assert stages(open_dataset(tmp_path, trim="in-bed")) == "N1 N2 N3"


@pytest.mark.parametrize(
    ("column", "cell", "message"),
    [
        ("lights_off", "2300", "line 2.*call the column lights_off_s"),
        ("lights_off", "14.03.2021", "line 2.*Give a clock time"),
        ("lights_on_s", "1.200", "line 2.*plain seconds"),
        ("lights_off", "03:00", "Correct the manifest's lights_off"),
    ],
)
def test_lights_that_are_unclear_or_outside_the_night_are_refused(tmp_path, column, cell, message):
    write_night(tmp_path / "a.edf")
    with pytest.raises(InputError, match=message):
        open_dataset(write(tmp_path, f"recording,hypnogram,{column}", f"a.edf,a.txt,{cell}"))


@pytest.mark.parametrize(("column", "file"), [("recording", "a.edf"), ("hypnogram", "a.txt")])
def test_a_manifest_may_list_recordings_or_hypnograms_alone(tmp_path, column, file):
    path = write(tmp_path, f"{column},lights_on", f"{file},6:45")
    (night,) = read_manifest(path, [column]).nights
    assert (night.name, getattr(night, column), night.lights_on) == ("a", tmp_path / file, "06:45:00")
    assert is_manifest(path, [column]) and not is_manifest(path)
    assert not is_manifest(write(tmp_path, "recording,stage", "a,W", "a,N1"), [column])


def median(by_scorer):
    return np.median(by_scorer, axis=0)


SCORINGS = {"ann": "W N1 N2 N2", "bo": "W W N2 N3", "cy": "N1 W N2 N2"}


@pytest.mark.parametrize("layout", ["named rows", "folders", "one file", "one file, named rows"])
def test_a_night_may_have_several_scorers(tmp_path, layout):
    for name, scoring in SCORINGS.items():
        write_night(tmp_path / "a.edf", scoring, hypnogram=tmp_path / name / "a.txt")
    marks = [
        (30 * epoch, name, stage)
        for name, scoring in SCORINGS.items()
        for epoch, stage in enumerate(scoring.split())
    ]
    (tmp_path / "all.csv").write_text(
        "onset,duration,scorer,stage\n" + "".join(f"{at},30,{name},{stage}\n" for at, name, stage in marks)
    )
    rows = {
        "named rows": [f"a.edf,{name}/a.txt,{name}" for name in SCORINGS],
        "folders": [f"a.edf,{name}/a.txt," for name in SCORINGS],
        "one file": ["a.edf,all.csv,"],
        "one file, named rows": [f"a.edf,all.csv,{name}" for name in SCORINGS],
    }
    path = write(tmp_path, "recording,hypnogram,scorer", *rows[layout])
    dataset = open_dataset(path, consensus=median)
    scorers = dataset.nights[0].read_scorers()
    assert {name: " ".join(stage_names(each)) for name, each in scorers.items()} == SCORINGS
    assert stages(dataset) == "W W N2 N2"
    assert not any("is read" in note for note in dataset.notes)
    assert stages(open_dataset(path, options=ReadOptions(scorer="bo"))) == SCORINGS["bo"]
    with pytest.raises(InputError, match=r"no scorer .di.*ann.*bo.*cy"):
        open_dataset(path, options=ReadOptions(scorer="di"))


def test_the_rows_of_one_night_must_agree(tmp_path):
    path = write(tmp_path, "recording,hypnogram,subject", "a.edf,1.txt,P1", "a.edf,2.txt,P2")
    with pytest.raises(InputError, match=r'line 3, gives a.edf the subject "P2", but line 2 gives it "P1"'):
        read_manifest(path).check()
