"""Numba's types of the things that lie in cells, and how values go into cells and come out."""

from collections.abc import Iterator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import lower_cast
from numba.core.typeconv import Conversion
from numba.extending import models, register_model

from ....kernels.native.structs import I64, WORD, Address, pointer_to
from ....kernels.processes import cells
from ....kernels.processes.heap import KIND_SHIFT, MOST_WORDS, header_for
from ..diagnosis import describe, refusal
from ..numba_types.context_type import ContextType, frame_field
from ..numba_types.queue_type import QueueType
from ..numba_types.scalars import TAG, WIDE, Kind, Scalar, Tagged, kinds_of, type_of
from ..numba_types.self_type import SelfType
from ..numba_types.stream_type import StreamType
from ..semantics.draw_calls import running_frame
from .calls import call, field

ANY_NUMBER = type_of(Kind(each, False) for each in WIDE)
_ITERATORS = types.RangeType, types.RangeIteratorType, types.EnumMember
_CONSTANTS = types.Dummy, types.Callable, types.NoneType, types.StringLiteral


class _NumberOrNone(types.Optional):
    """Numba's own Optional would make a float of a value that may be an int or a float."""

    is_checked_when_cast = True

    def __init__(self) -> None:
        super().__init__(ANY_NUMBER)
        self.type, self.name = ANY_NUMBER, "NumberOrNone"

    def unify(self, context: Any, other: Any) -> Any:
        return self if other == types.none or kinds_of(getattr(other, "type", other)) else None


register_model(_NumberOrNone)(models.OptionalModel)
NUMBER_OR_NONE = _NumberOrNone()


@lower_cast(types.Any, _NumberOrNone)
@lower_cast(types.Optional, _NumberOrNone)
def _as_number_or_none(context: Any, builder: Any, given: Any, wanted: Any, value: Any) -> Any:
    result = context.make_helper(builder, wanted)
    if isinstance(given, types.Optional):
        parts = context.make_helper(builder, given, value)
        result.valid, given, value = parts.valid, given.type, parts.data
    elif given != types.none:
        result.valid = cgutils.true_bit
    if given != types.none:
        result.data = _as_any_number(context, builder, given, value)
    return result._getvalue()


@lower_cast(_NumberOrNone, types.Integer)
def _as_int(context: Any, builder: Any, given: Any, wanted: Any, value: Any) -> Any:
    number = context.cast(builder, value, given, ANY_NUMBER)
    is_float = Tagged.of(context, builder, ANY_NUMBER, number).has(builder, types.float64)
    with builder.if_then(is_float, likely=False):
        problem = "an int is needed here, and this value is a float"
        context.call_conv.return_user_exc(builder, TypeError, (problem,))
    return context.cast(builder, number, ANY_NUMBER, wanted)


class CellType(Address):
    """The address of a cell. `detail` tells apart those of one name."""

    is_reference = True

    def __init__(self, name: str, detail: Any = None) -> None:
        self.detail = detail
        super().__init__(name)

    @property
    def key(self) -> Any:
        return self.name, self.detail


class EventType(CellType):
    """An event, process or claim. Its `detail` is the type of its value, if not a number's."""

    def __init__(self, gives: Any = None) -> None:
        super().__init__("event", gives)

    def unify(self, context: Any, other: Any) -> Any:
        return EventType() if isinstance(other, EventType) else None

    def can_convert_to(self, context: Any, other: Any) -> Any:
        return Conversion.safe if other == EventType() else None


class ResourceType(CellType):
    """Its `detail` is its class, and the type of a store's items."""

    def __init__(self, cls: type, item: Any) -> None:
        super().__init__(cls.__name__, (cls, item))


for _each in (CellType, EventType, ResourceType):
    _each.register()
lower_cast(EventType, EventType)(lambda context, builder, given, wanted, value: value)

VALUE, GENERATOR = CellType("value"), CellType("generator")
INTERRUPT, HAPPENED = CellType("Interrupt"), CellType("condition's value")
EVENT, CONDITION = EventType(), EventType(HAPPENED)


def box(context: Any, builder: Any, typ: Any, value: Any) -> Any:
    """Emit code that puts a number in a cell. None is 0."""
    if typ in (VALUE, types.none):
        return value if typ == VALUE else I64(0)
    if isinstance(typ, types.Optional):
        boxed, parts = (
            cgutils.alloca_once_value(builder, I64(0)),
            context.make_helper(builder, typ, value),
        )
        with builder.if_then(parts.valid):
            builder.store(box(context, builder, typ.type, parts.data), boxed)
        return builder.load(boxed)
    # NumPy's numbers become Python's, as they do in a field.
    return store(
        context, builder, cells.NUMBER, [ANY_NUMBER], [_as_any_number(context, builder, typ, value)]
    )


def _widened(machine: Any) -> Any:
    if isinstance(machine, types.Integer | types.Float):
        return types.int64 if isinstance(machine, types.Integer) else types.float64
    return machine


def _as_any_number(context: Any, builder: Any, typ: Any, value: Any) -> Any:
    number, tag = Tagged.of(context, builder, typ, value), None
    for kind in kinds_of(typ):
        own = TAG(Kind(_widened(kind.machine), False).tag)
        tag = builder.select(number.has(builder, kind.machine), own, tag) if tag else own
    return number._replace(tag=tag).to(context, builder, ANY_NUMBER)


def require_number(typ: Any, what: str) -> None:
    """Refuse what `box` cannot take."""
    inner = typ.type if isinstance(typ, types.Optional) else typ
    if not kinds_of(inner) and inner not in (VALUE, types.none):
        raise refusal(
            f"{what} can be compiled only as a number or None, and this is {describe(typ)}."
        )


def value_type(gives: Any) -> Any:
    """The type of the value of an event with this `detail`."""
    return gives or NUMBER_OR_NONE


def unbox(context: Any, builder: Any, gives: Any, cell: Any) -> Any:
    """Emit code that reads an event's value."""
    if gives:
        return cell if gives == HAPPENED else load(context, builder, [gives], cell)[0]
    result = context.make_helper(builder, NUMBER_OR_NONE)  # It is None at first.
    with builder.if_then(cgutils.is_not_null(builder, cell)):
        kind = builder.and_(
            builder.lshr(field(builder, cell, cells.Cell, "header"), I64(KIND_SHIFT)), I64(15)
        )
        with builder.if_then(builder.icmp_signed("!=", kind, I64(cells.NUMBER)), likely=False):
            problem = "this event's value is no number. Keep such events in a variable of their own"
            context.call_conv.return_user_exc(builder, TypeError, (problem,))
        (number,) = load(context, builder, [ANY_NUMBER], cell)
        result.data, result.valid = number, cgutils.true_bit
    return result._getvalue()


def leaves(typ: Any) -> Iterator[Any]:
    """The types of the parts of a value that take room in a cell. TypeError if one cannot."""
    if isinstance(typ, types.BoundFunction):
        yield from leaves(typ.this)
    elif isinstance(typ, types.Optional):
        yield from (types.boolean, *leaves(typ.type))
    elif isinstance(typ, types.BaseTuple):
        yield from (leaf for each in typ for leaf in leaves(each))
    elif isinstance(typ, CellType) or _is_in_row(typ) or _is_plain(typ):
        yield typ
    elif not isinstance(typ, (SelfType, ContextType, *_CONSTANTS)):
        raise TypeError(describe(typ))


def _is_in_row(typ: Any) -> bool:
    return isinstance(typ, QueueType | StreamType) or (isinstance(typ, SelfType) and not typ.is_lp)


def _is_plain(typ: Any) -> bool:
    if isinstance(typ, types.UniTupleIter | types.EnumerateType):
        return _is_plain(
            typ.container.dtype if isinstance(typ, types.UniTupleIter) else typ.source_type
        )
    if isinstance(typ, types.BaseTuple):
        return all(map(_is_plain, typ))
    return bool(kinds_of(typ)) or isinstance(typ, (Scalar, *_ITERATORS))


def _offsets(context: Any, kinds: list[Any], first: int) -> tuple[list[int], int, int]:
    """Each leaf's offset, the count of references, and the words of the whole cell."""
    parts = [leaf for each in kinds for leaf in leaves(each)]
    offsets, word = [0] * len(parts), 1 + first
    for index in sorted(range(len(parts)), key=lambda each: not isinstance(parts[each], CellType)):
        offsets[index] = word * WORD
        word += -(-context.get_abi_sizeof(context.get_data_type(parts[index])) // WORD)
    if word > MOST_WORDS:
        raise refusal(f"a process keeps at most {MOST_WORDS} numbers while it waits. Keep fewer.")
    return offsets, first + sum(isinstance(each, CellType) for each in parts), word


def store(
    context: Any,
    builder: Any,
    kind: int,
    kinds: list[Any],
    values: list[Any],
    first: int = 0,
    more: int = 0,
) -> Any:
    """Emit a new cell with these values, after `first` references. `more` is for its header."""
    offsets, references, words = _offsets(context, kinds, first)
    cell, places = (
        call(context, builder, "allocate", header_for(kind, references, words) | more),
        iter(offsets),
    )

    def put(typ: Any, value: Any) -> None:
        if isinstance(typ, types.BoundFunction):
            put(typ.this, value)
        elif isinstance(typ, types.Optional):
            parts = context.make_helper(builder, typ, value)
            put(types.boolean, parts.valid)
            put(typ.type, parts.data)
        elif isinstance(typ, types.BaseTuple):
            for index, each in enumerate(typ):
                put(each, builder.extract_value(value, index))
        elif any(True for _ in leaves(typ)):
            value = builder.sub(value, _row(context, builder)) if _is_in_row(typ) else value
            data = context.data_model_manager[typ].as_data(builder, value)
            builder.store(data, pointer_to(builder, cell, next(places), data.type))

    for typ, value in zip(kinds, values, strict=True):
        put(typ, value)
    return cell


def load(
    context: Any, builder: Any, kinds: list[Any], cell: Any, first: int = 0, this: Any = None
) -> list[Any]:
    """Emit code that reads what `store` wrote. `this` is the value of `self`."""
    places = iter(_offsets(context, kinds, first)[0])

    def get(typ: Any) -> Any:
        if isinstance(typ, types.BoundFunction):
            return get(typ.this)
        if isinstance(typ, types.Optional):
            parts = context.make_helper(builder, typ)
            parts.valid, parts.data = get(types.boolean), get(typ.type)
            return parts._getvalue()
        if isinstance(typ, types.BaseTuple):
            return context.make_tuple(builder, typ, [get(each) for each in typ])
        if any(True for _ in leaves(typ)):
            data = builder.load(pointer_to(builder, cell, next(places), context.get_data_type(typ)))
            copy = cgutils.alloca_once_value(builder, data)  # An iterator counts in its place.
            value = context.data_model_manager[typ].load_from_data_pointer(builder, copy)
            return builder.add(value, _row(context, builder)) if _is_in_row(typ) else value
        if isinstance(typ, SelfType | ContextType):
            return this if isinstance(typ, SelfType) else running_frame(builder)
        if isinstance(typ, types.StringLiteral):
            return context.get_constant_generic(builder, typ, typ.literal_value)
        return ir.Constant(context.get_value_type(typ), None)

    return list(map(get, kinds))


def _row(context: Any, builder: Any) -> Any:
    return frame_field(context, builder, running_frame(builder), "stream")
