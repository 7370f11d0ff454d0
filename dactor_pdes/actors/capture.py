"""Taking a processor's state out as a part of a snapshot, and putting parts into a new processor.

A part stays on its processor until it is written or fetched, so the driver never holds it whole.
"""

import collections
import hashlib
import itertools
import os
from typing import Any, NamedTuple

import numpy as np

from ..errors import ModelError
from ..execution.interpreted.program import InterpretedProgram
from ..execution.pickling import loader_for
from ..execution.saving import export_state
from ..kernels.core.event import BOXED, HEADER_WORDS, LOW_HALF
from ..kernels.core.lps import ROW_BYTES
from ..kernels.core.queues import QueueHead, QueueSlots
from ..kernels.native.memory import view
from ..kernels.native.structs import WORD, fill
from ..model.processes.agenda import pickling
from ..model.queues import QUEUES
from ..state.payloads import dumps, handles_in
from ..state.rows import HEAP
from .processor import Processor, Reply
from .run_state import BOXES, CELLS, OBJECTS, RunState

_EVENT_COPIES = 3  # of the pending events, on their way out of the event list
_TO_RESTORE = "to restore a snapshot"


class Part(NamedTuple):
    """Describes an encoded RunState."""

    size: int
    sha256: str
    first: int  # Its LPs and its events' targets lie from `first` up to `end`.
    end: int

    @classmethod
    def of(cls, state: RunState, pieces: list[memoryview]) -> "Part":
        # A message that was held back may be for another processor's LP.
        ids = [each for each in (*state.ids, state.events[:, 3]) if len(each)]
        ends = [int(end) for each in ids for end in (each.min(), each.max())]
        digest = hashlib.sha256()
        for piece in pieces:
            digest.update(piece)
        size = sum(map(len, pieces))
        return cls(size, digest.hexdigest(), min(ends, default=0), max(ends, default=-1) + 1)


def stage(processor: Processor, small: int) -> tuple[Part, bytes | None]:
    """Encode the processor's state. It is given at once if it has at most `small` bytes.

    The LPs' rows are not copied, so the processor must stand still until the part has left.
    """
    queue = processor.loop.queue
    size = (queue.size + processor.engine.bundled) * queue.words * WORD
    processor.budget.require_spare(_EVENT_COPIES * size, "for a snapshot")
    state = _capture(processor)
    processor.staged = state.encode()
    part = Part.of(state, processor.staged)
    return part, take_staged(processor) if part.size <= small else None


def take_staged(processor: Processor) -> bytes:
    """The whole staged part, which is then forgotten."""
    processor.budget.require_spare(sum(map(len, processor.staged)), "to move its LPs")
    data, processor.staged = b"".join(processor.staged), []
    return data


def read_staged(processor: Processor, size: int) -> bytes:
    """The next bytes of the staged part, which are then forgotten."""
    taken, pieces = [], processor.staged
    while pieces and len(pieces[0]) <= size:
        size -= len(pieces[0])
        taken.append(pieces.pop(0))
    if pieces:
        taken.append(pieces[0][:size])
        pieces[0] = pieces[0][size:]
    return b"".join(taken)


def write_staged(processor: Processor, path: str, start: bytes, offset: int) -> bool:
    """Write the staged part into a file. False if no file here begins with `start`."""
    try:
        with open(path, "r+b") as file:
            if file.read(len(start)) != start:
                return False
            file.seek(offset)
            file.writelines(processor.staged)
            file.flush()
            os.fsync(file.fileno())
    except OSError:  # If the fault is not this host's alone, the driver will meet and name it.
        return False
    drop_staged(processor)
    return True


def drop_staged(processor: Processor) -> None:
    """Forget the staged part."""
    processor.staged = []


def accept(processor: Processor, chunk: bytes, offset: int, size: int) -> None:
    """Take the bytes at `offset` of a part of `size` bytes."""
    if not offset:
        processor.budget.require_spare(size, _TO_RESTORE)
        processor.arriving = bytearray(size)
    processor.arriving[offset : offset + len(chunk)] = chunk
    if offset + len(chunk) == size:
        data, processor.arriving = processor.arriving, bytearray()
        accept_whole(processor, data)


def accept_whole(processor: Processor, data: bytes | bytearray) -> None:
    """Keep what belongs on this processor of a part."""
    state = RunState.decode(data)
    processor.accepted.append(state.part(processor.layout.spec.placement, processor.rank))


def accept_from_file(processor: Processor, path: str, parts: list[tuple[int, Part]]) -> bool:
    """Read the parts at these offsets. False, and none is kept, if this host lacks any."""
    try:
        with open(path, "rb") as file:
            for offset, part in parts:
                file.seek(offset)
                processor.budget.require_spare(part.size, _TO_RESTORE)
                if hashlib.sha256(data := file.read(part.size)).hexdigest() != part.sha256:
                    raise FileNotFoundError
                accept_whole(processor, data)
                del data  # before the next is read
    except OSError:
        processor.accepted = []
        return False
    return True


def _capture(processor: Processor) -> RunState:
    program, blobs = processor.program, dict[str, dict[int, bytes]]()
    events = processor.loop.pending()[:, : program.blueprint.event_words]
    events[:, 3] &= LOW_HALF
    if isinstance(program, InterpretedProgram):
        blobs[OBJECTS] = {lp: _pickle_state(lp, each) for lp, each in program.lps.items()}
        blobs[BOXES] = {key: program.boxes.contents[key] for key in handles_in(events).tolist()}
    for lp, heap in _heaps(processor):
        blobs.setdefault(CELLS, {})[lp] = program.heaps.save(heap)  # type: ignore[attr-defined]
    for name, ids, lines in _queues(processor):
        for place in np.flatnonzero(lines["size"]).tolist():
            store, head, size, _ = lines[place].tolist()
            slots = np.roll(_slots(QueueSlots(store)), -head, axis=0)[:size]
            blobs.setdefault(name, {})[int(ids[place])] = slots.tobytes()
    own = [program.blueprint.ids_of(schema) for schema in range(len(program.rows))]
    return RunState(own, list(map(_bytes_of, program.rows)), events, blobs)


def restore(processor: Processor, counts: dict[str, Any]) -> Reply:
    """Take over the accepted parts in place of `start`, with the counters to go on from."""
    program, engine, queues = processor.program, processor.engine, _queues(processor)
    parts, processor.accepted = processor.accepted, []
    stores = [lines["store"].copy() for _, _, lines in queues]
    heaps = _heaps(processor)
    for schema, rows in enumerate(program.rows):
        own_ids = program.blueprint.ids_of(schema)
        for part in parts:
            _bytes_of(rows)[np.searchsorted(own_ids, part.ids[schema])] = part.rows[schema]
    blobs: dict[str, dict[int, bytes]] = collections.defaultdict(dict)
    for name, each in (pair for part in parts for pair in part.blobs.items()):
        blobs[name].update(each)
    addresses = iter(heap for _, heap in heaps)
    for rows in program.rows if heaps else ():
        rows[HEAP][:, 0] = list(itertools.islice(addresses, len(rows)))
    for lp, heap in heaps:
        program.heaps.load(heap, blobs[CELLS][lp])  # type: ignore[attr-defined]
    for (name, ids, lines), own in zip(queues, stores, strict=True):
        lines["store"], lines["head"] = own, 0
        for place in np.flatnonzero(lines["size"]).tolist():
            line = QueueHead(lines[place:].ctypes.data)
            size, line.size = line.size, 0
            while line.store.capacity <= size:
                line.grow()
            slots = np.frombuffer(blobs[name][int(ids[place])], np.int64)
            _slots(line.store)[:size], line.size = slots.reshape(size, -1), size
    events = np.zeros(
        (sum(len(part.events) for part in parts), processor.loop.queue.words), np.int64
    )
    if parts:
        np.concatenate([part.events for part in parts], out=events[:, : parts[0].events.shape[1]])
    if isinstance(program, InterpretedProgram):
        load = loader_for(program.blueprint)
        for lp, pickled in blobs[OBJECTS].items():
            with pickling(program.lps[lp]):
                program.lps[lp].__dict__ = load(pickled)
        boxed = (dumps(load(blobs[BOXES][key])) for key in handles_in(events).tolist())
        events[events[:, 2] & BOXED != 0, HEADER_WORDS] = list(map(program.boxes.keep, boxed))
    processor.loop.receive(events.ctypes.data, events.nbytes)
    engine.unstarted = engine.frame.lps
    fill(engine.counters, **counts)
    return processor.superstep(bytes(len(processor.sync.order_bytes)), [])


def find_difference(processor: Processor) -> int | None:
    """An LP whose stream, serial or digest is not as in the accepted parts, which are dropped."""
    program, parts = processor.program, processor.accepted
    processor.accepted = []
    for schema, rows in enumerate(program.rows):
        own_ids = program.blueprint.ids_of(schema)
        for part in parts:
            own = _bytes_of(rows)[np.searchsorted(own_ids, part.ids[schema]), :ROW_BYTES]
            for lp in part.ids[schema][(own != part.rows[schema][:, :ROW_BYTES]).any(axis=1)]:
                return int(lp)
    return None


def _pickle_state(lp: int, state: Any) -> bytes:
    try:
        return export_state(state)
    except Exception as error:
        name = type(state).__name__
        raise ModelError(f"The state of {name} {lp} cannot be pickled: {error}.") from None


def _bytes_of(rows: np.ndarray) -> np.ndarray:
    """With the engine's own words, which no field covers."""
    return (
        np.frombuffer(view(rows.ctypes.data, rows.nbytes), np.uint8).reshape(-1, rows.itemsize)
        if len(rows)
        else np.empty((0, rows.itemsize), np.uint8)
    )


def _slots(store: QueueSlots) -> np.ndarray:
    stored = view(store + QueueSlots.size_in_bytes, store.capacity * store.words * WORD)
    return np.frombuffer(stored, np.int64).reshape(store.capacity, store.words)


def _heaps(processor: Processor) -> list[tuple[int, int]]:
    """Each compiled LP that has a heap, with that, in the order of the rows."""
    blueprint = processor.program.blueprint
    return [
        pair
        for schema, rows in enumerate(processor.program.rows if blueprint.state.has_heap else ())
        for pair in zip(blueprint.ids_of(schema).tolist(), rows[HEAP][:, 0].tolist(), strict=True)
    ]


def _queues(processor: Processor) -> list[tuple[str, np.ndarray, np.ndarray]]:
    blueprint = processor.program.blueprint
    return [
        (f"queue {field}", blueprint.ids_of(index), processor.program.rows[index][field])
        for index, schema in enumerate(blueprint.schemas if blueprint.jit else ())
        for field in schema.items
        if schema.fields[field] in QUEUES and field not in schema.declared
    ]
