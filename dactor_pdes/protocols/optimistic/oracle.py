"""How much an ideal protocol would do in one superstep, measured as the run goes."""

from ..base import Report, Reports

_FIRST_EVENTS = 16.0
# Beyond this a longer superstep saves nothing, and its log leaves the cache.
MOST_EVENTS = 16_384.0
_MOST_GROWTH = 4.0
_TOLERABLE_LOSS, _FUTILE_LOSS = 0.1, 0.9
_SHARE_PACE = 0.4
_IDEAL_STEPS_PER_INTERVAL = 12
_LONGEST_INTERVAL = 48
# Supersteps between two looks. While the estimates grow, each look ends an interval.
_GLANCE_WHILE_GROWING, _GLANCE = 2, 24

Pairs = list[tuple[Report, Report]]  # each processor's, at the two ends of an interval


class Oracle:
    """`events` has each processor's events in an ideal superstep, and `span` its simulated time."""

    def __init__(self, processors: int) -> None:
        self.events = [_FIRST_EVENTS] * processors
        self.span = 0.0
        self._ceiling = MOST_EVENTS
        self._is_growing = True
        self.was_futile = False  # Nearly all that ran in the interval just ended was undone.
        self._start: Reports | None = None
        self._start_count = self.steps = 0

    @property
    def steps_before_look(self) -> int:
        return self._glance - 1 - self.steps % self._glance

    @property
    def _glance(self) -> int:
        return _GLANCE_WHILE_GROWING if self._is_growing else _GLANCE

    def count(self, reports: Reports) -> int:
        """The ideal protocol's supersteps so far."""
        return max([report.depth for report in reports.each])

    def observe(self, reports: Reports) -> bool:
        """True if an interval has ended, and the estimates are new."""
        self.steps += 1
        self.was_futile = False
        if self._start is None:
            self._begin(reports)
            return True
        if self.steps % self._glance:
            return False
        ideal_steps = self.count(reports) - self._start_count
        if (
            self._is_growing
            or ideal_steps >= _IDEAL_STEPS_PER_INTERVAL
            or self.steps >= _LONGEST_INTERVAL
        ):
            pairs = list(zip(self._start.each, reports.each, strict=True))
            undone, executed = _count_events(pairs)
            self.was_futile = undone > _FUTILE_LOSS * executed > 0
            if not self.was_futile:
                self._estimate(pairs, reports.floor[0] - self._start.floor[0], ideal_steps)
            self._begin(reports)
            return True
        return False

    def restrain(self, factor: float) -> None:
        """Cut the estimates, and let them recover only slowly."""
        self.events = [events / factor for events in self.events]
        self.span /= factor
        self._ceiling = max(1.0, *self.events)
        self._start, self._is_growing = None, False

    def _begin(self, reports: Reports) -> None:
        self._start, self._start_count, self.steps = reports, self.count(reports), 0

    def _estimate(self, pairs: Pairs, advance: float, ideal_steps: int) -> None:
        done = [max(0, after.committed - before.committed) for before, after in pairs]
        busiest, former = max(done), max(self.events)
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
        # What a processor has done reflects its limit too, so a share that moved fast would swing.
        pace = 0.0 if self._is_growing else _SHARE_PACE
        shares = [
            (1 - pace) * old / former + pace * new / busiest
            for old, new in zip(self.events, done, strict=True)
        ]
        self.events = [wanted * share / max(shares) for share in shares]
        if advance > 0:
            self.span = advance * wanted / busiest


def _count_events(pairs: Pairs) -> tuple[int, int]:
    """Those undone, and those executed."""
    undone = sum(after.undone - before.undone for before, after in pairs)
    return undone, undone + sum(after.committed - before.committed for before, after in pairs)


def _without_oracle(pairs: Pairs, busiest: int, advance: float, former: float) -> float:
    """The busiest processor's part of the sequential event list, by Little's law."""
    undone, executed = _count_events(pairs)
    delays = sum(after.delays - before.delays for before, after in pairs)
    pending = busiest * delays / executed / advance if executed and advance > 0 else 0.0
    # A pipeline has a short list and no feedback, so more is tried for as long as little is lost.
    return max(1.0, pending, former / 2 if undone > _TOLERABLE_LOSS * executed else 2 * former)
