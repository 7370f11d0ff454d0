"""What it costs to split a run, to log its events, and to sample its series."""

import math
import time
from statistics import median, quantiles
from typing import Any

import dactor_pdes as pdes

from .common import CASES, cluster, print_table, repeats, run_parts, scaled
from .processes import Steps

_EVENTS = 1e7


def rate(name: str, **options: Any) -> float:
    case = CASES[name].lasting(scaled(_EVENTS))
    result = pdes.run(case.model(), case.until, **options)
    return result.events / result.wall_seconds


def splitting() -> None:
    """The speed of one run on two workers, over the sum of a sequential run on each of them."""

    def ratio(name: str) -> float:
        split = rate(name, client=client, processors=2)
        pair = [client.submit(rate, name, protocol="sequential", pure=False) for _ in "12"]
        return split / sum(client.gather(pair))

    with cluster() as client:
        cells = [f"{median(ratio(name) for _ in repeats(5)):.2f}" for name in "SMZ"]
    print_table(["Case", *"SMZ"], [["Two workers over two sequential runs", *cells]])


def logging() -> None:
    """Busy time for each event run. With its lookahead hidden, every event of a case is logged."""

    def cost(model: pdes.Model, **options: Any) -> float:
        run = pdes.run(model, case.until, **options)
        return sum(run.busy_seconds) / (run.events + run.rolled_back)

    rows = []
    with cluster() as client:
        for name in "SM":
            case, ratios = CASES[name].lasting(scaled(_EVENTS / 2)), []
            model, hidden = case.model(), case.model()
            hidden._lookahead = 0.0
            for _ in repeats(7):
                alone = cost(model, protocol="sequential")
                logged = cost(hidden, protocol="time-warp", client=client)
                unlogged = cost(model, protocol="window", client=client)
                ratios.append((logged / alone, logged / unlogged))
            rows.append([name, *(f"{median(each):.2f}" for each in zip(*ratios, strict=True))])
    print_table(["Case", "A logged event over a sequential one", "Over one under `window`"], rows)


class Ward(pdes.LP):
    """The README's model."""

    beds: pdes.Resource = pdes.Resource(10)

    def start(self, ctx: pdes.Context) -> None:
        ctx.process(self.arrivals(ctx))

    def arrivals(self, ctx: pdes.Context) -> Steps:
        while True:
            yield ctx.timeout(ctx.exponential(1.2))
            ctx.process(self.patient(ctx))

    def patient(self, ctx: pdes.Context) -> Steps:
        with self.beds.request() as bed:
            yield bed
            yield ctx.timeout(ctx.lognormal(1.8, 0.8))


def cpu_seconds(model: pdes.Model, until: float, sample_every: float | None) -> float:
    began = time.process_time()
    pdes.run(model, until, protocol="sequential", sample_every=sample_every)
    return time.process_time() - began


def sampling() -> None:
    """CPU time with the default sampling, over that with none."""
    wards, case = pdes.Model(), CASES["M"].lasting(scaled(_EVENTS))
    wards.add(Ward, 3, beds=[8, 10, 12])
    runs = {
        "PHOLD M, 10 million events": (case.model(), case.until),
        "Wards, 10 years": (wards, 3650.0),
        "Wards, 300 years": (wards, scaled(300 * 365.0)),
    }
    rows = []
    for name, run in runs.items():
        turns = []
        for turn in range(2 + len(repeats(20))):
            order = (None, math.inf) if turn % 2 else (math.inf, None)
            turns.append({every: cpu_seconds(*run, every) for every in order})
        del turns[0]  # It compiles.
        ratios = (each[None] / each[math.inf] for each in turns)
        low, middle, high = quantiles(ratios, method="inclusive")
        unsampled = 1e3 * median(each[math.inf] for each in turns)
        rows.append([name, f"{unsampled:,.1f}", f"{middle:.2f}", f"{low:.2f} to {high:.2f}"])
    print_table(["Model", "Unsampled, ms", "Default over it", "Quartiles"], rows)


if __name__ == "__main__":
    run_parts(__doc__, splitting, logging, sampling)
