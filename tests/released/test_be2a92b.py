"""What the release be2a92b wrote opens, whole, in this release."""

import csv
import shutil

import numpy as np
import pytest

import hypnolab
from experiments.harness.reporting.run_report import write_results
from experiments.harness.running.catalogue import load_experiment
from tests.released.write_be2a92b import PAPERS


@pytest.mark.parametrize("paper", PAPERS)
def test_a_run_folder_gives_the_predictions_of_its_own_table(released, paper):
    run = hypnolab.Run(released / "runs" / paper)
    for variant in run.variants:
        with (run.folder / variant / "predictions.csv").open() as file:
            rows = list(csv.DictReader(file))
        stored = [[float(row[f"p_{stage}"]) for stage in hypnolab.STAGES] for row in rows]
        np.testing.assert_allclose(run.probabilities(variant)[run.pooled("expert") >= 0], stored, atol=1e-6)
        agreement = np.mean([row["expert"] == row["predicted"] for row in rows])
        assert run.results["variants"][variant]["accuracy"] == pytest.approx(agreement)


def test_the_runs_can_be_compared(released, tmp_path):
    comparison = hypnolab.compare([released / "runs" / paper for paper in PAPERS])
    comparison.save(tmp_path / "comparison")
    assert comparison.pairs
    page = next((tmp_path / "comparison").glob("*.html")).read_text(encoding="utf-8")
    assert [paper for paper in PAPERS if paper not in page] == []


@pytest.mark.parametrize("paper", PAPERS)
@pytest.mark.slow
def test_each_model_stages_a_night_as_it_did(released, paper):
    with np.load(released / "staged.npz") as staged:
        stored = {name: staged[name] for name in staged if name.startswith(f"runs/{paper}/")}
    assert stored
    for name, probabilities in stored.items():
        night = hypnolab.stage(released / "nights" / "sim00-night1.edf", model=released / name)
        np.testing.assert_allclose(night.probabilities, probabilities, atol=1e-3, err_msg=name)


def test_an_unfinished_run_of_a_corrected_method_is_refused_and_left_whole(released):
    def content():
        return {path: path.read_bytes() for path in (released / "unfinished").rglob("*") if path.is_file()}

    before, options = content(), {"data": released / "nights", "preset": "smoke", "variants": ["cnn1"]}
    with pytest.raises(hypnolab.InputError, match="holds a different run"):
        hypnolab.run("phan2018_cnn", out=released / "unfinished", **options)
    assert content() == before
    assert len(hypnolab.Run(released / "unfinished").folds) == 1


@pytest.mark.slow
@pytest.mark.parametrize("paper", PAPERS)
def test_the_report_is_drawn_again_from_the_stored_folds(released, paper, tmp_path):
    folder = shutil.copytree(released / "runs" / paper, tmp_path / "run")
    again = write_results(folder, load_experiment(paper))
    for variant, scores in hypnolab.Run(released / "runs" / paper).results["variants"].items():
        assert again.results["variants"][variant]["confusion"] == scores["confusion"]
