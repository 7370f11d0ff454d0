"""The order and the report of the optimistic protocols."""

from __future__ import annotations

from ..core.orders import Order, Report, earlier
from ..native.jit import inline
from ..native.structs import Moment

# What limits optimism, beside `until` and the number of events.
FREELY = 0
BY_POSITION = 1  # Uncommitted events that come before the next one count against the limit.
HOLDING_LATE = 2  # Messages for a time past `release_time` wait at the sender.
TO_HORIZON = 3  # Messages wait until their cause is safe, and the earliest of them ends the step.


class TimeWarpOrder(Order):
    """An optimistic order: run a share of `events`, within the least and the most."""

    safe: Moment  # Nothing can arrive before this moment any more.
    throttle: int
    release_time: float
    falls_back: int  # Undo all that is not final.
    events: float
    least_events: int
    most_events: int
    largest_share: float  # Shares are divided by it, so that the busiest processor's is 1.
    begins_interval: int  # of the oracle's, over which the report's counts run
    # Each share moves this part of the way to the processor's `kept` over the `busiest` one's.
    share_pace: float
    busiest: int


class TimeWarpReport(Report):
    """The report of an optimistic processor."""

    held: Moment  # of the earliest message that it is holding back
    is_stalled: int  # Speculation has used up its memory.
    depth: int  # the oracle's greatest counter
    largest_share: float
    shares: float  # their sum
    # Within the oracle's present interval:
    kept: int  # events that ran, less those undone
    most_kept: int  # by one processor
    undone: int
    delays: float  # the sum over all sends

    def merge(self, other: TimeWarpReport) -> None:  # type: ignore[override]
        self.merge_optimistic(other)

    @inline
    def merge_optimistic(self, other: TimeWarpReport) -> None:
        self.merge_common(other)
        self.held = earlier(self.held, other.held)
        self.is_stalled |= other.is_stalled
        self.depth = max(self.depth, other.depth)
        self.largest_share = max(self.largest_share, other.largest_share)
        self.shares += other.shares
        self.kept += other.kept
        self.most_kept = max(self.most_kept, other.most_kept)
        self.undone += other.undone
        self.delays += other.delays
