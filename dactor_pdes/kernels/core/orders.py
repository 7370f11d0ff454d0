"""What every processor is told before a superstep, and what it reports after one.

Each family of protocols extends `Order` and `Report` with fields of its own.
"""

from __future__ import annotations

import math

from ..native.jit import inline, kernel
from ..native.structs import Moment, Struct

BEGINNING: Moment = (0.0, 0)
STARTED: Moment = (0.0, 1)  # Every `start` is before this moment, and every event is not.
NEVER: Moment = (math.inf, 0)


@kernel
def earlier(one: Moment, other: Moment) -> Moment:
    """The earlier of two moments."""
    return other if other < one else one


@kernel
def later(one: Moment, other: Moment) -> Moment:
    """The later of two moments."""
    return other if other > one else one


class Order(Struct):
    """Run the events before `until`. An order of all zeros only has messages received."""

    until: Moment
    gvt: Moment
    step: int
    is_fresh: int  # The run has stood still, so what was last promised may no longer hold.
    sampled_to: float  # GVT, if that has just passed a sample time and no later event has run

    @classmethod
    def bytes_for(cls, processors: int) -> int:
        return cls.size_in_bytes


class Report(Struct):
    """A processor's state after a superstep; or that of several, merged."""

    next: Moment  # of the earliest event that it holds
    transit: Moment  # of the earliest message that it has just sent
    fault: Moment  # of an event whose handler failed, and which blocks it
    sent: int  # messages, since the start of the run
    received: int
    worked: int  # events run in this superstep, by the busiest processor
    is_overdue: int  # The batch has had its time.

    @classmethod
    def bytes_for(cls, processors: int) -> int:
        return cls.size_in_bytes

    def merge(self, other: Report) -> None:
        """Fold another report into this one. Swapping the two must give the same bits."""
        self.merge_common(other)

    @inline
    def merge_common(self, other: Report) -> None:
        self.next = earlier(self.next, other.next)
        self.transit = earlier(self.transit, other.transit)
        self.fault = earlier(self.fault, other.fault)
        self.sent += other.sent
        self.received += other.received
        self.worked = max(self.worked, other.worked)
        self.is_overdue |= other.is_overdue


class Counters(Struct):
    """A processor's totals since the start of the run, which only the driver reads."""

    committed: int  # Under an optimistic protocol, the last few may yet be undone.
    sent: int
    received: int
    reached: float  # No later event has run, not even one that was undone.
    busy_seconds: float
    exchanging_seconds: float
    frames: int  # that it has written to its peers
    frame_bytes: int
    null_messages: int
    undone: int
    rollbacks: int
    anti_messages: int
    logged_bytes: int
