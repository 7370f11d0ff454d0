"""Where LPs are: their rows of state, and their processors."""

from __future__ import annotations

from ..native.intrinsics import LINE_WORDS, count_bits, int16_at, prefetch, seldom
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


class Scatter(Struct):
    """A placement whose stretches are too short to have a Segment each."""

    owners: int  # an int16 for each LP
    own: Words  # for each 32 ids: this processor's LPs before them << 32 | a bit for each own one

    @inline
    def place(self, lp: int) -> int:
        word = self.own[lp >> 5]
        return (word >> 32) + count_bits(word & (1 << (lp & 31)) - 1)


class Segment(Struct):
    """Consecutive LPs of one class: on one processor, unless they have a `scatter`.

    An LP's *place* is its number among its processor's LPs, in order of id.
    """

    first: int
    end: int
    owner: int  # negative if they are scattered
    handlers: Words  # by event kind; negative where the class has none
    start_handler: int
    scatter: Scatter
    # These three are only on the owner, and tell where the index 0 would lie.
    places: int
    rows: int
    histories: int  # what a loop other than the Engine's keeps for each LP
    row_bytes: int
    history_bytes: int

    @inline
    def owner_of(self, lp: int) -> int:
        return int16_at(self.scatter.owners, lp) if seldom(self.owner < 0) else self.owner

    @inline
    def index(self, lp: int) -> int:
        return self.scatter.place(lp) if seldom(self.scatter.address != 0) else lp

    @inline
    def place(self, lp: int) -> int:
        return self.places + self.index(lp)

    @inline
    def row(self, lp: int) -> Row:
        return Row(self.rows + self.index(lp) * self.row_bytes)

    @inline
    def history(self, lp: int) -> int:
        return self.histories + self.index(lp) * self.history_bytes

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

    @inline
    def owner_of(self, lp: int) -> int:
        return self.find(lp).owner_of(lp)

    @inline
    def place(self, lp: int) -> int:
        """Of one of this processor's LPs."""
        return self.find_own(lp).place(lp)

    @nogil
    def digest(self, rank: int) -> Bits:
        """Sum a processor's LPs' digests, so that the whole does not depend on placement."""
        total = Bits(0)
        for index in range(self.count):
            segment = self.segments[index]
            if segment.owner == rank or segment.scatter.address:
                for lp in range(segment.first, segment.end):
                    if segment.owner_of(lp) == rank:
                        total += scramble(segment.row(lp).digest + scramble(Bits(lp + 1)))
        return total


class Instant(Struct):
    """A time, as an item of an Array."""

    time: float
