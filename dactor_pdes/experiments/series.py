"""Metrics over simulated time, across replications: their bands, and where they settle."""

import math
from typing import NamedTuple

import numpy as np

from ..views import number
from .design import MetricSeries, Outcome, PlannedRun, Success
from .selection import moments

_BATCH = 5  # samples, as in MSER-5
_LEAST_BATCHES = 10


class Warmup(NamedTuple):
    """Where a series settles."""

    time: float  # NaN if it has not
    verdict: str


class Paths(NamedTuple):
    """One metric at one point, in each replication."""

    times: np.ndarray
    values: np.ndarray  # by time and replication; NaN where a run has no sample

    def band(self, confidence: float) -> dict[str, np.ndarray]:
        """At each time: the count, mean and sd, and Student's interval for the mean."""
        from scipy.special import stdtrit

        n, mean, variance = moments(self.values)
        sd = np.sqrt(variance)
        half = stdtrit(n - 1, (1 + confidence) / 2) * sd / np.sqrt(n)
        figures = {"n": n, "mean": mean, "sd": sd, "low": mean - half, "high": mean + half}
        return {"time": self.times, **figures}

    def warmup(self) -> Warmup:
        """Apply MSER-5 to the mean path: cut where the mean of the rest has the least error."""
        is_whole = np.isfinite(self.values).all(axis=1)
        times, values = self.times[is_whole], self.values[is_whole]
        count = len(times) // _BATCH
        if count < _LEAST_BATCHES:
            return Warmup(
                math.nan,
                f"cannot be judged from {len(times)} samples that all runs have; it needs "
                f"{_BATCH * _LEAST_BATCHES}",
            )
        batches = values[: count * _BATCH].mean(axis=1).reshape(count, _BATCH).mean(axis=1)
        errors = [
            np.var(batches[cut:] - batches[-1]) / (count - cut) for cut in range(count // 2 + 1)
        ]
        cut = int(np.argmin(errors))
        # The rule holds only for a cut within the first half.
        if cut == count // 2 or _drifts(values[cut * _BATCH :]):
            return Warmup(
                math.nan,
                f"has not settled by {number(times[-1])}: run for longer, if it has a steady state",
            )
        time = float(times[cut * _BATCH]) if cut else 0.0
        return Warmup(time, f"settles at {number(time)}" if cut else "is settled from the start")


def series_of(outcomes: dict[PlannedRun, Outcome]) -> dict[tuple[int, str], list[MetricSeries]]:
    """By point and metric of the model, in order: the series of the runs that have it."""
    found: dict[tuple[int, str], list[MetricSeries]] = {}
    for run, each in sorted(outcomes.items()):
        if isinstance(each, Success) and each.series:
            for name in each.series.values:
                found.setdefault((run.point, name), []).append(each.series)
    return found


def align(runs: list[MetricSeries], metric: str) -> Paths:
    """Lay the runs side by side. Those that have no end time may be sampled at different times."""
    times = np.unique(np.concatenate([each.times for each in runs]))
    values = np.full((len(times), len(runs)), np.nan)
    for column, each in enumerate(runs):
        values[np.searchsorted(times, each.times), column] = each.values[metric]
    return Paths(times, values)


def find_warmup(runs: list[MetricSeries], metric: str) -> Warmup:
    """Where one point's series settles, if it has one."""
    if runs:
        return align(runs, metric).warmup()
    return Warmup(math.nan, "has no series: its runs failed, or an earlier release did them")


def _drifts(values: np.ndarray) -> bool:
    """Whether runs move between their halves by more than they vary, which MSER often misses.

    The mean squared move is 3 times the variance on a straight line, twice on a random walk, and
    near 0 in a steady state that is long beside its memory.
    """
    values, half = values - values[0], len(values) // 2
    moves = values[half:].mean(axis=0) - values[:half].mean(axis=0)
    return bool((moves**2).mean() > values.var(axis=0).mean())
