"""The BSP cost model: what some work would take under a protocol, on some processors.

`auto` feeds it a run's own counts and the barrier that it has measured, and so does `analyze`.
"""

import math
from typing import NamedTuple

# A logged event over a safe one, before the model has shown what it costs.
LOGGING_FACTOR = 1.6
# Overlapping doubles the exchanges, so it pays only for latency well above a socket's own cost.
_LEAST_OVERLAPPED_SECONDS, _EXCHANGE_SECONDS = 40e-6, 10e-6
FEWEST_IN_ROUNDS = 8  # processors: from here on, the barrier is a butterfly


class Load(NamedTuple):
    """A stretch of a run, as a protocol would divide it."""

    supersteps: float
    work: float  # seconds: the sum of each superstep's busiest processor's


def barrier_rounds(processors: int) -> int:
    """How many network latencies a barrier takes."""
    if processors < FEWEST_IN_ROUNDS:
        return min(1, processors - 1)
    extra = 2 * (processors & (processors - 1) != 0)
    return int(math.log2(processors)) + extra


def seconds_for(load: Load, barrier: float, overlaps: bool = False) -> float:
    """The wall time of a load, with `barrier` seconds for each superstep's exchange.

    A window that `overlaps` runs in halves, each while the other's messages are on the way.
    """
    waiting = load.supersteps * barrier
    if not overlaps:
        return load.work + waiting
    return max(load.work + 2 * load.supersteps * _EXCHANGE_SECONDS, load.work / 2 + waiting)


def may_overlap(processors: int, barrier: float) -> bool:
    """Whether a window should run in halves, over sockets with this barrier."""
    return 1 < processors < FEWEST_IN_ROUNDS and barrier > _LEAST_OVERLAPPED_SECONDS
