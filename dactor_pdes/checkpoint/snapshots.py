"""Taking a run's state from its processors, and putting it on others."""

from typing import Any, NamedTuple

from ..actors import capture, inspection
from ..actors.capture import RunState
from ..actors.driver import Driver
from ..model.blueprint import Blueprint

# The checkpoint format has these counters, by these names.
_CARRIED = (
    "committed", "sent", "busy_seconds", "null_messages", "undone", "rollbacks", "anti_messages",
    "logged_bytes",
)  # fmt: skip


class Snapshot(NamedTuple):
    """A whole run at a consistent point, in the driver's memory."""

    time: float
    state: RunState
    commands: int  # how many of the log have been given
    counts: list[dict[str, Any]]  # each processor's counters
    supersteps: int
    critical_events: int
    is_exact: bool
    gone: list[list[int]]
    last_event_time: float


def last_event_time(driver: Driver, origin: Snapshot | None) -> float:
    """The time of the run's last event. These processors took over from `origin`."""
    times = driver.ask_all(inspection.last_event_time)
    return max(origin.last_event_time if origin else 0.0, *times)


def take(
    driver: Driver, blueprint: Blueprint, time: float, origin: Snapshot | None, **known: Any
) -> Snapshot:
    """Capture the processors, which stand at `time`."""
    return Snapshot(
        time,
        capture.merge(driver.ask_all(capture.capture), blueprint, driver.placement),
        counts=[{name: each[name].item() for name in _CARRIED} for each in driver.counters],
        supersteps=driver.progress.supersteps,
        critical_events=driver.progress.critical_events,
        last_event_time=last_event_time(driver, origin),
        **known,
    )


def put(driver: Driver, blueprint: Blueprint, snapshot: Snapshot) -> None:
    """Have new processors go on from a snapshot."""
    placement, parts = driver.placement, {}
    for rank in range(placement.processors):
        inherited = snapshot.counts[rank :: placement.processors]
        counts = {name: sum(each[name] for each in inherited) for name in _CARRIED}
        counts["received"] = counts["sent"]  # Nothing is in transit.
        parts[rank] = snapshot.state.part(blueprint, placement, rank), counts
    driver.take_over(parts, snapshot.time, snapshot.supersteps)
    # In proportion, so that the efficiency so far stays what it was.
    capacity = snapshot.critical_events * len(snapshot.counts)
    driver.progress.critical_events = -(-capacity // placement.processors)
