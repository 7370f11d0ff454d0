"""For an LP that runs ahead of the engine on an event list of its own, as a SimPyLP does."""

from __future__ import annotations

from ..core.engine import Engine
from ..core.event import TAG_BITS, EventHeader, EventList
from ..native.intrinsics import signed, zero_bytes
from ..native.structs import WORD, Bits

LAST_STAMP = 1 << 62  # With the sender past the last id, it sorts after every message and command.


class RunAhead(Engine):
    """The engine, as such an LP's handler calls it. Its wake-ups leave no mark on the answer."""

    def flush(self, queue: EventList, time: float, generation: int) -> int:
        """Act on the frame's requests, as those of an event of this moment. Gives any fault."""
        frame, event = self.frame, self.frame.event
        own_time, own_origin = event.time, event.origin
        frame.now, event.time, event.origin = time, time, generation << 32
        self.apply_requests(queue, self.directory.find_own(frame.id))
        frame.now, event.time, event.origin, frame.requests.size = own_time, own_time, own_origin, 0
        return self.fault.cause

    def flush_uncounted(self, queue: EventList) -> None:
        """Act on the frame's one request, and give its serial back."""
        frame = self.frame
        self.apply_requests(queue, self.directory.find_own(frame.id))
        frame.requests.size = 0
        frame.serial = frame.row().serial = frame.serial - 1

    def emit_at(
        self, time: float, generation: int, serial: int, tag: int, values: int, words: int
    ) -> None:
        frame, event = self.frame, self.frame.event
        own_origin, own_stamp = event.origin, event.stamp
        event.origin, event.stamp = (
            generation << 32 | frame.lps,
            LAST_STAMP | frame.id << 31 | serial & (1 << 31) - 1,
        )
        frame.now = time
        frame.emit(tag, values, words)
        frame.now, event.origin, event.stamp = event.time, own_origin, own_stamp

    def add_wake(self, queue: EventList, time: float, generation: int, kind: int) -> None:
        frame = self.frame
        wake = EventHeader(frame.requests.extend(queue.words * WORD))
        frame.requests.size -= queue.words * WORD
        zero_bytes(wake.address, queue.words * WORD)
        wake.time, wake.origin, wake.route = time, generation << 32 | frame.lps, frame.id
        wake.stamp = LAST_STAMP | frame.id << TAG_BITS | kind
        queue.push(wake)

    def account(self, steps: int, reached: float, is_counted: int, digest: int) -> int:
        """Count the LP's own events, and give its digest. An uncounted event leaves `digest`."""
        self.counters.committed += steps - 1 + is_counted
        self.counters.reached = max(self.counters.reached, reached)
        self.ahead += steps - 1 + is_counted
        if not is_counted:
            self.frame.row().digest = Bits(digest)
        return signed(self.frame.row().digest)
