from .base import NEVER, Order, Protocol, Reports


class Sequential(Protocol):
    """One event list, with no barrier and no rollback."""

    name = "sequential"

    def next_order(self, reports: Reports) -> Order:
        return Order(NEVER)
