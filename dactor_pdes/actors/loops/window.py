"""The loop that runs events in order and never undoes one."""

import numpy as np

from ...kernels.core.engine import Engine
from ...kernels.core.event import EventList
from ...kernels.core.lps import Directory
from ...kernels.event_lists import EVENT_LISTS
from ...kernels.native.memory import Buffer
from ...kernels.native.structs import Struct, bind, entry_point
from ...kernels.superstep.ring import Mailbox
from ...kernels.superstep.runner import Cruiser
from ...kernels.time_warp.orders import Directive
from ...model.program import Program
from ...protocols.base import Order
from ..layout import Layout
from .base import Loop, copy_events


class WindowLoop(Loop):
    title = "the simulation kernels"

    def __init__(
        self, layout: Layout, event_list: str, program: Program, former: Loop | None
    ) -> None:
        self._engine = engine = layout.engine
        self.queue = EVENT_LISTS[event_list](layout.memory, engine.frame.event_words)
        self._cruising = engine, self.queue, Directive.new(layout.memory)
        self._run = bind(Engine.run, engine, self.queue)
        self.receive = bind(Engine.receive, engine, self.queue)

    @staticmethod
    def compile(queue: type) -> None:
        for method in (Engine.start, Engine.run, Engine.receive, Engine.count_pending):
            entry_point(method, (Engine, queue))
        entry_point(Cruiser.run, (Cruiser, Engine, queue, Directive))
        entry_point(Directory.digest, (Directory,))
        entry_point(Mailbox.publish, (Mailbox,))
        entry_point(Mailbox.wait, (Mailbox,))

    def run(self, step: int, order: Order, deadline: float, batch_end: float) -> None:
        self._run(*order.until, deadline, batch_end)

    def for_cruise(self) -> tuple[Struct, EventList, Directive]:
        return self._cruising

    def settle(self) -> int:
        return self._engine.count_pending(self.queue)

    def pending(self) -> np.ndarray:
        self.settle()
        return copy_events(self._engine, self.queue)

    def last_event_time(self) -> float:
        return self._engine.status.reached

    def list_boxes(self, handles: Buffer) -> None:
        self._engine.list_boxes(self.queue, handles)
