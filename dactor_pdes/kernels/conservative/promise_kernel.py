"""The plain event loop, which also reports how soon its LPs could send to another processor."""

from __future__ import annotations

import math

from ..core.engine import Engine
from ..core.event import EventList
from ..core.orders import Report
from ..native.jit import nogil
from ..native.structs import Array, Struct


class PromiseReport(Report):
    """The report under `yawns`."""

    promised_time: float  # No message will be sent for an earlier time.

    def merge(self, other: PromiseReport) -> None:  # type: ignore[override]
        self.merge_common(other)
        self.promised_time = min(self.promised_time, other.promised_time)


class BorderSender(Struct):
    """An LP that may send to another processor, with its shortest link there."""

    lp: int
    lookahead: float


class PromiseKernel(Struct):
    """The event loop of `yawns`."""

    engine: Engine
    senders: Array[BorderSender]
    count: int

    @nogil
    def run(self, queue: EventList) -> None:
        engine, least = self.engine, math.inf
        engine.run(queue)
        # No message can come for a time before `until`.
        active = min(engine.order.until[0], engine.report.next[0])
        for index in range(self.count):
            sender = self.senders[index]
            least = min(least, engine.earliest_send(sender.lp, active, sender.lookahead))
        PromiseReport(engine.report.address).promised_time = least

    def receive(self, queue: EventList, start: int, size: int) -> None:
        self.engine.receive(queue, start, size)
