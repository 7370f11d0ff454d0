"""The moving time window, as in chapter 6 of Marín's thesis."""

from ...kernels.time_warp.orders import HOLDING_LATE
from .base import Optimistic


class MovingWindow(Optimistic):
    """Time Warp within a window above GVT. Messages for beyond it wait at their sender."""

    name = "moving-window"
    throttle = HOLDING_LATE
    factor = 4.0  # Only a guard against a burst: the window is the limit.

    def time_limit(self, gvt: float) -> float:
        return gvt + self.oracle.span

    def release_time(self, limit: float) -> float:
        # A message takes a superstep to arrive, and by then the window may have moved its width.
        return limit + self.oracle.span

    @property
    def control(self) -> tuple[str, float]:
        return "Window, in simulated time", self.oracle.span
