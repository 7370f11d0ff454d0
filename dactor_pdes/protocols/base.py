"""What a protocol is told, and what it decides."""

import abc
import math
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ..kernels.time_warp.orders import FREELY

# A time and a generation. An event's moment is later than its cause's, even at zero delay.
Moment = tuple[float, int]
BEGINNING: Moment = (0.0, 0)
NEVER: Moment = (math.inf, 0)


class Report(NamedTuple):
    """A processor's state after a superstep. Counts are since the start of the run."""

    next_time: float = 0.0
    next_generation: int = 0
    transit_time: float = math.inf  # of the earliest message that it has just sent
    transit_generation: int = 0
    held_time: float = math.inf  # of the earliest message that it is holding back
    held_generation: int = 0
    fault_time: float = math.inf  # of an event whose handler failed, and which blocks it
    fault_generation: int = 0
    sent: int = 0
    received: int = 0
    committed: int = 0  # Under an optimistic protocol, the last few may yet be undone.
    worked: int = 0  # events run in this superstep alone
    overdue: int = 0  # whether the batch has had its time
    busy_seconds: float = 0.0
    reached: float = 0.0  # No later event has run, not even one that was undone.
    promised_time: float = 0.0  # for `yawns`: it will send no event for an earlier time
    null_messages: int = 0
    # The rest are for optimistic protocols.
    stalled: int = 0  # whether speculation has used up its memory
    undone: int = 0
    rollbacks: int = 0
    anti_messages: int = 0
    depth: int = 0  # the oracle's greatest counter
    delays: float = 0.0  # the sum over all sends
    logged_bytes: int = 0
    # For `global-queue`: the fields of the pivot's Rank.
    ranked: int = 0
    last_ranked: float = 0.0
    next_ranked: float = 0.0
    # For the border zone.
    border_time: float = 0.0  # of the next event of an LP with a link across the border
    missed_time: float = math.inf  # of an event that has come too late
    missed_generation: int = 0

    @property
    def next(self) -> Moment:
        return self[0:2]


class Reports(NamedTuple):
    each: list[Report]
    floor: Moment  # GVT: the earliest event that is pending, held or in transit
    held: Moment = NEVER
    stalled: bool = False


class Order(NamedTuple):
    """What every processor does in the next superstep. `kernels.directive` explains the rest."""

    until: Moment
    safe: Moment = BEGINNING
    floor: Moment = BEGINNING
    limits: Any = ()  # for each processor: the most events, or what a linked rule needs
    rule: int = FREELY
    release: float = 0.0
    falls_back: bool = False
    takes_snapshot: bool = False  # All before the floor has run, and nothing else has.
    pivot: float = math.inf  # a time to rank among the pending events


class Standing(NamedTuple):
    """The next orders differ from the last only in that they move with GVT, unless one stalls."""

    supersteps: int = 2**60
    lead: float = -math.inf  # over GVT, of the latest event that may run though it is not safe


class Relaxation(NamedTuple):
    """What the user wants of the width of `smr`'s rounds."""

    fixed: float | None = None
    slow_share: float | None = None
    max_extra_delay: float = math.inf


class Topology(NamedTuple):
    between: np.ndarray  # the shortest link from each processor to each other one
    typical: float  # the median lookahead of the links that have any
    border_share: float  # of the LPs: those that another processor has a link to


class Setting(NamedTuple):
    """What a protocol may know about the model, its placement, and the user's wishes."""

    processors: int
    lookahead: float  # the least delay between two processors
    event_limit: int | None = None
    relaxation: Relaxation = Relaxation()
    shortest_timeout: float = math.inf
    topology: Topology | None = None
    has_promises: bool = False
    lag: float | None = None


class Protocol(abc.ABC):
    """Must be deterministic: within a batch, every processor works out the orders for itself."""

    name: ClassVar[str]
    loop = "safe"  # a key of `actors.loops.LOOPS`
    placement: ClassVar[str] = "blocks"  # unless the user chooses one
    is_exact: ClassVar[bool] = True
    is_conservative: ClassVar[bool] = False

    def __init__(self, setting: Setting) -> None:
        self.setting = setting

    @abc.abstractmethod
    def next_order(self, reports: Reports) -> Order: ...

    def restart(self) -> None:  # noqa: B027
        """The run has stood still, and what the processors last promised may no longer hold."""

    def standing(self) -> Standing | None:
        """Lets compiled code go through those supersteps without asking for their orders."""
        return None

    def skip(self, supersteps: int) -> None:  # noqa: B027
        """It has gone through this many."""

    def control(self) -> tuple[str, float] | None:
        """What limits a superstep: its name for a chart, and its value."""
        return None

    def safe_after(self, floor: Moment) -> Moment:
        """The earliest moment of any message that is still to be sent."""
        time, generation = floor
        later = time + self.setting.lookahead
        # Where the lookahead is zero, or lost in rounding, the floor's generation is still safe.
        return (later, 0) if later > time else (time, generation + 1)
