"""Whole runs of a toy paper: the folder, interruptions, and folds in other processes."""

import csv
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from collections import Counter
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import psutil
import pytest
from sklearn.metrics import cohen_kappa_score

from experiments.harness.data import loading
from experiments.harness.runner import run
from experiments.harness.running.run_folder import Run
from preprocessing.datasets import open_dataset
from preprocessing.datasets.simulated import write_simulated_nights
from preprocessing.errors import InputError
from preprocessing.features.spectrogram import Spectrogram
from tests.experiments.toy import EXPERIMENT as TOY

pytestmark = pytest.mark.xdist_group("toy")
slow = pytest.mark.slow
ROOT = Path(__file__).resolve().parents[4]


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    return run(TOY, variants=["one"], final=True, out=tmp_path_factory.mktemp("toy") / "run")


def command(*arguments):
    line = [sys.executable, "-m", "tests.experiments.toy", "--variant", "one", *map(str, arguments)]
    return subprocess.run(line, cwd=ROOT, capture_output=True, text=True, timeout=300)


def predictions(folder):
    return (Path(folder) / "one" / "predictions.csv").read_text()


def set_trap(tmp_path, monkeypatch):
    monkeypatch.setenv("TOY_TRACE", str(tmp_path / "trace"))
    (tmp_path / "kill").touch()


def assert_killed_once_and_nothing_redone(tmp_path):
    assert not (tmp_path / "kill").exists()
    calls = Counter((tmp_path / "trace").read_text().splitlines())
    assert calls == {f"{fold} {step}": 1 for fold in range(3) for step in (0, 20, 40)}


def test_the_run_folder_has_the_documented_files_and_its_scores_follow_from_its_predictions(serial):
    results = json.loads((serial.folder / "results.json").read_text())
    rows = list(csv.DictReader(predictions(serial.folder).splitlines()))
    assert ",".join(rows[0]) == "night,subject,epoch,fold,expert,predicted,p_W,p_N1,p_N2,p_N3,p_REM"
    assert results["epochs"] == Counter(row["expert"] for row in rows)
    kappa = cohen_kappa_score([row["expert"] for row in rows], [row["predicted"] for row in rows])
    assert results["variants"]["one"]["kappa"] == pytest.approx(kappa)
    assert kappa > 0.2
    assert all(row["subject"] in results["folds"][int(row["fold"])]["test"] for row in rows)
    assert not results["comparable"]
    assert "simulated" in results["differences"][0]
    assert "simulated" in (serial.folder / "report.html").read_text()
    assert [path.name for path in serial.model_folders("one")] == ["final", "fold-00", "fold-01", "fold-02"]
    assert {path.name for path in (serial.folder / "one/final").iterdir()} == {
        "model.keras",
        "model.json",
        "saved_model",
    }


@slow
def test_after_kill_9_the_same_command_goes_on_from_the_checkpoint(serial, tmp_path, monkeypatch):
    set_trap(tmp_path, monkeypatch)
    assert command("--jobs", 1, "--out", tmp_path / "run").returncode == -9
    again = command("--jobs", 2, "--out", tmp_path / "run")
    assert again.returncode == 0
    assert "simulated" in again.stdout
    assert "tensorflow" not in again.stderr.lower()
    assert_killed_once_and_nothing_redone(tmp_path)
    assert predictions(tmp_path / "run") == predictions(serial.folder)


@slow
def test_jobs_give_the_serial_predictions(serial, tmp_path):
    done = command("--jobs", 2, "--out", tmp_path / "run")
    assert done.returncode == 0
    assert re.fullmatch(r"Device: CPU, \d+ cores?\.", done.stderr.splitlines()[0])
    assert (
        Run(tmp_path / "run").description["device"].items()
        >= {"kind": "CPU", "jobs": 2, "threads": 1}.items()
    )
    assert predictions(tmp_path / "run") == predictions(serial.folder)


@slow
def test_a_run_that_goes_on_keeps_its_threads_and_kernels(tmp_path, monkeypatch):
    monkeypatch.setenv("TF_NUM_INTRAOP_THREADS", "2")
    monkeypatch.setenv("TF_ENABLE_ONEDNN_OPTS", "0")
    monkeypatch.setenv("TOY_KERNELS", str(tmp_path / ".kernels"))
    assert command("--only-fold", 0, "--out", tmp_path).returncode == 0
    monkeypatch.setenv("TF_NUM_INTRAOP_THREADS", "1")
    monkeypatch.setenv("TF_ENABLE_ONEDNN_OPTS", "1")
    assert command("--only-fold", 1, "--out", tmp_path).returncode == 0
    assert [fold["threads"] for fold in Run(tmp_path).results["folds"]] == [2, 2]
    assert (tmp_path / ".kernels").read_text() == "0"


@slow
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL], ids=["Ctrl-C", "kill -9"])
def test_a_stopped_run_leaves_no_job_behind(stop, tmp_path, monkeypatch):
    monkeypatch.setenv("TOY_TRACE", str(tmp_path / "trace"))
    line = [
        sys.executable,
        "-m",
        "tests.experiments.toy",
        "--jobs=2",
        "--set=steps=1e7",
        "--out",
        tmp_path / "run",
    ]
    heed = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)  # a background shell passes on "ignore"
    with psutil.Popen(line, cwd=ROOT, stderr=subprocess.PIPE, text=True, preexec_fn=heed) as parent:
        while not (tmp_path / "trace").exists():
            assert parent.poll() is None
            time.sleep(0.2)
        jobs = parent.children(recursive=True)
        parent.send_signal(stop)
        said = parent.communicate(timeout=60)[1]  # it ends when no job holds the pipe open
    assert len(jobs) >= 2
    assert all(job.status() == psutil.STATUS_ZOMBIE for job in psutil.wait_procs(jobs, timeout=2)[1])
    assert "Traceback" not in said


@slow
def test_the_rehearsal_before_a_long_run_changes_no_result(serial, tmp_path, capsys):
    rehearsed = run(
        replace(TOY, rehearse=True), preset="paper", variants=["one"], only_folds=[0], out=tmp_path
    )
    assert re.search(
        r"will take about \d+ s on this machine. These shorten it: --preset", capsys.readouterr().err
    )
    np.testing.assert_array_equal(rehearsed.probabilities("one"), serial.folds[0].probabilities["one"])


@slow
def test_array_jobs_write_to_one_folder_at_once(serial, tmp_path):
    line = [sys.executable, "-m", "tests.experiments.toy", "--variant", "one", "--out", tmp_path / "run"]
    shares = (["--only-fold", "0", "--only-fold", "1"], ["--only-fold", "2", "--only-fold", "1"])
    jobs = [
        subprocess.Popen([*line, "--jobs=1", *share], cwd=ROOT, stdout=subprocess.DEVNULL) for share in shares
    ]
    assert [job.wait(300) for job in jobs] == [0, 0]
    assert predictions(tmp_path / "run") == predictions(serial.folder)


@slow
def test_a_cluster_gives_the_serial_predictions_though_a_worker_is_killed(serial, tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    set_trap(tmp_path, monkeypatch)
    monkeypatch.setenv("PYTHONPATH", os.fspath(ROOT))
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": tmp_path}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **local) as cluster:
        run(TOY, variants=["one"], scheduler=cluster.scheduler_address, out=tmp_path / "run")
    assert_killed_once_and_nothing_redone(tmp_path)
    assert predictions(tmp_path / "run") == predictions(serial.folder)


@slow
def test_a_variant_does_not_depend_on_the_others_but_does_on_the_seed(serial, tmp_path):
    both = run(TOY, only_folds=[0], out=tmp_path / "both")
    reseeded = run(TOY, variants=["one"], only_folds=[0], seed=1, out=tmp_path / "reseeded")
    np.testing.assert_array_equal(both.probabilities("one"), serial.folds[0].probabilities["one"])
    assert not np.allclose(reseeded.probabilities("one"), both.probabilities("one"))
    assert "Only 1 of the 3 folds have been run." in both.results["differences"]


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"seed": 1}, "seed is 0 there and 1 here"),
        ({"settings": {"steps": 9}}, "steps is 60 there and 9 here"),
        ({"folds": 2}, "folds is 3 there and 2 here"),
        ({"trim": "sleep-30"}, "trim is none there"),
    ],
)
def test_other_settings_on_the_same_folder_are_refused(serial, change, said):
    before = predictions(serial.folder)
    with pytest.raises(InputError, match=said):
        run(TOY, variants=["one"], out=serial.folder, **change)
    assert predictions(serial.folder) == before


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["--set", "steps"], "KEY=VALUE"),
        (["--only-fold", "3"], "folds 0 to 2"),
        (["--variant", "three"], "It has: one, two"),
        (["--data", "nowhere"], "nowhere"),
        (["--audit"], "would do nothing"),
        (["--emg", "chin"], "do nothing"),
        (["--jobs", "2", "--scheduler", "tcp://127.0.0.1:1"], "would do nothing"),
    ],
)
def test_a_mistake_exits_with_2_and_one_message_and_writes_nothing(arguments, said, tmp_path):
    done = command(*arguments, "--out", tmp_path / "run")
    assert (done.returncode, done.stdout, len(done.stderr.splitlines())) == (2, "", 1)
    assert said in done.stderr
    assert not (tmp_path / "run").exists()


@slow
def test_a_copy_of_a_night_is_named_and_never_trains_the_fold_that_tests_it(tmp_path):
    first, *_ = write_simulated_nights(tmp_path / "nights", subjects=2, epochs=120, signals=("eeg",))
    for suffix in (".edf", ".txt"):
        shutil.copy(first.with_suffix(suffix), first.with_name(f"twin{suffix}"))
    finished = run(TOY, data=first.parent, variants=["one"], out=tmp_path / "run")
    assert {first.stem, "twin"} in [set(fold.night) for fold in finished.folds]
    doubts = (finished.folder / "report.html").read_text().partition("Nights to check")[2][:1000]
    assert first.stem in doubts
    assert "twin" in doubts


def test_a_folder_of_other_files_is_left_alone(tmp_path):
    (tmp_path / "thesis.tex").touch()
    with pytest.raises(InputError, match="holds other files"):
        run(TOY, out=tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["thesis.tex"]


def test_a_later_format_is_refused_by_name(serial, tmp_path):
    from keras_models.model_folder import load_model_folder

    copy = shutil.copytree(serial.folder, tmp_path / "run")
    for path, opener in ((copy / "run.json", Run), (copy / "one/final/model.json", load_model_folder)):
        path.write_text(json.dumps(json.loads(path.read_text()) | {"format_version": 2}))
        with pytest.raises(InputError, match="format version 2"):
            opener(path.parent)


@slow
def test_users_names_stay_text_in_the_report_and_the_predictions(tmp_path):
    data = tmp_path / "<script>"
    first, _ = write_simulated_nights(data, subjects=2, epochs=120, signals=("eeg",))
    for suffix in (".edf", ".txt"):
        first.with_suffix(suffix).rename(data / f"=1+<img>{suffix}")
    finished = run(TOY, data=data, variants=["one"], out=tmp_path / "run")
    report = (finished.folder / "report.html").read_text()
    assert "&lt;img&gt;" in report
    assert "<img>" not in report
    assert "<script>" not in report
    assert "\n'=1+<img>," in predictions(finished.folder)


def test_features_too_large_to_hold_read_the_same_from_their_memory_maps(monkeypatch):
    held = loading.load_epochs(open_dataset("simulated"), Spectrogram()).store
    monkeypatch.setattr(loading, "IN_MEMORY_BYTES", 0)
    mapped = loading.load_epochs(open_dataset("simulated"), Spectrogram()).store
    rows = np.random.default_rng(0).integers(len(held), size=(3, 20))
    np.testing.assert_array_equal(mapped[rows], held[rows])
    np.testing.assert_array_equal(mapped[rows, rows % 29], held[rows, rows % 29])
