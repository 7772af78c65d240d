import json
import shutil

import numpy as np
import pytest
from sklearn.metrics import cohen_kappa_score, confusion_matrix

from experiments.harness.reporting.run_report import print_results, write_results
from experiments.harness.running.run_folder import Run, record_path
from preprocessing.errors import InputError
from tests.experiments.harness.reporting.made_runs import blur, write_run

SEXES = {f"s{number:02}-1": {"sex": "F" if number else "<M>"} for number in range(6)}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    write_run(folder, more_data={"attributes": SEXES}, changed_code=["network.py"])
    return write_results(folder)


def kinds(run):
    return [caveat["kind"] for caveat in run.results["caveats"]]


def test_a_sound_run_has_no_caveat(tmp_path):
    assert kinds(write_run(tmp_path)) == []


def test_sleep_statistics_are_the_models_minus_the_experts_by_night(run):
    surplus = (run.probabilities("mine").argmax(axis=1) > 0) * 0.5 - (run.pooled("expert") > 0) * 0.5
    by_night = [surplus[run.pooled("night") == night].sum() for night in SEXES]
    figures = run.results["variants"]["mine"]["statistics"]["total_sleep_time_min"]
    assert figures["bias"] == pytest.approx(np.mean(by_night))
    assert figures["lower"] == pytest.approx(np.mean(by_night) - 1.96 * np.std(by_night, ddof=1))


@pytest.mark.parametrize("merged", [[0, 1, 1, 2, 3], [0, 1, 1, 1, 2], [0, 1, 1, 1, 1]])
def test_fewer_classes_are_scored_as_scikit_learn_does(run, merged):
    both = np.take(merged, [run.pooled("expert"), run.probabilities("mine").argmax(axis=1)])
    scores = run.results["variants"]["mine"]["fewer_classes"][str(max(merged) + 1)]
    assert scores["kappa"] == pytest.approx(cohen_kappa_score(*both))
    np.testing.assert_allclose(
        scores["confusion_percent"], 100 * confusion_matrix(*both, normalize="true"), atol=0.005
    )


def test_a_subgroup_has_its_own_score_and_a_small_one_says_so(run):
    groups = run.results["variants"]["mine"]["subgroups"]["sex"]
    right = run.probabilities("mine").argmax(axis=1) == run.pooled("expert")
    assert groups["F"]["accuracy"] == pytest.approx(right[run.pooled("subject") != "s00"].mean())
    assert [groups[name]["too_small"] for name in ("F", "<M>")] == [False, True]
    page = (run.folder / "report.html").read_text(encoding="utf-8")
    assert "too small to judge" in page
    assert "<M>" not in page


def test_edited_code_is_a_caveat_and_a_difference_and_is_shown(run, capsys):
    assert kinds(run) == ["changed-code"]
    assert "network.py" in run.results["differences"][0]
    assert "network.py" in (run.folder / "report.html").read_text(encoding="utf-8")
    print_results(run)
    assert "network.py" in capsys.readouterr().out


def test_bare_stages_get_no_calibration(run, tmp_path):
    bare = write_run(tmp_path, predict=lambda *given: np.eye(5)[blur(*given).argmax(axis=1)])
    assert {"calibration", "coverage"} & bare.results["variants"]["mine"].keys() == set()
    assert run.results["variants"]["mine"]["calibration"]["ece"] > 0


def test_one_stage_throughout_is_a_caveat_of_that_variant_alone(tmp_path):
    def predict(expert, skill, seed):
        return blur(expert, skill, seed) if skill else np.eye(5)[np.full(len(expert), 2)]

    run = write_run(tmp_path, skills={"good": 2, "stuck": 0}, predict=predict)
    assert kinds(run) == ["one-stage"]
    assert run.results["variants"]["good"]["caveats"] == []
    assert "N2" in run.results["variants"]["stuck"]["caveats"][0]["text"]


def test_a_night_whose_scoring_is_shifted_is_named(tmp_path):
    def predict(expert, skill, seed):
        truth = expert.copy()
        if seed[1] == 1:  # in the second fold, whose first night is s01's
            truth[:600] = np.roll(expert[:600], 20)
        return blur(truth, skill, seed)

    (caveat,) = write_run(tmp_path, epochs=600, predict=predict).results["caveats"]
    assert caveat["kind"] == "shifted-scoring"
    assert "s01-1" in caveat["text"]
    assert "20 epochs" in caveat["text"]


def test_two_subjects_give_a_caveat_in_place_of_an_interval(tmp_path):
    run = write_run(tmp_path, subjects=2)
    assert kinds(run) == ["few-subjects"]
    assert run.results["variants"]["mine"]["intervals"]["kappa"] is None


def test_an_interrupted_run_is_scored_again_and_one_without_folds_is_refused(run, tmp_path):
    stale = write_run(tmp_path / "stale", finished=1).folder
    shutil.copy(record_path(run.folder, "fold-01"), record_path(stale, "fold-01"))
    assert Run(stale).results["variants"]["mine"]["kappa"] == run.results["variants"]["mine"]["kappa"]
    with pytest.raises(InputError, match="no fold is finished"):
        _ = write_run(tmp_path / "empty", finished=0).results


def test_a_released_folder_gets_the_new_figures_and_is_not_changed(second_release):
    folder = second_release / "runs" / "mine"
    before = {path: path.stat().st_mtime_ns for path in folder.rglob("*")}
    run = Run(folder)
    ((variant, stored),) = json.loads((folder / "results.json").read_text())["variants"].items()
    scores = run.results["variants"][variant]
    assert scores.items() >= stored.items()
    assert {"calibration", "statistics", "cohorts", "subgroups"} <= scores.keys()
    assert "few-subjects" in kinds(run)
    assert {path: path.stat().st_mtime_ns for path in folder.rglob("*")} == before


def test_a_released_evaluation_keeps_its_warning_of_seen_subjects(tmp_path):
    warning = "6 of the 6 subjects were in the model's training set (s00), so its scores here are too high."
    write_run(tmp_path, evaluated={"model": "m"}, shortfalls=[warning])
    for name in ("run.json", "results.json"):
        content = json.loads((tmp_path / name).read_text())
        del content["caveats"]
        (tmp_path / name).write_text(json.dumps(content))
    assert Run(tmp_path).results["caveats"] == [{"kind": "seen-subjects", "text": warning}]
