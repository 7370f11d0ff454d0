"""PHOLD through the public API, side by side with the heap loop and SimPy."""

import argparse
import statistics
import time
from collections import defaultdict
from typing import Any, NamedTuple

import psutil

import dactor_pdes as pdes
from dactor_workloads import phold

from . import baselines
from .common import CASES, REMOTE, Case, in_fresh_process, peak_bytes, print_table

BASELINES = {"heap loop": baselines.heap_loop, "SimPy": baselines.simpy_callbacks}
ENGINES: dict[str, dict[str, Any]] = {
    "sequential": {"protocol": "sequential"},
    "two workers": {"processors": 2},
}


class Measure(NamedTuple):
    rate: float
    peak_bytes: int  # of all its processes
    bytes_per_lp: float = 0.0
    total_seconds: float = 0.0


def measure(engine: str, case: Case) -> Measure:
    if engine in BASELINES:
        return Measure(BASELINES[engine](case), peak_bytes())
    pdes.run(phold.build(lps=2), 1.0, protocol="sequential")  # Loads the compiled code.
    before, began = peak_bytes(), time.perf_counter()
    model = phold.build(case.lps, case.events, REMOTE, case.lookahead)
    with pdes.Simulation(model, **ENGINES[engine]) as simulation:
        simulation.advance(case.until)
        result = simulation.result()
        workers = sum(peak_bytes(child.pid) for child in psutil.Process().children())
    growth = 0.0 if workers else (peak_bytes() - before) / case.lps
    rate = result.events / result.wall_seconds
    return Measure(rate, peak_bytes() + workers, growth, time.perf_counter() - began)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--engines", nargs="+", choices=[*BASELINES, *ENGINES])
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    engines = list(dict.fromkeys(["heap loop", *(arguments.engines or [*BASELINES, *ENGINES])]))
    rows = []
    for name in arguments.cases:
        runs = defaultdict(list)
        # In turns, so that a slow spell of the machine falls on all alike.
        for engine in engines * arguments.repeats:
            if engine == "SimPy" and runs[engine] and name != "S":
                continue  # Filling its queue takes long, and noise hardly moves a ratio this large.
            runs[engine].append(in_fresh_process(measure, engine, CASES[name]))
        medians = {
            engine: Measure(*map(statistics.median, zip(*each, strict=True)))
            for engine, each in runs.items()
        }
        for engine, (rate, peak, per_lp, seconds) in medians.items():
            ratios = [
                f"{rate / medians[other].rate:,.2f}" if other in medians else ""
                for other in (*BASELINES, "sequential")
            ]
            extras = [f"{per_lp:,.0f}" if per_lp else "", f"{seconds:.1f}" if seconds else ""]
            rows.append([name, engine, f"{rate / 1e6:.2f}", *ratios, f"{peak / 1e6:,.0f}", *extras])
    ratios = [f"x {other}" for other in (*BASELINES, "sequential")]
    header = ["Case", "Engine", "M events/s", *ratios, "Peak MB", "Bytes per LP", "End to end, s"]
    print_table(header, rows)


if __name__ == "__main__":
    main()
