"""A run's state at a consistent point, in a form that any placement and protocol can take over."""

import pickle
from typing import Any, NamedTuple

import numpy as np

from ..kernels.core.event import BOXED, HEADER_WORDS, LOW_HALF
from ..kernels.core.queues import Line, Store
from ..kernels.native.memory import view
from ..kernels.native.structs import WORD, fill
from ..model.blueprint import Blueprint
from ..model.interpreted import InterpretedProgram
from ..model.payloads import dumps, handles_in
from ..partition.placement import Placement
from .processor import Processor, Reply

OBJECTS, BOXES = "objects", "boxes"


class RunState(NamedTuple):
    """The LPs and pending events of one processor, or of all."""

    rows: list[np.ndarray]  # by schema: each LP's bytes, in order of id
    events: np.ndarray  # the pending ones, as words
    # By LP: each queue's slots, under "queue FIELD", and OBJECTS. By handle: BOXES.
    blobs: dict[str, dict[int, bytes]]

    def part(self, blueprint: Blueprint, placement: Placement, rank: int) -> "RunState":
        rows = [
            each[placement.owners(blueprint.ids_of(schema)) == rank]
            for schema, each in enumerate(self.rows)
        ]
        events, blobs = self.events[placement.owners(self.events[:, 3]) == rank], {}
        for name, each in self.blobs.items():
            keys = np.fromiter(each, np.int64, len(each))
            kept = handles_in(events) if name == BOXES else keys[placement.owners(keys) == rank]
            blobs[name] = {key: each[key] for key in kept.tolist()}
        return RunState(rows, events, blobs)


def merge(parts: list[RunState], blueprint: Blueprint, placement: Placement) -> RunState:
    """Join the processors' states into that of the whole run."""
    rows = []
    for schema in range(len(blueprint.schemas)):
        owners = placement.owners(blueprint.ids_of(schema))
        rows.append(np.empty((len(owners), blueprint.rows[schema].itemsize), np.uint8))
        for rank, part in enumerate(parts):
            rows[-1][owners == rank] = part.rows[schema]
    blobs: dict[str, dict[int, bytes]] = {}
    for part in parts:
        for name, each in part.blobs.items():
            blobs.setdefault(name, {}).update(each)
    return RunState(rows, np.concatenate([part.events for part in parts]), blobs)


def capture(processor: Processor) -> RunState:
    """A copy of the processor's state."""
    program, blobs = processor.program, dict[str, dict[int, bytes]]()
    events = processor.loop.pending()[:, : program.blueprint.event_words].copy()
    events[:, 3] &= LOW_HALF
    if isinstance(program, InterpretedProgram):
        blobs[OBJECTS] = {lp: dumps(vars(each)) for lp, each in program.lps.items()}
        blobs[BOXES] = {key: program.boxes.contents[key] for key in handles_in(events).tolist()}
    for name, ids, lines in _queues(processor):
        for place in np.flatnonzero(lines["size"]).tolist():
            store, head, size, _ = lines[place].tolist()
            slots = np.roll(_slots(Store(store)), -head, axis=0)[:size]
            blobs.setdefault(name, {})[int(ids[place])] = slots.tobytes()
    return RunState([_bytes_of(rows).copy() for rows in program.rows], events, blobs)


def restore(processor: Processor, state: RunState, counts: dict[str, Any]) -> Reply:
    """Take over a captured state in place of `start`, with the counters to go on from."""
    program, engine = processor.program, processor.engine
    queues = _queues(processor)
    stores = [lines["store"].copy() for _, _, lines in queues]
    for rows, saved in zip(program.rows, state.rows, strict=True):
        _bytes_of(rows)[:] = saved
    for (name, ids, lines), own in zip(queues, stores, strict=True):
        lines["store"], lines["head"] = own, 0
        for place in np.flatnonzero(lines["size"]).tolist():
            line = Line(lines[place:].ctypes.data)
            size, line.size = line.size, 0
            while line.store.capacity <= size:
                line.grow()
            slots = np.frombuffer(state.blobs[name][int(ids[place])], np.int64)
            _slots(line.store)[:size], line.size = slots.reshape(size, -1), size
    events = np.zeros((len(state.events), processor.loop.queue.words), np.int64)
    events[:, : state.events.shape[1]] = state.events
    if isinstance(program, InterpretedProgram):
        for lp, pickled in state.blobs[OBJECTS].items():
            program.lps[lp].__dict__ = pickle.loads(pickled)
        boxed = (state.blobs[BOXES][key] for key in handles_in(events).tolist())
        events[events[:, 2] & BOXED != 0, HEADER_WORDS] = list(map(program.boxes.keep, boxed))
    processor.loop.receive(events.ctypes.data, events.nbytes)
    engine.unstarted = engine.frame.lps
    fill(engine.counters, **counts)
    return processor.superstep(bytes(len(processor.sync.order_bytes)), [])


def _bytes_of(rows: np.ndarray) -> np.ndarray:
    """With the engine's own words, which no field covers."""
    return (
        np.frombuffer(view(rows.ctypes.data, rows.nbytes), np.uint8).reshape(-1, rows.itemsize)
        if len(rows)
        else np.empty((0, rows.itemsize), np.uint8)
    )


def _slots(store: Store) -> np.ndarray:
    stored = view(store + Store.size_in_bytes, store.capacity * store.words * WORD)
    return np.frombuffer(stored, np.int64).reshape(store.capacity, store.words)


def _queues(processor: Processor) -> list[tuple[str, np.ndarray, np.ndarray]]:
    blueprint = processor.program.blueprint
    return [
        (f"queue {field}", blueprint.ids_of(index), processor.program.rows[index][field])
        for index, schema in enumerate(blueprint.schemas if blueprint.jit else ())
        for field in schema.items
    ]
