"""One BSP processor: some LPs, their event list, and the kernel that runs them."""

import functools
import struct
import time
from typing import Any, NamedTuple

import numpy as np

from ..errors import readable_size
from ..kernels.core.engine import LONGEST_SUPERSTEP_SECONDS
from ..kernels.core.faults import Status
from ..kernels.native.memory import Arena, Buffer, view
from ..kernels.native.structs import WORD
from ..model.blueprint import Blueprint
from ..model.checking import Checker
from ..model.compiled import CompiledProgram
from ..model.faults import Failure, describe
from ..model.interpreted import InterpretedProgram
from ..model.payloads import Boxes, handles_in
from ..model.program import Columns, Program
from ..protocols.base import Order, Report
from ..protocols.synchronizer import STARTED
from .capacity import require_room, state_bytes
from .layout import Layout, ProcessorSpec
from .loops import LOOPS, prepare_kernels
from .records import RecordBatch, take_records

REPORT = struct.Struct(
    "".join("d" if kind is float else "q" for kind in Report.__annotations__.values())
)
assert tuple(Status._offsets) == Report._fields

_TRAILER = struct.Struct("q")
_BOX_SLACK_BYTES = 1 << 24

now = functools.partial(time.clock_gettime, time.CLOCK_MONOTONIC)


def read_report(buffer: memoryview | bytes) -> Report:
    return tuple.__new__(Report, REPORT.unpack_from(buffer))


class PartialResult(NamedTuple):
    """A processor's part of a result, but for its records."""

    digest: int
    pending: int
    figures: Any  # the loop's own
    peak_bytes: int
    states: list[Columns]
    undeclared: set[str]


class Processor:
    def __init__(self, blueprint: Blueprint, share: ProcessorSpec, memory_limit: int) -> None:
        require_room(blueprint, memory_limit)
        prepare_kernels(share.event_list, share.loop)
        self._share = share
        self.rank, self.processors = share.rank, share.placement.processors
        self.memory_limit = memory_limit
        self._state_bytes = state_bytes(blueprint)
        self._arena = Arena(memory_limit - self._state_bytes)
        self._assembly = Layout(blueprint, share, self._arena.memory)
        self.own_ids = self._assembly.own_ids
        self.engine = engine = self._assembly.engine
        self.program: Program
        if blueprint.jit:
            self.program = CompiledProgram(blueprint, engine.frame, self._assembly.rows)
        else:
            boxes = Boxes(self.rank, self.processors)
            self.program = InterpretedProgram(blueprint, engine.frame, self._assembly.rows, boxes)
        self._door = Checker(self.program) if share.check else self.program
        engine.entry = self._door.entry
        self.loop = LOOPS[share.loop](self._assembly, share.event_list, self.program, None)
        self.status = engine.status
        self.outboxes = [engine.outboxes[peer] for peer in range(self.processors)]
        self._status_bytes = view(self.status, REPORT.size)
        self._records: list[RecordBatch] = []
        self._box_bytes_allowed = _BOX_SLACK_BYTES
        self.exchanging_seconds, self.received_bytes = 0.0, np.zeros(self.processors, np.int64)

    def change_loop(self, loop: str) -> None:
        """Leave the safe loop for another. No message may be in transit."""
        prepare_kernels(self._share.event_list, loop)
        self.loop = LOOPS[loop](self._assembly, self._share.event_list, self.program, self.loop)

    def work(self, step: int, order: Order, batch_end: float) -> Report:
        """Run one superstep. It leaves a message for each peer in `outboxes`."""
        deadline = now() + LONGEST_SUPERSTEP_SECONDS
        if order.until == STARTED:
            self.engine.start(self.loop.queue, deadline, batch_end)
        else:
            self.loop.run(step, order, deadline, batch_end)
        if self.program.boxes is not None:
            for peer in self.recipients():
                self._attach_boxes(self.program.boxes, self.outboxes[peer])
            self.collect_boxes()
        return read_report(self._status_bytes)

    def report(self) -> Report:
        return read_report(self._status_bytes)

    def take_message(self, peer: int) -> bytes:
        """Empty one outbox, between supersteps."""
        outbox = self.outboxes[peer]
        if self.program.boxes is not None:
            self._attach_boxes(self.program.boxes, outbox)
        message, outbox.size = bytes(view(outbox.start, outbox.size)), 0
        return message

    def recipients(self) -> list[int]:
        found: list[int] = self._assembly.outboxes["size"].nonzero()[0].tolist()
        return found

    def receive(self, peer: int, address: int, size: int) -> None:
        began = now()
        if self.program.boxes is not None:
            message = view(address, size)
            (size,) = _TRAILER.unpack_from(message, size - _TRAILER.size)
            if size + _TRAILER.size < len(message):
                self.program.boxes.adopt(bytes(message[size : -_TRAILER.size]))
        self.loop.receive(address, size)
        self.received_bytes[peer] += size
        self.exchanging_seconds += now() - began

    @property
    def used_bytes(self) -> int:
        boxed = self.program.boxes.size if self.program.boxes else 0
        return self._arena.memory.used + self._state_bytes + boxed

    def take_records(self) -> list[RecordBatch]:
        records, self._records = self._records + take_records(self.program), []
        return records

    def harvest(self, now: float) -> PartialResult:
        pending = self.loop.settle()
        states = [self.program.states(schema, now) for schema in range(len(self._assembly.rows))]
        peak = self._arena.memory.peak + self._state_bytes
        digest = int(self.engine.directory.digest(self.rank))
        return PartialResult(
            digest, pending, self.loop.figures(), peak, states, self.program.undeclared()
        )

    def failure(self) -> Failure | None:
        return describe(self.program, self.engine.fault) if self.engine.fault.cause else None

    def out_of_memory(self) -> MemoryError:
        return MemoryError(
            f"Processor {self.rank} ran out of memory at time {self.engine.frame.now:g}, with "
            f"{self.loop.queue.size:,} events pending and "
            f"{readable_size(self.engine.frame.records.size)} of records; its limit is "
            f"{readable_size(self.memory_limit)}. Look for events that multiply without end, "
            "emit fewer records, or raise memory_limit."
        )

    def _attach_boxes(self, boxes: Boxes, outbox: Buffer) -> None:
        """A `jit=False` message is its events, their pickled values, and the events' size."""
        size, pickled = outbox.size, b""
        if boxes.contents:
            words = np.frombuffer(view(outbox.start, size), np.int64)
            events = words.reshape(-1, self.loop.queue.words)
            pickled = boxes.export(handles_in(events).tolist())
        tail = pickled + _TRAILER.pack(size)
        view(outbox.extend(len(tail)), len(tail))[:] = tail

    def collect_boxes(self) -> None:
        """Forget the pickled values that no event refers to any more, if there are many."""
        boxes = self.program.boxes
        if boxes is None or boxes.size <= self._box_bytes_allowed:
            return
        self._records += take_records(self.program)
        memory = self._arena.memory
        handles = self._assembly.buffer()
        self.loop.list_boxes(handles)
        boxes.keep_only(np.frombuffer(view(handles.start, handles.size), np.int64).tolist())
        handles.discard()
        memory.release(handles)
        if boxes.size + memory.used > memory.limit:
            raise MemoryError
        pending_bytes = self.loop.queue.size * self.loop.queue.words * WORD
        self._box_bytes_allowed = 2 * boxes.size + pending_bytes + _BOX_SLACK_BYTES
