"""How much an ideal protocol would do in one superstep, measured as the run goes.

The oracle is that of chapter 5 of Marín's thesis.
"""

from ...kernels.native.structs import Struct
from ...kernels.time_warp.orders import TimeWarpOrder, TimeWarpReport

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


class Oracle(Struct):
    """Estimates an ideal superstep anew after each interval of some supersteps."""

    events: float  # of the busiest processor, in an ideal superstep
    span: float  # its simulated time
    ceiling: float  # for `events`
    is_growing: int
    is_in_interval: int
    steps: int  # in this interval
    first_gvt: float
    first_count: int

    def observe(self, reports: TimeWarpReport, order: TimeWarpOrder, count: int) -> bool:
        """Take in a superstep, and the ideal protocol's `count`. False if it was futile."""
        if not self.events:
            self.events, self.ceiling, self.is_growing = _FIRST_EVENTS, MOST_EVENTS, True
        self.steps += 1
        ideal_steps = count - self.first_count
        if self.is_in_interval:
            if self.steps % (_GLANCE_WHILE_GROWING if self.is_growing else _GLANCE) or not (
                self.is_growing
                or ideal_steps >= _IDEAL_STEPS_PER_INTERVAL
                or self.steps >= _LONGEST_INTERVAL
            ):
                return True
            if reports.undone > _FUTILE_LOSS * (reports.undone + reports.kept) > 0:
                return False
            self.estimate(reports, order, ideal_steps)
        self.is_in_interval = order.begins_interval = True
        self.steps, self.first_gvt, self.first_count = 0, order.gvt[0], count
        return True

    def restrain(self, factor: float) -> None:
        """Cut the estimates, and let them recover only slowly."""
        self.events, self.span = self.events / factor, self.span / factor
        self.ceiling = max(1.0, self.events)
        self.is_in_interval = self.is_growing = False

    def estimate(self, reports: TimeWarpReport, order: TimeWarpOrder, ideal_steps: int) -> None:
        busiest, former, advance = reports.most_kept, self.events, order.gvt[0] - self.first_gvt
        if busiest <= 0:
            self.is_growing = False
            return
        wanted = busiest / ideal_steps if ideal_steps else self.without_oracle(reports, advance)
        self.is_growing = ideal_steps == 0 and 2 * former <= min(wanted, self.ceiling)
        self.events = min(wanted, _MOST_GROWTH * former, self.ceiling)
        self.ceiling = min(MOST_EVENTS, 1.1 * self.ceiling)
        # What a processor has done reflects its limit too, so a share that moved fast would swing.
        order.busiest, order.share_pace = busiest, 0.0 if self.is_growing else _SHARE_PACE
        if advance > 0:
            self.span = advance * self.events / busiest

    def without_oracle(self, reports: TimeWarpReport, advance: float) -> float:
        """The busiest processor's part of the sequential event list, by Little's law."""
        executed, pending = reports.undone + reports.kept, 0.0
        if executed and advance > 0:
            pending = reports.most_kept * reports.delays / executed / advance
        # A pipeline has a short list and no feedback, so more is tried while little is lost.
        growth = 0.5 if reports.undone > _TOLERABLE_LOSS * executed else 2.0
        return max(1.0, pending, growth * self.events)
