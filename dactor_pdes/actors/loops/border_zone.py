"""The loop of the border-zone protocols, which roll all processors back at once."""

import math

from ...execution.program import Program
from ...kernels.border_zone.kernel import BorderZoneKernel, ZoneReport
from ...kernels.border_zone.snapshot import RegionSnapshot
from ...kernels.core.orders import NEVER
from ...kernels.native.memory import Buffer
from ...kernels.native.structs import WORD, fill
from ...protocols.synchronizer import Synchronizer
from ..layout import Layout
from .base import Loop, journal_for
from .border_layout import new_border


class BorderZoneLoop(Loop):
    """Sets up the border-zone kernel; for `jit=False`, with a journal of the LPs' objects."""

    kernel_type = BorderZoneKernel

    def new_kernel(self, layout: Layout, program: Program, sync: Synchronizer) -> BorderZoneKernel:
        engine, memory, border = layout.engine, layout.memory, new_border(layout)
        engine.frame.is_undoable = True
        self._journal = journal_for(program)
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
        return BorderZoneKernel.new(
            memory,
            engine=engine,
            order=engine.order,
            report=fill(ZoneReport(engine.report), missed=NEVER),
            border=border,
            snapshot=self._snapshot,
            parked=layout.buffer(),
        )

    def run_interpreted(self) -> None:
        assert self._journal
        if self.kernel.order.takes_snapshot:
            self._journal.commit(math.inf, at_once=True)
        self.run()
        self._journal.check()

    def release_records(self, is_consistent: bool) -> float:
        if not is_consistent:
            return self._snapshot.moment[0]
        self._snapshot.deliver()
        return math.inf

    def last_event_time(self) -> float:
        return self._snapshot.last_event_time

    def list_boxes(self, handles: Buffer) -> None:
        super().list_boxes(handles)
        self._snapshot.list_boxes(handles)
