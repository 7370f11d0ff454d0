"""What a superstep costs on a cluster, measured by running a small model through the engine."""

import math
import time
from typing import Any, NamedTuple

import numpy as np

from ..kernels.core.event import HEADER_WORDS
from ..kernels.core.lps import ROW_BYTES
from ..kernels.native.structs import WORD
from ..model.context import Context
from ..model.lp import LP
from ..model.model import Model
from ..simulation import Simulation
from ..state.blueprint import Blueprint

_SECONDS, _REPEATS = 0.05, 6
_LPS_EACH, _MOST_STATE_WORDS = 256, 1 << 12


class Costs(NamedTuple):
    """A cluster's costs, in seconds but for `slowdown`. A superstep takes w + g h + l."""

    processors: int  # that these were measured on
    exchange: str
    g: float  # for each message of the model's size
    l: float  # noqa: E741
    optimistic_l: float
    logging: float  # of one event, so that it can be undone
    slowdown: float  # an event on a busy worker, over the same in this process; at least 1
    overlaps: bool = False  # whether a window would run in halves, to hide the network


class Rehearsal(NamedTuple):
    """What Time Warp does with the model itself, on processors that take turns in this process."""

    processors: int
    events: int  # committed
    supersteps: int
    critical_events: float  # undone ones included
    each_event: float  # seconds


class _Plan(NamedTuple):
    """The probe's parameters."""

    events: int  # for each LP
    step: int  # from a sender's id to its target's
    least_delay: float


class _Ball(NamedTuple):
    """The probe's only event."""

    pass


class _Thrower(LP):
    """The probe's LP."""

    state: np.ndarray

    def start(self, ctx: Context) -> None:
        for _ in range(ctx.params.events):
            ctx.schedule(ctx.random(), _Ball())

    def on_ball(self, ctx: Context, ball: _Ball) -> None:
        self.state[0] += 1
        delay = ctx.params.least_delay + ctx.exponential(1.0)
        ctx.send((ctx.id + ctx.params.step) % ctx.lps, delay, ball)


def measure_costs(blueprint: Blueprint, client: Any, exchange: str) -> Costs:
    """Time a probe that has the model's mean size of state, and its `jit`."""
    processors = max(2, len(client.nthreads()))
    sizes = sum(len(g.ids) * blueprint.rows[g.schema].itemsize for g in blueprint.groups)
    words = min(_MOST_STATE_WORDS, max(1, (sizes // blueprint.lps - ROW_BYTES) // WORD))
    on_cluster = {"client": client, "processors": processors, "exchange": exchange}
    events = 64 if blueprint.jit else 4

    def probe(lps: int, plan: _Plan, **options: Any) -> _Timing:
        model = Model(plan.least_delay, plan, blueprint.jit)
        model.add(_Thrower, lps, state=np.zeros(words, np.int64))
        return _time(model, options)

    lps, idle = _LPS_EACH * processors, _Plan(1, 1, 1.0)
    alone = probe(_LPS_EACH, _Plan(events, 0, 1.0), protocol="sequential")
    local = probe(lps, _Plan(events, 0, 1.0), protocol="window", **on_cluster)
    remote = probe(lps, _Plan(events, _LPS_EACH, 1.0), protocol="window", **on_cluster)
    logged = probe(lps, _Plan(events, 0, 0.0), protocol="time-warp", **on_cluster)
    barrier = probe(processors, idle, protocol="window", **on_cluster)
    optimistic = probe(processors, idle, protocol="time-warp", event_limit=1, **on_cluster)
    # The difference is small, so noise could make it negative.
    message = max(0.0, remote.each_event - local.each_event) * processors
    return Costs(
        processors=processors,
        exchange=barrier.exchange,
        g=message * blueprint.event_words / (HEADER_WORDS + 1),
        l=barrier.each_superstep * (2 if barrier.overlaps else 1),
        overlaps=barrier.overlaps,
        optimistic_l=optimistic.each_superstep,
        logging=max(0.0, logged.busy_each_event - local.busy_each_event),
        slowdown=max(1.0, local.busy_each_event / alone.busy_each_event),
    )


def rehearse(model: Model, seed: int, until: float, processors: int, seconds: float) -> Rehearsal:
    """Run to `until`, or for about `seconds`. Logging and rollback cost each model differently."""
    options: Any = {"protocol": "time-warp", "backend": "inline", "sample_every": math.inf}
    with Simulation(
        model, processors=processors, seed=seed, progress=False, **options
    ) as simulation:
        simulation.advance(0.0)
        driver, deadline = simulation._loop.supervisor.driver, time.monotonic() + seconds
        driver.advance(until, lambda: time.monotonic() > deadline)
        counters, progress = driver.counters, driver.progress
    executed = max(1, driver.committed + int(counters["undone"].sum()))
    busy = float(counters["busy_seconds"].sum())
    return Rehearsal(
        processors, driver.committed, progress.supersteps, progress.critical_events, busy / executed
    )


class _Timing(NamedTuple):
    """One probe's seconds."""

    each_event: float
    busy_each_event: float
    each_superstep: float
    exchange: str
    overlaps: bool


def _time(model: Model, options: dict[str, Any]) -> _Timing:
    samples: list[tuple[float, ...]] = []
    options["sample_every"] = math.inf  # Halts for samples would count as barriers.
    with Simulation(model, progress=False, on_failure="raise", **options) as simulation:
        before, span = np.zeros(4), 4.0
        while len(samples) < _REPEATS:
            simulation.advance(simulation.now + span)
            result = simulation.result()
            totals = result.wall_seconds, sum(result.busy_seconds), result.events, result.supersteps
            (wall, busy, events, supersteps), before = totals - before, np.array(totals)
            if wall < _SECONDS:
                span *= min(8.0, 1.5 * _SECONDS / wall)
            else:
                samples.append((wall / events, busy / events, wall / supersteps))
        overlaps = bool(getattr(simulation._loop.supervisor.driver.sync.protocol, "overlaps", 0))
    # Costs are differences and ratios of these, which noise would swamp. It only ever slows.
    each_event, busy, each_superstep = map(min, zip(*samples, strict=True))
    return _Timing(each_event, busy, each_superstep, result.exchange, overlaps)
