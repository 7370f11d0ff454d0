"""Compiling a model's handlers, and its processes' steps."""

import re
from collections.abc import Collection
from typing import Any, NamedTuple

from numba import types
from numba.core import errors
from numba.core.ir import Loc

from ...kernels.core.event import HEADER_WORDS
from ...kernels.native.disk_cache import short_hash
from ...model.processes.resources import RESOURCES
from ...model.schema import Schema
from ...model.statistics import STATISTICS, dtype_of
from ...model.streams import Stream
from ...state.blueprint import WAKING, Blueprint, Handler
from ...state.cell_forms import RAISED
from ...state.forms import FieldForm, Form
from ...state.kinds import Kinds
from ..diagnosis import compile_error, describe_refusals, may_inference_help, without_consequences
from ..library.array_uses import ArrayUses
from ..library.exceptions import raised_type
from ..library.numbers import bindings
from ..library.processes.methods import context_method
from ..library.processes.steps import Machine
from ..library.self_type import SelfType
from ..types.cell_types import resource_type
from ..types.context_type import ContextType
from ..types.forms_of import FormMaker
from ..types.namespaces import Tunable
from ..types.queue_type import queue_types
from ..types.stream_type import STREAM
from ..types.values import params_type, tuple_type
from . import object_code
from .cloning import FunctionCloner
from .entry import link_entry
from .seeding import describe_layouts, infer_whole_model


class Linked(NamedTuple):
    """A model that has just been compiled."""

    code: object_code.ObjectCode
    records: list[type]  # by kind
    events: list[type]  # by kind; it may send some that nothing handles
    machines: list[tuple[str, str, list[int]]]
    frame_layout: str
    fields: list[dict[str, Form]]  # by schema: how those lie that are more than numbers
    is_portable: bool
    cloner: FunctionCloner  # If it is not, this keeps alive what the code points at.


class _NeedsInference(Exception):
    """The whole model must be inferred before any of it can be compiled."""


class _NeedsTexts(Exception):
    """A `str` that is declared within the heap must be able to hold any text."""


def link_model(
    blueprint: Blueprint, assigned: set[str], settings: list[Tunable], entry: str
) -> Linked:
    """Compile a model into a function of this name, beginning again when it proves to need more."""
    layouts = dict.fromkeys(assigned, "C")
    is_inferred, has_texts = (
        any(blueprint.state.inferred.values()) or blueprint.state.has_own_exceptions,
        False,
    )
    while True:
        terms = blueprint.process_sources, blueprint.state, settings, has_texts
        try:
            return _compile(blueprint, FunctionCloner(*terms), layouts, is_inferred, entry)
        except bindings.NeedsStrides as need:
            layouts[need.args[0]] = "A"
        except _NeedsInference:
            is_inferred = True
        except _NeedsTexts:
            has_texts = True


def _compile(
    blueprint: Blueprint,
    cloner: FunctionCloner,
    layouts: dict[str, str],
    is_inferred: bool,
    entry: str,
) -> Linked:
    params = params_type(blueprint.params)
    room = blueprint.event_words - HEADER_WORDS
    context = ContextType(params, Kinds(blueprint.events), Kinds(), room, cloner.declarations)
    context.process_method = context_method if blueprint.has_processes else None
    selves = [
        _self_type(schema, row, blueprint.state.inferred[schema.cls], cloner, layouts)
        for schema, row in zip(blueprint.schemas, blueprint.rows, strict=True)
    ]
    forms = [
        _handler_form(blueprint, each, selves[each.schema], context) for each in blueprint.handlers
    ]
    if is_inferred:
        infer_whole_model(blueprint, cloner, [each[:2] for each in forms if each])
    refusals: dict[Any, str] = {}
    handlers = [
        each and _compile_form(cloner, each[0], each[1], each[2], refusals) for each in forms
    ]
    machines = cloner.machines.all
    steps: dict[Machine, Any] = {}
    # Each step may start other processes. After a refusal, those that it has only planned count.
    while waiting := [
        each for each in machines if each not in steps and _is_needed(each, machines, refusals)
    ]:
        for each in waiting:
            name = "a store's filter" if each.is_filter else each.step.__name__
            steps[each] = _compile_form(cloner, each.step, each.signature, name, refusals)
    if refusals:
        by_line = sorted(refusals, key=lambda each: (each[1], int(each[2] or 0)))
        raise compile_error(without_consequences([refusals[each] for each in by_line]))
    uses = ArrayUses()
    for function in cloner.compiled:
        uses.add(function.metadata["array_uses"])
    closings = {this: _compile_closing(this, uses) for this in selves if this.rebound}
    code, is_portable = link_entry(blueprint, handlers, steps, closings, cloner.compiled, entry)
    records, events = ([each.cls for each in k.layouts] for k in (context.records, context.events))
    frames = [(each.step.__name__, *map(str, each.arguments), each.layouts) for each in machines]
    inferred = cloner.declarations.inferred
    frames += [(str(each),) for each in cloner.declarations.boxed_types]
    if inferred.is_used or cloner.declarations.has_texts_in_heap:
        frames.append(describe_layouts(selves, inferred))
    # The type of a function, such as a store's filter, is named by its address.
    layout = short_hash(re.sub(r" at 0x\w+", "", ascii(frames)).encode())
    return Linked(
        code,
        records,
        events,
        [each.description for each in machines],
        layout,
        [_field_forms(this, inferred) for this in selves],
        is_portable and not cloner.uses_extensions,
        cloner,
    )


def _is_needed(machine: Machine, machines: list[Machine], refusals: dict[Any, str]) -> bool:
    """A function's earlier machines may have been planned for types that were then refined."""
    same = [each for each in machines if each.step is machine.step]
    is_only_planned = machine is same[-1] and not any(each.is_started for each in same)
    return machine.is_started or (bool(refusals) and is_only_planned)


def _compile_closing(this: SelfType, uses: ArrayUses) -> Any:
    try:
        return bindings.compile_closing(this, uses.changed_fields(this))
    except errors.TypingError as error:
        raise compile_error(describe_refusals(error, str(this), Loc("", 0)).values()) from None


def _self_type(
    schema: Schema, row: Any, inferred: Collection[str], cloner: FunctionCloner, layouts: Any
) -> SelfType:
    declared = [each for each in schema.declared if each not in inferred]
    members, parts = (
        cloner.members(schema.cls, schema.fields),
        _part_types(schema, inferred, cloner),
    )
    this = SelfType(schema.name, row, members, parts, layouts, declared=declared)
    this.cls, this.inferred_fields = schema.cls, inferred
    this.resources = [name for name, kind in schema.fields.items() if kind in RESOURCES]
    return this


def _field_forms(this: SelfType, inferred: Any) -> dict[str, Form]:
    maker, found = FormMaker(), {}
    for name in this.declared:
        form = maker.form_of(this.parts[name])
        found[name] = form.as_item() if any(form.shape) else form
    for name in (name for name in this.inferred_fields if name not in this.resources):
        form = maker.form_of(inferred.attribute(this.cls, name) or types.none)
        found[name] = FieldForm(form)
    if raised := inferred.is_done and raised_type(inferred):
        found[RAISED] = maker.form_of(raised)
    return found


def _part_types(
    schema: Schema, inferred: Collection[str], cloner: FunctionCloner
) -> dict[str, Any]:
    statistics = {
        name: SelfType(
            kind.__name__,
            dtype_of(kind),
            cloner.members(kind, dtype_of(kind).names or ()),
            {},
            {},
            is_lp=False,
        )
        for name, kind in schema.fields.items()
        if kind in STATISTICS
    }
    declarations = cloner.declarations
    held = {
        name: declarations.checked(each)
        for name, each in schema.declared.items()
        if name not in inferred
    } | {
        name: resource_type(
            kind,
            cloner.machines,
            name in schema.items and declarations.item_type(schema.items[name]),
        )
        for name, kind in schema.fields.items()
        if kind in RESOURCES and name not in inferred
    }
    streams = {name: STREAM for name, kind in schema.fields.items() if kind is Stream}
    return {**statistics, **queue_types(schema), **held, **streams}


def _handler_form(
    blueprint: Blueprint, handler: Handler, this: SelfType, context: ContextType
) -> Any:
    """Its dispatcher, arguments and name. None for a Wake, which has no handler."""
    if handler.method == WAKING:
        return None
    layouts = [] if handler.kind is None else [blueprint.events[handler.kind]]
    type_of = context.declarations.type_of
    event = [tuple_type(each) if each.is_scalar else type_of(each.cls) for each in layouts]
    method = this.members.methods[handler.method]
    return method, (this, context, *event), f"{this}.{handler.method}"


def _compile_form(
    cloner: FunctionCloner,
    function: Any,
    signature: tuple[Any, ...],
    name: str,
    refusals: dict[Any, str],
) -> Any:
    """None if it is refused, for causes that are added to `refusals`."""
    try:
        function.compile(signature)
    except errors.NumbaError as error:
        declarations, inferred = cloner.declarations, cloner.declarations.inferred
        if declarations.needs_texts_in_heap:
            raise _NeedsTexts from None
        may_help = inferred.is_wanted or may_inference_help(error)
        if may_help and cloner.dialect.has_heap and not inferred.is_used:
            raise _NeedsInference from None
        code = function.py_func.__code__
        for key, text in describe_refusals(
            error, name, Loc(code.co_filename, code.co_firstlineno)
        ).items():
            refusals.setdefault(key, text)
        return None
    return function.overloads[signature]
