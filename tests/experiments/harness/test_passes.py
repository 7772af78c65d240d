import numpy as np
import pytest

from experiments.harness.sampling import ShuffledPasses


@pytest.mark.parametrize("reshuffle", [True, False])
def test_a_pass_repeats_no_example_and_a_batch_depends_on_its_step_alone(reshuffle):
    passes = ShuffledPasses(np.arange(23), batch_size=5, seed=0, reshuffle=reshuffle)
    batches = passes.draw(range(8))
    assert len(np.unique(batches[:4])) == len(np.unique(batches[4:])) == 20
    assert np.array_equal(batches[:4], batches[4:]) != reshuffle
    np.testing.assert_array_equal(passes.draw(range(3, 6)), batches[3:6])


def test_fewer_examples_than_a_batch_form_one():
    assert np.sort(ShuffledPasses(np.arange(3), batch_size=5, seed=0).draw(range(1))).tolist() == [[0, 1, 2]]
