"""What a nearly empty superstep costs."""

from functools import partial
from statistics import median

import dactor_pdes as pdes
from dactor_pdes.protocols import PROTOCOLS
from dactor_workloads import phold

from .common import cluster, print_table, run_parts


def superstep_microseconds(supersteps: int, **options: object) -> float:
    model = phold.build(lps=2, events=1, remote=1.0, lookahead=1.0)
    model.connect([0, 0, 1, 1], [0, 1, 0, 1], 1.0)
    result = pdes.run(model, supersteps, **{"protocol": "window", "processors": 2} | options)
    return 1e6 * result.wall_seconds / result.supersteps


def protocols() -> None:
    """Medians of three, each beside a run of `window`."""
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


if __name__ == "__main__":
    run_parts(__doc__, transports, protocols)
