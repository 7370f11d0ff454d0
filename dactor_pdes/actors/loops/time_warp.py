"""The loop that runs events before they are safe, and undoes those that ran too early."""

import math
from typing import Any, ClassVar

import numpy as np

from ...execution.program import Program
from ...kernels.core.orders import NEVER
from ...kernels.event_lists.sorting import new_sorter
from ...kernels.native.hash_table import open_table
from ...kernels.native.memory import Buffer, view
from ...kernels.native.structs import WORD, entry_point, fill
from ...kernels.superstep.connection import Horizon
from ...kernels.time_warp.kernel import TimeWarpKernel
from ...kernels.time_warp.orders import TimeWarpReport
from ...kernels.time_warp.send_gate import Held, SendGate
from ...kernels.time_warp.undo_log import History, UndoLog
from ...protocols.synchronizer import Synchronizer
from ..layout import Layout
from .base import Loop, give_histories, journal_for


class TimeWarpLoop(Loop):
    """Sets up the Time Warp kernel; for `jit=False`, with a journal of the LPs' objects."""

    kernel_type: ClassVar[Any] = TimeWarpKernel
    extra_words = 1

    def new_kernel(self, layout: Layout, program: Program, sync: Synchronizer) -> Any:
        self._histories = give_histories(layout, History)
        self._inherited_time = layout.engine.counters.reached
        self._journal = journal = journal_for(program)
        widest_row = max(row.itemsize for row in program.blueprint.rows)
        self.time_warp = _new_kernel(layout, widest_row, journal.entry if journal else 0)
        return self.time_warp

    @classmethod
    def compile(cls, queue: type) -> None:
        super().compile(queue)
        entry_point(TimeWarpKernel.settle, (TimeWarpKernel, queue))
        entry_point(UndoLog.collect_fossils, (UndoLog, None, Buffer))

    def share_horizons(self, own: int, neighbours: list[int]) -> None:
        """Publish the event horizon at `own`, if that is not 0, and read those at `neighbours`."""
        self._neighbours = np.array(neighbours, np.int64)
        addresses = {
            "published": own or self.time_warp.gate.published,
            "neighbours": self._neighbours.ctypes.data,
        }
        fill(self.time_warp.gate, neighbour_count=len(neighbours), **addresses)

    def run_interpreted(self) -> None:
        assert self._journal
        order = self.time_warp.order
        self._journal.commit(order.gvt[0], at_once=bool(order.falls_back))
        self.time_warp.foreign_bytes = self._journal.size
        self.run()
        self._journal.check()

    def release_records(self, is_consistent: bool) -> float:
        if not is_consistent:
            return self.time_warp.log.earliest_record()
        self.time_warp.log.collect_fossils(NEVER, self.engine.frame.records)
        return math.inf

    def settle(self) -> int:
        return self.time_warp.settle(self.queue)

    def pending(self) -> np.ndarray:
        listed = super().pending()
        buffer, header = self.time_warp.gate.held, Held.size_in_bytes // WORD
        held = np.frombuffer(view(buffer.start, buffer.size), np.int64)
        held = held.reshape(-1, header + self.queue.words)
        return np.concatenate([listed, held[held[:, Held._offsets["owner"] // WORD] >= 0, header:]])

    def last_event_time(self) -> float:
        self.settle()
        return float(self._histories["last_event_time"].max(initial=self._inherited_time))

    def list_boxes(self, handles: Buffer) -> None:
        self.time_warp.list_boxes(self.queue, handles)

    def figures(self) -> int:
        """The oracle's greatest counter among committed events."""
        return int(self._histories["depth"].max(initial=0))


def _new_kernel(layout: Layout, widest_row: int, journal: int) -> TimeWarpKernel:
    engine, memory, words = layout.engine, layout.memory, layout.engine.frame.event_words
    report = fill(TimeWarpReport(engine.report), held=NEVER, shares=1.0, largest_share=1.0)
    common = {"engine": engine, "order": engine.order, "report": report}
    gate = SendGate.new(
        memory,
        **common,
        held=layout.buffer(),
        anti_message=memory.allocate(words * WORD),
        published=Horizon.new(memory),
    )
    kernel = TimeWarpKernel.new(
        memory,
        **common,
        gate=gate,
        share=1.0,
        before=memory.allocate(widest_row),
        settled=memory.allocate(words * WORD),
        next_uid=engine.rank,
        uncommitted=new_sorter(memory),
    )
    fill(
        kernel.log,
        memory=memory,
        event_words=words,
        counters=engine.counters,
        listing=layout.buffer(),
        touches=engine.frame.touches,
    )
    fill(
        kernel.rollback,
        engine=engine,
        log=kernel.log,
        gate=gate,
        cancellations=layout.buffer(),
        journal=journal,
    )
    open_table(kernel.rollback.annihilated, memory)
    return kernel
