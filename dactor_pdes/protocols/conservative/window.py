"""Time buckets, as in Steinman's SPEEDES."""

from ...kernels.core.orders import Order, Report
from ..base import Protocol


class Window(Protocol):
    """Run everything below the earliest time at which a new message could arrive."""

    name = "window"
    is_conservative = True

    def next_order(self, reports: Report, order: Order) -> None:
        order.until = self.safe_after(order.gvt)

    @property
    def control(self) -> tuple[str, float]:
        return "Window, in simulated time", self.lookahead
