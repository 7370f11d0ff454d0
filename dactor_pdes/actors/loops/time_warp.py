"""The loop that runs events before they are safe, and undoes those that ran too early."""

import math
from typing import Any

import numpy as np

from ...kernels.core.event import EventList
from ...kernels.event_lists import EVENT_LISTS
from ...kernels.event_lists.sorting import new_sorter
from ...kernels.native.hash_table import new_table
from ...kernels.native.memory import Buffer, view
from ...kernels.native.structs import WORD, Struct, bind, entry_point
from ...kernels.superstep.runner import Cruiser
from ...kernels.time_warp.kernel import TimeWarpKernel
from ...kernels.time_warp.orders import Directive
from ...kernels.time_warp.rollback import Rollback
from ...kernels.time_warp.send_gate import Held, Horizon, SendGate
from ...kernels.time_warp.undo_log import History, UndoLog
from ...model.interpreted import InterpretedProgram
from ...model.journal import Journal
from ...model.program import Program
from ...protocols.base import Order
from ..layout import Layout
from .base import DIRECTIVE, Loop, copy_events, give_histories


class TimeWarpLoop(Loop):
    title = "the rollback engine"

    def __init__(
        self, layout: Layout, event_list: str, program: Program, former: Loop | None
    ) -> None:
        engine, memory = layout.engine, layout.memory
        engine.frame.event_words += 1
        self._rank = engine.rank
        self.queue = EVENT_LISTS[event_list](memory, engine.frame.event_words)
        self._histories = give_histories(layout, History)
        self._journal = None
        if isinstance(program, InterpretedProgram):
            self._journal = Journal(program.lps, engine.frame)
        widest_row = max(row.itemsize for row in program.blueprint.rows)
        journal = self._journal.entry if self._journal else 0
        self._optimist = optimist = _new_optimist(layout, widest_row, journal)
        self._directive = view(optimist.directive, DIRECTIVE.size)
        self._run = bind(TimeWarpKernel.run, optimist, self.queue)
        self._speculate: Any = None
        self.receive = bind(TimeWarpKernel.receive, optimist, self.queue)
        self._inherited_time = former.last_event_time() if former else 0.0
        if former:
            optimist.adopt(self.queue, former.queue)

    @staticmethod
    def compile(queue: type) -> None:
        for step in (TimeWarpKernel.run, TimeWarpKernel.receive, TimeWarpKernel.settle):
            entry_point(step, (TimeWarpKernel, queue))
        entry_point(Cruiser.run, (Cruiser, TimeWarpKernel, queue, Directive))
        entry_point(UndoLog.collect_fossils, (UndoLog, None, None, Buffer))

    def share_horizons(self, own: int, neighbours: list[int]) -> None:
        self._neighbours = np.array(neighbours, np.int64)
        gate = self._optimist.gate
        gate.notice, gate.neighbour_count = Horizon(own), len(neighbours)
        gate.neighbours = self._neighbours.ctypes.data  # type: ignore[assignment]

    def run(self, step: int, order: Order, deadline: float, batch_end: float) -> None:
        until, safe, floor, limits, rule, release, falls_back, _, _ = order
        journal, limit = self._journal, limits[self._rank] if limits else 0
        if journal:
            journal.commit(floor[0], at_once=falls_back)
        foreign = journal.size if journal else 0
        DIRECTIVE.pack_into(
            self._directive,
            0,
            *until,
            *safe,
            *floor,
            limit,
            rule,
            release,
            falls_back,
            step,
            foreign,
        )
        self._run(deadline, batch_end)
        if journal:
            journal.check()

    def for_cruise(self) -> tuple[Struct, EventList, Directive]:
        return self._optimist, self.queue, self._optimist.directive

    def speculate(self) -> bool:
        self._speculate = self._speculate or bind(
            TimeWarpKernel.speculate, self._optimist, self.queue
        )
        return bool(self._speculate())

    def release_records(self, is_consistent: bool) -> float:
        if is_consistent:
            self._optimist.log.collect_fossils(math.inf, 0, self._optimist.engine.frame.records)
            return math.inf
        return self._optimist.log.earliest_record()

    def settle(self) -> int:
        return self._optimist.settle(self.queue)

    def pending(self) -> np.ndarray:
        self.settle()
        buffer, header = self._optimist.gate.held, Held.size_in_bytes // WORD
        held = np.frombuffer(view(buffer.start, buffer.size), np.int64)
        held = held.reshape(-1, header + self.queue.words)
        standing = held[held[:, Held._offsets["owner"] // WORD] >= 0, header:]
        return np.concatenate([copy_events(self._optimist.engine, self.queue), standing])

    def last_event_time(self) -> float:
        self.settle()
        return float(self._histories["last_event_time"].max(initial=self._inherited_time))

    def list_boxes(self, handles: Buffer) -> None:
        self._optimist.list_boxes(self.queue, handles)

    def figures(self) -> int:
        """The oracle's greatest counter among committed events."""
        return int(self._histories["depth"].max(initial=0))


def _new_optimist(layout: Layout, widest_row: int, journal: int) -> TimeWarpKernel:
    engine, memory = layout.engine, layout.memory
    words, directive = engine.frame.event_words, Directive.new(memory)
    log = UndoLog.new(
        memory,
        memory=memory,
        event_words=words,
        listing=layout.buffer(),
        touches=engine.frame.touches,
    )
    gate = SendGate.new(
        memory,
        engine=engine,
        directive=directive,
        held=layout.buffer(),
        anti_message=memory.allocate(words * WORD),
        notice=Horizon.new(memory),
    )
    rollback = Rollback.new(
        memory,
        engine=engine,
        log=log,
        gate=gate,
        cancellations=layout.buffer(),
        annihilated=new_table(memory),
        journal=journal,
    )
    return TimeWarpKernel.new(
        memory,
        engine=engine,
        directive=directive,
        log=log,
        rollback=rollback,
        gate=gate,
        before=memory.allocate(widest_row),
        settled=memory.allocate(words * WORD),
        next_uid=engine.rank,
        uncommitted=new_sorter(memory),
    )
