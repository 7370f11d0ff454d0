"""Time buckets, as in Steinman's SPEEDES."""

from ...kernels.core.orders import Order, Report, earlier, later
from ..base import Protocol


class Window(Protocol):
    """Run everything below the earliest time at which a new message could arrive."""

    name = "window"
    is_conservative = True

    # Over a slow network, half a window runs while the messages of the half before are on the way.
    overlaps: int
    frontier: float

    def next_order(self, reports: Report, order: Order) -> None:
        order.until = self.safe_after(order.gvt)
        if self.overlaps:
            start = order.gvt[0] if order.is_fresh else max(self.frontier, order.gvt[0])
            half = later((start + self.lookahead / 2, 0), (order.gvt[0], order.gvt[1] + 1))
            order.until = earlier(order.until, half)
        self.frontier = order.until[0]

    @property
    def control(self) -> tuple[str, float]:
        return "Window, in simulated time", self.lookahead / (2 if self.overlaps else 1)
