"""Laying out a compiled model's rows and events, from what its classes declare."""

import enum
from typing import Any

import numpy as np

from ...kernels.core.queues import QueueHead
from ...kernels.native.structs import WORD
from ...kernels.random.streams import RandomStream
from ...model.fields import Initial
from ...model.processes.resources import RESOURCES
from ...model.queues import QUEUES
from ...model.schema import Schema
from ...model.statistics import STATISTICS, dtype_of
from ...model.streams import Stream
from ...state.codec import Encoder
from ...state.outlines import Outliner
from ...state.rows import HEAP, CompiledState, is_compiled_dtype
from ...type_hints import layout_of
from ...usercode.classes import (
    gather_annotations,
    handles_own_exceptions,
    is_dataclass,
    makes_objects,
    ways_of_assigning,
)
from ..diagnosis import compile_error, refuse_declaration
from .declarations import NOT_ANNOTATED, Declarations, UndeclarableError
from .forms_of import FormMaker
from .stored_types import LABEL, present, shape_of, types_within


def describe_state(
    groups: list[tuple[Schema, dict[str, Initial]]],
    events: list[Any],
    params: Any,
    reached: list[Any],
    has_processes: bool,
) -> CompiledState:
    """Check all that the model declares, and its first values."""
    schemas = {schema.cls: schema for schema, _ in groups}.values()
    written = [
        each for schema in schemas for each in (*schema.declared.values(), *schema.items.values())
    ]
    annotations = gather_annotations(
        [*written, *events, *(each for each in reached if isinstance(each, type))]
    )
    declarations, checker = Declarations(annotations), Encoder()
    inferred = {each.cls: _inferred_fields(each, groups, declarations, reached) for each in schemas}
    kept = [
        each
        for schema in schemas
        for each in _check_fields(schema, declarations, inferred[schema.cls])
    ]
    outliner = Outliner()
    for schema, initials in groups:
        for name in schema.declared:
            initial, own = initials.get(name), inferred[schema.cls]
            try:
                if name not in own:
                    _check_first_values(schema, name, declarations, initial, checker)
                elif initial:
                    own[name] = (
                        *dict.fromkeys(own[name] + outliner.outlines(first_values(initial))),
                    )
            except ValueError as error:
                raise ValueError(f"{schema.name}.{name} {error}.") from None
    for name, value in params._asdict().items() if params else ():
        if isinstance(value, str | enum.Enum):
            kept.append(_declared(type(params), name, type(value), declarations))
            checker.words(FormMaker().form_of(kept[-1]), [value])
    sent = [sent_type(each, declarations) for each in events if not layout_of(each).is_scalar]
    has_own_exceptions = handles_own_exceptions(reached)
    has_heap = (
        has_processes
        or any(map(is_dataclass, annotations))
        or any(any(shape_of(each)) for each in kept)
        or any(inferred.values())
        or makes_objects(reached)
        or has_own_exceptions
    )
    has_labels = has_heap or any(LABEL in types_within(each) for each in (*kept, *sent))
    words = max((len(shape_of(each, ())) for each in sent), default=0)
    labels = tuple(sorted(checker.labels | outliner.labels))
    return CompiledState(
        annotations,
        labels,
        has_labels,
        has_heap,
        words,
        has_own_exceptions,
        inferred,
        outliner.attributes,
    )


def _inferred_fields(
    schema: Schema,
    groups: list[tuple[Schema, dict[str, Initial]]],
    declarations: Declarations,
    reached: list[Any],
) -> dict[str, tuple[Any, ...]]:
    """The fields whose annotations cannot serve, each yet without outlines."""
    stores = [
        name
        for name, item in schema.items.items()
        if schema.fields[name] in RESOURCES and (item is None or declarations.is_inferred(item))
    ]
    assigned = ways_of_assigning(reached) if schema.declared else {}

    def is_inferred(name: str, annotation: Any) -> bool:
        is_unset = any(name not in initials for each, initials in groups if each.cls is schema.cls)
        gets_text = assigned.get(name) and annotation in (str, str | None)
        return bool(
            declarations.is_inferred(annotation) or gets_text or (is_unset and name in assigned)
        )

    others = (name for name in schema.declared if schema.fields[name] not in QUEUES)
    return dict.fromkeys([*stores, *(e for e in others if is_inferred(e, schema.declared[e]))], ())


def is_label(annotation: Any, state: CompiledState) -> bool:
    """Whether a field of this type holds text."""
    declarations = Declarations(state.annotations)
    is_declared = not declarations.is_inferred(annotation)
    return is_declared and present(declarations.type_of(annotation)) == LABEL


def _declared(cls: type, name: str, annotation: Any, declarations: Declarations) -> Any:
    try:
        return declarations.checked(annotation)
    except UndeclarableError as error:
        refuse_declaration(cls, name, str(error))


def _check_fields(schema: Schema, declarations: Declarations, inferred: Any) -> list[Any]:
    for name in ("__setattr__", "__getattribute__"):
        if getattr(schema.cls, name) is not getattr(object, name):
            cause = f"its own {name} would not be called. Use a method."
            raise compile_error([f"Cannot compile {schema.name}: {cause}\n"])
    for name in (
        name for name, item in schema.items.items() if item is None and name not in inferred
    ):
        example = f"{schema.fields[name].__name__}[float]"
        refuse_declaration(schema.cls, name, f"must say what it holds, as in {example}")
    written = schema.items | schema.declared
    return [
        _declared(schema.cls, name, each, declarations)
        for name, each in written.items()
        if name not in inferred
    ]


def _check_first_values(
    schema: Schema, name: str, declarations: Declarations, initial: Initial | None, checker: Encoder
) -> None:
    if initial is None:
        raise TypeError(f"{schema.name}.{name} has no value. Give it a default, or pass {name}=...")
    if schema.fields[name] not in QUEUES:
        checker.words(
            FormMaker().form_of(declarations.type_of(schema.declared[name])), first_values(initial)
        )


def sent_type(cls: Any, declarations: Declarations) -> Any:
    """The type of an event or a record. One that compiled code cannot carry is refused."""
    written = declarations.annotations_of(cls)
    for name in cls._fields:
        try:
            shape_of(_declared(cls, name, written.get(name, NOT_ANNOTATED), declarations), ())
        except TypeError as error:
            problem = f"holds {error}, but a compiled event or record has a fixed size. Use a tuple"
            refuse_declaration(cls, name, problem)
    return declarations.type_of(cls)


def row_dtype(
    schema: Schema, initials: list[dict[str, Initial]], header: int, state: CompiledState
) -> np.dtype[Any]:
    """The engine's header, then the LP's heap and the roots of its cells, then its other fields."""
    declarations = Declarations(state.annotations)
    shapes = {
        name: [True] if name in state.inferred[schema.cls] else shape_of(declarations.type_of(each))
        for name, each in schema.declared.items()
    }
    roots = [
        name
        for name, kind in schema.fields.items()
        if kind in RESOURCES or any(shapes.get(name, ()))
    ]
    fields, size = dict[str, tuple[Any, int]](), header
    if state.has_heap:  # The first root is the agenda.
        fields[HEAP] = np.dtype((np.int64, 2 + len(roots))), header
        fields |= {name: (np.int64, header + place * WORD) for place, name in enumerate(roots, 2)}
        size += fields[HEAP][0].itemsize
    for name in (name for name in schema.fields if name not in roots):
        kind = schema.fields[name]
        if name in shapes:
            dtype = np.dtype([("words", np.int64, (len(shapes[name]),))])
        elif kind is np.ndarray:
            dtype = _array_dtype(schema, name, [each[name] for each in initials])
        elif kind in STATISTICS:
            dtype = dtype_of(kind)
        else:
            dtype = (
                RandomStream.dtype()
                if kind is Stream
                else QueueHead.dtype()
                if kind in QUEUES
                else np.dtype(kind)
            )
        fields[name] = dtype, size
        size += -(-dtype.itemsize // WORD) * WORD
    formats, offsets = ([each[part] for each in fields.values()] for part in range(2))
    return np.dtype({"names": [*fields], "formats": formats, "offsets": offsets, "itemsize": size})


def _array_dtype(schema: Schema, name: str, initials: list[Initial]) -> np.dtype[Any]:
    forms = {(each.value.dtype, each.value.shape[each.per_lp :]) for each in initials}
    if len(forms) > 1:
        refuse_declaration(schema.cls, name, "has more than one shape or type")
    item, shape = forms.pop()
    if not is_compiled_dtype(item):
        refuse_declaration(schema.cls, name, f"is an array of {item.name}, not of numbers")
    return np.dtype((item, shape))


def first_values(initial: Initial) -> Any:
    """One for each LP, or the one that all get."""
    return initial.value if initial.per_lp else [initial.value]
