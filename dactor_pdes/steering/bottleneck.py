"""One sentence on what holds a run back."""

from typing import Any

_OVERLOAD = 1.4  # the busiest processor's work, over the others' mean
_MUCH_UNDONE, _MUCH_EXCHANGE, _LITTLE_WORK = 0.25, 0.25, 0.6
_FEW_EVENTS = 500  # for each processor and superstep


def name_bottleneck(picture: dict[str, Any]) -> str:
    """Say what limits the speed of the run in this picture."""
    working, rate, count = picture["working"], picture["rate"], len(picture["rows"])
    if rate <= 0:
        return "No event has been committed lately."
    if count == 1:
        return "One processor does all the work, so its handlers and event list set the speed."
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
