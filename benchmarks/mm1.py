"""One M/M/1 queue at a load of 0.8, beside SimPy and cimba. It needs the extra `benchmark`."""

import random
import statistics
import time
from typing import NamedTuple

import cimba
import simpy

import dactor_pdes as pdes
from dactor_workloads import mm1

from .common import print_table, repeats, run_parts, scaled
from .processes import OneQueue

_GAP, _JOBS = 1.25, scaled(3e6)


class Arrive(NamedTuple):
    pass


class Depart(NamedTuple):
    pass


class Counter(pdes.LP):
    """With a queue and two events for each job, as the peers have it."""

    waiting: pdes.Fifo[float]
    waits: pdes.Tally

    def start(self, ctx: pdes.Context) -> None:
        ctx.schedule(ctx.exponential(_GAP), Arrive())

    def on_arrive(self, ctx: pdes.Context, event: Arrive) -> None:
        ctx.schedule(ctx.exponential(_GAP), Arrive())
        self.waiting.push(ctx.now)
        if len(self.waiting) == 1:
            self.serve(ctx)

    def on_depart(self, ctx: pdes.Context, event: Depart) -> None:
        self.waiting.pop()
        if self.waiting:
            self.serve(ctx)

    def serve(self, ctx: pdes.Context) -> None:
        self.waits.add(ctx.now, ctx.now - self.waiting.peek())
        ctx.schedule(ctx.exponential(1.0), Depart())


class Peer(cimba.Model):
    gap: cimba.Input[float] = cimba.inputs.dist.exponential(mean=_GAP)
    service: cimba.Input[float] = cimba.inputs.dist.exponential(mean=1.0)
    line: cimba.Container
    mean_length: cimba.Output[float]

    @cimba.process
    def source(self) -> None:
        while True:
            cimba.hold(self.gap.next())
            self.line.put(1)

    @cimba.process
    def counter(self) -> None:
        while True:
            self.line.get(1)
            cimba.hold(self.service.next())

    @cimba.on_end
    def finish(self) -> None:
        self.mean_length = self.line.mean_level()


def ours(model: pdes.Model) -> float:
    return _JOBS / pdes.run(model, _JOBS * _GAP, protocol="sequential").wall_seconds


def with_cimba(jobs: float = _JOBS) -> float:
    window = cimba.Window(warmup=0, duration=jobs * _GAP)
    began = time.perf_counter()
    cimba.Experiment(Peer(), replications=1, window=window, seed=1).run()
    return jobs / (time.perf_counter() - began)


def with_simpy(jobs: float = _JOBS / 40) -> float:
    environment, draw = simpy.Environment(), random.Random(0)
    line, waits = simpy.Store(environment), []

    def source():
        while True:
            yield environment.timeout(draw.expovariate(1 / _GAP))
            line.put(environment.now)

    def counter():
        while True:
            arrived = yield line.get()
            waits.append(environment.now - arrived)
            yield environment.timeout(draw.expovariate(1.0))

    environment.process(source())
    environment.process(counter())
    began = time.perf_counter()
    environment.run(jobs * _GAP)
    return len(waits) / (time.perf_counter() - began)


def engines() -> None:
    with_queue = pdes.Model()
    with_queue.add(Counter, 1)
    as_processes = pdes.Model()
    as_processes.add(OneQueue, 1)
    with_cimba(10)  # It compiles.
    ways = {
        "SimPy": with_simpy,
        "cimba": with_cimba,
        "`mm1`: one event a job": lambda: ours(mm1.build()),
        "A `Fifo`, and two events a job": lambda: ours(with_queue),
        "A process for each job, and a `Resource`": lambda: ours(as_processes),
    }
    turns = [[measure() for measure in ways.values()] for _ in repeats(3)]
    rates = dict(zip(ways, map(statistics.median, zip(*turns, strict=True)), strict=True))
    rows = [
        [name, f"{rate / 1e6:.2f}", *(f"{rate / rates[peer]:.2f}" for peer in ("SimPy", "cimba"))]
        for name, rate in rates.items()
    ]
    print_table(["Engine", "M jobs/s", "x SimPy", "x cimba"], rows)


if __name__ == "__main__":
    run_parts(__doc__, engines)
