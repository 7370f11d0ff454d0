"""The Ising model and hard disks: against published values, and on two workers."""

import statistics
from collections import defaultdict

import dactor_pdes as pdes
from dactor_workloads import disks, ising

from .common import cluster, print_table, run_parts

# Onsager's and Yang's exact values, and Kolafa and Rottner's fit.
ISING = {2.0: {"energy": -1.745565, "magnetisation": 0.911319}, 3.0: {"energy": -0.817310}}
DISKS = {0.3: 2.063, 0.4: 2.829, 0.5: 4.106}


def accuracy() -> None:
    """Default sizes and end times."""
    cases = [(ising, "temperature", value, known) for value, known in ISING.items()]
    cases += [(disks, "packing", value, {"compressibility": z}) for value, z in DISKS.items()]
    rows = []
    with cluster() as client:
        for workload, parameter, value, known in cases:
            model = workload.build(**{parameter: value})
            one, two = (
                workload.summarize(
                    model, pdes.run(model, workload.UNTIL, protocol=name, client=client)
                )
                for name in ("sequential", "border-zone")
            )
            assert one == two
            faults = [
                f"{two[key]:.0e}" if key in two else "" for key in ("energy_drift", "overlap")
            ]
            for name, truth in known.items():
                figures = f"{two[name]:.4f}", f"{truth:.4f}", f"{two[name] / truth - 1:+.2%}"
                rows.append([f"{parameter} {value:g}", name, *figures, *faults])
    header = ["At", "Figure", "Measured", "Published", "Error", "Energy drift", "Overlap"]
    print_table(header, rows)


def speed() -> None:
    models = {
        "1,000,000 spins": (ising.build(size=1000), 40.0),
        "100,000 disks": (disks.build(count=100_000), 15.0),
    }
    rows = []
    with cluster() as client:
        for name, (model, until) in models.items():
            runs = defaultdict(list)
            for protocol in ("sequential", "border-zone", "time-warp") * 3:
                runs[protocol].append(pdes.run(model, until, protocol=protocol, client=client))
            assert len({run.digest for each in runs.values() for run in each}) == 1
            alone = statistics.median(run.wall_seconds for run in runs["sequential"])
            for protocol, each in runs.items():
                seconds, last = statistics.median(run.wall_seconds for run in each), each[-1]
                memory = last.processors * last.peak_bytes / runs["sequential"][0].peak_bytes
                rates = f"{last.events / seconds / 1e6:.1f}", f"{alone / seconds:.2f}"
                costs = f"{last.committed_share:.0%}", f"{memory:.1f}"
                rows.append([name, f"`{protocol}`", *rates, *costs])
    print_table(["Model", "Protocol", "M events/s", "x sequential", "Committed", "x memory"], rows)


if __name__ == "__main__":
    run_parts(__doc__, accuracy, speed)
