"""What a handler sees of the engine. It only writes down its wishes; the engine then acts."""

from __future__ import annotations

from .event import CANCEL, HEADER_WORDS, TIMER, Event
from .jit import inline
from .lps import Row
from .machine import copy_words
from .memory import Buffer
from .streams import Sampler
from .structs import WORD, Struct, Words


class Wish(Words):
    """A send or a cancellation. It has an event's size, and the engine turns it into one."""

    delay: float
    subject: int  # the target, or the timer to cancel
    tag: int


class Record(Struct):
    """An emitted record, followed by its values. It starts with the key of its event."""

    time: float
    origin: int
    stamp: int
    lp: int
    tag: int
    words: int


RECORD_HEADER = Record.size_in_bytes


class Frame(Sampler):
    """The call of one handler. `stream` is also the address of the LP's Row."""

    now: float
    id: int
    handler: int
    lps: int
    params: int
    event: Event  # a copy, which pushes cannot move
    event_words: int
    serial: int  # of the next send
    wishes: Buffer
    records: Buffer
    exception: int

    @inline
    def row(self) -> Row:
        return Row(self.stream.address)

    @inline
    def wish(self, delay: float, subject: int, tag: int) -> Wish:
        wish = Wish(self.wishes.extend(self.event_words * WORD))
        wish.delay, wish.subject, wish.tag = delay, subject, tag
        return wish

    @inline
    def send(self, to: int, delay: float, tag: int, payload: int, words: int) -> None:
        wish = self.wish(delay, to, tag)
        for word in range(words):
            wish[HEADER_WORDS + word] = Words(payload)[word]
        if HEADER_WORDS + words < self.event_words:
            self.pad(wish, HEADER_WORDS + words)
        self.serial += 1

    def pad(self, wish: Wish, first: int) -> None:
        for word in range(first, self.event_words):
            wish[word] = 0

    @inline
    def schedule(self, delay: float, tag: int, payload: int, words: int) -> int:
        self.send(self.id, delay, tag | TIMER, payload, words)
        return self.serial * self.lps + self.id

    def cancel(self, timer: int) -> None:
        if timer > 0:
            self.wish(0.0, timer, CANCEL)

    def emit(self, tag: int, values: int, words: int) -> None:
        record = Record(self.records.extend(RECORD_HEADER + words * WORD))
        record.time, record.origin, record.stamp = self.now, self.event.origin, self.event.stamp
        record.lp, record.tag, record.words = self.id, tag, words
        copy_words(record.address + RECORD_HEADER, values, words)

    def index_records(self, offsets: Words) -> int:
        """Write where each record starts, in words, and count them."""
        count = offset = 0
        while offset < self.records.size:
            offsets[count] = offset // WORD
            offset += RECORD_HEADER + Record(self.records.start + offset).words * WORD
            count += 1
        return count
