"""Running a `jit=False` model: the kernels call back into Python."""

import copy
import ctypes
import functools
import itertools
import struct
import traceback
import weakref
from collections.abc import Callable
from typing import Any

import numpy as np

from ... import source_files
from ...errors import is_engine_file
from ...kernels.core.event import BOXED, HEADER_BYTES
from ...kernels.core.frame import Frame
from ...kernels.native.memory import view
from ...kernels.native.structs import WORD
from ...model.context import Context
from ...model.draws import copy_keeping_draws
from ...model.fields import Initial
from ...model.processes import agenda
from ...model.processes.resources import RESOURCES
from ...model.queues import QUEUES
from ...model.statistics import STATISTICS, to_array
from ...model.streams import Stream
from ...state.blueprint import IN_SIMPY, WAKING, Blueprint, Handler
from ...state.kinds import Kinds
from ...state.link_table import Ids
from ...state.payloads import HANDLE, Boxes, Packer
from ...usercode.hazards import find_model_generators, model_references
from ..copying import copy_column
from ..program import COUNT, EVERY_LP, Columns, Program, read_only
from ..saving import Catalogue, detached_copy
from ..simpy.host import SimPyHost
from .forwarding import forwarder_of, serve_draws
from .frames import StateMachines
from .stepping import list_waiting, run_due
from .visits import VisitNotes

Entry = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64)
_BareEntry = ctypes.CFUNCTYPE(ctypes.c_int64)  # It saves converting an argument that is known.
_CALL = struct.Struct("<8xdqq")  # Frame.now, id and handler
_BOXED_BYTE, _BOXED_BIT = 2 * WORD + 1, BOXED >> 8  # in Event.stamp
IMMUTABLE = frozenset([int, float, bool, str, bytes, type(None)])


def address_of(callback: Any) -> int:
    """A callback's address, which is valid for as long as the caller keeps it."""
    return ctypes.cast(callback, ctypes.c_void_p).value or 0


class InterpretedProgram(Program):
    """A model whose LPs are Python objects."""

    boxes: Boxes

    def __init__(
        self, blueprint: Blueprint, frame: Frame, rows: list[np.ndarray], boxes: Boxes
    ) -> None:
        super().__init__(blueprint, frame, rows)
        source_files.remember(blueprint.files)
        self._ids = list(map(blueprint.ids_of, range(len(rows))))
        self.events, self.records, self.boxes = Kinds(blueprint.events), Kinds(), boxes
        self.lps: dict[int, Any] = {}
        for group in blueprint.groups:
            self._create(blueprint.schemas[group.schema].cls, group.ids, group.initials)
        self._ctx = self._make_context()
        if blueprint.has_simpy:
            self.simpy = SimPyHost(blueprint, frame, self.lps, self._ctx)
            self._ctx = self.simpy.ctx
        for lp in self.lps.values() if blueprint.has_processes else ():
            vars(lp)[agenda.FIELD] = agenda.Agenda(lp, self._ctx)
        agenda.contexts.update(dict.fromkeys(map(id, self.lps.values()), self._ctx))
        weakref.finalize(self, _forget, [*map(id, self.lps.values())], self._ctx)
        if blueprint.has_module_draws:
            serve_draws(self, blueprint)
        self._raised: list[BaseException] = [Exception()]
        self._callback = _BareEntry(self._dispatcher())
        self.entry = address_of(self._callback)

    def _create(self, cls: type, ids: Ids, initials: dict[str, Initial]) -> None:
        lps: list[Any] = [object.__new__(cls) for _ in ids]
        copied: Any = copy.deepcopy
        if self.blueprint.has_module_draws:
            copied = functools.partial(copy_keeping_draws, in_place_of=forwarder_of)
        for name, initial in initials.items():
            values = initial.value if initial.per_lp else [initial.value] * len(ids)
            if isinstance(values, np.ndarray) and values.ndim == 1:
                values = values.tolist()
            for lp, value in zip(lps, values, strict=True):
                setattr(lp, name, value if type(value) in IMMUTABLE else copied(value))
        self.lps.update(zip(map(int, ids), lps, strict=True))

    def _make_context(self) -> Context:
        blueprint, boxes = self.blueprint, self.boxes
        packers = Packer(self.events, boxes, blueprint.payload_words), Packer(self.records, boxes)
        initials = (group.initials for group in blueprint.groups)
        found = (
            find_model_generators(blueprint.schemas, blueprint.params, initials)
            if blueprint.has_processes
            else {}
        )
        shared = model_references(blueprint.schemas, blueprint.params, ())
        ctx = Context._over(
            self.frame,
            *packers,
            read_only(blueprint.params),
            StateMachines(found),
            Catalogue(each.value for each, _ in shared),
            wake_kind=len(blueprint.events) - 1,
        )
        ctx._visits = VisitNotes(self.frame) if blueprint.keeps_visits else None
        return ctx

    def _dispatcher(self) -> Callable[[], int]:
        """The function that the kernel calls. It must not refer to `self`, which owns it."""
        blueprint, lps, raised, boxes = self.blueprint, self.lps, self._raised, self.boxes
        ctx = self._ctx
        read_call = functools.partial(_CALL.unpack_from, view(self.frame, _CALL.size))
        event = view(self.frame.event, blueprint.event_words * WORD)
        handlers: list[Any] = []
        for handler in blueprint.handlers:
            is_native = not blueprint.schemas[handler.schema].is_simpy
            has_agenda = is_native and blueprint.has_processes
            kernels = ctx._kernels if is_native and blueprint.has_module_draws else None
            method, read_event = _describe(blueprint, handler, event, boxes, self.simpy)
            handlers.append((method, read_event, has_agenda, kernels))
        handlers.append((lambda lp, ctx: None, None, False, None))  # for an LP that has left
        running = agenda.running

        # One function does it all, since each further call would add a twentieth to a timeout.
        def dispatch() -> int:
            state = running.__dict__
            outer = state["agenda"], state["kernels"]
            try:
                now, number, index = read_call()
                ctx.now, ctx.id = now, number
                method, read_event, has_agenda, state["kernels"] = handlers[index]
                lp = lps[number]
                state["agenda"] = own = lp._pdes_agenda if has_agenda else None
                if own is not None:
                    own.now = now
                if method is None:
                    lp._pdes_agenda.wakes.pop()
                elif read_event is None:
                    method(lp, ctx)
                else:
                    method(lp, ctx, read_event())
                if own is not None:
                    run_due(own)
            except BaseException as error:  # Nothing can be raised through the kernel.
                raised[0] = error
                return 1
            finally:
                state["agenda"], state["kernels"] = outer
            return 0

        return dispatch

    def column(self, schema: int, field: str, places: slice = EVERY_LP) -> Any:
        ids = self._ids[schema][places].tolist()
        values: list[Any] = [getattr(self.lps[each], field, None) for each in ids]
        kind = self.blueprint.schemas[schema].fields[field]
        if kind in STATISTICS:
            return to_array(kind, values)
        if kind in QUEUES:
            values = [queue._in_order() for queue in values]
        if kind in (Stream, *RESOURCES) or IMMUTABLE.issuperset(map(type, values)):
            return values
        return _Copied(detached_copy(values, self._ctx._catalogue))

    def states(self, schema: int, now: float, places: slice = EVERY_LP) -> Columns:
        columns = super().states(schema, now, places)
        if self.blueprint.schemas[schema].is_simpy:
            columns[COUNT] = len(ids := self._ids[schema][places].tolist())
            reported = self.simpy.report(ids, now)
            columns |= {name: copy_column(values) for name, values in reported.items()}
        return columns

    def seed_streams(self, seed: int) -> None:
        super().seed_streams(seed)
        if self.simpy:
            self.simpy.seed(seed)

    def list_waiting(self, schema: int, places: slice) -> list[dict[str, int]]:
        lps = map(self.lps.__getitem__, self._ids[schema][places].tolist())
        return [list_waiting(vars(each)[agenda.FIELD]) for each in lps]

    def process_names(self) -> list[str]:
        return [*self._ctx._visits.names]

    def undeclared(self) -> set[str]:
        found: set[str] = set()
        for group in self.blueprint.groups:
            schema = self.blueprint.schemas[group.schema]
            if schema.is_simpy:  # Its `report` says what to keep.
                continue
            names = {name for lp in group.ids for name in vars(self.lps[lp])} - schema.fields.keys()
            found.update(f"{schema.name}.{name}" for name in names if not name.startswith("_"))
        return found

    def exception(self) -> tuple[BaseException, str]:
        error = self._raised[0]
        if self.simpy:
            return error, self.simpy.trace_back(error)
        # A `with` or `finally` around a yield raises again, which Python's own would not show.
        calls = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
        lines = dict(zip(calls, traceback.extract_tb(error.__traceback__), strict=False))
        users = [line for line in lines.values() if not is_engine_file(line.filename)]
        return error, "".join(traceback.format_list(users[-5:]))


def _describe(
    blueprint: Blueprint, handler: Handler, event: memoryview, boxes: Boxes, simpy: Any
) -> tuple[Any, Callable[[], Any] | None]:
    """The method, which is None for a Wake, and a function that gives its event."""
    cls = blueprint.schemas[handler.schema].cls
    is_wake = handler.method in (WAKING, IN_SIMPY)
    method = None if is_wake else getattr(cls, handler.method)
    if blueprint.schemas[handler.schema].is_simpy:
        method = simpy.wrap(method, is_start=handler.kind is None)
    if handler.kind is None or is_wake:
        return method, None
    layout, make = blueprint.events[handler.kind], tuple.__new__
    cls, unpack = layout.cls, struct.Struct(layout.format).unpack_from
    if not layout.kinds:
        return method, itertools.repeat(make(cls)).__next__

    def read() -> Any:
        if event[_BOXED_BYTE] & _BOXED_BIT:
            return make(cls, boxes.get(*HANDLE.unpack_from(event, HEADER_BYTES)))
        return make(cls, unpack(event, HEADER_BYTES))

    return method, read


def _forget(lps: list[int], ctx: Context) -> None:
    for each in lps:
        if agenda.contexts.get(each) is ctx:
            del agenda.contexts[each]


class _Copied(list[Any]):
    """A column that is a copy already."""

    def __deepcopy__(self, memo: Any) -> list[Any]:
        return list(self)
