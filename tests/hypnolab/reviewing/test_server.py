"""The server of `hypnolab review`, and what its edits leave on disk."""

import csv
import json
import shutil
from concurrent.futures import ThreadPoolExecutor

import edfio
import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hypnolab.reviewing.desk import Desk
from hypnolab.reviewing.server import create_app
from hypnolab.staging.corrections import Review, read_corrected_nights
from hypnolab.staging.pipeline import stage
from hypnolab.staging.saved import read_saved_night
from preprocessing.errors import InputError
from preprocessing.hypnograms import read_hypnogram
from preprocessing.stages import stage_names
from tests.hypnolab.staging.nights import NAMES, STAGES, OffsetModel, marked_signal, write_recording

HOME = "http://localhost:8000"


class Tab:
    def __init__(self, folder):
        self.client = create_app(Desk(folder), "secret").test_client()

    def get(self, path):
        return self.client.get(f"/secret/{path}", base_url=HOME)

    def post(self, route, **body):
        return self.client.post(f"/secret/nights/0/{route}", base_url=HOME, json=body)

    def edit(self, action, first, stop=None, **more):
        edit = {"action": action, "first": first, "stop": stop or first + 1, **more}
        return self.post("edits", edits=[edit])


@pytest.fixture
def recording(tmp_path):
    return write_recording(tmp_path / "lab" / "a.edf")


@pytest.fixture
def study(recording, tmp_path):
    for path in (recording, write_recording(recording.with_name("b.edf"))):
        stage(path, model=OffsetModel()).save(tmp_path / "study" / path.stem)
    return tmp_path / "study"


def read_table(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_every_file_follows_the_edits_and_the_models_stay(study):
    models = {
        name: (study / "a" / name).read_bytes() for name in ("stages.csv", "stages.edf", "statistics.json")
    }
    tab = Tab(study)
    tab.edit("stage", 2, 4, stage="N2")
    tab.edit("confirm", 8)
    tab.edit("lights-off", 1)
    expected = ["W", "W", "N2", "N2", "N2", "N3", "W", "N2", "REM", "W"]

    rows = read_table(study / "a" / "reviewed.csv")
    assert [row["stage"] for row in rows] == expected
    statuses = {int(row["epoch"]): row["status"] for row in rows if row["status"] != "model-labelled"}
    assert statuses == {2: "changed", 3: "confirmed", 8: "confirmed"}
    for name in ("reviewed.csv", "reviewed.edf"):
        hypnogram = read_hypnogram(study / "a" / name)
        assert (stage_names(hypnogram.stages), hypnogram.warnings) == (expected, ())
    marks = mne.read_annotations(study / "a" / "reviewed.edf")
    assert marks.onset[marks.description == "Changed by a person"].tolist() == [60]
    assert marks.onset[marks.description == "Lights off"].tolist() == [30]

    statistics = json.loads((study / "a" / "reviewed-statistics.json").read_text())
    assert (statistics["sleep_latency_min"], statistics["stage_min"]["N2"]) == (0.5, 2)
    first, second = read_table(study / "study.csv")
    assert (first["N2_min"], first["epochs_changed"], first["epochs_model_labelled"]) == ("2", "1", "7")
    assert (second["N2_min"], second["epochs_changed"]) == ("1.5", "0")
    for page in (study / "report.html", study / "a" / "report.html"):
        assert "a person confirmed 2 and changed 1; 7 are model-labelled" in page.read_text(encoding="utf-8")
    assert {name: (study / "a" / name).read_bytes() for name in models} == models


def test_adapt_is_given_only_what_a_person_looked_at(study, recording):
    Tab(study).edit("stage", 2, 4, stage="N3")
    (night,) = read_corrected_nights(study)
    assert (night.recording, night.stages.tolist()) == (recording, [-1, -1, 3, 3, -1, -1, -1, -1, -1, -1])


def test_a_span_passes_over_a_gap_and_old_warnings_say_that_they_are_old(tmp_path):
    path = write_recording(tmp_path / "night.edf", marked_signal([2, -1, 2, 4]))
    folder = stage(path, model=OffsetModel()).save(tmp_path / "out")
    assert Tab(folder).edit("stage", 0, 4, stage="N3").json["review"]["stages"] == [3, -1, 3, 3]
    warnings = json.loads((folder / "reviewed-statistics.json").read_text())["warnings"]
    assert [text[:18] for text in warnings if "REM" in text] == ["Before the review:"]


def test_two_servers_at_once_lose_nothing(study):
    tabs = [Tab(study), Tab(study)]
    with ThreadPoolExecutor(2) as pool:
        list(
            pool.map(
                lambda own: [tabs[own].edit("stage", at, stage="N1") for at in range(own, 10, 2)], (0, 1)
            )
        )
    assert {row["stage"] for row in read_table(study / "a" / "reviewed.csv")} == {"N1"}
    assert read_table(study / "study.csv")[0]["N1_min"] == "5"


def test_undo_takes_back_only_an_edit_that_the_tab_has_seen(study):
    tab = Tab(study)
    seen = tab.edit("stage", 0, stage="N1").json["review"]["revision"]
    latest = Tab(study).edit("stage", 1, stage="N2").json["review"]["revision"]
    assert "Another tab" in tab.post("undo", revision=seen).json["error"]
    assert tab.post("undo", revision=latest).json["review"]["stages"] == [1, *STAGES[1:]]


@pytest.mark.parametrize(
    "edit",
    [
        {"action": "stage", "first": 0, "stop": 11, "stage": "W"},
        {"action": "stage", "first": -1, "stop": 1, "stage": "W"},
        {"action": "stage", "first": 0, "stop": 1, "stage": ["N4"]},
        {"action": "confirm", "first": 0.5, "stop": 1},
        {"action": "lights-on", "first": 2, "stop": 3},
        "confirm",
    ],
)
def test_a_bad_edit_is_refused_and_changes_nothing(study, edit):
    tab = Tab(study)
    tab.edit("lights-off", 5)
    before = (study / "a" / "review.json").read_bytes()
    assert tab.post("edits", edits=[{"action": "confirm", "first": 0, "stop": 1}, edit]).status_code == 409
    assert (study / "a" / "review.json").read_bytes() == before


def test_staging_again_keeps_the_review(study, recording):
    Tab(study).edit("stage", 0, stage="N1")
    before = {file.name: file.read_bytes() for file in (study / "a").iterdir()}
    stage(recording, model=OffsetModel()).save(study / "a")
    with pytest.raises(InputError, match="was kept"):
        stage(recording, model=OffsetModel(0.7)).save(study / "a")
    assert {file.name: file.read_bytes() for file in (study / "a").iterdir()} == before

    for name in ("stages.csv", "stages.edf", "statistics.json", "report.html"):
        (study / "a" / name).unlink()
    with pytest.raises(InputError, match="the review of another"):
        stage(recording, model=OffsetModel(0.7)).save(study / "a")


def test_files_that_a_crash_left_behind_are_written_on_opening(study):
    Tab(study).edit("stage", 0, stage="N1")
    (study / "a" / "reviewed.csv").unlink()
    Tab(study).get("nights/0")
    assert read_table(study / "a" / "reviewed.csv")[0]["stage"] == "N1"


@pytest.mark.parametrize(
    ("path", "headers", "status"),
    [
        ("/secret/nights/0", {}, 200),
        ("/secret/nights/0", {"Origin": HOME}, 200),
        ("/", {}, 403),
        ("/nights/0", {}, 403),
        ("/sécret/nights/0", {}, 403),
        ("/secret/nights/0", {"Host": "example.org:8000"}, 403),
        ("/secret/nights/0", {"Origin": "http://localhost:8001"}, 403),
        ("/secret/nights/0", {"Origin": "null"}, 403),
        ("/secret/nights/2", {}, 404),
        ("/secret/static/..%2Fserver.py", {}, 404),
    ],
)
def test_only_its_own_page_with_the_secret_is_answered(study, path, headers, status):
    assert Tab(study).client.get(path, base_url=HOME, headers=headers).status_code == status


def test_a_study_that_moved_with_its_recordings_opens(study, tmp_path_factory):
    moved = shutil.move(study.parent, tmp_path_factory.mktemp("elsewhere") / "all")
    assert Tab(moved / "study").get("nights/0").status_code == 200


def test_a_moved_recording_can_be_named_but_no_other_file(study, recording, tmp_path):
    moved = recording.rename(tmp_path / "moved.edf")
    other = write_recording(tmp_path / "other.edf", np.random.default_rng(0).normal(0, 30, 30_000))
    tab = Tab(study)
    assert "has moved" in tab.get("nights/0").json["error"]
    assert "its EEG differs" in tab.post("recording", path=str(other)).json["error"]
    assert tab.post("recording", path=str(moved)).status_code == 200
    assert Tab(study).get("nights/0").status_code == 200


def test_a_changed_recording_is_noticed_and_taken_if_its_eeg_is_the_same(study, recording):
    edf = edfio.read_edf(recording, lazy_load_data=False)
    edf.patient = edfio.Patient()
    edf.write(recording)
    tab = Tab(study)
    assert "has changed" in tab.get("nights/0").json["error"]
    assert tab.post("recording", path=str(recording.parent)).status_code == 200
    assert tab.get("nights/0").status_code == 200


def test_a_study_of_27aa888_is_reviewed_once_its_recordings_are_named(second_release, tmp_path):
    study = shutil.copytree(second_release / "staged-study", tmp_path / "study")
    released = read_table(study / "study.csv")
    tab = Tab(study)
    assert tab.get("nights/0").json["lacks_recording"]
    wrong = second_release / "nights" / "sim01-night1.edf"
    assert "its EEG differs" in tab.post("recording", path=str(wrong)).json["error"]
    assert Desk(study).name_recordings(second_release / "nights", range(4)) == {}

    tab.edit("stage", 0, 120, stage="N2")
    rows = read_table(study / "study.csv")
    assert rows[0]["N2_min"] == "60"
    assert [{column: row[column] for column in released[0]} for row in rows[1:]] == released[1:]


def test_stages_typed_into_the_models_table_do_not_pass_for_the_models(study):
    table = study / "a" / "stages.csv"
    table.write_text(table.read_text().replace(",N3,", ",N2,"))
    with pytest.raises(InputError, match="edited"):
        read_saved_night(study / "a")


def test_any_edits_give_what_a_plain_list_gives(tmp_path):
    path = write_recording(tmp_path / "night.edf", marked_signal())
    night = read_saved_night(stage(path, model=OffsetModel()).save(tmp_path / "out"))

    @given(st.lists(st.tuples(st.integers(0, 9), st.integers(1, 4), st.sampled_from([None, "?", *NAMES]))))
    def check(edits):
        review = Review(night=night)
        stages = list(NAMES)
        seen = set()
        for first, length, name in edits:
            epochs = range(first, min(first + length, 10))
            action = "stage" if name else "confirm"
            review = review.add({"action": action, "first": first, "stop": epochs.stop, "stage": name})
            for epoch in epochs:
                stages[epoch] = name or stages[epoch]
                seen.add(epoch)
        assert stage_names(review.stages) == stages
        assert {at for at, status in enumerate(review.statuses) if status != "model-labelled"} == seen

    check()
