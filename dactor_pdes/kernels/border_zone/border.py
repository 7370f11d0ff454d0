"""The LPs at the edge of a processor's region, and when their neighbours expect to act next.

An expectation is an LP's earliest pending event. A message may bring that forward, so it is a good
guess and no guarantee.
"""

from __future__ import annotations

import math

from ..conservative.lbts import Crossing
from ..core.engine import Engine
from ..core.event import HEADER_BYTES, HEADER_WORDS, TIMER, EventHeader
from ..core.lps import Segment
from ..native.hash_table import HashTable
from ..native.intrinsics import copy_words
from ..native.jit import inline
from ..native.memory import Buffer
from ..native.structs import WORD, Array, Struct, Words


class BorderLp(Struct):
    """An LP that has a link to or from another processor, and its stretches of the crossings."""

    lp: int
    first_input: int
    end_input: int
    first_output: int
    end_output: int
    expected: float
    told: float


class BorderSite(Struct):
    """What the border keeps for an LP. It starts with its last event's key, as an Event does."""

    time: float
    origin: int
    stamp: int
    held_from: float  # A neighbour's event for this time has been put off. Infinite if none has.
    border_lp: BorderLp  # null inside the region

    @inline
    def key(self) -> EventHeader:
        return EventHeader(self.address)


SITE_BYTES = BorderSite.size_in_bytes


class Border(Struct):
    """Tracks the border LPs' next events, and decides which LPs must wait."""

    engine: Engine
    border_lps: Array[BorderLp]
    count: int
    inputs: Array[Crossing]  # by target
    outputs: Array[Crossing]  # by source, and one for each peer
    heard: HashTable  # the expectations of other processors' LPs, by id plus 1
    due: Buffer  # the headers of the border_lps' pending events, and of some that have run since
    held: Buffer  # Sites
    # A long run of its ids with no border_lp, which spares most events a look at their Site.
    inland_first: int
    inland_end: int
    # If it is there, the inland LPs share it to save memory, and so wait and miss as one.
    common: BorderSite
    spared_bytes: int  # of the Sites that they then do not have

    @inline
    def is_inland(self, lp: int) -> bool:
        return self.inland_first <= lp < self.inland_end

    @inline
    def site(self, segment: Segment, lp: int) -> BorderSite:
        if self.common.address and self.is_inland(lp):
            return self.common
        spared = self.spared_bytes if lp >= self.inland_end else 0
        return BorderSite(segment.histories + segment.index(lp) * SITE_BYTES - spared)

    @inline
    def find(self, lp: int) -> BorderSite:
        return self.site(self.engine.directory.find_own(lp), lp)

    @inline
    def note(self, event: EventHeader) -> None:
        """Take note of an event that enters the list."""
        lp = event.target()
        if not self.is_inland(lp) and self.find(lp).border_lp.address:
            copy_words(self.due.extend(HEADER_BYTES), event.address, HEADER_WORDS)

    @inline
    def must_wait(self, site: BorderSite, time: float) -> bool:
        """True if a neighbour of this LP has yet to catch up with it."""
        if site.border_lp:
            for index in range(site.border_lp.first_input, site.border_lp.end_input):
                crossing = self.inputs[index]
                heard = self.heard.find(crossing.source + 1)
                if time >= (heard.time if heard else 0.0) + crossing.lookahead:
                    return True
        return time >= site.held_from

    def hold_neighbours(self, lp: int, time: float) -> None:
        """Make the LPs that this one may send to wait, since its event was put off."""
        engine, links = self.engine, self.engine.links
        place = engine.directory.place(lp)
        for link in range(links.offsets[place], links.offsets[place + 1]):
            target = links.target(link)
            segment = engine.directory.find(target)
            if segment.owner_of(target) == engine.rank:
                site = self.site(segment, target)
                site.held_from = min(site.held_from, time + links.lookahead(link))
                Words(self.held.extend(WORD))[0] = site.address

    def release_neighbours(self) -> None:
        for index in range(self.held.size // WORD):
            BorderSite(Words(self.held.start)[index]).held_from = math.inf
        self.held.size = 0

    def survey(self) -> float:
        """Work out each border LP's expectation, and give the earliest."""
        engine, due, earliest = self.engine, self.due, math.inf
        for index in range(self.count):
            self.border_lps[index].expected = math.inf
        kept = due.start
        for address in range(due.start, due.start + due.size, HEADER_BYTES):
            event = EventHeader(address)
            site = self.find(event.target())
            if not site.key().precedes(event):
                continue
            if event.stamp & TIMER and engine.cancelled.find(engine.timer_of(event)):
                continue
            site.border_lp.expected = min(site.border_lp.expected, event.time)
            earliest = min(earliest, event.time)
            if kept != address:
                copy_words(kept, address, HEADER_WORDS)
            kept += HEADER_BYTES
        due.size = kept - due.start
        return earliest

    def drop(self, timer: EventHeader) -> None:
        """Forget a cancelled timer that has been skipped, since its mark is gone."""
        if self.find(timer.target()).border_lp:
            for address in range(self.due.start, self.due.start + self.due.size, HEADER_BYTES):
                if (
                    EventHeader(address).stamp == timer.stamp
                    and EventHeader(address).origin == timer.origin
                ):
                    (
                        EventHeader(address).time,
                        EventHeader(address).origin,
                        EventHeader(address).stamp,
                    ) = 0.0, 0, 0

    def hear(self, lp: int, time: float) -> None:
        if not self.heard.add(lp + 1, time):
            self.heard.find(lp + 1).time = time

    def tell(self) -> None:
        """Send each expectation that has changed to the processors that the LP has links to."""
        engine = self.engine
        for index in range(self.count):
            border_lp = self.border_lps[index]
            if border_lp.expected != border_lp.told:
                border_lp.told = border_lp.expected
                soonest = engine.earliest_send(border_lp.lp, border_lp.expected, 0.0)
                for output in range(border_lp.first_output, border_lp.end_output):
                    engine.post_null(self.outputs[output].peer, border_lp.lp, soonest)
                    engine.counters.null_messages += 1
