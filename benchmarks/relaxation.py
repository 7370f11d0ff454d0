"""Chord under `smr` and under the exact protocols, on two workers."""

import argparse
import time

import psutil

import dactor_pdes as pdes
from dactor_workloads import chord

from .common import cluster, in_fresh_process, peak_bytes, print_table


def compare(latency: str | None, nodes: int, until: float) -> None:
    model, rows = chord.build(nodes, latency), []
    widest = model.params.timeout / 2
    runs = {
        "`sequential`": {"protocol": "sequential"},
        "`window`": {"protocol": "window"},
        "`time-warp`": {"protocol": "time-warp"},
        **{
            f"`smr`, R = {width:.3g} s": {"protocol": "smr", "relaxation": width}
            for width in (0.03, 0.1, 0.3, 1.0, widest)
        },
        "`smr`, toward speed": {"protocol": "smr"},
    }
    with cluster() as client:
        exact = None
        for name, options in runs.items():
            result = pdes.run(model, until, client=client, **options)
            figures = chord.summarize(model, result)
            exact = exact or figures
            rows.append(
                [
                    name,
                    f"{result.supersteps:,}",
                    f"{result.wall_seconds:.2f}",
                    f"{result.slow_share:.1%}",
                    *(
                        f"{figures[key] / exact[key] - 1:+.1%}"
                        for key in ("mean_hops", "latency_p50_ms", "latency_p99_ms")
                    ),
                    figures["false_timeouts"],
                ]
            )
    distortions = ["Slow", "Mean hops", "Median latency", "p99 latency", "False timeouts"]
    print_table([f"{nodes:,} nodes, {until:g} s", "Rounds", "Seconds", *distortions], rows)


def unbatched(latency: str | None) -> None:
    model = chord.build(4096, latency)
    with cluster() as client:
        runs = [pdes.run(model, 2.0, protocol=p, batch=1, client=client) for p in ("window", "smr")]
    rows = [[run.protocol, f"{run.supersteps:,}", f"{run.wall_seconds:.2f}"] for run in runs]
    print_table(["4,096 nodes, 2 s, batch=1", "Rounds", "Seconds"], rows)


def large_ring(latency: str | None, nodes: int, protocol: str) -> list[str]:
    began, model = time.perf_counter(), chord.build(nodes, latency)
    with pdes.Simulation(model, protocol=protocol, processors=2) as simulation:
        simulation.advance(10.0)
        result = simulation.result()
        workers = sum(peak_bytes(child.pid) for child in psutil.Process().children())
    hops = chord.summarize(model, result)["mean_hops"]
    seconds = f"{result.wall_seconds:.1f}", f"{time.perf_counter() - began:.1f}"
    memory = f"{(workers + peak_bytes()) / 1e9:.2f}"
    return [f"{nodes:,}", f"`{protocol}`", f"{result.events:,}", f"{hops:.2f}", *seconds, memory]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--latency", help="a matrix file, such as PlanetLabData_1")
    latency = parser.parse_args().latency
    compare(latency, 4096, 60.0)
    unbatched(latency)
    rows = [
        in_fresh_process(large_ring, latency, nodes, protocol)
        for nodes in (100_000, 1_000_000)
        for protocol in ("smr", "time-warp")
    ]
    header = ["Nodes", "Protocol", "Events in 10 s", "Mean hops", "Seconds", "End to end"]
    print_table([*header, "Peak GB, all processes"], rows)


if __name__ == "__main__":
    main()
