"""Bounded lag, as in Jefferson's lecture on conservative synchronisation."""

import math
from typing import Any

from ...kernels.conservative.dijkstra import SEED_BYTES, Dijkstra, Seed, Seeds
from ...kernels.conservative.lbts import Lbts, LinkOrder
from ...kernels.core.event import EventHeader, EventList
from ...kernels.core.links import Instants
from ...kernels.core.lps import Instant
from ...kernels.core.orders import Report
from ...kernels.native.memory import Buffer
from ...kernels.native.structs import WORD, Array, Embedded
from ..base import Reach, Setting
from .link_clocks import LinkProtocol

_LAG_IN_LINKS = 2.0
_ROUNDED_DOWN = 1 - 1e-9  # A path's links, added in another order, may come to a little less.


class LagOrder(LinkOrder):
    """The order of `bounded-lag`."""

    lag: float


class BoundedLagRule(Lbts):
    """Each LP's LBTS is the least of any LP's next event plus the shortest path from it."""

    order: LagOrder
    # Events that are known to be due, and the earliest that crossings may carry.
    seeds: Embedded[Buffer]
    distances: Array[Instant]  # the shortest path from each processor to each, where it is needed
    everywhere: Embedded[Dijkstra]  # over the whole model's links, where a place is an id
    active: Array[Instant]  # by id: when an LP can next be; infinite between two uses

    def set_up(self) -> None:
        """Seeds lie on this processor, or on one to which it has a link."""
        count, rank = self.engine.processors, self.engine.rank
        self.seeds.memory, self.distances = (
            self.seen.memory,
            Instants(self.allocate(count * count * WORD)),
        )
        self.active = Instants(self.allocate(self.engine.frame.lps * WORD))
        for lp in range(self.engine.frame.lps):
            self.active[lp].time = math.inf
        for source in range(count):
            if source == rank or self.between[rank * count + source].time < math.inf:
                self.measure_from(source, Instants(self.distances[source * count].address))

    def measure_from(self, source: int, distances: Array[Instant]) -> None:
        count, has_changed = self.engine.processors, True
        for peer in range(count):
            distances[peer].time = 0.0 if peer == source else math.inf
        while has_changed:
            has_changed = False
            for pair in range(count * count):
                by_link = distances[pair // count].time + self.between[pair].time
                if by_link < distances[pair % count].time:
                    distances[pair % count].time, has_changed = by_link, True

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
            lp = max(seeds[index].lp, ~seeds[index].lp)
            self.everywhere.offer(self.active, lp, seeds[index].time)
        self.everywhere.spread(self.active, ceiling, 0.0, self.seen)
        self.fill_limits(ceiling)
        for index in range(self.inputs.count):
            crossing = self.inputs.each[index]
            arrival = self.active[crossing.source].time + crossing.lookahead
            self.dijkstra.offer(self.limits, crossing.place, arrival)
        self.clear_active()
        directory = self.engine.directory
        for index in range(count):
            lp = seeds[index].lp
            if lp >= 0 and directory.owner_of(lp) == self.engine.rank:
                self.dijkstra.offer(self.limits, directory.place(lp), seeds[index].time)
        self.dijkstra.spread(self.limits, ceiling, 0.0, self.seen)

    def announce(self, queue: EventList) -> None:
        """Tell the peers within the lag of the events just sent, and of those that may be."""
        engine, stride = self.engine, queue.words * WORD
        ceiling = min(engine.report.next[0], engine.report.transit[0]) + self.order.lag
        for peer in range(engine.processors):
            outbox = engine.outboxes[peer]
            for address in range(outbox.start, outbox.start + outbox.size, stride):
                if EventHeader(address).time < ceiling:
                    self.note_seed(~EventHeader(address).target(), EventHeader(address).time)
        self.parking.gather(queue, ceiling)
        parked = self.parking.events
        for address in range(parked.start, parked.start + parked.size, stride):
            if EventHeader(address).time < ceiling:
                self.everywhere.offer(
                    self.active, EventHeader(address).target(), EventHeader(address).time
                )
        self.everywhere.spread(self.active, ceiling, 0.0, self.seen)
        for index in range(self.outputs.count):
            crossing = self.outputs.each[index]
            arrival = self.active[crossing.source].time + crossing.lookahead
            if arrival < ceiling:
                self.note_seed(crossing.target, arrival)
        self.clear_active()
        for index in range(self.seeds.size // SEED_BYTES):
            seed = Seeds(self.seeds.start)[index]
            first = engine.directory.owner_of(max(seed.lp, ~seed.lp)) * engine.processors
            for peer in range(engine.processors):
                earliest = (seed.time + self.distances[first + peer].time) * _ROUNDED_DOWN
                if peer != engine.rank and earliest < ceiling:
                    engine.post_null(peer, seed.lp, seed.time)
                    engine.counters.null_messages += 1

    def clear_active(self) -> None:
        for index in range(self.seen.size // SEED_BYTES):
            self.active[Seeds(self.seen.start)[index].lp].time = math.inf

    def hear(self, null: EventHeader) -> None:
        self.note_seed(null.origin, null.time)

    def note_seed(self, lp: int, time: float) -> None:
        """Keep a seed. Its id is inverted if the event is on its way to the LP."""
        seed = Seed(self.seeds.extend(SEED_BYTES))
        seed.lp, seed.time = lp, time


class BoundedLag(LinkProtocol):
    """Within a lag above GVT, run what no other LP's next event can reach in time."""

    name = "bounded-lag"
    reach = Reach.ALL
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
