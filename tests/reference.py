"""A simulator that shares no code with the engine: one heap, in the order of the contract."""

import copy
import heapq
import inspect
import math
import struct
import typing
from collections import defaultdict

import numpy as np

MASK = 2**64 - 1
GOLDEN = 0x9E3779B97F4A7C15


def stack_layers(edge):
    area = (edge + 1) * math.exp(-edge)
    yield edge + 1
    for _ in range(254):
        yield edge
        edge = -math.log(area / edge + math.exp(-edge))
    yield from (edge, 0.0)


ZIGGURAT = list(stack_layers(7.69711747013104972))


def rotate(bits, by):
    return (bits << by | bits >> (64 - by)) & MASK


def splitmix(bits):
    bits &= MASK
    bits = (bits ^ bits >> 30) * 0xBF58476D1CE4E5B9 & MASK
    bits = (bits ^ bits >> 27) * 0x94D049BB133111EB & MASK
    return bits ^ bits >> 31


def copied(event):
    """A deep copy, unless it holds only numbers, which cannot change."""
    is_numeric = all(isinstance(each, (int, float, np.number)) for each in event)
    return event if is_numeric else copy.deepcopy(event)


class Context:
    """One for each LP."""

    def __init__(self, simulator, lp, seed):
        self.simulator, self.id, self.serial = simulator, lp, 0
        self.lps, self.params = simulator.count, simulator.params
        self.now, self.generation = 0.0, 0
        counter = splitmix(seed + GOLDEN) + (2 * lp + 1) * GOLDEN
        self.state = splitmix(counter), splitmix(counter + GOLDEN)

    def bits(self):
        first, second = self.state
        mixed = first ^ second
        self.state = rotate(first, 49) ^ mixed ^ (mixed << 21 & MASK), rotate(mixed, 28)
        return rotate(first + second & MASK, 17) + first & MASK

    def random(self):
        return (self.bits() >> 11) / 2**53

    def randrange(self, n):
        while True:
            high, low = divmod(self.bits() * int(n), 2**64)
            if low >= 2**64 % int(n):
                return high

    def uniform(self, a, b):
        return a + (b - a) * self.random()

    def exponential(self, mean):
        bits = self.bits()
        layer = bits % 256
        right, inner = ZIGGURAT[layer : layer + 2]
        point = (bits >> 11) / 2**53 * right
        if point < inner:
            return mean * point
        if layer == 0:
            return mean * (inner - math.log(1.0 - self.random()))
        if self.uniform(math.exp(-right), math.exp(-inner)) < math.exp(-point):
            return mean * point
        return mean * (0.0 - math.log(1.0 - self.random()))

    def normal(self, mean, sd):
        radius = math.sqrt(self.exponential(2.0))
        return mean + sd * radius * math.cos(2.0 * math.pi * self.random())

    def send(self, to, delay, event):
        self.send_at(to, self.now + delay, event)

    def send_at(self, to, time, event, timer=None):
        key = time + 0.0, 0 if time > self.now else self.generation + 1, self.id, self.serial
        heapq.heappush(self.simulator.queue, (key, int(to), copied(event), timer))
        self.serial += 1

    def schedule(self, delay, event):
        return self.schedule_at(self.now + delay, event)

    def schedule_at(self, time, event):
        timer = (self.serial + 1) * self.lps + self.id
        self.send_at(self.id, time, event, timer)
        return timer

    def cancel(self, timer):
        self.simulator.cancelled.add(int(timer))

    def promise(self, delay, not_before):
        """It only forbids sends, so it does not change a correct model's result."""

    def degree(self):
        return len(self.simulator.links[self.id])

    def neighbour(self, index):
        return sorted(self.simulator.links[self.id])[index]

    def link_weight(self, index):
        return self.simulator.weights.get((self.id, self.neighbour(index)), 1.0)

    def send_neighbours(self, event, extra=0.0):
        for to, delay in sorted(self.simulator.links[self.id].items()):
            self.send(to, delay + extra, event)

    def link_delay(self, to):
        return self.simulator.links[self.id].get(to, 0.0)

    def emit(self, record):
        self.simulator.records[type(record)].append((self.now, self.id, *copied(record)))


class Simulator:
    """Has the `add` and `connect` of a Model, so that one function can build either."""

    def __init__(self, lookahead=0.0, params=None, jit=True):
        self.params, self.lps = params, []
        self.queue, self.cancelled, self.records = [], set(), defaultdict(list)
        self.events, self.lookahead, self.links = 0, lookahead, defaultdict(dict)
        self.weights = defaultdict(float)

    @property
    def count(self):
        return len(self.lps)

    def add(self, cls, count, **fields):
        for index in range(count):
            lp = cls()
            for name in typing.get_type_hints(cls):
                value = fields.get(name, getattr(cls, name, None))
                per_lp = name in fields and np.ndim(value) > np.ndim(getattr(cls, name, 0))
                setattr(lp, name, copy.deepcopy(value[index] if per_lp else value))
            self.lps.append(lp)
        return range(self.count - count, self.count)

    def connect(self, sources, targets, lookahead, weights=None):
        given = np.broadcast_arrays(
            sources, targets, lookahead, 1.0 if weights is None else weights
        )
        for source, target, delay, weight in zip(*(e.ravel().tolist() for e in given), strict=True):
            if weights is not None:
                self.weights[source, target] += weight
            known = self.links[source].get(target, math.inf)
            self.links[source][target] = max(self.lookahead, min(known, delay))

    def metric(self, *arguments):
        """Nothing is charted here."""

    def expect(self, pending):
        """Memory is not checked here."""

    def run(self, until, seed=0):
        contexts = [Context(self, lp, seed) for lp in range(self.count)]
        handlers = {cls: handlers_of(cls) for cls in set(map(type, self.lps))}
        for lp, ctx in zip(self.lps, contexts, strict=True):
            lp.start(ctx)
        while self.queue and self.queue[0][0][0] < until:
            key, target, event, timer = heapq.heappop(self.queue)
            if timer not in self.cancelled:
                lp, ctx = self.lps[target], contexts[target]
                ctx.now, ctx.generation = key[:2]
                handlers[type(lp)][type(event)](lp, ctx, event)
                self.events += 1
        return self

    @property
    def pending(self):
        return sum(timer not in self.cancelled for *_, timer in self.queue)


def handlers_of(cls):
    return {
        list(inspect.signature(method).parameters.values())[-1].annotation: method
        for name, method in inspect.getmembers(cls, inspect.isfunction)
        if name.startswith("on_")
    }


def exactly(value):
    """A form in which floats compare bit for bit, and arrays as lists."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [exactly(item) for item in value]
    return struct.pack("d", value) if isinstance(value, float) else value


def assert_same(result, expected, record_types=()):
    assert (result.events, result.pending) == (expected.events, expected.pending)
    for cls in set(map(type, expected.lps)):
        states = result.states(cls)
        ids = [index for index, lp in enumerate(expected.lps) if type(lp) is cls]
        assert states.index.tolist() == ids
        for name in typing.get_type_hints(cls):
            wanted = [getattr(expected.lps[lp], name) for lp in ids]
            assert exactly(states[name].tolist()) == exactly(wanted), f"{cls.__name__}.{name}"
    for cls in {*record_types, *expected.records}:
        rows = list(result.records(cls).itertuples(index=False, name=None))
        assert exactly(rows) == exactly(expected.records[cls]), cls.__name__
