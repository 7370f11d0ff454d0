"""The model of the samples in `samples/50f9b7b` and later. They name its code, so it never changes.

It keeps one of everything that a checkpoint can hold, and its draws need no maths library.
"""

import enum
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

import dactor_pdes as pdes


class Params(NamedTuple):
    handling: np.ndarray
    patience: float


class Grade(enum.Enum):
    PLAIN = 0
    FRAGILE = 1


@dataclass
class Crate:
    weight: float
    grade: Grade
    origin: str


class Arrival(NamedTuple):
    crate: Crate


class Shipped(NamedTuple):
    weight: float
    origin: str


def is_heavy(weight):
    return weight > 0.5


class Harbour(pdes.LP):
    yard: pdes.Store[Crate] = pdes.Store(3)
    ballast: pdes.FilterStore[float] = pdes.FilterStore()
    crane: pdes.PreemptiveResource = pdes.PreemptiveResource(1)
    gate: pdes.Resource = pdes.Resource(1)
    fuel: pdes.Container = pdes.Container(10.0, init=4.0)
    log: pdes.Fifo[float]
    ranking: pdes.PriorityQueue[int]
    weights: pdes.Tally = pdes.Tally()
    busy: pdes.TimeAverage = pdes.TimeAverage()
    weather: pdes.Stream
    recent: list[float] = []  # noqa: RUF012
    origins: dict[str, int] = {}  # noqa: RUF012
    tanker: pdes.Process | None = None
    stoppages: int = 0

    def start(self, ctx):
        for rank in range(3):
            self.yard.put(Crate(ctx.random(), Grade.PLAIN, "home"))
            ctx.process(self.docker(ctx, rank))
        self.tanker = ctx.process(self.refuel(ctx))
        ctx.process(self.trim(ctx))

    def on_arrival(self, ctx, arrival: Arrival):
        crate = arrival.crate
        self.origins[crate.origin] = self.origins.get(crate.origin, 0) + 1
        self.yard.put(crate)
        self.ballast.put(crate.weight)

    def refuel(self, ctx):
        while True:
            yield ctx.timeout(1.0 + self.weather.random())
            yield self.fuel.put(1.5)

    def trim(self, ctx):
        while True:
            weight = yield self.ballast.get(is_heavy)
            self.log.push(weight)
            self.ranking.push(weight, len(self.log))

    def lift(self, ctx, crate, rank):
        with self.crane.request(priority=rank) as turn:
            yield turn
            self.busy.set(ctx.now, rank)
            for share in (0.25, 0.75):
                yield ctx.timeout(share * ctx.params.handling[rank])
        return crate.weight

    def docker(self, ctx, rank):
        while True:
            crate = yield self.yard.get()
            yield self.fuel.get(1.0)
            try:
                weight = yield from self.lift(ctx, crate, rank)
                self.weights.add(ctx.now, weight)
                self.recent = [each for each in self.recent if each > 0.7]
                self.recent.append(weight)
            except pdes.Interrupt:
                self.stoppages += 1
            with self.gate.request() as turn:
                yield turn | ctx.timeout(ctx.params.patience)
                yield ctx.timeout(ctx.random()) & ctx.timeout(0.5)
            ctx.emit(Shipped(crate.weight, crate.origin))
            ctx.send(1 - ctx.id, 2.0, Arrival(Crate(ctx.random(), Grade.FRAGILE, "abroad")))


def build(jit=True, nudge=0.0):
    params = Params(np.array([0.5, 0.75, 1.25]) + nudge, 0.3)
    model = pdes.Model(lookahead=1.0, params=params, jit=jit)
    model.connect(model.add(Harbour, 2), [1, 0], 1.5 + nudge)
    return model


def build_lazily():
    """The same model, with links that Dask reads."""
    import dask.array as da

    model = pdes.Model(lookahead=1.0, params=build().params)
    model.add(Harbour, 2)
    model.connect(da.arange(2, chunks=1), da.arange(2, chunks=1)[::-1], 1.5)
    return model


def summarize(model, result):
    return {"stoppages": int(result.states(Harbour).stoppages.sum())}
