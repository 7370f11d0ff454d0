"""PHOLD without the engine. Each function gives events a second."""

import math
import random
import time

import numba
import numpy as np
import simpy

from .common import REMOTE, Case, scaled

_SIMPY_EVENTS = 200_000


@numba.njit(inline="always")
def _uniform(streams: np.ndarray, lp: int) -> float:
    bits = streams[lp]
    bits ^= bits << np.uint64(13)
    bits ^= bits >> np.uint64(7)
    bits ^= bits << np.uint64(17)
    streams[lp] = bits
    return np.int64(bits >> np.uint64(11)) * 2.0**-53


@numba.njit
def _hold(
    times: np.ndarray, owners: np.ndarray, streams: np.ndarray, lookahead: float, until: float
) -> int:
    size, events, seen = len(times), 0, np.zeros(len(streams), np.int64)
    while times[0] < until:
        lp = target = owners[0]
        seen[lp] += 1
        if _uniform(streams, lp) < REMOTE:
            target = int(_uniform(streams, lp) * len(streams))
        due = times[0] + lookahead - (1.0 - lookahead) * math.log(1.0 - _uniform(streams, lp))
        place, child = 0, 1
        while child < size:
            if child + 1 < size and times[child + 1] < times[child]:
                child += 1
            if times[child] >= due:
                break
            times[place], owners[place] = times[child], owners[child]
            place, child = child, 2 * child + 1
        times[place], owners[place] = due, target
        events += 1
    return events


def heap_loop(case: Case) -> float:
    """Bare Numba: a binary heap of (time, LP), with the handler inlined."""
    draw, size = np.random.default_rng(0), case.lps * case.events
    times = np.sort(case.lookahead + (1 - case.lookahead) * draw.exponential(size=size))
    owners = draw.permutation(size) % case.lps
    streams = draw.integers(1, 2**63, case.lps, np.uint64)
    _hold(times, owners, streams, case.lookahead, 0.0)
    began = time.perf_counter()
    events = _hold(times, owners, streams, case.lookahead, case.until / 4)
    return events / (time.perf_counter() - began)


def simpy_callbacks(case: Case) -> float:
    """Callbacks on timeouts, which is SimPy's fastest style."""
    environment, draw, seen = simpy.Environment(), random.Random(0), [0] * case.lps

    def send(lp: int) -> None:
        delay = case.lookahead + (1 - case.lookahead) * draw.expovariate(1.0)
        environment.timeout(delay, lp).callbacks.append(hop)

    def hop(event: simpy.Event) -> None:
        lp = event.value
        seen[lp] += 1
        send(draw.randrange(case.lps) if draw.random() < REMOTE else lp)

    for index in range(case.lps * case.events):
        send(index % case.lps)
    began = time.perf_counter()
    environment.run(case.lookahead + scaled(_SIMPY_EVENTS) / (case.lps * case.events))
    return sum(seen) / (time.perf_counter() - began)
