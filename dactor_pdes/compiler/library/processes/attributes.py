"""The compiled attributes of events, resources and interrupts."""

from collections.abc import Callable
from typing import Any

from llvmlite.ir import IRBuilder
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    lower_getattr_generic,
    lower_setattr_generic,
)

from ....errors import unknown
from ....kernels.native.structs import I64
from ....kernels.processes import cells
from ....model.processes import resources
from ...diagnosis import refusal
from ...linkage.calls import call, field
from ...types.cell_types import CONDITION, INTERRUPT, ResourceType, unbox, value_type
from ...types.scalars import DOUBLE
from ...types.stored_types import EVENT, CellType, EventType, ListType, View
from .methods import methods_of
from .planning import Argument, PlannedMethod

PREEMPTION = CellType("Preempted")
Reader = Callable[[Any, Any, Any], Any]


def _flag(flag: int, is_set: bool = True) -> tuple[Any, Reader]:
    def read(context: BaseContext, builder: IRBuilder, cell: Any) -> Any:
        masked = builder.and_(field(builder, cell, cells.Cell, "header"), I64(flag))
        return builder.icmp_unsigned("!=" if is_set else "==", masked, I64(0))

    return types.boolean, read


def _checked(
    flag: int, is_set: bool, problem: str, typ: types.Type, read: Reader
) -> tuple[Any, Reader]:
    def checked(context: BaseContext, builder: IRBuilder, cell: Any) -> Any:
        with builder.if_then(_flag(flag, not is_set)[1](context, builder, cell), likely=False):
            context.call_conv.return_user_exc(builder, AttributeError, (problem,))
        return read(context, builder, cell)

    return typ, checked


def _real(struct: Any, name: str) -> Reader:
    return lambda context, builder, cell: field(builder, cell, struct, name, DOUBLE)


def read_whole(name: str) -> Reader:
    """Plan reading a resource's number, such as its count, as an int."""
    return lambda context, builder, cell: builder.fptosi(
        field(builder, cell, cells.ResourceCell, name, DOUBLE), I64
    )


def _read_places(context: BaseContext, builder: IRBuilder, cell: Any) -> Any:
    capacity = field(builder, cell, cells.ResourceCell, "capacity", DOUBLE)
    is_small = builder.fcmp_ordered("<", capacity, DOUBLE(2.0**53))
    whole = builder.fptosi(builder.select(is_small, capacity, DOUBLE(0)), I64)
    with builder.if_then(builder.fcmp_ordered("!=", builder.sitofp(whole, DOUBLE), capacity)):
        problem = "compiled code can read a resource's capacity only if it is a whole number"
        context.call_conv.return_user_exc(builder, ValueError, (problem,))
    return whole


def read_value(struct: Any, name: str, gives: Any) -> Reader:
    """Plan reading a field that holds a boxed value."""
    return lambda context, builder, cell: unbox(
        context, builder, gives, field(builder, cell, struct, name)
    )


def _as_optional(context: BaseContext, builder: IRBuilder, cell: Any) -> Any:
    """An event's address, or 0, as an event or None."""
    parts = context.make_helper(builder, types.Optional(EVENT))
    parts.data, parts.valid = cell, cgutils.is_not_null(builder, cell)
    return parts._getvalue()


def _attributes(typ: CellType, name: str) -> dict[str, tuple[Any, Reader]]:
    """Each one's type, and what emits it."""

    def same(context: BaseContext, builder: IRBuilder, cell: Any) -> Any:
        return cell

    if isinstance(typ, EventType):
        gives = typ.detail if name == "value" else None  # Its type may take compiling to find.
        given = value_type(gives), read_value(cells.Awaitable, "value", gives)
        unless_failed = _checked(cells.FAILED, False, "the event has failed", *given)
        needed = cells.PROCESSED if typ == CONDITION else cells.TRIGGERED
        return {
            "triggered": _flag(cells.TRIGGERED),
            "processed": _flag(cells.PROCESSED),
            "is_alive": _flag(cells.TRIGGERED, is_set=False),
            "value": _checked(needed, True, "the event has no value yet", *unless_failed),
        }
    if typ == INTERRUPT:
        problem = "of a pre-emption, compiled code can read only cause.by and cause.usage_since"
        read = read_value(cells.InterruptCell, "cause", None)
        return {
            "cause": _checked(cells.PREEMPTS, False, problem, value_type(None), read),
            "_pdes_preemption": _checked(
                cells.PREEMPTS, True, "the cause is no pre-emption", PREEMPTION, same
            ),
        }
    if typ == PREEMPTION:
        return {
            "usage_since": (types.float64, _real(cells.InterruptCell, "usage_since")),
            "by": (
                types.Optional(EVENT),
                lambda context, builder, cell: _as_optional(
                    context, builder, field(builder, cell, cells.InterruptCell, "by")
                ),
            ),
        }
    if not isinstance(typ, ResourceType):
        return {}
    cls, item, _ = typ.detail
    capacity = types.float64, _real(cells.ResourceCell, "capacity")
    if cls is resources.Container:
        return {"capacity": capacity, "level": (types.float64, _real(cells.ResourceCell, "level"))}
    if issubclass(cls, resources.Store):
        return {
            "capacity": capacity,
            "items": (View(ListType(item, is_declared=True), "held"), same),
        }
    return {
        "capacity": (types.int64, _read_places),
        "count": (types.int64, read_whole("level")),
        "queue": (CellType("resource's queue"), same),
        "users": (CellType("resource's users"), same),
    }


@infer_getattr
class _CellAttributes(AttributeTemplate):
    """The members of events, resources and interrupts."""

    key = CellType

    def generic_resolve(self, typ: CellType, name: str) -> Any:
        attributes, methods = _attributes(typ, name), methods_of(typ)
        if name in methods:
            return PlannedMethod(typ, *methods[name])
        if name not in attributes:
            known = [each for each in (*attributes, *methods) if not each.startswith("_")]
            raise refusal(unknown(f"attribute of a compiled {typ}:", name, known))
        return attributes[name][0]


@lower_getattr_generic(CellType)
def _read(context: BaseContext, builder: IRBuilder, typ: CellType, cell: Any, name: str) -> Any:
    return _attributes(typ, name)[name][1](context, builder, cell)


def signature_of_assignment(resource: ResourceType, name: str, value: Any) -> Any:
    """Type `resource.name = value`. A capacity that is read as an int may be given any number."""
    if name != "capacity":
        raise refusal(f"a compiled resource's {name} is read-only. Use its methods.")
    Argument(value).require(types.float64, "a capacity")
    return types.none(resource, types.float64)


@lower_setattr_generic(CellType)
def _write(context: BaseContext, builder: IRBuilder, sig: Signature, args: Any, name: str) -> None:
    if name != "capacity":
        raise refusal(f"{name} is read-only.")
    call(
        context,
        builder,
        "set_capacity",
        args[0],
        context.cast(builder, args[1], sig.args[1], types.float64),
    )
