"""The conservative protocols and Time Warp on two workers: the torus, and a few short links."""

import statistics
from typing import Any, NamedTuple

import networkx as nx

import dactor_pdes as pdes
from dactor_pdes.protocols import PROTOCOLS
from dactor_workloads import queueing

from .common import cluster, print_table

NAMES = ["sequential", *(name for name, each in PROTOCOLS.items() if each.is_conservative)]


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


def cell(model: pdes.Model, until: float, **options: Any) -> str:
    runs = [pdes.run(model, until, **options) for _ in range(3)]
    seconds = statistics.median(run.wall_seconds for run in runs)
    return f"{runs[0].supersteps:,} / {runs[0].null_messages:,} / {seconds:.2f}"


def main() -> None:
    models = {
        "Torus, 1 job a server": (queueing.build(load=1, lookahead=0.001), 100.0),
        "Torus, 16 jobs a server": (queueing.build(load=16, lookahead=0.001), 100.0),
        "Short links": (short_links(), 100.0),
    }
    with cluster() as client:
        rows = [
            [f"`{name}`", *(cell(*each, protocol=name, client=client) for each in models.values())]
            for name in (*NAMES, "time-warp", "auto")
        ]
    print_table(["Supersteps / null messages / seconds", *models], rows)


if __name__ == "__main__":
    main()
