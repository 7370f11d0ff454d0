"""Jefferson's Time Warp, with the self-tuned event limit of chapter 5 of Marín's thesis."""

from typing import Any

from ...kernels.time_warp.orders import TimeWarpOrder
from ..base import Setting
from .base import LEAST_EVENTS, UNLIMITED, Optimistic

# GVT trails the work by a superstep or two, so a tighter limit would hold back balanced models.
_SUPERSTEPS_OF_LEAD = 3.0
# So many dwarf a barrier in shared memory. Beyond that, fewer rollbacks are worth more supersteps.
_AMPLE_EVENTS = 1024.0


class TimeWarp(Optimistic):
    """Run a self-tuned number of events each superstep, and undo those that ran too early."""

    name = "time-warp"
    factor = 0.7

    fixed_limit: int  # the user's, or 0
    has_quick_barrier: int

    @classmethod
    def initial_fields(cls, setting: Setting) -> dict[str, Any]:
        return super().initial_fields(setting) | {"fixed_limit": setting.event_limit or 0}

    def time_limit(self, gvt: float) -> float:
        ideal_steps = self.event_limit / self.oracle.events if self.fixed_limit else self.factor
        return gvt + _SUPERSTEPS_OF_LEAD * ideal_steps * self.oracle.span

    def limit_events(self, order: TimeWarpOrder) -> None:
        if self.has_quick_barrier and order.events > _AMPLE_EVENTS:
            order.events = max(_AMPLE_EVENTS, order.events / 2)
        # A fixed limit that has stalled the run would stall it again.
        order.least_events = (
            self.fixed_limit if self.fixed_limit and not self.stalls else LEAST_EVENTS
        )
        order.most_events = self.fixed_limit or UNLIMITED
