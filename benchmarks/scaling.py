"""PHOLD with more processors than cores, with more LPs or time, and without compiling."""

import statistics
from collections import defaultdict
from typing import Any

import dactor_pdes as pdes
from dactor_pdes.actors.cluster.local import local_client
from dactor_workloads import phold

from . import baselines
from .common import CASES, Case, cluster, in_fresh_process, print_table, run_parts
from .phold import measure


def rate(model: pdes.Model, until: float, **options: Any) -> float:
    result = pdes.run(model, until, **options)
    return result.events / result.wall_seconds


def crowding() -> None:
    rows = []
    with cluster() as two_workers, local_client(4) as four_workers:
        ways = (2, two_workers), (4, two_workers), (4, four_workers)
        for name in ("S", "M", "Z"):
            model, until = CASES[name].model(), CASES[name].until / 2
            turns = [
                [rate(model, until, processors=count, client=client) for count, client in ways]
                for _ in range(3)
            ]
            two, *fours = map(statistics.median, zip(*turns, strict=True))
            rows.append([name, *(f"{four / two:.2f}" for four in fours)])
    print_table(["Four processors over two", "On two workers", "On four workers"], rows)


def memory() -> None:
    rows = []
    for lps, until in ((10**5, 10), (10**5, 100), (10**6, 10), (10**6, 100), (10**7, 10)):
        cells = []
        for engine in ("sequential", "two workers"):
            found = in_fresh_process(measure, engine, Case(lps, 1, 0.1, until))
            cells += [f"{found.peak_bytes / 1e6:,.0f}", f"{found.rate / 1e6:.1f}"]
        rows.append([f"{lps:,}", until, *cells])
    header = ["LPs", "Until", "Sequential: MB", "M events/s", "Two workers: MB", "M events/s"]
    print_table(header, rows)


def uncompiled() -> None:
    model, rates = phold.build(jit=False), defaultdict(list)
    with cluster() as client:
        for _ in range(5):
            rates["SimPy"].append(baselines.simpy_callbacks(CASES["S"]))
            rates["sequential"].append(rate(model, 40.0, protocol="sequential"))
            rates["two workers"].append(rate(model, 80.0, client=client))
    medians = {name: statistics.median(each) for name, each in rates.items()}
    rows = [
        [name, f"{each / 1e6:.2f}", f"{each / medians['SimPy']:.2f}"]
        for name, each in medians.items()
    ]
    print_table(["Case S, `jit=False`", "M events/s", "x SimPy"], rows)


if __name__ == "__main__":
    run_parts(__doc__, crowding, memory, uncompiled)
