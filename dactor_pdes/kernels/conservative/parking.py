"""Events that have been put off. They wait beside the event list, to which a return is costly."""

from __future__ import annotations

from ..core.event import EventHeader, EventList
from ..native.intrinsics import copy_blocks, copy_bytes
from ..native.jit import inline
from ..native.memory import Buffer
from ..native.structs import WORD, Struct


class Parking(Struct):
    """A sorted run of events. A *pass* goes through these and the list's in order of key."""

    events: Buffer
    passed: int  # bytes of them, in this pass
    kept: Buffer  # those that this pass has put off
    is_first: int  # The event that `peek` gave is one of `events`.

    @inline
    def peek(self, queue: EventList) -> EventHeader:
        """The pass's next event, or null."""
        listed, parked = queue.peek(), EventHeader(self.events.start + self.passed)
        if self.passed < self.events.size and (not listed or parked.precedes(listed)):
            self.is_first = True
            return parked
        self.is_first = False
        return listed

    @inline
    def take(self, queue: EventList, first: EventHeader, target: int) -> None:
        """Move the event that `peek` has just given to an address."""
        copy_blocks(target, first.address, queue.words)
        if self.is_first:
            self.passed += queue.words * WORD
        else:
            queue.pop()

    @inline
    def put_off(self, queue: EventList, first: EventHeader) -> None:
        self.take(queue, first, self.kept.extend(queue.words * WORD))

    def end_pass(self) -> None:
        events, kept, rest = self.events, self.kept, self.events.size - self.passed
        copy_bytes(kept.extend(rest), events.start + self.passed, rest)
        self.events, self.kept, self.passed, events.size = kept, events, 0, 0

    def gather(self, queue: EventList, ceiling: float) -> None:
        """Make a pass that parks all events before a time."""
        while True:
            first = self.peek(queue)
            if not first or first.time >= ceiling:
                break
            self.put_off(queue, first)
        self.end_pass()
