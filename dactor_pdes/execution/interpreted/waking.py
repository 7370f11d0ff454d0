"""Going on to an LP's next timeout within one call, when that is the engine's next event anyway.

The way back into Python through the engine costs more than all else that a timeout does.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable

from ...kernels.core.engine import Engine
from ...kernels.core.event import HEADER_BYTES, TAG_BITS, TIMER, EventList
from ...kernels.native.intrinsics import zero_bytes
from ...kernels.native.structs import WORD, bind
from ...model.context import Context

PLAIN_WAKES = 2000  # A shorter run would not repay loading the kernel, or compiling it once.


class Waker(Engine):
    """The engine, as a handler calls it from within `Engine.run`."""

    def wake_at(self, queue: EventList, kind: int, time: float) -> bool:
        """Schedule a Wake. True if it has instead been made the frame's event, and counted."""
        frame = self.frame
        if not self.comes_next(queue, time):
            frame.schedule_at(time, kind, 0, 0)
            return False
        # What `seal`, `take` and `handle` would do.
        event, row = frame.event, frame.row()
        event.time, event.origin = time, frame.id
        event.stamp, event.route = row.serial << TAG_BITS | kind | TIMER, self.route_mark | frame.id
        zero_bytes(event.address + HEADER_BYTES, frame.event_words * WORD - HEADER_BYTES)
        row.update_digest(event, self.payload_words)
        frame.serial = row.serial = row.serial + 1
        frame.now, frame.handler = time, self.directory.find_own(frame.id).handlers[kind]
        self.counters.committed += 1
        self.ahead += 1
        return True

    def comes_next(self, queue: EventList, time: float) -> bool:
        frame = self.frame
        if frame.requests.size or self.is_observed or frame.has_promises or time >= frame.horizon:
            return False
        first = queue.peek()
        if first.address and first.time <= time:
            return False
        return not self.is_out_of_time(self.ahead)


def wake_ahead_in_time(
    ctx: Context, engine: Engine, queue: EventList, kind: int
) -> Callable[[float], bool]:
    """A context's `_wake_at`, which gives way to the Waker's once the run has proved long."""
    counts = itertools.count(1)

    def wake_at(time: float) -> bool:
        if next(counts) > PLAIN_WAKES:
            ctx._wake_at = bind(Waker.wake_at, Waker(engine), queue, kind)
        return bool(ctx._kernels._schedule_wake(kind, time))

    return wake_at
