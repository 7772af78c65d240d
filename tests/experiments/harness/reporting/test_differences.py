import numpy as np
import pytest

from experiments.harness.reporting.differences import find_counterpart, list_differences, main_differences
from experiments.harness.reporting.published import load_published
from experiments.harness.reporting.results import compute_results
from experiments.harness.reporting.score_tables import comparison_section, fold_sections
from experiments.harness.running.run_folder import Run, record_path
from hypnolab import compare
from preprocessing._support.storage import save_arrays, write_json

SETTING_1 = {"W": 4509, "N1": 2762, "N2": 17577, "N3": 5591, "REM": 7711}
OFFICIAL = {"name": "sleep-edf-20", "origin": "real", "official": True}
AS_PUBLISHED = {
    "data": OFFICIAL,
    "trim": "in-bed",
    "channels": ["EEG Fpz-Cz"],
    "folds": [{}] * 20,
    "shortfalls": [],
    "changed_settings": [],
}


def differences(*, epochs=SETTING_1, finished=None, **changes):
    description = AS_PUBLISHED | changes
    counterpart = find_counterpart(load_published("phan2018_cnn"), "cnn2", description)
    finished = finished or len(description["folds"])
    return list_differences(description, {"cnn2": counterpart}, epochs=epochs, finished_folds=finished)


def test_the_papers_own_conditions_are_comparable():
    assert differences() == []


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"data": OFFICIAL | {"official": False}}, "checksums"),
        ({"data": OFFICIAL | {"name": "ucddb"}}, "other data"),
        ({"trim": "sleep-30"}, "trim is sleep-30"),
        ({"channels": ["EEG Pz-Oz"]}, "channel is EEG Pz-Oz"),
        ({"epochs": SETTING_1 | {"W": 4508}}, "number 4508"),
        ({"folds": [{}] * 4}, "4 folds"),
        ({"finished": 19}, "19 of the 20"),
        ({"changed_code": ["network.py"]}, "code was edited"),
        ({"changed_settings": ["filters=1 (paper: 1000)"]}, "filters=1"),
    ],
)
def test_each_departure_is_named(change, said):
    (sentence,) = differences(**change)
    assert said in sentence


def test_the_largest_causes_come_first_and_many_settings_are_cut_to_those_furthest_below():
    changes = [
        "dropout=0.5 (paper: 0.2)",
        "filters=100 (paper: 1000)",
        "steps=2 (paper: 200)",
        "a=1 (paper: 2)",
    ]
    found = differences(channels=["EEG Pz-Oz"], changed_settings=changes, folds=[{}] * 4)
    channel, settings, folds = main_differences({"changed_settings": changes}, found)
    assert "Pz-Oz" in channel
    assert settings.startswith(
        "4 settings differ from the paper's, such as steps=2 (paper: 200), filters=100"
    )
    assert "dropout" not in settings
    assert "4 folds" in folds


def write_run(folder, *, finished=20, **changes):
    """A quick run on the paper's epochs, of which it gets all N2 and N3 right and nothing else."""
    expert = np.repeat(range(5), list(SETTING_1.values()))
    names = [f"SC4{subject:02}" for subject in range(20)]
    description = AS_PUBLISHED | {
        "format_version": 1,
        "paper": "phan2018_cnn",
        "preset": "quick",
        "variants": ["cnn2"],
        "changed_settings": ["filters=128 (paper: 1000)"],
        "folds": [{"test": [name], "test_block": None} for name in names],
        "settings": {},
        "seed": 0,
        "reading": {},
    }
    description |= changes
    description["data"] = description["data"] | {"checksums": {}}
    write_json(folder / "run.json", description)
    for fold, name in enumerate(names[:finished]):
        stages = expert[fold::20]
        record = {"night": [name] * len(stages), "subject": [name] * len(stages), "epoch": range(len(stages))}
        record |= {"expert": stages, "stage_4": stages < 0, "seconds": 1}
        record["probabilities/cnn2"] = np.eye(5)[np.where(stages == 3, 3, 2)]
        save_arrays(record_path(folder, f"fold-{fold:02}"), record)
    write_json(folder / "results.json", compute_results(Run(folder), {}))
    return Run(folder)


def test_on_the_papers_own_epochs_any_preset_gets_a_difference_and_is_ranked_with_the_paper(tmp_path):
    run = write_run(tmp_path)
    accuracy = (17577 + 5591) / 38150
    assert not run.results["comparable"]
    assert run.results["variants"]["cnn2"]["difference"]["accuracy"] == pytest.approx(accuracy - 0.798)
    assert comparison_section(run).items[0].rows[0][:5] == ["cnn2", "Accuracy", "60.7", "79.8", "-19.1"]
    assert "1-Max-CNN 2" in [entry.method for entry in compare(run).groups[0].entries]


@pytest.mark.parametrize(
    "change",
    [
        {"channels": ["EEG Pz-Oz"]},
        {"data": OFFICIAL | {"origin": "surrogate", "official": False}},
        {"data": OFFICIAL | {"name": "ucddb"}},
        {"trim": "sleep-30"},
        {"finished": 19},
    ],
    ids=str,
)
def test_other_data_or_another_channel_get_no_difference_and_no_rank_among_the_published(change, tmp_path):
    run = write_run(tmp_path, **change)
    assert run.results["variants"]["cnn2"]["difference"] is None
    assert {row[4] for row in comparison_section(run).items[0].rows} == {"–"}
    assert len(compare(run).groups[0].entries) == 1


def test_one_fold_is_shown_beside_the_authors_own(tmp_path):
    run = write_run(tmp_path, finished=1)
    theirs = find_counterpart(load_published("phan2018_cnn"), "cnn2", run.description).fold_accuracies[0]
    ours = 100 * np.isin(run.folds[0].expert, (2, 3)).mean()
    (row,) = fold_sections(run)[0].items[0].rows
    assert row == ["cnn2", "0", "SC400", f"{ours:.1f}", f"{theirs:.1f}", f"{ours - theirs:+.1f}"]


def test_a_figure_from_a_model_trained_on_other_data_gives_no_difference(tmp_path):
    (tmp_path / "published.toml").write_text(
        'citation = "c"\n[setups.s]\nname = "s"\ndataset = "sleep-edf-20"\ntrained_on = "21 cohorts"\n'
        '[[results]]\nmethod = "m"\nsource = "t"\nsetup = "s"\nvariant = "cnn2"\nscores = { accuracy = 80.0 }'
    )
    results = write_run(tmp_path).results
    assert results["variants"]["cnn2"]["difference"] is None
    assert "trained on other data: 21 cohorts" in results["differences"][0]
