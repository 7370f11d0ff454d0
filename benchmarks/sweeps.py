"""How often a sweep is right, what its short runs cost, and what a second worker gains."""

import math
import statistics
import time
from typing import Any, NamedTuple
from unittest import mock

import dactor_pdes as pdes
from dactor_pdes.actors.cluster.local import local_client
from dactor_pdes.experiments import executors
from dactor_workloads import mm1
from examples import base_stocks

from .common import print_table, repeats, run_parts, scaled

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


def kept_by_best(sweeps: range, is_paired: bool) -> list[bool]:
    """Whether each sweep keeps the best of six plans: four all but as good, and one 3 sd worse."""
    means = [0.0, 1e-6, 1e-6, 1e-6, 1e-6, 3.0]
    plans = [{"mean": m, "number": n, "shared": 10.0 * is_paired} for n, m in enumerate(means)]
    options = {"until": 2, "replications": REPLICATIONS, "common_seeds": is_paired}
    options["summarize"] = lambda model, result: {"cost": result.states(Costly).cost.iloc[0]}
    return [
        0 in set(pdes.sweep(costly, plans, seed=seed, **options).best("cost").number)
        for seed in sweeps
    ]


def fixed_milliseconds(build: Any) -> list[str]:
    """The medians of building a model with new params, and of running it for a few events."""
    times = []
    for number in repeats(500):
        began, model, built = time.perf_counter(), build(number), time.perf_counter()
        pdes.run(model, 2.0, seed=number)
        times.append((built - began, time.perf_counter() - built))
    return [f"{1e3 * statistics.median(each):.2f}" for each in zip(*times, strict=True)]


def sampling_ratio(workload: Any, until: float) -> str:
    """A sweep in this process with the default sampling, over one with none, by turns."""
    times: dict[float | None, list[float]] = {math.inf: [], None: []}
    with mock.patch.object(executors, "is_start_worthwhile", return_value=False):
        for _ in range(1 + len(repeats(3))):  # The first compiles.
            for every, own in times.items():
                began = time.perf_counter()
                pdes.sweep(workload, until=until, replications=runs(500), sample_every=every)
                own.append(time.perf_counter() - began)
    without, default = (statistics.median(each[1:]) for each in times.values())
    return f"{default / without:.2f}"


def runs(count: int) -> int:
    return max(2, len(repeats(count)))


def short_runs() -> None:
    models = {
        "M/M/1": (lambda number: mm1.build(arrival_rate=0.5 + number / 1e4), mm1, 1000.0),
        "Supply chain": (lambda number: base_stocks.build(10 + number), base_stocks, 100.0),
    }
    rows = [
        [name, *fixed_milliseconds(build), sampling_ratio(workload, until)]
        for name, (build, workload, until) in models.items()
    ]
    print_table(["Model", "Build, ms", "Run, ms", "Sampled over unsampled"], rows)


def covers(seed: int, load: float = 0.8) -> bool:
    """Whether one sweep's interval holds the true mean wait of M/M/1."""
    parameters = {"arrival_rate": [load], "warmup": [WARMUP]}
    options = {"until": WARMUP + 20_000, "replications": REPLICATIONS, "seed": seed}
    wait = pdes.sweep("mm1", parameters, **options).summary.set_index("metric").loc["mean_wait"]
    return bool(wait.low <= load / (1 - load) <= wait.high)


def confidence() -> None:
    """How often a claim at 95% is true, over sweeps with seeds of their own."""
    claims = {
        "The interval covers the mean wait": [covers(seed) for seed in repeats(400)],
        "`best` keeps the best": kept_by_best(repeats(200), is_paired=False),
        "The same, with common seeds": kept_by_best(repeats(200), is_paired=True),
    }
    rows = []
    for claim, outcomes in claims.items():
        share = statistics.fmean(outcomes)
        error = math.sqrt(share * (1 - share) / len(outcomes))
        rows.append([claim, len(outcomes), f"{share:.1%}", f"{error:.1%}"])
    print_table(["Claim, at 95%", "Sweeps", "True", "Standard error"], rows)


def warm_seconds(client: Any, until: float) -> float:
    times = []
    for _ in repeats(3):
        began = time.perf_counter()
        pdes.sweep("mm1", until=scaled(until), replications=runs(50), client=client)
        times.append(time.perf_counter() - began)
    return statistics.median(times)


def workers() -> None:
    """What a second worker gains, on a cluster that is already running."""
    lengths, columns = (1e5, 1e6), []
    for count in (1, 2):
        with local_client(count) as client:
            pdes.sweep("mm1", until=100.0, replications=REPLICATIONS, client=client)  # It compiles.
            columns.append([warm_seconds(client, until) for until in lengths])
    rows = [
        [f"{until:,.0f}", f"{one:.2f}", f"{two:.2f}", f"{one / two:.2f}"]
        for until, one, two in zip(lengths, *columns, strict=True)
    ]
    print_table(["50 runs until", "One worker, s", "Two, s", "Speed-up"], rows)


if __name__ == "__main__":
    run_parts(__doc__, workers, short_runs, confidence)
