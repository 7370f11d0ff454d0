"""What a nearly empty superstep costs, what the undo log does, and what splitting a run does."""

import warnings
from functools import partial
from statistics import median

import dactor_pdes as pdes
from dactor_pdes.protocols import PROTOCOLS
from dactor_workloads import phold

from .common import CASES, REMOTE, cluster, print_table, run_parts


def superstep_microseconds(supersteps: int, **options: object) -> float:
    model = phold.build(lps=2, events=1, remote=1.0, lookahead=1.0)
    model.connect([0, 0, 1, 1], [0, 1, 0, 1], 1.0)
    result = pdes.run(model, supersteps, **{"protocol": "window", "processors": 2} | options)
    return 1e6 * result.wall_seconds / result.supersteps


def protocols() -> None:
    """Medians of three, each beside a run of `window`."""
    warnings.filterwarnings("ignore", "Most LPs have a link")
    rows = []
    with cluster() as client:
        for name in (name for name in PROTOCOLS if name != "sequential"):
            row, own = [f"`{name}`"], {"relaxation": 1.0} if name == "smr" else {}
            for exchange, steps in ("auto", 100_000), ("sockets", 10_000):
                cost = partial(superstep_microseconds, steps, client=client, exchange=exchange)
                pairs = [(cost(protocol=name, **own), cost()) for _ in range(3)]
                row += [
                    f"{median(ours for ours, _ in pairs):.1f}",
                    f"{median(ours / window for ours, window in pairs):.1f}",
                ]
            rows.append(row)
    print_table(["Protocol", "Shared memory, µs", "x `window`", "Sockets, µs", "x `window`"], rows)


def transports() -> None:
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


def logging() -> None:
    """Busy time for each event run. With its lookahead hidden, every event of a case is logged."""
    rows = []
    with cluster() as client:
        for name in "SM":
            case, ratios = CASES[name].lasting(1e7), []
            hidden = case.model()
            hidden._lookahead = 0.0
            for _ in range(9):
                logged, plain = (
                    sum(run.busy_seconds) / (run.events + run.rolled_back)
                    for run in (
                        pdes.run(hidden, case.until, protocol="time-warp", client=client),
                        pdes.run(case.model(), case.until, protocol="window", client=client),
                    )
                )
                ratios.append(logged / plain)
            rows.append([name, f"{median(ratios):.2f}"])
    print_table(["Case", "A logged event over an unlogged one"], rows)


def rate(name: str, remote: float = REMOTE, **options: object) -> float:
    case = CASES[name].lasting(1.5e7)
    lookahead = case.lookahead if remote else CASES["S"].lookahead
    result = pdes.run(phold.build(case.lps, case.events, remote, lookahead), case.until, **options)
    return result.events / result.wall_seconds


def splitting() -> None:
    """One run on two workers, over the sum of a sequential run on each of them.

    The ceiling is the same for a model in which no event leaves its LP, under `window`. That too
    goes at the slower core's pace, and pays for its barriers and its driver.
    """

    def ratio(name: str, remote: float, protocol: str) -> float:
        split = rate(name, remote, client=client, processors=2, protocol=protocol)
        pair = [client.submit(rate, name, remote, protocol="sequential", pure=False) for _ in "12"]
        return split / sum(client.gather(pair))

    ways = {"Two workers over two runs": (REMOTE, "auto"), "With no messages": (0.0, "window")}
    with cluster() as client:
        rows = [
            [label, *(f"{median(ratio(name, *way) for _ in range(7)):.2f}" for name in CASES)]
            for label, way in ways.items()
        ]
    print_table(["Case", *CASES], rows)


if __name__ == "__main__":
    run_parts(__doc__, transports, protocols, logging, splitting)
