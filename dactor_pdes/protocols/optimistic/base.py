"""What the optimistic protocols share: the oracle, flow control, and recovery from a stall."""

import inspect
import math

from ...kernels.core.orders import earlier, later
from ...kernels.native.structs import Embedded
from ...kernels.time_warp.orders import FREELY, TimeWarpOrder, TimeWarpReport
from ..base import Protocol
from .oracle import Oracle

LEAST_EVENTS, UNLIMITED = 2, 2**62


class Optimistic(Protocol):
    """Base of the protocols that run on the Time Warp kernel. They differ in how they limit it."""

    loop = "time-warp"
    throttle = FREELY
    factor = 1.0  # a processor's event limit, over what it does in an ideal superstep

    oracle: Embedded[Oracle]
    event_limit: int  # of the busiest processor
    stalls: int

    def __init_subclass__(cls) -> None:
        own_order = vars(cls).get("next_order")
        if own_order and "order_speculation" not in own_order.__code__.co_names:
            raise TypeError(
                f"{cls.__name__}.next_order must call order_speculation, or no event would run"
            )
        if inspect.getattr_static(cls, "time_limit") is vars(Optimistic)["time_limit"]:
            raise TypeError(f"{cls.__name__} must define time_limit(self, gvt)")
        super().__init_subclass__()

    def time_limit(self, gvt: float) -> float:
        """The time after which no event runs, so that no producer outruns its consumer."""
        raise NotImplementedError

    def release_time(self, limit: float) -> float:
        """Under HOLDING_LATE: the time past which messages wait at their sender."""
        return math.inf

    def restart(self) -> None:
        """Forget what rests on earlier speculation."""

    def ideal_supersteps(self, reports: TimeWarpReport, order: TimeWarpOrder) -> int:
        return reports.depth

    def limit_events(self, order: TimeWarpOrder) -> None:
        order.least_events, order.most_events = LEAST_EVENTS, UNLIMITED

    def next_order(self, reports: TimeWarpReport, order: TimeWarpOrder) -> None:
        if order.is_fresh:
            self.restart()
        self.order_speculation(reports, order)

    def order_speculation(self, reports: TimeWarpReport, order: TimeWarpOrder) -> None:
        if reports.is_stalled:
            self.stalls, order.falls_back = self.stalls + 1, True
            self.oracle.restrain(2.0)
        order.safe = earlier(self.safe_after(order.gvt), reports.held)
        order.throttle, order.largest_share = self.throttle, reports.largest_share
        is_fruitful = self.oracle.observe(reports, order, self.ideal_supersteps(reports, order))
        if not is_fruitful:
            self.oracle.restrain(4.0)
        order.events = self.factor * self.oracle.events
        self.limit_events(order)
        self.event_limit = min(order.most_events, max(order.least_events, math.ceil(order.events)))
        if is_fruitful:
            limit = self.time_limit(order.gvt[0])
            order.until = later(order.safe, (math.nextafter(limit, math.inf), 0))
            order.release_time = self.release_time(limit)
        else:
            # A false chain of events can stay one hop ahead of its anti-messages for ever. To let
            # them catch it, undo all speculation and risk nothing for one superstep.
            order.until, order.release_time, order.falls_back = order.safe, math.inf, True
            self.restart()

    @property
    def control(self) -> tuple[str, float]:
        return "Event limit of the busiest processor", self.event_limit or math.nan
