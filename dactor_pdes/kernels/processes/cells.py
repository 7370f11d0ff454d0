"""The kinds of cell. In each, the references come first."""

from __future__ import annotations

from ..heap.collector import FIRST_FLAG, NUMBER_SHIFT, OTHER, Cell, CellHeap, header_for
from ..heap.vectors import HOLDS_CELLS, VectorCell
from ..native.jit import inline, outline
from ..native.structs import WORD, Embedded, Struct

NUMBER, ITEM, HAPPENED, EVENT, CONDITION, PROCESS, CLAIM, SIGNAL = range(OTHER + 1, OTHER + 9)
TRIGGERED, PROCESSED, FAILED, HANDLED, STARTED, IS_PUT, IS_REQUEST, PREEMPTS, WITHDRAWN = (
    FIRST_FLAG << bit for bit in range(9)
)
UNSEEN = FIRST_FLAG << 9  # The model has no reference to the event, so it is freed once it fires.
LISTED = FIRST_FLAG << 10  # only while a condition's value is being made
HAS_PLACE = STARTED  # A request is among its resource's users.
# The varieties of resource.
PLAIN, BY_PRIORITY, PREEMPTIVE, CONTAINER, STORE, FILTER_STORE, PRIORITY_STORE = range(7)
GETS, PUTS, USERS = range(3)  # a resource's lists of claims
LAYOUT_VERSION = 2  # Raise it with any change to a cell, so that no older saved heap is loaded.


class ChainLink(Cell):
    """One place in a Chain. Its item is 0 once it has been taken out."""

    item: Cell
    next: ChainLink
    other: ChainLink  # the one before; or for a condition's part, its link among the part's waiters


_LINK = header_for(OTHER, 3, 4)


class Chain(Struct):
    """A list of cells, within a cell that the caller has edited."""

    head: ChainLink
    tail: ChainLink

    def append(self, heap: CellHeap, item: Cell) -> ChainLink:
        link = ChainLink(heap.allocate(_LINK).address)
        link.item, link.other = item, self.tail
        if self.tail:
            heap.edit(self.tail)
            self.tail.next = link
        else:
            self.head = link
        self.tail = link
        return link

    def take(self, heap: CellHeap, link: ChainLink) -> Cell:
        """The link is left to the collector, since a waiter may still refer to it."""
        item, before, after = link.item, link.other, link.next
        if before:
            heap.edit(before)
            before.next = after
        else:
            self.head = after
        if after:
            heap.edit(after)
            after.other = before
        else:
            self.tail = before
        heap.edit(link)
        link.item, link.next, link.other = Cell(0), ChainLink(0), ChainLink(0)
        return item


class Awaitable(Cell):
    """An event. Its first waiter needs no link."""

    value: Cell
    waiter: Cell
    waiters: Embedded[Chain]
    next: Awaitable  # in a Line

    @inline
    def add_waiter(self, heap: CellHeap, waiter: Cell) -> ChainLink:
        """Gives what `remove_waiter` needs."""
        heap.edit(self)
        if self.waiter or self.waiters.head:
            return self.waiters.append(heap, waiter)
        self.waiter = waiter
        return ChainLink(0)

    def remove_waiter(self, heap: CellHeap, waiter: Cell, link: ChainLink) -> None:
        heap.edit(self)
        if link and link.item:
            self.waiters.take(heap, link)
        elif self.waiter.address == waiter.address:
            self.waiter = Cell(0)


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
        is_first = (self.time < other.time) | (  # with no branch, which would often be mispredicted
            (self.time == other.time) & (self.serial < other.serial)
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


class HappenedCell(VectorCell):
    """A condition's value: a list of events."""

    finger: int  # where the last search ended


class FrameCell(Cell):
    """A generator's locals at one point. The header's high half is its machine << 16 | point."""

    caller: FrameCell


class ProcessCell(Awaitable):
    """The high half of its header is its outermost machine << 16 | the depth of `yield from`."""

    frame: FrameCell
    target: Awaitable
    link: ChainLink  # among its target's waiters
    older: ProcessCell
    newer: ProcessCell
    label: int  # in its visits. In an older heap the cell ends before this word.


class InterruptCell(Cell):
    """What a process catches."""

    cause: Cell


class PreemptionCell(Cell):
    """The cause of a pre-empted process's interrupt. It has the flag PREEMPTS."""

    by: ProcessCell
    resource: ResourceCell
    usage_since: float


class ClaimList(Struct):
    """Claims that are linked both ways, within a resource that the caller has edited."""

    head: ClaimCell
    tail: ClaimCell
    finger: ClaimCell  # the last that was found by its index, from which the next search begins

    @inline
    def insert(self, heap: CellHeap, before: ClaimCell, claim: ClaimCell) -> None:
        """At the head, if `before` is 0. The caller has edited the claim."""
        after = before.after if before else self.head
        claim.before, claim.after = before, after
        if before:
            heap.edit(before)
            before.after = claim
        else:
            self.head = claim
        if after:
            heap.edit(after)
            after.before, self.finger = claim, ClaimCell(0)
        else:
            self.tail = claim

    @inline
    def remove(self, heap: CellHeap, claim: ClaimCell) -> None:
        """The claim is edited."""
        if self.finger:
            self.move_finger(heap, claim)
        before, after = claim.before, claim.after
        if before:
            heap.edit(before)
            before.after = after
        else:
            self.head = after
        if after:
            heap.edit(after)
            after.before = before
        else:
            self.tail = before
        heap.edit(claim)
        claim.before = claim.after = ClaimCell(0)

    @outline
    def move_finger(self, heap: CellHeap, leaving: ClaimCell) -> None:
        """Keep it if its new index is known."""
        finger, index = self.finger, self.finger.index
        self.finger = ClaimCell(0)
        if leaving.address == finger.address:
            self.point(heap, finger.before, index - 1)
        elif not leaving.before or leaving.after.address == finger.address:
            self.point(heap, finger, index - 1)
        elif not leaving.after or leaving.before.address == finger.address:
            self.finger = finger

    def point(self, heap: CellHeap, claim: ClaimCell, index: int) -> None:
        if claim:
            heap.edit(claim)
            self.finger, claim.index = claim, index

    def at(self, heap: CellHeap, index: int, count: int) -> ClaimCell:
        claim, place = (self.head, 0) if 2 * index < count else (self.tail, count - 1)
        if self.finger and abs(self.finger.index - index) < abs(place - index):
            claim, place = self.finger, self.finger.index
        for _ in range(abs(place - index)):
            claim = claim.after if place < index else claim.before
        if 0 < index < count - 1:
            self.point(heap, claim, index)
        return claim


class RankNode(Cell):
    """A node of a treap, by which a request finds its place in a long queue."""

    claim: ClaimCell
    parent: RankNode
    left: RankNode
    right: RankNode
    weight: int  # at random; no child's is greater


class ResourceCell(Cell):
    """The numbers from `capacity` on are named as in `Shared`.

    The high half of its header is its label in visits, or 0 until it has had one.
    """

    gets: Embedded[ClaimList]
    puts: Embedded[ClaimList]
    users: Embedded[ClaimList]
    ranks: RankNode  # the root of an index of the waiting requests
    items: VectorCell  # 0 until the first put
    order: Cell  # a PriorityStore's `<`, which is run as a filter is
    variety: int
    waiting_gets: int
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
    puts_served: int
    puts_waited: float
    gets_served: int
    gets_waited: float
    peak: int  # as `longest_queue`, but a sampler sets it back. Older heaps have 0 in this word.


class KeyCell(Cell):
    """A priority that is a tuple. For each of its numbers there follows a KeyPart."""

    length: int


class KeyPart(Struct):
    """A number as a float, and what an int lost in becoming one."""

    rounded: float
    lost: int


_KEY_BYTES, _PART_BYTES = KeyCell.size_in_bytes, KeyPart.size_in_bytes


class ClaimCell(Awaitable):
    """A request, a release, a put or a get.

    The high half of its header has what an int priority lost in becoming a float.
    """

    resource: ResourceCell
    process: ProcessCell
    item: Cell  # or a get's filter; or an amount or a priority as it was given, or a KeyCell
    before: ClaimCell
    after: ClaimCell
    node: RankNode
    made: float
    amount: float  # or a priority
    usage_since: float
    index: int  # while it is a list's finger

    @inline
    def has_key(self) -> bool:
        return self.item.address != 0 and self.item.kind() == OTHER

    def ranks_before(self, other: ClaimCell) -> bool:
        if self.has_key() or other.has_key():
            order = self.compare_keys(other)
            if order:
                return order < 0
        mine, theirs = not self.has(PREEMPTS), not other.has(PREEMPTS)
        lost, their_lost = self.header >> NUMBER_SHIFT, other.header >> NUMBER_SHIFT
        return (self.amount, lost, self.made, mine) < (other.amount, their_lost, other.made, theirs)

    @outline
    def compare_keys(self, other: ClaimCell) -> int:
        """Below 0 if its tuple is the lesser, and 0 if they are equal."""
        if not (self.has_key() and other.has_key()):
            raise TypeError("a priority that is a tuple has no order with one that is a number")
        key, their_key = KeyCell(self.item.address), KeyCell(other.item.address)
        for place in range(min(key.length, their_key.length)):
            offset = _KEY_BYTES + place * _PART_BYTES
            mine, theirs = KeyPart(key.address + offset), KeyPart(their_key.address + offset)
            if mine.rounded != theirs.rounded:
                return -1 if mine.rounded < theirs.rounded else 1
            if mine.lost != theirs.lost:
                return mine.lost - theirs.lost
        return key.length - their_key.length


class VisitStep(Struct):
    """One thing that has happened to a claim. It begins with labels, each unique within its LP."""

    visit: int
    resource: int
    process: int
    priority: float
    name: int  # the number of the process's outermost machine
    what: int


class VisitCell(ClaimCell):
    """A claim in a run that keeps visits. Its size tells it from others."""

    step: Embedded[VisitStep]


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
NEW_HAPPENED = _header(HAPPENED, HappenedCell, "root") | HOLDS_CELLS
NEW_PROCESS = _header(PROCESS, ProcessCell, "newer")
NEW_INTERRUPT = _header(OTHER, InterruptCell, "cause")
NEW_PREEMPTION = _header(OTHER, PreemptionCell, "resource") | PREEMPTS
NEW_RANK = _header(OTHER, RankNode, "right")
NEW_RESOURCE = _header(OTHER, ResourceCell, "order")
NEW_CLAIM = _header(CLAIM, ClaimCell, "node")
NEW_VISIT = _header(CLAIM, VisitCell, "node")
NEW_WAKE = _header(OTHER, WakeCell, "later")
NEW_AGENDA = _header(OTHER, AgendaCell, "input")
