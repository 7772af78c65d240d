from datetime import time

import edfio
import numpy as np
import pytest
from sklearn.metrics import cohen_kappa_score

from hypnolab.staging.pipeline import stage
from preprocessing.errors import InputError
from tests.hypnolab.staging.nights import NAMES, OffsetModel, marked_signal, write_recording
from tests.preprocessing.edf_files import Signal, write_edf


@pytest.fixture
def night(tmp_path):
    return write_recording(tmp_path / "night.edf")


def test_29_seconds_are_refused(tmp_path):
    with pytest.raises(InputError, match="no whole epoch"):
        stage(write_recording(tmp_path / "short.edf", marked_signal()[:2900]))


@pytest.mark.parametrize(("seconds", "epochs"), [(30, 1), (298, 9)])
def test_the_bundled_model_stages_every_whole_epoch(tmp_path, seconds, epochs):
    staged = stage(write_recording(tmp_path / "short.edf", marked_signal([0] * 10)[: 100 * seconds]))
    np.testing.assert_allclose(staged.probabilities.sum(axis=1), np.ones(epochs), atol=1e-5)
    assert len((staged.save(tmp_path / "out") / "stages.csv").read_text().splitlines()) == 1 + epochs


def test_a_flat_epoch_is_marked_and_never_nan(tmp_path):
    staged = stage(write_recording(tmp_path / "night.edf", marked_signal([0, -1, 0, 0, -1])))
    assert [name == "?" for name in staged.stages] == [False, True, False, False, True]
    assert np.isfinite(staged.probabilities).all()
    assert staged.statistics["unscored_min"] == 1
    assert "nan" not in (staged.save(tmp_path / "out") / "stages.csv").read_text().lower()


def test_a_wholly_flat_channel_is_an_error(tmp_path):
    with pytest.raises(InputError, match="flat throughout"):
        stage(write_recording(tmp_path / "night.edf", np.zeros(9000)))


def test_epochs_after_a_gap_keep_their_true_times(tmp_path):
    path = write_recording(tmp_path / "night.edf", marked_signal([1, 2, 3, 4]), annotations=[(0, "x" * 20)])
    content = path.read_bytes().replace(b"EDF+C", b"EDF+D")
    for second in range(119, 59, -1):
        old, new = (b"+%d\x14\x14\0" % at for at in (second, second + 90))
        content = content.replace(old.ljust(len(new), b"\0"), new)
    path.write_bytes(content)
    assert stage(path, model=OffsetModel()).stages == ["N1", "N2", "?", "?", "?", "N3", "REM"]


@pytest.mark.slow
def test_gain_barely_moves_the_bundled_models_stages(shared_data, tmp_path):
    path = shared_data / "real-nights" / "ucddb018.edf"
    signal, usual = edfio.read_edf(path).signals[0], np.array(stage(path).stages)
    for gain in (0.5, 2):
        scaled = edfio.EdfSignal(gain * signal.data, 128, label="EEG", physical_dimension="uV")
        edfio.Edf([scaled]).write(tmp_path / "scaled.edf")
        assert np.mean(np.array(stage(tmp_path / "scaled.edf").stages) == usual) >= 0.95


@pytest.mark.parametrize("stages", [[0] * 4, [0, 1, 2, 3]], ids=["all awake", "no REM"])
def test_a_night_that_lacks_stages_has_a_report_and_a_whole_matrix(tmp_path, stages):
    (tmp_path / "night.txt").write_text("".join(f"{code}\n" for code in stages))
    path = write_recording(tmp_path / "night.edf", marked_signal(stages))
    staged = stage(path, model=OffsetModel(), hypnogram=tmp_path / "night.txt", codes="aasm")
    assert staged.agreement["confusion"] == np.diag(np.bincount(stages, minlength=5)).tolist()
    assert staged.statistics["rem_latency_min"] is None
    assert "REM latency</dt><dd>–" in (staged.save(tmp_path / "out") / "report.html").read_text("utf-8")


def test_agreement_is_scikit_learns_over_the_scored_epochs(night):
    scoring = ["?", "N1", "N1", "N2", "N3", "N3", "W", "N2", "N2", "W"]
    night.with_suffix(".txt").write_text("\n".join(scoring))
    agreement = stage(night, model=OffsetModel(), hypnogram=night.with_suffix(".txt")).agreement
    assert agreement["epochs"] == 9
    assert agreement["kappa"] == pytest.approx(cohen_kappa_score(scoring[1:], NAMES[1:]))
    assert agreement["statistics"]["stage_min"]["N3"] == 1


def test_lights_come_from_the_options_then_the_hypnogram_then_the_recording(tmp_path):
    path = write_recording(tmp_path / "night.edf", annotations=[(20, "Lights Off"), (280, "Lights On")])
    (scoring := tmp_path / "night.csv").write_text("onset,duration,event\n0,300,W\n60,0,Lights off\n")

    def bed_and_latency(**options):
        statistics = stage(path, model=OffsetModel(), **options).statistics
        return statistics["time_in_bed_min"], statistics["sleep_latency_min"]

    assert bed_and_latency() == (4, 0.5)
    assert bed_and_latency(hypnogram=scoring) == (3.5, 0)  # lights on is the recording's
    assert bed_and_latency(hypnogram=scoring, lights_off="23:58:30", lights_on="00:01") == (2.5, 0.5)
    assert bed_and_latency(lights_off="11:45 PM", lights_on="07:00") == (5, 1)


def test_sleep_outside_the_time_in_bed_is_pointed_out(tmp_path):
    path = write_recording(tmp_path / "night.edf", marked_signal([2] * 60), start=time(23))
    assert "25 min of sleep lie outside" in stage(path, model=OffsetModel(), lights_on="23:05").warnings[-1]


def test_a_model_that_never_saw_real_sleep_says_so(night):
    staged = stage(night, model=OffsetModel(0.3, data={"name": "simulated", "origin": "simulated"}))
    assert "trained on simulated signals" in staged.warnings[0]
    assert "unsure of 100%" in staged.warnings[1]


def test_rem_soon_after_sleep_onset_is_questioned(night):
    assert stage(night, model=OffsetModel()).warnings[-1].startswith("REM is staged 3 min after sleep onset")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"codes": "rk"}, "--codes describes a hypnogram"),
        ({"eog": "E1"}, "reads no EOG"),
        ({"lights_off": "late"}, "Give a clock time"),
        ({"lights_off": "12:00"}, "no epoch from lights off at 12:00"),
    ],
)
def test_an_option_that_cannot_work_is_an_error(night, options, cause):
    with pytest.raises(InputError, match=cause):
        stage(night, model=OffsetModel(), **options)


def test_a_model_keeps_its_channel_and_warns_of_another(tmp_path):
    signals = [Signal("EEG Fpz-Cz", marked_signal([0, 0])), Signal("EEG Pz-Oz", marked_signal([2, 3]))]
    both, one = write_edf(tmp_path / "both.edf", signals), write_edf(tmp_path / "one.edf", signals[:1])
    model = OffsetModel(channels=["PZ-OZ"])

    def doubts(staged):
        return [warning for warning in staged.warnings if "was trained on" in warning]

    staged = stage(both, model=model)
    assert (staged.stages, doubts(staged)) == (["N2", "N3"], [])
    for staged in (stage(one, model=model), stage(both, model=model, channel="Fpz-Cz")):
        assert staged.stages == ["W", "W"]
        assert 'trained on "PZ-OZ", but is given "EEG Fpz-Cz"' in doubts(staged)[0]
    assert doubts(stage(one, model=OffsetModel(channels=["PZ-OZ"], any_channel=True))) == []


def test_the_time_between_naps_is_not_time_in_bed(tmp_path):
    marks = [(0, "Lights off"), (90, "Lights on"), (240, "Lights off"), (300, "Lights on")]
    staged = stage(write_recording(tmp_path / "naps.edf", annotations=marks), model=OffsetModel())
    assert (staged.statistics["time_in_bed_min"], staged.statistics["total_sleep_time_min"]) == (2.5, 1)
    assert dict(staged.caveats)["early-rem"].startswith("REM is staged 0 min after sleep onset in nap 2")
    assert "lights go off 2 times" in dict(staged.caveats)["time-in-bed"]
