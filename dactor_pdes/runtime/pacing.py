"""Holding a run to the wall clock."""

import math
import time


class Pacer:
    """Limits a run to `pace` units of simulated time for each wall second, unless it is None."""

    def __init__(self, pace: float | None) -> None:
        self.pace = pace
        self._anchor: tuple[float, float, float] | None = None  # a pace, a wall time and its `now`

    def reset(self) -> None:
        """Start counting anew, since a pause is not to be made up for."""
        self._anchor = None

    def limit(self, now: float) -> float:
        """How far the run may go. The anchor stays put through a slow stretch, so it catches up."""
        pace = self.pace
        if pace is None:
            self._anchor = None
            return math.inf
        if self._anchor is None or self._anchor[0] != pace:
            self._anchor = pace, time.monotonic(), now
        return self._anchor[2] + pace * (time.monotonic() - self._anchor[1])

    def is_ahead(self, now: float, seconds: float) -> bool:
        """Whether the run has less than this many seconds to catch up."""
        return self.limit(now) < now + (self.pace or 0.0) * seconds
