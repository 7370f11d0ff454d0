"""The event loop of `global-queue-tree`: Time Warp, with its share of each leaf of the tree."""

from __future__ import annotations

import math

from ..core.event import EventHeader, EventList
from ..core.orders import NEVER, earlier
from ..native.intrinsics import copy_event
from ..native.jit import nogil
from ..native.memory import Buffer
from ..native.structs import WORD, Array, Embedded, Moment, Struct
from .kernel import TimeWarpKernel
from .ranking import RankOrder, RankReport

MOST_LEAVES = 63  # Each has a bit of a word.


class TreeOrder(RankOrder):
    """Steps on the leaves, which are numbered from 1. They come in this order, and 0 skips one."""

    clears: int  # Return all leaves' events to the list.
    winner: int  # Of its events and the loser's, it gets those up to the threshold.
    loser: int
    threshold: float
    filled: int  # It gets one of so many parts of the list.
    parts: int
    one: int  # The pivot is ranked among the events of these two.
    other: int
    extracted: int  # Its events return to the list, to be run.


class TreeReport(RankReport):
    """Says where the events are."""

    listed: int
    in_leaves: int
    occupied: int  # a bit for each leaf

    def merge(self, other: TreeReport) -> None:  # type: ignore[override]
        self.merge_ranks(other)
        self.listed += other.listed
        self.in_leaves += other.in_leaves
        self.occupied |= other.occupied


class Leaf(Struct):
    """One processor's events of a leaf, unsorted."""

    events: Embedded[Buffer]
    earliest: Moment

    def add(self, event: EventHeader, words: int) -> None:
        if not self.events.size or event.is_before(self.earliest):
            self.earliest = event.moment()
        copy_event(self.events.extend(words * WORD), event.address, words)


class LeafKernel(Struct):
    """Obeys the order's steps on the leaves, and then runs a Time Warp superstep."""

    time_warp: TimeWarpKernel
    leaves: Array[Leaf]  # Leaf 0 is room to work in.

    @nogil
    def run(self, queue: EventList) -> None:
        time_warp, engine = self.time_warp, self.time_warp.engine
        order, report = TreeOrder(engine.order.address), TreeReport(engine.report.address)
        if order.clears:
            self.clear(queue)
        if order.winner:
            self.split(self.leaves[order.winner], self.leaves[order.loser], order.threshold)
        for _ in range(-(-queue.size // order.parts) if order.filled else 0):
            self.leaves[order.filled].add(queue.peek(), queue.words)
            queue.pop()
        if order.extracted:
            engine.reload(queue, self.leaves[order.extracted].events)
        self.count(report)
        if order.extracted and time_warp.is_sweep_due(queue):
            self.clear(queue)  # They go into leaves again like any new event.
        time_warp.run(queue)
        self.count(report)
        report.listed = queue.size
        if not engine.fault.cause:  # Then they all wait behind the event that has failed.
            report.next = earlier(report.next, self.find_earliest())
        if order.wanted:
            report.ranked, report.last_ranked, report.next_ranked = 0, 0.0, math.inf
            self.rank(self.leaves[order.one].events, order.pivot, report)
            self.rank(self.leaves[order.other].events, order.pivot, report)

    def clear(self, queue: EventList) -> None:
        for number in range(1, MOST_LEAVES + 1):
            self.time_warp.engine.reload(queue, self.leaves[number].events)
        self.time_warp.unlisted = 0

    def split(self, winner: Leaf, loser: Leaf, threshold: float) -> None:
        both, words = self.leaves[0], self.time_warp.engine.frame.event_words
        for leaf in (winner, loser):
            events = leaf.events
            for address in range(events.start, events.start + events.size, words * WORD):
                both.add(EventHeader(address), words)
            events.size = 0
        for address in range(both.events.start, both.events.start + both.events.size, words * WORD):
            (winner if EventHeader(address).time <= threshold else loser).add(
                EventHeader(address), words
            )
        both.events.size = 0

    def rank(self, events: Buffer, pivot: float, report: TreeReport) -> None:
        stride = self.time_warp.engine.frame.event_words * WORD
        for address in range(events.start, events.start + events.size, stride):
            time = EventHeader(address).time
            report.ranked += time <= pivot
            report.last_ranked = max(report.last_ranked, time if time <= pivot else 0.0)
            report.next_ranked = min(report.next_ranked, math.inf if time <= pivot else time)

    def count(self, report: TreeReport) -> None:
        size = report.occupied = 0
        for number in range(1, MOST_LEAVES + 1):
            size += self.leaves[number].events.size
            report.occupied |= (self.leaves[number].events.size != 0) << number
        stride = self.time_warp.engine.frame.event_words * WORD
        self.time_warp.unlisted = report.in_leaves = size // stride

    def find_earliest(self) -> Moment:
        earliest = NEVER
        for number in range(1, MOST_LEAVES + 1):
            if self.leaves[number].events.size:
                earliest = earlier(earliest, self.leaves[number].earliest)
        return earliest

    def list_boxes(self, handles: Buffer) -> None:
        stride = self.time_warp.engine.frame.event_words * WORD
        for number in range(1, MOST_LEAVES + 1):
            events = self.leaves[number].events
            for address in range(events.start, events.start + events.size, stride):
                EventHeader(address).note_box(handles)

    def receive(self, queue: EventList, start: int, size: int) -> None:
        self.time_warp.receive(queue, start, size)
