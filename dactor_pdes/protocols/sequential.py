from .base import NEVER, Order, Protocol, Reports


class Sequential(Protocol):
    """One event list in this process, with no cluster."""

    name = "sequential"

    def next_order(self, reports: Reports) -> Order:
        return Order(NEVER)
