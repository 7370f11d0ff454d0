"""Supersteps with no Python between them, while an order stands and merely slides with GVT.

It does what `Station.batch` would, and leaves anything unusual to it. So one processor may cruise
while another does not.
"""

from __future__ import annotations

import math

from ..core.engine import LONGEST_SUPERSTEP_SECONDS, Engine
from ..core.event import EventList
from ..core.faults import Status
from ..native.intrinsics import clock
from ..native.jit import inline, kernel, nogil
from ..native.structs import Array, Struct, Words
from ..time_warp.orders import Directive
from .ring import MAILBOX_HEADER, PATIENCE_SECONDS, Mailbox

_REPORT_BYTES = Status.size_in_bytes


@kernel
def earlier(one: tuple[float, int], other: tuple[float, int]) -> tuple[float, int]:
    return other if other < one else one


class Channel(Struct):
    peer: int
    outgoing: Mailbox
    incoming: Mailbox


class Cruiser(Struct):
    engine: Engine
    channels: Array[Channel]  # one to each peer for even steps, and then one for odd steps
    room: int  # in a mailbox
    received_bytes: Words  # by peer
    lookahead: float
    lead: float  # over GVT, of the latest event that may run though it is not safe
    goal_time: float
    goal_generation: int
    # These go on from those of `protocols.course.Course`.
    step: int
    sent: int
    critical_events: int
    exchanging_seconds: float

    @nogil
    def run(
        self, loop: Engine, queue: EventList, directive: Directive, last: int, batch_end: float
    ) -> bool:
        """Begins and ends after a superstep's work. True if that one's messages have been sent."""
        while self.step < last:
            began = clock()
            if not self.send():
                return False
            sending = clock() - began
            if not self.hear() or not self.slide(directive):
                return True
            began = clock()
            for index in range(self.engine.processors - 1):
                channel = self.channel(index)
                message = channel.incoming.address + MAILBOX_HEADER + _REPORT_BYTES
                loop.receive(queue, message, channel.incoming.size)
                self.received_bytes[channel.peer] += channel.incoming.size
            now = clock()
            self.exchanging_seconds += sending + now - began
            self.step = directive.step = self.step + 1
            loop.obey(queue, directive, now + LONGEST_SUPERSTEP_SECONDS, batch_end)
        return False

    @inline
    def channel(self, index: int) -> Channel:
        return self.channels[(self.step & 1) * (self.engine.processors - 1) + index]

    @inline
    def send(self) -> bool:
        engine = self.engine
        for peer in range(engine.processors):
            if engine.outboxes[peer].size > self.room:
                return False
        for index in range(engine.processors - 1):
            channel, report = self.channel(index), engine.status.address
            outbox = engine.outboxes[channel.peer]
            channel.outgoing.publish(self.step, report, _REPORT_BYTES, outbox, self.room)
        return True

    @inline
    def hear(self) -> bool:
        for index in range(self.engine.processors - 1):
            mailbox = self.channel(index).incoming
            if not mailbox.wait(self.step, PATIENCE_SECONDS) or mailbox.size < 0:
                return False
        return True

    def slide(self, directive: Directive) -> bool:
        """Take the min-reduction, and move the order up to it. False if Python must decide."""
        floor, sent, received, busiest = (math.inf, 0), 0, 0, 0
        for index in range(self.engine.processors):
            report = self.engine.status
            if index:
                report = Status(self.channel(index - 1).incoming.address + MAILBOX_HEADER)
            if report.overdue or report.stalled or report.fault_time < math.inf:
                return False
            floor = earlier(floor, (report.next_time, report.next_generation))
            floor = earlier(floor, (report.transit_time, report.transit_generation))
            sent, received = sent + report.sent, received + report.received
            busiest = max(busiest, report.worked)
        goal = self.goal_time, self.goal_generation
        if received != self.sent or floor >= goal:
            return False
        self.sent, self.critical_events = sent, self.critical_events + busiest
        time, later = floor[0], floor[0] + self.lookahead
        safe = (later, 0) if later > time else (time, floor[1] + 1)
        barrier = math.nextafter(time + self.lead, math.inf), 0
        until = barrier if barrier > safe else safe
        directive.floor_time, directive.floor_generation = floor
        directive.safe_time, directive.safe_generation = safe
        directive.until_time, directive.until_generation = earlier(until, goal)
        directive.falls_back = False
        return True
