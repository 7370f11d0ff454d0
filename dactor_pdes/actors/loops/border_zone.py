"""The loop of the border-zone protocols, which roll all processors back at once."""

import math

from ...kernels.border_zone.kernel import Region
from ...kernels.border_zone.snapshot import Snapshot
from ...kernels.native.memory import Buffer
from ...kernels.native.structs import WORD, bind, entry_point
from ...model.interpreted import InterpretedProgram
from ...model.journal import Journal
from ...model.program import Program
from ...protocols.base import Order
from ...protocols.border_zone.protocols import ASYNCHRONOUSLY
from ..layout import Assembly
from .base import Loop
from .border_layout import new_border
from .window import SafeLoop


class ZonedLoop(SafeLoop):
    title = "the border-zone loop"

    def __init__(
        self, assembly: Assembly, event_list: str, program: Program, former: Loop | None
    ) -> None:
        super().__init__(assembly, event_list, program, former)
        engine, memory, border = assembly.engine, assembly.memory, new_border(assembly)
        engine.frame.is_undoable = True
        self._journal = None
        if isinstance(program, InterpretedProgram):
            self._journal = Journal(program.lps, engine.frame)
        sharers = border.inland_end - border.inland_first if border.common else 0
        saved_bytes = math.ceil(sharers / 64) * WORD
        self._snapshot = Snapshot.new(
            memory,
            engine=engine,
            border=border,
            most_bytes=sum(rows.nbytes + len(rows) * WORD for rows in assembly.rows),
            saved=memory.allocate(saved_bytes),
            saved_bytes=saved_bytes,
            journal=self._journal.entry if self._journal else 0,
            **{name: assembly.buffer() for name in ("states", "events", "marks", "records")},
        )
        region = Region.new(
            memory, engine=engine, border=border, snapshot=self._snapshot, parked=assembly.buffer()
        )
        self._take = bind(Snapshot.take, self._snapshot, self.queue)
        self._run = bind(Region.run, region, self.queue)
        self.receive = bind(Region.receive, region, self.queue)

    @staticmethod
    def compile(queue: type) -> None:
        for step in (Region.run, Region.receive):
            entry_point(step, (Region, queue))
        entry_point(Snapshot.take, (Snapshot, queue))
        entry_point(Snapshot.restore, (Snapshot, queue))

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
