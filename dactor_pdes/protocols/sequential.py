"""No synchronisation at all, for one processor."""

from ..kernels.core.orders import NEVER, Order, Report
from .base import Protocol


class Sequential(Protocol):
    """One event list, with no barrier and no rollback."""

    name = "sequential"

    def next_order(self, reports: Report, order: Order) -> None:
        order.until = NEVER
