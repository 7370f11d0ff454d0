"""The optimistic protocols: self-tuning against fixed limits, memory, and many processors."""

import statistics
from collections import defaultdict

import dactor_pdes as pdes
from dactor_pdes.protocols import PROTOCOLS
from dactor_pdes.protocols.optimistic.base import Optimistic
from dactor_workloads import phold, producer_consumer

from . import baselines, hold
from .common import CASES, cluster, print_table, run_parts

OPTIMISTIC = [name for name, protocol in PROTOCOLS.items() if issubclass(protocol, Optimistic)]


def tuning() -> None:
    """Case Z on two workers."""
    case, runs, heap = CASES["Z"], defaultdict(list), []
    model = case.model()
    with cluster() as client:
        for _ in range(5):
            heap.append(baselines.heap_loop(CASES["S"]))
            for limit in (250, 1000, 2000, None, 4000, 8000):
                options = {"protocol": "time-warp", "event_limit": limit, "client": client}
                runs[limit].append(pdes.run(model, case.until / 2, **options))
    rows = []
    for limit, results in runs.items():
        rate = statistics.median(each.events / each.wall_seconds for each in results)
        last = results[-1]
        rows.append(
            [
                f"{limit:,}" if limit else f"self-tuned ({last.event_limit:,})",
                f"{rate / 1e6:.1f}",
                f"{rate / statistics.median(heap):.2f}",
                f"{last.committed_share:.0%}",
                f"{last.supersteps / last.oracle_supersteps:.2f}",
            ]
        )
    header = ["Event limit", "M events/s", "x heap loop on S", "Committed", "Supersteps / oracle"]
    print_table(header, rows)


def change() -> None:
    """Case Z, whose delays turn from biased to exponential at time 100."""
    model, rows = phold.build(lookahead=0.0, distribution="biased", change_at=100.0), []
    with pdes.Simulation(model, protocol="time-warp", processors=2, backend="inline") as run:
        for until in (50, 100, 105, 110, 200):
            run.advance(until)
            rows.append([until, f"{run.result().event_limit:,}"])
    print_table(["Time", "Event limit"], rows)


def memory() -> None:
    heartbeat = pdes.Model(params=hold.Params(distribution=0, cancels=True))
    heartbeat.add(hold.Holder, 1024)
    models = {
        "case Z": phold.build(lookahead=0.0),
        "producer-consumer": producer_consumer.build(),
        "hold model that cancels": heartbeat,
    }
    rows = []
    with cluster() as client:
        for name, model in models.items():
            runs = (pdes.run(model, t, protocol="time-warp", client=client) for t in (100, 1000))
            rows.append([name, *(f"{run.peak_bytes / 1e6:.1f}" for run in runs)])
    print_table(["Peak MB of a processor", "To time 100", "To time 1,000"], rows)


def family() -> None:
    """1,024 LPs with 4 events each, no lookahead, and every event to a uniformly chosen LP."""
    model, rows = phold.build(events=4, remote=1.0, lookahead=0.0), []
    for processors in (4, 16, 64):
        for protocol in OPTIMISTIC:
            run = pdes.run(model, 40.0, protocol=protocol, processors=processors, backend="inline")
            rows.append(
                [
                    processors,
                    f"`{protocol}`",
                    f"{run.supersteps:,}",
                    f"{run.supersteps / run.oracle_supersteps:.2f}",
                    f"{run.event_efficiency:.0%}",
                    f"{run.committed_share:.0%}",
                    f"{1 - run.anti_messages / run.messages:.0%}",
                ]
            )
    shares = ["Event efficiency", "Events committed", "Messages committed"]
    print_table(["Processors", "Protocol", "Supersteps", "/ oracle", *shares], rows)


if __name__ == "__main__":
    run_parts(__doc__, tuning, change, memory, family)
