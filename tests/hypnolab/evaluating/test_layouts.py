"""Predictions in any layout, with any offset of the scoring, give the score that NumPy gives."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hypnolab import InputError
from tests.hypnolab.evaluating.study import LAYOUTS, TIMED, Study, count_hits

pytestmark = pytest.mark.xdist_group("prediction-layouts")


@pytest.fixture(scope="module")
def study_with(tmp_path_factory):
    @cache
    def make(offset_s):
        return Study(tmp_path_factory.mktemp("nights"), epochs=80, offset_s=offset_s, seed=offset_s)

    return make


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_its_stages_and_probabilities(layout, study_with, tmp_path):
    study = study_with(0)
    predicted = study.read(LAYOUTS[layout](tmp_path, study.from_start))
    assert predicted.caveats == []
    for night in study.from_start:
        found = predicted.nights[night.name]
        expected = np.eye(5)[night.stages] if found.hypnogram.probabilities is None else night.probabilities
        np.testing.assert_array_equal(found.epoch, night.epochs)
        np.testing.assert_allclose(found.probabilities, expected, atol=1e-5)


@pytest.mark.slow
@settings(max_examples=50)
@given(
    layout=st.sampled_from(list(LAYOUTS)),
    offset_s=st.integers(0, 130).filter(lambda seconds: seconds % 30 != 15),  # where two epochs tie
    knows_scoring=st.booleans(),
)
def test_any_layout_and_offset_give_the_score_of_numpy(
    study_with, tmp_path_factory, layout, offset_s, knows_scoring
):
    study = study_with(offset_s)
    can_say_so = layout in TIMED or offset_s < 30
    nights = study.on_scoring if knows_scoring and can_say_so else study.from_start
    path = LAYOUTS[layout](tmp_path_factory.mktemp("layout"), nights)
    assert study.count_hits(study.read(path)) == count_hits(nights)


@settings(max_examples=100)
@given(st.lists(st.sampled_from([*'0123,;.\n\n" -#', "W", "N2", "nan", "1e9", "s02_night1,"]), max_size=40))
def test_any_table_gives_predictions_or_a_message(study_with, tmp_path_factory, pieces):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_text("night,epoch,predicted\n" + "".join(pieces))
    try:
        nights = study_with(0).read(path).nights.values()
    except InputError as error:
        assert "any.csv" in str(error)
    else:
        assert all(len(set(night.epoch)) == len(night.probabilities) for night in nights)
