"""Unchanged SimPy code within LPs, beside SimPy alone."""

import random
import statistics
import sys
import time
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import simpy

import dactor_pdes as pdes
from examples import fat_tree

from .common import cluster, print_table, repeats, run_parts, scaled
from .processes import OneQueue

QUEUE_UNTIL, NETWORK_UNTIL = scaled(2e4), max(0.05, scaled(0.3))


def open_queue(env: Any) -> None:
    env.exponential = lambda mean: random.expovariate(1 / mean)
    twin = OneQueue()
    twin.server = simpy.Resource(env, 1)
    twin.start(env)


class Queue(pdes.SimPyLP):
    def start(self, ctx: pdes.Context) -> None:
        open_queue(self.env)


def alone(build: Callable[[Any], Any], until: float) -> tuple[float, Any]:
    built = build(env := simpy.Environment())
    began = time.perf_counter()
    env.run(until)
    return time.perf_counter() - began, built


def one_queue() -> list[str]:
    model = pdes.Model(jit=False)
    model.add(Queue)
    ratios = [
        alone(open_queue, QUEUE_UNTIL)[0] / pdes.run(model, QUEUE_UNTIL).wall_seconds
        for _ in repeats(7)
    ]
    return ["M/M/1", "1", "", f"{statistics.median(ratios):.2f}"]


def whole_network(local: float) -> tuple[float, int]:
    """Plain SimPy's seconds and packets."""
    plan = fat_tree.draw_plan(4, 64, 1, local)
    seconds, sinks = alone(lambda env: fat_tree.build_network(env, plan, 0), NETWORK_UNTIL)
    return seconds, sum(fat_tree.measure(sinks)["packets"].values())


def count_crossings(model: pdes.Model, result: pdes.Result) -> int:
    """How often the packets that have arrived went through a channel."""
    _, paths, owners = model.params
    return sum(
        packets * sum(owners[one] != owners[other] for one, other in pairwise(paths[flow]))
        for each in result.states(fat_tree.Part).packets
        for flow, packets in each.items()
    )


def split_network(local: float, client: Any) -> list[str]:
    ratios = []
    for _ in repeats(3):
        seconds, packets = whole_network(local)
        model = fat_tree.build(4, 64, 2, local)
        result = pdes.run(model, NETWORK_UNTIL, client=client, exchange="sockets")
        if fat_tree.summarize(model, result)["packets"] != packets:
            sys.exit("The packet counts differ.")
        ratios.append(seconds / result.wall_seconds)
    events = result.events / count_crossings(model, result)
    return [
        f"Fat tree, {local:.0%} local",
        "2",
        f"{events:.0f}",
        f"{statistics.median(ratios):.2f}",
    ]


def speed() -> None:
    rows = [one_queue()]
    with cluster() as client:
        rows += [split_network(local, client) for local in (0.0, 0.75)]
    print_table(["Model", "LPs", "Events for each crossing", "x SimPy"], rows)


if __name__ == "__main__":
    run_parts(__doc__, speed)
