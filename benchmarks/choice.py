"""`auto` against every other exact protocol, on each bundled workload."""

import argparse
import statistics
import warnings
from typing import Any

import dactor_pdes as pdes
from dactor_pdes.execution.drafting import draw_blueprint
from dactor_pdes.protocols import PROTOCOLS
from dactor_pdes.protocols.base import Setting
from dactor_workloads import airports, chord, disks, ising, mm1, phold, producer_consumer, queueing

from .common import cluster, print_table

# Each with its default parameters, for about five seconds on one core.
WORKLOADS = {
    "airports": (airports, 300_000.0),
    "chord": (chord, 1600.0),
    "disks": (disks, 200.0),
    "ising": (ising, 3200.0),
    "mm1": (mm1, 1.4e8),
    "phold": (phold, 5000.0),
    "producer-consumer": (producer_consumer, 12_000.0),
    "queueing": (queueing, 32_000.0),
}
PARALLEL = [name for name, each in PROTOCOLS.items() if each.is_exact and name != "sequential"]
_FINALISTS, _HEAT_SECONDS = 2, 0.6


def heat(model: pdes.Model, until: float, **options: Any) -> float:
    """The time that it reaches in a moment; 0 if the protocol refuses."""
    try:
        with pdes.Simulation(model, processors=2, **options) as simulation:
            simulation.advance(0.0)
            simulation.start(until)
            simulation.wait(_HEAT_SECONDS)
            return simulation.now  # Stopping first could take a slow protocol long.
    except ValueError:
        return 0.0


def measure(name: str, stretch: float, repeats: int, client: Any) -> list[str]:
    workload, until = WORKLOADS[name]
    model, until = workload.build(), stretch * until
    # Without links, the link protocols are `window` by other names.
    setting = Setting(2, model.lookahead, topology=draw_blueprint(model).links)
    distinct = [each for each in PARALLEL if PROTOCOLS[each].stand_in(setting).name == each]
    heats = {each: heat(model, until, protocol=each, client=client) for each in distinct}
    finalists = sorted(heats, key=heats.get, reverse=True)[:_FINALISTS]
    ways = {
        "auto": {},
        "auto, given": {"client": client, "processors": 2},
        "sequential": {"protocol": "sequential"},
    }
    ways |= {each: {"protocol": each, "client": client, "processors": 2} for each in finalists}
    turns = [{way: pdes.run(model, until, **ways[way]) for way in ways} for _ in range(repeats)]
    assert len({run.digest for turn in turns for run in turn.values()}) == 1
    seconds = {way: statistics.median(turn[way].wall_seconds for turn in turns) for way in ways}
    cells = [f"`{name}`"]
    for way, rivals in (("auto", ["sequential", *finalists]), ("auto, given", finalists)):
        best = min(rivals, key=seconds.get)
        chosen = statistics.mode(turn[way].protocol for turn in turns)
        cells += [f"`{chosen}`", f"`{best}`", f"{seconds[way] / seconds[best] - 1:+.0%}"]
    return cells


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workloads", nargs="+", choices=WORKLOADS, default=list(WORKLOADS))
    parser.add_argument("--stretch", type=float, default=1.0, help="run this many times as long")
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", RuntimeWarning)  # Many protocols do not suit, and say so.
    with cluster() as client:
        header = ["Workload", "Default options", "The best", "Extra time"]
        header += ["Given two workers", "The best on two", "Extra time"]
        terms = arguments.stretch, arguments.repeats, client
        rows = (measure(name, *terms) for name in arguments.workloads)
        print_table(header, rows)


if __name__ == "__main__":
    main()
