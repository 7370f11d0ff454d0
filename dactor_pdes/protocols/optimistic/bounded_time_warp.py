"""Bounded Time Warp, as in chapter 6 of Marín's thesis."""

from .base import Optimistic

_IDEAL_STEPS_PER_BARRIER = 1.5


class BoundedTimeWarp(Optimistic):
    """Time Warp below a time limit, which is raised only when nothing below it remains."""

    name = "bounded-time-warp"
    factor = 4.0  # Only a guard against a burst: time is the real limit.

    bound: float

    def restart(self) -> None:
        self.bound = -1.0

    def time_limit(self, gvt: float) -> float:
        if gvt > self.bound:
            self.bound = gvt + _IDEAL_STEPS_PER_BARRIER * self.oracle.span
        return self.bound
