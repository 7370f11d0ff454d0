"""How much an ideal protocol would do in one superstep, measured as the run goes."""

from .base import Report, Reports

_FIRST_EVENTS = 16.0
# Beyond this a longer superstep saves nothing, and its log leaves the cache.
MOST_EVENTS = 16_384.0
_MOST_GROWTH = 4.0
_TOLERABLE_LOSS = 0.1
_IDEAL_STEPS_PER_INTERVAL = 12
_LONGEST_INTERVAL = 48
_GLANCE = 2  # supersteps between two looks, and the length of an interval while growing


class Oracle:
    """`events` has each processor's events in an ideal superstep, and `span` its simulated time."""

    def __init__(self, processors: int) -> None:
        self.events = [_FIRST_EVENTS] * processors
        self.span = 0.0
        self._ceiling = MOST_EVENTS
        self._is_growing = True
        self._start: Reports | None = None
        self._start_count = self._steps = 0

    def count(self, reports: Reports) -> int:
        """The ideal protocol's supersteps so far."""
        return max([report.depth for report in reports.each])

    def observe(self, reports: Reports) -> bool:
        """True if an interval has ended, and the estimates are new."""
        self._steps += 1
        if self._start is None:
            self._begin(reports)
            return True
        if self._steps % _GLANCE:
            return False
        ideal_steps = self.count(reports) - self._start_count
        if (
            self._is_growing
            or ideal_steps >= _IDEAL_STEPS_PER_INTERVAL
            or self._steps >= _LONGEST_INTERVAL
        ):
            self._estimate(self._start, reports, ideal_steps)
            self._begin(reports)
            return True
        return False

    def restrain(self) -> None:
        """Halve the estimates, and let them recover only slowly."""
        self.events = [events / 2 for events in self.events]
        self.span /= 2
        self._ceiling = max(1.0, *self.events)
        self._start, self._is_growing = None, False

    def _begin(self, reports: Reports) -> None:
        self._start, self._start_count, self._steps = reports, self.count(reports), 0

    def _estimate(self, start: Reports, end: Reports, ideal_steps: int) -> None:
        pairs = list(zip(start.each, end.each, strict=True))
        done = [max(0, after.committed - before.committed) for before, after in pairs]
        advance, busiest, former = end.floor[0] - start.floor[0], max(done), max(self.events)
        if not busiest:
            self._is_growing = False
            return
        if ideal_steps:
            wanted = busiest / ideal_steps
        else:
            wanted = _without_oracle(pairs, busiest, advance, former)
        self._is_growing = not ideal_steps and 2 * former <= min(wanted, self._ceiling)
        wanted = min(wanted, _MOST_GROWTH * former, self._ceiling)
        self._ceiling = min(MOST_EVENTS, 1.1 * self._ceiling)
        self.events = [wanted * events / busiest for events in done]
        if advance > 0:
            self.span = advance * wanted / busiest


def _without_oracle(
    pairs: list[tuple[Report, Report]], busiest: int, advance: float, former: float
) -> float:
    """The busiest processor's part of the sequential event list, by Little's law."""
    undone = sum(after.undone - before.undone for before, after in pairs)
    executed = undone + sum(after.committed - before.committed for before, after in pairs)
    delays = sum(after.delays - before.delays for before, after in pairs)
    pending = busiest * delays / executed / advance if executed and advance > 0 else 0.0
    # A pipeline has a short list and no feedback, so more is tried for as long as little is lost.
    return max(1.0, pending, former / 2 if undone > _TOLERABLE_LOSS * executed else 2 * former)
