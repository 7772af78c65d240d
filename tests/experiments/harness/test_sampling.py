import numpy as np
import pytest

from experiments.harness.sampling import ConsecutiveBatches, ShuffledPasses
from tests.experiments.numbered_epochs import numbered_epochs


@pytest.mark.parametrize("reshuffle", [True, False])
def test_a_pass_repeats_no_example_and_a_batch_depends_on_its_step_alone(reshuffle):
    passes = ShuffledPasses(np.arange(23), batch_size=5, seed=0, reshuffle=reshuffle)
    batches = passes.draw(range(8))
    assert len(np.unique(batches[:4])) == len(np.unique(batches[4:])) == 20
    assert np.array_equal(batches[:4], batches[4:]) != reshuffle
    np.testing.assert_array_equal(passes.draw(range(3, 6)), batches[3:6])


def test_fewer_examples_than_a_batch_form_one():
    assert np.sort(ShuffledPasses(np.arange(3), batch_size=5, seed=0).draw(range(1))).tolist() == [[0, 1, 2]]


def test_rows_go_on_where_they_ended_and_the_first_group_follows_the_last():
    groups = [[range(3), range(3, 4)], [range(4, 6)]]
    batches = ConsecutiveBatches(numbered_epochs(3, 1, 2), groups, rows=2, length=2)
    (features, begins), stages = batches(None, range(1, 4))
    assert batches.steps == 3
    assert features[..., 0].tolist() == [[[3, 0], [0, 0]], [[5, 6], [0, 0]], [[1, 2], [4, 0]]]
    assert stages.tolist() == [[[2, -1], [-1, -1]], [[4, 0], [-1, -1]], [[0, 1], [3, -1]]]
    assert begins.tolist() == [False, True, True]
