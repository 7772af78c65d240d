"""Calls are timed in turns, so that a change in the machine's load reaches all of them."""

import statistics
import time
from collections.abc import Callable, Sequence


def time_in_turns(
    calls: Sequence[Callable[[], object]],
    rounds: int,
    *,
    clock: Callable[[], float] = time.perf_counter,
    warm_up: bool = True,
) -> list[float]:
    """The median seconds of each call, after a round to warm up."""

    def seconds(call: Callable[[], object]) -> float:
        started = clock()
        call()
        return clock() - started

    if warm_up:
        for call in calls:
            call()
    times = [[seconds(call) for call in calls] for _ in range(rounds)]
    return [statistics.median(column) for column in zip(*times, strict=True)]
