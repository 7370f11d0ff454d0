from .base import Optimistic

_IDEAL_STEPS_PER_BARRIER = 1.5


class BoundedTimeWarp(Optimistic):
    """Time Warp below a barrier, which is raised only when nothing below it remains."""

    name = "bounded-time-warp"
    factor = 4.0  # Only a guard against a burst: the barrier is the limit.
    _barrier = -1.0

    def restart(self) -> None:
        self._barrier = -1.0

    def barrier(self, gvt: float) -> float:
        if gvt > self._barrier:
            self._barrier = gvt + _IDEAL_STEPS_PER_BARRIER * self.oracle.span
        return self._barrier
