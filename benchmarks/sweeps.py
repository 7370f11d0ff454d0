"""How often a sweep is right, what its short runs cost, and what a second worker gains."""

import argparse
import math
import statistics
import subprocess
import sys
import time
from typing import Any, NamedTuple
from unittest import mock

import dactor_pdes as pdes
from dactor_pdes.actors.cluster.local import local_client
from dactor_pdes.experiments import executors
from dactor_workloads import mm1
from examples import base_stocks

from .common import cluster, print_table

WARMUP, REPLICATIONS = 1000.0, 10


class Plan(NamedTuple):
    mean: float
    shared: float  # the sd of the part of the cost that common seeds make the same in all plans
    number: int


class Draw(NamedTuple):
    pass


class Costly(pdes.LP):
    """The smallest model: one event, which draws a normal cost."""

    cost: float = 0.0

    def start(self, ctx: pdes.Context) -> None:
        ctx.schedule(1.0, Draw())

    def on_draw(self, ctx: pdes.Context, draw: Draw) -> None:
        shared = ctx.params.shared * ctx.normal(0.0, 1.0)
        for _ in range(ctx.params.number + 1):  # Each plan ends on a draw of its own.
            self.cost = shared + ctx.normal(ctx.params.mean, 1.0)


def costly(mean: float = 0.0, shared: float = 0.0, number: int = 0) -> pdes.Model:
    model = pdes.Model(params=Plan(mean, shared, number))
    model.add(Costly)
    return model


def kept_by_best(sweeps: int, is_paired: bool) -> list[str]:
    """How often the best of six plans is kept, beside four all but as good, and one 3 sd worse."""
    means = [0.0, 1e-6, 1e-6, 1e-6, 1e-6, 3.0]
    plans = [{"mean": m, "number": n, "shared": 10.0 * is_paired} for n, m in enumerate(means)]
    options = {"until": 2, "replications": REPLICATIONS, "common_seeds": is_paired}
    options["summarize"] = lambda model, result: {"cost": result.states(Costly).cost.iloc[0]}
    kept = [
        set(pdes.sweep(costly, plans, seed=seed, **options).best("cost").number)
        for seed in range(sweeps)
    ]
    return [f"{sum(number in each for each in kept) / sweeps:.1%}" for number in (0, 5)]


def fixed_milliseconds(build: Any, runs: int = 500) -> list[str]:
    """The medians of building a model with new params, and of running it for a few events."""
    times = []
    for number in range(runs):
        began, model, built = time.perf_counter(), build(number), time.perf_counter()
        pdes.run(model, 2.0, seed=number)
        times.append((built - began, time.perf_counter() - built))
    return [f"{1e3 * statistics.median(each):.2f}" for each in zip(*times, strict=True)]


def sampling_seconds(workload: Any, until: float, runs: int, repeats: int) -> list[str]:
    """A sweep in this process, without sampling and with the default, by turns."""
    times: dict[float | None, list[float]] = {math.inf: [], None: []}
    with mock.patch.object(executors, "is_start_worthwhile", return_value=False):
        for _ in range(1 + repeats):  # The first compiles.
            for every, own in times.items():
                began = time.perf_counter()
                pdes.sweep(workload, until=until, replications=runs, sample_every=every)
                own.append(time.perf_counter() - began)
    without, default = (statistics.median(each[1:]) for each in times.values())
    return [f"{without:.2f}", f"{default:.2f}", f"{default / without:.2f}"]


def covered(client: Any, load: float, intervals: int, until: float) -> int:
    """Each interval is from a sweep with a seed of its own."""
    parameters, truth = {"arrival_rate": [load], "warmup": [WARMUP]}, load / (1 - load)
    options = {"until": WARMUP + until, "replications": REPLICATIONS, "client": client}
    count = 0
    for seed in range(intervals):
        summary = pdes.sweep("mm1", parameters, seed=seed, **options).summary
        wait = summary.set_index("metric").loc["mean_wait"]
        count += bool(wait.low <= truth <= wait.high)
    return count


def warm_seconds(workers: int, runs: int, until: float, repeats: int) -> float:
    times = []
    with local_client(workers) as client:
        for _ in range(1 + repeats):  # The first compiles.
            began = time.perf_counter()
            pdes.sweep("mm1", until=until, replications=runs, client=client)
            times.append(time.perf_counter() - began)
    return statistics.median(times[1:])


def whole_seconds(workers: int, runs: int, until: float, repeats: int) -> float:
    flags = [f"--workers={workers}", f"--replications={runs}", f"--until={until}"]
    command, times = [sys.executable, "-m", "dactor_pdes", "sweep", "mm1", *flags], []
    for _ in range(repeats):
        began = time.perf_counter()
        subprocess.run(command, check=True, capture_output=True)
        times.append(time.perf_counter() - began)
    return statistics.median(times)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--intervals", type=int, default=1200, help="at each load; 0 skips the coverage")
    add("--coverage-until", type=float, default=100_000.0, help="after the warm-up")
    add("--runs", type=int, default=200, help="in a timed sweep")
    add("--until", type=float, nargs="*", default=[1e5, 1e6], help="of a timed run")
    add("--repeats", type=int, default=3, help="of each timing")
    add("--choices", type=int, default=1000, help="sweeps for `best`; 0 skips them")
    add("--short-runs", type=int, default=2000, help="in a sweep; 0 skips the costs of short runs")
    sizes = parser.parse_args()

    if sizes.choices:
        kinds = {"Independent": False, "Common": True}
        rows = [[name, *kept_by_best(sizes.choices, each)] for name, each in kinds.items()]
        print_table(["Seeds", "The best is kept, at 95%", "One 3 sd worse is kept"], rows)

    if sizes.short_runs:
        builds = {
            "One event": lambda number: costly(number / 7),
            "M/M/1": lambda number: mm1.build(arrival_rate=0.5 + number / 1e4),
            "Supply chain": lambda number: base_stocks.build(10 + number),
        }
        rows = [[name, *fixed_milliseconds(build)] for name, build in builds.items()]
        print_table(["With new params", "Build, ms", "Run, ms"], rows)
        short = {"M/M/1": (mm1, 1000.0), "Supply chain": (base_stocks, 100.0)}
        terms = sizes.short_runs, sizes.repeats
        rows = [[name, *sampling_seconds(*each, *terms)] for name, each in short.items()]
        print_table([f"{sizes.short_runs:,} runs", "Unsampled, s", "Default, s", "Ratio"], rows)

    if sizes.intervals:
        rows = []
        with cluster() as client:
            for load in (0.5, 0.8):
                share = (
                    covered(client, load, sizes.intervals, sizes.coverage_until) / sizes.intervals
                )
                error = (share * (1 - share) / sizes.intervals) ** 0.5
                rows.append([load, sizes.intervals, f"{share:.1%}", f"{error:.1%}"])
        print_table(["Load", "95% intervals", "Cover the mean wait", "Standard error"], rows)

    rows = []
    for until in sizes.until:
        for name, measure in (("warm cluster", warm_seconds), ("end to end", whole_seconds)):
            one, two = (measure(workers, sizes.runs, until, sizes.repeats) for workers in (1, 2))
            rows.append([name, f"{until:,.0f}", f"{one:.2f}", f"{two:.2f}", f"{one / two:.2f}"])
    print_table([f"{sizes.runs} runs", "Until", "One worker, s", "Two, s", "Speed-up"], rows)


if __name__ == "__main__":
    main()
