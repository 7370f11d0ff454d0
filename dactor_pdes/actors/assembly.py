"""Laying out a processor's share of a model in the structs that kernels read."""

import math
from typing import NamedTuple

import numpy as np

from ..kernels.engine import Engine, Fault, Status
from ..kernels.event import KIND_MASK
from ..kernels.frame import Frame
from ..kernels.lps import Directory, Links, Segment
from ..kernels.memory import Buffer, Memory
from ..kernels.structs import WORD
from ..kernels.table import new_table
from ..model.blueprint import Blueprint
from .placement import Placement


class Share(NamedTuple):
    """All that one processor needs to know, but for the model."""

    rank: int
    placement: Placement
    seed: int
    memory_limit: int | None
    event_list: str
    loop: str
    check: bool
    trace: bool


class Assembly:
    """Keeps alive the arrays that its engine points into."""

    def __init__(self, blueprint: Blueprint, share: Share, memory: Memory) -> None:
        self._blueprint, self._share, self.memory = blueprint, share, memory
        self._arrays: list[np.ndarray] = []
        counts = [0] * len(blueprint.schemas)
        for group in blueprint.groups:
            counts[group.schema] += len(group.ids)
        self.rows = [
            np.zeros(count, row) for count, row in zip(counts, blueprint.rows, strict=True)
        ]
        self.outboxes = np.zeros(share.placement.processors, Buffer.dtype())
        self.outboxes["memory"] = memory
        self.engine = Engine.new(
            memory,
            rank=share.rank,
            processors=len(self.outboxes),
            frame=self._frame(),
            payload_words=blueprint.payload_words,
            directory=self._directory(),
            links=self._links(),
            lookahead=blueprint.lookahead,
            seed=share.seed,
            is_observed=share.trace,
            is_tracing=share.trace,
            watched=new_table(memory),
            cancelled=new_table(memory),
            outboxes=self.outboxes.ctypes.data,
            scratch=self._buffer(),
            status=Status.new(memory, held_time=math.inf),
            fault=Fault.new(memory),
        )

    def _keep(self, array: np.ndarray) -> int:
        self._arrays.append(np.require(array, requirements=["C", "A"]))
        return self._arrays[-1].ctypes.data

    def _buffer(self) -> Buffer:
        return Buffer.new(self.memory, memory=self.memory)

    def _frame(self) -> Frame:
        words = self._blueprint.event_words
        return Frame.new(
            self.memory,
            lps=self._blueprint.lps,
            event=self.memory.allocate((words + 1) * WORD),
            event_words=words,
            wishes=self._buffer(),
            records=self._buffer(),
        )

    def _links(self) -> int:
        table = self._blueprint.links
        if table is None:
            return 0
        return Links.new(
            self.memory, offsets=self._keep(table.offsets), links=self._keep(table.links)
        )

    def _directory(self) -> Directory:
        blueprint, stretches = self._blueprint, self._share.placement.stretches
        handlers = np.full((len(blueprint.schemas), KIND_MASK + 1), -1, np.int64)
        starts = [-1] * len(blueprint.schemas)
        for index, (schema, _, kind) in enumerate(blueprint.handlers):
            if kind is None:
                starts[schema] = index
            else:
                handlers[schema, kind] = index
        first_handlers = self._keep(handlers)
        free_rows = [rows.ctypes.data for rows in self.rows]
        self.segments = segments = np.zeros(len(stretches), Segment.dtype())
        for index, (first, end, owner, schema) in enumerate(stretches):
            row_bytes = blueprint.rows[schema].itemsize
            own_handlers = first_handlers + schema * handlers.strides[0]
            rows = free_rows[schema] if owner == self._share.rank else 0
            segments[index] = first, end, owner, own_handlers, starts[schema], rows, row_bytes, 0
            free_rows[schema] += (end - first) * row_bytes if owner == self._share.rank else 0
        hint_bits = max(8, len(stretches).bit_length() + 2)
        shift = max(0, blueprint.lps.bit_length() - hint_bits)
        hints = np.searchsorted(segments["end"], np.arange(0, blueprint.lps, 1 << shift), "right")
        return Directory.new(
            self.memory,
            segments=self._keep(segments),
            count=len(segments),
            hints=self._keep(hints.astype(np.int64)),
            shift=shift,
        )
