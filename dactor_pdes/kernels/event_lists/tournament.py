"""The `tournament` event list: a complete binary tree whose nodes hold their subtree's winner."""

from __future__ import annotations

from ..core.event import EventHeader, EventList
from ..native.jit import inline
from ..native.memory import Buffer, Memory, new_buffer
from ..native.structs import WORD, Words
from .slots import Slots, new_slots


class Tournament(EventList):
    """A tree of winners. Its n events are nodes n to 2n - 1; `event[-1]` is the node."""

    nodes: Buffer
    slots: Slots

    def push(self, event: EventHeader) -> None:
        slot, first_leaf = self.slots.store(event), self.size
        self.nodes.extend(2 * WORD)
        self.size += 1
        if first_leaf:
            self.seat(EventHeader(Words(self.nodes.start)[first_leaf]), 2 * first_leaf)
        nodes, node = Words(self.nodes.start), 2 * first_leaf + 1
        self.seat(slot, node)
        while node > 1 and slot.precedes(EventHeader(nodes[node >> 1])):
            node >>= 1
            nodes[node] = slot.address

    @inline
    def peek(self) -> EventHeader:
        return EventHeader(Words(self.nodes.start)[1] if self.size else 0)

    def pop(self) -> None:
        """Dissolve the last pair: its winner moves up, and its loser takes the vacant leaf."""
        nodes, parent = Words(self.nodes.start), self.size - 1
        first = EventHeader(nodes[1])
        if parent:
            winner = EventHeader(nodes[parent])
            loser = EventHeader(nodes[2 * parent] + nodes[2 * parent + 1] - winner.address)
            self.seat(winner, parent)
            node = first[-1]
            self.seat(loser, node)
            while node > 1:
                if EventHeader(nodes[node ^ 1]).precedes(loser):
                    loser = EventHeader(nodes[node ^ 1])
                node >>= 1
                nodes[node] = loser.address
        self.slots.give_back(first)
        self.nodes.size -= 2 * WORD
        self.size -= 1

    @inline
    def seat(self, event: EventHeader, leaf: int) -> None:
        Words(self.nodes.start)[leaf] = event.address
        event[-1] = leaf


def new_tournament(memory: Memory, words: int) -> Tournament:
    """An empty list, for events of this many words."""
    nodes = new_buffer(memory)
    return Tournament.new(memory, words=words, nodes=nodes, slots=new_slots(memory, words))
