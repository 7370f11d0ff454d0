"""Process models beside their SimPy twins, which are the same text."""

import random
import statistics
import time
from collections.abc import Generator
from typing import Any

import simpy

import dactor_pdes as pdes

from .common import print_table, repeats, run_parts, scaled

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
    rows, until = [], scaled(2e4)
    for name, cls in ("M/M/1", OneQueue), ("Ten beds, with reneging", Reneging):
        rounds = [
            (
                simpy_seconds(cls, until),
                our_seconds(cls, 50 * until, True) / 50,
                our_seconds(cls, until, False),
            )
            for _ in repeats(5)
        ]
        theirs, compiled, plain = (statistics.median(each) for each in zip(*rounds, strict=True))
        figures = until / 1.25 / compiled / 1e6, theirs / compiled, theirs / plain
        rows.append([name, *(f"{each:.2f}" for each in figures)])
    print_table(["Model", "M jobs/s", "x SimPy", "`jit=False`, x SimPy"], rows)


if __name__ == "__main__":
    run_parts(__doc__, twins)
