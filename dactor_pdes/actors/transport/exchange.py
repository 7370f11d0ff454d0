"""How messages go from processor to processor."""

import abc
import queue
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...errors import ClusterError
from ...kernels.native.memory import Buffer, view
from ...kernels.superstep.ring import PATIENCE_SECONDS
from ...kernels.time_warp.send_gate import Horizon
from ...protocols.base import Report
from ..processor import REPORT, read_report

EVENTS, GATHERING = LANES = range(2)


class Exchange(abc.ABC):
    """In each lane, at most one message a step goes to a peer, with the sender's report."""

    @property
    @abc.abstractmethod
    def parcels(self) -> "ParcelExchange":
        """The way that reaches every peer."""

    @abc.abstractmethod
    def send(
        self, peer: int, step: int, status: int, message: Buffer, lane: int = EVENTS
    ) -> None: ...

    @abc.abstractmethod
    def receive(self, peer: int, step: int, lane: int = EVENTS) -> tuple[Report, int, int]:
        """Wait for the peer's report, and give the address and size of its message as well.

        The message stays valid until the next call.
        """

    @abc.abstractmethod
    def has_arrived(self, peer: int, step: int) -> bool: ...

    @abc.abstractmethod
    def notices(self) -> tuple[int, list[int]]:
        """The address of this processor's Horizon, and those of the peers that share its memory."""

    def channels(self) -> tuple[list[tuple[int, ...]], int] | None:
        """If mailboxes reach every peer: the fields of a Cruiser's Channels, and their room."""
        return None


class Parcel(NamedTuple):
    step: int
    lane: int
    report: bytes
    message: bytes


class RoundMessage(NamedTuple):
    """A message of `smr`, which may come at any time. With events for its round, it has a token."""

    sender: int
    round: int
    token: int | None
    message: bytes


class ParcelExchange(Exchange):
    """Copies messages into parcels, which `carry(peer, parcel)` takes to the peer's `deliver`."""

    def __init__(self, carry: Callable[[int, Parcel | RoundMessage], None]) -> None:
        self.carry = carry
        self.letters: queue.SimpleQueue[RoundMessage | None] = queue.SimpleQueue()
        self._inboxes: dict[tuple[int, int], queue.SimpleQueue[Parcel]] = {}
        self._held = np.empty(0, np.uint8)
        self._reason_to_stop: str | None = None
        self._notice = np.zeros(1, Horizon.dtype())
        self.neighbours: list[ParcelExchange] = []  # in this process

    @property
    def parcels(self) -> "ParcelExchange":
        return self

    def notices(self) -> tuple[int, list[int]]:
        others = [each._notice.ctypes.data for each in self.neighbours if each is not self]
        return self._notice.ctypes.data, others

    def has_arrived(self, peer: int, step: int) -> bool:
        return not self._inbox(peer, EVENTS).empty()

    def _inbox(self, peer: int, lane: int) -> "queue.SimpleQueue[Parcel]":
        # Two threads may be the first to ask, and `setdefault` is atomic.
        return self._inboxes.get((peer, lane)) or self._inboxes.setdefault(
            (peer, lane), queue.SimpleQueue()
        )

    def deliver(self, sender: int, mail: Parcel | RoundMessage) -> None:
        if isinstance(mail, RoundMessage):
            self.letters.put(mail)
        else:
            self._inbox(sender, mail.lane).put(mail)

    def next_letter(self, seconds: float) -> RoundMessage | None:
        self.check()
        try:
            return self.letters.get(seconds > 0, seconds or None)
        except queue.Empty:
            return None

    def call_off(self, reason: str) -> None:
        """From any thread: make a processor that waits give up."""
        self._reason_to_stop = self._reason_to_stop or reason

    def check(self) -> None:
        if self._reason_to_stop:
            raise ClusterError(self._reason_to_stop)

    def send(self, peer: int, step: int, status: int, message: Buffer, lane: int = EVENTS) -> None:
        report, contents = view(status, REPORT.size), view(message.start, message.size)
        self.carry(peer, Parcel(step, lane, bytes(report), bytes(contents)))

    def receive(self, peer: int, step: int, lane: int = EVENTS) -> tuple[Report, int, int]:
        while True:
            try:
                parcel = self._inbox(peer, lane).get(timeout=PATIENCE_SECONDS)
                break
            except queue.Empty:
                self.check()
        if parcel.step != step:
            raise ClusterError(
                f"Expected step {step} from processor {peer}, but got {parcel.step}."
            )
        self._held = np.frombuffer(parcel.message, np.uint8)
        return read_report(parcel.report), self._held.ctypes.data, len(self._held)
