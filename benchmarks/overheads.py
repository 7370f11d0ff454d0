"""What a nearly empty superstep costs."""

import dactor_pdes as pdes
from dactor_workloads import phold

from .common import print_table


def superstep_microseconds(supersteps: int, **options: object) -> float:
    model = phold.build(lps=2, events=1, remote=1.0, lookahead=1.0)
    result = pdes.run(model, supersteps, protocol="window", processors=2, **options)
    return 1e6 * result.wall_seconds / result.supersteps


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


if __name__ == "__main__":
    main()
