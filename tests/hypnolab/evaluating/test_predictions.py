"""Where a file of predictions could be misread. Each refusal's advice is followed."""

from dataclasses import replace

import numpy as np
import pytest

from hypnolab import STAGES, InputError
from hypnolab.evaluating.names import NightNames
from preprocessing.datasets.simulated import SimulatedNight
from tests.hypnolab.evaluating.study import LAYOUTS, Study, count_hits, files, follow, table, tables

pytestmark = pytest.mark.xdist_group("predictions")


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return Study(tmp_path_factory.mktemp("nights"), epochs=240)


@pytest.fixture(scope="module")
def right(study):
    return count_hits(study.from_start)


def refusal(study, path, said, **options):
    with pytest.raises(InputError, match=said) as caught:
        study.read(path, **options)
    return caught.value


PAIRS = [
    "y_true,y_pred",
    "label,prediction",
    "stage,yasa",
    "stage,my_tool",
    "expert,stage",
    "true_stage,pred_stage",
    "manual,auto",
    "ground truth,output",
    "target,cnn",
    "Stage,StagePredicted",
    "hypnogram,usleep",
    "reference,device",
    "one,two",
]


@pytest.mark.parametrize("header", PAIRS)
@pytest.mark.parametrize("spell", [lambda stages: stages, lambda stages: np.array(STAGES)[stages]])
def test_the_experts_column_is_never_taken_for_the_predictions(header, spell, study, right, tmp_path):
    def columns(night):
        return [night.epochs, spell(night.expert), spell(night.stages)]

    for layout in (table(f"night,epoch,{header}", columns), tables(f"epoch,{header}", columns)):
        assert study.count_hits(study.read(layout(tmp_path, study.from_start))) == right


def write_probabilities(order):
    return table("night,epoch,W,N1,N2,N3,REM", lambda night: [night.epochs, *night.probabilities[:, order].T])


ADVISED = {
    "two tools": (
        table("night,epoch,yasa,gssc", lambda night: [night.epochs, np.roll(night.stages, 1), night.stages]),
        'could be the predictions: "yasa", "gssc"',
    ),
    "another scorer beside probabilities": (
        table(
            "night,epoch,label,p_W,p_N1,p_N2,p_N3,p_REM",
            lambda night: [night.epochs, np.roll(night.expert, 3), *night.probabilities.T],
        ),
        "could be the predictions",
    ),
    "only an expert's column": (
        table("night,epoch,manual", lambda night: [night.epochs, night.names]),
        "by its name is the experts'",
    ),
    "codes from 1": (tables("", lambda night: [night.stages + 1]), "no 0 for wake"),
    "codes from 1 in a table": (
        table("night,epoch,predicted", lambda night: [night.epochs, night.stages + 1]),
        "no 0 for wake",
    ),
    "codes in another order": (
        table("night,epoch,predicted", lambda night: [night.epochs, np.array([0, 2, 3, 4, 1])[night.stages]]),
        "another order",
    ),
    "names in another order": (
        tables("stage", lambda night: [np.array(["W", "N2", "N1", "R", "N3"])[night.stages]]),
        "another order",
    ),
    "wrong headings": (write_probabilities([1, 2, 3, 4, 0]), "wrong headings"),
    "an array in YASA's order": (
        files("{}.npy", lambda path, night: np.save(path, night.probabilities[:, [1, 2, 3, 4, 0]])),
        "another order",
    ),
    "epochs of 10 s": (tables("", lambda night: [night.stages.repeat(3)]), "every 10 s"),
    "epochs of 20 s": (tables("", lambda night: [night.stages.repeat(3)[1::2]]), "every 20 s"),
    "epochs counted from 100": (
        table("night,epoch,predicted", lambda night: [night.epochs + 100, night.names]),
        "shifted.*100 is taken from",
    ),
    "stages beside logits": (
        table(
            "night,epoch,predicted,W,N1,N2,N3,REM",
            lambda night: [night.epochs, night.names, *np.log(night.probabilities).T],
        ),
        "not a probability",
    ),
}


@pytest.mark.parametrize("fault", ADVISED)
def test_the_advice_of_a_refusal_gives_the_right_score(fault, study, right, tmp_path):
    layout, said = ADVISED[fault]
    path = layout(tmp_path, study.from_start)
    advice = follow(refusal(study, path, said))
    assert study.count_hits(study.read(path, **advice)) == right


@pytest.mark.parametrize("scores", ["logit_0,logit_1,logit_2,logit_3,logit_4", "p1,p2,p3,p4,p5"])
@pytest.mark.parametrize("label", [["label"], []])
def test_scores_under_unknown_headings_are_refused_until_they_are_named(
    scores, label, study, right, tmp_path
):
    def columns(night):
        return [night.epochs, *[night.expert for _ in label], *night.probabilities.T]

    path = table(",".join(["night,epoch", *label, scores]), columns)(tmp_path, study.from_start)
    headings = "p_W, p_N1, p_N2, p_N3, p_REM"
    refusal(study, path, headings)
    path.write_text(path.read_text().replace(scores, headings))
    assert study.count_hits(study.read(path)) == right


def test_no_coding_is_advised_that_would_leave_stages_unscored(study, right, tmp_path):
    numbers = np.array([1, -1, -2, -3, 0])
    layout = files("{}.npy", lambda path, night: np.save(path, numbers[night.stages]))
    path = layout(tmp_path, study.from_start)
    assert "=?" not in str(refusal(study, path, "what each of -1, -2, -3, 0, 1 means"))
    assert study.count_hits(study.read(path, codes="1=W,0=REM,-1=N1,-2=N2,-3=N3")) == right


def test_stages_under_psg_are_no_names_of_nights(study, right, tmp_path):
    layout = tables("psg,device", lambda night: [np.array(STAGES)[night.expert], night.names])
    assert study.count_hits(study.read(layout(tmp_path, study.from_start))) == right


def test_a_column_of_nights_with_an_unknown_heading_is_asked_for(study, right, tmp_path):
    layout = table("night,epoch,predicted", lambda night: [night.epochs, night.names])
    path = layout(tmp_path, study.from_start)
    named = tmp_path / f"{study.from_start[0].name}.csv"
    named.write_text(path.read_text().replace("night,", "Nacht,", 1))
    refusal(study, named, 'heading "night"')
    named.write_text(path.read_text())
    assert study.count_hits(study.read(named)) == right


def test_labels_of_a_minute_are_found_and_each_stands_for_two_epochs(study, tmp_path):
    path = tables("", lambda night: [night.stages[::2]])(tmp_path, study.from_start)
    advice = follow(refusal(study, path, "every 60 s"))
    halved = [replace(night, stages=night.stages[::2].repeat(2)) for night in study.from_start]
    assert study.count_hits(study.read(path, **advice)) == count_hits(halved)


@pytest.mark.parametrize("first", [0, 1])
def test_a_table_without_an_epoch_0_is_settled_by_its_stages(first, study, tmp_path):
    kept = slice(1 - first, -2)
    nights = [replace(each, stages=each.stages[kept], expert=each.expert[kept]) for each in study.from_start]
    path = table("night,epoch,predicted", lambda night: [night.epochs + 1, night.names])(tmp_path, nights)
    assert study.count_hits(study.read(path)) == count_hits(nights)


def test_too_few_epochs_from_1_are_refused_with_both_readings(study, tmp_path):
    (tmp_path / "tool.csv").write_text("night,epoch,predicted\ns02_night1,1,W\n")
    error = refusal(study, tmp_path / "tool.csv", "first-epoch 1.*first-epoch 0")
    assert study.read(tmp_path / "tool.csv", **follow(error)).nights["s02_night1"].epoch.tolist() == [0]


@pytest.mark.parametrize("value", [np.nan, np.inf, -0.1, 0.4])
@pytest.mark.parametrize("layout", ["YASA", "arrays side by side", "numbered probabilities"])
@pytest.mark.parametrize("columns", [slice(1), slice(5)])
def test_probabilities_must_be_finite_and_sum_to_one(value, layout, columns, study, tmp_path):
    class Damaged(type(study.from_start[0])):
        @property
        def probabilities(self):
            probabilities = super().probabilities
            probabilities[7, columns] = value
            return probabilities

    path = LAYOUTS[layout](tmp_path, [Damaged(**vars(night)) for night in study.from_start])
    refusal(study, path, "not a probability|must sum to 1")


def test_rows_in_any_order_and_with_holes_keep_their_epochs(study, tmp_path):
    path = LAYOUTS["Luna POPS"](tmp_path, study.from_start[:1])
    header, *lines = path.read_text().splitlines()
    kept = np.random.default_rng(0).permutation(np.arange(3, len(lines)))[:150]
    path.write_text("\n".join([header, *np.array(lines)[kept]]))
    found = study.read(path).nights["s01_night1"]
    np.testing.assert_array_equal(found.epoch, np.sort(kept))
    np.testing.assert_array_equal(found.stages_by_epoch()[kept], study.from_start[0].stages[kept])


@pytest.mark.parametrize("header", ["subject,recording", "participant,session", "subject,night"])
def test_a_subject_and_the_number_of_its_night_name_the_night(header, study, right, tmp_path):
    nights = [replace(night, name=night.name.replace("_night", ",")) for night in study.from_start]
    layout = table(f"{header},epoch,predicted", lambda night: [night.epochs, night.names])
    assert study.count_hits(study.read(layout(tmp_path, nights))) == right
    nights[0] = replace(nights[0], name="s01,7")
    refusal(study, layout(tmp_path, nights), '"s01 7"|"7 s01"')


def test_one_file_is_for_the_night_of_its_name(study, tmp_path):
    folder = LAYOUTS["a label a line"](tmp_path, study.from_start)
    assert study.count_hits(study.read(folder / "s01_night2.eannot")) == count_hits(study.from_start[1:2])
    refusal(
        study, (folder / "s01_night2.eannot").rename(tmp_path / "mine.txt"), "name the file after its night"
    )


def test_two_files_for_one_night_are_refused(study, tmp_path):
    LAYOUTS["a label a line"](tmp_path, study.from_start)
    refusal(study, LAYOUTS["JSON"](tmp_path, study.from_start), "gives the night s01_night1 twice")


def test_a_4_means_the_same_in_every_file(study, tmp_path):
    nights = [
        replace(night, stages=np.where(night.stages == 4, 5, night.stages)) for night in study.from_start
    ]
    nights[0].stages[nights[0].stages == 3] = 4
    nights[1].stages[nights[1].stages == 5] = 4
    refusal(study, LAYOUTS["an array of stages"](tmp_path, nights), "whether 4 is REM or stage 4")


@pytest.mark.parametrize("copied", [3, 1])
def test_an_agreement_that_is_too_good_is_doubted(copied, study, tmp_path):
    nights = [replace(night, stages=night.expert) for night in study.from_start[:copied]]
    path = LAYOUTS["epochs"](tmp_path, nights + study.from_start[copied:])
    (caveat,) = study.read(path).caveats
    assert caveat.kind == "too-good" and "identical" in caveat.text


def test_an_option_that_would_do_nothing_is_refused(study, tmp_path):
    refusal(study, LAYOUTS["onsets"](tmp_path, study.from_start), "first-epoch out", first_epoch=1)


def nights_named(*names):
    return NightNames([SimulatedNight(name=name, subject=name, trim="none", number=0) for name in names])


@pytest.mark.parametrize(
    ("name", "night"),
    [
        ("NIGHT1.edf", "night1"),
        ("night10_hyp", "night10"),
        ("night100", None),
        ("SC4001EC-Hyp", "SC4001"),
        ("#3", "#3"),
        ("n", None),
    ],
)
def test_a_name_stands_for_one_night_or_none(name, night):
    assert nights_named("night1", "night10", "SC4001", "SC4002", "#3").find(name) == night


def test_a_subjects_second_night_is_not_taken_for_the_first(study, tmp_path):
    night = replace(study.from_start[2], name="s02,2")
    layout = table("subject,recording,predicted", lambda night: [night.names])
    refusal(study, layout(tmp_path, [night]), '"recording" and "subject" together')


@pytest.mark.parametrize("layout", [table, tables])
def test_a_counter_by_another_name_keeps_the_holes(layout, study, tmp_path):
    kept = np.delete(np.arange(240), [50, 51, 90])
    nights = [replace(night, onsets_s=kept, stages=night.stages[kept]) for night in study.from_start]
    header = "night,window,predicted" if layout is table else "window,predicted"
    path = layout(header, lambda night: [night.onsets_s, night.names])(tmp_path, nights)
    np.testing.assert_array_equal(study.read(path).nights["s01_night2"].epoch, kept)


def test_predictions_that_outlast_their_recording_are_doubted(study, tmp_path):
    path = tables("", lambda night: [night.names + ["W"] * 40])(tmp_path, study.from_start)
    assert "outside the recording" in study.read(path).caveats[0].text


@pytest.mark.parametrize(
    ("text", "said"),
    [("Epoch,N1,N2,N3,R,W\n", "no rows"), ("night,epoch\ns02_night1,0\n", "no column of stages")],
)
def test_a_table_without_predictions_is_refused(text, said, study, tmp_path):
    (tmp_path / "s02_night1.csv").write_text(text)
    refusal(study, tmp_path / "s02_night1.csv", said)
