"""Rounds of slow message relaxation within a batch, where the first processor is the master.

Every processor begins a round with a whole token. Events for this round leave at once, each lot
with half of a token; a processor with no more to do returns what it holds. When the master has all
back, it ends the round, and the usual barrier carries the events for later rounds.
"""

from __future__ import annotations

from ...errors import ClusterError
from ..core.event import EventList
from ..core.orders import NEVER, STARTED, Report, earlier
from ..native.calls import Call
from ..native.jit import nogil
from ..native.structs import WORD, Embedded, Words
from ..native.system_calls import clock
from ..superstep.connection import DONE, FRAME_HEADER, ROUND_OVER, UNSCHEDULED
from ..superstep.exchange import Exchange
from .kernel import SmrKernel
from .tokens import Tokens

_MASTER = 0
_SLICE_EVENTS = 128  # between two looks for messages


class SmrReport(Report):
    """What a round came to."""

    seconds: float
    events: int
    messages: int  # between LPs
    slow: int

    def merge(self, other: SmrReport) -> None:  # type: ignore[override]
        self.merge_common(other)
        self.seconds = max(self.seconds, other.seconds)
        self.events += other.events
        self.messages += other.messages
        self.slow += other.slow


class RoundKernel(SmrKernel):
    """One processor's part in them."""

    exchange: Exchange
    attach_boxes: Embedded[Call]  # for `jit=False`: adds an outbox's objects to it
    held: Embedded[Tokens]
    returned: Embedded[Tokens]  # to the master
    is_over: int
    last_end: float  # on the clock

    @nogil
    def run(self, queue: EventList) -> None:
        engine, counters, report = (
            self.engine,
            self.engine.counters,
            SmrReport(self.engine.report.address),
        )
        if engine.order.gvt < STARTED:  # The order is blank.
            engine.run(queue)
            return
        before = counters.committed, self.messages, self.slow, counters.received
        engine.begin_superstep()
        began = self.last_end if self.last_end and not engine.order.is_fresh else engine.began
        self.held.whole, self.returned.whole, self.is_over = 1, 0, False
        self.serve(queue)
        report.events = report.worked = counters.committed - before[0]
        report.messages, report.slow = self.messages - before[1], self.slow - before[2]
        # The barrier's check is of earlier rounds' messages. The tokens vouch for this one's.
        report.sent, report.received = counters.sent, before[3]
        self.last_end = clock()
        report.seconds = self.last_end - began

    def receive(self, queue: EventList, start: int, size: int) -> None:
        self.engine.receive(queue, start, size)

    def serve(self, queue: EventList) -> None:
        engine, exchange, idle_since = self.engine, self.exchange, 0.0
        while not self.is_over:
            if self.held.has_any():
                has_more = self.execute(queue, engine.order.until, _SLICE_EVENTS)
                if engine.report.transit < engine.order.until:
                    self.send_unscheduled()
                if not (self.take_notices() or has_more):
                    self.hand_in()
                idle_since = 0.0
            elif self.returned.whole == engine.processors:
                for peer in range(1, engine.processors):
                    exchange.close_frame(peer, exchange.open_notice(peer, ROUND_OVER))
                self.is_over = True
            elif not self.take_notices():
                idle_since = idle_since or clock()
                exchange.await_any(clock() - idle_since)

    def send_unscheduled(self) -> None:
        engine, exchange, transit = self.engine, self.exchange, NEVER
        for peer in range(engine.processors):
            if not self.survey(engine.outboxes[peer], engine.order.until):
                transit = earlier(transit, self.scheduled)
                continue
            if self.attach_boxes.function:
                self.attach_boxes.apply(peer, 0)
            start, outgoing = (
                exchange.open_notice(peer, UNSCHEDULED),
                exchange.connections[peer].outgoing,
            )
            Words(outgoing.extend(WORD))[0] = self.held.halve()
            exchange.pack(outgoing, peer)
            exchange.close_frame(peer, start)
            engine.outboxes[peer].size = 0
        engine.report.transit = transit

    def hand_in(self) -> None:
        exchange = self.exchange
        if self.engine.rank == _MASTER:
            while self.held.has_any():
                self.returned.add(self.held.take_largest())
            return
        start = exchange.open_notice(_MASTER, DONE)
        while self.held.has_any():
            Words(exchange.connections[_MASTER].outgoing.extend(WORD))[0] = self.held.take_largest()
        exchange.close_frame(_MASTER, start)

    def take_notices(self) -> bool:
        """True if there was any. A peer that knows the round to be over may send its report."""
        exchange, has_any = self.exchange, False
        if exchange.is_called_off:
            raise ClusterError("The run was closed, or a peer's worker has died.")
        exchange.flush_backlog()
        for peer in range(self.engine.processors):
            connection = exchange.connections[peer]
            if peer != self.engine.rank and not connection.has_frame():
                connection.fill()
            while connection.has_frame() and connection.frame().step < 0:
                frame, has_any = connection.frame(), True
                words = Words(frame.address + FRAME_HEADER)
                if frame.step == UNSCHEDULED:
                    self.held.add(words[0])
                    exchange.take_packets(frame, FRAME_HEADER + WORD)
                elif frame.step == DONE:
                    for place in range((frame.size - FRAME_HEADER) // WORD):
                        self.returned.add(words[place])
                else:
                    self.is_over = True
                connection.drop_frame()
        return has_any
