"""The loop of the border-zone protocols, which roll all processors back at once."""

import math

from ...kernels.border_zone.kernel import BorderZoneKernel
from ...kernels.border_zone.snapshot import RegionSnapshot
from ...kernels.native.memory import Buffer
from ...kernels.native.structs import WORD, bind, entry_point
from ...model.interpreted import InterpretedProgram
from ...model.journal import Journal
from ...model.program import Program
from ...protocols.base import Order
from ...protocols.border_zone.protocols import ASYNCHRONOUSLY
from ..layout import Layout
from .base import Loop
from .border_layout import new_border
from .window import WindowLoop


class BorderZoneLoop(WindowLoop):
    title = "the border-zone loop"

    def __init__(
        self, layout: Layout, event_list: str, program: Program, former: Loop | None
    ) -> None:
        super().__init__(layout, event_list, program, former)
        engine, memory, border = layout.engine, layout.memory, new_border(layout)
        engine.frame.is_undoable = True
        self._journal = None
        if isinstance(program, InterpretedProgram):
            self._journal = Journal(program.lps, engine.frame)
        sharers = border.inland_end - border.inland_first if border.common else 0
        saved_bytes = math.ceil(sharers / 64) * WORD
        self._snapshot = RegionSnapshot.new(
            memory,
            engine=engine,
            border=border,
            most_bytes=sum(rows.nbytes + len(rows) * WORD for rows in layout.rows),
            saved=memory.allocate(saved_bytes),
            saved_bytes=saved_bytes,
            journal=self._journal.entry if self._journal else 0,
            **{name: layout.buffer() for name in ("states", "events", "marks", "records")},
        )
        region = BorderZoneKernel.new(
            memory, engine=engine, border=border, snapshot=self._snapshot, parked=layout.buffer()
        )
        self._take = bind(RegionSnapshot.take, self._snapshot, self.queue)
        self._run = bind(BorderZoneKernel.run, region, self.queue)
        self.receive = bind(BorderZoneKernel.receive, region, self.queue)

    @staticmethod
    def compile(queue: type) -> None:
        for step in (BorderZoneKernel.run, BorderZoneKernel.receive):
            entry_point(step, (BorderZoneKernel, queue))
        entry_point(RegionSnapshot.take, (RegionSnapshot, queue))
        entry_point(RegionSnapshot.restore, (RegionSnapshot, queue))

    def run(self, step: int, order: Order, deadline: float, batch_end: float) -> None:
        if order.falls_back:
            self._snapshot.restore(self.queue)
        elif order.takes_snapshot:
            self._take_snapshot(*order.floor)
        self._run(*order.until, *order.safe, order.rule == ASYNCHRONOUSLY, deadline, batch_end)
        if self._journal:
            self._journal.check()

    def release_records(self, is_consistent: bool) -> float:
        if not is_consistent:
            return self._snapshot.time
        self._snapshot.deliver()
        return math.inf

    def last_event_time(self) -> float:
        return self._snapshot.last_event_time

    def list_boxes(self, handles: Buffer) -> None:
        super().list_boxes(handles)
        self._snapshot.list_boxes(handles)

    def _take_snapshot(self, time: float, generation: int) -> None:
        self._take(time, generation)
        if self._journal:
            self._journal.commit(math.inf, at_once=True)
