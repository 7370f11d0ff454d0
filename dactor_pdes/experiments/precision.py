"""Replicating until the confidence intervals are narrow enough."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from ..errors import unknown
from .design import Outcome, PlannedRun
from .tabulation import estimate, samples_of

MOST_REPLICATIONS = 10_000  # by default
# A first estimate of the spread is rough, so a round at most doubles the runs.
_MOST_GROWTH, _LEAST_GROWTH = 2.0, 1.1


class Precision(NamedTuple):
    """Each interval's half-width is to be at most `share` of its mean."""

    share: float
    metrics: list[str] | None  # None for all that are numbers
    confidence: float
    most: int  # replications at a point

    def shortfalls(self, outcomes: dict[PlannedRun, Outcome]) -> dict[tuple[int, str], float]:
        """By point and metric, for those that are too wide: the factor by which runs must grow."""
        samples, found = samples_of(outcomes), {}
        known = dict.fromkeys(name for _, name in samples)
        for name in self.metrics or () if known else ():
            if name not in known:
                raise ValueError(unknown("numeric metric", name, known))
        for (point, name), values in samples.items():
            if self.metrics is None or name in self.metrics:
                n, mean, _, low, high = estimate(list(values.values()), self.confidence)
                half, allowed = (high - low) / 2, self.share * abs(mean)
                if n == 1 or half > allowed:
                    found[point, name] = (half / allowed) ** 2 if allowed and n > 1 else math.inf
        return found

    def next_counts(self, counts: list[int], growths: Iterable[tuple[int, float]]) -> list[int]:
        """The replications of each point after one more round."""
        wanted = list(counts)
        for point, growth in growths:
            more = math.ceil(counts[point] * min(max(growth, _LEAST_GROWTH), _MOST_GROWTH))
            wanted[point] = max(wanted[point], min(more, self.most))
        return wanted
