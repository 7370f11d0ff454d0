"""What the protocols share that give each LP an LBTS of its own, from its links."""

import math
from typing import Any

from ...kernels.conservative.lbts import Crossing, Lbts, LinkOrder
from ...kernels.core.event import EventHeader, EventList
from ...kernels.core.links import Instants
from ...kernels.core.lps import Instant
from ...kernels.core.orders import Report, later
from ...kernels.native.jit import inline
from ...kernels.native.structs import WORD, Array
from ..base import Protocol, Reach, Setting
from .window import Window

_EVENTS_OF_LEAD = 1 << 16  # for each processor


class LinkProtocol(Protocol):
    """Base of these protocols. Its orders bound the lead over GVT; `rule` says what is safe."""

    loop = "link-clocks"
    is_conservative = True
    reach = Reach.INCOMING
    rule = Lbts

    typical_link: float
    lead: float
    last_gvt: float

    @classmethod
    def stand_in(cls, setting: Setting) -> type[Protocol]:
        """Window, for a model without links: there every rule comes to the same."""
        return cls if setting.topology else Window

    @classmethod
    def initial_fields(cls, setting: Setting) -> dict[str, Any]:
        assert setting.topology
        own = {"typical_link": setting.topology.typical, "last_gvt": math.inf}
        return super().initial_fields(setting) | own

    def next_order(self, reports: Report, order: LinkOrder) -> None:
        self.bound_lead(reports, order)

    def bound_lead(self, reports: Report, order: LinkOrder) -> None:
        """Set `until`, or an LP that hears from nobody would fill the others' memory."""
        gvt = order.gvt[0]
        advance, self.last_gvt = max(0.0, gvt - self.last_gvt), gvt
        wanted = _EVENTS_OF_LEAD * advance / max(1, reports.worked)
        # One superstep says little, least of all a leap over an idle stretch.
        lowest = 0.9 * self.lead if reports.worked < _EVENTS_OF_LEAD else 0.0
        self.lead = max(self.typical_link, lowest, min(wanted, 2 * self.lead))
        order.safe = self.safe_after(order.gvt)
        order.until = later(order.safe, (gvt + self.lead, 0))


class LinkClocks(Lbts):
    """Base of the rules in which each link has a clock: nothing earlier will be sent on it."""

    clocks: Array[Instant]  # by link

    def set_up(self) -> None:
        self.clocks = Instants(self.allocate_by_link())

    def count_links(self) -> int:
        return self.engine.links.offsets[self.own_count] + self.inputs.count

    def allocate_by_link(self) -> int:
        return self.allocate(self.count_links() * WORD)

    def prepare(self) -> None:
        if self.order.is_fresh:
            self.forget()
        else:
            self.compute_limits()
            self.finish_limits()

    def compute_limits(self) -> None:
        raise NotImplementedError

    def forget(self) -> None:
        """Reset the clocks after a pause, in which a command may have come below any."""
        for link in range(self.count_links()):
            self.clocks[link].time = 0.0
        self.fill_limits(0.0)
        self.highest = 0.0

    @inline
    def input_clock(self, crossing: Crossing) -> float:
        return max(self.clocks[crossing.link].time, self.order.gvt[0] + crossing.lookahead)

    def announce(self, queue: EventList) -> None:
        """Send the clock of each link to another processor, if it has risen."""
        for index in range(self.outputs.count):
            self.send_clock(self.outputs.each[index])

    @inline
    def output_clock(self, place: int, lookahead: float) -> float:
        active = min(self.limits[place].time, self.unseen)
        return self.engine.earliest_send(self.own[place], active, lookahead)

    def send_clock(self, crossing: Crossing) -> bool:
        clock = self.output_clock(crossing.place, crossing.lookahead)
        if not clock > self.clocks[crossing.link].time:
            return False
        self.clocks[crossing.link].time = clock
        self.engine.post_null(crossing.peer, crossing.name(), clock)
        self.engine.counters.null_messages += 1
        return True

    def hear(self, null: EventHeader) -> None:
        self.clocks[self.inputs.named(null.origin).link].time = null.time
