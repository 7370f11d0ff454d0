"""Rings in shared memory, between the processors of one host.

Each processor makes a file in memory, with a ring for its bytes to each peer. The files lose their
names as soon as the peers have mapped them, so no crash can leave one behind.
"""

import contextlib
import ctypes
import mmap

from ... import system
from ...kernels.native.calls import point_at_method
from ...kernels.superstep.ring import RING_HEADER, RingEnd
from .mesh import Mesh

_BYTES_PER_PROCESSOR = 4 << 20  # Docker gives a container 64 MB.
_LARGEST_RING = 1 << 18  # It stays in the cache. A larger frame streams through it.
_HORIZON_BYTES = 64  # A cache line of its own.


def unlink(run: str, processors: int) -> None:
    """Take the names off a run's files on this host."""
    for rank in range(processors):
        system.unlink_shared(_name(run, rank))


def _name(run: str, rank: int) -> str:
    return f"dactor-pdes-{run}-{rank}"


class Segments:
    """The files that one processor has mapped, by owner."""

    def __init__(self, run: str, rank: int, processors: int) -> None:
        self._run, self.rank, self.processors = run, rank, processors
        share = _BYTES_PER_PROCESSOR // max(1, processors - 1)
        self._capacity = min(_LARGEST_RING, 1 << (share.bit_length() - 1))
        self._size = _HORIZON_BYTES + (processors - 1) * (RING_HEADER + self._capacity) + 1
        self.maps: dict[int, mmap.mmap] = {}

    def create(self) -> None:
        """Make this processor's file, unless shared memory is absent or too small."""
        name = _name(self._run, self.rank)
        try:
            self.maps[self.rank] = system.create_shared(name, self._size)
        except OSError:
            system.unlink_shared(name)

    def attach(self) -> list[int]:
        """Map the files of the peers on this host, and say whose are mapped."""
        for peer in range(self.processors) if self.maps else ():
            if peer != self.rank:
                with contextlib.suppress(OSError):
                    self.maps[peer] = system.open_shared(_name(self._run, peer), self._size)
        return list(self.maps)

    def join(self, mesh: Mesh, neighbours: list[int]) -> None:
        """Have the mesh reach these peers through the rings."""
        for peer in neighbours:
            connection = mesh.connection(peer)
            connection.is_comms = False
            point_at_method(connection.write, RingEnd.write, self._ring_end(mesh, self.rank, peer))
            point_at_method(connection.read, RingEnd.read, self._ring_end(mesh, peer, self.rank))
        if neighbours:
            mesh.horizons = self._start(self.rank), list(map(self._start, neighbours))

    def _start(self, owner: int) -> int:
        return ctypes.addressof(ctypes.c_char.from_buffer(self.maps[owner]))

    def _ring_end(self, mesh: Mesh, sender: int, receiver: int) -> RingEnd:
        slot = receiver - (receiver > sender)
        ring = self._start(sender) + _HORIZON_BYTES + slot * (RING_HEADER + self._capacity)
        return RingEnd.new(mesh.memory, ring=ring, capacity=self._capacity)
