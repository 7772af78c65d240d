import csv
import json
import os
import subprocess
import sys
from pathlib import Path

import edfio
import numpy as np
import pytest

from experiments.harness.running.flags import run_command
from hypnolab.cli.stage import command
from hypnolab.staging import batch
from hypnolab.staging.batch import name_results
from hypnolab.staging.corrections import read_review, write_review
from hypnolab.staging.request import make_request
from hypnolab.staging.saved import read_saved_night
from preprocessing.options import ReadOptions
from tests.hypnolab.staging.nights import OffsetModel, marked_signal, write_channels, write_recording
from tests.preprocessing.mne_files import write_brainvision

FILES = ["report.html", "stages.csv", "stages.edf", "statistics.json"]


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(arguments):
        with pytest.raises(SystemExit) as leaving:
            run_command(command, arguments.split())
        return leaving.value.code or 0, *capsys.readouterr()

    return run


def test_the_bundled_model_needs_no_slow_import(tmp_path):
    night = write_recording(tmp_path / "night.edf")
    arguments = ["-X", "importtime", "-m", "hypnolab", "stage", night, "--out", tmp_path / "out"]
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "jinja2" in imported
    assert not imported & {"tensorflow", "yasa", "matplotlib", "scipy.signal", "sklearn"}
    assert sorted(file.name for file in (tmp_path / "out" / "night").iterdir()) == FILES


def test_a_bad_file_does_not_stop_a_folder_and_equal_stems_stay_apart(run):
    write_recording(Path("lab/a/night.edf"), marked_signal([0] * 2))
    write_recording(Path("lab/b/night.EDF"), marked_signal([0] * 3))
    filler = edfio.EdfSignal(np.arange(60.0), 1, label="SaO2")
    edfio.Edf([filler], annotations=[edfio.EdfAnnotation(0, 60, "W")]).write("lab/a/scoring.edf")
    Path("lab/a/broken.edf").write_bytes(b"%PDF-1.7")
    for _ in range(2):  # the second run meets the first one's stages.edf
        status, out, err = run("lab lab/a/night.edf --out lab/out")
        assert status == 2
        assert "1 of 3 recordings were not staged" in err.splitlines()[-2]
        assert "broken.edf is a PDF" in err.splitlines()[-1]
        assert "a_night" in out
    for name, minutes in (("a_night", 1), ("b_night", 1.5)):
        assert json.loads(Path("lab/out", name, "statistics.json").read_text())["time_in_bed_min"] == minutes


def test_another_night_of_the_same_name_does_not_replace_an_earlier_one(run):
    write_recording(Path("a/night.edf"), marked_signal([0] * 2))
    write_recording(Path("b/night.edf"), marked_signal([0] * 3))
    assert run("a --out out")[0] == 0
    status, _, err = run("b --out out")
    assert (status, "holds a different stages.csv" in err) == (2, True)
    assert len(Path("out/night/stages.csv").read_text().splitlines()) == 3


def read_study(path):
    with Path(path).open() as file:
        return {row["recording"]: row for row in csv.DictReader(file)}


def test_the_study_table_has_a_row_for_each_night_and_loses_nothing(run):
    write_recording(Path("lab/=1+1.edf"), marked_signal([0] * 2))
    write_brainvision(Path("lab/b.vhdr"), {"C3": marked_signal([0] * 3)}, 100)
    status, out, _ = run("lab --model bundled-1 --out out")
    assert (status, "Model: bundled-1" in out) == (0, True)
    rows = read_study("out/study.csv")
    assert [(name, row["channel"], row["time_in_bed_min"], row["model"]) for name, row in rows.items()] == [
        ("'=1+1", "C4-M1", "1", "bundled-1"),
        ("b", "C3", "1.5", "bundled-1"),
    ]
    statistics = json.loads(Path("out/b/statistics.json").read_text())
    assert float(rows["b"]["W_min"]) == statistics["stage_min"]["W"]

    write_recording(Path("later/c.edf"))
    run("later --out out")
    assert list(read_study("out/study.csv")) == ["'=1+1", "b", "c"]
    Path("out/study.csv").write_text(edited := Path("out/study.csv").read_text().replace("C3", "checked"))
    run("lab --model bundled-1 --out out")
    assert Path("out/study.csv").read_text() == edited
    assert [row["channel"] for row in read_study("out/study-2.csv").values()] == ["C4-M1", "C3", "C4-M1"]


def test_finished_nights_are_skipped_unless_the_recording_or_the_request_is_new(run):
    write_recording(Path("lab/a.edf"), marked_signal([0] * 2))
    Path("a.txt").write_text("W\nN1\n")
    assert run("lab/a.edf --hypnogram a.txt --out out")[0] == 0
    written_ns = Path("out/a/report.html").stat().st_mtime_ns
    write_recording(Path("lab/b.edf"), marked_signal([0] * 3))
    status, _, err = run("lab --out out")
    assert (status, Path("out/a/report.html").stat().st_mtime_ns) == (0, written_ns)
    assert "2 of 2: b is staged" in err
    assert "1 of the 2 nights were finished already" in err
    assert list(read_study("out/study.csv")) == ["a", "b"]

    write_recording(Path("lab/b.edf"), marked_signal([0] * 4))
    assert "1 of 2 recordings were not staged" in run("lab --out out")[2]
    assert "2 of 2 recordings were not staged" in run("lab --model bundled-1 --out out")[2]


def test_staging_a_reviewed_night_again_says_whose_figures_it_prints(run):
    write_recording(Path("a.edf"), marked_signal([0] * 2))
    assert "review of" not in run("a.edf --out out")[1]
    review = read_review(read_saved_night(Path("out/a")))
    write_review(review.add({"action": "stage", "first": 0, "stop": 2, "stage": "N3"}))
    printed = " ".join(run("a.edf --out out")[1].split())
    assert "These are the model's own figures. The review of a is kept" in printed


def test_a_night_keeps_its_folder_and_its_one_row_when_a_twin_appears(run):
    write_recording(Path("lab/a/night.edf"), marked_signal([0] * 2))
    run("lab --out out")
    write_recording(Path("lab/b/night.edf"), marked_signal([0] * 3))
    assert run("lab --out out")[0] == 0
    minutes = {name: row["time_in_bed_min"] for name, row in read_study("out/study.csv").items()}
    assert minutes == {"night": "1", "b_night": "1.5"}


@pytest.mark.skipif(sys.platform != "linux", reason="other systems allow only Unicode in a file's name")
def test_a_file_name_that_is_not_unicode_is_staged(run):
    write_recording(Path("lab", os.fsdecode(b"M\xfcller.edf")), marked_signal([0, -1, 0]))
    write_recording(Path("lab/b.edf"), marked_signal([0] * 2))
    assert run("lab --out out")[0] == 0
    assert len(read_study("out/study.csv")) == 2


@pytest.mark.parametrize("given", ["lab/nights.csv", "lab"])
def test_a_manifest_gives_each_night_its_lights(run, given):
    for name in "abc":
        write_recording(Path(f"lab/{name}.edf"))
    rows = "recording,lights_off,lights_on\na.edf,23:59,00:01\nb.edf,,00:02:30\nc.edf,,\n"
    Path("lab/nights.csv").write_text(rows)
    assert run(f"{given} --lights-off 23:58:30 --out out")[0] == 0
    assert [row["time_in_bed_min"] for row in read_study("out/study.csv").values()] == ["2", "4", "4.5"]


def test_channels_and_models_can_be_repeated(run):
    write_channels(Path("night.edf"), {"C4-M1": marked_signal([0] * 3), "C3-M2": marked_signal([0] * 3)})
    status, out, _ = run(
        "night.edf --channel C4-M1 --channel C3-M2 --model bundled --model bundled-1 --out out"
    )
    assert (status, "Model: bundled-3 + bundled-1" in out, "C4-M1, C3-M2" in out) == (0, True, True)
    assert Path("out/night/members.csv").read_text().splitlines()[0].count(" on C") == 4


class Crashing(OffsetModel):
    def predict(self, night):
        if night.name == "b":
            os._exit(1)
        return super().predict(night)


@pytest.mark.slow
def test_workers_stage_every_night_even_if_one_of_them_is_killed(tmp_path):
    paths = [write_recording(tmp_path / f"{name}.edf") for name in "abc"]
    jobs = batch.plan_batch(paths, tmp_path / "out").jobs
    outcomes = batch._stage_in_workers(jobs, make_request(Crashing(), None, ReadOptions()), 2)
    found = {outcome.job.folder.name: outcome.summary.get("total_sleep_time_min") for outcome in outcomes}
    assert found == {"a": 3, "b": None, "c": 3}


def test_names_differ_even_on_a_disk_that_ignores_case():
    paths = [Path(name) for name in ("n.edf", "n.bdf", "x/Night.edf", "y/night.edf", "...edf")]
    assert name_results(paths) == ["n.edf", "n.bdf", "Night", "night_2", ".._2"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("missing.edf", "missing.edf cannot be opened"),
        ("empty", "holds no recording"),
        ("a.edf b.edf --hypnogram a.txt", "scores one night"),
        ("a.edf --hypnogram a.txt --hypnogram b.txt", "--hypnogram is given 2 times"),
        ("a.edf b.edf --model bundled --model bundled-3", "given twice"),
        ("a.edf b.edf --column x", "describes a hypnogram"),
    ],
)
def test_a_mistake_exits_with_2_and_one_message(run, arguments, cause):
    Path("empty").mkdir()
    status, out, err = run(f"{arguments} --out out")
    assert (status, out, len(err.splitlines())) == (2, "", 1)
    assert cause in err
    assert not Path("out").exists()


@pytest.mark.slow
def test_a_model_folder_gives_its_own_probabilities(run):
    from keras_models.model_folder import save_model_folder  # isort: skip
    import keras

    from preprocessing.features.raw import RawEpochs

    always_n3 = keras.initializers.Constant(np.log([0.1, 0.1, 0.1, 0.6, 0.1]))
    layer = keras.layers.Dense(5, "softmax", kernel_initializer="zeros", bias_initializer=always_n3)
    model = keras.Sequential([keras.Input((1920,)), layer])
    features = RawEpochs(rate_hz=64)
    save_model_folder(Path("model"), model, features=features, reads_context=False, description={}, files={})
    write_recording(Path("night.edf"))
    assert run("night.edf --model model --out out")[0] == 0
    assert Path("out/night/stages.csv").read_text().splitlines()[-1].startswith("9,270,N3,0.600000,0.100000")

    Path("first.py").write_text("import pathlib\npathlib.Path('ran').touch()\n")
    assert run("night.edf --model model --code first.py --out out")[0] == 0
    assert Path("ran").exists()
