"""Looking into a processor between supersteps."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..execution.interpreted.program import address_of
from ..execution.program import Columns
from ..kernels.native.memory import view
from ..protocols.base import Protocol, Setting
from .monitor import Monitor
from .processor import Processor, Reply
from .records import RecordBatch

_STATE_BYTES = 16 << 20  # in one reply. It is copied thrice on its way out of a worker.


class Delivery(NamedTuple):
    """The records that a processor has committed since it was last asked."""

    batches: list[RecordBatch]
    withheld_from: float  # the earliest time of a record that is still in the undo log


class Sample(NamedTuple):
    """What the dashboard needs beyond a processor's counters."""

    received_events: list[int]  # by sender
    memory_bytes: int
    memory_limit: int
    round_trip: float | None  # seconds, over its sockets


class PartialResult(NamedTuple):
    """A processor's part of a result, but for its records."""

    digest: int
    pending: int
    figures: Any  # the loop's own
    peak_bytes: int
    states: list[Columns] | None  # by schema, unless they are large
    undeclared: set[str]


class Testimony(NamedTuple):
    """What a new driver needs to take over a processor whose last batch has ended."""

    protocol: type[Protocol]
    setting: Setting
    shared: bytes
    step: int
    reply: Reply
    own_ids: Any


def read(processor: Processor, lp: int, now: float) -> dict[str, Any]:
    """One LP's fields."""
    return processor.program.state(lp, now)


def record_names(processor: Processor) -> list[str]:
    """The types of record that a compiled model can emit, or that another one has emitted."""
    return sorted({layout.cls.__name__ for layout in processor.program.records.layouts})


def watch(processor: Processor, lps: np.ndarray) -> None:
    """Monitor these LPs, and no others."""
    engine, processor.monitor = processor.engine, Monitor(processor.program)
    engine.watcher = address_of(processor.monitor.callback)
    engine.watched.rebuild(engine.watched.bits, math.inf)
    for lp in lps.tolist():
        engine.watched.add(lp + 1, 0.0)
    _update_observing(processor)


def start_profile(processor: Processor) -> None:
    """Begin to sample which LPs send to which."""
    engine = processor.engine
    engine.samples.size, engine.stride, engine.unsampled = 0, 1, 0
    _update_observing(processor)


def take_profile(processor: Processor, goes_on: bool) -> tuple[np.ndarray, int]:
    """Words of sender << 32 | target, and how many events each stands for."""
    engine = processor.engine
    samples = np.frombuffer(view(engine.samples.start, engine.samples.size), np.int64).copy()
    stride, engine.stride = engine.stride, engine.stride * goes_on
    _update_observing(processor)
    return samples, stride


def take_causes(processor: Processor) -> np.ndarray:
    """Each event's time and route since the last call. The first call starts the keeping."""
    if processor.program.simpy:
        raise ValueError("The events within a SimPyLP cannot be analysed. Time it on two workers.")
    causes = processor.engine.causes = processor.engine.causes or processor.layout.buffer()
    words, causes.size = np.frombuffer(view(causes.start, causes.size), np.int64).copy(), 0
    _update_observing(processor)
    return words


def drain(processor: Processor, is_consistent: bool, with_classes: bool) -> Delivery:
    """Take out the committed records."""
    if processor.monitor and processor.monitor.error:
        raise processor.monitor.error
    withheld_from = processor.loop.release_records(is_consistent)
    batches = processor.take_records()
    processor.revision += bool(batches)
    if not with_classes:
        batches = [batch._replace(cls=None) for batch in batches]
    return Delivery(batches, withheld_from)


def sample(processor: Processor) -> Sample:
    """The processor's traffic and memory."""
    program = processor.program
    boxed = program.boxes.size if program.boxes else 0
    return Sample(
        processor.received_events.tolist(),
        processor.layout.memory.used + processor.state_bytes + boxed,
        processor.budget.limit,
        processor.measure_round_trip(),
    )


def sampled_batch(processor: Processor, *terms: Any) -> tuple[Reply, bytes | None, Sample]:
    """`Processor.batch` and then `sample`, in one round trip."""
    return *processor.batch(*terms), sample(processor)


def count_listed(processor: Processor) -> int:
    """The size of its event list."""
    return int(processor.loop.queue.size + processor.engine.bundled)


def last_event_time(processor: Processor) -> float:
    """The time of the last event that has been committed here."""
    return processor.loop.last_event_time()


def partial_result(processor: Processor, now: float) -> PartialResult:
    """At a consistent point. Time averages run up to `now`."""
    program, pending = processor.program, processor.loop.settle()
    is_small = sum(each.nbytes for each in program.rows) * processor.processors <= _STATE_BYTES
    return PartialResult(
        int(processor.engine.directory.digest(processor.rank)) + program.own_digest(),
        pending + program.own_pending(),
        processor.loop.figures(),
        processor.layout.memory.peak + processor.state_bytes,
        [program.states(each, now) for each in range(len(program.rows))] if is_small else None,
        program.undeclared(),
    )


def list_pieces(processor: Processor) -> list[tuple[int, slice]]:
    """The schemas and places by which to call `read_states`. Each class has at least one."""
    steps = [max(1, _STATE_BYTES // rows.itemsize) for rows in processor.program.rows]
    return [
        (schema, slice(first, first + step))
        for schema, (rows, step) in enumerate(zip(processor.program.rows, steps, strict=True))
        for first in range(0, max(1, len(rows)), step)
    ]


def resource_paths(processor: Processor) -> dict[tuple[int, int], str]:
    """The names of its LPs' resources, for their visits."""
    return processor.program.resource_paths()


def read_states(processor: Processor, now: float, schema: int, places: slice) -> Columns:
    """The fields of some LPs of one class."""
    return processor.program.states(schema, now, places)


def revision(processor: Processor) -> int:
    """A number that rises whenever a driver takes records out, or puts commands in."""
    return processor.revision


def testify(processor: Processor) -> Testimony | None:
    """Where the run stands, if the processor can tell."""
    sync = processor.sync
    state = sync.shared.tobytes(), sync.progress.step, processor.reply(), processor.layout.own_ids
    return Testimony(sync.requested, sync.setting, *state) if processor.is_after_batch else None


def _update_observing(processor: Processor) -> None:
    engine = processor.engine
    engine.is_observed = bool(
        engine.is_tracing or engine.watched.size or engine.stride or engine.causes
    )
