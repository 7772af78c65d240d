from types import SimpleNamespace

import pytest

from experiments.harness.fold import Estimate, Fold
from experiments.harness.running import rehearsal
from experiments.harness.training import Schedule


@pytest.mark.parametrize(("step_s", "validation_s", "repeats"), [(0.004, 0.5, 1), (3, 40, 1), (0.1, 1, 10)])
def test_the_estimate_counts_every_step_validation_and_repeat(step_s, validation_s, repeats, monkeypatch):
    """On a clock that only the steps and the validations move. The first call traces for 7 s."""
    clock = SimpleNamespace(now=0)
    monkeypatch.setattr(rehearsal, "clock", lambda: clock.now)

    def run(inputs, targets):
        if clock.now == 0:
            clock.now += 7
        clock.now += step_s * len(inputs)
        return 1.0

    def score():
        clock.now += validation_s

    empty = dict.fromkeys(Fold.__dataclass_fields__)
    fold = rehearsal._Rehearsal(
        **empty | {"curves": {}, "estimate": Estimate(), "train": SimpleNamespace(store=None)}
    )
    trainer = SimpleNamespace(run=run, model=None, variables=[])
    schedule = Schedule(steps=50_000, check_every=100)
    for repeat in fold.repeats(repeats):
        repeat.fit("network", trainer, lambda rng, steps: (steps, steps), schedule, score=score)
    assert clock.now < 60
    expected = repeats * (7 + 50_000 * step_s + 500 * validation_s)
    assert clock.now + fold.estimate.fold_s == pytest.approx(expected)
    assert fold.estimate.steps_s == pytest.approx(repeats * 50_000 * step_s)
    assert fold.estimate.validation_s == pytest.approx(repeats * 500 * validation_s)
