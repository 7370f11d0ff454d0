"""The event record, and what an event list offers."""

from __future__ import annotations

from ..native.intrinsics import seldom
from ..native.jit import inline
from ..native.memory import Buffer
from ..native.structs import WORD, Moment, Struct, Words

KEY_WORDS = 3
MAX_LPS = 2**31 - 1
MAX_GENERATION = 1_000_000

# The tag is the low 16 bits of `stamp`: the event's type, and flags.
TAG_BITS = 16
KIND_MASK = 0x0FFF
TRACE_KIND = KIND_MASK  # of a record that is a copy of its event
READING_KIND = KIND_MASK - 1  # of one that is a copy of its LP's fields
TIMER = 0x1000
BOXED = 0x2000  # The payload is more than numbers: with jit=False, the handle of an object.
CANCEL = 0x4000  # Not an event, but the undoing of one.
ABSOLUTE = 0x8000  # Only in a handler's request: it gives a time, and not a delay.

BUNDLED = ABSOLUTE  # Only in an event: it stands for one to each of several LPs.
TO_NEIGHBOURS = 1 << TAG_BITS  # Only in a request: it gives what to add to each link's delay.
LOW_HALF = 0xFFFF_FFFF
LARGEST = 2**63 - 1


class EventHeader(Words):
    """An event's header, which its payload follows.

    Times are never negative, so the first KEY_WORDS words, compared as integers, give the order
    (time, generation, sender, serial).
    """

    time: float
    origin: int  # generation << 32 | sender
    stamp: int  # serial << TAG_BITS | tag
    route: int  # The target is in the low half.

    @inline
    def target(self) -> int:
        return self.route & LOW_HALF

    @inline
    def generation(self) -> int:
        return self.origin >> 32

    @inline
    def precedes(self, other: EventHeader) -> bool:
        if not seldom(self[0] == other[0]):
            return self[0] < other[0]
        if self.origin != other.origin:
            return self.origin < other.origin
        return self.stamp < other.stamp

    @inline
    def moment(self) -> Moment:
        return self.time, self.origin >> 32

    @inline
    def is_before(self, moment: Moment) -> bool:
        return self.time < moment[0] or (self.time == moment[0] and self.origin >> 32 < moment[1])

    def note_box(self, handles: Buffer) -> None:
        if self.stamp & BOXED:
            Words(handles.extend(WORD))[0] = self[HEADER_WORDS]


HEADER_BYTES = EventHeader.size_in_bytes
HEADER_WORDS = HEADER_BYTES // WORD


class EventList(Struct):
    """Pending events, earliest first. An event may be pushed at any time, even a past one."""

    size: int
    words: int  # of one event

    def push(self, event: EventHeader) -> None:
        """Add a copy."""
        raise NotImplementedError

    def peek(self) -> EventHeader:
        """The earliest event, or null. It stays valid until the next call of any method."""
        raise NotImplementedError

    def pop(self) -> None:
        """Remove the event that `peek` has just given."""
        raise NotImplementedError

    @inline
    def remove_timer(self, lp: int, serial: int) -> bool:
        """False if it is not there, or if this list cannot find it cheaply."""
        return False

    @inline
    def upcoming(self, distance: int) -> EventHeader:
        """The event about this many places on, or null: a hint for prefetching."""
        return EventHeader(0)

    @inline
    def has_new_hints(self) -> bool:
        """True if `upcoming` could not see the next events until now."""
        return False
