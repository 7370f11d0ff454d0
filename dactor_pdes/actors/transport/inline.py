"""Messages between processors that take turns in one process."""

import functools

import numpy as np

from ...kernels.native.memory import view
from ...kernels.time_warp.send_gate import Horizon
from ..processor import Processor
from .base import Inbox, RoundMessage, Transport


class InlineTransport(Transport):
    """Hands a superstep's messages for a peer to its inbox, as one chunk."""

    def __init__(self, rank: int, inboxes: list[Inbox], horizons: np.ndarray) -> None:
        super().__init__(inboxes[rank], functools.partial(_hand_over, inboxes, rank))
        self._horizons = horizons
        addresses = [
            horizons.ctypes.data + peer * horizons.itemsize for peer in range(len(inboxes))
        ]
        self.horizons = addresses.pop(rank), addresses

    def send(self, processor: Processor, peers: list[int]) -> bool:
        for peer in peers:
            outbox = processor.outboxes[peer]
            self.carry(peer, bytes(view(outbox.start, outbox.size)))
        return True

    def collect(self, processor: Processor, step: int, senders: list[int]) -> None:
        for peer in senders:
            processor.receive_from(peer, self.inbox.chunks[peer].popleft())


def connect_inline(processors: int) -> list[InlineTransport]:
    """A transport for each rank."""
    inboxes, horizons = [Inbox() for _ in range(processors)], np.zeros(processors, Horizon.dtype())
    return [InlineTransport(rank, inboxes, horizons) for rank in range(processors)]


def _hand_over(inboxes: list[Inbox], sender: int, peer: int, message: bytes | RoundMessage) -> None:
    inboxes[peer].deliver(sender, message)
