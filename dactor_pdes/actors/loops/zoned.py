"""The loop of the border-zone protocols, which roll all processors back at once."""

import math

import numpy as np

from ...kernels.border import Border, Sentry, Site
from ...kernels.memory import Buffer
from ...kernels.region import Region
from ...kernels.snapshot import Snapshot
from ...kernels.structs import WORD, bind, entry_point
from ...model.interpreted import InterpretedProgram
from ...model.journal import Journal
from ...model.program import Program
from ...protocols.base import Order
from ...protocols.border_zone import ASYNCHRONOUSLY
from ..assembly import Assembly
from .base import Loop, give_histories
from .safe import SafeLoop


class ZonedLoop(SafeLoop):
    title = "the border-zone loop"

    def __init__(
        self, assembly: Assembly, event_list: str, program: Program, former: Loop | None
    ) -> None:
        super().__init__(assembly, event_list, program, former)
        engine, memory, border = assembly.engine, assembly.memory, _new_border(assembly)
        engine.frame.is_undoable = True
        self._journal = None
        if isinstance(program, InterpretedProgram):
            self._journal = Journal(program.lps, engine.frame)
        self._snapshot = Snapshot.new(
            memory,
            engine=engine,
            border=border,
            most_bytes=sum(rows.nbytes + len(rows) * WORD for rows in assembly.rows),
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

    def list_boxes(self, handles: Buffer) -> None:
        super().list_boxes(handles)
        self._snapshot.list_boxes(handles)

    def _take_snapshot(self, time: float, generation: int) -> None:
        self._take(time, generation)
        if self._journal:
            self._journal.commit(math.inf, at_once=True)


def _new_border(assembly: Assembly) -> Border:
    inputs, outputs = assembly.crossings()
    inputs = inputs[np.argsort(inputs["target"], kind="stable")]
    processors = assembly.engine.processors
    outputs = outputs[np.unique(outputs["source"] * processors + outputs["peer"], True)[1]]
    lps = np.union1d(inputs["target"], outputs["source"])
    sentries = np.zeros(len(lps), Sentry.dtype())
    sentries["lp"] = lps
    for name, ends in (("input", inputs["target"]), ("output", outputs["source"])):
        sentries[f"first_{name}"] = np.searchsorted(ends, lps, "left")
        sentries[f"end_{name}"] = np.searchsorted(ends, lps, "right")
    first, own, sites = assembly.keep(sentries), assembly.own_ids, give_histories(assembly, Site)
    places = lps - own.start if isinstance(own, range) else np.searchsorted(own, lps)
    sites["held_from"] = math.inf
    sites["sentry"][places] = first + sentries.itemsize * np.arange(len(lps))
    fences = np.concatenate([[-1], lps, [assembly.engine.frame.lps]])
    widest = int(np.diff(np.concatenate([[-1], places, [len(own)]])).argmax())
    return Border.new(
        assembly.memory,
        engine=assembly.engine,
        sentries=first,
        count=len(lps),
        inputs=assembly.keep(inputs),
        outputs=assembly.keep(outputs),
        heard=assembly.memory.allocate(assembly.engine.frame.lps * WORD),
        due=assembly.buffer(),
        held=assembly.buffer(),
        inland_first=int(fences[widest]) + 1,
        inland_end=int(fences[widest + 1]),
    )
