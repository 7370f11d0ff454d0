"""A send to all neighbours, as one message for each processor and one entry in its event list.

A *member* is a word: the link's index among its sender's << 32 | its target. Members of one time
have consecutive places in the order of events, so they can run one after another.
"""

from __future__ import annotations

import math

from ..native.intrinsics import copy_bytes, copy_event
from ..native.jit import inline
from ..native.structs import WORD, Struct, Words
from .engine import PREFETCH_DISTANCE, Engine
from .event import (
    BUNDLED,
    HEADER_WORDS,
    KIND_MASK,
    LOW_HALF,
    TAG_BITS,
    TO_NEIGHBOURS,
    EventHeader,
    EventList,
)
from .faults import NO_HANDLER
from .frame import SendRequest
from .lps import Instant

_FEWEST_LISTED = 8  # members. Fewer cost less as events of their own.


class Bundle(Struct):
    """A pending event's members, which follow it. The event's payload begins with its address."""

    count: int
    first_word: int  # of that payload

    @inline
    def members(self) -> Words:
        return Words(self.address + _BUNDLE_BYTES)


_BUNDLE_BYTES = Bundle.size_in_bytes


class Bundler(Struct):
    """Makes and runs bundles for the Engine's own loop.

    As a message, a bundle is an event whose target is the count of words that follow * 2, plus 1 if
    each member is followed by its own time.
    """

    engine: Engine
    sends: int
    latest: Words  # for each processor: the last of `sends` to reach it, and where in its outbox
    event: EventHeader  # room for one

    def send(self, queue: EventList, address: int) -> None:
        engine, frame, request = self.engine, self.engine.frame, SendRequest(address)
        links, row, extra = engine.links, frame.row(), request.when
        first, degree, tag = frame.link_at(0), frame.degree(), request.tag ^ TO_NEIGHBOURS
        event, link, has_times = EventHeader(address), first, links.lookahead_mask & 1
        event.time, event.origin = frame.now + (links.lookahead(first) + extra), frame.id
        event.stamp = row.serial << TAG_BITS | tag | BUNDLED
        event.route = engine.route_mark | has_times
        self.sends, row.serial = self.sends + 1, row.serial + degree
        while link < first + degree:
            target = links.target(link)
            segment = engine.directory.find(target)
            if segment.handlers[tag & KIND_MASK] < 0:
                request.when, request.subject, request.tag = extra, target, tag
                engine.note_fault(request, NO_HANDLER)
                break
            owner, end = segment.owner_of(target), target + 1 if segment.scatter else segment.end
            self.open(owner, event)
            outbox, words = engine.outboxes[owner], 0
            outbox.reserve(outbox.size + (first + degree - link << has_times) * WORD)
            members = Words(outbox.start + outbox.size)
            earliest = math.inf if has_times else event.time
            while link < first + degree and links.target(link) < end:
                members[words] = link - first << 32 | links.target(link)
                if has_times:
                    time = frame.now + (links.lookahead(link) + extra)
                    Instant(members.address + (words + 1) * WORD).time = time
                    earliest = min(earliest, time)
                link, words = link + 1, words + 1 + has_times
            outbox.size += words * WORD
            EventHeader(outbox.start + self.latest[2 * owner + 1]).route += 2 * words
            if owner != engine.rank and earliest <= engine.report.transit[0]:
                engine.report.transit = earliest, 0
        own = engine.outboxes[engine.rank]
        if own.size:
            own.size = 0
            self.file(queue, own.start)

    @inline
    def open(self, owner: int, event: EventHeader) -> None:
        """Begin this send's message to a processor, unless it has one."""
        engine = self.engine
        if self.latest[2 * owner] != self.sends:
            outbox, words = engine.outboxes[owner], engine.frame.event_words
            self.latest[2 * owner], self.latest[2 * owner + 1] = self.sends, outbox.size
            copy_event(outbox.extend(words * WORD), event.address, words)
            engine.counters.sent += owner != engine.rank

    def file(self, queue: EventList, address: int) -> int:
        """Put a message into the event list, and give its size."""
        message, event = EventHeader(address), self.event
        words, has_times = message.target() >> 1, message.target() & 1
        members = Words(address + queue.words * WORD)
        copy_event(event.address, address, queue.words)
        if has_times or words < _FEWEST_LISTED:
            for word in range(0, words, 1 + has_times):
                event[0] = members[word + 1] if has_times else message[0]
                self.address_to(event, message.stamp, members[word])
                queue.push(event)
        else:
            bundle = Bundle(self.engine.scratch.memory.allocate(_BUNDLE_BYTES + words * WORD))
            bundle.count, bundle.first_word = words, event[HEADER_WORDS]
            copy_bytes(bundle.members().address, members.address, words * WORD)
            event[HEADER_WORDS] = bundle.address
            event.route = event.route & ~LOW_HALF | members[0] & LOW_HALF
            queue.push(event)
            self.engine.bundled += words - 1
        return (queue.words + words) * WORD

    @inline
    def address_to(self, event: EventHeader, stamp: int, member: int) -> None:
        """Make it one member's event. `stamp` is the bundle's."""
        event.stamp = (stamp ^ BUNDLED) + (member >> 32 << TAG_BITS)
        event.route = event.route & ~LOW_HALF | member & LOW_HALF

    @inline
    def unwrap(self, event: EventHeader) -> Bundle:
        bundle = Bundle(event[HEADER_WORDS])
        event[HEADER_WORDS] = bundle.first_word
        self.engine.bundled -= bundle.count - 1
        return bundle

    def run(self, queue: EventList) -> int:
        """Run the members of the frame's event, and count them."""
        engine, event = self.engine, self.engine.frame.event
        bundle, stamp, done = self.unwrap(event), event.stamp, 0
        members, count = bundle.members(), bundle.count
        while done < count and not engine.fault.cause:
            if engine.is_large and done + PREFETCH_DISTANCE < count:
                soon = members[done + PREFETCH_DISTANCE] & LOW_HALF
                engine.directory.find_own(soon).prefetch(soon)
            self.address_to(event, stamp, members[done])
            segment = engine.directory.find_own(event.target())
            if engine.handle(segment):
                engine.apply_requests(queue, segment)
            done += 1
        engine.scratch.memory.release(bundle.address)
        return done

    def dissolve(self, queue: EventList) -> None:
        """Give each pending member an event of its own, as snapshots and other loops need."""
        engine, scratch = self.engine, self.engine.scratch
        engine.unload(queue, 0.0)
        for address in range(scratch.start, scratch.start + scratch.size, queue.words * WORD):
            event = EventHeader(address)
            if event.stamp & BUNDLED:
                bundle, stamp = self.unwrap(event), event.stamp
                for index in range(bundle.count):
                    self.address_to(event, stamp, bundle.members()[index])
                    queue.push(event)
                scratch.memory.release(bundle.address)
            else:
                queue.push(event)
        scratch.discard()
