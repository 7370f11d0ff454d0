"""The Time Warp of Steinman's SPEEDES, as in chapter 6 of Marín's thesis."""

from ...kernels.time_warp.orders import BY_POSITION
from .base import Optimistic


class SpeedesTimeWarp(Optimistic):
    """Time Warp with a bounded number of uncommitted events, counted in time order."""

    name = "speedes-time-warp"
    throttle = BY_POSITION

    def time_limit(self, gvt: float) -> float:
        return gvt + 3 * self.oracle.span
