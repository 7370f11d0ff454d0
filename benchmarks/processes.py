"""Process models beside their SimPy twins, which are the same text."""

import random
import statistics
import sys
import time
from collections.abc import Generator
from typing import Any

import simpy

import dactor_pdes as pdes
from dactor_workloads import stroke

from .common import print_table, run_parts

Steps = Generator[Any, Any, None]


class OneQueue(pdes.LP):
    """M/M/1 at a load of 0.8."""

    server: pdes.Resource = pdes.Resource(1)
    waited: float = 0.0

    def start(self, ctx: pdes.Context) -> None:
        ctx.process(self.arrivals(ctx))

    def arrivals(self, ctx: pdes.Context) -> Steps:
        while True:
            yield ctx.timeout(ctx.exponential(1.25))
            ctx.process(self.job(ctx))

    def job(self, ctx: pdes.Context) -> Steps:
        arrived = ctx.now
        with self.server.request() as turn:
            yield turn
            self.waited += ctx.now - arrived
            yield ctx.timeout(ctx.exponential(1.0))


class Reneging(OneQueue):
    """Ten beds, for which patients wait three days at most."""

    server: pdes.Resource = pdes.Resource(10)

    def job(self, ctx: pdes.Context) -> Steps:
        with self.server.request() as bed:
            yield bed | ctx.timeout(3.0)
            if bed.triggered:
                yield ctx.timeout(ctx.exponential(11.0))


class Sleepers(pdes.LP):
    """So many processes that are always suspended."""

    count: int = 0

    def start(self, ctx: pdes.Context) -> None:
        for _ in range(self.count):
            ctx.process(self.sleeper(ctx))

    def sleeper(self, ctx: pdes.Context) -> Steps:
        while True:
            yield ctx.timeout(ctx.exponential(1.0))


def simpy_seconds(cls: Any, until: float) -> float:
    env: Any = simpy.Environment()
    draw = random.Random(0).expovariate
    env.exponential = lambda mean: draw(1 / mean)
    twin = cls()
    twin.server = simpy.Resource(env, cls.server.capacity)
    twin.start(env)
    began = time.perf_counter()
    env.run(until)
    return time.perf_counter() - began


def our_seconds(cls: Any, until: float, jit: bool) -> float:
    model = pdes.Model(jit=jit)
    model.add(cls)
    return pdes.run(model, until, protocol="sequential").wall_seconds


def twins() -> None:
    rows = []
    for cls in (OneQueue, Reneging):
        rounds = [
            (
                simpy_seconds(cls, 2e4),
                our_seconds(cls, 1e6, True) / 50,
                our_seconds(cls, 2e4, False),
            )
            for _ in range(5)
        ]
        theirs, compiled, plain = (statistics.median(each) for each in zip(*rounds, strict=True))
        figures = 2e4 / 1.25 / compiled / 1e6, theirs / compiled, theirs / plain
        rows.append([cls.__name__, *(f"{each:.2f}" for each in figures)])
    print_table(["Model", "M jobs/s", "x SimPy", "`jit=False`, x SimPy"], rows)


def memory() -> None:
    rows = []
    for lps, until in ((1, 0.3), (1, 3.0), (1000, 0.3), (1000, 3.0)):
        model = pdes.Model()
        model.add(Sleepers, lps, count=10**6 // lps)
        peak = pdes.run(model, until, protocol="sequential").peak_bytes
        rows.append([f"{lps:,}", until, f"{peak / 1e6:.0f}"])
    print_table(["A million processes: LPs", "Until", "Peak MB"], rows)


def hospitals() -> None:
    model = stroke.build(400, 10, 12, warmup=0.0)
    ways = {"protocol": "sequential"}, {"processors": 2}
    rounds = [[pdes.run(model, 2000.0, **each) for each in ways] for _ in range(3)]
    if len({each.digest for pair in rounds for each in pair}) > 1:
        sys.exit("The digests differ.")
    gain = statistics.median(one.wall_seconds / two.wall_seconds for one, two in rounds)
    row = [f"{rounds[0][0].events:,}", rounds[0][1].protocol, f"{gain:.2f}"]
    print_table(["400 hospitals: events", "Protocol", "Two workers, x sequential"], [row])


if __name__ == "__main__":
    run_parts(__doc__, twins, memory, hospitals)
