import csv
import gzip
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import hypnolab
from preprocessing import (
    ReadOptions,
    open_dataset,
    read_hypnogram,
    write_simulated_nights,
    write_summary_tables,
)
from preprocessing.datasets import provenance
from preprocessing.datasets.provenance import (
    describe_training,
    find_seen_subjects,
    has_seen_night,
    mark_scoring,
)
from preprocessing.datasets.summaries import read_summary_table
from tests.preprocessing.edf_files import write_night


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lab") / "nights"
    write_simulated_nights(folder, subjects=2, nights=2, epochs=300, signals=("eeg",), seed=5)
    return folder


@pytest.fixture(scope="module")
def model(lab):
    """The description of a model that saw the first night of sim00 alone."""
    (lab.parent / "first.csv").write_text(
        "recording,hypnogram,subject\nnights/sim00-night1.edf,nights/sim00-night1.txt,sim00\n"
    )
    return json.loads(json.dumps({"trained_on": describe_training(open_dataset(lab.parent / "first.csv"))}))


def seen(model, data, folder=None):
    return find_seen_subjects(model, open_dataset(data), folder)


def bundled(name):
    return json.loads((Path(hypnolab.__file__).parent / f"staging/weights/{name}/model.json").read_text())


def test_only_the_subjects_that_were_trained_on_are_recorded_by_cohort(lab):
    entries = describe_training(open_dataset([lab, "simulated"]), {"nights/sim01", "simulated/sim03"})
    assert [(entry["data"], entry["subjects"]) for entry in entries] == [
        ("nights", ["sim01"]),
        ("simulated", ["sim03"]),
    ]
    assert seen({"trained_on": entries}, lab) == ["sim01"]
    assert seen({"trained_on": entries}, "simulated") == ["sim03"]


def test_a_namesake_in_another_cohort_of_the_same_name_is_no_alarm(model, tmp_path):
    write_simulated_nights(tmp_path / "first", subjects=1, epochs=300, signals=("eeg",), seed=6)
    assert seen(model, tmp_path / "first") == []
    assert seen(model, "simulated") == []


def test_a_renamed_copy_is_known_and_does_not_accuse_a_namesake(model, lab, tmp_path):
    write_night(tmp_path / "sim00-night1.edf")
    shutil.copy(lab / "sim00-night1.edf", tmp_path / "x.edf")
    (tmp_path / "x.txt").write_text("N2\n" * 300)
    assert seen(model, tmp_path) == ["x"]


def test_a_table_of_its_summaries_is_known_by_the_scoring(model, lab, tmp_path):
    for number, path in enumerate(write_summary_tables(open_dataset(lab, trim="sleep-30"), tmp_path)):
        path.rename(tmp_path / f"p{number}.csv.gz")
    assert seen(model, tmp_path) == ["p0"]


def test_another_night_of_the_same_person_is_known_by_its_name_and_folder(model, lab):
    (lab.parent / "second.csv").write_text(
        "recording,hypnogram,subject\n"
        + "".join(
            f"nights/{name}-night2.edf,nights/{name}-night2.txt,{name}\n" for name in ("sim00", "sim01")
        )
    )
    assert seen(model, lab.parent / "second.csv") == ["sim00"]
    assert has_seen_night(model, lab / "sim00-night2.edf")
    assert not has_seen_night(model, lab / "sim01-night2.edf")


def test_an_array_is_known_by_its_scoring_even_shifted_and_cut(model, lab):
    stages = read_hypnogram(lab / "sim00-night1.txt").stages
    assert has_seen_night(model, None, np.concatenate([[-1, -1], stages[5:-5]]))
    assert not has_seen_night(model, None, read_hypnogram(lab / "sim01-night1.txt").stages)
    assert not has_seen_night(model, None)


def test_a_pattern_of_stages_marks_no_night():
    assert mark_scoring(np.tile(np.repeat(np.arange(5), 9), 20)) == []


def test_what_earlier_releases_recorded_is_enough(lab, tmp_path):
    dataset = open_dataset(lab)
    (entry,) = describe_training(dataset, {"sim01"})
    assert seen({"trained_on": [{key: entry[key] for key in ("data", "subjects", "checksums")}]}, lab) == [
        "sim01"
    ]

    data = {
        "name": "nights",
        "nights": {night.name: night.subject for night in dataset.nights},
        "checksums": {name: sha for night in dataset.nights for name, sha in night.checksums().items()},
    }
    (tmp_path / "run.json").write_text(json.dumps({"data": data, "folds": [{"test": ["sim01"]}]}))
    assert seen({"fold": 0}, lab, tmp_path / "cnn/fold-00") == ["sim00"]
    assert seen({"fold": 0}, lab) is None
    assert seen({"trained_on": [None, {"subjects": 3}]}, lab) == []


@pytest.mark.parametrize(
    ("name", "expected"), [("bundled-1", ["SC4001E0"]), ("bundled-2", ["SC4001E0", "ucddb018"])]
)
def test_the_bundled_models_know_public_subjects_by_their_names(tmp_path, name, expected):
    for seed, night in enumerate(["SC4001E0", "ucddb018", "ucddb002", "ABSC4001", "sub-01"]):
        write_night(tmp_path / f"{night}.edf", seed=seed)
    assert seen(bundled(name), tmp_path) == expected


def test_the_bundled_models_know_a_renamed_and_unpacked_table(shared_data, tmp_path):
    for name, table in {"a": "band-summaries/SC4502", "b": "telemetry-summaries/ST7011"}.items():
        packed = (shared_data / f"sleep-edf/{table}.csv.gz").read_bytes()
        (tmp_path / f"{name}.csv").write_bytes(gzip.decompress(packed))
    assert seen(bundled("bundled-1"), tmp_path) == ["a"]
    assert seen(bundled("bundled-2"), tmp_path) == ["a", "b"]


@pytest.mark.slow
def test_the_listed_marks_find_each_public_night_in_every_form_and_no_other(shared_data):
    scorings = [(path.name[:6], read_summary_table(path)[1]) for path in shared_data.glob("sleep-edf/*/*.gz")]
    for path in (shared_data / "ucddb-stages").iterdir():
        scorings.append((path.name[:8], read_hypnogram(path, ReadOptions(codes="ucddb")).stages))
    rows = csv.DictReader(Path(provenance.__file__).with_name("public_scorings.csv").read_text().splitlines())
    listed = {row["night"]: set(row["marks"].split()) for row in rows}
    assert len(scorings) == 198
    for night, stages in scorings:
        marks = set(mark_scoring(stages))
        assert [name for name, own in listed.items() if len(own & marks) >= provenance.MIN_SHARED_MARKS] == [
            night
        ]
