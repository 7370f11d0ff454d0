"""The parallel priority queue on a tournament tree, from chapter 3 of Marín's thesis.

Each leaf holds about n events, which stay spread over the processors. In a match, a parallel
selection gives the n earliest events of two leaves to the winner, and the rest to the loser. So the
root's winner has the n earliest of all. New events fill an empty leaf, whose matches up to the root
are then played again.
"""

import math

from ...kernels.core.lps import Instant
from ...kernels.core.orders import earlier
from ...kernels.native.jit import inline
from ...kernels.native.structs import WORD, Embedded, Struct, Words
from ...kernels.time_warp.leaves import MOST_LEAVES, TreeOrder, TreeReport
from .global_queue import GlobalQueue

_ROOT = 1
_SURVEYING, _INSERTING, _RUNNING = range(3)


class TournamentTree(Struct):
    """A complete binary tree, the same on every processor. Node i has children 2i and 2i + 1."""

    size_in_bytes = (1 + 4 * (MOST_LEAVES + 1)) * WORD

    leaves: int

    @inline
    def places(self) -> Words:
        """By leaf: its node."""
        return Words(self.address + WORD)

    @inline
    def bound(self, leaf: int) -> Instant:
        """None of its events is later, and all are that it has beaten."""
        return Instant(self.address + (1 + MOST_LEAVES + 1 + leaf) * WORD)

    @inline
    def winners(self) -> Words:
        """By node: a leaf."""
        return Words(self.address + (1 + 2 * (MOST_LEAVES + 1)) * WORD)

    def clear(self) -> None:
        self.leaves = self.winners()[_ROOT] = self.places()[1] = 1
        self.bound(1).time = math.inf
        self.add_leaf()

    def add_leaf(self) -> int:
        """The first node that is a leaf becomes the parent of that leaf and a new one."""
        node, self.leaves = self.leaves, self.leaves + 1
        old, new = self.winners()[node], self.leaves
        self.winners()[2 * node], self.winners()[2 * node + 1] = old, new
        self.places()[old], self.places()[new] = 2 * node, 2 * node + 1
        self.bound(new).time = math.inf
        return new

    def find_empty(self, occupied: int) -> int:
        """A leaf for new events; 0 if there is no room for one."""
        for leaf in range(1, self.leaves + 1):
            if not occupied >> leaf & 1:
                return leaf
        return self.add_leaf() if self.leaves < MOST_LEAVES else 0


class GlobalQueueTree(GlobalQueue):
    """Run the n earliest events of the whole system, which a tournament of selections finds."""

    name = "global-queue-tree"
    loop = "global-queue-tree"

    tree: Embedded[TournamentTree]
    phase: int
    leaf_size: int  # n
    unfilled: int  # leaves that the listed events are yet to take
    node: int  # whose winner is in a match with its sibling's

    def next_order(self, reports: TreeReport, order: TreeOrder) -> None:  # type: ignore[override]
        if order.is_fresh:
            order.clears, self.phase, self.leaf_size = True, _SURVEYING, 0
        elif self.phase == _INSERTING:
            self.go_on_inserting(reports, order)
        elif self.phase == _RUNNING and reports.is_stalled:
            self.order_speculation(reports, order)
            self.stay_within_extraction(order)
        else:
            self.begin_inserting(reports, order)

    def begin_inserting(self, reports: TreeReport, order: TreeOrder) -> None:
        """The first leaf to be filled is the one that was extracted."""
        listed, self.size = reports.listed + reports.sent - reports.received, self.wanted(reports)
        pending = listed + reports.in_leaves
        # The tree stays half empty. Its leaves have one size, so it is built anew for another.
        size = max(self.size, 2 * pending // MOST_LEAVES)
        if not size < 2 * self.leaf_size < 4 * size:
            order.clears, self.leaf_size, listed = True, size, pending
            self.tree.clear()
        self.phase, self.unfilled = _INSERTING, max(1, -(-listed // self.leaf_size))
        self.fill(self.tree.winners()[_ROOT], order)

    def fill(self, leaf: int, order: TreeOrder) -> None:
        order.filled, order.parts, self.unfilled = leaf, self.unfilled, self.unfilled - 1
        self.tree.bound(leaf).time, self.node = math.inf, self.tree.places()[leaf]
        self.begin_match(order)

    def begin_match(self, order: TreeOrder) -> None:
        gvt = order.gvt[0]
        self.selection.begin(self.leaf_size, gvt, gvt + self.width)
        self.ask_for_ranks(order)

    def ask_for_ranks(self, order: TreeOrder) -> None:
        order.wanted, order.pivot = self.selection.wanted, self.selection.pivot
        order.one, order.other = self.tree.winners()[self.node], self.tree.winners()[self.node ^ 1]

    def go_on_inserting(self, reports: TreeReport, order: TreeOrder) -> None:
        if self.node == _ROOT:  # The reports now show which leaves the last match has emptied.
            leaf = self.tree.find_empty(reports.occupied)
            if leaf:
                self.fill(leaf, order)
            else:
                order.clears, self.phase, self.leaf_size = True, _SURVEYING, 0
        elif not self.selection.narrow(reports):
            self.ask_for_ranks(order)
        else:
            self.end_match(order)
            if self.node != _ROOT:
                self.begin_match(order)
            elif not self.unfilled:
                self.extract(reports, order)

    def end_match(self, order: TreeOrder) -> None:
        """The leaf with the later bound loses, and so still beats all that it has beaten."""
        tree, selection = self.tree, self.selection
        winner, loser = tree.winners()[self.node], tree.winners()[self.node ^ 1]
        if tree.bound(loser).time < tree.bound(winner).time:
            winner, loser = loser, winner
        if selection.up_to_high >= selection.wanted:
            tree.bound(winner).time = min(tree.bound(winner).time, selection.high)
        order.winner, order.loser, order.threshold = winner, loser, tree.bound(winner).time
        self.node >>= 1
        tree.winners()[self.node] = winner

    def extract(self, reports: TreeReport, order: TreeOrder) -> None:
        order.extracted, self.phase = self.tree.winners()[_ROOT], _RUNNING
        last_time = min(self.tree.bound(order.extracted).time, self.selection.high)
        self.order_extraction(reports, order, last_time)
        self.stay_within_extraction(order)

    def stay_within_extraction(self, order: TreeOrder) -> None:
        """Even a safe event must wait for the earlier ones that are still in the tree."""
        order.until = earlier(order.until, (math.nextafter(self.last_time, math.inf), 0))
