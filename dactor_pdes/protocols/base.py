"""What a protocol is told, and what it decides."""

import abc
import math
from typing import ClassVar, NamedTuple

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
    fault_time: float = math.inf  # of an event whose handler failed, and which blocks it
    fault_generation: int = 0
    sent: int = 0
    received: int = 0
    committed: int = 0
    overdue: int = 0  # whether the batch has had its time
    busy_seconds: float = 0.0

    @property
    def next(self) -> Moment:
        return self[0:2]

    @property
    def fault(self) -> Moment:
        return self[4:6]


class Reports(NamedTuple):
    each: list[Report]
    floor: Moment  # GVT: the earliest event that is pending or in transit


class Order(NamedTuple):
    """What every processor does in the next superstep."""

    until: Moment


class Setting(NamedTuple):
    """What a protocol may know about the model and its placement."""

    processors: int
    lookahead: float  # the least delay between two processors


class Protocol(abc.ABC):
    """Must be deterministic: within a batch, every processor works out the orders for itself."""

    name: ClassVar[str]

    def __init__(self, setting: Setting) -> None:
        self.setting = setting

    @abc.abstractmethod
    def next_order(self, reports: Reports) -> Order: ...
