"""Looking into a processor between supersteps, and putting events into it."""

import math
import numbers
import weakref
from typing import Any, NamedTuple

import numpy as np

from ..kernels.core.event import HEADER_WORDS, READING_KIND, TAG_BITS
from ..kernels.core.frame import Frame
from ..kernels.native.memory import new_buffer, view
from ..kernels.native.structs import WORD, bind
from ..model.blueprint import Metric
from ..model.interpreted import Entry, address_of
from ..model.kinds import Kinds
from ..model.payloads import Boxes, Packer, dumps
from ..model.queues import QUEUES
from . import capture
from .processor import Processor
from .records import RecordBatch


class Command(NamedTuple):
    time: float
    lp: int
    kind: int
    values: tuple[Any, ...]
    issued: float  # the simulated time at which it was given


class Delivery(NamedTuple):
    batches: list[RecordBatch]
    withheld_from: float  # the earliest time of a record that is still in the undo log


class Sample(NamedTuple):
    """What the dashboard needs beyond a processor's report."""

    exchanging_seconds: float
    received_bytes: list[int]  # by sender
    memory_bytes: int
    memory_limit: int
    metrics: list[tuple[float, int]]  # each over this processor's LPs, with their count


class Probe:
    def __init__(self, processor: Processor) -> None:
        self._processor, self._program = processor, processor.program
        self._error: BaseException | None = None
        self._revision = 0

    def read(self, lp: int, now: float) -> dict[str, Any]:
        return self._program.state(lp, now)

    def record_names(self) -> list[str]:
        """Of a compiled model, all that it can emit; else only those that it has."""
        return sorted({layout.cls.__name__ for layout in self._program.records.layouts})

    def inject(self, commands: list[tuple[int, Command]]) -> None:
        """A command's sender is the id past the last, and its serial is its place in the log."""
        processor, blueprint = self._processor, self._program.blueprint
        self._revision += 1
        boxes = self._program.boxes or Boxes(0, 1)
        packer = Packer(Kinds(blueprint.events), boxes, blueprint.payload_words)
        for serial, (time, lp, kind, values, _) in commands:
            cls = blueprint.events[kind].cls
            tag, address, words = packer[cls](values)
            event = np.zeros(processor.loop.queue.words, np.int64)
            event[:1].view(np.float64)[0] = time
            event[1:HEADER_WORDS] = (time == 0) << 32 | blueprint.lps, serial << TAG_BITS | tag, lp
            event[HEADER_WORDS : HEADER_WORDS + words] = view(address, words * WORD).cast("q")
            processor.loop.receive(event.ctypes.data, event.nbytes)
            processor.status.received -= 1  # No processor sent it.

    def watch(self, lps: np.ndarray) -> None:
        """After each event of these LPs, emit the LP's state."""
        engine, probe = self._processor.engine, weakref.proxy(self)

        def dispatch(frame: int) -> int:
            try:
                probe._emit_state()
            except BaseException as error:  # Nothing can be raised through the kernel.
                probe._error = error
            return 0

        self._callback = Entry(dispatch)
        self._emit = bind(Frame.emit, engine.frame)
        engine.watcher = address_of(self._callback)
        engine.watched.rebuild(engine.watched.bits, math.inf)
        for lp in lps.tolist():
            engine.watched.add(lp + 1, 0.0)
        self._update_observing()

    def start_sampling(self) -> None:
        engine = self._processor.engine
        engine.samples.size, engine.stride, engine.unsampled = 0, 1, 0
        self._update_observing()

    def take_samples(self, goes_on: bool) -> tuple[np.ndarray, int]:
        """Words of sender << 32 | target, and how many events each stands for."""
        engine = self._processor.engine
        samples = np.frombuffer(view(engine.samples.start, engine.samples.size), np.int64).copy()
        stride, engine.stride = engine.stride, engine.stride * goes_on
        self._update_observing()
        return samples, stride

    def take_causes(self) -> np.ndarray:
        """Each event's time and route since the last call. The first call starts the keeping."""
        engine = self._processor.engine
        causes = engine.causes = engine.causes or new_buffer(engine.scratch.memory)
        words, causes.size = np.frombuffer(view(causes.start, causes.size), np.int64).copy(), 0
        self._update_observing()
        return words

    def capture(self) -> capture.RunState:
        return capture.capture(self._processor)

    def reached(self) -> float:
        return self._processor.status.reached

    def last_event_time(self) -> float:
        return self._processor.loop.last_event_time()

    def revision(self) -> int:
        """Rises whenever a driver takes records out, or puts commands in."""
        return self._revision

    def _update_observing(self) -> None:
        engine = self._processor.engine
        engine.is_observed = bool(
            engine.is_tracing or engine.watched.size or engine.stride or engine.causes
        )

    def drain(self, is_consistent: bool, with_classes: bool) -> Delivery:
        if self._error:
            raise self._error
        withheld_from = self._processor.loop.release_records(is_consistent)
        batches = self._processor.take_records()
        self._revision += bool(batches)
        if not with_classes:
            batches = [batch._replace(cls=None) for batch in batches]
        return Delivery(batches, withheld_from)

    def gauge(self) -> Sample:
        processor = self._processor
        metrics = list(map(self._measure, self._program.blueprint.metrics))
        return Sample(
            processor.exchanging_seconds,
            processor.received_bytes.tolist(),
            processor.used_bytes,
            processor.memory_limit,
            metrics,
        )

    def _measure(self, metric: Metric) -> tuple[float, int]:
        program, (_, schema, field, _) = self._program, metric
        values: Any
        if program.blueprint.schemas[schema].fields[field] not in QUEUES:
            values = program.column(schema, field)
        elif program.blueprint.jit:
            values = program.rows[schema][field]["size"]
        else:
            values = list(map(len, program.column(schema, field)))
        if isinstance(values, list):
            values = np.array([each for each in values if isinstance(each, numbers.Real)], float)
        reduce = {"min": np.min, "max": np.max}.get(metric.how, np.sum)
        return float(reduce(values)) if values.size else 0.0, values.size

    def _emit_state(self) -> None:
        frame = self._program.frame
        pickled = dumps(self._program.state(frame.id, frame.now))
        words = np.frombuffer(pickled + bytes(-len(pickled) % WORD), np.int64)
        self._emit(READING_KIND, words.ctypes.data, len(words))
