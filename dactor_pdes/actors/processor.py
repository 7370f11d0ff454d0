"""One BSP processor: some LPs, their event list, and the kernel that runs them.

The driver reaches a processor through any function that takes it as its first argument: the
methods here, and the functions of `inspection.py` and `capture.py`.
"""

import abc
import contextlib
import struct
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..errors import readable_size
from ..execution.checking import Checker
from ..execution.compiled.program import CompiledProgram
from ..execution.faults import Failure, describe
from ..execution.interpreted.program import InterpretedProgram
from ..execution.program import Program
from ..kernels.core.orders import NEVER, STARTED, Counters, Report
from ..kernels.native.calls import CallbackError, raised_in_callback
from ..kernels.native.memory import Arena, Memory, view
from ..kernels.native.structs import WORD, fill
from ..protocols.base import Protocol
from ..protocols.synchronizer import Synchronizer
from ..state.blueprint import Blueprint
from ..state.payloads import Boxes, handles_in
from .capacity import Budget, Demand, SnapshotMemoryError
from .layout import Layout, ProcessorSpec
from .loops import LOOPS, TimeWarpLoop, prepare_kernels
from .monitor import Monitor
from .records import RecordBatch, take_records
from .run_state import RunState
from .series.probes import Choice
from .series.recorder import Recorder

_TRAILER = struct.Struct("q")
_BOX_SLACK_BYTES = 1 << 24


class Reply(NamedTuple):
    """What a processor tells the driver after a superstep or a batch."""

    report: bytes
    counters: bytes
    recipients: tuple[int, ...] = ()  # the peers that have yet to receive its messages
    is_sending: bool = False  # Then it must be called again, to finish that.


class Peers(abc.ABC):
    """What a processor needs of its way to the others."""

    horizons: tuple[int, list[int]] | None = None  # as `TimeWarpLoop.share_horizons` takes them

    def serve(self, processor: "Processor") -> None:  # noqa: B027
        """Take note of the processor's protocol, when it has a new one."""

    @abc.abstractmethod
    def send(self, processor: "Processor", peers: list[int]) -> bool:
        """Send the outboxes of a driver's superstep. False if some bytes are still to go."""

    @abc.abstractmethod
    def collect(self, processor: "Processor", step: int, senders: list[int]) -> None:
        """Receive what those peers sent in that superstep, and finish sending."""

    def run_batch(self, last_step: int, seconds: float, overlaps: bool) -> None:
        """Run supersteps with the peers, which must be running at the same time."""
        raise NotImplementedError


class Processor:
    """Runs supersteps under the driver's orders, or in batches under a copy of the protocol."""

    transport: Peers

    def __init__(self, blueprint: Blueprint, spec: ProcessorSpec, budget: Budget) -> None:
        (demand := Demand.of(blueprint)).require(budget)
        self.rank, self.processors = spec.rank, spec.placement.processors
        self.budget = budget
        self._arena = Arena(budget.limit - demand.held(budget))
        self.layout = Layout(blueprint, spec, self._arena.memory)
        self.engine = engine = self.layout.engine
        self.program: Program
        if blueprint.jit:
            self.program = CompiledProgram(blueprint, engine.frame, self.layout.rows)
        else:
            boxes = Boxes(self.rank, self.processors)
            self.program = InterpretedProgram(blueprint, engine.frame, self.layout.rows, boxes)
        self.program.seed_streams(spec.seed)
        self._handlers = Checker(self.program) if spec.check else self.program
        engine.entry = self._handlers.entry
        self.outboxes = [engine.outboxes[peer] for peer in range(self.processors)]
        self.received_events = np.zeros(self.processors, np.int64)  # by sender
        self.monitor: Monitor | None = None
        self._recorder: Recorder | None = None
        # Parts of a snapshot: on the way out, on the way in, and ready to be restored.
        self.staged, self.arriving = list[memoryview](), bytearray()
        self.accepted: list[RunState] = []
        self.unwritten: list[RecordBatch] = []  # if it writes its own records
        self.measure_round_trip: Callable[[], float | None] = lambda: None  # to its peers
        self.revision = 0  # Rises whenever a driver takes records out, or puts commands in.
        self.is_after_batch = False  # Then `sync` is where the run stands.
        self._counter_bytes = view(engine.counters, Counters.size_in_bytes)
        self._records: list[RecordBatch] = []
        self._box_bytes_allowed = _BOX_SLACK_BYTES
        self._adopt(spec.protocol)
        self.state_bytes = demand.held(budget) + self.layout.kept_bytes
        self.layout.memory.limit -= self.layout.kept_bytes

    def connect(self, transport: Peers) -> None:
        self.transport = transport
        transport.serve(self)
        if transport.horizons and isinstance(self.loop, TimeWarpLoop):
            self.loop.share_horizons(*transport.horizons)

    def superstep(self, order: bytes, senders: list[int]) -> Reply:
        """Receive what `senders` sent in the last superstep, and then obey the driver's order."""
        self.is_after_batch, self.sync.order_bytes.data[:] = False, order
        self.transport.collect(self, self.sync.order.step - 1, senders)
        if self.program.boxes is not None:
            self.run_interpreted()
        elif self.sync.order.until == STARTED:
            self.engine.start(self.loop.queue)
        else:
            self.loop.run()
        recipients = self.recipients()
        is_sent = self.transport.send(self, recipients)
        return self.reply()._replace(recipients=tuple(recipients), is_sending=not is_sent)

    def batch(
        self, shared: bytes, senders: list[int], last_step: int, seconds: float
    ) -> tuple[Reply, bytes | None]:
        """Run supersteps with the peers. The first processor also gives back what they share."""
        self.is_after_batch, self.sync.shared.data[:] = False, shared
        self.transport.collect(self, self.sync.progress.step, senders)
        self.transport.run_batch(
            last_step, seconds, bool(getattr(self.sync.protocol, "overlaps", 0))
        )
        self.is_after_batch = True
        return self.reply(), None if self.rank else self.sync.shared.tobytes()

    def change_to_time_warp(self, protocol: type[Protocol]) -> Reply:
        """Leave a conservative protocol for an optimistic one. No message may be in transit."""
        former = self.loop
        former.settle()
        former.dissolve_bundles()
        self._adopt(protocol)
        assert isinstance(self.loop, TimeWarpLoop)
        self.loop.time_warp.adopt(self.loop.queue, former.queue)
        self.connect(self.transport)
        return self.reply()

    def recorder(self, schemas: Choice) -> Recorder:
        """What samples the metrics and these classes, which are the same at each call."""
        self._recorder = self._recorder or Recorder(self.layout, self.program, schemas)
        return self._recorder

    def pin(self) -> Callable[[], None]:
        """Gives a function that makes a compiled, lone processor again as it is now."""
        blocks, release_later = self._arena.pin()
        blocks.append(view(self.layout.memory, Memory.size_in_bytes))
        changing = *self.layout.rows, self.layout.outboxes  # all that lies outside the arena
        blocks += [view(each.ctypes.data, each.nbytes) for each in changing]
        copies = [(block, bytes(block)) for block in blocks]

        def restore() -> None:
            release_later()
            for block, contents in copies:
                block[:] = contents
            if self._recorder:
                self._recorder.forget()

        return restore

    def reply(self) -> Reply:
        self.program.flush_output()
        return Reply(bytes(self._report_bytes), bytes(self._counter_bytes))

    def failure(self) -> Failure | None:
        return describe(self.program, self.engine.fault) if self.engine.fault.cause else None

    def recipients(self) -> list[int]:
        found: list[int] = self.layout.outboxes["size"].nonzero()[0].tolist()
        return found

    def receive_from(self, peer: int, message: bytes | memoryview) -> None:
        """Take in messages that have come through Python."""
        counters, began = self.engine.counters, time.perf_counter()
        before = counters.received
        self.receive(np.frombuffer(message, np.uint8).ctypes.data, len(message))
        self.received_events[peer] += counters.received - before
        counters.exchanging_seconds += time.perf_counter() - began

    def receive(self, address: int, size: int) -> None:
        if self.program.boxes is not None:
            message = view(address, size)
            (size,) = _TRAILER.unpack_from(message, size - _TRAILER.size)
            if size + _TRAILER.size < len(message):
                self.program.boxes.adopt(bytes(message[size : -_TRAILER.size]))
        if self.program.simpy:
            self.program.simpy.expect_all(address, size)
        self.loop.receive(address, size)

    def take_message(self, peer: int) -> bytes:
        """Empty one outbox, between supersteps."""
        outbox = self.outboxes[peer]
        if self.program.boxes is not None:
            self.attach_boxes(peer)
        message, outbox.size = bytes(view(outbox.start, outbox.size)), 0
        return message

    def take_records(self) -> list[RecordBatch]:
        records, self._records = self._records + take_records(self.program), []
        return records

    @contextlib.contextmanager
    def naming_lack_of_memory(self) -> Iterator[None]:
        try:
            yield
        except SnapshotMemoryError:
            raise
        except CallbackError:
            raise raised_in_callback() from None
        except MemoryError:
            raise MemoryError(
                f"Processor {self.rank} ran out of memory at time {self.engine.frame.now:g}, with "
                f"{self.loop.queue.size:,} events pending and "
                f"{readable_size(self.engine.frame.records.size)} of records; its limit is "
                f"{readable_size(self.budget.limit)}.{self.budget.origin} Look for events that "
                "multiply without end, emit fewer records, or raise memory_limit."
            ) from None

    def run_interpreted(self) -> None:
        """One superstep's events of a `jit=False` model, whose messages may carry objects."""
        with self.program.simpy.running() if self.program.simpy else contextlib.nullcontext():
            if self.sync.order.until == STARTED:
                self.engine.start(self.loop.queue)
            else:
                self.loop.run_interpreted()
        for peer in self.recipients():
            self.attach_boxes(peer)
        self.collect_boxes()

    def collect_boxes(self) -> None:
        """Forget the pickled values that no event refers to any more, if there are many."""
        boxes, memory = self.program.boxes, self.layout.memory
        if boxes is None or boxes.size <= self._box_bytes_allowed:
            return
        self._records += take_records(self.program)
        handles = self.layout.buffer()
        self.loop.list_boxes(handles)
        boxes.keep_only(np.frombuffer(view(handles.start, handles.size), np.int64).tolist())
        handles.discard()
        memory.release(handles)
        if boxes.size + memory.used > memory.limit:
            raise MemoryError
        pending_bytes = self.loop.queue.size * self.loop.queue.words * WORD
        self._box_bytes_allowed = 2 * boxes.size + pending_bytes + _BOX_SLACK_BYTES

    def _adopt(self, protocol: type[Protocol]) -> None:
        engine, spec, former = self.engine, self.layout.spec, self.engine.report
        self.sync = sync = Synchronizer(protocol, spec.setting)
        prepare_kernels(spec.event_list, sync.protocol.loop)
        report = Report(self.layout.memory.allocate(sync.state.report_bytes))
        self._report_bytes = view(report, sync.state.report_bytes)
        fill(engine, order=sync.order, report=fill(report, transit=NEVER, fault=NEVER))
        if former:
            self._report_bytes[: Report.size_in_bytes] = view(former, Report.size_in_bytes)
        self.loop = LOOPS[sync.protocol.loop](self.layout, self.program, sync)
        if self.program.simpy:
            self.program.simpy.attach(engine, self.loop.queue)

    def attach_boxes(self, peer: int) -> None:
        """A `jit=False` message is its events, their pickled values, and the events' size."""
        outbox = self.outboxes[peer]
        size, pickled, boxes = outbox.size, b"", self.program.boxes
        if boxes and boxes.contents:
            words = np.frombuffer(view(outbox.start, size), np.int64)
            pickled = boxes.export(handles_in(words.reshape(-1, self.loop.queue.words)).tolist())
        tail = pickled + _TRAILER.pack(size)
        view(outbox.extend(len(tail)), len(tail))[:] = tail
