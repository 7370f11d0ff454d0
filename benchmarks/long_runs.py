"""What a checkpoint costs, and what rebalancing gains, on two workers."""

import statistics
import tempfile
import time
from pathlib import Path

import dactor_pdes as pdes
from dactor_workloads import phold

from .common import CASES, cluster, print_table

_PAIRS = 9  # Fewer cannot tell a cost of some percent from noise.


def checkpoint(client: object) -> None:
    case, seconds = CASES["L"], []
    model = case.model()
    with tempfile.TemporaryDirectory() as folder, pdes.Simulation(model, client=client) as run:
        for until in (1.0, 2.0, 3.0):
            run.advance(until)
            began = time.perf_counter()
            size = Path(run.checkpoint(folder)).stat().st_size
            seconds.append(time.perf_counter() - began)
    row = ["Case L", f"{statistics.median(seconds):.2f}", f"{size / 1e6:.0f}"]
    print_table(["Checkpoint", "Seconds", "MB"], [row])


def rebalancing(client: object) -> None:
    models = {
        "A hot spot that moves": phold.build(16_384, 4, hotspot=0.9, hot_period=300.0),
        "Balanced": phold.build(16_384, 4),
    }
    rows = []
    for name, model in models.items():
        pairs = [
            [pdes.run(model, 1200.0, client=client, rebalance=on) for on in (False, True)]
            for _ in range(_PAIRS)
        ]
        assert len({run.digest for pair in pairs for run in pair}) == 1
        fixed, moving = (
            statistics.median(r.wall_seconds for r in side) for side in zip(*pairs, strict=True)
        )
        rows.append(
            [name, f"{fixed:.1f}", f"{moving:.1f}", f"{fixed / moving:.2f}", pairs[0][1].rebalances]
        )
    print_table(["PHOLD, 16,384 x 4", "Blocks, s", "Rebalanced, s", "Times faster", "Moves"], rows)


def main() -> None:
    with cluster() as client:
        checkpoint(client)
        rebalancing(client)


if __name__ == "__main__":
    main()
