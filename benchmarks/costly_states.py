"""Where `smr` pays: LPs with large Python states, and no lookahead. On two workers."""

import statistics
from typing import NamedTuple

import dactor_pdes as pdes

from .common import cluster, print_table

RUNS = {
    "`sequential`": {"protocol": "sequential"},
    "`time-warp`": {"protocol": "time-warp"},
    "`window`": {"protocol": "window"},
    "`smr`, R = 0.1": {"protocol": "smr", "relaxation": 0.1},
    "`smr`, R = 1": {"protocol": "smr", "relaxation": 1.0},
}


class Lookup(NamedTuple):
    sent: float


class Cache(pdes.LP):
    """Each lookup evicts the oldest of a thousand entries, and goes on to another cache."""

    entries: object = None
    waited: float = 0.0

    def start(self, ctx: pdes.Context) -> None:
        self.entries = {str(key): 0.0 for key in range(1000)}
        ctx.schedule(ctx.random(), Lookup(0.0))

    def on_lookup(self, ctx: pdes.Context, lookup: Lookup) -> None:
        self.entries[min(self.entries, key=self.entries.get)] = ctx.now
        self.waited += ctx.now - lookup.sent
        ctx.send(ctx.randrange(ctx.lps), 1e-4 + ctx.exponential(1.0), Lookup(ctx.now))


def main() -> None:
    model, rows = pdes.Model(1e-4, jit=False), []
    model.add(Cache, 512)
    with cluster() as client:
        turns = [
            [pdes.run(model, 40.0, client=client, **each) for each in RUNS.values()]
            for _ in range(3)
        ]
    for place, name in enumerate(RUNS):
        speed = statistics.median(each[0].wall_seconds / each[place].wall_seconds for each in turns)
        exact, delay = (
            run.states(Cache)["waited"].sum() / run.events for run in (turns[0][0], turns[0][place])
        )
        rows.append(
            [name, f"{speed:.2f}", f"{turns[0][place].slow_share:.1%}", f"{delay / exact - 1:+.1%}"]
        )
    print_table(["512 caches", "x sequential", "Slow", "Mean delay"], rows)


if __name__ == "__main__":
    main()
