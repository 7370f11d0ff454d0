"""One sentence on what holds a run back."""

from typing import Any

from .. import views
from ..runtime.short_picture import ALONE

_OVERLOAD = 1.4  # the busiest processor's work, over the others' mean
_MUCH_UNDONE, _MUCH_EXCHANGE, _LITTLE_WORK = 0.25, 0.25, 0.6
_SLOW = 1.4  # the busiest worker's time for an event, over the others'
_KEEPS_PACE = 0.8  # of the pace, from which a run counts as held back by it
_FEW_EVENTS = 500  # for each processor and superstep


def name_bottleneck(picture: dict[str, Any]) -> str:
    """Say what limits the speed of the run in this picture."""
    working, rate, count = picture["working"], picture["rate"], len(picture["rows"])
    if (pace := picture.get("pace")) and picture["time_rate"] > _KEEPS_PACE * pace:
        return f"The pace sets the speed: {views.number(pace)} of simulated time for each second."
    if rate <= 0:
        return "No event has been committed lately."
    if count == 1:
        return ALONE
    if slow := _name_slow_worker(picture["by_worker"]):
        return slow
    busiest = max(range(count), key=working.__getitem__)
    others = (sum(working) - working[busiest]) / (count - 1)
    is_busy = working[busiest] > _LITTLE_WORK / 2 or not picture["is_concurrent"]
    if is_busy and working[busiest] > _OVERLOAD * others:
        return (
            f"Processor {picture['rows'][busiest]} is overloaded: it works {working[busiest]:.0%} "
            f"of the time and the others {others:.0%}, so spread its LPs or their events."
        )
    undone = picture["undone_rate"] / (picture["undone_rate"] + rate)
    if undone > _MUCH_UNDONE:
        return f"Rollbacks waste {undone:.0%} of the events that are run."
    if not picture["is_concurrent"]:
        return "The processors take turns in one process, so the run is no faster than one."
    exchanging, mean = sum(picture["exchanging"]) / count, sum(working) / count
    each = rate / max(picture["superstep_rate"], 1e-9) / picture["processors"]
    if mean < _LITTLE_WORK and each < _FEW_EVENTS:
        return (
            f"Barriers set the speed: a superstep has only {each:,.{0 if each > 10 else 1}f} "
            f"events for each processor, which works {mean:.0%} of the time."
        )
    if exchanging > _MUCH_EXCHANGE:
        return f"Messages between processors take {exchanging:.0%} of the time."
    if mean < _LITTLE_WORK:
        return (
            f"Processors wait {1 - mean - exchanging:.0%} of the time, for the driver, for a core, "
            "or for each other's uneven supersteps."
        )
    return f"The events themselves set the speed: processors work {mean:.0%} of the time."


def _name_slow_worker(workers: list[dict[str, Any]]) -> str | None:
    """If one is far busier than the others though it runs no more events."""
    *others, busiest = sorted(workers, key=lambda each: each["working"]) or [{}]
    working, rate = (sum(each[key] for each in others) for key in ("working", "rate"))
    if not (working and rate and busiest["rate"]) or busiest["working"] < _LITTLE_WORK / 2:
        return None
    slowness = busiest["working"] / busiest["rate"] / (working / rate)
    if slowness < _SLOW or busiest["rate"] > _OVERLOAD * rate / len(others):
        return None
    return (
        f"Worker {busiest['name']} on {busiest['host']} is slow: an event takes {slowness:.1f} "
        "times as long there as on the others. Its core is shared or throttled, or its LPs' "
        "events cost more."
    )
