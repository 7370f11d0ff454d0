from ..kernels.directive import BY_POSITION
from .optimistic import Optimistic


class SpeedesTimeWarp(Optimistic):
    """Time Warp with a bounded number of uncommitted events, counted in time order."""

    name = "speedes-time-warp"
    rule = BY_POSITION
    factor = 1.0

    def barrier(self, gvt: float) -> float:
        return gvt + 3 * self.oracle.span
