"""What users write against: the class, and the channels between its LPs."""

from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from .context import Context
from .lp import LP

if TYPE_CHECKING:
    import simpy

GUEST = "_pdes_guest"  # the attribute by which an LP finds what runs it
CANNOT_COPY = (
    "A SimPyLP holds real generators, which Python cannot copy. Use a conservative protocol, which "
    "recovers by running again; or port the model to compiled processes (docs/processes.md)."
)
Item = tuple[float, int, int, int, Any]  # time, sender, serial, channel, and what was put


class Channel(NamedTuple):
    """A one-way link with a fixed delay."""

    source: int
    target: int
    delay: float


class Parcel(NamedTuple):
    """An item that goes through a channel by itself: with no delay, or back to its sender."""

    channel: int
    item: Any


class Batch(NamedTuple):
    """The items that one LP has put for another in one turn. Its time is the earliest of theirs."""

    items: list[Item]


class SimPyWake(NamedTuple):
    """The event for an LP whose environment has something to do."""


class SimPyLP(LP):
    """An LP that runs unchanged SimPy code in `self.env`. It needs `Model(jit=False)`.

    `start` may put another environment there, such as one that a library has made, with any
    `initial_time` from 0 on. `Model.channel` joins two such LPs.

    Example:
        class Factory(pdes.SimPyLP):
            def start(self, ctx):
                self.env.process(source(self.env, self.sender("road")))
    """

    if TYPE_CHECKING:
        env: simpy.Environment

    def report(self) -> Mapping[str, Any]:
        """More columns for `states` and for queries. It must change nothing."""
        return {}

    def sender(self, name: Hashable) -> Any:
        """This LP's end of a channel from it. Its `put(item)` sends a copy, and never waits."""
        return vars(self)[GUEST].ends.sender(name)

    def receiver(self, name: Hashable) -> "simpy.Store":
        """This LP's end of a channel to it, in which each item arrives after the delay."""
        store: simpy.Store = vars(self)[GUEST].ends.receiver(name)
        return store

    def on__parcel(self, ctx: Context, parcel: Parcel) -> None:
        vars(self)[GUEST].ends.store_of(parcel.channel).put(parcel.item)

    def on__batch(self, ctx: Context, batch: Batch) -> None:
        vars(self)[GUEST].ends.accept(batch.items)
