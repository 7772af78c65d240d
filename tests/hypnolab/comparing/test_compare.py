import csv
import shutil
import subprocess

import numpy as np
import pytest
from click.testing import CliRunner
from scipy.stats import wilcoxon
from sklearn.metrics import cohen_kappa_score, f1_score

from experiments.harness.reporting import Table
from experiments.harness.running.run_folder import record_path
from hypnolab.cli import command
from hypnolab.comparing.comparison import compare
from hypnolab.comparing.latex import to_latex
from preprocessing.errors import InputError
from tests.experiments.harness.reporting.made_runs import write_run

pytestmark = pytest.mark.xdist_group("compare")
SEEN = {"kind": "seen-subjects", "text": "6 of the 6 subjects were in the model's training set."}
NASTY = "=b_$x$|<i>"


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Two values of a swept setting with three seeds each, a baseline, and a model that saw the subjects."""
    folder = tmp_path_factory.mktemp("study")
    for units, skill in ((8, 1.8), (64, 2.0)):
        for seed in range(3):
            swept = {"units": units}
            options = {"seed": seed, "settings": swept | {"rate": 1}, "sweep": swept}
            write_run(folder / f"mine-units-{units}-seed-{seed}", skills={"mine": skill}, **options)
    write_run(folder / "phan", skills={"cnn2": 1.0}, paper="phan2018_cnn", preset="quick")
    write_run(folder / "leak", skills={"leak": 4.0}, paper="leak", evaluated={"model": "m"}, caveats=[SEEN])
    return folder


@pytest.fixture(scope="module")
def comparison(study):
    return compare(study)


@pytest.fixture(scope="module")
def saved(study, tmp_path_factory):
    out = tmp_path_factory.mktemp("saved")
    label = f"{study / 'phan'}={NASTY}"
    done = CliRunner().invoke(command, ["compare", str(study), "--label", label, "--out", str(out)])
    assert done.exit_code == 0, done.exception
    (out / "terminal.txt").write_text(done.stdout, encoding="utf-8")
    return out


def names(comparison):
    return [entry.method for entry in comparison.groups[0].entries]


def read_rows(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


def read_seeds(study, units):
    paths = sorted(study.glob(f"mine-units-{units}-*/folds"))
    for path in paths:
        folds = [np.load(file) for file in sorted(path.iterdir())]
        subject, expert, probabilities = (
            np.concatenate([fold[key] for fold in folds])
            for key in ("subject", "expert", "probabilities/mine")
        )
        yield subject, expert, probabilities.argmax(axis=1)


def test_seeds_form_one_row_that_is_named_by_what_differs(comparison, study):
    assert names(comparison) == ["mine (units=64)", "mine (units=8)", "phan2018_cnn cnn2", "leak"]
    entry = comparison.groups[0].entries[0]
    kappas = [cohen_kappa_score(*stages) for _, *stages in read_seeds(study, 64)]
    n1 = [f1_score(*stages, average=None)[1] for _, *stages in read_seeds(study, 64)]
    assert entry.seeds == 3
    assert entry.scores["kappa"] == pytest.approx(np.mean(kappas))
    assert entry.sd["kappa"] == pytest.approx(np.std(kappas, ddof=1))
    assert entry.scores["f1_N1"] == pytest.approx(np.mean(n1))


def test_the_test_is_wilcoxons_over_subjects_with_seeds_averaged(comparison, study):
    def by_subject(units):
        kappas = [
            [cohen_kappa_score(expert[subject == name], ours[subject == name]) for name in np.unique(subject)]
            for subject, expert, ours in read_seeds(study, units)
        ]
        return np.mean(kappas, axis=0)

    gaps = by_subject(64) - by_subject(8)
    pair, *others = comparison.pairs
    assert (pair.first, pair.second, len(others)) == ("mine (units=64)", "mine (units=8)", 2)
    assert pair.p_values["kappa"] == pytest.approx(wilcoxon(gaps).pvalue)
    assert pair.p_holms["kappa"] == pytest.approx(3 * pair.p_values["kappa"])
    assert (pair.wins["kappa"], pair.losses["kappa"]) == (np.sum(gaps > 0), np.sum(gaps < 0))
    assert pair.intervals["kappa"][0] < pair.differences["kappa"] < pair.intervals["kappa"][1]


@pytest.mark.parametrize("reference", ["phan2018_cnn cnn2", "phan2018_cnn", "cnn2", "phan"])
def test_a_reference_is_found_by_its_name_or_its_folder(study, reference):
    pairs = compare(study, reference=reference).pairs
    assert [pair.second for pair in pairs] == ["phan2018_cnn cnn2"] * 3
    assert all(pair.differences["kappa"] > 0 for pair in pairs)


@pytest.mark.parametrize("options", [{"reference": "nobody"}, {"reference": "mine"}, {"labels": {"no": "x"}}])
def test_a_name_that_fits_no_single_row_gets_the_choices(study, options):
    with pytest.raises(InputError, match=r'"mine \(units=64\)"'):
        compare(study, **options)


def test_a_label_on_one_seed_names_its_row(study):
    labelled = compare(study, labels={study / "mine-units-8-seed-1": "Small"}, reference="Small")
    assert [(entry.method, entry.seeds) for entry in labelled.groups[0].entries[:2]] == [
        ("mine", 3),
        ("Small", 3),
    ]
    assert {pair.second for pair in labelled.pairs} == {"Small"}


def test_other_code_and_a_second_run_of_one_seed_are_no_further_seeds(tmp_path):
    write_run(tmp_path / "relu-seed-0")
    write_run(tmp_path / "relu-seed-1", seed=1)
    write_run(tmp_path / "tanh", seed=2, code="other", changed_code=["network.py"])
    shutil.copytree(tmp_path / "relu-seed-0", tmp_path / "repeated")
    rows = {entry.method: entry for entry in compare(tmp_path).groups[0].entries}
    assert {name: entry.seeds for name, entry in rows.items()} == {
        "mine (relu)": 2,
        "mine (repeated)": 1,
        "mine (edited)": 1,
    }
    assert [caveat.kind for caveat in rows["mine (edited)"].caveats] == ["changed-code"]


def test_a_model_that_saw_the_subjects_is_last_and_never_the_best(comparison):
    table = comparison.tables()[0]
    leak = comparison.groups[0].entries[-1]
    assert leak.scores["kappa"] > 0.95
    assert table.rows[-1][0].startswith("leak, not ranked")
    assert {row for row, _ in table.best} == {0}
    assert SEEN["text"] in comparison.plot().get_supxlabel()


@pytest.mark.parametrize("name", ["comparison.html", "comparison.md", "comparison.tex", "terminal.txt"])
def test_every_format_shows_the_caveats(saved, name):
    text = (saved / name).read_text(encoding="utf-8")
    assert "subjects were in the model" in text
    assert "is judged on test subjects" in text


def test_the_csv_files_have_the_seeds_the_caveats_and_the_validation_scores(saved):
    rows = {row["method"]: row for row in read_rows(saved / "comparison.csv")}
    assert [rows[name]["seeds"] for name in ("mine (units=8)", "leak")] == ["3", "1"]
    assert rows["leak"]["caveats"] == SEEN["text"]
    assert float(rows["mine (units=64)"]["validation_accuracy"]) == pytest.approx(21 / 25)
    assert SEEN["text"] in read_rows(saved / "comparison-pairs.csv")[-1]["caveats"]
    assert "validation subjects" in (saved / "comparison.md").read_text(encoding="utf-8")


def test_names_stay_text(saved):
    assert "=b_$x$|&lt;i&gt;" in (saved / "comparison.html").read_text(encoding="utf-8")
    assert r"=b\_\$x\$\|\<i\>" in (saved / "comparison.md").read_text(encoding="utf-8")
    assert r"=b\_\$x\$\textbar{}\textless{}i" in (saved / "comparison.tex").read_text(encoding="utf-8")
    assert f"'{NASTY}" in [row["method"] for row in read_rows(saved / "comparison.csv")]
    assert (saved / "comparison.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_the_latex_fits_a_page_of_article(saved, tmp_path):
    long_names = ["W" * 70, "a_very_long_name (learning_rate=0.0001, batch_size=128)", "*[ą 睡眠 é κ %&#"]
    rows = [[name, *["0.812 ± 0.011"] * 9] for name in long_names * 20]
    headings = ["Method", *(f"a-cohort-with-a-long-name-{number}" for number in range(9))]
    huge = Table(headings, rows, "x" * 200, notes=["y" * 300], best={(0, 1), (1, 2)})
    tables = (saved / "comparison.tex").read_text(encoding="utf-8") + to_latex(huge)
    document = rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{tables}\end{{document}}"
    (tmp_path / "paper.tex").write_text(document, encoding="utf-8")
    line = ["pdflatex", "-interaction=nonstopmode", "-draftmode", "paper.tex"]
    log = subprocess.run(
        line, cwd=tmp_path, capture_output=True, text=True, errors="replace", check=True
    ).stdout
    assert r"\textbf{" in tables
    assert "Overfull" not in log
    assert "Float too large" not in log


def test_only_figures_from_the_same_epochs_are_ranked_or_paired(study, tmp_path):
    part = write_run(tmp_path / "part", finished=1)
    whole, other, published = compare([study / "phan", study / "leak", part]).groups
    assert [len(whole.entries), len(other.entries)] == [2, 1]
    assert [entry.scores["accuracy"] for entry in published.entries] == [0.798, 0.789, 0.748]
    assert {caveat.kind for caveat in other.entries[0].caveats} == {"missing-folds", "few-subjects"}
    assert other.entries[0].intervals["accuracy"] is None


def test_an_interrupted_run_is_scored_on_all_its_finished_folds(tmp_path):
    whole = write_run(tmp_path / "whole")
    interrupted = write_run(tmp_path / "interrupted", finished=1).folder
    shutil.copy(record_path(whole.folder, "fold-01"), record_path(interrupted, "fold-01"))
    (entry,) = compare(interrupted).groups[0].entries
    assert entry.scores["accuracy"] == pytest.approx(whole.results["variants"]["mine"]["accuracy"])
    assert entry.caveats == []


def test_a_run_with_no_fold_is_left_out_by_name_or_refused(study, tmp_path):
    empty = write_run(tmp_path / "empty", finished=0)
    assert "empty is left out" in compare([empty, study / "phan"]).tables()[0].notes[-1]
    with pytest.raises(InputError, match="no finished fold"):
        compare(empty)


def test_a_folder_that_is_no_run_is_named(tmp_path):
    with pytest.raises(InputError, match="not a run folder"):
        compare([tmp_path])


def test_models_tested_on_other_cohorts_form_a_table_with_their_cross_validation(tmp_path):
    kappas = {}
    for home, away, skill in (("a", "b", 1.0), ("b", "a", 1.5)):
        run = write_run(tmp_path / home, cohort=home, skills={"mine": 2 * skill}, recipe=home)
        kappas[home, home] = [run.results["variants"]["mine"]["kappa"]]
        for seed in (0, 1):
            model = {"paper": "mine", "variant": "mine", "trained_on": [home], "recipe": home, "seed": seed}
            options = {"cohort": away, "skills": {"mine": skill + seed / 10}, "evaluated": model}
            run = write_run(tmp_path / f"{home}-on-{away}-{seed}", **options)
            kappas.setdefault((home, away), []).append(run.results["variants"]["mine"]["kappa"])
    table = compare(tmp_path).sections()[-1].items[0]
    assert table.columns == ["Method", "Trained on", "a", "b"]
    for _, home, *cells in table.rows:
        assert [cell[:5] for cell in cells] == [f"{np.mean(kappas[home, test]):.3f}" for test in "ab"]
    assert len(table.rows) == 2


def test_pooled_cohorts_are_scored_one_by_one(tmp_path):
    nights = [f"s{number:02}-1" for number in range(6)]
    cohorts = {"x": {"origin": "real", "nights": nights[:2]}, "y": {"origin": "real", "nights": nights[2:]}}
    run = write_run(tmp_path, more_data={"cohorts": cohorts})
    in_x = np.isin(run.pooled("night"), nights[:2])
    kappa = cohen_kappa_score(run.pooled("expert")[in_x], run.probabilities("mine").argmax(axis=1)[in_x])
    assert run.results["variants"]["mine"]["cohorts"]["x"]["kappa"] == pytest.approx(kappa)
    assert compare(run).sections()[-1].items[0].rows[0][::4] == ["x", f"{kappa:.3f}"]


def test_saving_keeps_the_users_own_files(study, tmp_path):
    alone = compare(study / "leak")
    (tmp_path / "comparison-pairs.csv").write_text("mine")
    alone.save(tmp_path)
    (tmp_path / "comparison.tex").write_text("edited")
    with pytest.raises(InputError, match=r"comparison\.tex"):
        alone.save(tmp_path)
    assert (tmp_path / "comparison-pairs.csv").read_text() == "mine"
    assert (tmp_path / "comparison.tex").read_text() == "edited"


def test_what_an_earlier_release_saved_is_replaced(study, tmp_path):
    (tmp_path / "comparison.html").write_text("<!DOCTYPE html><title>Runs and published figures</title>")
    (tmp_path / "comparison-pairs.csv").write_text("data,first,second,subjects,p_value,p_holm,accuracy\n")
    compare(study / "leak").save(tmp_path)
    assert "leak" in (tmp_path / "comparison.html").read_text(encoding="utf-8")
    assert not (tmp_path / "comparison-pairs.csv").exists()
