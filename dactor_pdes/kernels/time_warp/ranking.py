"""The event loop of `global-queue`: Time Warp, which also ranks a pivot among its events."""

from __future__ import annotations

import math

from ..core.event import EventHeader, EventList
from ..core.lps import Instant
from ..native.intrinsics import copy_event
from ..native.jit import inline, nogil
from ..native.memory import Buffer
from ..native.structs import WORD, Array, Struct
from .kernel import TimeWarpKernel
from .orders import TimeWarpOrder, TimeWarpReport

_SLACK = 16
_Instants = Array[Instant]


class RankOrder(TimeWarpOrder):
    """The order of `global-queue`. Unless `wanted` is 0, `pivot` is to be ranked."""

    wanted: int
    pivot: float


class RankReport(TimeWarpReport):
    """Says where the pivot falls among the pending events."""

    ranked: int  # those up to and at the pivot
    last_ranked: float  # the time of the last of them
    next_ranked: float  # the time of the next, or infinity

    def merge(self, other: RankReport) -> None:  # type: ignore[override]
        self.merge_ranks(other)

    @inline
    def merge_ranks(self, other: RankReport) -> None:
        self.merge_optimistic(other)
        self.ranked += other.ranked
        self.last_ranked = max(self.last_ranked, other.last_ranked)
        self.next_ranked = min(self.next_ranked, other.next_ranked)


class RankKernel(Struct):
    """Runs a Time Warp superstep, and then ranks the pivot in this processor's list."""

    time_warp: TimeWarpKernel
    times: Buffer  # of the earliest events, as the list stood when the search began
    asked: int  # how many of those were wanted; 0 between searches

    @nogil
    def run(self, queue: EventList) -> None:
        engine = self.time_warp.engine
        order, report = RankOrder(engine.order.address), RankReport(engine.report.address)
        self.time_warp.run(queue)
        if not order.wanted:
            self.asked = 0
            return
        if not self.asked:
            self.list_earliest(queue, 2 * order.wanted // engine.processors + _SLACK)
        while self.rank(order.pivot, report) == self.asked <= order.wanted:
            self.list_earliest(queue, 2 * self.asked)

    def rank(self, pivot: float, report: RankReport) -> int:
        times, count = _Instants(self.times.start), self.times.size // WORD
        low, high = 0, count
        while low < high:
            middle = (low + high) >> 1
            low, high = (middle + 1, high) if times[middle].time <= pivot else (low, middle)
        report.ranked, report.last_ranked = low, times[low - 1].time if low else 0.0
        report.next_ranked = times[low].time if low < count else math.inf
        return low

    def list_earliest(self, queue: EventList, count: int) -> None:
        engine, times = self.time_warp.engine, self.times
        self.asked, times.size = count, 0
        while queue.size and times.size < count * WORD:
            event = EventHeader(engine.scratch.extend(queue.words * WORD))
            copy_event(event.address, queue.peek().address, queue.words)
            queue.pop()
            if not self.time_warp.rollback.annihilated.find(event[queue.words - 1]):
                Instant(times.extend(WORD)).time = event.time
        engine.reload(queue, engine.scratch)

    def receive(self, queue: EventList, start: int, size: int) -> None:
        self.time_warp.receive(queue, start, size)
