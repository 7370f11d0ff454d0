"""Which values fit a declared type, what type two values share, and the casts between them."""

from typing import Any

from llvmlite.ir import IRBuilder
from numba import types
from numba.core import cgutils, errors
from numba.core.base import BaseContext
from numba.core.imputils import lower_cast
from numba.cpython.listobj import ListInstance

from ...kernels.heap.collector import NUMBER_SHIFT, Cell
from ...kernels.heap.dicts import KEYS_ARE_CELLS, NEW_DICT, VALUES_ARE_CELLS
from ...kernels.heap.vectors import HOLDS_CELLS, NEW_VECTOR
from ...kernels.native.structs import I64
from ..diagnosis import describe, refusal
from ..linkage.calls import call, field
from .cursors import NEW_DEQUE, each_entry, length_of
from .scalars import WIDE, kinds_of
from .stored_types import (
    EVENT,
    LABEL,
    UNKNOWN,
    ContainerType,
    Cursor,
    DequeType,
    EventType,
    Holder,
    InstanceType,
    ListType,
    View,
    is_cell,
    is_text,
    present,
    retupled,
    settled,
    shape_of,
    types_within,
)
from .values import require_lossless
from .words import to_item

for _each in (EventType, InstanceType):
    lower_cast(_each, _each)(lambda context, builder, given, wanted, value: value)


def header_of(container: ContainerType) -> int:
    """The header word of a new list or dict."""
    if isinstance(container, ListType):
        new = NEW_DEQUE if isinstance(container, DequeType) else NEW_VECTOR
        return new | HOLDS_CELLS * is_cell(container.item)
    key, value = container.parts
    return NEW_DICT | KEYS_ARE_CELLS * is_cell(key) | VALUES_ARE_CELLS * is_cell(value)


def require_fit(given: Any, wanted: types.Type, what: str) -> None:
    """Refuse a value that a place of another type would change. None is refused as it runs."""
    if given in (wanted, UNKNOWN) or (given == types.none and isinstance(wanted, types.Optional)):
        return
    if wanted in WIDE or present(wanted) in WIDE:
        number = given if hasattr(given, "is_checked_when_cast") else present(given)
        require_lossless(types.unliteral(number), present(wanted), what)
        return
    given, wanted = present(given), present(wanted)
    origin = getattr(given, "origin", None) or getattr(wanted, "origin", None)
    if origin and origin.inferred.join(given, wanted):
        return
    if _are_like_tuples(given, wanted):
        names = getattr(wanted, "fields", None) or range(len(wanted))
        for name, item, place in zip(names, given, wanted, strict=True):
            owner = getattr(wanted, "instance_class", None)
            where = f"{owner.__name__}.{name}" if owner else f"Item {name} of {what}"
            require_fit(item, place, where)
    elif isinstance(wanted, Holder) and is_akin(given, wanted) and not given.is_declared:
        for item, place in zip(given.parts, wanted.parts, strict=True):
            require_fit(item, place, f"An item of {what}")
    elif not (
        loosened(given) == loosened(wanted)
        or (is_text(given) and is_text(wanted))
        or (isinstance(given, EventType) and wanted == EVENT)
        or (kinds_of(given) and kinds_of(wanted))
        or _is_among(given, wanted)
    ):
        advice = " Copy it with a comprehension." * (type(given) is type(wanted) is ListType)
        raise refusal(f"{what} is {describe(wanted)}, and cannot take {describe(given)}.{advice}")


def is_akin(one: Any, other: Any) -> bool:
    """Whether they are Holders that differ only in their parts."""
    return type(one) is type(other) and isinstance(one, Holder) and one.trait == other.trait


def _is_among(given: Any, wanted: Any) -> bool:
    if isinstance(given, InstanceType) and isinstance(wanted, InstanceType):
        return {*given.classes} <= {*wanted.classes}
    if isinstance(given, types.Array) and isinstance(wanted, types.Array):
        is_laid_out = wanted.layout in ("A", given.layout)
        is_alike = (given.dtype, given.ndim) == (wanted.dtype, wanted.ndim)
        return is_alike and is_laid_out and (given.mutable or not wanted.mutable)
    return hasattr(wanted, "includes") and wanted.includes(given)


def fits(given: Any, wanted: types.Type) -> bool:
    """Whether `require_fit` lets it pass."""
    try:
        require_fit(given, wanted, "")
    except errors.TypingError:
        return False
    return True


def fitted(
    context: BaseContext, builder: IRBuilder, value: Any, given: Any, wanted: types.Type, what: str
) -> Any:
    """Emit a cast, which is refused if it would change the value."""
    require_fit(given, wanted, what)
    return context.cast(builder, value, given, wanted)


def require_keepable(typ: types.Type, owner: str) -> None:
    """Refuse what a list or a dict cannot hold."""
    try:
        shape_of(typ)
    except TypeError as error:
        raise refusal(f"in a model with lists or processes, {owner} cannot hold {error}.") from None
    if any(getattr(each, "rebound", None) for each in types_within(typ)):
        raise refusal(
            f"{owner} cannot hold an LP that assigns whole arrays. Pass it as an argument."
        )


def loosened(typ: types.Type) -> Any:
    """Strip a type's lists and dicts of their declarations. It still takes the same words."""
    if isinstance(typ, Holder):
        return typ.with_parts(*map(loosened, typ.parts))
    if isinstance(typ, types.Optional) and isinstance(typ.type, Holder | types.BaseTuple):
        return types.Optional(loosened(typ.type))
    return retupled(typ, map(loosened, typ)) if isinstance(typ, types.BaseTuple) else typ


def _are_like_tuples(*pair: Any) -> bool:
    if not all(isinstance(each, types.BaseTuple) for each in pair):
        return False
    return len({(len(each), getattr(each, "instance_class", None)) for each in pair}) == 1


def unify(one: Any, other: Any, inner: Any, has_labels: bool) -> Any:
    """The type for both, where that is ours to say. `inner` unifies their parts."""
    pair = one, other
    if types.none in pair or any(isinstance(each, types.Optional) for each in pair):
        kinds = [present(each) for each in pair if each != types.none]
        kinds = [inner(each, LABEL) if has_labels and is_text(each) else each for each in kinds]
        found = inner(kinds[0], kinds[-1])
        return None if found is None or kinds_of(found) else types.Optional(found)
    if all(map(is_text, pair)) and (has_labels or LABEL in pair):
        return types.unicode_type if types.unicode_type in pair else LABEL
    if isinstance(one, types.BaseNamedTuple) and _are_like_tuples(one, other):
        items = [*map(inner, one, other)]
        return None if None in items else retupled(one, map(types.unliteral, items))
    if all(isinstance(each, Holder) for each in pair) and (slot := one.origin or other.origin):
        return slot.inferred.merge(one, other)
    if type(one) is not type(other):
        return None
    if is_akin(one, other):
        return _unify_containers(one, other, inner)
    if hasattr(one, "unified"):
        return one.unified(other, inner)
    if isinstance(one, Cursor | View) and one.way == other.way:
        container = inner(one.container, other.container)
        return container and type(one)(container, one.way)
    if isinstance(one, types.EnumerateType):
        source = inner(one.source_type, other.source_type)
        return source and types.EnumerateType(source)
    if isinstance(one, types.ZipType) and len(one.source_types) == len(other.source_types):
        sources = [*map(inner, one.source_types, other.source_types)]
        return None if None in sources else type(one)(sources)
    return None


def _unify_containers(one: Holder, other: Holder, inner: Any) -> Any:
    for declared, given in ((one, other), (other, one)):
        if declared.is_declared:
            return declared if fits(given, declared) else None
    parts = [shared_part(*each, inner) for each in zip(one.parts, other.parts, strict=True)]
    return None if None in parts else one.with_parts(*parts)


def shared_part(one: Any, other: Any, inner: Any) -> Any:
    """The type of a container's items that are of either type; None if there is none."""
    found = other if one == UNKNOWN else one if other == UNKNOWN else inner(one, other)
    return None if found is None else settled(found)


@lower_cast(types.BaseNamedTuple, types.BaseNamedTuple)
def _cast_items(
    context: BaseContext, builder: IRBuilder, given: Any, wanted: types.Type, value: Any
) -> Any:
    items = zip(cgutils.unpack_tuple(builder, value, len(given)), given, wanted, strict=True)
    return context.make_tuple(builder, wanted, [context.cast(builder, *each) for each in items])


def add_entry(
    context: BaseContext, builder: IRBuilder, typ: ContainerType, cell: Any, kinds: Any, values: Any
) -> None:
    """Emit code that appends an item, or puts a key and a value."""
    items = [
        to_item(
            context,
            builder,
            part,
            fitted(context, builder, value, given, part, f"An item of this {typ.NAME}"),
        )
        for value, given, part in zip(values, kinds, typ.parts, strict=True)
    ]
    call(context, builder, "append" if isinstance(typ, ListType) else "put", cell, *items)


@lower_cast(ContainerType, ContainerType)
def _move_items(
    context: BaseContext, builder: IRBuilder, given: Any, wanted: types.Type, cell: Any
) -> Any:
    """Items of another type need a new container. The old one then raises if it is used."""
    if loosened(given) == loosened(wanted):
        return cell
    require_fit(given, wanted, f"This {wanted.NAME}")
    limit = builder.and_(field(builder, cell, Cell, "header"), I64(-1 << NUMBER_SHIFT))  # a deque's
    made = call(context, builder, "allocate", builder.or_(I64(header_of(wanted)), limit))
    length_of(context, builder, cell)
    if UNKNOWN not in given.parts:
        with each_entry(context, builder, given, cell) as values:
            add_entry(context, builder, wanted, made, given.parts, values)
    call(context, builder, "retire", cell)
    return made


def lend(
    context: BaseContext, builder: IRBuilder, given: ListType, wanted: types.Type, cell: Any
) -> Any:
    """Emit a copy of a list as one of Numba's, which the caller must release."""
    made = ListInstance.allocate(context, builder, wanted, length_of(context, builder, cell))
    with each_entry(context, builder, given, cell) as (item,):
        place = made.size
        made.size = builder.add(place, place.type(1))
        made.inititem(place, context.cast(builder, item, given.item, wanted.dtype))
    return made.value


def refill(
    context: BaseContext, builder: IRBuilder, given: Any, wanted: ListType, items: Any, cell: Any
) -> Any:
    """Emit code that gives a list the items of one of Numba's."""
    call(context, builder, "clear", cell)
    source = ListInstance(context, builder, given, items)
    with cgutils.for_range(builder, source.size) as loop:
        add_entry(context, builder, wanted, cell, [given.dtype], [source.getitem(loop.index)])
    return cell


@lower_cast(types.List, ListType)
def _adopt(
    context: BaseContext, builder: IRBuilder, given: Any, wanted: types.Type, items: Any
) -> Any:
    cell = call(context, builder, "allocate", header_of(wanted))
    refill(context, builder, given, wanted, items, cell)
    context.nrt.decref(builder, given, items)  # Only a call's result is ever cast so.
    return cell
