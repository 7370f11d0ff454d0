"""Taking emitted records out of a processor's native memory."""

import struct
from typing import Any, NamedTuple

import numpy as np

from ..kernels.event import BOXED, KIND_MASK
from ..kernels.frame import RECORD_HEADER, Record
from ..kernels.memory import view
from ..kernels.structs import WORD, Words
from ..model.annotations import TupleLayout
from ..model.program import Program

_HEADER_WORDS = RECORD_HEADER // WORD
_TAG = Record._offsets["tag"] // WORD


class RecordBatch(NamedTuple):
    """Records of one type. Those of one event are together, in the order of their emitting."""

    name: str
    kinds: dict[str, type | None]
    heads: np.ndarray  # of Record.dtype()
    columns: dict[str, Any]


def take_records(program: Program) -> list[RecordBatch]:
    buffer = program.frame.records
    if not buffer.size:
        return []
    words = np.frombuffer(view(buffer.start, buffer.size), np.int64)
    offsets = np.empty(len(words) // _HEADER_WORDS, np.int64)
    offsets = offsets[: program.frame.index_records(Words(offsets.ctypes.data))]
    kinds = words[offsets + _TAG] & KIND_MASK
    batches = [
        _batch(program, program.records.layouts[kind], words, offsets[kinds == kind])
        for kind in np.unique(kinds)
    ]
    buffer.discard()
    return batches


def _batch(
    program: Program, layout: TupleLayout, words: np.ndarray, offsets: np.ndarray
) -> RecordBatch:
    heads = np.empty(len(offsets), Record.dtype())
    for index, name in enumerate(Record._offsets):
        heads[name] = words[offsets + index].view(heads.dtype[name])
    kinds = dict(zip(layout.cls._fields, layout.kinds, strict=True))
    starts, boxed = offsets + _HEADER_WORDS, heads["tag"] & BOXED
    columns: dict[str, Any] = {}
    if program.boxes is not None and boxed.any():
        unpack = struct.Struct(layout.format).unpack_from
        rows = [
            program.boxes.get(int(words[start])) if is_boxed else unpack(words.data, start * WORD)
            for start, is_boxed in zip(starts, boxed, strict=True)
        ]
        columns = {name: [row[index] for row in rows] for index, name in enumerate(kinds)}
    else:
        for index, (name, kind) in enumerate(kinds.items()):
            column = words[starts + index]
            columns[name] = column != 0 if kind is bool else column.view(np.dtype(kind))
    return RecordBatch(layout.name, kinds, heads, columns)
