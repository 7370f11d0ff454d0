"""Two workers that share no memory: their speed with default options, over one core's.

It needs root, for the network namespaces, and `vde-switch` and `vde-wirefilter` for the delay.
"""

import statistics
import sys
from collections.abc import Callable
from typing import Any

import dactor_pdes as pdes
from dactor_workloads import airports
from tests.hosts import Hosts, can_make_hosts, connect, find

from .common import CASES, print_table, repeats, run_parts, scaled

MODELS: dict[str, tuple[Callable[[], pdes.Model], float]] = {
    "`airports`": (airports.build, 300_000.0),
    "PHOLD M": (CASES["M"].model, 120.0),
    "PHOLD S": (CASES["S"].model, 2000.0),
}
NETWORKS: dict[str, tuple[dict[str, Any], list[str]]] = {
    "TCP": ({}, list(MODELS)),
    "TLS": ({"tls": True}, ["`airports`", "PHOLD M"]),
    "TCP, 1 ms added": ({"delay_ms": 1}, ["PHOLD M"]),
}


def speed() -> None:
    """Speed over the sequential run's: without set-up, and with it."""
    if not (can_make_hosts() and find("vde_switch") and find("wirefilter")):
        sys.exit("This needs root, and the packages iproute2, vde-switch and vde-wirefilter.")
    rows = []
    for network, (options, names) in NETWORKS.items():
        with Hosts(**options) as hosts:
            for name in names:
                rows.append([network, name, *hosts.call(_time_model, hosts.scheduler, name)()])
    print_table(["Network", "Model", "x sequential", "With set-up", "`auto` chose"], rows)


def _time_model(scheduler: str, name: str) -> tuple[str, str, str]:
    (build, until), running, whole = MODELS[name], [], []
    model, until = build(), scaled(until)
    with connect(scheduler) as client:
        for options in ({"client": client}, {"protocol": "sequential"}):
            pdes.run(model, until / 1000, **options)  # Both sides compile the model first.
        for _ in repeats(3):
            alone = pdes.run(model, until, protocol="sequential")
            spread = pdes.run(model, until, client=client)
            assert alone.digest == spread.digest
            running.append(alone.wall_seconds / spread.wall_seconds)
            seconds = [each.wall_seconds + each.setup_seconds for each in (alone, spread)]
            whole.append(seconds[0] / seconds[1])
    medians = statistics.median(running), statistics.median(whole)
    return f"{medians[0]:.2f}", f"{medians[1]:.2f}", f"`{spread.protocol}`"


if __name__ == "__main__":
    run_parts(__doc__, speed)
