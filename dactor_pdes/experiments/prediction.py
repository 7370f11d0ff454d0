"""What a model would do on some processors, from its sequential run and a cluster's costs."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..inputs.shares import Inputs
from ..inputs.tasks import Tasks
from ..partition.placement import place_in_blocks
from ..protocols.cost_model import Load, barrier_rounds, may_overlap, seconds_for
from ..protocols.optimistic.oracle import MOST_EVENTS
from ..runtime.auto.scale_out import START_SECONDS
from ..runtime.planning import lookahead_between, with_lookahead
from ..state.blueprint import Blueprint
from .causes import Causes
from .costs import Costs, Rehearsal
from .schedules import Schedule, SuperstepPlanner

# Each family, and the protocol that stands for it.
FAMILIES = {"conservative": "window", "optimistic": "time-warp", "horizon": "breathing-buckets"}
_WORTHWHILE, _LEAST_EFFICIENCY = 1.2, 0.5


@dataclass(frozen=True)
class Outlook:
    """The prediction for one number of processors."""

    processors: int
    async_supersteps: int
    sync_supersteps: int
    window_supersteps: int | None  # None without lookahead
    event_efficiency: float  # of the ASYNC oracle
    sync_event_efficiency: float
    seconds: dict[str, float] = field(default_factory=dict)  # by family
    speed_up: dict[str, float] = field(default_factory=dict)


class Speculation(NamedTuple):
    """How far Time Warp is from the oracle. The defaults are PHOLD's."""

    supersteps: float = 1.7  # over the ASYNC oracle's
    work: float = 1.05  # over that of as many even slices of the sequential run
    each_event: float | None = None  # seconds


def calibrate(blueprint: Blueprint, run: Causes, rehearsal: Rehearsal) -> Speculation:
    """The model's own figures, from a rehearsal."""
    owners = place_in_blocks(blueprint, rehearsal.processors).owners(np.arange(blueprint.lps))
    scheduler, whole = SuperstepPlanner(run, owners), len(run.lps) / max(1, rehearsal.events)
    supersteps = max(1.0, whole * rehearsal.supersteps)
    fewest = _fewest_supersteps(run, rehearsal.processors, scheduler.asynchronous())
    work = whole * rehearsal.critical_events / scheduler.in_slices(math.ceil(supersteps)).work
    return Speculation(supersteps / fewest, max(1.0, work), rehearsal.each_event)


def _fewest_supersteps(run: Causes, processors: int, ideal: Schedule) -> float:
    """The oracle's, or more where Time Warp's greatest event limit holds it back."""
    return max(ideal.supersteps, len(run.lps) / processors / MOST_EVENTS)


def foresee(
    blueprint: Blueprint,
    run: Causes,
    processors: int,
    costs: Costs | None,
    speculation: Speculation = Speculation(),  # noqa: B008
) -> Outlook:
    """Count the supersteps on this many processors and, given costs, predict the times."""
    ids, events = np.arange(blueprint.lps), len(run.lps)
    blocks = place_in_blocks(blueprint, processors)
    scheduler = SuperstepPlanner(run, blocks.owners(ids))
    inputs = Inputs(blueprint, Tasks(is_shown=False))
    together = with_lookahead(blueprint, inputs, blocks)
    ideal, horizons = scheduler.asynchronous(), scheduler.synchronous()
    lookahead, windows = lookahead_between(blueprint, inputs.survey(together)), None
    if lookahead > 0:
        placed = scheduler if together is blocks else SuperstepPlanner(run, together.owners(ids))
        windows = placed.in_windows(lookahead)
    outlook = Outlook(
        processors,
        ideal.supersteps,
        horizons.supersteps,
        windows.supersteps if windows else None,
        events / (processors * ideal.work),
        events / (processors * horizons.work),
    )
    if costs is None:
        return outlook
    event = costs.slowdown * run.seconds / events
    rounds = barrier_rounds(processors) / barrier_rounds(costs.processors)

    def seconds(
        schedule: Schedule, each_event: float, barrier: float, overlaps: bool = False
    ) -> float:
        load = Load(schedule.supersteps, each_event * schedule.work + costs.g * schedule.traffic)
        return seconds_for(load, rounds * barrier, overlaps)

    steps = speculation.supersteps * _fewest_supersteps(run, processors, ideal)
    slices = scheduler.in_slices(math.ceil(steps))
    # Events within the lookahead are safe, and so are not logged.
    logged = max(0.0, 1 - slices.supersteps / windows.supersteps) if windows else 1.0
    speculated = event + logged * costs.logging
    if speculation.each_event:
        speculated = max(event, costs.slowdown * speculation.each_event)
    if windows:
        overlaps = costs.overlaps and may_overlap(processors, costs.l)
        outlook.seconds["conservative"] = seconds(windows, event, costs.l, overlaps)
    outlook.seconds["optimistic"] = seconds(
        slices, speculation.work * speculated, costs.optimistic_l
    )
    outlook.seconds["horizon"] = seconds(
        horizons, max(speculated, event + costs.logging), costs.optimistic_l
    )
    outlook.speed_up.update({name: run.seconds / each for name, each in outlook.seconds.items()})
    return outlook


def recommend(run: Causes, curve: list[Outlook], costs: Costs) -> str:
    """Advice, in words, on the protocol and the number of processors."""

    def best(outlook: Outlook) -> tuple[float, str]:
        return max((speed_up, FAMILIES[name]) for name, speed_up in outlook.speed_up.items())

    def advice(outlook: Outlook) -> str:
        speed_up, protocol = best(outlook)
        return f"{protocol!r} on {outlook.processors:,} processors, about {speed_up:.1f} times"

    gaining = [each for each in curve if best(each)[0] >= _WORTHWHILE]
    if not gaining:
        between = len(run.lps) / min(each.async_supersteps for each in curve)
        return (
            "Run it sequentially: no processor count is predicted to be clearly faster. Even an "
            f"ideal protocol has at most {between:,.0f} events in a superstep, at "
            f"{costs.l * 1e6:,.0f} microseconds a barrier. Use a cluster for replications, with "
            "`dactor-pdes sweep`."
        )
    fastest = max(gaining, key=best)
    thrifty = [each for each in gaining if best(each)[0] >= _LEAST_EFFICIENCY * each.processors]
    chosen = max(thrifty, key=best) if thrifty else gaining[0]
    text = f"Use {advice(chosen)} as fast as a sequential run."
    if fastest is not chosen:
        text += f" The fastest is {advice(fastest)}, but most of each processor is then wasted."
    if fastest.processors > costs.processors:
        text += (
            f" Beyond the {costs.processors} processors that were measured, this is a projection."
        )
    if run.seconds < START_SECONDS:
        text += " The run analysed is shorter than a cluster's start, so only a longer one gains."
    return text
