"""Laying out a processor's share of a model in the structs that kernels read."""

from typing import NamedTuple

import numpy as np

from ..kernels.conservative.lbts import Crossing
from ..kernels.core.engine import Engine
from ..kernels.core.event import KIND_MASK, TIMER
from ..kernels.core.links import Links
from ..kernels.core.lps import Scatter, Segment
from ..kernels.core.orders import Counters
from ..kernels.native.hash_table import new_table, open_table
from ..kernels.native.memory import Buffer, Memory, new_buffer
from ..kernels.native.structs import WORD, fill
from ..partition.placement import Placement
from ..protocols.base import Protocol, Reach, Setting
from ..state.blueprint import Blueprint
from ..state.link_table import LinkTable, places_in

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

    @property
    def reach(self) -> Reach:
        return self.protocol.stand_in(self.setting).reach


class Layout:
    """Builds a processor's engine, and keeps alive the arrays that it points into."""

    def __init__(self, blueprint: Blueprint, spec: ProcessorSpec, memory: Memory) -> None:
        self._blueprint, self.spec, self.memory = blueprint, spec, memory
        self._arrays: list[np.ndarray] = []
        self.kept_bytes = 0  # of the tables that are made here
        counts = [0] * len(blueprint.schemas)
        for group in blueprint.groups:
            counts[group.schema] += len(group.ids)
        self.rows = [
            np.zeros(count, row) for count, row in zip(counts, blueprint.rows, strict=True)
        ]
        self.outboxes = np.zeros(spec.placement.processors, Buffer.dtype())
        self.outboxes["memory"] = memory
        self.own_ids = spec.placement.ids(spec.rank)
        links = self.lay_out_links(blueprint.links) if blueprint.links else Links(0)
        may_wake_ahead = blueprint.has_processes and not (blueprint.has_promises or spec.check)
        self.engine = Engine.new(
            memory,
            rank=spec.rank,
            processors=len(self.outboxes),
            wake_tag=TIMER | len(blueprint.events) - 1 if may_wake_ahead else -1,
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
            sample_due=np.inf,
        )
        open_table(self.engine.cancelled, memory)
        self._fill_frame(links)
        self._fill_directory()
        if links:
            links.directory = self.engine.directory

    def keep(self, array: np.ndarray, is_counted: bool = True) -> int:
        self._arrays.append(np.require(array, requirements=["C", "A"]))
        self.kept_bytes += array.nbytes * is_counted
        return self._arrays[-1].ctypes.data

    def is_own(self, lps: np.ndarray) -> np.ndarray:
        return np.asarray(self.spec.placement.owners(lps) == self.spec.rank)

    def neighbours(self, lps: np.ndarray) -> np.ndarray:
        """This processor's LPs to which any of `lps` has a link."""
        table = self._blueprint.links
        assert table is not None
        targets = np.unique(table.targets[table.links_of(places_in(self.own_ids, lps))])
        return np.asarray(targets[self.is_own(targets)], np.int64)

    def crossings(self) -> tuple[np.ndarray, np.ndarray]:
        """The links from other processors to this one, and those from this one to others."""
        own, others = self._blueprint.links, self._blueprint.other_links
        assert own is not None
        assert others is not None
        inputs, outputs = self._crossings(others, "target"), self._crossings(own, "source")
        inputs["link"] = len(own.targets) + np.arange(len(inputs))
        return inputs, outputs

    def _crossings(self, table: LinkTable, own_end: str) -> np.ndarray:
        ends = {"source": table.sources(), "target": table.targets}
        near, far = ends.pop(own_end), ends.popitem()
        chosen = np.flatnonzero(self.is_own(near) & ~self.is_own(far[1]))
        found = np.empty(len(chosen), Crossing.dtype())
        found["link"], found["lookahead"] = chosen, table.each_lookahead()[chosen]
        found[own_end], found[far[0]] = near[chosen], far[1][chosen]
        found["place"] = places_in(self.own_ids, found[own_end])
        found["peer"] = self.spec.placement.owners(found[far[0]])
        return found

    def lay_out_links(self, table: LinkTable) -> Links:
        weights = table.weights
        return Links.new(
            self.memory,
            offsets=self.keep(table.offsets, False),
            targets=self.keep(table.targets, False),
            lookaheads=self.keep(table.lookaheads, False),
            lookahead_mask=-table.lookaheads.ndim,
            shortest=table.lookaheads.min(initial=np.inf),
            weights=0 if weights is None else self.keep(weights, False),
            weight_bytes=0 if weights is None else weights.itemsize,
        )

    def lay_out_by_place(self, is_chosen: np.ndarray | bool, start: int, size: int) -> np.ndarray:
        """For each segment: its index 0, if the chosen ones' LPs take `size` each from `start`."""
        sizes = self._own_counts * is_chosen * size
        return np.asarray(start + sizes.cumsum() - sizes - self._first_indices * size)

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
            payload_words=self._blueprint.payload_words,
            keeps_visits=self._blueprint.keeps_visits,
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
        self._count_own()
        segments["places"] = self.lay_out_by_place(True, 0, 1)
        for schema, rows in enumerate(self.rows):
            segments["row_bytes"][schemas == schema] = rows.itemsize
            zeros = self.lay_out_by_place(schemas == schema, rows.ctypes.data, rows.itemsize)
            segments["rows"][schemas == schema] = zeros[schemas == schema]
        hint_bits = max(8, len(segments).bit_length() + 2)
        shift = max(0, blueprint.lps.bit_length() - hint_bits)
        hints = np.searchsorted(segments["end"], np.arange(0, blueprint.lps, 1 << shift), "right")
        first, own = self.keep(segments), np.flatnonzero(self._own_counts)
        fill(
            self.engine.directory,
            segments=first,
            sole=first + int(own[0]) * segments.itemsize if len(own) == 1 else 0,
            count=len(segments),
            hints=self.keep(hints.astype(np.int64)),
            shift=shift,
        )

    def _count_own(self) -> None:
        """Find each segment's LPs that are here, and the index of the first."""
        placement = self.spec.placement
        if placement.scattered is None:
            sizes = placement.ends - placement.firsts
            self._own_counts = sizes * (placement.ranks == self.spec.rank)
            self._first_indices = placement.firsts
            return
        self._first_indices = np.searchsorted(self.own_ids, placement.firsts)
        self._own_counts = np.diff(self._first_indices, append=len(self.own_ids))
        bits = np.packbits(placement.scattered == self.spec.rank, bitorder="little")
        words = np.pad(bits, (0, -len(bits) % 4)).view("<u4")
        counts = np.bitwise_count(words).astype(np.int64)
        self.segments["scatter"] = Scatter.new(
            self.memory,
            owners=self.keep(placement.scattered, False),
            own=self.keep(counts.cumsum() - counts << 32 | words),
        )
