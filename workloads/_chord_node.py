"""A node of a Chord ring. LP ids follow the order of the keys, but nodes do not rely on it."""

import math
from typing import NamedTuple

import numpy as np

import dactor_pdes as pdes

KEY_BITS = 60
RING = 1 << KEY_BITS
FINGERS = 24  # The longest ones. Shorter ones would all point at the successor.
SUCCESSORS = 4
NOBODY = -1
# A search's ticket is above 0 for a lookup, and otherwise JOIN or -1 - (the finger to mend).
JOIN = 0
_HOPS_OF_PATIENCE = 8  # A whole lookup is given up after this many timeouts.


class Params(NamedTuple):
    keys: np.ndarray
    sites: np.ndarray
    one_way: np.ndarray  # seconds, from site to site
    sessions: np.ndarray  # how long each node stays; empty without churn
    downtime: float
    timeout: float
    lookup_interval: float
    stabilise_interval: float
    useful_fingers: int
    sample_every: int


class Ask(NamedTuple):
    pass


class GiveUp(NamedTuple):
    pass


class Search(NamedTuple):
    key: int
    origin: int
    ticket: int
    hops: int
    sender: int
    timer: int
    deadline: float


class Ack(NamedTuple):
    timer: int
    deadline: float


class NoAck(NamedTuple):
    key: int
    origin: int
    ticket: int
    hops: int
    peer: int


class Found(NamedTuple):
    ticket: int
    owner: int
    hops: int
    is_true: bool  # for the summary alone


class Stabilise(NamedTuple):
    pass


class Greet(NamedTuple):
    sender: int
    timer: int
    deadline: float


class Neighbours(NamedTuple):
    timer: int
    deadline: float
    predecessor: int
    sender: int
    first: int
    second: int
    third: int


class NoNeighbours(NamedTuple):
    peer: int


class Rejoin(NamedTuple):
    pass


class Lookup(NamedTuple):
    """A record, from a sample of the nodes."""

    hops: int
    seconds: float


def is_up(ctx: pdes.Context, node: int) -> bool:
    sessions = ctx.params.sessions
    if len(sessions) == 0:
        return True
    return bool(ctx.now % (sessions[node] + ctx.params.downtime) < sessions[node])


def reach(ctx: pdes.Context, start: int, key: int) -> int:
    """How far round the ring a key lies from a node: from 1 to RING."""
    return int((key - ctx.params.keys[start] - 1) & (RING - 1)) + 1


def is_between(ctx: pdes.Context, start: int, node: int, end: int) -> bool:
    keys = ctx.params.keys
    return reach(ctx, start, keys[node]) < reach(ctx, start, keys[end])


def finger_key(ctx: pdes.Context, finger: int) -> int:
    return int(ctx.params.keys[ctx.id] + (RING >> (finger + 1))) & (RING - 1)


def owns(ctx: pdes.Context, node: int, key: int) -> bool:
    """The truth, which no node could know."""
    if not is_up(ctx, node):
        return False
    before = (node - 1) % ctx.lps
    while not is_up(ctx, before):
        before = (before - 1) % ctx.lps
    return reach(ctx, before, key) <= reach(ctx, before, ctx.params.keys[node])


def latency(ctx: pdes.Context, peer: int) -> float:
    sites = ctx.params.sites
    return 0.0 if peer == ctx.id else float(ctx.params.one_way[sites[ctx.id], sites[peer]])


class Node(pdes.LP):
    successors: np.ndarray = np.full(SUCCESSORS, NOBODY, np.int32)
    fingers: np.ndarray = np.full(FINGERS, NOBODY, np.int32)  # the longest first
    predecessor: int = NOBODY
    predecessor_seen: float = 0.0
    next_finger: int = 0
    ticket: int = 0
    asked_at: float = math.inf  # while no lookup is open
    lookup_timer: int = 0
    lookups: int = 0
    hops: int = 0
    waited: float = 0.0
    failed: int = 0
    wrong_owner: int = 0
    timeouts: int = 0
    false_timeouts: int = 0

    def start(self, ctx: pdes.Context) -> None:
        """The ring starts whole and stable."""
        params = ctx.params
        self.predecessor = (ctx.id - 1) % ctx.lps
        for index in range(min(SUCCESSORS, max(1, ctx.lps - 1))):
            self.successors[index] = (ctx.id + 1 + index) % ctx.lps
        for finger in range(params.useful_fingers):
            self.fingers[finger] = np.searchsorted(params.keys, finger_key(ctx, finger)) % ctx.lps
        self.next_finger = ctx.randrange(params.useful_fingers)
        ctx.schedule(ctx.exponential(params.lookup_interval), Ask())
        ctx.schedule(ctx.uniform(0.0, params.stabilise_interval), Stabilise())
        if len(params.sessions):
            # A little late, so that rounding cannot make it come before the node is up.
            ctx.schedule(params.sessions[ctx.id] + 1.001 * params.downtime, Rejoin())

    def on_ask(self, ctx: pdes.Context, event: Ask) -> None:
        if not is_up(ctx, ctx.id) or self.successors[0] == NOBODY:
            self.rest(ctx)
            return
        self.ticket += 1
        self.asked_at = ctx.now
        self.lookup_timer = ctx.schedule(_HOPS_OF_PATIENCE * ctx.params.timeout, GiveUp())
        self.route(ctx, ctx.randrange(RING), ctx.id, self.ticket, 0)

    def on_give_up(self, ctx: pdes.Context, event: GiveUp) -> None:
        self.failed += is_up(ctx, ctx.id)
        self.rest(ctx)

    def rest(self, ctx: pdes.Context) -> None:
        self.asked_at = math.inf
        ctx.schedule(ctx.exponential(ctx.params.lookup_interval), Ask())

    def route(self, ctx: pdes.Context, key: int, origin: int, ticket: int, hops: int) -> None:
        successor, keys = int(self.successors[0]), ctx.params.keys
        if successor == NOBODY:
            return
        distance = reach(ctx, ctx.id, key)
        if distance <= reach(ctx, ctx.id, keys[successor]):
            found = Found(ticket, successor, hops, owns(ctx, successor, key))
            ctx.send(origin, latency(ctx, origin), found)
            return
        peer = successor
        for finger in range(ctx.params.useful_fingers):
            node = int(self.fingers[finger])
            if node == NOBODY or RING >> (finger + 1) >= distance:
                continue
            if reach(ctx, ctx.id, keys[node]) < distance:
                peer = node
                break
        self.forward(ctx, NoAck(key, origin, ticket, hops, peer))

    def forward(self, ctx: pdes.Context, hop: NoAck) -> None:
        timer, deadline = ctx.schedule(ctx.params.timeout, hop), ctx.now + ctx.params.timeout
        search = Search(hop.key, hop.origin, hop.ticket, hop.hops + 1, ctx.id, timer, deadline)
        ctx.send(hop.peer, latency(ctx, hop.peer), search)

    def on_search(self, ctx: pdes.Context, search: Search) -> None:
        if is_up(ctx, ctx.id) and self.successors[0] != NOBODY:
            ctx.send(search.sender, latency(ctx, search.sender), Ack(search.timer, search.deadline))
            self.route(ctx, search.key, search.origin, search.ticket, search.hops)

    def on_ack(self, ctx: pdes.Context, ack: Ack) -> None:
        ctx.cancel(ack.timer)
        self.false_timeouts += ctx.now >= ack.deadline

    def on_no_ack(self, ctx: pdes.Context, hop: NoAck) -> None:
        if is_up(ctx, ctx.id):
            self.forget(hop.peer)
            self.route(ctx, hop.key, hop.origin, hop.ticket, hop.hops)

    def on_found(self, ctx: pdes.Context, found: Found) -> None:
        if not is_up(ctx, ctx.id):
            return
        if found.ticket < JOIN:
            self.fingers[-1 - found.ticket] = found.owner
        elif found.ticket == JOIN:
            if self.successors[0] == NOBODY:
                self.successors[0] = found.owner
                self.greet(ctx)
        elif found.ticket == self.ticket and self.asked_at < math.inf:
            ctx.cancel(self.lookup_timer)
            self.lookups += 1
            self.hops += found.hops
            self.waited += ctx.now - self.asked_at
            self.wrong_owner += not found.is_true
            if ctx.id % ctx.params.sample_every == 0:
                ctx.emit(Lookup(found.hops, ctx.now - self.asked_at))
            self.rest(ctx)

    def on_stabilise(self, ctx: pdes.Context, event: Stabilise) -> None:
        ctx.schedule(ctx.params.stabilise_interval, Stabilise())
        if not is_up(ctx, ctx.id):
            return
        if self.successors[0] == NOBODY:
            self.join(ctx)
            return
        self.greet(ctx)
        self.next_finger = (self.next_finger + 1) % ctx.params.useful_fingers
        self.route(ctx, finger_key(ctx, self.next_finger), ctx.id, -1 - self.next_finger, 0)

    def greet(self, ctx: pdes.Context) -> None:
        peer, timeout = int(self.successors[0]), ctx.params.timeout
        timer = ctx.schedule(timeout, NoNeighbours(peer))
        ctx.send(peer, latency(ctx, peer), Greet(ctx.id, timer, ctx.now + timeout))

    def on_greet(self, ctx: pdes.Context, greet: Greet) -> None:
        known = self.successors
        if not is_up(ctx, ctx.id) or known[0] == NOBODY:
            return
        is_silent = ctx.now - self.predecessor_seen > 2 * ctx.params.stabilise_interval
        if (
            self.predecessor in (NOBODY, greet.sender)
            or is_silent
            or is_between(ctx, self.predecessor, greet.sender, ctx.id)
        ):
            self.predecessor, self.predecessor_seen = greet.sender, ctx.now
        reply = Neighbours(
            greet.timer, greet.deadline, self.predecessor, ctx.id, known[0], known[1], known[2]
        )
        ctx.send(greet.sender, latency(ctx, greet.sender), reply)

    def on_neighbours(self, ctx: pdes.Context, reply: Neighbours) -> None:
        self.on_ack(ctx, Ack(reply.timer, reply.deadline))
        known = self.successors
        if is_up(ctx, ctx.id) and reply.sender == known[0]:
            if is_between(ctx, ctx.id, reply.predecessor, reply.sender):
                known[0], known[1] = reply.predecessor, reply.sender
                known[2], known[3] = reply.first, reply.second
                self.greet(ctx)
            else:
                known[1], known[2], known[3] = reply.first, reply.second, reply.third

    def on_no_neighbours(self, ctx: pdes.Context, silence: NoNeighbours) -> None:
        if is_up(ctx, ctx.id):
            self.forget(silence.peer)

    def forget(self, peer: int) -> None:
        self.timeouts += 1
        for finger in range(FINGERS):
            if self.fingers[finger] == peer:
                self.fingers[finger] = NOBODY
        kept = 0
        for index in range(SUCCESSORS):
            node, self.successors[index] = self.successors[index], NOBODY
            if node != peer and node != NOBODY:
                self.successors[kept] = node
                kept += 1

    def on_rejoin(self, ctx: pdes.Context, event: Rejoin) -> None:
        ctx.schedule(ctx.params.sessions[ctx.id] + ctx.params.downtime, Rejoin())
        self.successors[:] = NOBODY
        self.fingers[:] = NOBODY
        self.predecessor = NOBODY
        self.join(ctx)

    def join(self, ctx: pdes.Context) -> None:
        """Ask any node. If it does not answer, the next stabilisation asks another."""
        key = (ctx.params.keys[ctx.id] + 1) & (RING - 1)
        self.forward(ctx, NoAck(key, ctx.id, JOIN, 0, ctx.randrange(ctx.lps)))
