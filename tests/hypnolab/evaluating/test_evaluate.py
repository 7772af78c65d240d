"""Scoring a saved model, or predictions from elsewhere."""

import hashlib
import json
import subprocess
import sys

import numpy as np
import pytest
from sklearn.metrics import confusion_matrix

import hypnolab
from experiments.harness.reporting.published import load_published
from hypnolab import STAGES, InputError, evaluate
from preprocessing import read_hypnogram, write_simulated_nights
from tests.preprocessing.edf_files import Signal, noise, write_edf, write_night

pytestmark = pytest.mark.xdist_group("evaluate")
EPOCHS = 500


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    folder = tmp_path_factory.mktemp("evaluate") / "nights"
    write_simulated_nights(folder, subjects=3, epochs=EPOCHS, signals=("eeg",))
    return folder


@pytest.fixture(scope="module")
def expert(data):
    return {path.stem: read_hypnogram(path).stages for path in sorted(data.glob("*.txt"))}


@pytest.fixture(scope="module")
def rows(expert):
    """Night, epoch and stage, from a tool that errs in about one epoch of eight."""
    rng = np.random.default_rng(0)
    return [
        (night, epoch, int(rng.integers(5) if rng.random() < 0.15 else stage))
        for night, stages in expert.items()
        for epoch, stage in enumerate(stages)
    ]


def write(path, rows, header="night,epoch,predicted", line=None, encoding="utf-8"):
    line = line or (lambda night, epoch, stage: f"{night},{epoch},{STAGES[stage]}")
    path.write_text("\n".join([header, *(line(*row) for row in rows)]), encoding=encoding)
    return path


def confusion(run):
    (scores,) = run.results["variants"].values()
    return scores["confusion"]


@pytest.fixture(scope="module")
def right(expert, rows):
    return confusion_matrix(np.concatenate(list(expert.values())), [row[2] for row in rows]).tolist()


LONG_NAMES = ["Wake", "stage 1", "S2", "Sleep stage 4", "r"]
SAVED = {
    "plain": {},
    "spreadsheet": {
        "header": "Predictions;;\r\n\r\nRecording;Epoch No.;Predicted Stage",
        "line": lambda night, epoch, stage: f'"{night.upper()}.edf"; {epoch},0 ;{LONG_NAMES[stage]}\r\n;;',
        "encoding": "utf-16",
    },
    "pandas": {
        "header": ",y_true,y_pred,file,onset",
        "line": lambda night, epoch, stage: f"7,0,{stage}.0,C:\\lab\\{night}-PSG.edf,{30 * epoch}",
    },
}


@pytest.mark.parametrize("form", SAVED)
def test_a_table_gives_the_same_confusions_however_it_is_saved(form, data, rows, right, tmp_path, capsys):
    run = evaluate(data, predictions=write(tmp_path / "tool.csv", rows, **SAVED[form]), out=tmp_path / "run")
    assert (run.variants, confusion(run)) == (["tool"], right)
    assert "1,500 of the 1,500 scored epochs matched" in capsys.readouterr().err


def test_an_empty_column_of_stages_gives_way_to_probabilities_or_is_named(data, rows, right, tmp_path):
    def line(night, epoch, stage):
        return f"{night},{epoch},," + ",".join(map(str, np.eye(5)[stage]))

    table = write(tmp_path / "tool.csv", rows, "night,epoch,predicted,p_W,p_N1,p_N2,p_N3,p_REM", line)
    assert confusion(evaluate(data, predictions=table, out=tmp_path / "a")) == right
    write(table, rows, line=lambda night, epoch, stage: f"{night},{epoch},")
    with pytest.raises(InputError, match='no predictions under "predicted"'):
        evaluate(data, predictions=table, out=tmp_path / "b")


@pytest.mark.parametrize("label", ["W", "?"])
def test_a_night_with_one_row_is_no_obstacle(label, data, rows, tmp_path):
    table = write(tmp_path / "tool.csv", rows[:EPOCHS])
    table.write_text(f"{table.read_text()}\nsim01-night1,0,{label}")
    run = evaluate(data, predictions=table, out=tmp_path / "run")
    assert np.sum(confusion(run)) == EPOCHS + (label == "W")


def test_a_folder_of_hypnograms_does_too_and_pairs_with_the_table(data, rows, right, tmp_path):
    (tmp_path / "other").mkdir()
    for night in {row[0] for row in rows}:
        labels = [STAGES[stage] for name, _, stage in rows if name == night]
        (tmp_path / "other" / f"{night}_predicted.txt").write_text("\n".join(labels))
    folder = evaluate(data, predictions=tmp_path / "other", out=tmp_path / "a")
    table = evaluate(data, predictions=write(tmp_path / "tool.csv", rows[::-1]), out=tmp_path / "b")
    assert confusion(folder) == right
    (pair,) = hypnolab.compare([folder, table]).pairs
    assert ({pair.first, pair.second}, pair.differences["accuracy"]) == ({"other", "tool"}, 0)


SWAP = {"sim00-night1": "sim01-night1", "sim01-night1": "sim00-night1"}
FAULTS = {
    "from 2": (lambda n, e, s: [(n, e + 2, s)], "shifted.*2 is taken from"),
    "one night": (
        lambda n, e, s: [(n, e + 60 * ("01-" in n), s)],
        "shifted: in sim01-night1.*60 is taken from",
    ),
    "no overlap": (lambda n, e, s: [(n, e + 900, s)], "shifted.*900 is taken from"),
    "rows twice": (lambda n, e, s: [(n, e, s)] * 2, "epoch 0 of sim00-night1 twice, on lines 2 and 3"),
    "15 s": (lambda n, e, s: [(n, 2 * e, s), (n, 2 * e + 1, s)], "a label for every 15 s"),
    "strangers": (lambda n, e, s: [(n.replace("sim0", "lab"), e, s)], "other nights. It has lab0-night1"),
    "swapped": (lambda n, e, s: [(SWAP.get(n, n), e, s)], "other nights|shifted"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_table_that_does_not_fit_is_refused_with_the_cause(fault, data, rows, tmp_path):
    change, said = FAULTS[fault]
    table = write(tmp_path / "tool.csv", [new for row in rows for new in change(*row)])
    with pytest.raises(InputError, match=f"tool.csv.*({said})"):
        evaluate(data, predictions=table, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_as_given_scores_a_late_model_and_keeps_the_doubt(data, rows, tmp_path):
    table = write(tmp_path / "tool.csv", [(night, epoch + 1, stage) for night, epoch, stage in rows])
    results = evaluate(data, predictions=table, as_given=True, out=tmp_path / "run").results
    assert sum(results["epochs"].values()) == 3 * (EPOCHS - 1)
    assert "is shifted" in " ".join(results["differences"])


def test_a_poor_model_is_scored_and_missing_epochs_are_counted(data, rows, tmp_path, capsys):
    guesses = np.random.default_rng(1).integers(5, size=len(rows)).repeat(10)
    table = write(
        tmp_path / "tool.csv", [(*row[:2], guess) for row, guess in zip(rows[:1000], guesses, strict=False)]
    )
    assert (
        abs(evaluate(data, predictions=table, out=tmp_path / "run").results["variants"]["tool"]["kappa"])
        < 0.15
    )
    assert "500 scored epochs have no prediction" in capsys.readouterr().err


def test_a_run_of_an_earlier_release_is_opened_for_the_same_predictions_only(data, rows, tmp_path):
    path = write(tmp_path / "tool.csv", rows)
    run = evaluate(data, predictions=path, out=tmp_path / "run")
    stored = json.loads((run.folder / "run.json").read_text(encoding="utf-8"))
    stages = run.probabilities("tool").argmax(axis=1)
    digest = hashlib.sha256(run.pooled("epoch").tobytes() + stages.tobytes())
    stored["settings"] = {"the fingerprint of the predictions": digest.hexdigest()[:12]}
    del stored["recipe"]
    (run.folder / "run.json").write_text(json.dumps(stored), encoding="utf-8")
    assert evaluate(data, predictions=path, out=run.folder).description["settings"] == stored["settings"]
    with pytest.raises(InputError, match="different run"):
        evaluate(data, predictions=write(path, rows[5:]), out=run.folder)


def test_other_predictions_never_replace_a_run(data, rows, tmp_path):
    evaluate(data, predictions=write(tmp_path / "tool.csv", rows), out=tmp_path / "run")
    with pytest.raises(InputError, match="different run"):
        evaluate(data, predictions=write(tmp_path / "tool.csv", rows[5:]), out=tmp_path / "run")


def test_the_bundled_model_is_scored_on_the_stages_that_stage_gives(data, tmp_path):
    run = evaluate(data, model="bundled", out=tmp_path / "run")
    staged = hypnolab.stage(data / "sim01-night1.edf").probabilities
    np.testing.assert_allclose(
        run.probabilities("bundled")[run.pooled("night") == "sim01-night1"], staged, atol=1e-5
    )
    assert "training set" not in " ".join(run.results["differences"])


def test_caveats_are_stored_and_a_refusal_leaves_nothing_behind(data, expert, tmp_path):
    copy = [(night, *entry) for night, stages in expert.items() for entry in enumerate(stages[:-10])]
    table = write(tmp_path / "copy.csv", copy)
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine" / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match="holds other files"):
        evaluate(data, predictions=table, out=tmp_path / "mine")
    assert [path.name for path in (tmp_path / "mine").iterdir()] == ["notes.txt"]
    evaluate(data, predictions=table, out=tmp_path / "run")
    kinds = {caveat["kind"] for caveat in hypnolab.Run(tmp_path / "run").results["caveats"]}
    assert {"too-good", "missing-predictions"} <= kinds


def test_cohorts_with_the_same_names_stay_apart_and_scorers_give_a_consensus(tmp_path):
    scorings = {"a": ["W W N1 N2 R", "W N1 N1 N2 N2", "W N1 N2 N2 R"], "b": ["N3 N3 N2 W W"] * 2}
    for seed, (cohort, scorers) in enumerate(scorings.items()):
        write_night(tmp_path / cohort / "p1.edf", scorers[0], seed=seed)
        rows = [",".join(row) for row in zip(*map(str.split, scorers), strict=True)]
        header = ",".join(f"scorer_{number}" for number in range(len(scorers)))
        (tmp_path / cohort / "p1.txt").write_text("\n".join([header, *rows]))
        (tmp_path / "tool" / cohort).mkdir(parents=True)
        (tmp_path / "tool" / cohort / "p1.txt").write_text("W\n" * 4 + f"N{seed + 1}\n")
    cohorts = [tmp_path / "a", tmp_path / "b"]
    run = evaluate(cohorts, predictions=tmp_path / "tool", consensus=True, out=tmp_path / "run")
    assert run.pooled("expert").tolist() == [0, 1, 1, 2, 4, 3, 3, 2, 0, 0]
    assert run.probabilities("tool").argmax(axis=1).tolist() == [0, 0, 0, 0, 1, 0, 0, 0, 0, 2]
    assert set(run.results["variants"]["tool"]["cohorts"]) == {"a", "b"}


def test_several_models_and_channels_are_averaged_as_stage_averages_them(tmp_path):
    signals = [Signal(label, noise(600, seed=seed)) for seed, label in enumerate(["C3-M2", "F4-M1"])]
    path = write_edf(tmp_path / "nights" / "p1.edf", signals)
    path.with_suffix(".txt").write_text("W\nN2\n" * 10)
    choice = {"model": ["bundled-1", "bundled"], "channel": "all"}
    run = evaluate(tmp_path / "nights", out=tmp_path / "run", **choice)
    staged = hypnolab.stage(path, **choice).probabilities
    np.testing.assert_allclose(run.probabilities("bundled-1+bundled"), staged, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("is_staged_first", [False, True])
def test_a_models_training_subjects_are_a_stored_caveat(is_staged_first, shared_data, tmp_path):
    nights = shared_data / "real-nights"
    given = {"model": "bundled"}
    if is_staged_first:
        hypnolab.stage(nights / "ucddb018.edf").save(tmp_path / "staged" / "ucddb018")
        given = {"predictions": tmp_path / "staged"}
    caveats = evaluate(nights, out=tmp_path / "run", **given).description["caveats"]
    assert [each["text"][:19] for each in caveats if each["kind"] == "seen-subjects"] == [
        "2 of the 2 subjects"
    ]


@pytest.mark.slow
def test_the_cnn_authors_own_predictions_give_his_table_iii(shared_data, tmp_path):
    """The surrogate has PhysioNet's labels, so this holds our labels, trim and scores to the paper's."""
    tool = shared_data.parent / "tools" / "make_surrogate_sleep_edf.py"
    subprocess.run([sys.executable, tool, tmp_path / "surrogate"], check=True, capture_output=True)
    predictions = shared_data / "outside-predictions" / "phan-cnn2.csv"
    run = evaluate(tmp_path / "surrogate", predictions=predictions, trim="in-bed", out=tmp_path / "run")
    table_iii = load_published("phan2018_cnn").tables[0]
    assert confusion(run) == [[int(cell) for cell in row[1:]] for row in table_iii.rows]
    assert round(100 * run.results["variants"]["phan-cnn2"]["accuracy"], 2) == 79.75
