"""Several models, stagers of the user's own, and the caveats that a result carries."""

import json

import edfio
import numpy as np
import pandas as pd
import pytest

from hypnolab import InputError, evaluate, load_model, stage
from preprocessing.datasets.simulated import simulate_night
from preprocessing.features.raw import RawEpochs
from preprocessing.stages import N1, N2, REM, W
from tests.hypnolab.staging.nights import NAMES, OffsetModel, marked_signal, write_channels, write_recording


class Fixed:
    """A stager that gives what `answer` makes of the number of epochs."""

    features = RawEpochs()

    def __init__(self, answer, **description):
        self.answer = answer
        self.description = {"name": "fixed", **description}

    def predict(self, night):
        return self.answer(len(night.index))


def always(*probabilities, **description):
    return Fixed(lambda epochs: np.tile(probabilities, (epochs, 1)), **description)


def kinds(staged):
    return [caveat.kind for caveat in staged.caveats]


@pytest.fixture
def night(tmp_path):
    return write_recording(tmp_path / "night.edf")


def test_models_are_averaged_named_and_their_disputes_are_offered_for_review(tmp_path):
    path = write_recording(tmp_path / "night.edf", marked_signal([0, 0, 0, 2, 0, 0]))
    wake = always(0.3, 0.2, 0.2, 0.2, 0.1, version="2", credit="Its makers", data={"origin": "simulated"})
    staged = stage(path, model=[OffsetModel(1.0, name="offsets"), wake])
    np.testing.assert_allclose(staged.probabilities[3], [0.15, 0.1, 0.6, 0.1, 0.05])
    assert (staged.model, staged.model_info[1]) == ("offsets + fixed", ("fixed", "2", "Its makers"))
    assert [member.stages[3] for member in staged.members] == ["N2", "W"]
    assert [(span.first_epoch, span.epochs, span.reason) for span in staged.review] == [
        (3, 1, "the models disagree")
    ]
    assert staged.caveats[0].text.startswith("fixed: The model was trained on simulated")


def test_each_model_has_one_vote_however_many_channels_it_reads(tmp_path):
    eeg = simulate_night(epochs=4).epochs.ravel()
    path = write_channels(tmp_path / "night.edf", {"C4-M1": eeg, "C3-M2": eeg, "F4-M1": eeg})
    of_one_channel = always(0, 0, 1, 0, 0)
    of_one_channel.features = RawEpochs(signals=("C3-M2",))
    staged = stage(path, model=[always(1, 0, 0, 0, 0), of_one_channel], channel="all")
    np.testing.assert_allclose(staged.probabilities[0], [0.5, 0, 0.5, 0, 0])
    assert [member.model for member in staged.members] == ["fixed"] * 3 + ["fixed (2)"]


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (always(np.nan, 0, 0, 0, 1), "NaN or infinite"),
        (always(-2, 3, 0, 0, 0), "Logits need a softmax"),
        (always(0.9, 0.9, 0, 0, 0), r"sum to 1\.8"),
        (always(0, 0, 0, 0, 0), "sum to 0"),
        (always(0.5, 0.5), r"shape \[10, 2\]"),
        (Fixed(lambda epochs: ["W"] * epochs), r"numbers of shape \[10, 5\]"),
        (Fixed(lambda epochs: pd.DataFrame(0.2, range(epochs), ["N1", "N2", "N3", "R", "W"])), "Order them"),
        (["bundled", "bundled-3"], "given twice"),
        ([], "is empty"),
        (len, "is not a model"),
    ],
)
def test_what_gives_no_probabilities_is_refused(night, model, cause):
    with pytest.raises(InputError, match=cause):
        stage(night, model=model)


def test_rounded_probabilities_are_made_to_sum_to_one(night):
    np.testing.assert_allclose(
        stage(night, model=always(0.33, 0.33, 0.33, 0, 0)).probabilities.sum(axis=1), 1
    )


@pytest.mark.slow
def test_a_users_stager_is_evaluated_too(night, tmp_path):
    night.with_suffix(".txt").write_text("\n".join(["N2", *NAMES[1:]]))
    run = evaluate(night.parent, model=OffsetModel(), name="own", trim="none", out=tmp_path / "run")
    assert run.results["variants"]["own"]["accuracy"] == pytest.approx(0.9)


def test_bundled_3_stages_sleep_onset_rem_and_bundled_2_says_that_its_rule_hid_it():
    simulated = simulate_night(epochs=480)
    onset = [
        np.resize(np.flatnonzero(simulated.stages == name), count)
        for name, count in ((W, 10), (N1, 2), (REM, 24))
    ]
    order = np.concatenate([*onset, np.arange(np.argmax(simulated.stages == N2), 480), onset[0], onset[0]])
    samples = simulated.epochs[np.resize(order, 490)].ravel()
    new = stage(samples, rate_hz=100, unit="uV")
    old = stage(samples, rate_hz=100, unit="uV", model="bundled-2")
    first_rem = new.stages.index("REM")
    assert 12 <= first_rem < 36
    assert "REM" not in old.stages[:40]
    assert new.stages[100:] == old.stages[100:]
    assert "early-rem" in kinds(new)
    assert any(
        "early REM" in span.reason and span.first_epoch <= first_rem < span.first_epoch + span.epochs
        for span in new.review
    )
    changed = np.sum(np.array(new.stages) != old.stages)
    assert f"changed the stage of {changed} epoch(s)" in dict(old.caveats)["rule-changed-stages"]


@pytest.mark.parametrize(
    ("stages", "is_early"),
    [([1, *[0] * 40, 4, 2], True), ([*[2] * 30, 4], True), ([*[2] * 31, 4], False)],
    ids=["before any N2", "after 15 min", "later"],
)
def test_which_rem_is_early(stages, is_early):
    staged = stage(marked_signal(stages), rate_hz=100, unit="uV", model=OffsetModel())
    assert ("early-rem" in kinds(staged)) == is_early


@pytest.mark.parametrize("shift", [0, 20])
def test_a_shifted_scoring_is_a_caveat_of_the_agreement(tmp_path, shift):
    stages = simulate_night(epochs=200).stages
    path = write_recording(tmp_path / "night.edf", marked_signal(stages.tolist()))
    (tmp_path / "night.txt").write_text(
        "\n".join(np.array(["W", "N1", "N2", "N3", "REM"])[np.roll(stages, -shift)])
    )
    staged = stage(path, model=OffsetModel(), hypnogram=tmp_path / "night.txt")
    assert [caveat["kind"] for caveat in staged.agreement["caveats"]] == ["shifted-scoring"] * bool(shift)


def test_a_kappa_on_a_training_night_keeps_its_caveat_under_any_name(shared_data, tmp_path):
    source = shared_data / "real-nights" / "ucddb018.edf"
    (tmp_path / "p1.edf").write_bytes(source.read_bytes())
    staged = stage(tmp_path / "p1.edf", hypnogram=source.with_suffix(".txt"))
    folder = staged.save(tmp_path / "out")
    (caveat,) = json.loads((folder / "statistics.json").read_text())["agreement"]["caveats"]
    assert caveat["kind"] == "seen-subjects"
    assert caveat["text"] in (folder / "report.html").read_text("utf-8")
    assert stage(source, model="bundled-1", hypnogram=source.with_suffix(".txt")).agreement["caveats"] == []


def test_a_bundled_model_is_opened_by_name_and_named_in_the_results(night, tmp_path):
    assert (
        load_model().description == load_model("bundled").description == load_model("bundled-3").description
    )
    folder = stage(night, model="bundled-1").save(tmp_path / "out")
    for name in ("stages.edf", "statistics.json", "report.html"):
        assert b"bundled-1" in (folder / name).read_bytes()


@pytest.mark.filterwarnings("error")
def test_a_long_model_name_with_any_letters_fits_the_edf_header(night, tmp_path):
    model = OffsetModel(paper="phan2018_cnn", variant="cnn2", fold=3, data={"name": "Zürich " * 20})
    folder = stage(night, model=model).save(tmp_path / "out")
    assert "phan2018_cnn/cnn2/fold-03" in edfio.read_edf(folder / "stages.edf").local_recording_identification
