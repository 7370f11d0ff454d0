"""What a handler sees of the engine. It only writes down its requests; the engine then acts."""

from __future__ import annotations

from ..native.intrinsics import copy_words, seldom, zero_words
from ..native.jit import inline, kernel
from ..native.memory import Buffer
from ..native.structs import WORD, Embedded, Struct, Words
from ..random.streams import Sampler
from .event import (
    ABSOLUTE,
    BOXED,
    CANCEL,
    HEADER_WORDS,
    TAG_BITS,
    TIMER,
    TO_NEIGHBOURS,
    EventHeader,
)
from .links import Links
from .lps import ROW_BYTES, Promise, Row

MOST_WOKEN = 32  # in a row, after which the engine looks at the clock


class SendRequest(Words):
    """A send or a cancellation. It has an event's size, and the engine turns it into one."""

    when: float  # a delay, or a time if the tag has ABSOLUTE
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


@kernel
def note_record_boxes(address: int, end: int, handles: Buffer) -> None:
    """Add the handles of the Python objects among the records that lie up to `end`."""
    while address < end:
        if Record(address).tag & BOXED:
            Words(handles.extend(WORD))[0] = Words(address + RECORD_HEADER)[0]
        address += RECORD_HEADER + Record(address).words * WORD


class Frame(Sampler):
    """The call of one handler. `stream` is also the address of the LP's Row."""

    now: float
    id: int
    handler: int
    lps: int
    params: int
    event: EventHeader  # a copy, which pushes cannot move
    event_words: int
    serial: int  # of the next send
    requests: Embedded[Buffer]
    records: Buffer
    exception: int  # what a compiled handler has raised
    failure_code: int  # and the code with which it returned, which names the line
    links: Links
    may_bundle: int  # The loop can take a send to all neighbours as one request.
    lookahead: float
    has_promises: int
    promised: float  # No event of this handler may reach another LP before it.
    horizon: float  # In a conservative loop, no other processor will send this LP an earlier event.
    is_undoable: int
    touches: Embedded[Buffer]  # Then: each changed address outside the row, and its old word.
    stack_top: int  # as the model's entry began, if its code may need the running frame
    labels: int  # These two are a LabelFrame's,
    label_count: int
    heap: int  # and the next six are a Scheduler's.
    agenda: int
    entry: int
    filter: int
    candidate: int
    suits: int
    keeps_visits: int
    resources_made: int
    first_culprit: int  # These two are the numbers that a compiled handler's error may name.
    second_culprit: int
    texts: int  # a TextFrame's
    settings: int  # the numbers of the model's settings classes, which its code does not hold
    regions: int  # the arrays of `params`, into which an LP's heap may refer
    thrown: int  # the cell of the model's own exception, while that is being raised
    payload_words: int  # that the digest takes in
    clear_until: float  # While `Engine.run` runs a Wake: no other event comes before it. Else 0.
    woken: int  # the Wakes that have run within other events, and are not counted yet

    @inline
    def row(self) -> Row:
        return Row(self.stream.address)

    @inline
    def request(self, when: float, subject: int, tag: int) -> SendRequest:
        request = SendRequest(self.requests.extend(self.event_words * WORD))
        request.when, request.subject, request.tag = when, subject, tag
        return request

    @inline
    def send(self, to: int, delay: float, tag: int, payload: int, words: int) -> None:
        request = self.request(delay, to, tag)
        used, end = HEADER_WORDS + words, self.event_words
        request[end - 1] = request[end - 2] = 0  # Most often that leaves no loop to run.
        if seldom(end - used > 2):
            zero_words(request.address + used * WORD, end - used)
        for word in range(words):
            request[HEADER_WORDS + word] = Words(payload)[word]
        self.serial += 1

    @inline
    def schedule(self, delay: float, tag: int, payload: int, words: int) -> int:
        self.send(self.id, delay, tag | TIMER, payload, words)
        return self.serial * self.lps + self.id

    @inline
    def send_at(self, to: int, time: float, tag: int, payload: int, words: int) -> None:
        self.send(to, time, tag | ABSOLUTE, payload, words)

    @inline
    def schedule_at(self, time: float, tag: int, payload: int, words: int) -> int:
        return self.schedule(time, tag | ABSOLUTE, payload, words)

    @inline
    def wake_at(self, time: float, kind: int) -> bool:
        """Schedule a Wake. True if it would come next, and so has become the frame's event now.

        The way through the event list costs more than all else that a timeout does.
        """
        if not time < self.clear_until or self.requests.size or self.woken == MOST_WOKEN:
            self.schedule_at(time, kind, 0, 0)
            return False
        event, row = self.event, self.row()
        event.time, event.stamp = time, self.serial << TAG_BITS | kind | TIMER
        row.update_digest(event, self.payload_words)
        self.now, self.woken = time, self.woken + 1
        self.serial = row.serial = self.serial + 1
        return True

    def cancel(self, timer: int) -> None:
        if timer > 0:
            self.request(0.0, timer, CANCEL)

    def promise(self, delay: float, not_before: float) -> None:
        if not self.has_promises:
            raise RuntimeError("ctx.promise must be called by name, in a method or its helpers")
        if not (delay >= 0 and not_before >= 0):
            raise ValueError("promise(delay, not_before) needs both to be 0 or more")
        promise = Promise(self.stream.address + ROW_BYTES)
        promise.delay, promise.not_before = delay, max(promise.not_before, not_before)

    def degree(self) -> int:
        links = self.links
        if not links:
            return 0
        place = links.directory.place(self.id)
        return links.offsets[place + 1] - links.offsets[place]

    @inline
    def link_at(self, index: int) -> int:
        return self.links.offsets[self.links.directory.place(self.id)] + index

    def neighbour(self, index: int) -> int:
        if not 0 <= index < self.degree():
            raise IndexError("neighbour(index) needs 0 <= index < ctx.degree()")
        return self.links.target(self.link_at(index))

    def link_weight(self, index: int) -> float:
        if not 0 <= index < self.degree():
            raise IndexError("link_weight(index) needs 0 <= index < ctx.degree()")
        return self.links.weight(self.link_at(index))

    def link_delay(self, to: int) -> float:
        links = self.links
        link = links.find(links.directory.place(self.id), to) if links else -1
        if link >= 0:
            return links.lookahead(link)
        if to != self.id and links.address:
            raise ValueError("link_delay(to) needs a link to that LP")
        return 0.0 if to == self.id else self.lookahead

    def send_neighbours(self, extra: float, tag: int, payload: int, words: int) -> None:
        """Plain sends serve wherever one may be refused, or be for this very time."""
        links, degree = self.links, self.degree()
        if not degree:
            return
        earliest = self.now + (links.shortest + extra)
        if self.may_bundle and extra >= 0 and earliest > self.now and earliest >= self.promised:
            self.send(0, extra, tag | TO_NEIGHBOURS, payload, words)
            self.serial += degree - 1
            return
        for link in range(self.link_at(0), self.link_at(degree)):
            self.send(links.target(link), links.lookahead(link) + extra, tag, payload, words)

    @inline
    def touch(self, address: int, words: int) -> None:
        """Note these words, which are about to change."""
        for word in range(words if self.is_undoable else 0):
            pair = Words(self.touches.extend(2 * WORD))
            pair[0], pair[1] = address + word * WORD, Words(address)[word]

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
