"""For each LP, the time below which nothing unknown can reach it, by the rule of each protocol.

A processor runs its events in order, so only two things are unknown: what other processors will
send, and what follows from events that were put off because they were not safe. So every rule must
keep `limit(y) <= limit(x) + lookahead` along each link from x to y within the processor.
"""

from __future__ import annotations

import math

from ..core.engine import Engine
from ..core.event import Event, EventList
from ..native.intrinsics import copy_event
from ..native.jit import inline
from ..native.memory import Buffer
from ..native.structs import WORD, Array, Struct, Words
from .dijkstra import SEED_BYTES, Dijkstra, Instant, Seed, Seeds

DISTANCE, BOUNDED_LAG, NULL_MESSAGES, DEADLOCK_RECOVERY, SHORTEST_PATHS = range(5)


class Crossing(Struct):
    """A link between two processors. `peer` is the other one."""

    link: int
    source: int
    target: int
    peer: int
    lookahead: float


class Lbts(Struct):
    engine: Engine
    rule: int
    finder: Dijkstra
    seen: Buffer
    own: Words
    own_count: int
    inputs: Array[Crossing]
    input_count: int
    outputs: Array[Crossing]
    output_count: int
    clocks: Array[Instant]  # by link: nothing earlier will be sent on it
    limits: Array[Instant]  # by LP; negative for those of other processors
    spare: Array[Instant]  # by LP; infinite between two uses
    highest: float  # of the limits
    # For BOUNDED_LAG: events that are known to be due, and the earliest that crossings may carry.
    lag: float
    seeds: Buffer
    # For DISTANCE. Feeders are the processors with links to this one.
    feeder_count: int
    entries: Array[Instant]  # by feeder: the earliest that it can run an event
    places: Words  # by LP: its place among `own`
    reach: Array[Instant]  # by place and feeder: the shortest path from that feeder

    @inline
    def limit(self, lp: int) -> float:
        if self.rule != DISTANCE:
            return self.limits[lp].time
        least, first = self.highest, self.places[lp] * self.feeder_count
        for feeder in range(self.feeder_count):
            least = min(least, self.entries[feeder].time + self.reach[first + feeder].time)
        return least

    def measure_reach(self, feeder: int, peer: int, grid: float, ceiling: float) -> None:
        self.fill_limits(math.inf)
        for index in range(self.input_count):
            crossing = self.inputs[index]
            if crossing.peer == peer:
                delay = math.floor(min(crossing.lookahead, ceiling) / grid) * grid
                self.finder.offer(self.limits, crossing.target, delay)
        self.finder.spread(self.limits, ceiling, grid, self.seen)
        for place in range(self.own_count):
            self.reach[place * self.feeder_count + feeder].time = self.limits[self.own[place]].time

    def forget(self) -> None:
        """After a pause, in which a command may have come below any clock."""
        links = self.engine.links
        for index in range(self.input_count):
            self.clocks[self.inputs[index].link].time = 0.0
        for place in range(self.own_count):
            for link in range(links.offsets[self.own[place]], links.offsets[self.own[place] + 1]):
                self.clocks[link].time = 0.0
        self.fill_limits(0.0)
        self.seeds.size, self.highest = 0, 0.0

    def prepare(self, floor: float, window: float) -> None:
        """All before `window` is safe whatever the links say."""
        if self.rule == DISTANCE:
            return
        if self.rule == SHORTEST_PATHS:
            self.fill_limits(math.inf)
            for index in range(self.input_count):
                crossing = self.inputs[index]
                self.finder.offer(self.limits, crossing.target, self.input_clock(crossing, floor))
            self.finder.spread(self.limits, math.inf, 0.0, self.seen)
        elif self.rule == BOUNDED_LAG:
            self.follow_seeds(floor + self.lag)
        else:
            self.sweep_clocks(floor, window)
        self.highest = window
        for place in range(self.own_count):
            limit = self.limits[self.own[place]]
            limit.time = max(limit.time, window)
            self.highest = max(self.highest, limit.time)

    @inline
    def input_clock(self, crossing: Crossing, floor: float) -> float:
        return max(self.clocks[crossing.link].time, floor + crossing.lookahead)

    def fill_limits(self, time: float) -> None:
        for place in range(self.own_count):
            self.limits[self.own[place]].time = time

    def sweep_clocks(self, floor: float, window: float) -> None:
        """Each LP takes the least clock of its input links."""
        links = self.engine.links
        for index in range(self.input_count):
            crossing = self.inputs[index]
            least = self.spare[crossing.target]
            least.time = min(least.time, self.input_clock(crossing, floor))
        for place in range(self.own_count):
            lp = self.own[place]
            for index in range(links.offsets[lp], links.offsets[lp + 1]):
                link = links.links[index]
                if link.target == lp or self.limits[link.target].time < 0:
                    continue
                if self.rule == NULL_MESSAGES or links.used[index]:
                    self.clocks[index].time = self.limits[lp].time + link.lookahead
                    links.used[index] = 0
                clock = max(self.clocks[index].time, window + link.lookahead)
                self.spare[link.target].time = min(self.spare[link.target].time, clock)
        for place in range(self.own_count):
            limit, least = self.limits[self.own[place]], self.spare[self.own[place]]
            limit.time, least.time = max(limit.time, least.time), math.inf

    def follow_seeds(self, ceiling: float) -> None:
        """Find when any LP within the lag can next be active, and what then can cross to here."""
        for index in range(self.seeds.size // SEED_BYTES):
            seed = Seeds(self.seeds.start)[index]
            self.finder.offer(self.spare, max(seed.lp, ~seed.lp), seed.time)
        self.finder.spread(self.spare, ceiling, 0.0, self.seen)
        self.fill_limits(ceiling)
        for index in range(self.input_count):
            crossing = self.inputs[index]
            arrival = self.spare[crossing.source].time + crossing.lookahead
            self.finder.offer(self.limits, crossing.target, arrival)
        self.clear_spare()
        for index in range(self.seeds.size // SEED_BYTES):
            seed = Seeds(self.seeds.start)[index]
            if seed.lp >= 0:
                self.finder.offer(self.limits, seed.lp, seed.time)
        self.finder.spread(self.limits, ceiling, 0.0, self.seen)
        self.seeds.size = 0

    def clear_spare(self) -> None:
        for index in range(self.seen.size // SEED_BYTES):
            self.spare[Seeds(self.seen.start)[index].lp].time = math.inf

    def tell_clocks(self, unseen: float) -> None:
        """`unseen` is the time of the first event that this superstep did not look at."""
        engine, used = self.engine, self.engine.links.used
        for index in range(self.output_count):
            crossing = self.outputs[index]
            is_carried = self.rule == DEADLOCK_RECOVERY  # by an event, or not at all
            if is_carried and not used[crossing.link]:
                continue
            used[crossing.link] = 0
            active = min(self.limits[crossing.source].time, unseen)
            clock = engine.earliest_send(crossing.source, active, crossing.lookahead)
            if clock > self.clocks[crossing.link].time:
                self.clocks[crossing.link].time = clock
                engine.post_null(crossing.peer, crossing.link, clock)
                engine.status.null_messages += not is_carried

    def tell_seeds(self, queue: EventList, parked: Buffer) -> None:
        """Tell all peers of the events just sent, and of what those within the lag may send."""
        engine, stride = self.engine, queue.words * WORD
        ceiling = min(engine.status.next_time, engine.status.transit_time) + self.lag
        for peer in range(engine.processors):
            outbox = engine.outboxes[peer]
            for address in range(outbox.start, outbox.start + outbox.size, stride):
                if Event(address).time < ceiling:
                    self.note_seed(~Event(address).target(), Event(address).time)
        while queue.size and queue.peek().time < ceiling:
            event = queue.peek()
            self.finder.offer(self.spare, event.target(), event.time)
            copy_event(parked.extend(stride), event.address, queue.words)
            queue.pop()
        self.finder.spread(self.spare, ceiling, 0.0, self.seen)
        for index in range(self.output_count):
            crossing = self.outputs[index]
            if self.spare[crossing.source].time + crossing.lookahead < ceiling:
                self.note_seed(
                    crossing.target, self.spare[crossing.source].time + crossing.lookahead
                )
        self.clear_spare()
        for peer in range(engine.processors):
            for index in range(self.seeds.size // SEED_BYTES if peer != engine.rank else 0):
                engine.post_null(
                    peer, Seeds(self.seeds.start)[index].lp, Seeds(self.seeds.start)[index].time
                )
                engine.status.null_messages += 1

    def note_seed(self, lp: int, time: float) -> None:
        """The id is inverted for an event that is on its way, and so is no surprise to its LP."""
        seed = Seed(self.seeds.extend(SEED_BYTES))
        seed.lp, seed.time = lp, time

    def hear(self, null: Event) -> None:
        if self.rule == BOUNDED_LAG:
            self.note_seed(null.origin, null.time)
        else:
            self.clocks[null.origin].time = null.time
