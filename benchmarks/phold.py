"""PHOLD through the public API, side by side with the heap loop, SimPy and peers in C."""

import argparse
import functools
import os
import statistics
import sys
import time
from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple

import psutil

import dactor_pdes as pdes

from . import baselines, peers
from .common import CASES, Case, in_fresh_process, peak_bytes, print_table

BASELINES = {"heap loop": baselines.heap_loop, "SimPy": baselines.simpy_callbacks}
ENGINES: dict[str, dict[str, Any]] = {
    "sequential": {"protocol": "sequential"},
    "two workers": {"processors": 2},
}
_YARDSTICKS = "heap loop", "ROOT-Sim"
_TRIAL_EVENTS, _PEER_SECONDS, _PEER_TIMEOUT = 3e6, 3.0, 90.0


class Measure(NamedTuple):
    rate: float
    overhead_seconds: float = 0.0  # of the whole run, beyond what its events take
    events: int = 0
    peak_bytes: int = 0  # of all its processes


def measure(engine: str, case: Case) -> Measure:
    """In a fresh process, whose start and imports count as overhead."""
    if engine in BASELINES:
        return Measure(BASELINES[engine](case), peak_bytes=peak_bytes())
    with pdes.Simulation(case.model(), **ENGINES[engine]) as simulation:
        simulation.advance(case.until)
        result = simulation.result()
        workers = sum(peak_bytes(child.pid) for child in psutil.Process().children())
    seconds = result.wall_seconds
    return Measure(result.events / seconds, age() - seconds, result.events, peak_bytes() + workers)


def age() -> float:
    """Of this process, in seconds, as Linux tells it."""
    ticks = int(Path("/proc/self/stat").read_text().rpartition(")")[2].split()[19])
    return time.clock_gettime(time.CLOCK_BOOTTIME) - ticks / os.sysconf("SC_CLK_TCK")


def choose_mode(peer: str, binary: Path, case: Case) -> tuple[str, Case] | None:
    """Its fastest way on two cores, by a short run of each, and a run that is not too long."""
    trial, rates = case.lasting(_TRIAL_EVENTS), {}
    for mode in peers.PEERS[peer].modes(case):
        if measured := measure_peer(peer, binary, mode, trial):
            rates[mode] = measured.rate
    if not rates:
        return None
    best = max(rates, key=rates.get)
    return best, case.lasting(_PEER_SECONDS * rates[best])


def measure_peer(peer: str, binary: Path, mode: str, case: Case) -> Measure | None:
    """None if it fails, which is reported."""
    try:
        run = peers.run(peer, binary, mode, case, timeout=_PEER_TIMEOUT)
    except peers.PeerError as error:
        print(f"{peer}, {mode}, {case.lps:,} LPs: {error}", file=sys.stderr)
        return None
    rate = run.events / run.steady_seconds
    return Measure(rate, run.total_seconds - run.steady_seconds, run.events)


def race(case: Case, engines: list[str], binaries: dict[str, Path], repeats: int) -> dict[str, Any]:
    runners = {each: functools.partial(in_fresh_process, measure, each, case) for each in engines}
    for peer, binary in binaries.items():
        if chosen := choose_mode(peer, binary, case):
            runners[f"{peer}, {chosen[0]}"] = functools.partial(measure_peer, peer, binary, *chosen)
    runs = defaultdict(list)
    # In turns, so that a slow spell of the machine falls on all alike.
    for name in list(runners) * repeats:
        # Filling SimPy's queue takes long, and noise hardly moves a ratio this large.
        is_wanted = name != "SimPy" or not runs[name] or case.lps * case.events < 100_000
        if is_wanted and (measured := runners[name]()):
            runs[name].append(measured)
    return {
        name: Measure(*map(statistics.median, zip(*each, strict=True)))
        for name, each in runs.items()
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--engines", nargs="+", choices=[*BASELINES, *ENGINES])
    parser.add_argument("--repeats", type=int, default=3)
    for peer in peers.PEERS:
        parser.add_argument(f"--{peer.lower()}", dest=peer, type=Path, help="its PHOLD binary")
    arguments = parser.parse_args()
    engines = list(dict.fromkeys(["heap loop", *(arguments.engines or [*BASELINES, *ENGINES])]))
    binaries = {peer: path for peer in peers.PEERS if (path := getattr(arguments, peer))}
    for path in binaries.values():
        if not path.is_file():
            parser.error(f"there is no binary at {path}")
    rows = []
    for case in arguments.cases:
        medians = race(CASES[case], engines, binaries, arguments.repeats)
        rates = {name.partition(",")[0]: each.rate for name, each in medians.items()}
        for name, (rate, overhead, events, peak) in medians.items():
            ratios = [f"{rate / rates[r]:,.2f}" if r in rates else "" for r in _YARDSTICKS]
            whole = (
                [f"{events / 1e6:.0f}", f"{overhead + events / rate:.1f}"] if events else [""] * 2
            )
            memory = f"{peak / 1e6:,.0f}" if peak else ""
            rows.append([case, name, f"{rate / 1e6:.2f}", *ratios, *whole, memory])
    ratios = [f"x {each}" for each in _YARDSTICKS]
    whole = ["M events", "End to end, s", "Peak MB"]
    print_table(["Case", "Engine", "M events/s", *ratios, *whole], rows)


if __name__ == "__main__":
    main()
