"""Each LP's LBTS: the lower bound on the time stamp of any event that it may yet receive.

A processor runs its events in order, so only two things are unknown: what other processors will
send, and what follows from events that were put off because they were not safe. So every rule must
keep `limit(y) <= limit(x) + lookahead` along each link from x to y within the processor,
unless x has promised more. Tables of LPs go by their places.

The rules themselves lie beside their protocols, in `protocols/conservative/`.
"""

from __future__ import annotations

from ..core.engine import Engine
from ..core.event import EventHeader, EventList
from ..core.lps import Instant
from ..core.orders import Order
from ..native.jit import inline
from ..native.memory import Buffer
from ..native.structs import Array, Embedded, Moment, Struct, Words
from .dijkstra import Dijkstra
from .parking import Parking


class LinkOrder(Order):
    """The order of the protocols that go by links. `until` only keeps LPs from running away."""

    safe: Moment  # All before it is safe, whatever the links say.


class Crossing(Struct):
    """A link between two processors. `peer` is the other one."""

    link: int  # among this processor's own links, after which its inputs are numbered on
    source: int
    target: int
    place: int  # of the end that is here
    peer: int
    lookahead: float

    @inline
    def name(self) -> int:
        """What both processors know it by. Crossings are sorted by it."""
        return self.source << 32 | self.target


class Crossings(Struct):
    """Those that reach a processor, or those that leave it."""

    each: Array[Crossing]
    count: int
    found: int  # last

    @inline
    def named(self, name: int) -> Crossing:
        """They are mostly asked for in order."""
        self.found += 1
        if self.found >= self.count or self.each[self.found].name() != name:
            self.search(name)
        return self.each[self.found]

    def search(self, name: int) -> None:
        low, count = 0, self.count
        while count > 1:
            half = count >> 1
            low += half if self.each[low + half].name() <= name else 0
            count -= half
        self.found = low


class Lbts(Struct):
    """Base of the rules. It has the tables that they all use."""

    is_lazy = False  # Then `refresh` works out an LP's limit when one of its events comes up.
    hears_events = False  # Then `hear` gets every event from a peer too, and may change it.

    engine: Engine
    order: LinkOrder
    parking: Embedded[Parking]
    dijkstra: Embedded[Dijkstra]
    seen: Embedded[Buffer]
    own: Words  # this processor's LPs
    own_count: int
    inputs: Embedded[Crossings]
    outputs: Embedded[Crossings]
    between: Array[Instant]  # the shortest link from each processor to each other one
    limits: Array[Instant]
    highest: float  # of the limits
    spare: Array[Instant]  # infinite between two uses
    unseen: float  # the time of the first event that this superstep did not look at

    def set_up(self) -> None:
        """Allocate the rule's own tables."""

    def prepare(self) -> None:
        """Before a superstep: set `limits` and `highest`."""
        raise NotImplementedError

    def refresh(self, place: int) -> None:
        """Set one LP's limit."""

    def announce(self, queue: EventList) -> None:
        """After a superstep: tell the other processors what they need for their limits."""

    def hear(self, null: EventHeader) -> None:
        """Take in a null message."""

    def allocate(self, size: int) -> int:
        return self.seen.memory.allocate(size)

    def fill_limits(self, time: float) -> None:
        for place in range(self.own_count):
            self.limits[place].time = time

    def finish_limits(self) -> None:
        """Raise each to the time that is safe anyway, and find the highest."""
        limits, window, highest = self.limits, self.order.safe[0], self.order.safe[0]
        for place in range(self.own_count):
            limit = limits[place].time = max(limits[place].time, window)
            highest = max(highest, limit)
        self.highest = highest
