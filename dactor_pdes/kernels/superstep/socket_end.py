"""A stream of bytes between two processors, through a socket that never blocks."""

from __future__ import annotations

from ...errors import ClusterError
from ..native.calls import Call
from ..native.structs import Embedded, Struct
from ..native.system_calls import poll, socket_receive, socket_send

# A pollfd is one word: the descriptor in its low half, and then the events to wait for.
READABLE, WRITABLE = 0x1 << 32, 0x4 << 32


class SocketEnd(Struct):
    """One processor's end of a connected socket."""

    pollfd: int
    descriptor: int
    decrypt: Embedded[Call]  # Under TLS: reads through Python's `ssl` module.

    def write(self, source: int, size: int) -> int:
        """A broken socket takes nothing. The reading that goes with a backlog finds its end."""
        return max(0, socket_send(self.descriptor, source, size))

    def read(self, target: int, room: int) -> int:
        if self.decrypt.function:
            self.pollfd = READABLE | self.descriptor
            return self.decrypt.apply(target, room) if poll(self.address, 1, 0) > 0 else 0
        size = socket_receive(self.descriptor, target, room)
        if size == 0:
            raise ClusterError("A socket between two processors was closed, or its link is cut.")
        return max(0, size)
