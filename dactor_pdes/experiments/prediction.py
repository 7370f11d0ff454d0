"""What a model would do on some processors, from its sequential run and a cluster's costs."""

import math
from dataclasses import dataclass, field

import numpy as np

from ..model.blueprint import Blueprint
from ..partition.placement import keep_together, place_in_blocks, survey
from ..protocols.optimistic.oracle import MOST_EVENTS
from ..protocols.optimistic.time_warp import TimeWarp
from .causes import Causes
from .costs import Costs
from .schedules import Schedule, Scheduler

# Each family, and the protocol that stands for it.
FAMILIES = {"conservative": "window", "optimistic": "time-warp", "horizon": "breathing-buckets"}
# What `time-warp` comes to on PHOLD, as docs/benchmarks.md has it.
_SUPERSTEPS_OVER_ORACLE, _COMMITTED_SHARE = 1.7, 0.95
_WORTHWHILE, _LEAST_EFFICIENCY = 1.2, 0.5
_START_SECONDS = 3.0  # of a local cluster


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


def foresee(blueprint: Blueprint, run: Causes, processors: int, costs: Costs | None) -> Outlook:
    """Count the supersteps on this many processors and, given costs, predict the times."""
    ids, events = np.arange(blueprint.lps), len(run.lps)
    blocks = place_in_blocks(blueprint, processors)
    scheduler, together = Scheduler(run, blocks.owners(ids)), keep_together(blueprint, blocks)
    ideal, horizons = scheduler.asynchronous(), scheduler.synchronous()
    lookahead, windows = survey(blueprint, together)[0], None
    if lookahead > 0:
        placed = scheduler if together is blocks else Scheduler(run, together.owners(ids))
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
    # Reports are gathered in log2 P rounds.
    rounds = max(1.0, math.log2(processors) / math.log2(costs.processors))

    def seconds(schedule: Schedule, each_event: float, barrier: float) -> float:
        work, traffic = each_event * schedule.work, costs.g * schedule.traffic
        return work + traffic + rounds * barrier * schedule.supersteps

    fewest = events / processors / (TimeWarp.factor * MOST_EVENTS)
    slices = scheduler.in_slices(math.ceil(max(_SUPERSTEPS_OVER_ORACLE * ideal.supersteps, fewest)))
    # Events within the lookahead are safe, and so are not logged.
    logged = max(0.0, 1 - slices.supersteps / windows.supersteps) if windows else 1.0
    speculated = (event + logged * costs.logging) / _COMMITTED_SHARE
    if windows:
        outlook.seconds["conservative"] = seconds(windows, event, costs.l)
    outlook.seconds["optimistic"] = seconds(slices, speculated, costs.optimistic_l)
    outlook.seconds["horizon"] = seconds(horizons, event + costs.logging, costs.optimistic_l)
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
    if run.seconds < _START_SECONDS:
        text += " The run analysed is shorter than a cluster's start, so only a longer one gains."
    return text
