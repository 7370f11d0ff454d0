"""The running LP's resources, containers and stores."""

from __future__ import annotations

from ..heap.collector import Cell
from ..native.intrinsics import call_address, raise_again
from ..native.jit import inline, outline
from .cells import (
    CLAIM,
    CONTAINER,
    FILTER_STORE,
    IS_PUT,
    IS_REQUEST,
    NEW_CLAIM,
    PLAIN,
    PREEMPTIVE,
    PREEMPTS,
    STORE,
    TRIGGERED,
    UNSEEN,
    WITHDRAWN,
    Awaitable,
    ChainLink,
    ClaimCell,
    InterruptCell,
    ResourceCell,
)
from .scheduler import Scheduler

FILTERING = -2  # in place of a handler's number: the entry runs the frame's filter


class ResourceScheduler(Scheduler):
    """All that a compiled model with processes calls."""

    @inline
    def before_waking(self, event: Awaitable) -> None:
        if event.kind() == CLAIM:  # A put can serve a get, and the other way round.
            resource, is_put = ClaimCell(event.address).resource, not event.has(IS_PUT)
            if resource.puts.head if is_put else resource.gets.head:
                self.serve(resource, is_put)

    @inline
    def new_claim(self, resource: ResourceCell, flags: int) -> ClaimCell:
        claim = ClaimCell(self.heap.allocate(NEW_CLAIM | flags).address)
        claim.resource, claim.process, claim.made = resource, self.agenda.active, self.now
        return claim

    def submit(self, resource: ResourceCell, flags: int, amount: float, item: Cell) -> int:
        """A request with `amount` as its priority, a put or a get."""
        if resource.variety == CONTAINER and not amount > 0:
            raise ValueError("an amount must be above 0, not <float 0>")
        if self.handler == FILTERING:
            raise RuntimeError("a store's filter cannot itself make a request, a put or a get")
        claim = self.new_claim(resource, flags)
        claim.amount, claim.item = amount, item
        self.count_up(resource)
        queue = resource.puts if flags & IS_PUT else resource.gets
        if (
            flags & IS_PUT
            and not queue.head
            and resource.variety == PLAIN
            and self.try_put(resource, claim)
        ):
            resource.served += self.now >= resource.warmup
            return claim.address
        after = queue.tail
        is_ranked = PLAIN < resource.variety <= PREEMPTIVE
        if is_ranked and after and claim.ranks_before(ClaimCell(after.item.address)):
            after, link = ChainLink(0), queue.head
            while not claim.ranks_before(ClaimCell(link.item.address)):
                after, link = link, link.next
        queue.insert(self.heap, after, claim)
        resource.waiting += 1
        self.serve(resource, flags & IS_PUT)
        return claim.address

    def release(self, resource: ResourceCell, request: Awaitable) -> int:
        self.count_up(resource)
        resource.level -= resource.held.remove(self.heap, request)
        return self.succeed(self.new_claim(resource, 0), Cell(0))

    def withdraw_claim(self, claim: ClaimCell, is_exit: int) -> None:
        """`cancel`, or the end of a `with`."""
        if claim.kind() != CLAIM:
            raise AttributeError(
                "only a request, a put or a get can be cancelled, or be a `with`'s"
            )
        resource = claim.resource
        if not claim.has(TRIGGERED):
            self.count_up(resource)
            if (resource.puts if claim.has(IS_PUT) else resource.gets).remove(self.heap, claim):
                self.heap.edit(claim)
                claim.header |= WITHDRAWN
                resource.waiting -= 1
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

    def held_at(self, resource: ResourceCell, index: int) -> int:
        """A store's item, or a resource's user."""
        index += int(resource.level) if index < 0 else 0
        if not 0 <= index < resource.level:
            raise IndexError("list index out of range")
        link = resource.held.head
        for _ in range(index):
            link = link.next
        return link.item.address

    @outline
    def serve(self, resource: ResourceCell, is_put: int) -> None:
        queue = resource.puts if is_put else resource.gets
        if resource.variety == FILTER_STORE and not is_put:
            self.serve_filtered(resource)
            return
        while queue.head:
            self.count_up(resource)
            claim = ClaimCell(queue.head.item.address)
            if not (self.try_put(resource, claim) if is_put else self.try_get(resource, claim)):
                return
            queue.pop(self.heap)
            self.count_served(resource, claim)
            if resource.variety != CONTAINER:
                return

    def count_served(self, resource: ResourceCell, claim: ClaimCell) -> None:
        resource.waiting -= 1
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
        before, link = ChainLink(0), store.gets.head
        while link:
            self.count_up(store)
            claim, earlier, held = ClaimCell(link.item.address), ChainLink(0), store.held.head
            while held and not self.is_suited(claim, held.item):
                earlier, held = held, held.next
            after = link.next
            if held:
                store.level -= 1
                self.succeed(claim, store.held.take(self.heap, earlier))
                store.gets.take(self.heap, before)
                self.count_served(store, claim)
            else:
                before = link
            link = after

    def is_suited(self, claim: ClaimCell, item: Cell) -> bool:
        if not claim.item:
            return True
        handler, self.handler = self.handler, FILTERING
        self.filter, self.candidate = claim.item.address, item.address
        has_failed, self.handler = call_address(self.entry, self.address), handler
        if has_failed:
            raise_again(self.exception, self.failure_code)
        return self.suits != 0

    def try_put(self, resource: ResourceCell, claim: ClaimCell) -> bool:
        if resource.variety == CONTAINER:
            if not resource.capacity - resource.level >= claim.amount:
                return False
            resource.level += claim.amount
        else:
            is_full = resource.level >= resource.capacity
            if is_full and resource.variety == PREEMPTIVE and claim.has(PREEMPTS):
                self.preempt(resource, claim)
            if resource.level >= resource.capacity:
                return False
            resource.held.append(
                self.heap, claim.item if resource.variety >= STORE else Cell(claim.address)
            )
            resource.level += 1
        self.succeed(claim, Cell(0))
        claim.usage_since = self.now
        return True

    def try_get(self, resource: ResourceCell, claim: ClaimCell) -> bool:
        amount = claim.amount if resource.variety == CONTAINER else 1.0
        if not resource.level >= amount:
            return False
        resource.level -= amount
        self.succeed(claim, resource.held.pop(self.heap) if resource.held.head else Cell(0))
        return True

    @outline
    def preempt(self, resource: ResourceCell, claim: ClaimCell) -> None:
        last, link = claim, resource.held.head
        while link:
            if last.ranks_before(ClaimCell(link.item.address)):
                last = ClaimCell(link.item.address)
            link = link.next
        if last.address == claim.address or resource.level - 1 >= resource.capacity:
            return
        if not last.process:
            raise RuntimeError("a request that a handler has made cannot be pre-empted")
        resource.held.remove(self.heap, last)
        resource.level -= 1
        interrupt = InterruptCell(self.interrupt(last.process, Cell(0)))
        interrupt.header |= PREEMPTS
        interrupt.by, interrupt.usage_since = claim.process, last.usage_since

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
