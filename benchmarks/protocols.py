"""The protocols on two workers: their supersteps, and their speed without lookahead."""

import math
import warnings
from statistics import median
from typing import Any, NamedTuple

import networkx as nx

import dactor_pdes as pdes
from dactor_pdes.protocols import PROTOCOLS
from dactor_workloads import disks, ising, queueing

from .common import cluster, print_table, repeats, run_parts, scaled

_LOOKAHEAD, _COUNTED_UNTIL, _TIMED_UNTIL = 0.001, 20.0, 200.0


class Hop(NamedTuple):
    pass


class Router(pdes.LP):
    def start(self, ctx: pdes.Context) -> None:
        for _ in range(4):
            ctx.schedule(ctx.random(), Hop())

    def on_hop(self, ctx: pdes.Context, hop: Hop) -> None:
        to = ctx.neighbour(ctx.randrange(ctx.degree()))
        ctx.send(to, ctx.link_delay(to) + ctx.exponential(1.0), Hop())


def short_links() -> pdes.Model:
    """A torus of 1,024 with links of 1, and three two-way links of 0.0001 between its halves."""
    model = pdes.Model()
    model.add(Router, 1024)
    model.connect_graph(nx.grid_2d_graph(32, 32, periodic=True), 1.0)
    model.connect([100, 200, 300, 700, 800, 900], [700, 800, 900, 100, 200, 300], 1e-4)
    return model


def unsampled(model: pdes.Model, until: float, protocol: str, client: Any) -> pdes.Result:
    """A run without series, since some protocols halt at every sample."""
    own = {"relaxation": _LOOKAHEAD} if protocol == "smr" else {}
    options = {"protocol": protocol, "client": client, "sample_every": math.inf}
    return pdes.run(model, scaled(until), **options, **own)


def superstep_cost(model: pdes.Model, protocol: str, client: Any) -> list[str]:
    """A superstep's events and microseconds, and those over `window`'s in the run beside it."""
    costs = []
    for _ in repeats(3):
        runs = [unsampled(model, _TIMED_UNTIL, each, client) for each in (protocol, "window")]
        ours, window = (1e6 * run.wall_seconds / run.supersteps for run in runs)
        costs.append((runs[0].events / runs[0].supersteps, ours, ours / window))
    events, microseconds, ratio = map(median, zip(*costs, strict=True))
    return [f"{events:,.0f}", f"{microseconds:,.1f}", f"{ratio:,.1f}"]


def supersteps() -> None:
    """How many supersteps each protocol needs, and what one costs on the torus at load 1."""
    warnings.simplefilter("ignore", RuntimeWarning)  # Many protocols do not suit, and say so.
    light, heavy = (queueing.build(load=load, lookahead=_LOOKAHEAD) for load in (1, 16))
    models, rows = (light, heavy, short_links()), []
    with cluster() as client:
        for name in (name for name in PROTOCOLS if name != "sequential"):
            counts = [f"{unsampled(m, _COUNTED_UNTIL, name, client).supersteps:,}" for m in models]
            rows.append([f"`{name}`", *counts, *superstep_cost(light, name, client)])
    counts = "Supersteps: load 1", "Load 16", "Short links"
    print_table(["Protocol", *counts, "A superstep: events", "µs", "x `window`"], rows)


def without_lookahead() -> None:
    """Speed over the sequential run's, on the Ising model and on hard disks."""
    models = {
        "1,000,000 spins": (ising.build(size=1000), 10.0),
        "100,000 disks": (disks.build(count=100_000), 4.0),
    }
    names, rows = ("time-warp", "border-zone"), []
    with cluster() as client:
        for label, (model, until) in models.items():
            gains = []
            for _ in repeats(3):
                alone = pdes.run(model, scaled(until), protocol="sequential")
                runs = [pdes.run(model, scaled(until), protocol=n, client=client) for n in names]
                assert {run.digest for run in runs} == {alone.digest}
                gains.append([alone.wall_seconds / run.wall_seconds for run in runs])
            rows.append([label, *(f"{median(each):.2f}" for each in zip(*gains, strict=True))])
    print_table(["x sequential", *(f"`{name}`" for name in names)], rows)


if __name__ == "__main__":
    run_parts(__doc__, supersteps, without_lookahead)
