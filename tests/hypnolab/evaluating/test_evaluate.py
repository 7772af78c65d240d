"""Scoring a saved model, or predictions from elsewhere."""

import subprocess
import sys

import numpy as np
import pytest
from sklearn.metrics import confusion_matrix

import hypnolab
from experiments.harness.reporting.published import load_published
from hypnolab import STAGES, InputError, evaluate
from preprocessing import read_hypnogram, write_simulated_nights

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
    "probabilities": {
        "header": "night\tN1\tN2\tN3\tR\tW",
        "line": lambda night, epoch, stage: "\t".join(
            [night, *map(str, np.roll(0.1 + np.eye(5)[stage] / 2, -1))]
        ),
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


def test_the_advice_on_other_codes_gives_the_right_result(data, rows, right, tmp_path):
    table = write(tmp_path / "tool.csv", rows, line=lambda n, e, s: f"{n},{e},{[0, 2, 3, 4, 1][s]}")
    with pytest.raises(InputError, match="--prediction-codes") as refusal:
        evaluate(data, predictions=table, out=tmp_path / "run")
    advice = str(refusal.value).split("--prediction-codes ")[1].partition(". ")[0]
    assert (
        confusion(evaluate(data, predictions=table, prediction_codes=advice, out=tmp_path / "run")) == right
    )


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
