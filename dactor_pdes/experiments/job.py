"""What all who do a sweep's runs need to know."""

import contextlib
from collections import deque
from typing import NamedTuple

from .design import PlannedRun, Point
from .workloads import Workload

MOST_SAMPLES = 10_000  # of one run


class Terms(NamedTuple):
    """What holds for each run."""

    until: float
    timeout: float
    sample_every: float | None


class Job(NamedTuple):
    """A sweep's workload and points, and the terms of its runs."""

    workload: Workload
    points: list[Point]
    terms: Terms


def take(waiting: deque[PlannedRun], count: int) -> list[PlannedRun]:
    """So many runs, or fewer if another thread has been quicker."""
    taken = []
    with contextlib.suppress(IndexError):
        for _ in range(count):
            taken.append(waiting.popleft())
    return taken
