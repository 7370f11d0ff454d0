"""A processor's part in the rounds of `smr`, where events travel whenever they are ready.

It holds tokens for as long as it has work in the round. A letter with events for this round takes
half of one, and its tally for the driver, as the last child, takes all that is left.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...kernels.native.structs import WORD
from ...kernels.superstep.ring import PATIENCE_SECONDS
from ...protocols.base import BEGINNING, NEVER, Moment, Report
from ...protocols.smr.tokens import TokenSum
from ..loops import SmrLoop
from ..processor import Processor
from ..transport.exchange import ParcelExchange, RoundMessage

# An answer to a letter often comes sooner than the driver could take a tally.
_LINGER_SECONDS = 0.001


class ExecMessage(NamedTuple):
    round: int
    until: Moment
    awaited: int  # all events that were sent to this processor in earlier rounds
    is_critical: bool


class DoneMessage(NamedTuple):
    rank: int
    number: int  # Tallies can overtake each other.
    tokens: list[int]
    report: Report
    sent: dict[int, tuple[int, Moment]]  # by peer: events, and the first for a later round
    messages: int  # between LPs, since the last tally
    slow: int


class RoundRunner:
    def __init__(self, processor: Processor, post: ParcelExchange) -> None:
        assert isinstance(processor.loop, SmrLoop)
        self._processor, self._loop, self._post = processor, processor.loop, post
        self._grant = ExecMessage(0, BEGINNING, 0, False)
        self._purse = TokenSum()
        self._early: list[RoundMessage] = []
        self._sent: dict[int, tuple[int, Moment]] = {}
        self._tallies = self._messages = self._slow = self.newest_round = 0
        self._expects_answer = False

    def announce(self, number: int) -> None:
        """From any thread: a later round is granted, so the present one is over."""
        self.newest_round = number
        self._post.letters.put(None)

    def serve(self, grant: ExecMessage, hand_in: Callable[[DoneMessage], None]) -> None:
        """Work and wait by turns, until the next round is announced."""
        self.begin(grant)
        while self.newest_round == grant.round:
            tally = self.turn(may_wait=True)
            if tally:
                hand_in(tally)
                if grant.until == BEGINNING:
                    return

    def begin(self, grant: ExecMessage) -> None:
        """Wait for the scheduled events, so that none of them is slow."""
        self._grant, waiting, self._early = grant, self._early, []
        for peer in self._processor.recipients():
            self._processor.outboxes[peer].size = 0  # A superstep has sent what is left there.
        if grant.is_critical:
            self._purse.add(0)
        while waiting or self._processor.status.received < grant.awaited:
            letter = waiting.pop() if waiting else self._post.next_letter(PATIENCE_SECONDS)
            if letter:
                self._open(letter, grant.round - 1)
        waiting, self._early = self._early, []
        for letter in waiting:
            self._open(letter, grant.round)

    def turn(self, may_wait: bool) -> DoneMessage | None:
        """Take the post, and run a slice. Gives a tally if that was the last of the work."""
        self._take_post(PATIENCE_SECONDS if may_wait and not self._purse else 0.0)
        if not self._purse:
            return None
        has_more = self._loop.run_slice(self._grant.until)
        self._send(everything=not has_more)
        if has_more or self._take_post(_LINGER_SECONDS * (may_wait and self._expects_answer)):
            return None
        self._processor.collect_boxes()
        self._tallies, self._expects_answer = self._tallies + 1, False
        sent, self._sent, relaxer = self._sent, {}, self._loop.relaxer
        head = self._processor.rank, self._tallies, self._purse.empty(), self._processor.report()
        tally = DoneMessage(
            *head, sent, relaxer.messages - self._messages, relaxer.slow - self._slow
        )
        self._messages, self._slow = relaxer.messages, relaxer.slow
        return tally

    def _take_post(self, seconds: float) -> bool:
        letter = self._post.next_letter(seconds)
        has_come = letter is not None
        while letter:
            self._open(letter, self._grant.round)
            letter = self._post.next_letter(0.0)
        return has_come

    def _open(self, letter: RoundMessage, latest_round: int) -> None:
        if letter.round > latest_round:
            self._early.append(letter)
            return
        message = np.frombuffer(letter.message, np.uint8)
        self._processor.receive(letter.sender, message.ctypes.data, len(message))
        if letter.token is not None:
            self._purse.add(letter.token)

    def _send(self, everything: bool) -> None:
        processor, grant = self._processor, self._grant
        for peer in processor.recipients():
            outbox = processor.outboxes[peer]
            unscheduled, first = self._loop.survey(outbox, grant.until)
            if unscheduled or everything:
                count, earliest = self._sent.get(peer, (0, NEVER))
                count += outbox.size // (self._loop.queue.words * WORD)
                self._sent[peer] = count, min(earliest, first)
                token = self._purse.halve() if unscheduled else None
                self._expects_answer |= unscheduled > 0
                message = processor.take_message(peer)
                self._post.carry(peer, RoundMessage(processor.rank, grant.round, token, message))
