from experiments.harness.sampling import ConsecutiveBatches
from tests.experiments.numbered_epochs import numbered_epochs


def test_rows_go_on_where_they_ended_and_the_first_group_follows_the_last():
    groups = [[range(3), range(3, 4)], [range(4, 6)]]
    batches = ConsecutiveBatches(numbered_epochs(3, 1, 2), groups, rows=2, length=2)
    (features, begins), stages = batches(None, range(1, 4))
    assert batches.steps == 3
    assert features[..., 0].tolist() == [[[3, 0], [0, 0]], [[5, 6], [0, 0]], [[1, 2], [4, 0]]]
    assert stages.tolist() == [[[2, -1], [-1, -1]], [[4, 0], [-1, -1]], [[0, 1], [3, -1]]]
    assert begins.tolist() == [False, True, True]
