"""What `protocol="auto"` picks: from the lookahead, from how full supersteps are, then by cost."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from .base import Setting
from .cost_model import LOGGING_FACTOR, Load, barrier_rounds, may_overlap, seconds_for

TRIAL_SUPERSTEPS = 32
# For each processor. With fewer, the barriers cost more than speculation does; and saving a Python
# object's state costs far more than saving a compiled one's.
_LEAST_EVENTS_COMPILED, _LEAST_EVENTS_INTERPRETED = 32, 4
_UNEVEN = 8  # the typical link's lookahead, over the shortest between processors
SPECULATIVE = "time-warp", "border-zone"
_MOST_BORDER_SHARE = 0.3
_SNAPSHOT_FACTOR = 1.25  # an event under `border-zone`, over a safe one
_CROWDING_FACTOR = 1.15  # an event on one of several busy processors, over one run alone
_SCATTERING_FACTOR = 1.2  # an event among LPs placed at random, over one in blocks
_SPECULATED_EVENTS = 2000  # what Time Warp typically runs in a superstep, on each processor


class Choice(NamedTuple):
    """A way to run: a protocol, on some processors, with a placement."""

    protocol: str
    processors: int
    placement: str = "blocks"  # or "random", or "long links"

    def __str__(self) -> str:
        how = {"random": " with LPs at random", "long links": " cutting only long links"}
        where = f" on {self.processors} processors" if self.processors > 1 else ""
        return self.protocol + where + how.get(self.placement, "")


class Pace(NamedTuple):
    """What some batches have done."""

    seconds: float
    time: float  # simulated
    supersteps: int
    events: int  # committed
    critical_events: int
    useful_seconds: float  # of all processors, on those events


class Cluster(NamedTuple):
    """What `auto` may use."""

    setting: Setting  # on all the processors, in blocks
    latency: float  # seconds for each round of a barrier
    has_sockets: bool
    may_shrink: bool
    may_speculate: bool
    long_cut: tuple[float, float] | None  # a placement's lookahead, and its imbalance


def choose(setting: Setting) -> tuple[str, str]:
    """An exact protocol's name, and the reason for it."""
    if setting.processors == 1:
        return "sequential", "there is one processor"
    if setting.event_limit:
        return "time-warp", "an event limit was given"
    if setting.has_promises:
        return "yawns", "the LPs make promises"
    if setting.lookahead == 0:
        return "time-warp", "the model has no lookahead between processors"
    if setting.topology and setting.topology.typical > _UNEVEN * setting.lookahead:
        return "distance", (
            f"a link between processors has a lookahead of {setting.lookahead:g}, and a typical "
            f"one {setting.topology.typical:g}"
        )
    return "window", f"the lookahead between processors is {setting.lookahead:g}"


def review(setting: Setting, tried: str, events: float, jit: bool) -> tuple[str, str]:
    """Choose again after a conservative protocol's trial, which had `events` in a superstep."""
    least = _LEAST_EVENTS_COMPILED if jit else _LEAST_EVENTS_INTERPRETED
    is_sparse = events < least * setting.processors
    amount = f"{'only ' if is_sparse else ''}about {events:,.0f} events"
    if tried == "window":
        reason = f"a lookahead of {setting.lookahead:g} holds {amount}"
    else:
        reason = f"{choose(setting)[1]}; a superstep of {tried} holds {amount}"
    return "time-warp" if is_sparse else tried, reason


def predict(cluster: Cluster, holder: Choice, pace: Pace) -> Iterator[tuple[Choice, float]]:
    """Other ways to run, each with the seconds that it would have taken for the holder's `pace`."""
    setting, most = cluster.setting, cluster.setting.processors
    factor = {"time-warp": LOGGING_FACTOR, "border-zone": _SNAPSHOT_FACTOR}.get(
        holder.protocol, 1.0
    )
    alone = pace.useful_seconds / factor / (_CROWDING_FACTOR if holder.processors > 1 else 1.0)
    imbalance = max(1.0, holder.processors * pace.critical_events / pace.events)

    def seconds(count: int, supersteps: float, slowdown: float, is_window: bool = False) -> float:
        barrier = cluster.latency * barrier_rounds(count)
        overlaps = is_window and cluster.has_sockets and may_overlap(count, barrier)
        load = Load(supersteps, alone * _CROWDING_FACTOR * slowdown / count)
        return seconds_for(load, barrier, overlaps)

    def windows(lookahead: float, count: int, imbalance: float) -> float:
        supersteps = min(pace.events, pace.time / lookahead)
        # Few events fall unevenly on the processors, however even their loads are.
        scatter = 1 + math.sqrt(2 * math.log(count) * count * supersteps / pace.events) / 2
        return seconds(count, supersteps, max(imbalance, scatter), is_window=True)

    if cluster.may_shrink:
        yield Choice("sequential", 1), alone
    fewer = [2**power for power in range(1, (most - 1).bit_length()) if cluster.may_shrink]
    is_speculative = holder.protocol in SPECULATIVE
    for count in [*fewer, most] if setting.lookahead > 0 else ():
        yield Choice("window", count), windows(setting.lookahead, count, imbalance)
    if cluster.long_cut:
        yield (
            Choice("window", most, "long links"),
            windows(cluster.long_cut[0], most, cluster.long_cut[1]),
        )
    if not cluster.may_speculate:
        return
    supersteps = pace.supersteps if is_speculative else pace.events / (most * _SPECULATED_EVENTS)
    lasting = imbalance if is_speculative else 1.0  # Long supersteps even out chance.
    for count in [*fewer, most]:
        yield Choice("time-warp", count), seconds(count, supersteps, LOGGING_FACTOR * lasting)
    if is_speculative:
        slowdown = LOGGING_FACTOR * _SCATTERING_FACTOR
        yield Choice("time-warp", most, "random"), seconds(most, supersteps, slowdown)
        topology = setting.topology
        if not setting.lookahead and topology and topology.border_share <= _MOST_BORDER_SHARE:
            yield Choice("border-zone", most), seconds(most, supersteps, _SNAPSHOT_FACTOR * lasting)
