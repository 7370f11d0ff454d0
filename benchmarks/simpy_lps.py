"""Unchanged SimPy code within LPs, beside SimPy alone."""

import random
import statistics
import sys
import time
from collections.abc import Callable
from typing import Any

import simpy

import dactor_pdes as pdes
from examples import fat_tree

from .common import print_table, run_parts
from .processes import OneQueue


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


def network() -> None:
    plan, until, rows = fat_tree.draw_plan(4, 64, 1), 2.0, []
    for parts, options in (
        (2, {"processors": 2, "exchange": "sockets"}),
        (4, {"processors": 2, "exchange": "sockets"}),
        (2, {}),
    ):
        ratios = []
        for _ in range(3):
            seconds, sinks = alone(lambda env: fat_tree.build_network(env, plan, 0), until)
            began, model = time.perf_counter(), fat_tree.build(4, 64, parts)
            result = pdes.run(model, until, **options)
            ratios.append((seconds / result.wall_seconds, seconds / (time.perf_counter() - began)))
            if fat_tree.summarize(model, result)["packets"] != sum(
                fat_tree.measure(sinks)["packets"].values()
            ):
                sys.exit("The packet counts differ.")
            del sinks
        medians = (f"{statistics.median(each):.2f}" for each in zip(*ratios, strict=True))
        rows.append([parts, result.processors, *medians])
    print_table(["Fat tree: LPs", "Workers", "x SimPy", "With set-up"], rows)


if __name__ == "__main__":
    run_parts(__doc__, one_lp, network)
