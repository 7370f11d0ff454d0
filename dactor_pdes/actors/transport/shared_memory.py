"""The exchange between processors on one host.

Each processor makes a file in memory with two mailboxes for each peer and lane, used in turn: it
can write step n + 2 only after it has heard step n + 1 of that peer, who had read step n by then.
The files lose their names as soon as the peers have mapped them, so no crash can leave one behind.
"""

import contextlib
import ctypes
import mmap
import os
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from ...kernels.native.memory import Buffer, view
from ...kernels.native.structs import bind
from ...kernels.superstep.ring import MAILBOX_HEADER, PATIENCE_SECONDS, Mailbox
from ...protocols.base import Report
from ..gathering import is_cheaper
from ..processor import REPORT, read_report
from .exchange import EVENTS, LANES, Exchange, ParcelExchange

FOLDER = Path("/dev/shm" if sys.platform == "linux" else tempfile.gettempdir())
# Docker gives a container 64 MB. Larger messages take the comms.
_BYTES_PER_PROCESSOR = 8 << 20
_MOST_PER_MAILBOX = 2 << 20
_NOTICE_BYTES = 64  # A cache line of its own.
_PREFIX = MAILBOX_HEADER + REPORT.size


def unlink(run: str, processors: int) -> None:
    for rank in range(processors):
        with contextlib.suppress(OSError):
            _path(run, rank).unlink()


def _path(run: str, rank: int) -> Path:
    return FOLDER / f"dactor-pdes-{run}-{rank}"


class Segments:
    """The files that one processor has mapped, by owner."""

    def __init__(self, run: str, rank: int, processors: int) -> None:
        self._run, self.rank, self.processors = run, rank, processors
        self.turns = 2 * len(LANES) if is_cheaper(processors, 0) else 2
        share = _BYTES_PER_PROCESSOR // (self.turns * max(1, processors - 1))
        self.mailbox_bytes = min(_MOST_PER_MAILBOX, max(1, share // mmap.PAGESIZE) * mmap.PAGESIZE)
        self._size = _NOTICE_BYTES + self.turns * (processors - 1) * self.mailbox_bytes
        self.maps: dict[int, mmap.mmap] = {}

    def create(self) -> None:
        """Does nothing where shared memory is absent or too small."""
        path = _path(self._run, self.rank)
        try:
            with open(os.open(path, os.O_CREAT | os.O_EXCL | os.O_RDWR, 0o600), "r+b") as file:
                # Claim the pages now: touching one that cannot be had is a bus error.
                file.write(bytes(self._size))
                file.flush()
                self.maps[self.rank] = mmap.mmap(file.fileno(), self._size)
        except OSError:
            with contextlib.suppress(OSError):
                path.unlink()

    def attach(self) -> list[int]:
        """Map the files of the peers on this host, and say whose are mapped."""
        for peer in range(self.processors) if self.maps else ():
            if peer != self.rank:
                with contextlib.suppress(OSError), open(_path(self._run, peer), "r+b") as file:
                    self.maps[peer] = mmap.mmap(file.fileno(), self._size)
        return list(self.maps)

    def notice(self, owner: int) -> int:
        return ctypes.addressof(ctypes.c_char.from_buffer(self.maps[owner]))

    def mailbox(self, sender: int, receiver: int, turn: int) -> Mailbox:
        start = self.notice(sender) + _NOTICE_BYTES
        slot = receiver - (receiver > sender)
        return Mailbox(start + (self.turns * slot + turn) * self.mailbox_bytes)


class _Turn(NamedTuple):
    """The pair of mailboxes between two processors that even steps, or odd ones, use."""

    publish: Callable[..., Any]
    wait: Callable[..., Any]
    size: ctypes.c_int64
    report: memoryview
    message: int


class SharedExchange(Exchange):
    """`parcels` takes what shared memory cannot: other hosts, and messages that are too large."""

    def __init__(self, segments: Segments, neighbours: list[int], parcels: ParcelExchange) -> None:
        self._segments, self._parcels = segments, parcels
        self._room = segments.mailbox_bytes - _PREFIX
        self._turns = {
            peer: [self._turn(peer, turn) for turn in range(segments.turns)] for peer in neighbours
        }

    @property
    def parcels(self) -> ParcelExchange:
        return self._parcels

    def _turn(self, peer: int, turn: int) -> _Turn:
        segments = self._segments
        incoming = segments.mailbox(peer, segments.rank, turn)
        return _Turn(
            publish=bind(Mailbox.publish, segments.mailbox(segments.rank, peer, turn)),
            wait=bind(Mailbox.wait, incoming),
            size=ctypes.c_int64.from_address(incoming + Mailbox._offsets["size"]),
            report=view(incoming + MAILBOX_HEADER, REPORT.size),
            message=incoming + _PREFIX,
        )

    def send(self, peer: int, step: int, status: int, message: Buffer, lane: int = EVENTS) -> None:
        turns, turn = self._turns.get(peer), 2 * lane + (step & 1)
        if not (turns and turns[turn].publish(step, status, REPORT.size, message, self._room)):
            self._parcels.send(peer, step, status, message, lane)

    def notices(self) -> tuple[int, list[int]]:
        if not self._turns:
            return self._parcels.notices()
        own, *others = map(self._segments.notice, [self._segments.rank, *self._turns])
        return own, others

    def channels(self) -> tuple[list[tuple[int, ...]], int] | None:
        rank, mailbox = self._segments.rank, self._segments.mailbox
        if not 0 < len(self._turns) == self._segments.processors - 1:
            return None
        return [
            (peer, mailbox(rank, peer, turn), mailbox(peer, rank, turn))
            for turn in range(2)
            for peer in sorted(self._turns)
        ], self._room

    def has_arrived(self, peer: int, step: int) -> bool:
        turns = self._turns.get(peer)
        return turns[step & 1].wait(step, 0.0) if turns else self._parcels.has_arrived(peer, step)

    def receive(self, peer: int, step: int, lane: int = EVENTS) -> tuple[Report, int, int]:
        turns = self._turns.get(peer)
        if turns:
            _, wait, size, report, message = turns[2 * lane + (step & 1)]
            while not wait(step, PATIENCE_SECONDS):
                self._parcels.check()
            if size.value >= 0:
                return read_report(report), message, size.value
        return self._parcels.receive(peer, step, lane)
