"""One sequential run, kept as the time, the LP and the cause of each event."""

from typing import NamedTuple

import numpy as np

from ..actors import inspection
from ..kernels.core.event import LOW_HALF
from ..simulation import Simulation

MOST_EVENTS = 10_000_000


class Causes(NamedTuple):
    """The events of a sequential run, in order, each with its cause."""

    times: np.ndarray
    lps: np.ndarray
    causes: np.ndarray  # the place of the event that sent this one; -1 for a `start`
    until: float  # Earlier than asked for, if the run had more than MOST_EVENTS by then.
    seconds: float


def trace_causes(simulation: Simulation, until: float) -> Causes:
    """Run a sequential simulation that has yet to begin, and keep its Causes."""
    simulation.advance(0.0)
    driver, parts = simulation._loop.supervisor.driver, []

    def collect() -> bool:
        parts.extend(driver.ask_all(inspection.take_causes))
        return driver.committed >= MOST_EVENTS

    collect()
    until = driver.advance(until, collect)
    collect()
    seconds = float(driver.counters["busy_seconds"][0])
    times, routes = np.concatenate(parts).reshape(-1, 2).T
    lps, causes = (each.astype(np.int32) for each in (routes & LOW_HALF, (routes >> 32) - 1))
    return Causes(times.view(np.float64).copy(), lps, causes, until, seconds)
