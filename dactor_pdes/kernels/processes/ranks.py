"""Finding a request's place in a queue that is in order of priority.

The queue is a linked list, and a treap (Seidel and Aragon) is an index of some of its requests. A
request gets a node only when a search has to walk past it. So a queue that is short, or that is
joined only at its ends, has no index to keep up.
"""

from __future__ import annotations

from ..native.intrinsics import signed
from ..native.jit import outline
from ..native.structs import Bits
from ..random.streams import scramble
from .cells import NEW_RANK, ClaimCell, RankNode, ResourceCell
from .scheduler import Scheduler

_STRIDE = 8  # Of so many requests that a search walks past, one gets a node.


class RankingScheduler(Scheduler):
    """Its methods take a resource that the caller has edited."""

    @outline
    def last_ahead_of(self, resource: ResourceCell, claim: ClaimCell) -> ClaimCell:
        """The last waiting request that does not rank after this one; 0 if there is none."""
        node, nearest = resource.ranks, RankNode(0)
        while node:
            if claim.ranks_before(node.claim):
                node = node.left
            else:
                nearest, node = node, node.right
        ahead, passed = nearest.claim if nearest else ClaimCell(0), 0
        after = ahead.after if ahead else resource.puts.head
        while after and not claim.ranks_before(after):
            ahead, after, passed = after, after.after, passed + 1
            if passed % _STRIDE == 0 and not ahead.node:
                nearest = self.add_node(resource, nearest, ahead)
        return ahead

    def add_node(self, resource: ResourceCell, previous: RankNode, claim: ClaimCell) -> RankNode:
        """It comes next after `previous`, or first if that is 0."""
        node = RankNode(self.heap.allocate(NEW_RANK).address)
        self.agenda.serial += 1
        self.heap.edit(claim)
        node.claim, node.weight, claim.node = (
            claim,
            signed(scramble(Bits(self.agenda.serial))),
            node,
        )
        parent, below = previous, previous.right if previous else resource.ranks
        while below:
            parent, below = below, below.left
        self.attach(resource, parent, parent.address != previous.address, node)
        while node.parent and node.parent.weight < node.weight:
            self.rotate_up(resource, node)
        return node

    @outline
    def remove_node(self, resource: ResourceCell, claim: ClaimCell) -> None:
        """The caller has edited the claim."""
        node, claim.node = claim.node, RankNode(0)
        while node.left and node.right:
            self.rotate_up(
                resource, node.left if node.left.weight > node.right.weight else node.right
            )
        self.replace(resource, node, node.left if node.left else node.right)

    @outline
    def rotate_up(self, resource: ResourceCell, node: RankNode) -> None:
        parent = node.parent
        is_left = parent.left.address == node.address
        self.replace(resource, parent, node)
        self.attach(resource, parent, is_left, node.right if is_left else node.left)
        self.attach(resource, node, not is_left, parent)

    def replace(self, resource: ResourceCell, old: RankNode, new: RankNode) -> None:
        is_left = old.parent.address != 0 and old.parent.left.address == old.address
        self.attach(resource, old.parent, is_left, new)

    @outline
    def attach(
        self, resource: ResourceCell, parent: RankNode, is_left: bool, child: RankNode
    ) -> None:
        """Either may be 0. A child with no parent is the root."""
        if child:
            self.heap.edit(child)
            child.parent = parent
        if not parent:
            resource.ranks = child
            return
        self.heap.edit(parent)
        if is_left:
            parent.left = child
        else:
            parent.right = child
