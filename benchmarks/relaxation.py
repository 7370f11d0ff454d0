"""Slow message relaxation beside the exact protocols, on two workers: its speed and its error."""

import math
import statistics
from typing import Any, NamedTuple

import dactor_pdes as pdes
from dactor_workloads import chord

from .common import cluster, print_table, repeats, run_parts, scaled


def ways(*relaxations: float) -> dict[str, dict[str, Any]]:
    """The options of each row, of which the first is the sequential run."""
    exact = {f"`{name}`": {"protocol": name} for name in ("sequential", "window", "time-warp")}
    return exact | {f"`smr`, R = {r:g}": {"protocol": "smr", "relaxation": r} for r in relaxations}


def distortion() -> None:
    """Chord's hops and latencies, against the exact run's."""
    model, runs, rows, exact = chord.build(), ways(0.03, 0.25), [], None
    with cluster() as client:
        options = {"until": 5 + scaled(55.0), "client": client, "sample_every": math.inf}
        turns = [[pdes.run(model, **options, **each) for each in runs.values()] for _ in repeats(3)]
    for name, results in zip(runs, zip(*turns, strict=True), strict=True):
        seconds, first = statistics.median(each.wall_seconds for each in results), results[0]
        figures = chord.summarize(model, first)
        exact = exact or figures
        errors = [
            f"{figures[key] / exact[key] - 1:+.1%}" for key in ("mean_hops", "latency_p99_ms")
        ]
        costs = f"{first.supersteps:,}", f"{seconds:.2f}"
        rows.append([name, *costs, f"{first.slow_share:.1%}", *errors])
    print_table(["`chord`", "Rounds", "Seconds", "Slow", "Mean hops", "p99 latency"], rows)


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


def costly_states() -> None:
    """Where `smr` pays: LPs with large Python states, and next to no lookahead."""
    model, rows = pdes.Model(1e-4, jit=False), []
    model.add(Cache, 512)
    runs = ways(0.1, 1.0)
    with cluster() as client:
        turns = [
            [pdes.run(model, 1 + scaled(30.0), client=client, **each) for each in runs.values()]
            for _ in repeats(3)
        ]
    for place, name in enumerate(runs):
        speed = statistics.median(each[0].wall_seconds / each[place].wall_seconds for each in turns)
        exact, delay = (
            run.states(Cache)["waited"].sum() / run.events for run in (turns[0][0], turns[0][place])
        )
        rows.append(
            [name, f"{speed:.2f}", f"{turns[0][place].slow_share:.1%}", f"{delay / exact - 1:+.1%}"]
        )
    print_table(["512 caches", "x sequential", "Slow", "Mean delay"], rows)


if __name__ == "__main__":
    run_parts(__doc__, distortion, costly_states)
