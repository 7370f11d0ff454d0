"""The running LP's resources, containers and stores."""

from __future__ import annotations

from ..heap.collector import OTHER, Cell, header_for
from ..heap.vectors import VectorCell, VectorHeap
from ..native.intrinsics import call_address, raise_again
from ..native.jit import inline, outline
from .cells import (
    CLAIM,
    CONTAINER,
    FILTER_STORE,
    GETS,
    HAS_PLACE,
    IS_PUT,
    IS_REQUEST,
    NEW_CLAIM,
    NEW_PREEMPTION,
    NEW_RESOURCE,
    PLAIN,
    PREEMPTIVE,
    PREEMPTS,
    PRIORITY_STORE,
    STORE,
    TRIGGERED,
    UNSEEN,
    USERS,
    WITHDRAWN,
    Awaitable,
    ClaimCell,
    KeyCell,
    PreemptionCell,
    ResourceCell,
)
from .visits import ABANDONED, GOT, GRANTED, PREEMPTED, PUT, QUEUED, RELEASED, VisitScheduler

_NEW_PAIR = header_for(OTHER, 2, 3)
FILTERING = -2  # in place of a handler's number: the entry runs the frame's filter
_WITHIN_FILTER = (
    "a store's filter cannot itself make a request, a put or a get, and nor can its items' `<`"
)


class ResourceScheduler(VisitScheduler):
    """All that a compiled model with processes calls."""

    @inline
    def before_waking(self, event: Awaitable) -> None:
        if event.kind() == CLAIM:  # A put can serve a get, and the other way round.
            resource, is_put = ClaimCell(event.address).resource, not event.has(IS_PUT)
            if resource.puts.head if is_put else resource.gets.head:
                self.serve(resource, is_put)

    def new_resource(self, variety: int, capacity: float, warmup: float) -> int:
        if not capacity >= 0:
            raise ValueError("A capacity is a number, 0 or more, not <float 0>.")
        if not warmup >= 0:
            raise ValueError("warmup must be a time, 0 or more.")
        resource = ResourceCell(self.heap.allocate(NEW_RESOURCE).address)
        resource.variety, resource.capacity = variety, capacity
        self.resources_made += 1
        resource.warmup = resource.counted = max(warmup, self.now)
        return resource.address

    def fill_container(self, container: ResourceCell, init: float) -> int:
        """For a new one."""
        if not 0 <= init <= container.capacity:
            raise ValueError("init must be from 0 to the capacity, not <float 0>.")
        container.level = init
        return container.address

    def set_order(self, store: ResourceCell, order: Cell) -> None:
        self.heap.edit(store)
        store.order = order

    @inline
    def begin_claim(self, resource: ResourceCell, cell: int) -> ClaimCell:
        claim = ClaimCell(cell)
        claim.resource, claim.process, claim.made = resource, self.agenda.active, self.now
        return claim

    def submit(self, resource: ResourceCell, flags: int, amount: float, item: Cell) -> int:
        """A request with `amount` as its priority, a put or a get."""
        if resource.variety == CONTAINER and not amount > 0:
            raise ValueError("an amount must be above 0, not <float 0>")
        if self.handler == FILTERING:
            raise RuntimeError(_WITHIN_FILTER)
        self.count_up(resource)
        if self.keeps_visits:
            cell = self.new_visit(resource, flags, amount, KeyCell(item.address))
        else:
            cell = self.heap.allocate(NEW_CLAIM | flags).address
        claim = self.begin_claim(resource, cell)
        claim.amount, claim.item = amount, item
        queue = resource.puts if flags & IS_PUT else resource.gets
        if resource.variety == PLAIN and not queue.head and resource.level < resource.capacity:
            self.admit(resource, claim)
            resource.served += self.now >= resource.warmup
            return claim.address
        before = queue.tail
        if PLAIN < resource.variety <= PREEMPTIVE and before and claim.ranks_before(before):
            before = self.last_ahead_of(resource, claim)
        queue.insert(self.heap, before, claim)
        resource.waiting += 1
        resource.waiting_gets += not flags & IS_PUT
        self.serve(resource, flags & IS_PUT)
        if not claim.has(TRIGGERED):
            self.note_step(claim, QUEUED)
        if self.now < resource.warmup:  # `count_up` does not see this queue.
            resource.peak = max(resource.peak, resource.waiting)
        return claim.address

    @inline
    def admit(self, resource: ResourceCell, request: ClaimCell) -> None:
        self.succeed(request, Cell(0))
        request.header, request.usage_since = request.header | HAS_PLACE, self.now
        resource.users.insert(self.heap, resource.users.tail, request)
        resource.level += 1
        self.note_step(request, GRANTED)

    @inline
    def dismiss(self, resource: ResourceCell, request: ClaimCell, why: int) -> None:
        self.note_step(request, why)
        resource.users.remove(self.heap, request)
        request.header ^= HAS_PLACE
        resource.level -= 1

    def leave_queue(self, resource: ResourceCell, claim: ClaimCell) -> None:
        """The claim is edited."""
        (resource.puts if claim.has(IS_PUT) else resource.gets).remove(self.heap, claim)
        resource.waiting -= 1
        resource.waiting_gets -= not claim.has(IS_PUT)
        if claim.node:
            self.remove_node(resource, claim)

    def release(self, resource: ResourceCell, event: Awaitable) -> int:
        self.count_up(resource)
        request = ClaimCell(event.address)
        is_user = request.kind() == CLAIM and request.has(HAS_PLACE)
        if is_user and request.resource.address == resource.address:
            self.dismiss(resource, request, RELEASED)
        release = self.begin_claim(resource, self.heap.allocate(NEW_CLAIM).address)
        return self.succeed(release, Cell(0))

    def withdraw_claim(self, claim: ClaimCell, is_exit: int) -> None:
        """`cancel`, or the end of a `with`."""
        if claim.kind() != CLAIM:
            raise AttributeError(
                "only a request, a put or a get can be cancelled, or be a `with`'s"
            )
        resource = claim.resource
        if not claim.has(TRIGGERED):
            self.count_up(resource)
            if not claim.has(WITHDRAWN):
                if self.handler == FILTERING:
                    raise RuntimeError("a store's filter cannot cancel a request, a put or a get")
                self.leave_queue(resource, claim)
                claim.header |= WITHDRAWN
                self.note_step(claim, ABANDONED)
                resource.abandoned += self.now >= resource.warmup
        if is_exit and claim.has(IS_REQUEST):
            Cell(self.release(resource, claim)).header |= UNSEEN

    def set_capacity(self, resource: ResourceCell, capacity: float) -> None:
        if not capacity >= 0:
            raise ValueError("A capacity is a number, 0 or more, not <float 0>.")
        self.count_up(resource)
        resource.capacity, waiting = capacity, -1
        while resource.waiting != waiting:
            waiting = resource.waiting
            self.serve(resource, True)

    def held_at(self, store: ResourceCell, index: int) -> int:
        """One of a store's items."""
        if not store.items:
            raise IndexError("list index out of range")
        return store.items.slot(store.items.checked(index))[0]

    def claim_at(self, resource: ResourceCell, which: int, index: int, count: int) -> int:
        """One of the `count` claims in the list GETS, PUTS or USERS."""
        index += count if index < 0 else 0
        if not 0 <= index < count:
            raise IndexError("list index out of range")
        claims = resource.gets if which == GETS else resource.puts
        self.heap.edit(resource)
        return (resource.users if which == USERS else claims).at(self.heap, index, count).address

    @outline
    def serve(self, resource: ResourceCell, is_put: int) -> None:
        queue = resource.puts if is_put else resource.gets
        if resource.variety == FILTER_STORE and not is_put:
            self.serve_filtered(resource)
            return
        while queue.head:
            self.count_up(resource)
            claim = queue.head
            if not (self.make_room(resource, claim) if is_put else self.can_get(resource, claim)):
                return
            self.leave_queue(resource, claim)
            self.count_served(resource, claim)
            if resource.variety < CONTAINER:
                self.admit(resource, claim)
            elif resource.variety == CONTAINER:
                resource.level += claim.amount if is_put else -claim.amount
                self.succeed(claim, Cell(0))
            else:
                self.move_item(resource, claim)
            if resource.variety != CONTAINER:
                return

    def count_served(self, resource: ResourceCell, claim: ClaimCell) -> None:
        if resource.variety >= CONTAINER:
            self.note_step(claim, PUT if claim.has(IS_PUT) else GOT)
        if self.now >= resource.warmup:
            resource.served += 1
            resource.waited = resource.waited + self.now - claim.made
            if claim.has(IS_PUT):
                resource.puts_served += 1
                resource.puts_waited += self.now - claim.made
            else:
                resource.gets_served += 1
                resource.gets_waited += self.now - claim.made

    @outline
    def serve_filtered(self, store: ResourceCell) -> None:
        """Each get takes the first item that suits it, and holds up no other."""
        claim = store.gets.head
        while claim:
            self.count_up(store)
            after = claim.after
            for place in range(int(store.level)):
                if not claim.item or self.ask(claim.item, Cell(store.items.slot(place)[0])):
                    self.leave_queue(store, claim)
                    self.count_served(store, claim)
                    store.level -= 1
                    self.succeed(claim, Cell(VectorHeap(self.heap.address).pop(store.items, place)))
                    break
            claim = after

    def ask(self, test: Cell, subject: Cell) -> bool:
        """Run a filter, which is the model's code."""
        handler, self.handler = self.handler, FILTERING
        self.filter, self.candidate = test.address, subject.address
        has_failed, self.handler = call_address(self.entry, self.address), handler
        if has_failed:
            raise_again(self.exception, self.failure_code)
        return self.suits != 0

    def make_room(self, resource: ResourceCell, claim: ClaimCell) -> bool:
        """Whether a put or a request can be served, if need be by pre-emption."""
        if resource.variety == CONTAINER:
            return resource.capacity - resource.level >= claim.amount
        is_full = resource.level >= resource.capacity
        if is_full and resource.variety == PREEMPTIVE and claim.has(PREEMPTS):
            self.preempt(resource, claim)
        return resource.level < resource.capacity

    @inline
    def can_get(self, resource: ResourceCell, claim: ClaimCell) -> bool:
        return resource.level >= (1.0 if resource.variety >= STORE else claim.amount)

    @outline
    def move_item(self, store: ResourceCell, claim: ClaimCell) -> None:
        """Serve a put or a get. A PriorityStore's items move as in `heapq`, so ties fall alike."""
        heap, is_sorted = VectorHeap(self.heap.address), store.variety == PRIORITY_STORE
        if not store.items:
            store.items = VectorCell(heap.new_vector(True))
        items = store.items
        if claim.has(IS_PUT):
            heap.append(items, claim.item.address)
            store.level += 1
            self.succeed(claim, Cell(0))
            place = items.length - 1
        else:
            if is_sorted:
                self.swap(items, 0, items.length - 1)
            store.level -= 1
            self.succeed(claim, Cell(heap.pop(items, -1 if is_sorted else 0)))
            place = 0
            while is_sorted and 2 * place + 1 < items.length:
                child = 2 * place + 1
                if child + 1 < items.length and not self.is_less(store, child, child + 1):
                    child += 1
                self.swap(items, place, child)
                place = child
        while is_sorted and place and self.is_less(store, place, place - 1 >> 1):
            self.swap(items, place, place - 1 >> 1)
            place = place - 1 >> 1

    @outline
    def swap(self, items: VectorCell, place: int, other: int) -> None:
        heap, item = VectorHeap(self.heap.address), items.slot(place)[0]
        heap.write(items, place, items.slot(other)[0])
        heap.write(items, other, item)

    @outline
    def is_less(self, store: ResourceCell, place: int, other: int) -> bool:
        pair = self.heap.allocate(_NEW_PAIR)
        pair[1], pair[2] = store.items.slot(place)[0], store.items.slot(other)[0]
        is_less = self.ask(store.order, pair)
        self.heap.release(pair)
        return is_less

    @outline
    def preempt(self, resource: ResourceCell, claim: ClaimCell) -> None:
        last, user = claim, resource.users.head
        while user:
            if last.ranks_before(user):
                last = user
            user = user.after
        if last.address == claim.address or resource.level - 1 >= resource.capacity:
            return
        if not last.process:
            raise RuntimeError("a request that a handler has made cannot be pre-empted")
        self.dismiss(resource, last, PREEMPTED)
        cause = PreemptionCell(self.heap.allocate(NEW_PREEMPTION).address)
        cause.by, cause.resource, cause.usage_since = claim.process, resource, last.usage_since
        self.interrupt(last.process, cause)

    @inline
    def count_up(self, resource: ResourceCell) -> None:
        """Before each change of a resource."""
        self.heap.edit(resource)
        span = self.now - resource.counted
        if span > 0:
            resource.counted = self.now
            resource.level_area += span * resource.level
            resource.capacity_area += span * max(resource.capacity, resource.level)
            resource.queue_area += span * resource.waiting
            resource.longest_queue = max(resource.longest_queue, resource.waiting)
            resource.peak = max(resource.peak, resource.waiting)
