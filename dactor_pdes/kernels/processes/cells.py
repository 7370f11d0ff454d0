"""The kinds of cell. In each, the references come first."""

from __future__ import annotations

from ..heap.collector import FIRST_FLAG, NUMBER_SHIFT, OTHER, Cell, CellHeap, header_for
from ..native.jit import inline
from ..native.structs import WORD, Embedded, Struct

NUMBER, ITEM, HAPPENED, EVENT, CONDITION, PROCESS, CLAIM, SIGNAL = range(OTHER + 1, OTHER + 9)
TRIGGERED, PROCESSED, FAILED, HANDLED, STARTED, IS_PUT, IS_REQUEST, PREEMPTS, WITHDRAWN = (
    FIRST_FLAG << bit for bit in range(9)
)
UNSEEN = FIRST_FLAG << 9  # The model has no reference to the event, so it is freed once it fires.
PLAIN, BY_PRIORITY, PREEMPTIVE, CONTAINER, STORE, FILTER_STORE = range(
    6
)  # the varieties of resource


class ChainLink(Cell):
    """One place in a Chain."""

    item: Cell
    next: ChainLink


_LINK = header_for(OTHER, 2, 3)


class Chain(Struct):
    """A list of cells, within a cell that the caller has edited."""

    head: ChainLink
    tail: ChainLink

    def insert(self, heap: CellHeap, after: ChainLink, item: Cell) -> None:
        """At the head, if `after` is 0."""
        link = ChainLink(heap.allocate(_LINK).address)
        link.item = item
        if after:
            heap.edit(after)
            link.next, after.next = after.next, link
        else:
            link.next, self.head = self.head, link
        if not link.next:
            self.tail = link

    @inline
    def append(self, heap: CellHeap, item: Cell) -> None:
        self.insert(heap, self.tail, item)

    def take(self, heap: CellHeap, after: ChainLink) -> Cell:
        """Remove the item that follows a link, or the first if that is 0."""
        link = after.next if after else self.head
        item = link.item
        if after:
            heap.edit(after)
            after.next = link.next
        else:
            self.head = link.next
        if not link.next:
            self.tail = after
        heap.release(link)
        return item

    @inline
    def pop(self, heap: CellHeap) -> Cell:
        return self.take(heap, ChainLink(0))

    def remove(self, heap: CellHeap, item: Cell) -> bool:
        """False if it is not there."""
        before, link = ChainLink(0), self.head
        while link:
            if link.item.address == item.address:
                self.take(heap, before)
                return True
            before, link = link, link.next
        return False


class Awaitable(Cell):
    """An event. Its first waiter needs no link."""

    value: Cell
    waiter: Cell
    waiters: Embedded[Chain]
    next: Awaitable  # in a Line

    @inline
    def add_waiter(self, heap: CellHeap, waiter: Cell) -> None:
        heap.edit(self)
        if self.waiter or self.waiters.head:
            self.waiters.append(heap, waiter)
        else:
            self.waiter = waiter

    def remove_waiter(self, heap: CellHeap, waiter: Cell) -> None:
        heap.edit(self)
        if self.waiter.address == waiter.address:
            self.waiter = Cell(0)
        else:
            self.waiters.remove(heap, waiter)


class Line(Struct):
    """Events in order, within a cell that the caller has edited, as it has each that it adds."""

    head: Awaitable
    tail: Awaitable

    @inline
    def append(self, heap: CellHeap, event: Awaitable) -> None:
        if self.head:
            heap.edit(self.tail)
            self.tail.next = event
        else:
            self.head = event
        self.tail = event

    @inline
    def pop(self, heap: CellHeap) -> Awaitable:
        """The event is edited."""
        event = self.head
        heap.edit(event)
        self.head, event.next = event.next, Awaitable(0)
        if not self.head:
            self.tail = Awaitable(0)
        return event


class TimeoutCell(Awaitable):
    """A node of a pairing heap."""

    next: TimeoutCell  # its sibling
    child: TimeoutCell
    time: float
    serial: int

    @inline
    def meld(self, heap: CellHeap, other: TimeoutCell) -> TimeoutCell:
        """Join two heaps whose roots have no sibling."""
        if not other:
            return self
        is_first = self.time < other.time or (
            self.time == other.time and self.serial < other.serial
        )
        root, child = (self, other) if is_first else (other, self)
        heap.edit(root)
        heap.edit(child)
        child.next, root.child = root.child, child
        return root

    @inline
    def without_root(self, heap: CellHeap) -> TimeoutCell:
        heap.edit(self)
        child, self.child = self.child, TimeoutCell(0)
        return child.paired(heap) if child.address and child.next.address else child

    def paired(self, heap: CellHeap) -> TimeoutCell:
        """Pair it and its siblings from the left, and then join the pairs from the right."""
        rest, pairs = self, TimeoutCell(0)
        while rest:
            one, other = rest, rest.next
            heap.edit(one)
            rest = one.next = TimeoutCell(0)
            if other:
                heap.edit(other)
                rest, other.next = other.next, TimeoutCell(0)
            pair = one.meld(heap, other)
            pair.next, pairs = pairs, pair
        root = TimeoutCell(0)
        while pairs:
            pair, pairs = pairs, pairs.next
            pair.next = TimeoutCell(0)
            root = pair.meld(heap, root)
        return root


class ConditionCell(Awaitable):
    """Any or all of its parts."""

    parts: Embedded[Chain]
    missing: int


class HappenedCell(Cell):
    """A condition's value."""

    events: Embedded[Chain]


class FrameCell(Cell):
    """A generator's locals at one point. The header's high half is its machine << 16 | point."""

    caller: FrameCell


class ProcessCell(Awaitable):
    """The high half of its header is its outermost machine << 16 | the depth of `yield from`."""

    frame: FrameCell
    target: Awaitable
    older: ProcessCell
    newer: ProcessCell


class InterruptCell(Cell):
    """With the flag PREEMPTS, its cause is a pre-emption."""

    cause: Cell
    by: ProcessCell
    usage_since: float


class ResourceCell(Cell):
    """The numbers are named as in `Shared`."""

    gets: Embedded[Chain]
    puts: Embedded[Chain]
    held: Embedded[Chain]  # users or items
    variety: int
    capacity: float
    level: float
    warmup: float
    counted: float
    level_area: float
    capacity_area: float
    queue_area: float
    waited: float
    waiting: int
    longest_queue: int
    served: int
    abandoned: int
    # A checkpoint of version 2 has zeros here, in the words by which a cell is rounded up.
    puts_served: int
    puts_waited: float
    gets_served: int
    gets_waited: float


class ClaimCell(Awaitable):
    """A request, a release, a put or a get.

    The high half of its header has what an int priority lost in becoming a float.
    """

    resource: ResourceCell
    process: ProcessCell
    item: Cell  # or a get's filter
    made: float
    amount: float  # or a priority
    usage_since: float

    @inline
    def ranks_before(self, other: ClaimCell) -> bool:
        mine, theirs = not self.has(PREEMPTS), not other.has(PREEMPTS)
        lost, their_lost = self.header >> NUMBER_SHIFT, other.header >> NUMBER_SHIFT
        return (self.amount, lost, self.made, mine) < (other.amount, their_lost, other.made, theirs)


class WakeCell(Cell):
    """The time of a Wake event that is on its way."""

    later: WakeCell
    time: float


class AgendaCell(Cell):
    """As `Agenda`. It is edited once for each event."""

    urgent: Embedded[Line]
    triggered: Embedded[Line]
    timeouts: TimeoutCell
    wakes: WakeCell
    newest: ProcessCell
    firing: Awaitable  # whose waiters are being woken
    active: ProcessCell
    input: Awaitable  # with which the active process goes on
    serial: int
    is_ready: int  # The active process goes on at once.
    steps: int


def _header(kind: int, cell: type[Cell], last_reference: str) -> int:
    end = next(
        (each for each in cell._offsets.values() if each > cell._offsets[last_reference]),
        cell.size_in_bytes,
    )
    return header_for(kind, end // WORD - 1, cell.size_in_bytes // WORD)


NEW_EVENT, NEW_SIGNAL = (_header(kind, Awaitable, "next") for kind in (EVENT, SIGNAL))
NEW_TIMEOUT = _header(EVENT, TimeoutCell, "child") | TRIGGERED
NEW_CONDITION = _header(CONDITION, ConditionCell, "parts")
NEW_HAPPENED = _header(HAPPENED, HappenedCell, "events")
NEW_PROCESS = _header(PROCESS, ProcessCell, "newer")
NEW_INTERRUPT = _header(OTHER, InterruptCell, "by")
NEW_RESOURCE = _header(OTHER, ResourceCell, "held")
NEW_CLAIM = _header(CLAIM, ClaimCell, "item")
NEW_WAKE = _header(OTHER, WakeCell, "later")
NEW_AGENDA = _header(OTHER, AgendaCell, "input")
