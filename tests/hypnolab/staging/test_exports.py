import csv
import json
from datetime import datetime, time

import mne
import numpy as np
import pytest

from hypnolab.staging.pipeline import stage
from preprocessing.errors import InputError
from preprocessing.hypnograms import read_hypnogram
from preprocessing.stages import stage_names
from tests.hypnolab.staging.nights import NAMES, STAGES, OffsetModel, marked_signal, write_recording

TEXTS = [f"Sleep stage {name.replace('REM', 'R')}" for name in NAMES]


@pytest.fixture
def night(tmp_path):
    return write_recording(tmp_path / "night.edf")


@pytest.fixture
def results(night):
    return stage(night, model=OffsetModel()).save(night.parent / "résultats")


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


def test_the_table_has_a_row_an_epoch(results):
    header, *rows = csv.reader((results / "stages.csv").read_text().splitlines())
    assert header == ["epoch", "onset_s", "stage", "confidence", "p_W", "p_N1", "p_N2", "p_N3", "p_REM"]
    assert [row[:3] for row in rows] == [[str(at), str(30 * at), name] for at, name in enumerate(NAMES)]
    assert list(map(float, rows[2][3:])) == [0.8, 0.05, 0.8, 0.05, 0.05, 0.05]


def test_ten_epochs_span_300_s_from_the_start_in_mne(results):
    found = mne.read_annotations(results / "stages.edf")
    assert (list(found.onset), list(found.duration)) == (list(range(0, 300, 30)), [30] * 10)
    assert list(found.description) == TEXTS


def test_ten_epochs_span_300_s_from_the_start_in_pyedflib(results):
    pyedflib = pytest.importorskip("pyedflib", reason="pyEDFlib is not installed; it may need a compiler")
    with pyedflib.EdfReader(str(results / "stages.edf")) as reader:
        assert reader.getStartdatetime() == datetime(2024, 1, 31, 23, 58)
        onsets, durations, texts = reader.readAnnotations()
    assert (list(onsets), list(durations), list(texts)) == (list(range(0, 300, 30)), [30] * 10, TEXTS)


def test_a_start_within_a_second_keeps_the_onsets_and_the_clock(tmp_path):
    path = write_recording(tmp_path / "night.edf", start=time(23, 58, 0, 250_000))
    saved = stage(path, model=OffsetModel()).save(tmp_path / "out") / "stages.edf"
    hypnogram = read_hypnogram(saved)
    assert hypnogram.start_time.microsecond / 1e6 + hypnogram.onset_s == 0.25


@pytest.mark.parametrize("name", ["stages.csv", "stages.edf"])
def test_our_own_files_read_back_on_a_late_scorings_grid(tmp_path, name):
    path = write_recording(tmp_path / "night.edf", np.append(np.ones(500), marked_signal([*STAGES, -1, 2])))
    (tmp_path / "night.csv").write_text("time,duration,stage\n23:59:35,60,N2\n")
    saved = stage(path, model=OffsetModel(), hypnogram=tmp_path / "night.csv").save(tmp_path / "out") / name
    hypnogram = read_hypnogram(saved)
    assert (stage_names(hypnogram.stages), hypnogram.onset_s) == ([*NAMES, "?", "N2"], 5)
    assert stage(path, model=OffsetModel(), hypnogram=saved).agreement["accuracy"] == 1


def test_no_file_holds_the_patient(results):
    for content in contents(results).values():
        assert b"Secret" not in content
        assert b"JUL-1961" not in content


def test_the_same_result_may_be_saved_again_and_gain_an_agreement(night, results):
    before = contents(results)
    assert contents(stage(night, model=OffsetModel()).save(results)) == before
    stage(night, model=OffsetModel(), hypnogram=results / "stages.csv").save(results)
    assert json.loads((results / "statistics.json").read_text())["agreement"]["kappa"] == 1
    with_agreement = contents(results)
    assert contents(stage(night, model=OffsetModel()).save(results)) == with_agreement


@pytest.mark.parametrize("name", ["stages.csv", "stages.edf", "statistics.json"])
def test_a_file_that_someone_corrected_is_never_overwritten(night, results, name):
    (results / name).write_bytes((results / name).read_bytes().replace(b"N3", b"N2", 2))
    before = contents(results)
    with pytest.raises(InputError, match=f"different {name}"):
        stage(night, model=OffsetModel()).save(results)
    assert contents(results) == before
