"""What a protocol knows about a run, and the base class of all protocols."""

from __future__ import annotations

import enum
import math
import typing
from typing import Any, NamedTuple

import numpy as np

from ..kernels.core.orders import Order, Report
from ..kernels.native.structs import Moment, Struct


class Relaxation(NamedTuple):
    """What the user wants of the width of `smr`'s rounds."""

    fixed: float | None = None
    slow_share: float | None = None
    max_extra_delay: float = math.inf


class Reach(enum.Enum):
    """The links that a processor needs."""

    OUTGOING = enum.auto()
    INCOMING = enum.auto()  # those too
    ALL = enum.auto()


class Topology(NamedTuple):
    """How a model's links join the processors."""

    between: np.ndarray  # the shortest link from each processor to each other one
    typical: float  # the median lookahead of the links that have any
    border_share: float  # of the LPs: those that have a link to another processor
    shortest: float  # of all links between two LPs


class Setting(NamedTuple):
    """What a protocol may know about the model, its placement, and the user's options."""

    processors: int
    lookahead: float  # the least delay between two processors
    event_limit: int | None = None
    relaxation: Relaxation = Relaxation()
    shortest_timeout: float = math.inf
    topology: Topology | None = None
    has_promises: bool = False
    lag: float | None = None


class Protocol(Struct):
    """Turns the processors' merged report into their next order, in compiled code.

    A subclass defines `next_order(self, reports, order)`, whose annotations name its family's
    Report and Order. The order comes zeroed, but for `gvt`, `step` and `is_fresh`.
    Subclasses of `Optimistic` inherit that, and define `time_limit`.

    Every processor runs its own copy within a batch. So a protocol must be deterministic, and its
    fields must hold no address.
    """

    name = ""
    loop = "window"  # the event loop that obeys its orders: a key of `actors.loops.LOOPS`
    placement = "blocks"  # unless the user chooses one
    reach = Reach.OUTGOING
    is_exact = True
    is_conservative = False

    lookahead: float

    @classmethod
    def initial_fields(cls, setting: Setting) -> dict[str, Any]:
        """The values of its own fields that do not start at zero."""
        return {}

    @classmethod
    def stand_in(cls, setting: Setting) -> type[Protocol]:
        """The protocol that this one comes to in that setting."""
        return cls

    @classmethod
    def message_types(cls) -> tuple[type[Report], type[Order]]:
        hints = typing.get_type_hints(cls.next_order.function)  # type: ignore[attr-defined]
        return hints["reports"], hints["order"]

    @property
    def control(self) -> tuple[str, float] | None:
        """What limits a superstep: its name for a chart, and its value."""
        return None

    def safe_after(self, gvt: Moment) -> Moment:
        """The earliest moment of any message that is still to be sent."""
        time = gvt[0] + self.lookahead
        # Where the lookahead is zero, or lost in rounding, GVT's own generation is still safe.
        return (time, 0) if time > gvt[0] else (gvt[0], gvt[1] + 1)
