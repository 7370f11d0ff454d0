"""`auto` against every other exact protocol, on each bundled workload with two workers."""

import argparse
import math
import statistics
import time
import warnings
from typing import Any

import dactor_pdes as pdes
from dactor_pdes.protocols import PROTOCOLS
from dactor_workloads import airports, chord, disks, ising, mm1, phold, producer_consumer, queueing

from .common import cluster, print_table

# Each with its default parameters, for about two seconds.
WORKLOADS = {
    "airports": (airports, 100_000.0),
    "chord": (chord, 500.0),
    "disks": (disks, 300.0),
    "ising": (ising, 1200.0),
    "mm1": (mm1, 5e7),
    "phold": (phold, 2500.0),
    "producer-consumer": (producer_consumer, 6000.0),
    "queueing": (queueing, 20_000.0),
}
PARALLEL = [name for name, each in PROTOCOLS.items() if each.is_exact and name != "sequential"]
_FINALISTS, _HEAT, _HEAT_SECONDS = 3, 0.25, 1.5


def heat(model: pdes.Model, until: float, **options: Any) -> float:
    """Seconds for a part of the run; infinite if the protocol refuses, or is far too slow."""
    try:
        with pdes.Simulation(model, **options) as simulation:
            simulation.advance(0.0)
            began = time.perf_counter()
            simulation.start(_HEAT * until)
            return time.perf_counter() - began if simulation.wait(_HEAT_SECONDS) else math.inf
    except ValueError:
        return math.inf


def contest(name: str, client: Any) -> list[str]:
    workload, until = WORKLOADS[name]
    model = workload.build()
    heats = {each: heat(model, until, protocol=each, client=client) for each in PARALLEL}
    finalists = sorted((each for each in heats if heats[each] < math.inf), key=heats.get)
    names = ["auto", "sequential", *finalists[:_FINALISTS]]
    turns = [[pdes.run(model, until, protocol=n, client=client) for n in names] for _ in range(3)]
    assert len({run.digest for turn in turns for run in turn}) == 1
    seconds = {
        each: statistics.median(turn[index].wall_seconds for turn in turns)
        for index, each in enumerate(names)
    }
    best, chosen = min(names[1:], key=seconds.get), turns[-1][0]
    return [
        f"`{name}`",
        f"`{chosen.protocol}` on {chosen.processors}",
        f"`{best}`",
        f"{seconds['auto'] / seconds[best] - 1:+.0%}",
        f"{seconds['sequential'] / seconds['auto']:.2f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workloads", nargs="+", choices=WORKLOADS, default=list(WORKLOADS))
    names = parser.parse_args().workloads
    warnings.simplefilter("ignore", RuntimeWarning)  # Many protocols do not suit, and say so.
    with cluster() as client:
        header = ["Workload", "`auto` runs", "The best", "`auto`'s extra time", "x sequential"]
        print_table(header, (contest(name, client) for name in names))


if __name__ == "__main__":
    main()
