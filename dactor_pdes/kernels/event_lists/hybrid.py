"""The `hybrid` event list: a tree of winners over short unsorted lists, chosen by hash.

A push or pop only notes which list has a new earliest event. The tree catches up at the next peek,
so a pop and the pushes that follow it, or a whole rollback, share the work. A cancelled timer is
found by the same hash, and unlinked (chapter 3 of Marín's thesis).
"""

from __future__ import annotations

from ..core.event import LOW_HALF, TAG_BITS, TIMER, EventHeader, EventList
from ..native.intrinsics import signed
from ..native.jit import inline
from ..native.memory import Buffer, Memory, new_buffer
from ..native.structs import WORD, Bits, Words
from ..random.streams import scramble
from .slots import Slots, new_slots

_LONGEST_MEAN_LIST = 4


class Hybrid(EventList):
    """A tree of winners whose leaf i, node `leaves + i`, is the earliest of a short list.

    `event[-1]` is the next event of the list.
    """

    leaves: int
    nodes: Words
    stale: Buffer  # leaves whose head has changed
    slots: Slots

    @inline
    def leaf_of(self, event: EventHeader) -> int:
        return self.leaf_for(event.origin & LOW_HALF, event.stamp >> TAG_BITS)

    @inline
    def leaf_for(self, sender: int, serial: int) -> int:
        hashed = scramble(Bits(serial) ^ scramble(Bits(sender)))
        return self.leaves + signed(hashed & Bits(self.leaves - 1))

    def push(self, event: EventHeader) -> None:
        self.size += 1
        if self.size > _LONGEST_MEAN_LIST * self.leaves:
            self.resize(2 * self.leaves)
        self.file(self.slots.store(event))

    def file(self, slot: EventHeader) -> None:
        leaf = self.leaf_of(slot)
        head = EventHeader(self.nodes[leaf])
        if head.address and head.precedes(slot):
            slot[-1], head[-1] = head[-1], slot.address
        else:
            slot[-1], self.nodes[leaf] = head.address, slot.address
            Words(self.stale.extend(WORD))[0] = leaf

    def peek(self) -> EventHeader:
        for index in range(self.stale.size // WORD):
            self.replay(Words(self.stale.start)[index])
        self.stale.size = 0
        return EventHeader(self.nodes[1])

    def replay(self, node: int) -> None:
        nodes = self.nodes
        while node > 1:
            winner, rival = EventHeader(nodes[node]), EventHeader(nodes[node ^ 1])
            if not winner or (rival.address and rival.precedes(winner)):
                winner = rival
            node >>= 1
            nodes[node] = winner.address

    def pop(self) -> None:
        self.remove_head(EventHeader(self.nodes[1]))

    def remove_timer(self, lp: int, serial: int) -> bool:
        """It is seldom its list's earliest, and then the tree is not touched."""
        before, event = EventHeader(0), EventHeader(self.nodes[self.leaf_for(lp, serial)])
        while event:
            if (
                event.stamp >> TAG_BITS == serial
                and event.origin & LOW_HALF == lp
                and event.stamp & TIMER
            ):
                if before:
                    before[-1], self.size = event[-1], self.size - 1
                    self.slots.give_back(event)
                else:
                    self.remove_head(event)
                return True
            before, event = event, EventHeader(event[-1])
        return False

    def remove_head(self, first: EventHeader) -> None:
        leaf = self.leaf_of(first)
        before_best, previous = first, EventHeader(first[-1])
        while previous.address and previous[-1]:
            if EventHeader(previous[-1]).precedes(EventHeader(before_best[-1])):
                before_best = previous
            previous = EventHeader(previous[-1])
        best = EventHeader(before_best[-1])
        if before_best.address != first.address:
            before_best[-1] = best[-1]
            best[-1] = first[-1]
        self.nodes[leaf] = best.address
        Words(self.stale.extend(WORD))[0] = leaf
        self.slots.give_back(first)
        self.size -= 1
        if self.leaves > 1 and 2 * self.size < self.leaves:
            self.resize(self.leaves >> 1)

    def resize(self, leaves: int) -> None:
        old, old_leaves = self.nodes, self.leaves
        self.nodes = Words(self.slots.memory.allocate(2 * leaves * WORD))
        self.leaves, self.stale.size = leaves, 0
        for leaf in range(old_leaves, 2 * old_leaves):
            slot = EventHeader(old[leaf])
            while slot:
                following = EventHeader(slot[-1])
                self.file(slot)
                slot = following
        self.slots.memory.release(old.address)


def new_hybrid(memory: Memory, words: int) -> Hybrid:
    """An empty list, for events of this many words."""
    return Hybrid.new(
        memory,
        words=words,
        leaves=1,
        nodes=memory.allocate(2 * WORD),
        stale=new_buffer(memory),
        slots=new_slots(memory, words),
    )
