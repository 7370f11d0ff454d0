"""Large models: the `epidemic` workload, and Brunel's network of neurons.

`hosts` needs what `benchmarks.network` does, `eon` needs EoN, and `brunel` Brian2 and a compiler.
"""

import contextlib
import logging
import statistics
import tempfile
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import psutil

import dactor_pdes as pdes
from dactor_workloads import epidemic
from tests.hosts import Hosts, connect

from . import neurons
from .common import in_fresh_process, peak_bytes, print_table, run_parts

_LINKS_EACH = 10


def capacity() -> None:
    """20 million people on four workers of 2 GB, with a lockdown, and their states written."""
    print_table(["20 million people, 200 million links", "Measured"], in_fresh_process(_capacity))


def shares() -> None:
    """What the fullest worker grows by, and what a link costs, at 4 million people."""
    found = {workers: in_fresh_process(_share, workers) for workers in (1, 4)}
    rows = [
        [workers, f"{kept / 1e6:,.0f}", f"{kept / found[1][0]:.2f}", f"{peak / 1e6:,.0f}", cost]
        for workers, (kept, peak, cost) in found.items()
    ]
    header = ["Workers", "Fullest grows by, MB", "x one's", "At its peak", "Set-up, CPU µs a link"]
    print_table(header, rows)


def hosts() -> None:
    """12 million people on two hosts with a round trip of 1 ms more, beside one core."""
    with Hosts(delay_ms=1) as network:
        rows = [[far, *network.call(_time_hosts, network.scheduler, far)()] for far in (1, 0.1)]
    print_table(["`far_share`", "One core, s", "Two hosts, s", "Times faster", "`auto`"], rows)


def eon() -> None:
    """The final size and the seconds, on one network of 200,000 people."""
    import EoN
    import networkx as nx

    people, runs = 200_000, range(3)
    model = epidemic.build(people)
    params, pairs = model.params, epidemic._meet(people, _LINKS_EACH // 2, 0, 1.0).compute()
    ours = [pdes.run(model, epidemic.UNTIL, seed=seed, protocol="sequential") for seed in runs]
    summaries = [epidemic.summarize(model, each) for each in ours]
    graph, began = nx.from_pandas_edgelist(pairs), time.perf_counter()
    # A latent period delays an epidemic and leaves its size alone, so SIR serves.
    course = graph, params.rate, 1 / params.infectious_days, range(0, people, params.seed_spacing)
    theirs = [EoN.fast_SIR(*course)[3][-1] / people for _ in runs]
    their_seconds = (time.perf_counter() - began) / len(runs)
    seconds = np.mean([[each.wall_seconds, each.setup_seconds] for each in ours[1:]], axis=0)
    size = statistics.mean(each["final_size"] for each in summaries)
    rows = [
        ["Percolation theory", f"{summaries[0]['percolation_final_size']:.4f}", ""],
        ["EoN", f"{statistics.mean(theirs):.4f}", f"{their_seconds:.2f}"],
        ["`epidemic`", f"{size:.4f}", "{:.2f}, after {:.2f} of set-up".format(*seconds)],
    ]
    print_table(["200,000 people", "Final size", "Seconds"], rows)


def brunel() -> None:
    """A second of 12,500 neurons with 1,250 inputs each, without set-up."""
    model, ways = neurons.build(), {"one core": {"protocol": "sequential"}}
    ways["two workers"] = {"processors": 2}
    theirs = in_fresh_process(neurons.run_in_brian2)
    rows = [["Brian2's C++ mode, one core", f"{theirs[0]:.1f}", f"{theirs[1]:.1f}", "1.00"]]
    for name, options in ways.items():
        result = pdes.run(model, neurons.STEPS, **options)
        seconds, rate = result.wall_seconds, neurons.rate_of(result)
        rows.append(
            [f"Ours, {name}", f"{rate:.1f}", f"{seconds:.1f}", f"{seconds / theirs[1]:.2f}"]
        )
    print_table(["Brunel's network", "Hz", "Seconds", "x Brian2's"], rows)


@contextlib.contextmanager
def _cluster(workers: int, memory: str) -> Iterator[tuple[Any, int, list[int]]]:
    """A client, and the process ids of its scheduler and of its workers."""
    from distributed import Client, SubprocessCluster

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with (
        SubprocessCluster(
            n_workers=workers,
            worker_kwargs={"memory_limit": memory},
            silence_logs=logging.ERROR,
            **options,
        ) as cluster,
        Client(cluster) as client,
    ):
        client.wait_for_workers(workers)
        pdes.run(epidemic.build(10_000), 10.0, client=client, processors=workers)  # It compiles.
        scheduler = client.run_on_scheduler(lambda: psutil.Process().pid)
        yield client, scheduler, [*client.run(lambda: psutil.Process().pid).values()]


def _capacity() -> list[list[str]]:
    with _cluster(4, "2GB") as (client, scheduler, workers), tempfile.TemporaryDirectory() as out:
        model = epidemic.build(20_000_000, lockdown_at=2_000_000)
        with pdes.Simulation(model, client=client, states=out) as run:
            run.advance(epidemic.UNTIL, **epidemic.advance_options(model))
            result, began = run.result(), time.perf_counter()
        writing = time.perf_counter() - began
        assert (result.processors, result.recoveries) == (4, 0)
        peaks = [f"{peak_bytes(each) / 1e6:,.0f}" for each in ("self", scheduler, *workers)]
    return [
        ["Set-up, s", f"{result.setup_seconds:.0f}"],
        [f"A year, {result.events / 1e6:.0f} million events, s", f"{result.wall_seconds:.0f}"],
        ["Writing the states, s", f"{writing:.0f}"],
        ["Peak of the driver, and of the scheduler, MB", ", ".join(peaks[:2])],
        ["Peak of each worker, MB", "; ".join(peaks[2:])],
        ["Of which the model's, at most", f"{result.peak_bytes / 1e6:,.0f}"],
    ]


def _share(count: int) -> tuple[int, int, str]:
    people = 4_000_000
    with _cluster(count, "4GB") as (client, scheduler, ids):
        workers = list(map(psutil.Process, ids))
        everyone = [psutil.Process(), psutil.Process(scheduler), *workers]
        before = np.array([each.memory_info().rss for each in workers])
        cost = -sum(sum(each.cpu_times()[:2]) for each in everyone)
        with pdes.Simulation(epidemic.build(people), client=client, processors=count) as run:
            run.advance(0.0)
            cost += sum(sum(each.cpu_times()[:2]) for each in everyone)
            kept = max([each.memory_info().rss for each in workers] - before)
            peak = max(list(map(peak_bytes, ids)) - before)
    return kept, peak, f"{cost / people / _LINKS_EACH * 1e6:.2f}"


def _time_hosts(scheduler: str, far_share: float) -> list[str]:
    model = epidemic.build(12_000_000, far_share=far_share)
    with connect(scheduler) as client:
        one = pdes.run(model, epidemic.UNTIL, protocol="sequential")
        two = pdes.run(model, epidemic.UNTIL, client=client)
    assert one.digest == two.digest
    alone, spread, how = one.wall_seconds, two.wall_seconds, f"`{two.protocol}` on {two.processors}"
    return [f"{alone:.1f}", f"{spread:.1f}", f"{alone / spread:.2f}", how]


if __name__ == "__main__":
    run_parts(__doc__, capacity, shares, hosts, eon, brunel)
