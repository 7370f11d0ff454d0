"""The compiled attributes of events, resources and interrupts."""

import functools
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
    lower_getattr,
    lower_getattr_generic,
    lower_setattr_generic,
)

from ....errors import unknown
from ....kernels.core.frame import Frame
from ....kernels.heap.collector import KIND_SHIFT
from ....kernels.native.structs import I64
from ....kernels.processes import cells
from ....model.processes import resources
from ...diagnosis import refusal
from ...linkage.calls import call, field, raise_if
from ...types.cell_types import (
    ANY_NUMBER,
    CONDITION,
    HAPPENED,
    INTERRUPT,
    NUMBER_OR_NONE,
    ClaimsType,
    Noted,
    NumberOrNone,
    ResourceType,
    box,
    gives_of,
    unbox,
    value_type,
)
from ...types.context_type import ContextType
from ...types.cursors import CLAIM_LISTS
from ...types.scalars import DOUBLE
from ...types.stored_types import EVENT, CellType, EventType, ListType, View
from ..numbers.operations import Plan
from ..primitives import emitting
from .methods import HELD, known_item, methods_of
from .planning import Argument, PlannedMethod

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


def _process_in(struct: Any, name: str) -> tuple[Any, Reader]:
    return types.Optional(EVENT), lambda context, builder, cell: _as_optional(
        context, builder, field(builder, cell, struct, name)
    )


@lower_getattr(ContextType, "active_process")
def _read_active(context: BaseContext, builder: IRBuilder, typ: ContextType, frame: Any) -> Any:
    agenda = field(builder, frame, Frame, "agenda")
    return _as_optional(context, builder, field(builder, agenda, cells.AgendaCell, "active"))


def _kind_is_not(builder: IRBuilder, cell: Any, kind: int) -> Any:
    header = field(builder, cell, cells.Cell, "header")
    masked = builder.and_(header, I64(15 << KIND_SHIFT))
    return builder.icmp_signed("!=", masked, I64(kind << KIND_SHIFT))


def _of_claim(varieties: range, what: str, typ: types.Type, read: Reader) -> tuple[Any, Reader]:
    """An attribute that only the claims on some varieties of resource have."""

    def checked(context: BaseContext, builder: IRBuilder, cell: Any) -> Any:
        problem = f"only {what} has this attribute"
        raise_if(
            context, builder, _kind_is_not(builder, cell, cells.CLAIM), AttributeError, problem
        )
        resource = field(builder, cell, cells.ClaimCell, "resource")
        variety = field(builder, resource, cells.ResourceCell, "variety")
        place = builder.sub(variety, I64(varieties.start))
        is_other = builder.icmp_unsigned(">=", place, I64(len(varieties)))
        if varieties.stop <= cells.CONTAINER:  # A release has none of a request's attributes.
            is_other = builder.or_(
                is_other, _flag(cells.IS_REQUEST, False)[1](context, builder, cell)
            )
        raise_if(context, builder, is_other, AttributeError, problem)
        return read(context, builder, cell)

    return typ, checked


def _read_given(context: BaseContext, builder: IRBuilder, claim: Any) -> Any:
    """A priority or an amount. A request that was made as a plain one has the priority 0."""
    slot = cgutils.alloca_once_value(builder, field(builder, claim, cells.ClaimCell, "item"))
    with builder.if_then(cgutils.is_null(builder, builder.load(slot))):
        builder.store(box(context, builder, types.int64, I64(0)), slot)
    cell = builder.load(slot)
    problem = "compiled code cannot read back a priority that is a tuple. Keep it in a variable"
    raise_if(context, builder, _kind_is_not(builder, cell, cells.NUMBER), TypeError, problem)
    return context.cast(builder, unbox(context, builder, None, cell), NUMBER_OR_NONE, ANY_NUMBER)


def _read_usage_since(context: BaseContext, builder: IRBuilder, request: Any) -> Any:
    parts = context.make_helper(builder, types.Optional(types.float64))
    parts.data = field(builder, request, cells.ClaimCell, "usage_since", DOUBLE)
    parts.valid = _flag(cells.TRIGGERED)[1](context, builder, request)
    return parts._getvalue()


_RANKED = range(cells.BY_PRIORITY, cells.CONTAINER), "a request with a priority"
_OF_CLAIMS = {
    "priority": _of_claim(*_RANKED, ANY_NUMBER, _read_given),
    "time": _of_claim(*_RANKED, types.float64, _real(cells.ClaimCell, "made")),
    "preempt": _of_claim(*_RANKED, *_flag(cells.PREEMPTS)),
    "usage_since": _of_claim(
        range(cells.CONTAINER), "a request", types.Optional(types.float64), _read_usage_since
    ),
    "amount": _of_claim(
        range(cells.CONTAINER, cells.STORE), "a container's put or get", ANY_NUMBER, _read_given
    ),
    "proc": _of_claim(
        range(cells.PRIORITY_STORE + 1),
        "a request, a put or a get",
        *_process_in(cells.ClaimCell, "process"),
    ),
}
_OF_PREEMPTIONS = {
    "usage_since": (types.float64, _real(cells.PreemptionCell, "usage_since")),
    "by": _process_in(cells.PreemptionCell, "by"),
}


@infer_getattr
class _CauseAttributes(AttributeTemplate):
    """The members of a cause that is a pre-emption."""

    key = NumberOrNone

    def generic_resolve(self, typ: NumberOrNone, name: str) -> Any:
        return _OF_PREEMPTIONS[name][0] if name in _OF_PREEMPTIONS else None


def _read_of_cause(
    name: str, context: BaseContext, builder: IRBuilder, typ: Any, value: Any
) -> Any:
    cell = context.make_helper(builder, typ, value).preemption
    problem = "the cause is no pre-emption"
    raise_if(context, builder, cgutils.is_null(builder, cell), AttributeError, problem)
    return _OF_PREEMPTIONS[name][1](context, builder, cell)


for _name in _OF_PREEMPTIONS:
    lower_getattr(NumberOrNone, _name)(functools.partial(_read_of_cause, _name))


def _attributes(typ: CellType, name: str) -> dict[str, tuple[Any, Reader]]:
    """Each one's type, and what emits it."""

    def same(context: BaseContext, builder: IRBuilder, cell: Any) -> Any:
        return cell

    def read_item(context: BaseContext, builder: IRBuilder, cell: Any) -> Any:
        return unbox(context, builder, typ.detail, cell)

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
            "ok": _checked(
                cells.TRIGGERED,
                True,
                "the event is not triggered",
                *_flag(cells.FAILED, is_set=False),
            ),
            **_OF_CLAIMS,
        }
    if typ == INTERRUPT:
        cause = NUMBER_OR_NONE, read_value(cells.InterruptCell, "cause", None)
        return {"cause": cause, "_pdes_preemption": cause}
    if typ.name == HELD:
        return {"item": (typ.detail, read_item)}
    if typ == HAPPENED:
        return {"events": (View(HAPPENED.container, "forward"), same)}
    if not isinstance(typ, ResourceType):
        return {}
    claims = {
        way: (ClaimsType(ListType(EVENT, is_declared=True), way), same) for way in CLAIM_LISTS
    }
    shared = {
        "capacity": (types.float64, _real(cells.ResourceCell, "capacity")),
        "put_queue": claims["puts"],
        "get_queue": claims["gets"],
    }
    if typ.cls is resources.Container:
        return shared | {"level": (types.float64, _real(cells.ResourceCell, "level"))}
    if typ.parts:
        item = known_item(typ) if name == "items" else typ.parts[0]
        return shared | {"items": (View(ListType(item, is_declared=True), "held"), same)}
    return shared | {
        "capacity": (types.int64, _read_places),
        "count": (types.int64, read_whole("level")),
        "queue": claims["puts"],
        "users": claims["users"],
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


def plan_value(inferred: Any, owner: Any, name: str) -> Plan | None:
    """A plain event's value or an interrupt's cause, in a model whose types have been inferred."""
    if not inferred.is_used:
        return None
    if owner == INTERRUPT and name == "cause":
        gives = Noted(inferred, ("cause",))
        return emitting(value_type(gives), [owner], read_value(cells.InterruptCell, name, gives))
    if owner == EVENT and name == "value":
        typ, read = _attributes(EventType(gives_of(inferred, owner)), name)[name]
        return emitting(typ, [owner], read)
    return None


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
