from ...kernels.time_warp.orders import BY_POSITION
from .base import Optimistic


class SpeedesTimeWarp(Optimistic):
    """Time Warp with a bounded number of uncommitted events, counted in time order."""

    name = "speedes-time-warp"
    rule = BY_POSITION
    factor = 1.0

    def barrier(self, gvt: float) -> float:
        return gvt + 3 * self.oracle.span
