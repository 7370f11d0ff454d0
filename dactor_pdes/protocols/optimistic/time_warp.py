from ..base import Standing
from .base import Optimistic

# GVT trails the work by a superstep or two, so a tighter barrier would hold back balanced models.
_SUPERSTEPS_OF_LEAD = 3.0


class TimeWarp(Optimistic):
    """Run a self-tuned number of events each superstep, and undo those that ran too early."""

    name = "time-warp"
    factor = 0.7

    def barrier(self, gvt: float) -> float:
        fixed = self.setting.event_limit
        ideal_steps = max(self.limits) / max(self.oracle.events) if fixed else self.factor
        return gvt + _SUPERSTEPS_OF_LEAD * ideal_steps * self.oracle.span

    def standing(self) -> Standing | None:
        steps = self.oracle.steps_before_look
        return Standing(steps, self.barrier(0.0)) if steps else None

    def skip(self, supersteps: int) -> None:
        self.oracle.steps += supersteps

    def _limits(self) -> list[int]:
        fixed, tuned = self.setting.event_limit, super()._limits()
        if not fixed:
            return tuned
        # A fixed limit that has stalled the run would stall it again.
        return [min(fixed, limit) if self.stalls else fixed for limit in tuned]
