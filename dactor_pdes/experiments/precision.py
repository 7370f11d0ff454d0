"""Replicating until the confidence intervals are narrow enough."""

import math
import warnings
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from ..errors import unknown
from .design import Outcome, PlannedRun
from .tabulation import differences_of, estimate, samples_of

MOST_REPLICATIONS = 10_000  # by default
# A first estimate of the spread is rough, so a round at most doubles the runs.
_MOST_GROWTH, _LEAST_GROWTH = 2.0, 1.1


class Shortfall(NamedTuple):
    """An interval that is not yet what was asked for."""

    point: int
    name: str
    growth: float | None  # the factor by which the runs must grow; None if it is not pursued
    is_all_zero: bool = False


class Precision(NamedTuple):
    """Each interval's half-width is to be at most `share` of its mean.

    No number of runs can do that for a mean of 0. So unless a metric is named, one that seems to be
    0, or to make no difference, is not pursued, and only gets a warning.
    """

    share: float
    metrics: list[str] | None  # None for all that are numbers
    confidence: float
    most: int  # replications at a point

    def shortfalls(
        self, outcomes: dict[PlannedRun, Outcome], baseline: int | None
    ) -> list[Shortfall]:
        """Find the means, and differences from a `baseline` point, that are not yet precise."""
        samples = samples_of(outcomes)
        known = dict.fromkeys(name for _, name in samples)
        for name in self.metrics or () if known else ():
            if name not in known:
                raise ValueError(unknown("numeric metric", name, known))
        samples = {key: each for key, each in samples.items() if key[1] in (self.metrics or known)}
        found: list[Shortfall] = []
        for (point, name), values in samples.items():
            found += self._judge_mean(point, name, list(values.values()))
        for (point, name), paired in differences_of(samples, baseline).items():
            found += self._judge_difference(
                point, name, paired, list(samples[point, name].values())
            )
        return found

    def next_counts(self, counts: list[int], shortfalls: Iterable[Shortfall]) -> list[int]:
        """The replications of each point after one more round."""
        wanted = list(counts)
        for point, _, growth, _ in shortfalls:
            if growth is not None:
                more = math.ceil(counts[point] * min(max(growth, _LEAST_GROWTH), _MOST_GROWTH))
                wanted[point] = max(wanted[point], min(more, self.most))
        return wanted

    def warn(self, shortfalls: list[Shortfall]) -> None:
        """Say what is left when the replications have ended."""
        zeros = [each for each in shortfalls if each.is_all_zero]
        others = [each for each in shortfalls if not each.is_all_zero]
        messages = {
            "At some points, {} was 0 in every run, so precision cannot be judged there. The "
            "interval [0, 0] may hide a rare event.": zeros,
            f"After {self.most:,} replications, the intervals of {{}} are still wider than "
            "precision asks. Raise max_replications, or choose other metrics.": [
                each for each in others if each.growth is not None
            ],
            "At some points, {} cannot be told from 0, and precision did not pursue it. To go on, "
            "name the metric in metrics.": [each for each in others if each.growth is None],
        }
        for message, each in messages.items():
            if names := ", ".join(dict.fromkeys(name for _, name, _, _ in each)):
                warnings.warn(message.format(names[:300]), RuntimeWarning, stacklevel=3)

    def _judge_mean(self, point: int, name: str, values: list[float]) -> Iterator[Shortfall]:
        n, mean, sd, low, high = estimate(values, self.confidence)
        if sd == 0 and mean in (0, 1):
            # So many like answers show that the other one has a chance below `share`.
            growth = math.log(1 - self.confidence) / math.log(1 - self.share) / n
            if mean == 0 and self.metrics:
                yield Shortfall(point, name, math.inf, True)
            elif mean == 0 or growth > 1:
                yield Shortfall(point, name, growth if growth > 1 else None, mean == 0)
        elif growth := self._growth(n, mean, (high - low) / 2):
            yield Shortfall(point, name, growth)

    def _judge_difference(
        self, point: int, name: str, paired: list[float], values: list[float]
    ) -> Iterator[Shortfall]:
        n, mean, _, low, high = estimate(paired, self.confidence)
        if growth := self._growth(n, mean, (high - low) / 2):
            slight = self.share * abs(estimate(values, self.confidence)[1])
            is_pursued = self.metrics or not -slight <= low <= 0 <= high <= slight
            yield Shortfall(point, f"the difference in {name}", growth if is_pursued else None)

    def _growth(self, n: int, mean: float, half: float) -> float:
        """The factor by which runs must grow to narrow an interval; 0 if it is narrow enough."""
        allowed = self.share * abs(mean)
        if n == 1 or half > allowed:
            return (half / allowed) ** 2 if allowed and n > 1 else math.inf
        return 0.0
