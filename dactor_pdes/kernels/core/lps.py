"""Where LPs are: their rows of state, their processors, and their links."""

from __future__ import annotations

from ..native.intrinsics import LINE_WORDS, prefetch
from ..native.jit import inline, nogil
from ..native.structs import WORD, Array, Bits, Struct, Words
from ..random.streams import RandomStream, rotate, scramble
from .event import BOXED, HEADER_WORDS, EventHeader

_LINE_BYTES, _PREFETCHED_BYTES = LINE_WORDS * WORD, 768
_FOLD = Bits(0xD1342543DE82EF95)


class Row(RandomStream):
    """What the engine keeps for an LP. The LP's own fields follow."""

    serial: int
    digest: Bits

    @inline
    def update_digest(self, event: EventHeader, payload_words: int) -> None:
        """Fold an event into the digest, in a way that depends on order."""
        digest = (rotate(self.digest, 23) ^ Bits(event[0])) * _FOLD
        digest = (rotate(digest, 23) ^ Bits(event.origin)) * _FOLD
        digest = (rotate(digest, 23) ^ Bits(event.stamp)) * _FOLD
        # A handle differs from processor to processor.
        if not event.stamp & BOXED:
            digest = (rotate(digest, 23) ^ Bits(event[HEADER_WORDS])) * _FOLD
            word = 1
            while word < payload_words:
                digest = (rotate(digest, 23) ^ Bits(event[HEADER_WORDS + word])) * _FOLD
                word += 1
        self.digest = digest


ROW_BYTES = Row.size_in_bytes


class Promise(Struct):
    """An LP's promise. It lies between the Row and the fields, if the model makes any."""

    delay: float
    not_before: float


class Segment(Struct):
    """Consecutive LPs of one class on one processor."""

    first: int
    end: int
    owner: int
    handlers: Words  # by event kind; negative where the class has none
    start_handler: int
    rows: int  # only on the owner
    row_bytes: int
    histories: int  # what a loop other than the Engine's keeps for each LP
    history_bytes: int

    @inline
    def row(self, lp: int) -> Row:
        return Row(self.rows + (lp - self.first) * self.row_bytes)

    @inline
    def history(self, lp: int) -> int:
        return self.histories + (lp - self.first) * self.history_bytes

    @inline
    def prefetch(self, lp: int) -> None:
        """Fetch an LP's structs; both ends, since one may lie across two cache lines."""
        row, size = self.row(lp).address, min(self.row_bytes, _PREFETCHED_BYTES)
        prefetch(row)
        prefetch(row + size - 1)
        if size > _LINE_BYTES:
            for address in range(row + _LINE_BYTES, row + size, _LINE_BYTES):
                prefetch(address)
        if self.history_bytes:
            prefetch(self.history(lp))
            prefetch(self.history(lp) + self.history_bytes - 1)


class Directory(Struct):
    """Finds an LP's segment in O(1): `hints` has the first one for each stretch of ids."""

    segments: Array[Segment]
    count: int
    hints: Words
    shift: int
    sole: Segment  # this processor's, if it has just one

    @inline
    def find_own(self, lp: int) -> Segment:
        return self.sole if self.sole else self.find(lp)

    @inline
    def find(self, lp: int) -> Segment:
        index = self.hints[lp >> self.shift]
        while lp >= self.segments[index].end:
            index += 1
        return self.segments[index]

    @nogil
    def digest(self, rank: int) -> Bits:
        """Sum a processor's LPs' digests, so that the whole does not depend on placement."""
        total = Bits(0)
        for index in range(self.count):
            segment = self.segments[index]
            if segment.owner == rank:
                for lp in range(segment.first, segment.end):
                    total += scramble(segment.row(lp).digest + scramble(Bits(lp + 1)))
        return total


class Link(Struct):
    """A link from some LP, with its least delay."""

    target: int
    lookahead: float


LINK_BYTES = Link.size_in_bytes


class Links(Struct):
    """The links of LP i are `links[offsets[i]:offsets[i + 1]]`, sorted by target."""

    offsets: Words
    links: Array[Link]
    used: Words  # if a protocol wants to know which have carried an event

    def find(self, source: int, target: int) -> Link:
        """The link, or null. No branch depends on the target, which is often random."""
        low = self.offsets[source]
        count = self.offsets[source + 1] - low
        while count > 1:
            half = count >> 1
            low += half & (self.links[low + half].target - target - 1) >> 63
            count -= half
        return self.links[low] if count and self.links[low].target == target else Link(0)


class Instant(Struct):
    """A time, as an item of an Array."""

    time: float
