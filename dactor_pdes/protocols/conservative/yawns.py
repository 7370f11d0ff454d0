"""YAWNS, as in chapter 7 of Marín's thesis."""

from ...kernels.conservative.promise_kernel import PromiseReport
from ...kernels.core.orders import Order, later
from ..base import Protocol


class Yawns(Protocol):
    """Run everything below the earliest time that any LP's promise lets it send for."""

    name = "yawns"
    loop = "yawns"
    is_conservative = True

    width: float

    def next_order(self, reports: PromiseReport, order: Order) -> None:
        promised = 0.0 if order.is_fresh else reports.promised_time
        order.until = later(self.safe_after(order.gvt), (promised, 0))
        self.width = order.until[0] - order.gvt[0]

    @property
    def control(self) -> tuple[str, float]:
        return "Window, in simulated time", self.width
