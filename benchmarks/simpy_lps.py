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

from .common import cluster, print_table, run_parts
from .processes import OneQueue

NETWORK_UNTIL = 0.5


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


def one_lp() -> None:
    model = pdes.Model(jit=False)
    model.add(Queue)
    ratios = [alone(open_queue, 5e4)[0] / pdes.run(model, 5e4).wall_seconds for _ in range(11)]
    print_table(["One LP", "x SimPy"], [["M/M/1", f"{statistics.median(ratios):.2f}"]])


def whole_network(local: float, until: float = NETWORK_UNTIL) -> tuple[float, int]:
    """Plain SimPy's seconds and packets."""
    plan = fat_tree.draw_plan(4, 64, 1, local)
    seconds, sinks = alone(lambda env: fat_tree.build_network(env, plan, 0), until)
    return seconds, sum(fat_tree.measure(sinks)["packets"].values())


def count_crossings(model: pdes.Model, result: pdes.Result) -> int:
    """How often the packets that have arrived went through a channel."""
    _, paths, owners = model.params
    return sum(
        packets * sum(owners[one] != owners[other] for one, other in pairwise(paths[flow]))
        for each in result.states(fat_tree.Part).packets
        for flow, packets in each.items()
    )


def network() -> None:
    """The ceiling is what the same workers gain on two plain runs, which never meet."""
    rows = []
    with cluster() as client:
        for local in 0.0, 0.5, 0.75:
            ratios = []
            for _ in range(5):
                seconds, packets = whole_network(local)
                model = fat_tree.build(4, 64, 2, local)
                result = pdes.run(model, NETWORK_UNTIL, client=client, exchange="sockets")
                if fat_tree.summarize(model, result)["packets"] != packets:
                    sys.exit("The packet counts differ.")
                pair = client.gather(
                    [client.submit(whole_network, local, pure=False) for _ in "12"]
                )
                ratios.append((seconds / result.wall_seconds, 2 * seconds / max(pair)[0]))
            medians = (f"{statistics.median(each):.2f}" for each in zip(*ratios, strict=True))
            events = result.events / count_crossings(model, result)
            rows.append([f"{local:.0%}", f"{events:.0f}", *medians])
    print_table(["Flows kept to their pod", "Events an item", "x SimPy", "Ceiling"], rows)


def by_default() -> None:
    """A long run, from the call to the answer. It begins here, and then again on workers."""
    local, until = 0.75, 12 * NETWORK_UNTIL
    seconds, began = whole_network(local, until)[0], time.perf_counter()
    result = pdes.run(fat_tree.build(4, 64, 2, local), until)
    ours = time.perf_counter() - began
    row = f"{seconds:.1f}", f"{ours:.1f}", result.processors, f"{seconds / ours:.2f}"
    print_table(["SimPy, s", "Default options, s", "Processors", "x SimPy"], [row])


if __name__ == "__main__":
    run_parts(__doc__, one_lp, network, by_default)
