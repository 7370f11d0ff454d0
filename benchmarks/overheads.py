"""What a nearly empty superstep costs, and how long a first result takes."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import dactor_pdes as pdes
from dactor_workloads import phold

from .common import print_table

EXAMPLE = Path(__file__).parent.parent / "examples" / "first_model.py"


def superstep_microseconds(supersteps: int, **options: object) -> float:
    model = phold.build(lps=2, events=1, remote=1.0, lookahead=1.0)
    result = pdes.run(model, supersteps, protocol="window", processors=2, **options)
    return 1e6 * result.wall_seconds / result.supersteps


def seconds_to_result(cache: str) -> float:
    command = [sys.executable, "-m", "dactor_pdes", "run", str(EXAMPLE), "--protocol=sequential"]
    began = time.perf_counter()
    environment = {**os.environ, "NUMBA_CACHE_DIR": cache}
    subprocess.run(command, env=environment, check=True, capture_output=True)
    return time.perf_counter() - began


def main() -> None:
    costs = {
        "batch=1": superstep_microseconds(1000, batch=1),
        "batched, comms": superstep_microseconds(3000, exchange="comms"),
        "batched, sockets": superstep_microseconds(50_000, exchange="sockets"),
        "batched, shared memory": superstep_microseconds(100_000),
    }
    print_table(
        ["Superstep", "Microseconds", "Times cheaper"],
        [[name, f"{cost:,.1f}", f"{costs['batch=1'] / cost:,.0f}"] for name, cost in costs.items()],
    )
    with tempfile.TemporaryDirectory() as cache:
        cold, *warm = (seconds_to_result(cache) for _ in range(4))
    print_table(
        ["From starting Python to a new model's result", "Seconds"],
        [["Very first run", f"{cold:.1f}"], ["Kernels on disk", f"{statistics.median(warm):.1f}"]],
    )


if __name__ == "__main__":
    main()
