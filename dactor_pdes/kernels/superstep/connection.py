"""Frames to and from one peer, over any stream of bytes."""

from __future__ import annotations

from ..native.calls import Call
from ..native.intrinsics import copy_bytes
from ..native.jit import inline
from ..native.memory import Buffer
from ..native.structs import WORD, Embedded, Struct

_LEAST_READ_BYTES = 1 << 15
# A notice is a frame that may come at any time. It has one of these for its step, and no report.
HORIZON, UNSCHEDULED, DONE, ROUND_OVER = range(-1, -5, -1)


class FrameHeader(Struct):
    """The start of a frame. The sender's report follows, and then packets."""

    size: int  # of the whole frame
    step: int


class Horizon(Struct):
    """A processor's event horizon, as its peers can learn it while they work. Only a hint."""

    step: int
    time: float


class Packet(Struct):
    """The header of one processor's messages for another, which are padded to whole words."""

    source: int
    target: int
    size: int

    @inline
    def span(self) -> int:
        return PACKET_HEADER + (self.size + WORD - 1) // WORD * WORD


FRAME_HEADER, PACKET_HEADER = FrameHeader.size_in_bytes, Packet.size_in_bytes


class Connection(Struct):
    """The frames to and from one peer. `write` and `read` move what bytes they can at once."""

    write: Embedded[Call]
    read: Embedded[Call]
    is_comms: int  # Its bytes come through Python's event loop, which a waiter must not starve.
    descriptor: int  # of a socket, on which a waiter can block; else 0
    outgoing: Embedded[Buffer]
    written: int  # of `outgoing`
    incoming: Embedded[Buffer]
    consumed: int  # of `incoming`
    horizon: Embedded[Horizon]  # the peer's latest

    def flush(self) -> bool:
        """Write what the stream will take. True if nothing is left."""
        outgoing = self.outgoing
        if self.written < outgoing.size:
            left = outgoing.size - self.written
            self.written += self.write.apply(outgoing.start + self.written, left)
        if self.written == outgoing.size:
            self.written = outgoing.size = 0
        return not outgoing.size

    def fill(self) -> int:
        """Read what has come, and say how many bytes that was."""
        incoming = self.incoming
        if self.consumed and incoming.capacity - incoming.size < _LEAST_READ_BYTES:
            incoming.size -= self.consumed
            copy_bytes(incoming.start, incoming.start + self.consumed, incoming.size)
            self.consumed = 0
        incoming.reserve(incoming.size + _LEAST_READ_BYTES)
        size = self.read.apply(incoming.start + incoming.size, incoming.capacity - incoming.size)
        incoming.size += size
        return size

    @inline
    def frame(self) -> FrameHeader:
        """The oldest frame that has not been dropped. It moves when more is read."""
        return FrameHeader(self.incoming.start + self.consumed)

    @inline
    def has_frame(self) -> bool:
        """Horizons are noted and passed over."""
        while self.has_any_frame():
            if self.frame().step != HORIZON:
                return True
            told = Horizon(self.frame().address + FRAME_HEADER)
            self.horizon.step, self.horizon.time = told.step, told.time
            self.drop_frame()
        return False

    @inline
    def has_any_frame(self) -> bool:
        size = self.incoming.size - self.consumed
        return size >= FRAME_HEADER and size >= self.frame().size

    @inline
    def drop_frame(self) -> None:
        self.consumed += self.frame().size
        if self.consumed == self.incoming.size:
            self.consumed = self.incoming.size = 0
