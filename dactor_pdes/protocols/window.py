from .base import Order, Protocol, Reports


class Window(Protocol):
    """Run everything below the earliest time at which a new message could arrive."""

    name = "window"

    def next_order(self, reports: Reports) -> Order:
        time, generation = reports.floor
        # Where the lookahead is zero, or lost in rounding, the floor's generation is still safe.
        return Order(max((time + self.setting.lookahead, 0), (time, generation + 1)))
