"""Check mode: every handler is run, undone and run again, and must do the same both times."""

import contextlib
import ctypes
import random
import struct
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..kernels.core.event import BOXED, HEADER_WORDS
from ..kernels.core.frame import RECORD_HEADER, Record
from ..kernels.native.memory import Buffer, view
from ..kernels.native.structs import WORD
from ..usercode.reach import shared_data
from .interpreted import journal
from .interpreted.program import Entry, InterpretedProgram, address_of
from .program import Program

_ADVICE = (
    "A handler may change only self: a rollback cannot undo its use of a global, a file, the clock "
    "or a random generator that is not the LP's own."
)


class NotRepeatableError(Exception):
    """A handler did something else the second time. It becomes a ModelError."""


class Checker:
    """Runs each handler twice. Its `entry` stands in for the program's."""

    def __init__(self, program: Program) -> None:
        self._program, self._frame = program, program.frame
        self._run = Entry(program.entry)
        self._lps = program.lps if isinstance(program, InterpretedProgram) else None
        self._shared = [
            [] if self._lps is None else list(shared_data(schema.cls))
            for schema in program.blueprint.schemas
        ]

        def dispatch(frame: int) -> int:
            try:
                return self._check()
            except BaseException as error:  # Nothing can be raised through the kernel.
                program.complaint = error
                return 1

        self._callback = Entry(dispatch)
        self.entry = address_of(self._callback)

    def _check(self) -> int:
        frame, blueprint = self._frame, self._program.blueprint
        schema = blueprint.schema_of(frame.id)
        if blueprint.schemas[schema].is_simpy:  # It cannot be undone; see `compare_placements`.
            return int(self._run(frame))
        row = view(frame.stream, blueprint.rows[schema].itemsize)
        before, serial, emitted = bytes(row), frame.serial, frame.records.size
        lp = None if self._lps is None else self._lps[frame.id]
        snapshot = None if lp is None else journal.save(lp)
        outside, outcomes = [self._outside(schema)], []
        is_undoable, frame.is_undoable = frame.is_undoable, True
        for _ in range(2):
            self._untouch()
            row[:], frame.serial, frame.requests.size, frame.records.size = (
                before,
                serial,
                0,
                emitted,
            )
            if snapshot is not None:
                journal.restore(lp, snapshot)
            if self._run(frame):
                self._program.complaint, frame.is_undoable = None, is_undoable
                return 1
            outside.append(self._outside(schema))
            outcomes.append(
                {
                    "left another state": (bytes(row), lp and journal.freeze_state(lp)),
                    "sent other events": list(self._requests()),
                    "emitted other records": list(self._records(emitted)),
                }
            )
        frame.is_undoable = is_undoable
        frame.touches.size *= is_undoable
        for name in outside[0]:
            first, second, third = (each[name] for each in outside)
            # A worker's other threads draw random numbers too, but hardly during both runs.
            if first != second and (second != third or name.startswith("the global")):
                raise NotRepeatableError(f"it is not repeatable: it changed {name}. {_ADVICE}")
        for what, outcome in outcomes[0].items():
            if outcome != outcomes[1][what]:
                raise NotRepeatableError(
                    f"it is not repeatable: undone and run again, it {what}. {_ADVICE}"
                )
        return 0

    def _untouch(self) -> None:
        touches = self._frame.touches
        for address, old in list(struct.iter_unpack("2q", _contents(touches, 0)))[::-1]:
            ctypes.c_int64.from_address(address).value = old
        touches.size = 0

    def _outside(self, schema: int) -> dict[str, Any]:
        if self._lps is None:
            return {}  # Compiled code cannot change a global.
        legacy: Any = np.random.get_state()
        values: dict[str, Any] = {
            "the state of the random module": random.getstate(),
            "the state of numpy.random": (legacy[1].tobytes(), legacy[2]),
        }
        for name, read in self._shared[schema]:
            values[f"the global {name!r}"] = None
            with contextlib.suppress(Exception):  # Pickling runs the object's own code.
                values[f"the global {name!r}"] = journal.freeze(read())
        return values

    def _requests(self) -> Iterator[Any]:
        width = self._frame.event_words
        for wish in struct.iter_unpack(f"{width}q", _contents(self._frame.requests, 0)):
            payload = wish[HEADER_WORDS:] if wish[2] < 2 * BOXED else ()
            yield wish[:3], self._unboxed(wish[2], payload)

    def _records(self, first: int) -> Iterator[Any]:
        buffer = self._frame.records
        while first < buffer.size:
            record = Record(buffer.start + first)
            values = view(record + RECORD_HEADER, record.words * WORD).cast("q").tolist()
            yield record.tag, self._unboxed(record.tag, values)
            first += RECORD_HEADER + record.words * WORD

    def _unboxed(self, tag: int, payload: Any) -> Any:
        boxes = self._program.boxes
        return boxes.contents[payload[0]] if boxes and tag & BOXED else payload


def _contents(buffer: Buffer, first: int) -> memoryview:
    return view(buffer.start + first, buffer.size - first)
