"""Taking a run's state from its processors, and putting it on others."""

from typing import Any, NamedTuple

from ..actors import capture
from ..actors.driver import Driver
from ..errors import ModelError
from .parts import Parts

# The checkpoint format has these counters, by these names.
_CARRIED = (
    "committed", "sent", "busy_seconds", "null_messages", "undone", "rollbacks", "anti_messages",
    "logged_bytes",
)  # fmt: skip


class Snapshot(NamedTuple):
    """A run at a consistent point, but for the state of its LPs and events."""

    time: float
    commands: int  # how many of the log have been given
    counts: list[dict[str, Any]]  # each processor's counters
    supersteps: int
    critical_events: int
    is_exact: bool
    gone: list[list[int]]
    last_event_time: float


class SavePoint(NamedTuple):
    """A snapshot with its state: all that new processors need."""

    snapshot: Snapshot
    parts: Parts


def describe(driver: Driver, time: float, **known: Any) -> Snapshot:
    """The snapshot of processors that stand at `time`. `known` are its other fields."""
    return Snapshot(
        time,
        counts=[{name: each[name].item() for name in _CARRIED} for each in driver.counters],
        supersteps=driver.progress.supersteps,
        critical_events=driver.progress.critical_events,
        last_event_time=driver.last_event_time(),
        **known,
    )


def require_same_history(driver: Driver, parts: Parts) -> None:
    """Refuse processors that have run again to a snapshot's time, unless they got just as far."""
    parts.deliver(driver)
    for lp in driver.ask_all(capture.find_difference):
        if lp is not None:
            raise ModelError(
                f"The checkpoint cannot be resumed: run again, LP {lp} has had other events. "
                "Both runs must be exact, with the same maths library and the same globals. Or the "
                "release that saved it compiled this model wrongly: see the manual's Upgrading."
            )


def put(driver: Driver, snapshot: Snapshot, parts: Parts) -> None:
    """Have new processors go on from a snapshot."""
    processors, counts = driver.placement.processors, []
    for rank in range(processors):
        inherited = snapshot.counts[rank::processors]
        counts.append({name: sum(each[name] for each in inherited) for name in _CARRIED})
        counts[-1]["received"] = counts[-1]["sent"]  # Nothing is in transit.
    parts.deliver(driver)
    driver.take_over(counts, snapshot.time, snapshot.supersteps, snapshot.last_event_time)
    # In proportion, so that the efficiency so far stays what it was.
    capacity = snapshot.critical_events * len(snapshot.counts)
    driver.progress.critical_events = -(-capacity // processors)
