"""Codings, columns, holes, epoch lengths and lights: where a reader could go wrong in silence."""

import json
import re
from datetime import date, time

import numpy as np
import pytest

from preprocessing.errors import InputError
from preprocessing.hypnograms import read_hypnogram
from tests.preprocessing.hypnograms.layouts import NIGHT, names, rows


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("0\n4\n3\n", {"codes": "aasm"}, "W REM N3"),
        ("0\n4\n5\n", {"codes": "R&K"}, "W N3 REM"),
        ("0\n1\n2\n8\n", {"codes": "ucddb"}, "W REM N1 ?"),
        ("5\n4\n1\n", {"codes": "dreams"}, "W REM N3"),
        ("1\n2\n10\n", {"codes": "1=W, REM=2, 10=?"}, "W REM ?"),
        ("Wake\nLight sleep\nDeep\n", {"codes": "light sleep=N2"}, "W N2 N3"),
        ("# 1: Wake, 2: REM, 3: N1\n1\n2\n3\n", {}, "W REM N1"),
        ("# 0 = W\n# 4 = Stage 4\n# 5 = REM\n0\n4\n", {}, "W N3"),
        ("stage (1=W 2=REM 3=N1)\n1\n2\n3\n", {}, "W REM N1"),
        ("W\n1\n4\nR\n", {}, "W N1 N3 REM"),
        ("[0, 0, 1, 2, 4]", {}, "W W N1 N2 REM"),
        ("W,W,N1,N2,R\n", {}, "W W N1 N2 REM"),
        ("W W N1 N2 R\n", {}, "W W N1 N2 REM"),
        ("2024-01-31\nW\nN1\n", {}, "W N1"),
        ("N2\n", {}, "N2"),
        ("onset,duration,stage\n0,60,W\n90,30,N2\n", {}, "W W ? N2"),
        ("onset,duration,stage\n0,30,W\n3600,30,N2\n", {}, "W " + "? " * 119 + "N2"),
        ("onset,stage\n0,W\n30,W\n90,N2\n", {}, "W W ? N2"),
        ("epoch,stage\n1,W\n2,W\n4,N2\n", {}, "W W ? N2"),
        ("epoch,stage\n1,W\n2,N1\n4,N2\n", {}, "W N1 ? N2"),
        ("epoch,stage\n1,W\n2,\n3,N2\n", {}, "W ? N2"),
        ("onset,stage\n0,W\n90,N1\n120,N2\n180,R\n", {}, "W W W N1 N2 N2 REM"),
        ("onset,duration,stage\n60,30,N2\n0,60,W\n0,60,W\n", {}, "W W N2"),
        ("onset,duration,event\n0,90,N2\n30,30,Movement\n40,3,Arousal\n41,0,1\n", {}, "N2 N2 N2"),
        ("onset,duration,stage\n0,0.004,W\n30,0.004,W\n60,0.004,N1\n", {}, "W W N1"),
        ("onset,duration,stage\n0,30,W\n30,30,N1\n60,8,N2\n", {}, "W N1"),
        ("time,stage\n23:59:00,W\n23:59:29,W\n00:00:00,N1\n00:00:31,N2\n", {}, "W W N1 N2"),
        ("time,stage\n2024-01-31 23:59:30,W\n2024-02-01,N1\n2024-02-01 00:00:30,N2\n", {}, "W N1 N2"),
        ("time,stage\n2024-03-31T01:59:30+01:00,W\n2024-03-31T03:00:00+02:00,N1\n", {}, "W N1"),
        ("W\nW\nN1\nN2\nN2\nN2\n", {"epoch_length_s": 20}, "W N1 N2 N2"),
        ("W\nN2\n", {"epoch_length_s": 60}, "W W N2 N2"),
        ("# epoch length: 15 s\nW\nW\nN2\nN2\n", {}, "W N2"),
        ("onset,stage\n0,W\n20,W\n40,N1\n60,N2\n80,N2\n100,N2\n", {}, "W N1 N2 N2"),
        ("epoch,AB,CD\n1,W,W\n2,N1,N2\n", {"column": "cd"}, "W N2"),
        (",0\n,0\n0,0\n0,1\n2,0\n5,0\n5,0\n5,0\n2,0\n2,0\n2,0\n", {}, "? ? W W N2 REM REM REM N2 N2 N2"),
        ("stage,n_epochs\nW,2\nN2,1\nTotal,3\n", {}, "W W N2"),
        ("onset,stage,method\n0,W,Manual\n0,N1,auto\n30,N2,manual\n30,N1,auto\n", {}, "W N2"),
        ("epoch,duration,stage\n1,20,W\n2,20,W\n3,20,W\n4,20,N2\n5,20,N2\n6,20,N2\n", {}, "W W N2 N2"),
        ("W,W\nN1,N2\n", {"column": "2"}, "W N2"),
        ("onset,stage_auto,stage_manual\n0,W,W\n30,N1,N2\n", {}, "W N2"),
        ("onset,position,stage\n0,R,0\n30,R,2\n60,L,2\n", {}, "W N2 N2"),
    ],
)
def test_the_stages_are_those_that_the_file_means(read, text, options, expected):
    assert names(read(text, **options)) == expected.split()


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        ("subject,stage\nA,W\nB,N2\n", {}, "several nights"),
        ("stage,onset,duration,event\nN2,65,4,A1\nN2,95,9,A1\nN3,300,20,A3\n", {}, "short events"),
        ("22:00:00-22:00:30;30;W\n22:00:30-22:01:30;60;N1\n", {}, "where a time should be"),
        ("0\n1\n17\n", {}, "not in any coding: 17"),
        ("1\n2\n3\n4\n5\n" * 30, {}, "no 0 for wake"),
        ("# 0: W, 1: N1\n0\n1\n2\n", {}, "not in the file's legend: 2"),
        ("0\n5\n", {"codes": "aasm"}, "not in --codes: 5"),
        ("W\nN2\n", {"codes": "aasm"}, "Leave --codes out"),
        ("W\nN7x\nN2\n", {}, '"N7x" on line 2'),
        ("W\n3\nN2\n", {}, '"3" on line 2'),
        ("X\nX\nW\nN2\n", {}, 'starts with "X"'),
        ("epoch,AB,CD\n1,W,W\n2,N1,N2\n", {}, '"AB", "CD". Choose one with --column'),
        ("epoch,stage\n1,W\n", {"column": "scorer"}, 'no column "scorer". It has: "epoch", "stage"'),
        ("onset,stage\n0,W\n#REF!,N1\n60,N2\n", {}, '"#REF!" on line 3'),
        ("onset,stage\n0,W\n30,Light\n60,Light\n90,Light\n120,REM\n", {}, r'not known stages \("Light"\)'),
        ("onset,stage\n0,W\n7680,W\n15360,N1\n", {}, "7680 s apart"),
        ("onset,duration,stage\n0,30,W\n7680,30,W\n15360,30,N1\n", {}, "7680 s apart"),
        ("onset,stage\n0,W\n30,W\n60,N1\n", {"epoch_length_s": 20}, "30 s by its own times"),
        ("onset,duration,stage\n0,300,W\n0,300,N2\n", {}, "two different stages"),
        ("onset,duration,stage\n0,-30,W\n", {}, "ends before it starts"),
        ("time,stage\n23:58,W\n23:58,W\n23:59,N1\n23:59,N2\n", {}, "without seconds"),
        ("time,stage\n12:59:30,W\n01:00:00,W\n", {}, "12-hour clock"),
        ("onset,duration,stage\n0,99999999,W\n", {}, "the limit is 14"),
        ("onset,duration,stage\n0,30,W\n30,99999990,?\n", {}, "the limit is 14"),
        ("W\n" * 300_001, {}, "300,000 lines"),
        ("W," * 60_000, {}, "100,000 characters"),
        ("onset,duration,event\n3,10,Apnea\n", {}, "holds no sleep stages"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', {}, "entities"),
        ("<a>" * 100_000, {}, "32 levels"),
        ("<a><b></a>", {}, "damaged XML"),
        ("<html><body/></html>", {}, "without sleep stages"),
        ("<a><SleepStage>0</SleepStage></a>", {"column": "x"}, "no columns"),
        ('{"stage": {}}', {}, "sidecar"),
        ("", {}, "is empty"),
        (b"%PDF-1.7\n", {}, "a PDF"),
        (b"PK\x03\x04", {}, "Excel workbook"),
        (bytes(range(256)), {}, "binary data"),
    ],
    ids=lambda value: repr(value)[:40],
)
def test_what_cannot_be_read_is_refused_by_name_and_cause(read, content, options, cause):
    with pytest.raises(InputError, match=f"night.txt .*{cause}"):
        read(content, **options)


@pytest.mark.parametrize("options", [{"codes": "mine"}, {"codes": "0=W,0=N1"}, {"epoch_length_s": 0}])
def test_a_senseless_option_is_refused(read, options):
    with pytest.raises(InputError, match=r"^--(codes|epoch-length)"):
        read("0\n", **options)


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("0\n2\n4\n", "0=W, 2=N2, 4=REM"),
        ("0\n4\n5\n", "0=W, 4=S4, 5=REM"),
        ('stage\n""\nW\nW\nN1\n', "line 2"),
        ("N22\nN2\nN2\n", "taken as a title"),
        ("#DIV/0!\nN2\nN2\n", "taken as a title"),
        ("W\nW\n\nN1\nN2\n", "line 3"),
        ("onset,duration,stage\n0,60,W\n90,30,N2\n", "no label for 1 of 4"),
        ("onset,duration,stage\n0,60,W\n30,60,N2\n", "Two different stages"),
        ("onset,duration,stage\n0,30,W\n30,40,N1\n70,50,N2\n", "off the 30 s grid"),
        ("onset,stage\n0,W\n30,W\n60,N22\n90,N2\n", '"N22"'),
    ],
)
def test_what_is_assumed_or_lost_is_said(read, text, warning):
    assert warning in " ".join(read(text).warnings)


def test_stage_4_is_kept_beside_n3(read):
    hypnogram = read("S3\nS4\nREM\n")
    assert names(hypnogram) == ["N3", "N3", "REM"]
    assert hypnogram.stage_4.tolist() == [False, True, False]


def test_a_late_scoring_keeps_its_onset(read):
    assert read("onset,duration,stage\n95,60,W\n155,30,N1\n").onset_s == 95
    assert read("epoch,stage\n5,W\n6,W\n").onset_s == 120


def test_the_lights_may_be_abbreviated(read):
    hypnogram = read("onset,duration,event\n0,90,W\n10,0,Long apnea\n30,0,LOFF\n90,90,N2\n150,0,LON\n")
    assert (hypnogram.lights_off_s, hypnogram.lights_on_s) == (30, 150)


def test_lights_count_from_time_zero(read):
    hypnogram = read(
        "Zeit;Ereignis\n23:59:00;A\n23:59:30;Wach\n23:59:40;Licht aus\n00:00:00;N1\n00:00:20;Licht an\n"
    )
    assert (hypnogram.start_time, hypnogram.onset_s) == (time(23, 59), 0)
    assert (hypnogram.lights_off_s, hypnogram.lights_on_s) == (40, 80)


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        ("01/02/2024", "02/02/2024", date(2024, 2, 1)),
        ("01/02/2024", "01/03/2024", date(2024, 1, 2)),
        ("01/02/2024", "01/02/2024", None),
    ],
)
def test_day_and_month_are_told_apart_by_midnight_or_not_at_all(read, first, second, expected):
    hypnogram = read(f"{first} 23:59:30,W\n{second} 00:00:00,N1\n")
    assert (names(hypnogram), hypnogram.start_date) == (["W", "N1"], expected)


def test_clock_times_run_on_through_three_days(read):
    night = NIGHT * 720
    assert names(read(rows("{t:%H:%M:%S},{s}")(night))) == night


def test_a_sidecar_is_inherited_from_the_dataset_root(tmp_path):
    (folder := tmp_path / "sub-1" / "eeg").mkdir(parents=True)
    (tmp_path / "dataset_description.json").write_text("{}")
    levels = {"1": "Wakefulness", "2": {"Description": "REM sleep"}, "4": "N2"}
    (tmp_path / "task-sleep_events.json").write_text(json.dumps({"value": {"Levels": levels}}))
    (tmp_path / "task-nap_events.json").write_text(json.dumps({"value": {"Levels": {"1": "N3"}}}))
    (path := folder / "sub-1_task-sleep_events.tsv").write_text(
        "onset\tduration\tvalue\n0\t30\t1\n30\t60\t2\n"
    )
    assert names(read_hypnogram(path)) == ["W", "REM", "REM"]


@pytest.mark.parametrize("sidecar", ['{"stage": ', '{"stage": ' + "9" * 5000 + "}"], ids=["cut", "huge"])
def test_a_sidecar_that_cannot_be_read_is_named(tmp_path, sidecar):
    (tmp_path / "night.json").write_text(sidecar)
    (path := tmp_path / "night.tsv").write_text("onset\tduration\tstage\n0\t30\t1\n30\t60\t2\n")
    with pytest.raises(InputError, match=r"night\.json, that is not valid JSON"):
        read_hypnogram(path)


@pytest.mark.filterwarnings("error")
def test_a_table_that_is_cut_after_its_first_row_keeps_that_row(read):
    assert names(read("0,30,W\n30,3", times="starts")) == ["W"]


@pytest.mark.parametrize("second_column", [(60, 90, 300), (60, 150, 450)], ids=["lengths", "ends"])
@pytest.mark.parametrize("times", [None, "starts"])
def test_three_unnamed_rows_are_read_so_that_they_join(read, second_column, times):
    night = read("0,{},W\n60,{},N1\n150,{},N2\n".format(*second_column), times=times)
    assert names(night) == ["W"] * 2 + ["N1"] * 3 + ["N2"] * 10


def test_empty_lines_before_a_bare_list_are_named(read):
    assert any("before line 3" in note for note in read("\n\nW\nN1\n").notes)


@pytest.mark.parametrize("first", [0, 1])
def test_the_first_and_last_sample_of_each_epoch_are_no_seconds(read, first):
    text = "".join(f"{7680 * at + first},{7680 * (at + 1) + first - 1},{s}\n" for at, s in enumerate(NIGHT))
    assert names(read(text)) == NIGHT


def test_the_advice_on_other_counts_of_samples_can_be_followed(read):
    text = "onset,stage\n" + "".join(f"{7680 * at},{stage}\n" for at, stage in enumerate(NIGHT * 20))
    with pytest.raises(InputError, match=r"count samples.*--times none"):
        read(text)
    assert names(read(text, times="none")) == NIGHT * 20


@pytest.mark.parametrize("code", [-1, 6])
def test_a_night_whose_rem_has_a_code_for_unscored_is_doubted(read, code):
    text = "\n".join(map(str, np.repeat([0, 1, 2, 3, 2, code] * 3, 20)))
    advice = re.search(r'has no REM.*--codes="(.+)"', " ".join(read(text).warnings))
    assert names(read(text, codes=advice[1])).count("REM") == 60


def test_a_listing_by_rdann_may_have_a_row_without_a_type(read):
    rows = ['0:00.000  0  "  0  0  0\tW', "0:10.000  2500     0  0  0", '0:30.000  7500  "  0  0  0\tN2']
    assert names(read("\n".join(rows))) == ["W", "N2"]


def test_numbered_epochs_may_be_out_of_order(read):
    assert names(read("epoch,stage\n3,N2\n1,W\n4,N2\n2,W\n")) == ["W", "W", "N2", "N2"]
