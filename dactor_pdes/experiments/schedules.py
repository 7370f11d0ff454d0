"""How the events of a sequential run would fall into supersteps on some processors."""

from typing import NamedTuple

import numba
import numpy as np

from .causes import Causes


class Schedule(NamedTuple):
    """A count of supersteps, and sums over them of what the busiest processor does."""

    supersteps: int
    work: int  # events
    traffic: int  # messages in or out


class SuperstepPlanner:
    """Divides a run's events into supersteps. `owners` has each LP's processor."""

    def __init__(self, run: Causes, owners: np.ndarray) -> None:
        self._run, self._lps, self._processors = run, len(owners), int(owners.max()) + 1
        self._ranks = owners.astype(np.int32)[run.lps]
        self._senders = np.where(run.causes < 0, self._ranks, self._ranks[run.causes])

    def asynchronous(self) -> Schedule:
        """The ASYNC oracle: each event runs as soon as its cause and its LP's past allow."""
        crosses = self._senders != self._ranks
        steps = _chain_lengths(self._run.lps, self._run.causes, crosses, self._lps)
        order = _order_by(steps)
        schedule = self._tally(steps[order], order)
        # The count is the greatest counter, as the optimistic protocols report it.
        return schedule._replace(supersteps=max(1, schedule.supersteps - 1))

    def synchronous(self) -> Schedule:
        """The SYNC oracle: a superstep ends at the first event that it sent to a peer."""
        return self._tally(_horizons(self._run.causes, self._senders != self._ranks))

    def in_windows(self, lookahead: float) -> Schedule:
        return self._tally(_windows(self._run.times, lookahead))

    def in_slices(self, count: int) -> Schedule:
        """Supersteps of equally many events, in time order."""
        events = len(self._ranks)
        return self._tally((np.arange(events) * min(count, events) // events).astype(np.int32))

    def _tally(self, steps: np.ndarray, order: np.ndarray | slice = slice(None)) -> Schedule:
        sums = _busiest(steps, self._ranks[order], self._senders[order], self._processors)
        return Schedule(int(steps[-1]) + 1, *sums)


@numba.njit
def _chain_lengths(
    lps: np.ndarray, causes: np.ndarray, crosses: np.ndarray, lp_count: int
) -> np.ndarray:
    counters, steps = np.zeros(lp_count, np.int32), np.zeros(len(lps), np.int32)
    for event, cause in enumerate(causes):
        carried = steps[cause] + crosses[event] if cause >= 0 else 0
        steps[event] = counters[lps[event]] = max(counters[lps[event]], carried)
    return steps


@numba.njit
def _order_by(steps: np.ndarray) -> np.ndarray:
    """A counting sort."""
    places, order = np.zeros(len(steps) + 2, np.int32), np.zeros(len(steps), np.int32)
    for step in steps:
        places[step + 1] += 1
    for step in range(len(steps)):
        places[step + 1] += places[step]
    for event, step in enumerate(steps):
        order[places[step]] = event
        places[step] += 1
    return order


@numba.njit
def _horizons(causes: np.ndarray, crosses: np.ndarray) -> np.ndarray:
    steps, step, first = np.zeros(len(causes), np.int32), 0, 0
    for event, cause in enumerate(causes):
        if crosses[event] and cause >= first:
            step, first = step + 1, event
        steps[event] = step
    return steps


@numba.njit
def _windows(times: np.ndarray, lookahead: float) -> np.ndarray:
    steps, step, end = np.zeros(len(times), np.int32), 0, times[0] + lookahead
    for event, time in enumerate(times):
        if time >= end and event:
            step, end = step + 1, time + lookahead
        steps[event] = step
    return steps


@numba.njit
def _busiest(
    steps: np.ndarray, ranks: np.ndarray, senders: np.ndarray, processors: int
) -> tuple[int, int]:
    """`steps` is sorted. A message counts in the superstep that runs it."""
    ran, received, sent = np.zeros((3, processors), np.int64)
    work = traffic = first = 0
    while first < len(steps):
        end, most_ran, most_messages = first, 0, 0
        while end < len(steps) and steps[end] == steps[first]:
            rank, sender = ranks[end], senders[end]
            ran[rank] += 1
            received[rank] += rank != sender
            sent[sender] += rank != sender
            most_ran = max(most_ran, ran[rank])
            most_messages = max(most_messages, received[rank], sent[sender])
            end += 1
        for event in range(first, end):
            ran[ranks[event]] = received[ranks[event]] = sent[senders[event]] = 0
        work, traffic, first = work + most_ran, traffic + most_messages, end
    return work, traffic
