"""Chandy, Misra and Bryant's null messages, pushed or pulled, on the BSP model.

Pushing follows chapter 7 of Marín's thesis, and pulling Jefferson's lecture.
"""

import math
from typing import Any

from ...kernels.conservative.lbts import LinkOrder
from ...kernels.core.event import EventHeader, EventList
from ...kernels.core.links import Instants
from ...kernels.core.lps import Instant
from ...kernels.core.orders import Report
from ...kernels.native.intrinsics import int32_at
from ...kernels.native.structs import Array, Moment, Words
from ..base import Setting
from .link_clocks import LinkClocks, LinkProtocol

# Clocks cross an idle stretch one lookahead at a time, so they are lifted to GVT now and then.
SUPERSTEPS_BETWEEN_LIFTS = 64


class NullMessageRule(LinkClocks):
    """Each LP's LBTS is the least clock of its input links."""

    def compute_limits(self) -> None:
        limits, spare = self.limits, self.spare
        for index in range(self.inputs.count):
            least = spare[self.inputs.each[index].place]
            least.time = min(least.time, self.input_clock(self.inputs.each[index]))
        self.follow_own_links()
        for place in range(self.own_count):
            own, least = limits[place], spare[place]
            own.time, least.time = max(own.time, least.time), math.inf

    def follow_own_links(self) -> None:
        """Lower `spare` to the clocks within the processor, which follow their sources' LBTS."""
        links, window, ends = self.engine.links, self.order.safe[0], self.dijkstra.ends
        # Read once, since the compiler must assume that any store changes them.
        limits, spare, offsets = self.limits, self.spare, links.offsets
        lookaheads, mask, link = links.lookaheads, links.lookahead_mask, offsets[0]
        for place in range(self.own_count):
            active, promised = max(limits[place].time, window), self.output_clock(place, 0.0)
            last = offsets[place + 1]
            while link < last:
                end, clock = int32_at(ends, link), active + lookaheads[link & mask].time
                if end >= 0 and end != place:
                    spare[end].time = min(spare[end].time, max(clock, promised))
                link += 1


class NullMessages(LinkProtocol):
    """Run each LP up to the least clock of its input links, which null messages raise."""

    name = "null-messages"
    rule = NullMessageRule

    period: int  # of the lifts
    countdown: int
    floor: Moment  # GVT at the last one

    @classmethod
    def initial_fields(cls, setting: Setting) -> dict[str, Any]:
        """No clock rises round a cycle with no lookahead, so there GVT must always help."""
        assert setting.topology
        period = 1 if setting.topology.shortest == 0 else SUPERSTEPS_BETWEEN_LIFTS
        return super().initial_fields(setting) | {"period": period}

    def next_order(self, reports: Report, order: LinkOrder) -> None:
        self.bound_lead(reports, order)
        self.countdown -= 1
        if order.is_fresh or self.countdown <= 0:
            self.floor, self.countdown = order.gvt, self.period
        order.gvt, order.safe = self.floor, self.safe_after(self.floor)


class PullRule(NullMessageRule):
    """A clock is sent only when it is asked for. A query is a null message for `~name`."""

    is_asked: Words  # by link: there is a query that has had no answer
    wanted: Array[Instant]  # by link: the time that the asker must get past

    def set_up(self) -> None:
        self.clocks, self.wanted = (
            Instants(self.allocate_by_link()),
            Instants(self.allocate_by_link()),
        )
        self.is_asked = Words(self.allocate_by_link())

    def announce(self, queue: EventList) -> None:
        """Answer what can be answered, and ask about each link that is in the way."""
        engine = self.engine
        needed = engine.report.next[0] if engine.report.next[0] < math.inf else -1.0
        for index in range(self.outputs.count):
            crossing = self.outputs.each[index]
            if self.is_asked[crossing.link]:
                needed = max(needed, self.wanted[crossing.link].time - crossing.lookahead)
                self.is_asked[crossing.link] = 0 if self.send_clock(crossing) else 1
        for index in range(self.inputs.count):
            crossing = self.inputs.each[index]
            if not self.is_asked[crossing.link] and self.input_clock(crossing) <= needed < math.inf:
                self.is_asked[crossing.link] = 1
                engine.post_null(crossing.peer, ~crossing.name(), needed)
                engine.counters.null_messages += 1

    def hear(self, null: EventHeader) -> None:
        crossings = self.outputs if null.origin < 0 else self.inputs
        link = crossings.named(max(null.origin, ~null.origin)).link
        self.is_asked[link] = 1 if null.origin < 0 else 0
        (self.wanted if null.origin < 0 else self.clocks)[link].time = null.time


class PulledNullMessages(NullMessages):
    """Null messages on demand: a processor asks only for the clocks that hold it up."""

    name = "null-messages-pull"
    rule = PullRule
