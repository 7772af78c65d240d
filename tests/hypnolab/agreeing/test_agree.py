import json

import numpy as np
import pytest
from click.testing import CliRunner
from sklearn.metrics import cohen_kappa_score

from hypnolab.agreeing.agreement import agree
from hypnolab.cli.agree import command
from preprocessing import read_hypnogram
from preprocessing.errors import InputError
from preprocessing.stages import stage_names
from tests.experiments.harness.reporting.made_runs import blur, make_night

SCORERS = ["ann", "ben", "cem"]
RATERS = [*SCORERS, "net"]
EPOCHS = 300


def make_nights(count=5):
    """By night and rater."""
    nights = {}
    for number in range(count):
        truth = make_night(number, EPOCHS)
        own = {rater: blur(truth, 2.6, [number, at]).argmax(axis=1) for at, rater in enumerate(RATERS)}
        nights[f"night{number}"] = own
    return nights


def write_lines(path, lines):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")


def list_rows(scorings):
    rows = zip(*map(stage_names, scorings.values()), strict=True)
    return [f"{epoch},{','.join(row)}" for epoch, row in enumerate(rows)]


def as_tables(folder, nights):
    for night, scorings in nights.items():
        write_lines(folder / f"{night}.csv", [f"epoch,{','.join(scorings)}", *list_rows(scorings)])
    return folder


def as_one_table(folder, nights):
    rows = [f"{night},{row}" for night, scorings in nights.items() for row in list_rows(scorings)]
    write_lines(folder / "all.csv", [f"night,epoch,{','.join(RATERS)}", *reversed(rows)])
    return folder / "all.csv"


def as_folders(folder, nights):
    """Each rater names the files in another way."""
    patterns = ["{}.txt", "{}_ben.txt", "{}-Hypnogram.txt", "{}/stages.txt"]
    for night, scorings in nights.items():
        for rater, stages in scorings.items():
            write_lines(folder / rater / patterns[RATERS.index(rater)].format(night), stage_names(stages))
    return folder


def pooled_kappa(nights, first, second):
    shared = [night for night in nights.values() if first in night and second in night]
    both = np.concatenate([[night[first], night[second]] for night in shared], axis=1)
    return cohen_kappa_score(*both[:, both.min(axis=0) >= 0])


def find_pair(agreement, first, second):
    return next(pair for pair in agreement.pairs if (pair["first"], pair["second"]) == (first, second))


def find_caveat(agreement, kind):
    return " ".join(caveat.text for caveat in agreement.caveats if caveat.kind == kind)


@pytest.mark.parametrize("write", [as_tables, as_one_table, as_folders])
def test_every_layout_gives_scikit_learns_kappa_and_the_majority(write, tmp_path):
    nights = make_nights()
    agreement = agree(write(tmp_path, nights), SCORERS, ["net"])
    assert len(agreement.pairs) == 6
    for pair in agreement.pairs:
        assert pair["kappa"] == pytest.approx(pooled_kappa(nights, pair["first"], pair["second"]))
    ann, ben, cem, _ = nights["night3"].values()
    majority = np.where(ann == ben, ann, cem)
    decided = (ann == ben) | (cem == ann) | (cem == ben)
    np.testing.assert_array_equal(agreement.hypnograms["night3"][decided], majority[decided])
    assert [caveat for caveat in agreement.caveats if caveat.kind != "reading"] == []


def test_epochs_before_a_scorer_begins_or_after_one_ends_play_no_part_in_the_consensus(tmp_path):
    nights = make_nights()
    cut = {night: {rater: each[7:-4] for rater, each in own.items()} for night, own in nights.items()}
    for night in nights.values():
        night["ann"][:7] = -1
        night["cem"][-4:] = -1
    whole = agree(as_tables(tmp_path / "whole", nights), SCORERS, ["net"])
    assert whole.consensus == agree(as_tables(tmp_path / "cut", cut), SCORERS, ["net"]).consensus
    assert find_pair(whole, "ben", "net")["epochs"] == 5 * EPOCHS


def test_a_missing_night_is_named_and_shifts_no_other_night(tmp_path):
    nights = make_nights()
    del nights["night0"]["ben"]
    for write in (as_folders, as_tables):
        agreement = agree(write(tmp_path / write.__name__, nights), SCORERS, ["net"])
        assert find_pair(agreement, "ann", "ben")["kappa"] == pytest.approx(
            pooled_kappa(nights, "ann", "ben")
        )
        assert [agreement.consensus[name]["nights"] for name in ("ann", "ben")] == [5, 4]
        assert "night0" in find_caveat(agreement, "missing-scorer")


def test_files_are_placed_by_their_own_times_and_other_lengths_are_named(tmp_path):
    stages = stage_names(make_night(0, EPOCHS))
    for rater, first, stop in (("ann", 10, EPOCHS), ("ben", 0, 280)):
        rows = [f"{30 * epoch},30,{stages[epoch]}" for epoch in range(first, stop)]
        write_lines(tmp_path / rater / "n.csv", ["onset,duration,stage", *rows])
    agreement = agree(tmp_path, ["ann", "ben"])
    assert (agreement.pairs[0]["epochs"], agreement.pairs[0]["accuracy"]) == (270, 1)
    assert str(tmp_path / "ben" / "n.csv") in find_caveat(agreement, "unequal-length")


@pytest.mark.parametrize(("base", "skipped"), [(0, 1), (0, 10), (1, 10)])
def test_a_file_that_begins_late_is_numbered_as_its_raters_other_files(tmp_path, base, skipped):
    stages = stage_names(make_night(0, 100))
    for name, first in (("ann/a", 0), ("ann/b", skipped), ("ben/a", 0), ("ben/b", skipped // 2)):
        rows = [f"{epoch + base},{stages[epoch]}" for epoch in range(first, 100)]
        write_lines(tmp_path / f"{name}.csv", ["epoch,stage", *rows])
    agreement = agree(tmp_path, ["ann", "ben"])
    assert (agreement.pairs[0]["epochs"], agreement.pairs[0]["accuracy"]) == (200 - skipped, 1)


@pytest.mark.parametrize(("shifted", "epochs"), [(["night2"], 25), ([f"night{at}" for at in range(5)], 1)])
def test_a_shifted_scorer_is_named_with_the_file(tmp_path, shifted, epochs):
    nights = make_nights()
    for night in shifted:
        nights[night]["ben"] = np.roll(nights[night]["ben"], epochs)
    text = find_caveat(agree(as_tables(tmp_path, nights), SCORERS), "shifted-scoring")
    assert "of ben" in text
    assert f"{shifted[0]}.csv" in text
    assert f"moved {epochs} epoch" in text


@pytest.mark.parametrize(
    ("labels", "options", "merged"),
    [
        (["wake", "light", "light", "deep", "rem"], {}, [0, 1, 1, 2, 3]),
        (["W", "NREM", "NREM", "NREM", "REM"], {}, [0, 1, 1, 1, 2]),
        ("01123", {"codes": "0=W,1=light,2=deep,3=REM"}, [0, 1, 1, 2, 3]),
        ("10000", {"model_codes": "1=W,0=sleep"}, [0, 1, 1, 1, 1]),
    ],
)
def test_a_wearable_is_judged_in_its_own_classes_and_the_scorers_in_theirs(tmp_path, labels, options, merged):
    night = make_nights(1)["night0"]
    rows = list_rows({scorer: night[scorer] for scorer in SCORERS})
    rows = [f"{row},{labels[stage]}" for row, stage in zip(rows, night["net"], strict=True)]
    write_lines(tmp_path / "n.csv", ["epoch,ann,ben,cem,watch", *rows])
    agreement = agree(tmp_path / "n.csv", SCORERS, ["watch"], **options)
    expected = cohen_kappa_score(np.take(merged, night["ann"]), np.take(merged, night["net"]))
    assert find_pair(agreement, "ann", "watch")["kappa"] == pytest.approx(expected)
    assert "N1_min" not in find_pair(agreement, "ann", "watch")["statistics"]
    assert len(find_pair(agreement, "ann", "ben")["classes"]) == 5
    assert len(agreement.consensus["watch"]["stage_f1"]) == max(merged) + 1


@pytest.mark.slow
def test_the_command_writes_the_figures_the_page_and_a_consensus_that_reads_back(tmp_path):
    nights = make_nights(2)
    nights["awake <b>"] = dict.fromkeys(RATERS, np.zeros(EPOCHS, int))
    nights["night0"]["ann"][:5] = -1
    table = as_one_table(tmp_path, nights)
    out = tmp_path / "out"
    done = CliRunner().invoke(
        command, [str(table), "--scorer", *SCORERS, "--model", "net", "--out", str(out)]
    )
    assert done.exit_code == 0, done.exception
    agreement = agree(table, SCORERS, ["net"])
    assert json.loads((out / "agreement.json").read_text()) == agreement.results
    latency = agreement.pairs[0]["statistics"]["sleep_latency_min"]
    assert (agreement.pairs[0]["nights"], latency["nights"]) == (3, 2)
    written = read_hypnogram(out / "consensus" / "night0.csv")
    np.testing.assert_array_equal(written.stages, agreement.hypnograms["night0"])
    page = (out / "agreement.html").read_text(encoding="utf-8")
    assert "awake &lt;b&gt;" in page
    assert "too few" in page
    assert "too few" in done.stdout


def test_a_consensus_keeps_the_clock(tmp_path):
    stages = stage_names(make_night(0, 100))
    for rater, first in (("ann", 4), ("ben", 0)):
        rows = [f"23:{epoch // 2:02}:{epoch % 2 * 30:02},{stages[epoch]}" for epoch in range(first, 100)]
        write_lines(tmp_path / rater / "n.csv", ["time,stage", *rows])
    agree(tmp_path, ["ann", "ben"]).save(tmp_path / "out")
    written = read_hypnogram(tmp_path / "out" / "consensus" / "n.csv")
    assert written.start_time.isoformat() == "23:00:00"
    assert stage_names(written.stages) == ["?"] * 4 + stages[4:]


@pytest.mark.parametrize(
    ("write", "scorers", "said"),
    [
        (as_tables, ["ann", "bob"], "epoch.*ann.*ben"),
        (as_folders, ["ann", "bob"], "ann, ben, cem, net"),
        (as_folders, ["al", "bob"], "ann, ben, cem, net"),
        (as_tables, ["ann"], "at least two"),
        (as_tables, ["ann", "Ann"], "twice"),
    ],
)
def test_a_wrong_name_gets_the_choices(tmp_path, write, scorers, said):
    with pytest.raises(InputError, match=said):
        agree(write(tmp_path, make_nights(1)), scorers)


def test_nights_of_different_names_are_never_paired(tmp_path):
    write_lines(tmp_path / "ann" / "one.txt", ["W", "N1", "N2"])
    write_lines(tmp_path / "ben" / "two.txt", ["W", "N1", "N2"])
    with pytest.raises(InputError, match=r"one\.txt and .*two\.txt"):
        agree(tmp_path, ["ann", "ben"])


def test_two_files_for_one_night_are_refused(tmp_path):
    for name in ("ann/n.txt", "ben/n.txt", "ben/n.csv"):
        write_lines(tmp_path / name, ["W", "N1", "N2"])
    with pytest.raises(InputError, match="both hold the night n"):
        agree(tmp_path, ["ann", "ben"])


@pytest.mark.parametrize("pattern", ["night_{night}.txt", "{night}_{rater}.txt", "night_{night}_{rater}.txt"])
def test_a_nights_number_is_not_taken_for_a_scorers(pattern, tmp_path):
    nights = make_nights(3)
    for number, scorings in enumerate(nights.values(), 1):
        for rater, name in enumerate(SCORERS, 1):
            path = tmp_path / str(rater) / pattern.format(night=number, rater=rater)
            write_lines(path, stage_names(scorings[name]))
    agreement = agree(tmp_path, ["1", "2", "3"])
    assert [pair["nights"] for pair in agreement.pairs] == [3, 3, 3]
    assert agreement.pairs[0]["kappa"] == pytest.approx(pooled_kappa(nights, "ann", "ben"))


def test_another_nights_file_is_named_and_a_night_without_sleep_is_not(tmp_path):
    nights = make_nights()
    nights["night1"]["ben"] = make_night(77, EPOCHS)[::-1]
    nights["night2"] = {rater: np.zeros(EPOCHS, int) for rater in RATERS}
    nights["night2"]["cem"][100:103] = 1
    text = find_caveat(agree(as_folders(tmp_path, nights), SCORERS), "chance-agreement")
    assert "night1_ben.txt" in text
    assert text.count(" against ") == 1


def test_a_wearables_unexplained_numbers_get_advice_that_works(tmp_path):
    nights = make_nights()
    four_classes = np.array([0, 1, 1, 2, 3])
    for night, scorings in nights.items():
        write_lines(tmp_path / "ann" / f"{night}.txt", map(str, scorings["ann"]))
        write_lines(tmp_path / "net" / f"{night}.txt", map(str, four_classes[scorings["net"]]))
        scorings.update({rater: four_classes[stages] for rater, stages in scorings.items()})
    doubted = agree(tmp_path, ["ann"], ["net"], codes="aasm")
    assert "give --model-codes 0=W,1=light,2=deep,3=REM" in find_caveat(doubted, "no-rem")
    explained = agree(tmp_path, ["ann"], ["net"], codes="aasm", model_codes="0=W,1=light,2=deep,3=REM")
    assert explained.pairs[0]["kappa"] == pytest.approx(pooled_kappa(nights, "ann", "net"))
    assert not find_caveat(explained, "no-rem")
