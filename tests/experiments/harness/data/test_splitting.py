import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from experiments.harness.data.splitting import (
    assign_epochs,
    describe_shortfalls,
    split_for_final,
    split_subjects,
)
from experiments.harness.epochs import Epochs
from experiments.harness.experiment import Protocol
from experiments.harness.sampling import BalancedSampler
from experiments.phan_shared.protocol import PhanSettings, protocol
from preprocessing.errors import InputError


@given(st.integers(1, 30), st.integers(1, 2), st.integers(0, 7), st.data())
def test_every_epoch_is_tested_once_and_no_subject_is_on_two_sides(subjects, nights, validation, data):
    folds = data.draw(st.none() | st.integers(2, max(2, subjects)))
    night = np.repeat(np.arange(subjects * nights), 40)
    subject = np.array([f"s{number // nights:02d}" for number in night])
    stages = np.random.default_rng(0).integers(-1, 5, len(night))
    tested = np.zeros(len(night), int)
    for split in split_subjects(subject, Protocol(validation_subjects=validation), folds):
        train, valid, test = assign_epochs(split, subject=subject, night=night, stages=stages)
        assert np.all(train.astype(int) + valid + test == 1)
        assert train.any()
        assert valid.any() == (validation > 0)
        if subjects > 1:
            assert not set(subject[test]) & set(subject[~test])
        if not split.validates_on_block:
            assert not set(subject[valid]) & set(subject[train])
        tested += test
    assert np.all(tested == 1)


def test_sleep_edf_20_has_the_authors_validation_subjects():
    splits = split_subjects([f"SC4{n:02d}" for n in range(20)], protocol(PhanSettings(), "sleep-edf-20"))
    assert {(len(s.train), len(s.validation), len(s.test)) for s in splits} == {(15, 4, 1)}
    assert (splits[0].test, splits[0].validation) == (("SC400",), ("SC402", "SC409", "SC410", "SC413"))
    assert splits[19].validation == ("SC400", "SC403", "SC406", "SC417")


def test_two_subjects_validate_on_the_most_typical_contiguous_fifth_and_say_so():
    splits = split_subjects(["a", "b"], Protocol())
    stages = np.array([0] * 50 + [0] * 20 + [0, 2] * 5 + [2] * 20)
    subject, night = np.repeat(["a", "b"], 50), np.repeat([0, 1], 50)
    _, validation, _ = assign_epochs(splits[0], subject=subject, night=night, stages=stages)
    assert np.flatnonzero(validation).tolist() == list(range(70, 80))
    assert "contiguous fifth" in describe_shortfalls(splits, Protocol())[0]


def test_the_final_model_tests_on_nobody():
    split = split_for_final(list("abcdef"), Protocol())
    assert (split.test, sorted(split.train + split.validation)) == ((), list("abcdef"))


@pytest.mark.parametrize(("folds", "message"), [(1, "at least 2"), (4, "needs 4 subjects")])
def test_impossible_folds_are_refused(folds, message):
    with pytest.raises(InputError, match=message):
        split_subjects(list("abc"), Protocol(), folds)


def test_stretches_end_at_gaps_and_between_nights():
    night, index = np.array([0, 0, 0, 0, 1, 1, 2]), np.array([0, 1, 5, 6, 7, 8, 0])
    epochs = Epochs(store=index, rows=np.arange(7), stages=index, stage_4=index, night=night, index=index)
    assert epochs.stretches() == [slice(0, 2), slice(2, 4), slice(4, 6), slice(6, 7)]


def test_batches_are_balanced_cycle_through_every_example_and_depend_on_the_step_alone():
    stages = np.repeat([0, 1, 2, 3, 4, -1], [40, 3, 16, 8, 20, 9])
    batches = BalancedSampler(stages, batch_size=20, seed=1).draw(range(10))
    assert all(np.bincount(stages[batch]).tolist() == [4] * 5 for batch in batches)
    assert sorted(batches[batches < 40]) == list(range(40))
    np.testing.assert_array_equal(
        BalancedSampler(stages, batch_size=20, seed=1).draw(range(6, 10)), batches[6:]
    )


@given(sizes=st.lists(st.integers(1, 12), min_size=2, max_size=3), folds=st.integers(2, 8))
@settings(derandomize=True, max_examples=60, deadline=None)
def test_pooled_folds_test_everyone_once_and_share_out_each_cohort(sizes, folds):
    cohort_of = {f"{cohort}/{n:02d}": str(cohort) for cohort, size in enumerate(sizes) for n in range(size)}
    splits = split_subjects(cohort_of, Protocol(), min(folds, len(cohort_of)))
    assert sorted(subject for split in splits for subject in split.test) == sorted(cohort_of)
    for split in splits:
        assert split.test
        assert sorted([*split.test, *split.validation, *split.train]) == sorted(cohort_of)
    for cohort in set(cohort_of.values()):
        counts = [sum(cohort_of[subject] == cohort for subject in split.test) for split in splits]
        assert max(counts) - min(counts) <= 1


def test_validation_subjects_come_from_each_cohort_in_proportion():
    cohort_of = {f"{cohort}/{n:02d}": cohort for cohort, size in (("a", 30), ("b", 10)) for n in range(size)}
    for split in split_subjects(cohort_of, Protocol(folds=5)):
        assert [cohort_of[subject] for subject in split.validation] == ["a", "a", "a", "b"]
