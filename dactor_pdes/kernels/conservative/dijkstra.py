"""Dijkstra's algorithm over a model's links: how soon an event at one LP can affect the others."""

from __future__ import annotations

import math

from ..core.engine import Engine
from ..core.links import Links
from ..core.lps import Instant
from ..native.intrinsics import int32_at
from ..native.jit import inline
from ..native.memory import Buffer
from ..native.structs import Array, Embedded, Struct, Words


class Seed(Struct):
    """An LP that can be active at a time."""

    time: float
    lp: int


Seeds = Array[Seed]
SEED_BYTES = Seed.size_in_bytes


class Dijkstra(Struct):
    """Finds shortest paths among some LPs, which it knows by their places in `links`."""

    links: Links
    ends: int  # for each link, as an int32: its target's place; negative if that has none
    promises: Engine  # if they are to be kept to; then with each place's id
    ids: Words
    heap: Embedded[Buffer]

    @inline
    def offer(self, times: Array[Instant], lp: int, time: float) -> None:
        if time < times[lp].time:
            times[lp].time = time
            self.push(lp, time)

    def spread(self, times: Array[Instant], ceiling: float, grid: float, seen: Buffer) -> None:
        """Follow the links from all that was offered, and list in `seen` the LPs that it reaches.

        With a `grid`, each link is shortened to a multiple of it, so that sums are exact.
        """
        seen.size = 0
        while self.heap.size:
            time, lp = Seeds(self.heap.start)[0].time, Seeds(self.heap.start)[0].lp
            self.pop()
            if time > times[lp].time:
                continue
            Seed(seen.extend(SEED_BYTES)).lp = lp
            engine, promised = self.promises, 0.0
            if engine:
                promised = engine.earliest_send(self.ids[lp], engine.order.gvt[0], 0.0)
            for link in range(self.links.offsets[lp], self.links.offsets[lp + 1]):
                delay, end = self.links.lookahead(link), int32_at(self.ends, link)
                if grid:
                    delay = math.floor(min(delay, ceiling) / grid) * grid
                if end >= 0 and time + delay < ceiling:
                    self.offer(times, end, max(time + delay, promised))

    def push(self, lp: int, time: float) -> None:
        self.heap.extend(SEED_BYTES)
        heap, place = Seeds(self.heap.start), self.heap.size // SEED_BYTES - 1
        while place > 0 and time < heap[(place - 1) >> 1].time:
            parent = heap[(place - 1) >> 1]
            heap[place].time, heap[place].lp = parent.time, parent.lp
            place = (place - 1) >> 1
        heap[place].time, heap[place].lp = time, lp

    def pop(self) -> None:
        self.heap.size -= SEED_BYTES
        heap, size = Seeds(self.heap.start), self.heap.size // SEED_BYTES
        time, lp, place, child = heap[size].time, heap[size].lp, 0, 1
        while child < size:
            child += child + 1 < size and heap[child + 1].time < heap[child].time
            if heap[child].time >= time:
                break
            heap[place].time, heap[place].lp = heap[child].time, heap[child].lp
            place, child = child, 2 * child + 1
        heap[place].time, heap[place].lp = time, lp
