"""What every event loop offers."""

import abc
import math
import struct
import sys
from typing import Any, ClassVar, get_type_hints

import numpy as np

from ...kernels.core.engine import Engine
from ...kernels.core.event import EventList
from ...kernels.event_lists import EVENT_LISTS
from ...kernels.native.jit import first_time
from ...kernels.native.memory import Buffer, view
from ...kernels.native.structs import Struct
from ...kernels.time_warp.orders import Directive
from ...model.program import Program
from ...protocols.base import Order
from ..layout import Layout

DIRECTIVE = struct.Struct("".join(Directive.dtype()[name].char for name in Directive._offsets))


class Loop(abc.ABC):
    title: ClassVar[str]  # of its kernels, for the user who waits for them
    queue: EventList
    receive: Any  # (address, size) of a peer's events

    @abc.abstractmethod
    def __init__(
        self, layout: Layout, event_list: str, program: Program, former: "Loop | None"
    ) -> None:
        """`former` is the loop that the run has used so far. Only the rollback loop follows one."""

    @classmethod
    def prepare(cls, event_list: str) -> None:
        with first_time(f"{cls.title}-{event_list}".replace(" ", "-")) as is_needed:
            if is_needed:
                print(f"Compiling {cls.title}. This happens once...", file=sys.stderr, flush=True)
                cls.compile(get_type_hints(EVENT_LISTS[event_list])["return"])

    @staticmethod
    @abc.abstractmethod
    def compile(queue: type) -> None: ...

    @abc.abstractmethod
    def run(self, step: int, order: Order, deadline: float, batch_end: float) -> None: ...

    @abc.abstractmethod
    def settle(self) -> int:
        """Once GVT has passed all that has run: commit it, and count the pending events."""

    @abc.abstractmethod
    def list_boxes(self, handles: Buffer) -> None:
        """Add the handle of every Python object that an event or a record may still need."""

    @abc.abstractmethod
    def pending(self) -> np.ndarray:
        """At a consistent point: a copy of the events that have not run, as rows of words."""

    @abc.abstractmethod
    def last_event_time(self) -> float:
        """At a consistent point: the time of the last event that this loop has committed."""

    def release_records(self, is_consistent: bool) -> float:
        """Put out the records that are final, and give the time of the first that is not out."""
        return math.inf

    def for_cruise(self) -> tuple[Struct, EventList, Directive]:
        """What a Cruiser drives. Only the loops of protocols whose orders stand offer it."""
        raise NotImplementedError

    def speculate(self) -> bool:
        """Use a moment of waiting. False if there is nothing to do."""
        return False

    def share_horizons(self, own: int, neighbours: list[int]) -> None:  # noqa: B027
        """Both are addresses of Notices."""

    def figures(self) -> Any:
        """What only this kind of loop measures."""
        return None


def copy_events(engine: Engine, queue: EventList) -> np.ndarray:
    engine.unload(queue, 0.0)
    events = np.frombuffer(view(engine.scratch.start, engine.scratch.size), np.int64).copy()
    engine.reload_scratch(queue)
    return events.reshape(-1, queue.words)


def give_histories(layout: Layout, kind: type[Struct], spared: int = 0) -> np.ndarray:
    """One more struct for each of this processor's LPs, at `Segment.histories`.

    A caller that asks for `spared` fewer finds them by its own rule, so they are not prefetched.
    """
    segments = layout.segments
    sizes = (segments["end"] - segments["first"]) * (segments["owner"] == layout.engine.rank)
    size = (int(sizes.sum()) - spared) * kind.size_in_bytes
    start = layout.memory.allocate(size)
    segments["histories"] = start + (sizes.cumsum() - sizes) * kind.size_in_bytes
    segments["history_bytes"] = 0 if spared else kind.size_in_bytes
    return np.frombuffer(view(start, size), kind.dtype())
