"""PHOLD through the public API, side by side with the heap loop, SimPy and peers in C."""

import functools
import os
import statistics
import sys
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import psutil

import dactor_pdes as pdes

from . import baselines, peers
from .common import (
    CASES,
    Case,
    in_fresh_process,
    peak_bytes,
    print_table,
    repeats,
    run_parts,
    scaled,
)

ENGINES: dict[str, dict[str, Any]] = {
    "sequential": {"protocol": "sequential"},
    "two workers": {"processors": 2},
}
_EVENTS, _TRIAL_EVENTS = 2.5e7, 1e6
_PEER_SECONDS, _TRIAL_TIMEOUT, _PEER_TIMEOUT = 1.5, 20.0, 120.0
# A peer takes some twenty seconds to set up this case. So it runs once, in the mode that won on M.
_SLOW_TO_SET_UP = "L"


class Measure(NamedTuple):
    rate: float
    overhead_seconds: float = 0.0  # of the whole run, beyond what its events take
    events: int = 0
    peak_bytes: int = 0  # of all its processes


def measure(engine: str, case: Case) -> Measure:
    """In a fresh process, whose start and imports count as overhead."""
    if engine == "SimPy":
        return Measure(baselines.simpy_callbacks(case), peak_bytes=peak_bytes())
    with pdes.Simulation(case.model(), **ENGINES[engine]) as simulation:
        simulation.advance(case.until)
        result = simulation.result()
        workers = sum(peak_bytes(child.pid) for child in psutil.Process().children())
    seconds = result.wall_seconds
    return Measure(result.events / seconds, age() - seconds, result.events, peak_bytes() + workers)


def age() -> float:
    """Of this process, in seconds, as Linux tells it."""
    ticks = int(Path("/proc/self/stat").read_text().rpartition(")")[2].split()[19])
    return float(Path("/proc/uptime").read_text().split()[0]) - ticks / os.sysconf("SC_CLK_TCK")


def measure_peer(peer: str, mode: int, case: Case, timeout: float) -> Measure | None:
    """Run the mode at this place in the peer's list. Gives None if it fails, which is reported."""
    binary, label = os.environ[peers.PEERS[peer].variable], mode_labels(peer, case)[mode]
    try:
        run = peers.run(peer, binary, label, case, timeout=timeout)
    except peers.PeerError as error:
        print(f"{peer}, {label}, {case.lps:,} LPs: {error}", file=sys.stderr)
        return None
    rate = run.events / run.steady_seconds
    return Measure(rate, run.total_seconds - run.steady_seconds, run.events)


def mode_labels(peer: str, case: Case) -> list[str]:
    return list(peers.PEERS[peer].modes(case))


@functools.cache
def choose_mode(peer: str, case: Case) -> tuple[int, float] | None:
    """Its fastest mode on two cores, by a short run of each, and that mode's rate."""
    trial, rates = case.lasting(scaled(_TRIAL_EVENTS)), {}
    for mode in range(len(mode_labels(peer, case))):
        if measured := measure_peer(peer, mode, trial, _TRIAL_TIMEOUT):
            rates[mode] = measured.rate
    return max(rates.items(), key=lambda each: each[1], default=None)


def race(name: str, built_peers: list[str]) -> dict[str, Measure]:
    """The medians of each engine on one case."""
    case, is_slow = CASES[name].lasting(scaled(_EVENTS)), name == _SLOW_TO_SET_UP
    runners: dict[str, Callable[[], Measure | None]] = {
        "heap loop": lambda: Measure(baselines.heap_loop(case))
    }
    for engine in ("SimPy", *ENGINES):
        runners[engine] = functools.partial(in_fresh_process, measure, engine, case)
    once = {"SimPy"}  # Filling its queue takes long, and noise hardly moves a ratio this large.
    for peer in built_peers:
        if chosen := choose_mode(peer, CASES["M" if is_slow else name]):
            mode, short = chosen[0], case.lasting(scaled(_PEER_SECONDS) * chosen[1])
            label = f"{peer}, {mode_labels(peer, case)[mode]}"
            runners[label] = functools.partial(measure_peer, peer, mode, short, _PEER_TIMEOUT)
            if is_slow:
                once.add(label)
    runs = defaultdict(list)
    # In turns, so that a slow spell of the machine falls on all alike.
    for turn in repeats(3):
        for label, runner in runners.items():
            if not (turn and label in once) and (measured := runner()):
                runs[label].append(measured)
    return {
        label: Measure(*map(statistics.median, zip(*each, strict=True)))
        for label, each in runs.items()
    }


def speed() -> None:
    built_peers = [name for name, peer in peers.PEERS.items() if peer.variable in os.environ]
    for name in peers.PEERS.keys() - built_peers:
        print(f"{name} is left out: give `python -m benchmarks` its binary.", file=sys.stderr)
    rows = []
    for case in CASES:
        medians = race(case, built_peers)
        for name, (rate, overhead, events, peak) in medians.items():
            speeds = f"{rate / 1e6:.2f}", f"{rate / medians['heap loop'].rate:.2f}"
            whole = f"{events / 1e6:.0f}", f"{overhead + events / rate:.1f}"
            memory = f"{peak / 1e6:,.0f}" if peak else ""
            rows.append([case, name, *speeds, *(whole if events else ("", "")), memory])
    whole = "M events", "End to end, s", "Peak MB"
    print_table(["Case", "Engine", "M events/s", "x heap loop", *whole], rows)


if __name__ == "__main__":
    run_parts(__doc__, speed)
