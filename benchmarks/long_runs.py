"""What a checkpoint costs, and what rebalancing gains, on two workers."""

import statistics
import tempfile
import time
from pathlib import Path

import dactor_pdes as pdes
from dactor_workloads import phold

from .common import CASES, cluster, in_fresh_process, peak_bytes, print_table, run_parts

_PAIRS = 9  # Fewer cannot tell a cost of some percent from noise.


def checkpoint() -> None:
    case, seconds = CASES["L"], []
    model = case.model()
    with tempfile.TemporaryDirectory() as folder, pdes.Simulation(model, processors=2) as run:
        for until in (1.0, 2.0, 3.0):
            run.advance(until)
            began = time.perf_counter()
            size = Path(run.checkpoint(folder)).stat().st_size
            seconds.append(time.perf_counter() - began)
    row = ["Case L", f"{statistics.median(seconds):.2f}", f"{size / 1e6:.0f}"]
    print_table(["Checkpoint", "Seconds", "MB"], [row])


def driver_memory() -> None:
    """What the driver's peak grows by during a checkpoint, to a shared folder and to a URL."""
    rows = []
    for lps in (500_000, 5_000_000):
        (size, direct), (_, relayed) = (
            in_fresh_process(_growth, lps, way) for way in (True, False)
        )
        rows.append([f"{lps:,}", *(f"{each / 1e6:.0f}" for each in (size, direct, relayed))])
    print_table(["LPs", "File, MB", "Driver's extra MB: shared folder", "Through the driver"], rows)


def _growth(lps: int, is_shared: bool) -> tuple[int, int]:
    with (
        tempfile.TemporaryDirectory() as folder,
        pdes.Simulation(phold.build(lps, 1), protocol="window", processors=2) as run,
    ):
        run.advance(0.2)
        Path("/proc/self/clear_refs").write_text("5")  # The peak starts anew.
        before = peak_bytes()
        # The workers cannot tell that this URL is a folder of theirs.
        run.checkpoint(folder if is_shared else f"dir::file://{folder}")
        return sum(each.stat().st_size for each in Path(folder).iterdir()), peak_bytes() - before


def rebalancing() -> None:
    models = {
        "A hot spot that moves": phold.build(16_384, 4, hotspot=0.9, hot_period=300.0),
        "Balanced": phold.build(16_384, 4),
    }
    rows = []
    for name, model in models.items():
        with cluster() as client:
            options = {"client": client, "protocol": "window"}
            pairs = [
                [pdes.run(model, 1200.0, rebalance=on, **options) for on in (False, True)]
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


if __name__ == "__main__":
    run_parts(__doc__, checkpoint, driver_memory, rebalancing)
