"""Laying out a processor's share of a model in the structs that kernels read."""

from typing import NamedTuple

import numpy as np

from ..kernels.conservative.lbts import Crossing
from ..kernels.core.engine import Engine
from ..kernels.core.event import KIND_MASK
from ..kernels.core.lps import Links, Segment
from ..kernels.core.orders import Counters
from ..kernels.native.hash_table import new_table, open_table
from ..kernels.native.memory import Buffer, Memory, new_buffer
from ..kernels.native.structs import WORD, fill
from ..partition.placement import Placement
from ..protocols.base import Protocol, Setting
from ..state.blueprint import Blueprint

_CACHED_BYTES = 1 << 17


class ProcessorSpec(NamedTuple):
    """All that one processor needs to know, but for the model."""

    rank: int
    placement: Placement
    protocol: type[Protocol]
    setting: Setting
    seed: int
    memory_limit: int | None
    event_list: str
    check: bool
    trace: bool
    profile: bool
    takes_snapshots: bool


class Layout:
    """Builds a processor's engine, and keeps alive the arrays that it points into."""

    def __init__(self, blueprint: Blueprint, spec: ProcessorSpec, memory: Memory) -> None:
        self._blueprint, self.spec, self.memory = blueprint, spec, memory
        self._arrays: list[np.ndarray] = []
        counts = [0] * len(blueprint.schemas)
        for group in blueprint.groups:
            counts[group.schema] += len(group.ids)
        self.rows = [
            np.zeros(count, row) for count, row in zip(counts, blueprint.rows, strict=True)
        ]
        self.outboxes = np.zeros(spec.placement.processors, Buffer.dtype())
        self.outboxes["memory"] = memory
        self.own_ids, links = spec.placement.ids(spec.rank), self._links()
        self.engine = Engine.new(
            memory,
            rank=spec.rank,
            processors=len(self.outboxes),
            payload_words=blueprint.payload_words,
            links=links,
            lookahead=blueprint.lookahead,
            is_large=sum(rows.nbytes for rows in self.rows) > _CACHED_BYTES,
            seed=spec.seed,
            is_observed=spec.trace or spec.profile,
            samples=self.buffer(),
            stride=spec.profile,
            is_tracing=spec.trace,
            watched=new_table(memory),
            outboxes=self.outboxes.ctypes.data,
            scratch=self.buffer(),
            counters=Counters.new(memory),
        )
        open_table(self.engine.cancelled, memory)
        self._fill_frame(links)
        self._fill_directory()

    def keep(self, array: np.ndarray) -> int:
        self._arrays.append(np.require(array, requirements=["C", "A"]))
        return self._arrays[-1].ctypes.data

    def neighbours(self, lps: np.ndarray) -> np.ndarray:
        """This processor's LPs to which any of `lps` has a link."""
        table = self._blueprint.links
        assert table is not None
        targets = np.unique(table.targets_of(lps))
        return targets[self.spec.placement.owners(targets) == self.spec.rank]

    def crossings(self) -> tuple[np.ndarray, np.ndarray]:
        """The links from other processors to this one, and those from this one to others."""
        table, placement, rank = self._blueprint.links, self.spec.placement, self.spec.rank
        assert table is not None
        sources, targets = table.sources(), table.links["target"]
        near, far = placement.owners(sources), placement.owners(targets)
        found = []
        for own, peers in ((far, near), (near, far)):
            chosen = np.flatnonzero((own == rank) & (peers != rank))
            columns = chosen, sources[chosen], targets[chosen], peers[chosen]
            fields = [*columns, table.links["lookahead"][chosen]]
            found.append(np.asarray(np.rec.fromarrays(fields), Crossing.dtype()))
        return found[0], found[1]

    def buffer(self) -> Buffer:
        return new_buffer(self.memory)

    def _fill_frame(self, links: int) -> None:
        frame, words = self.engine.frame, self._blueprint.event_words
        frame.requests.memory = frame.touches.memory = self.memory
        fill(
            frame,
            lps=self._blueprint.lps,
            event=self.memory.allocate((words + 1) * WORD),
            event_words=words,
            records=self.buffer(),
            links=links,
            lookahead=self._blueprint.lookahead,
            has_promises=self._blueprint.has_promises,
            keeps_visits=self._blueprint.keeps_visits,
        )

    def _links(self) -> int:
        table = self._blueprint.links
        if table is None:
            return 0
        return Links.new(
            self.memory, offsets=self.keep(table.offsets), links=self.keep(table.links)
        )

    def _fill_directory(self) -> None:
        blueprint, placement = self._blueprint, self.spec.placement
        # The last row is for LPs that have left, and names a handler that does nothing.
        handlers = np.full((len(blueprint.schemas) + 1, KIND_MASK + 1), -1, np.int64)
        handlers[-1] = len(blueprint.handlers)
        starts = [-1] * len(blueprint.schemas)
        for index, (schema, _, kind) in enumerate(blueprint.handlers):
            if kind is None:
                starts[schema] = index
            else:
                handlers[schema, kind] = index
        first_handlers = self.keep(handlers)
        self.segments = segments = np.zeros(len(placement.firsts), Segment.dtype())
        segments["first"], segments["end"] = placement.firsts, placement.ends
        segments["owner"], schemas = placement.ranks, placement.schemas
        segments["handlers"] = (
            first_handlers + np.where(placement.gone, len(starts), schemas) * handlers.strides[0]
        )
        segments["start_handler"] = np.where(placement.gone, -1, np.take(starts, schemas))
        for schema, rows in enumerate(self.rows):
            segments["row_bytes"][schemas == schema] = rows.itemsize
            own = (schemas == schema) & (placement.ranks == self.spec.rank)
            sizes = (placement.ends - placement.firsts)[own] * rows.itemsize
            segments["rows"][own] = rows.ctypes.data + sizes.cumsum() - sizes
        hint_bits = max(8, len(segments).bit_length() + 2)
        shift = max(0, blueprint.lps.bit_length() - hint_bits)
        hints = np.searchsorted(segments["end"], np.arange(0, blueprint.lps, 1 << shift), "right")
        first, own = self.keep(segments), np.flatnonzero(placement.ranks == self.spec.rank)
        fill(
            self.engine.directory,
            segments=first,
            sole=first + int(own[0]) * segments.itemsize if len(own) == 1 else 0,
            count=len(segments),
            hints=self.keep(hints.astype(np.int64)),
            shift=shift,
        )
