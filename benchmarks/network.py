"""Two workers that share no memory: speed with default options, and the cost of a superstep.

It needs root, for the network namespaces, and `vde-switch` and `vde-wirefilter` for the delay.
"""

import os
import socket
import ssl
import statistics
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from distributed import Security

import dactor_pdes as pdes
from dactor_workloads import airports, phold, queueing
from tests.hosts import Hosts, connect

from .common import CASES, cluster, print_table, run_parts
from .conservative import short_links

REPEATS = 3
NETWORKS: dict[str, dict[str, Any]] = {
    "TCP": {},
    "TLS": {"tls": True},
    "TCP, delayed": {"delay_ms": 1},
}
MODELS: dict[str, tuple[Callable[[], pdes.Model], float]] = {
    "`airports`": (airports.build, 300_000.0),
    "PHOLD M": (CASES["M"].model, CASES["M"].until),
    "PHOLD S": (CASES["S"].model, CASES["S"].until),
    "`queueing`": (queueing.build, 32_000.0),
}
LINK_PROTOCOLS = "distance", "bounded-lag", "shortest-paths"
_LPS_EACH = 256
_BARE_PORT, _BARE_BYTES, _SWAPS = 7000, 256, 20_000


def speed() -> None:
    """Speed over the sequential run's: without set-up, and with it."""
    rows = []
    for network, options in NETWORKS.items():
        with Hosts(**options) as hosts:
            round_trip = 2 * _bare_swap(hosts, swaps=1000)
            for name in MODELS:
                *ratios, how = hosts.call(_time_model, hosts.scheduler, name)()
                rows.append([network, f"{round_trip * 1e6:,.0f}", name, *ratios, how])
    print_table(["Network", "Round trip, µs", "Model", "Running", "With set-up", "`auto`"], rows)


def superstep() -> None:
    """An empty superstep, beside a bare socket's swap from Python."""
    rows = []
    for network in ("TCP", "TLS"):
        with Hosts(**NETWORKS[network]) as hosts:
            pairs = [
                (hosts.call(_time_superstep, hosts.scheduler)(), _bare_swap(hosts, _SWAPS))
                for _ in range(REPEATS)
            ]
        ours, bare = (statistics.median(each) * 1e6 for each in zip(*pairs, strict=True))
        rows.append([network, f"{ours:.1f}", f"{bare:.1f}", f"{ours / bare:.2f}"])
    print_table(["Network", "Superstep, µs", "Bare swap, µs", "Ratio"], rows)


def links() -> None:
    """The short-links model: `window`'s seconds over each link protocol's."""
    with cluster() as client:
        rows = [["One host", *_time_links(client.scheduler.address)]]
    with Hosts() as hosts:
        rows.append(["TCP", *hosts.call(_time_links, hosts.scheduler)()])
    print_table(["Times faster than `window`", *(f"`{name}`" for name in LINK_PROTOCOLS)], rows)


def _time_links(scheduler: str) -> list[str]:
    with connect(scheduler) as client:
        runs = [
            [
                pdes.run(short_links(), 500.0, protocol=name, client=client).wall_seconds
                for name in ("window", *LINK_PROTOCOLS)
            ]
            for _ in range(REPEATS)
        ]
    return [f"{ratio:.1f}" for ratio in np.median([np.divide(w, rest) for w, *rest in runs], 0)]


def many() -> None:
    """What a processor sends in a superstep, on a ring of LPs that grows with the processors."""
    rows = []
    with cluster() as client:
        for processors in (8, 16, 64):
            options = {"processors": processors, "client": client, "exchange": "sockets"}
            with pdes.Simulation(
                _ring(_LPS_EACH * processors), protocol="window", **options
            ) as run:
                run.advance(5.0)
                driver = run._loop.supervisor.driver
                before, first = driver.counters.copy(), driver.progress.step
                run.advance(100.0)
                steps = driver.progress.step - first
                frames, size, events = (
                    (driver.counters[name] - before[name]).mean() / steps
                    for name in ("frames", "frame_bytes", "committed")
                )
            rows.append([processors, f"{events:.0f}", f"{frames:.1f}", f"{size:,.0f}"])
    print_table(["Processors", "Events", "Frames", "Bytes"], rows)


class Hop(NamedTuple):
    pass


class RingNode(pdes.LP):
    def start(self, ctx: pdes.Context) -> None:
        for _ in range(4):
            ctx.schedule(ctx.random(), Hop())

    def on_hop(self, ctx: pdes.Context, hop: Hop) -> None:
        ctx.send(ctx.neighbour(ctx.randrange(2)), 0.5 + ctx.exponential(0.5), hop)


def _ring(lps: int) -> pdes.Model:
    model, ids = pdes.Model(), np.arange(lps)
    model.add(RingNode, lps)
    for step in (1, -1):
        model.connect(ids, (ids + step) % lps, 0.5)
    return model


def _time_model(scheduler: str, name: str) -> tuple[str, str, str]:
    (build, until), running, whole = MODELS[name], [], []
    model = build()
    with connect(scheduler) as client:
        for options in ({"client": client}, {"protocol": "sequential"}):
            pdes.run(model, until / 1000, **options)  # Both sides compile the model first.
        for _ in range(REPEATS):
            alone, spread = (
                pdes.run(model, until, protocol="sequential"),
                pdes.run(model, until, client=client),
            )
            assert alone.digest == spread.digest
            running.append(alone.wall_seconds / spread.wall_seconds)
            seconds = [each.wall_seconds + each.setup_seconds for each in (alone, spread)]
            whole.append(seconds[0] / seconds[1])
    how = f"`{spread.protocol}` on {spread.processors}"
    return f"{statistics.median(running):.2f}", f"{statistics.median(whole):.2f}", how


def _time_superstep(scheduler: str) -> float:
    model = phold.build(lps=2, events=1, lookahead=0.1)
    with connect(scheduler) as client:
        result = pdes.run(model, 5.0 * _SWAPS, protocol="window", client=client)
    assert result.exchange == "sockets"
    return result.wall_seconds / result.supersteps


def _bare_swap(hosts: Hosts, swaps: int) -> float:
    terms = hosts.addresses[0], hosts.scheduler.startswith("tls"), swaps
    ends = [hosts.call(_swap, rank, *terms, host=name) for rank, name in enumerate(hosts.names)]
    return max(wait() for wait in ends)


def _swap(rank: int, address: str, is_tls: bool, swaps: int) -> float:
    """Seconds for each time that both ends send, and then spin until they have received."""
    connection = _meet(rank, address)
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    if is_tls:
        role = Security().get_connection_args if rank else Security().get_listen_args
        connection = role("worker")["ssl_context"].wrap_socket(connection, server_side=not rank)
    connection.setblocking(False)
    message, began = bytes(_BARE_BYTES), time.perf_counter()
    for _ in range(swaps):
        connection.send(message)
        missing = _BARE_BYTES
        while missing:
            try:
                missing -= len(connection.recv(missing))
            except (BlockingIOError, ssl.SSLWantReadError):
                os.sched_yield()
    return (time.perf_counter() - began) / swaps


def _meet(rank: int, address: str) -> socket.socket:
    if not rank:
        with socket.create_server((address, _BARE_PORT)) as server:
            return server.accept()[0]
    for _ in range(600):
        try:
            return socket.create_connection((address, _BARE_PORT))
        except ConnectionRefusedError:
            time.sleep(0.05)
    raise TimeoutError("The other end never listened.")


if __name__ == "__main__":
    run_parts(__doc__, speed, superstep, links, many)
