"""What all transports share: an inbox, and a way to reach the peers' inboxes."""

import collections
import queue
import threading
from collections.abc import Callable
from typing import NamedTuple

from ...errors import ClusterError
from ...kernels.native.memory import view
from ..processor import Peers

PATIENCE_SECONDS = 0.05  # How often a waiting processor looks whether the run has been called off.
_DOZE_SECONDS = 0.001


class RoundMessage(NamedTuple):
    """A message of `smr`, which may come at any time. With events for its round, it has a token."""

    sender: int
    round: int
    token: int | None
    events: bytes


Carry = Callable[[int, bytes | RoundMessage], None]


class Inbox:
    """What peers have sent through Python. Any thread may deliver to it, or call it off."""

    def __init__(self) -> None:
        self.chunks: dict[int, collections.deque[memoryview]] = collections.defaultdict(
            collections.deque
        )
        self.round_messages: queue.SimpleQueue[RoundMessage | None] = queue.SimpleQueue()
        self.on_call_off: Callable[[], None] = lambda: None
        self._has_news = threading.Event()
        self._reason_to_stop: str | None = None

    def deliver(self, sender: int, message: bytes | RoundMessage) -> None:
        if isinstance(message, RoundMessage):
            self.round_messages.put(message)
        else:
            self.chunks[sender].append(memoryview(message))
            self._has_news.set()

    def read(self, sender: int, address: int, room: int) -> int:
        """Copy out the next of the sender's bytes, and say how many."""
        chunks = self.chunks[sender]
        if not chunks:
            return 0
        chunk = chunks.popleft()
        if len(chunk) > room:
            chunks.appendleft(chunk[room:])
        size = min(room, len(chunk))
        view(address, size)[:] = chunk[:size]
        return size

    def doze(self) -> None:
        """Wait until more bytes come, or a moment has passed."""
        self._has_news.wait(_DOZE_SECONDS)
        self._has_news.clear()

    def next_round_message(self, seconds: float) -> RoundMessage | None:
        self.check()
        try:
            return self.round_messages.get(seconds > 0, seconds or None)
        except queue.Empty:
            return None

    def call_off(self, reason: str) -> None:
        """Make a processor that waits give up."""
        self._reason_to_stop = self._reason_to_stop or reason
        self.on_call_off()

    def check(self) -> None:
        if self._reason_to_stop:
            raise ClusterError(self._reason_to_stop) from None


class Transport(Peers):
    """A processor's way to its peers. `carry` reaches any peer's inbox through Python."""

    def __init__(self, inbox: Inbox, carry: Carry) -> None:
        self.inbox, self.carry = inbox, carry
