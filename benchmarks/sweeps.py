"""How often a sweep's intervals cover the truth, and what a second worker gains."""

import argparse
import statistics
import subprocess
import sys
import time
from typing import Any

import dactor_pdes as pdes
from dactor_pdes.actors.cluster.local import local_client

from .common import cluster, print_table

WARMUP, REPLICATIONS = 1000.0, 10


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
    sizes = parser.parse_args()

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
