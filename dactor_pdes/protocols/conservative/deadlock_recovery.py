"""Chandy and Misra's deadlock recovery, done ahead of need, as in chapter 7 of Marín's thesis.

There a link's clock is the time of its last event. Here events may overtake each other on a link,
so each one carries its sender's bound, as its own time less a slack in the high half of `route`.
"""

import math

from ...kernels.core.event import LOW_HALF, EventHeader, EventList
from ...kernels.core.links import Instants
from ...kernels.core.lps import Instant
from ...kernels.native.intrinsics import int32_at
from ...kernels.native.jit import inline
from ...kernels.native.structs import WORD, Embedded, Words
from .link_clocks import LinkProtocol
from .null_messages import NullMessageRule


class DeadlockRecoveryRule(NullMessageRule):
    """Only a link's own events raise its clock."""

    hears_events = True

    slack: Embedded[Instant]  # Its bits are read too.

    def set_up(self) -> None:
        self.clocks, self.engine.links.used = (
            Instants(self.allocate_by_link()),
            Words(self.allocate_by_link()),
        )

    def follow_own_links(self) -> None:
        """A clock within the processor, too, rises only once its link has carried an event."""
        links, window, ends = self.engine.links, self.order.safe[0], self.dijkstra.ends
        # Read once, since the compiler must assume that any store changes them.
        limits, spare, clocks, offsets = self.limits, self.spare, self.clocks, links.offsets
        lookaheads, mask, used = links.lookaheads, links.lookahead_mask, links.used
        for place in range(self.own_count):
            for link in range(offsets[place], offsets[place + 1]):
                end, lookahead = int32_at(ends, link), lookaheads[link & mask].time
                if end == place or end < 0:
                    continue
                if used[link]:
                    promised, used[link] = self.output_clock(place, 0.0), 0
                    clocks[link].time = max(limits[place].time + lookahead, promised)
                spare[end].time = min(spare[end].time, max(clocks[link].time, window + lookahead))

    @inline
    def clock_of(self, event: EventHeader) -> float:
        """Of the link by which it leaves."""
        links, place = self.engine.links, self.engine.directory.place(event.origin & LOW_HALF)
        return self.output_clock(place, links.lookahead(links.find(place, event.target())))

    def announce(self, queue: EventList) -> None:
        for peer in range(self.engine.processors):
            outbox = self.engine.outboxes[peer]
            for address in range(outbox.start, outbox.start + outbox.size, queue.words * WORD):
                event = EventHeader(address)
                if event.time < math.inf:
                    self.slack.time = event.time - self.clock_of(event)
                    high = Words(self.slack.address)[0] >> 32
                    # It is rounded up, so that the bound is never too late.
                    high = high + 1 if high >= 0 else high - 1 if self.slack.time < -1e-300 else 1
                    event.route = high << 32 | event.target()

    def hear(self, event: EventHeader) -> None:
        if event.route >> 32:
            Words(self.slack.address)[0], event.route = event.route & ~LOW_HALF, event.target()
            name = (event.origin & LOW_HALF) << 32 | event.target()
            clock = self.clocks[self.inputs.named(name).link]
            clock.time = max(clock.time, event.time - self.slack.time)


class DeadlockRecovery(LinkProtocol):
    """No null messages: a link's clock rises with its events, or else with GVT."""

    name = "deadlock-recovery"
    rule = DeadlockRecoveryRule
