"""Bounded lag, as in Jefferson's lecture on conservative synchronisation."""

from typing import Any

from ...kernels.conservative.dijkstra import SEED_BYTES, Seed, Seeds
from ...kernels.conservative.lbts import Lbts, LinkOrder
from ...kernels.core.event import Event, EventList
from ...kernels.core.orders import Report
from ...kernels.native.intrinsics import copy_event
from ...kernels.native.memory import Buffer
from ...kernels.native.structs import WORD, Embedded
from ..base import Setting
from .link_clocks import LinkProtocol

_LAG_IN_LINKS = 2.0


class LagOrder(LinkOrder):
    """The order of `bounded-lag`."""

    lag: float


class BoundedLagRule(Lbts):
    """Each LP's LBTS is the least of any LP's next event plus the shortest path from it."""

    order: LagOrder
    # Events that are known to be due, and the earliest that crossings may carry.
    seeds: Embedded[Buffer]

    def set_up(self) -> None:
        self.seeds.memory = self.seen.memory

    def prepare(self) -> None:
        if self.order.is_fresh:
            self.fill_limits(0.0)
            self.highest = 0.0
        else:
            self.follow_seeds(self.order.gvt[0] + self.order.lag)
            self.finish_limits()
        self.seeds.size = 0

    def follow_seeds(self, ceiling: float) -> None:
        """Find when any LP within the lag can next be active, and what then can cross to here."""
        seeds, count = Seeds(self.seeds.start), self.seeds.size // SEED_BYTES
        for index in range(count):
            self.dijkstra.offer(
                self.spare, max(seeds[index].lp, ~seeds[index].lp), seeds[index].time
            )
        self.dijkstra.spread(self.spare, ceiling, 0.0, self.seen)
        self.fill_limits(ceiling)
        for index in range(self.input_count):
            crossing = self.inputs[index]
            arrival = self.spare[crossing.source].time + crossing.lookahead
            self.dijkstra.offer(self.limits, crossing.target, arrival)
        self.clear_spare()
        for index in range(count):
            if seeds[index].lp >= 0:
                self.dijkstra.offer(self.limits, seeds[index].lp, seeds[index].time)
        self.dijkstra.spread(self.limits, ceiling, 0.0, self.seen)

    def announce(self, queue: EventList) -> None:
        """Tell all peers of the events just sent, and of what those within the lag may send."""
        engine, stride = self.engine, queue.words * WORD
        ceiling = min(engine.report.next[0], engine.report.transit[0]) + self.order.lag
        for peer in range(engine.processors):
            outbox = engine.outboxes[peer]
            for address in range(outbox.start, outbox.start + outbox.size, stride):
                if Event(address).time < ceiling:
                    self.note_seed(~Event(address).target(), Event(address).time)
        while queue.size and queue.peek().time < ceiling:
            event = queue.peek()
            self.dijkstra.offer(self.spare, event.target(), event.time)
            copy_event(engine.scratch.extend(stride), event.address, queue.words)
            queue.pop()
        engine.reload(queue, engine.scratch)
        self.dijkstra.spread(self.spare, ceiling, 0.0, self.seen)
        for index in range(self.output_count):
            crossing = self.outputs[index]
            arrival = self.spare[crossing.source].time + crossing.lookahead
            if arrival < ceiling:
                self.note_seed(crossing.target, arrival)
        self.clear_spare()
        for peer in range(engine.processors):
            for index in range(self.seeds.size // SEED_BYTES if peer != engine.rank else 0):
                seed = Seeds(self.seeds.start)[index]
                engine.post_null(peer, seed.lp, seed.time)
                engine.counters.null_messages += 1

    def hear(self, null: Event) -> None:
        self.note_seed(null.origin, null.time)

    def note_seed(self, lp: int, time: float) -> None:
        """Keep a seed. Its id is inverted if the event is on its way to the LP."""
        seed = Seed(self.seeds.extend(SEED_BYTES))
        seed.lp, seed.time = lp, time


class BoundedLag(LinkProtocol):
    """Within a lag above GVT, run what no other LP's next event can reach in time."""

    name = "bounded-lag"
    rule = BoundedLagRule

    lag: float

    @classmethod
    def initial_fields(cls, setting: Setting) -> dict[str, Any]:
        fields = super().initial_fields(setting)
        return fields | {"lag": setting.lag or _LAG_IN_LINKS * fields["typical_link"]}

    def next_order(self, reports: Report, order: LagOrder) -> None:  # type: ignore[override]
        self.bound_lead(reports, order)
        order.lag = self.lag

    @property
    def control(self) -> tuple[str, float]:
        return "Lag, in simulated time", self.lag
