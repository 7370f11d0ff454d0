"""A processor's part in the rounds of `smr` that the driver masters. Events travel when ready.

It holds tokens for as long as it has work in the round. A message with events for this round takes
half of one, and its DoneMessage for the driver, as the last child, takes all that is left.
"""

from collections.abc import Callable
from typing import NamedTuple

from ...kernels.core.orders import BEGINNING, NEVER
from ...kernels.native.structs import WORD, Moment
from ...protocols.smr.tokens import TokenSum
from ..loops import SmrLoop
from ..processor import Processor, Reply
from ..transport.base import PATIENCE_SECONDS, RoundMessage, Transport

# An answer to a message often comes sooner than the driver could take a DoneMessage.
_LINGER_SECONDS = 0.001


class ExecMessage(NamedTuple):
    """The driver's order to run a round."""

    round: int
    until: Moment
    awaited: int  # all events that were sent to this processor in earlier rounds
    is_critical: bool


class DoneMessage(NamedTuple):
    """Tells the driver that a processor has run out of work, and returns its tokens."""

    rank: int
    number: int  # They can overtake each other.
    tokens: list[int]
    reply: Reply
    sent: dict[int, tuple[int, Moment]]  # by peer: events, and the first for a later round
    messages: int  # between LPs, since the last DoneMessage
    slow: int


class RoundRunner:
    """Runs rounds on one processor."""

    def __init__(self, processor: Processor) -> None:
        assert isinstance(processor.loop, SmrLoop)
        assert isinstance(processor.transport, Transport)
        self._processor, self._loop = processor, processor.loop
        self._inbox, self._carry = processor.transport.inbox, processor.transport.carry
        self._order = ExecMessage(0, BEGINNING, 0, False)
        self._tokens = TokenSum()
        self._early: list[RoundMessage] = []
        self._sent: dict[int, tuple[int, Moment]] = {}
        self._answers = self._messages = self._slow = self.newest_round = 0
        self._expects_answer = False

    def announce(self, number: int) -> None:
        """From any thread: a later round is ordered, so the present one is over."""
        self.newest_round = number
        self._inbox.round_messages.put(None)

    def serve(self, order: ExecMessage, hand_in: Callable[[DoneMessage], None]) -> None:
        """Work and wait by turns, until the next round is announced."""
        self.begin(order)
        while self.newest_round == order.round:
            if done := self.turn(may_wait=True):
                hand_in(done)
                if order.until == BEGINNING:
                    return

    def begin(self, order: ExecMessage) -> None:
        """Wait for the scheduled events, so that none of them is slow."""
        self._order, waiting, self._early = order, self._early, []
        self._processor.layout.outboxes["size"] = 0  # A superstep has sent what is left there.
        if order.is_critical:
            self._tokens.add(0)
        with self._processor.naming_lack_of_memory():
            while waiting or self._processor.engine.counters.received < order.awaited:
                message = (
                    waiting.pop() if waiting else self._inbox.next_round_message(PATIENCE_SECONDS)
                )
                if message:
                    self._open(message, order.round - 1)
            waiting, self._early = self._early, []
            for message in waiting:
                self._open(message, order.round)

    def turn(self, may_wait: bool) -> DoneMessage | None:
        """Take in messages, and run a slice. Gives a DoneMessage if that was the last work."""
        processor, kernel = self._processor, self._loop.smr
        with processor.naming_lack_of_memory():
            self._take_messages(PATIENCE_SECONDS if may_wait and not self._tokens else 0.0)
            if not self._tokens:
                return None
            has_more = self._loop.run_slice(self._order.until)
            self._send(everything=not has_more)
            if has_more or self._take_messages(
                _LINGER_SECONDS * (may_wait and self._expects_answer)
            ):
                return None
            processor.collect_boxes()
        self._answers, self._expects_answer = self._answers + 1, False
        head = processor.rank, self._answers, self._tokens.empty(), processor.reply(), self._sent
        done = DoneMessage(*head, kernel.messages - self._messages, kernel.slow - self._slow)
        self._sent, self._messages, self._slow = {}, kernel.messages, kernel.slow
        return done

    def _take_messages(self, seconds: float) -> bool:
        message = self._inbox.next_round_message(seconds)
        has_come = message is not None
        while message:
            self._open(message, self._order.round)
            message = self._inbox.next_round_message(0.0)
        return has_come

    def _open(self, message: RoundMessage, latest_round: int) -> None:
        if message.round > latest_round:
            self._early.append(message)
            return
        self._processor.receive_from(message.sender, message.events)
        if message.token is not None:
            self._tokens.add(message.token)

    def _send(self, everything: bool) -> None:
        processor, order = self._processor, self._order
        for peer in processor.recipients():
            outbox = processor.outboxes[peer]
            unscheduled, first = self._loop.survey(outbox, order.until)
            if unscheduled or everything:
                count, earliest = self._sent.get(peer, (0, NEVER))
                count += outbox.size // (self._loop.queue.words * WORD)
                self._sent[peer] = count, min(earliest, first)
                token = self._tokens.halve() if unscheduled else None
                self._expects_answer |= unscheduled > 0
                events = processor.take_message(peer)
                self._carry(peer, RoundMessage(processor.rank, order.round, token, events))
