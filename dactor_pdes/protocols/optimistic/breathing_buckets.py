"""Steinman's breathing time buckets."""

from ...kernels.native.structs import Moment
from ...kernels.time_warp.orders import TO_HORIZON, TimeWarpOrder, TimeWarpReport
from .base import Optimistic


class BreathingBuckets(Optimistic):
    """Run to the event horizon. Only safe events' messages leave, so none is ever cancelled."""

    name = "breathing-buckets"
    throttle = TO_HORIZON
    factor = 3.0  # Horizons vary widely about their mean.

    horizons: int
    last_gvt: Moment

    def ideal_supersteps(self, reports: TimeWarpReport, order: TimeWarpOrder) -> int:
        """The SYNC oracle: an ideal superstep reaches from one event horizon to the next."""
        self.horizons += self.last_gvt < order.gvt and order.gvt == reports.held
        self.last_gvt = order.gvt
        return self.horizons

    def time_limit(self, gvt: float) -> float:
        return gvt + 2 * self.factor * self.oracle.span
