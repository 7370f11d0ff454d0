"""Taking emitted records out of a processor's native memory."""

import pickle
import struct
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..execution.program import Program
from ..kernels.core.event import BOXED, KIND_MASK, LOW_HALF, READING_KIND, TRACE_KIND
from ..kernels.core.frame import RECORD_HEADER, Record
from ..kernels.heap.labels import TEXT_KIND
from ..kernels.native.memory import view
from ..kernels.native.structs import WORD, Moment, Words
from ..kernels.processes.cells import VisitStep
from ..kernels.processes.visits import VISIT_KIND
from ..type_hints import TupleLayout, layout_of

# No class can have these names.
TRACE, READING, COMMANDS, PROFILE = "pdes.Trace", "pdes.Reading", "pdes.Command", "pdes.Profile"
VISITS = "pdes.Visit"  # A batch has their steps, which a result joins.

_HEADER_WORDS = RECORD_HEADER // WORD
_TAG = Record._offsets["tag"] // WORD
_HEAD = np.dtype([*Record.dtype().descr, ("place", np.int64)])
_KEY = "place", "stamp", "origin", "time"  # the least significant first


class Trace(NamedTuple):
    """A committed event, as a record."""

    generation: int
    sender: int
    event: str


class RecordBatch(NamedTuple):
    """Records of one type. Those of one event are together, in the order of their emitting."""

    name: str
    cls: Any
    kinds: dict[str, type | None]
    heads: np.ndarray
    columns: dict[str, Any]

    def select(self, mask: np.ndarray) -> "RecordBatch":
        if mask.all():
            return self
        places = mask.nonzero()[0]
        columns = {name: take_rows(values, places) for name, values in self.columns.items()}
        return self._replace(heads=self.heads[places], columns=columns)

    def is_from(self, moment: Moment) -> np.ndarray:
        """For each record: whether its event is at this moment or later."""
        times, generations = self.heads["time"], self.heads["origin"] >> 32
        return np.asarray((times > moment[0]) | ((times == moment[0]) & (generations >= moment[1])))

    def since(self, moment: Moment) -> "RecordBatch":
        return self.select(self.is_from(moment))

    def rows(self) -> Iterator[tuple[float, int, dict[str, Any]]]:
        """Each record's time, LP and fields."""
        lists = [
            each if isinstance(each, list) else each.tolist() for each in self.columns.values()
        ]
        heads = self.heads["time"].tolist(), self.heads["lp"].tolist()
        for time, lp, *values in zip(*heads, *lists, strict=True):
            yield time, lp, dict(zip(self.columns, values, strict=True))


def event_order(heads: np.ndarray) -> np.ndarray:
    """The order of records by event, and within an event by emitting.

    Each processor sorts its own. NumPy's stable sort then only merges those runs, and just the
    records that tie in time need their whole keys compared.
    """
    order = np.argsort(heads["time"], kind="stable")
    is_tie = np.diff(heads["time"][order]) == 0
    if is_tie.any():
        tied = np.flatnonzero(np.r_[is_tie, False] | np.r_[False, is_tie])
        keys = heads[order[tied]]
        order[tied] = order[tied][np.lexsort([keys[name] for name in _KEY])]
    return order


def take_rows(values: Any, places: np.ndarray) -> Any:
    """Select rows from a column, which is an array or a list."""
    return [values[place] for place in places] if isinstance(values, list) else values[places]


def take_records(program: Program) -> list[RecordBatch]:
    """Empty the frame's records into a batch for each type."""
    buffer = program.frame.records
    if not buffer.size:
        return []
    words = np.frombuffer(view(buffer.start, buffer.size), np.int64)
    offsets = np.empty(len(words) // _HEADER_WORDS, np.int64)
    offsets = offsets[: program.frame.index_records(Words(offsets.ctypes.data))]
    kinds = words[offsets + _TAG] & KIND_MASK
    batches = []
    if program.declared:
        program.declared.note_texts(words, offsets[kinds == TEXT_KIND] + _HEADER_WORDS)
    for kind in np.unique(kinds[kinds != TEXT_KIND]).tolist():
        places = offsets[kinds == kind]
        heads = np.empty(len(places), _HEAD)
        for index, name in enumerate(Record._offsets):
            heads[name] = words[places + index].view(_HEAD[name])
        heads["place"] = places
        if (np.diff(heads["time"]) < 0).any():
            heads = heads[event_order(heads)]
        read = {TRACE_KIND: _trace, READING_KIND: _readings, VISIT_KIND: _steps}.get(kind, _batch)
        batches.append(read(program, words, heads))
    buffer.discard()
    return batches


def _batch(program: Program, words: np.ndarray, heads: np.ndarray) -> RecordBatch:
    layout = program.records.layouts[heads["tag"][0] & KIND_MASK]
    kinds = dict(zip(layout.cls._fields, layout.kinds, strict=True))
    columns: dict[str, Any] = {}
    if program.declared and not layout.is_scalar:
        for name, each in program.declared.unpack(
            layout.cls, words, heads["place"] + _HEADER_WORDS
        ).items():
            kinds[name], columns[name] = each
    elif (heads["tag"] & BOXED).any():
        rows = [_values(program, layout, words, head) for head in heads]
        columns = {name: [row[index] for row in rows] for index, name in enumerate(kinds)}
    else:
        for index, (name, kind) in enumerate(kinds.items()):
            column = words[heads["place"] + _HEADER_WORDS + index]
            columns[name] = column != 0 if kind is bool else column.view(np.dtype(kind))
    return RecordBatch(layout.name, layout.cls, kinds, heads, columns)


def _trace(program: Program, words: np.ndarray, heads: np.ndarray) -> RecordBatch:
    if program.simpy:
        heads = heads[~np.isin(heads["stamp"] & KIND_MASK, program.simpy.uncounted_kinds)]
    layouts = [program.events.layouts[kind] for kind in (heads["stamp"] & KIND_MASK).tolist()]
    events = [
        repr(layout.cls._make(_values(program, layout, words, head)))
        for layout, head in zip(layouts, heads, strict=True)
    ]
    values = heads["origin"] >> 32, heads["origin"] & LOW_HALF, events
    kinds = dict(zip(Trace._fields, layout_of(Trace).kinds, strict=True))
    return RecordBatch(TRACE, Trace, kinds, heads, dict(zip(kinds, values, strict=True)))


def _readings(program: Program, words: np.ndarray, heads: np.ndarray) -> RecordBatch:
    spans = heads[["place", "words"]].tolist()
    states = [pickle.loads(words[place + _HEADER_WORDS :][:size].data) for place, size in spans]
    return RecordBatch(READING, None, {"state": None}, heads, {"state": states})


def _steps(program: Program, words: np.ndarray, heads: np.ndarray) -> RecordBatch:
    columns: dict[str, Any] = {
        name: words[heads["place"] + _HEADER_WORDS + index].view(VisitStep.dtype()[name])
        for index, name in enumerate(VisitStep._offsets)
    }
    names = [*program.process_names(), None]  # The last is for NOBODY.
    columns["name"] = list(map(names.__getitem__, columns["name"].tolist()))
    kinds: Any = dict.fromkeys(columns, int) | {"priority": float, "name": str}
    return RecordBatch(VISITS, None, kinds, heads, columns)


def _values(program: Program, layout: TupleLayout, words: np.ndarray, head: Any) -> Any:
    start = int(head["place"]) + _HEADER_WORDS
    if program.boxes is not None and head["tag"] & BOXED:
        return program.boxes.get(int(words[start]))
    if not layout.is_scalar:
        columns = program.declared.unpack(layout.cls, words, np.array([start])).values()
        return [each[0] if isinstance(each, list) else each.item() for _, each in columns]
    return struct.unpack_from(layout.format, words.data, start * WORD)
