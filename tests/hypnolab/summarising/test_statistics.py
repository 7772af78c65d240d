import csv
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hypnolab
from experiments.harness.running.flags import run_command
from hypnolab.cli.statistics import command
from tests.hypnolab.staging.nights import NAMES, STAGES, OffsetModel, write_recording

CLOCKED = "time,stage\n" + "".join(
    f"23:{50 + epoch // 2}:{30 * (epoch % 2):02},{name}\n" for epoch, name in enumerate(NAMES)
)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("lab").mkdir()

    def run(arguments, out="out"):
        with pytest.raises(SystemExit) as leaving:
            run_command(command, [*arguments.split(), "--out", out])
        table = Path(out, "study.csv")
        rows = list(csv.DictReader(table.read_text(encoding="utf-8").splitlines())) if table.exists() else []
        return leaving.value.code or 0, {row.get("recording"): row for row in rows}, capsys.readouterr().err

    return run


@pytest.mark.parametrize(
    "stages",
    [NAMES, STAGES, np.array(STAGES, float), pd.Series(NAMES).replace({"W": "WAKE", "REM": "R", "N3": "S4"})],
)
def test_names_and_numbers_give_the_same(stages):
    statistics = hypnolab.sleep_statistics(stages)
    assert (statistics["total_sleep_time_min"], statistics["stage_min"]["N3"]) == (3, 0.5)
    assert (statistics["sleep_latency_min"], statistics["rem_latency_min"]) == (1, 3)


@pytest.mark.parametrize(
    "stages", [[], ["?"], [0, 5], [0, 1.5], [0, np.nan], [True], ["W", "dozing"], np.eye(5), {0: 1}]
)
def test_what_is_no_list_of_stages_is_refused_with_the_choices(stages):
    with pytest.raises(hypnolab.InputError, match="W, N1, N2, N3, REM"):
        hypnolab.sleep_statistics(stages)


def test_a_file_is_cut_to_its_lights(tmp_path):
    (tmp_path / "night.csv").write_text(CLOCKED)
    assert hypnolab.sleep_statistics(tmp_path / "night.csv", lights_off="23:51")["sleep_latency_min"] == 0


def test_a_folder_gives_a_row_a_night_and_a_bad_file_is_named(run):
    Path("lab/a.txt").write_text("\n".join(NAMES))
    Path("lab/=awake.txt").write_text("W\n" * 10)
    Path("lab/bad.csv").write_text("this,is\nno,hypnogram\n")
    write_recording(Path("lab/a.edf"))
    status, rows, errors = run("lab", out="lab/out")
    assert (status, sorted(rows), "bad.csv" in errors) == (2, ["'=awake", "a"], True)
    assert (rows["a"]["total_sleep_time_min"], rows["a"]["p_N2_to_N3"]) == ("3", "0.333333")
    assert (rows["'=awake"]["sleep_latency_min"], "no sleep" in rows["'=awake"]["warnings"]) == ("", True)
    assert "bad.csv" in Path("lab/out/report.html").read_text(encoding="utf-8")

    Path("lab/bad.csv").unlink()
    assert run("lab", out="lab/out")[:2] == (0, rows)


def test_a_manifest_gives_each_night_its_lights_and_columns(run):
    Path("lab/a.csv").write_text(CLOCKED)
    Path("lab/b.txt").write_text("\n".join(NAMES))
    write_recording(Path("lab/b.edf"))
    Path("lab/list.csv").write_text(
        "hypnogram,recording,lights_off,lights_on,group\na.csv,,23:50:30,23:53,x\nb.txt,b.edf,23:59,,y\n"
    )
    status, rows, _ = run("lab/list.csv")
    found = [[row[key] for key in ("time_in_bed_min", "sleep_latency_min", "group")] for row in rows.values()]
    assert (status, found) == (0, [["2.5", "0.5", "x"], ["4", "0", "y"]])


def test_lights_by_the_clock_need_a_clock(run):
    Path("lab/a.txt").write_text("\n".join(NAMES))
    status, rows, errors = run("lab --lights-off 23:00")
    assert (status, rows, "lights_off_s" in errors) == (2, {}, True)
    Path("list.csv").write_text("hypnogram,lights_off_s\nlab/a.txt,60\n")
    assert run("list.csv")[1]["a"]["sleep_latency_min"] == "0"


def test_a_wearables_light_sleep_is_not_reported_as_n2(run):
    Path("lab/a.txt").write_text("wake\nlight\nlight\ndeep\nlight\nrem\n")
    _, rows, _ = run("lab")
    columns = (
        "total_sleep_time_min",
        "light_min",
        "N3_min",
        "N1_min",
        "N2_min",
        "n2_latency_min",
        "p_W_to_N2",
    )
    assert [rows["a"][column] for column in columns] == ["2.5", "1.5", "0.5", "", "", "", ""]


def test_a_staged_night_counts_once_with_its_own_time_in_bed(run):
    night = hypnolab.stage(write_recording(Path("a.edf")), model=OffsetModel(), lights_off="23:59")
    night.save("lab/night.1")
    status, rows, _ = run("lab")
    assert (status, list(rows), rows["night.1"]["time_in_bed_min"]) == (0, ["night.1"], "4")


@pytest.mark.parametrize("name", ["study.csv", "report.html"])
def test_a_file_of_the_users_is_kept(run, name):
    Path("lab/a.txt").write_text("\n".join(NAMES))
    Path("out").mkdir()
    Path("out", name).write_text("mine\n1\n")
    status, _, errors = run("lab")
    assert (status, "was kept" in errors, Path("out", name).read_text()) == (2, True, "mine\n1\n")
