"""Queues and statistics as LP state."""

import itertools
import math
from typing import NamedTuple

import numpy as np
import pytest
from reference import Simulator
from support import suited

import dactor_pdes as pdes


class Item(NamedTuple):
    number: int
    size: float
    is_odd: bool


class Tick(NamedTuple):
    pass


class Popped(NamedTuple):
    number: int
    other: float


class Depot(pdes.LP):
    line: pdes.Fifo[Item] = pdes.Fifo()
    ranked: pdes.PriorityQueue[float] = pdes.PriorityQueue()
    sizes: pdes.Tally = pdes.Tally(warmup=2.0)
    length: pdes.TimeAverage = pdes.TimeAverage(warmup=2.0)

    def start(self, ctx):
        for _ in range(3):
            ctx.schedule(ctx.random(), Tick())

    def on_tick(self, ctx, tick: Tick):
        for _ in range(ctx.randrange(4) ** 2):
            number = ctx.randrange(1000)
            self.line.push(Item(number, ctx.random(), number % 2 == 1))
            self.ranked.push(number % 5, ctx.random())
        for _ in range(ctx.randrange(7)):
            if self.line:
                self.sizes.add(ctx.now, self.line.peek().size + self.ranked.peek())
                ctx.emit(Popped(self.line.pop().number + len(self.ranked), self.ranked.pop()))
        self.length.set(ctx.now, len(self.line))
        ctx.send(ctx.randrange(ctx.lps), ctx.exponential(0.3), Tick())


def depots(kind=pdes.Model, jit=True):
    model = kind(0.0, None, jit)
    model.add(Depot, 6)
    return model


PROTOCOLS = ["sequential", "time-warp", "breathing-buckets", "border-zone"]


@pytest.mark.parametrize(
    ("protocol", "check", "jit"),
    [
        *itertools.product(PROTOCOLS, [False], [True, False]),
        *zip(PROTOCOLS, [True] * 4, [False, True, False, True], strict=True),
    ],
)
def test_they_survive_rollbacks_and_agree_with_plain_python(protocol, check, jit, client, tmp_path):
    model, until = suited(depots(jit=jit), protocol), 10.0 if check else 20.0
    where = {"backend": "inline"} if check else {"client": client}
    result = pdes.run(model, until, protocol=protocol, processors=3, check=check, **where)
    assert result.rolled_back > 0 or protocol == "sequential"
    result.save(tmp_path)
    expected, states = depots(Simulator).run(until), pdes.load(tmp_path).states(Depot)
    assert list(result.records(Popped).itertuples(index=False)) == expected.records[Popped]
    for lp, (_, row) in zip(expected.lps, states.iterrows(), strict=True):
        assert (row["sizes.mean"], row["length.mean"]) == (lp.sizes.mean, lp.length.mean(until))
        assert row["line"] == [lp.line.pop()._asdict() for _ in range(len(lp.line))]
        assert row["ranked"] == [lp.ranked.pop() for _ in range(len(lp.ranked))]
    assert states.line.map(len).max() > 64


class Known(pdes.LP):
    tally: pdes.Tally
    level: pdes.TimeAverage
    order: pdes.PriorityQueue[int]
    mean_so_far: float = 0.0

    def start(self, ctx):
        for time in range(1, 6):
            ctx.schedule(time, Tick())
        for number, priority in enumerate((2.0, 1.0, 2.0, -math.inf, 1.0)):
            self.order.push(priority, number)

    def on_tick(self, ctx, tick: Tick):
        self.tally.add(ctx.now, 1e9 + ctx.now**2)
        self.level.set(ctx.now, ctx.now)
        self.mean_so_far = self.tally.mean + self.level.mean(ctx.now) - 1e9


@pytest.mark.parametrize("jit", [True, False])
def test_known_values(jit):
    model = pdes.Model(jit=jit)
    warmups = [2.5, 99.0]
    model.add(Known, 2, tally=list(map(pdes.Tally, warmups)), level=pdes.TimeAverage(2.5))
    with pdes.Simulation(model, protocol="sequential") as simulation:
        simulation.advance(7.5)
        state, unused = simulation.query(0).state, simulation.query(1).state
    assert state == {
        "tally.count": 3,
        "tally.mean": pytest.approx(1e9 + 50 / 3, abs=1e-6),
        "tally.sd": pytest.approx(np.std([9, 16, 25], ddof=1)),
        "tally.min": 1e9 + 9,
        "tally.max": 1e9 + 25,
        "level.mean": (0.5 * 2 + 3 + 4 + 2.5 * 5) / 5,
        "level.value": 5.0,
        "order": [3, 1, 4, 0, 2],
        "mean_so_far": pytest.approx(50 / 3 + 8 / 2.5),
    }
    assert unused["tally.count"] == 0
    assert math.isnan(unused["tally.mean"])


class Turn(NamedTuple):
    pass


class Stocked(pdes.LP):
    line: pdes.Fifo[int]
    total: int = 0

    def start(self, ctx):
        for item in range(1, 9):
            self.line.push(item)
        ctx.schedule(ctx.exponential(1.0), Turn())

    def on_turn(self, ctx, turn: Turn):
        item = self.line.pop()
        self.total += item
        self.line.push(item)
        ctx.send(ctx.neighbour(ctx.randrange(2)), ctx.exponential(1.0), Turn())


def test_a_snapshot_keeps_what_start_has_queued():
    model = pdes.Model()
    model.add(Stocked, 8)
    for step in (1, -1):
        model.connect(list(range(8)), [(each + step) % 8 for each in range(8)], 0.0)
    result = pdes.run(model, 50, protocol="border-zone", processors=4, backend="inline")
    assert result.rolled_back > 0
    assert all(sorted(line) == list(range(1, 9)) for line in result.states(Stocked).line)


class Ticket(NamedTuple):
    rank: int
    number: int


class Rummager(pdes.LP):
    """Does the same to both queues and to two lists."""

    line: pdes.Fifo[int]
    tickets: pdes.PriorityQueue[Ticket]
    count: int = 0
    total: int = 0

    def start(self, ctx):
        ctx.schedule(ctx.exponential(1.0), Turn())

    def on_turn(self, ctx, turn: Turn):
        line, tickets = [each + 0 for each in self.line], list(self.tickets)
        for _ in range(ctx.randrange(5)):
            self.count += 1
            line.append(self.count)
            self.line.push(self.count)
            tickets.append(Ticket(ctx.randrange(4), self.count))
            self.tickets.push(tickets[-1].rank, tickets[-1])
        tickets = sorted(tickets, key=lambda each: (each.rank, each.number))
        if len(line) > 12:
            place = ctx.randint(-len(line), len(line) - 1)
            assert self.line[place] == line[place]
            assert self.tickets[place] == tickets[place]
            del line[place], self.line[place], tickets[place], self.tickets[place]
            assert max(self.tickets, key=lambda each: each.number).number >= tickets[0].number
            self.line.remove(line.pop(3))
            self.tickets.remove(tickets.pop(3))
            assert self.line.pop() == line.pop(0)
            assert self.tickets.pop() == tickets.pop(0)
            assert min(self.line, key=lambda each: -each) == max(self.line) == line[-1]
            assert line[2] in self.line
            assert 0 not in self.line
        assert list(self.line) == sorted(self.line) == line
        for place, ticket in enumerate(self.tickets):
            assert ticket == tickets[place]
        self.total += sum(self.line)
        ctx.send(ctx.randrange(ctx.lps), ctx.exponential(1.0), Turn())


@pytest.mark.parametrize("jit", [True, False])
def test_queues_are_looped_over_indexed_and_removed_from_as_lists_are(jit):
    def states(jit, **options):
        model = pdes.Model(jit=jit)
        model.add(Rummager, 6)
        return pdes.run(model, 60, **options).states(Rummager)

    rolled = states(jit, protocol="time-warp", processors=3, backend="inline")
    assert rolled.equals(states(False))
    assert rolled.total.min() > 0


class Empty(pdes.LP):
    line: pdes.Fifo[int]

    def start(self, ctx):
        self.line.pop()


class Vague(pdes.LP):
    line: pdes.Fifo


class Shared(pdes.LP):
    waits = pdes.Tally()


class Lossy(pdes.LP):
    line: pdes.Fifo[int]

    def start(self, ctx):
        self.line.push(0.5)


@pytest.mark.parametrize(
    ("cls", "jit", "message"),
    [
        (Empty, True, "IndexError: the queue is empty"),
        (Empty, False, "IndexError: the queue is empty"),
        (Shared, False, "Shared.waits has no annotation"),
        (Vague, True, "must say what it holds"),
        (Lossy, True, "cannot take a value of type float64"),
    ],
)
def test_mistakes_are_named(cls, jit, message):
    model = pdes.Model(jit=jit)
    with pytest.raises(pdes.ModelError, match=message):  # noqa: PT012
        model.add(cls, 1)
        pdes.run(model, protocol="sequential")
