"""Taking a run's state from its processors, and putting it on others."""

from typing import Any, NamedTuple

from ..actors.capture import RunState, merge
from ..actors.driver import Driver
from ..model.blueprint import Blueprint

_CARRIED = (
    "committed", "sent", "busy_seconds", "null_messages", "undone", "rollbacks", "anti_messages",
    "logged_bytes",
)  # fmt: skip


class Snapshot(NamedTuple):
    time: float
    image: RunState
    commands: int  # how many of the log have been given
    counts: list[dict[str, Any]]  # from each processor's report
    supersteps: int
    critical_events: int
    is_exact: bool
    gone: list[list[int]]
    last_event_time: float


def last_event_time(driver: Driver, origin: Snapshot | None) -> float:
    """Of the whole run, which these processors took over from `origin`."""
    return max(origin.last_event_time if origin else 0.0, *driver.ask_all("last_event_time"))


def take(
    driver: Driver, blueprint: Blueprint, time: float, origin: Snapshot | None, **known: Any
) -> Snapshot:
    image, course = merge(driver.ask_all("capture"), blueprint, driver.placement), driver.course
    counts = [{name: getattr(each, name) for name in _CARRIED} for each in course.reports.each]
    known |= {"supersteps": course.supersteps, "critical_events": course.critical_events}
    return Snapshot(
        time, image, counts=counts, last_event_time=last_event_time(driver, origin), **known
    )


def put(driver: Driver, blueprint: Blueprint, snapshot: Snapshot) -> None:
    placement, parts = driver.placement, {}
    for rank in range(placement.processors):
        inherited = snapshot.counts[rank :: placement.processors]
        counts = {name: sum(each[name] for each in inherited) for name in _CARRIED}
        counts["received"] = counts["sent"]  # Nothing is in transit.
        parts[rank] = snapshot.image.part(blueprint, placement, rank), counts
    driver.take_over(parts, snapshot.time)
    driver.course.supersteps = driver.trial_start = snapshot.supersteps
    # In proportion, so that the efficiency so far stays what it was.
    capacity = snapshot.critical_events * len(snapshot.counts)
    driver.course.critical_events = -(-capacity // placement.processors)
