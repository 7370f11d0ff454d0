"""The model's own exceptions, as objects that are raised, caught and given to `fail`.

Within a function, one is thrown as an interrupt is: by a jump, with its cell. To leave a function,
the cell is put in the frame, and the function fails as it does for any error.
"""

from collections.abc import Sequence
from typing import Any

from llvmlite.ir import IRBuilder
from numba import types
from numba.core import cgutils, errors
from numba.core.base import BaseContext
from numba.core.lowering import Lower
from numba.core.typing import Signature

from ...kernels.core.frame import Frame
from ...kernels.heap.collector import Cell
from ...kernels.heap.dicts import HAS_IDENTITY
from ...kernels.native.structs import I64, pointer_to
from ...model.processes.events import Interrupt
from ...state.cell_forms import PLACE_OF_RAISING, RAISED, TEXT_OF_EXCEPTION
from ..diagnosis import describe, refusal
from ..linkage.calls import field, frame_of, raise_if
from ..types.attributes import class_number, layout_of_class
from ..types.cell_types import INTERRUPT, VALUE
from ..types.stored_types import InstanceType, present
from .draw_calls import DrawResolver
from .instances.dispatch import apply_to
from .instances.members import plan_assignment
from .numbers.operations import Plan
from .primitives import Primitive, emitting, written


def plan_message(resolver: DrawResolver, error: InstanceType, arguments: Sequence[Any]) -> Plan:
    """`Exception.__init__`, which keeps what `str` will give, if the arguments can be shown."""
    names = [f"_{place}" for place in range(len(arguments))]
    text = {0: '""', 1: "str(_0)"}.get(len(names), f"str(({', '.join(names)}))")
    source = f"def init({', '.join(['error', *names])}): error.{TEXT_OF_EXCEPTION} = {text}"
    try:
        plan: Plan = resolver.dialect.once(written, source).plan(resolver, error, *arguments)
    except errors.TypingError:
        return emitting(types.none, [error, *arguments], lambda *_: None)
    return plan


def plan_throwing(resolver: DrawResolver, given: Any) -> Plan:
    """The cell of an exception that is raised at this line."""
    error = present(given)
    if not (
        isinstance(error, InstanceType) and all(issubclass(e, Exception) for e in error.classes)
    ):
        raise refusal(
            f"{describe(error)} cannot be raised or given to fail() as a value. Use an object of a "
            "class of your own that derives from Exception."
        )
    error.inferred.note(RAISED, error)
    note_place = plan_assignment(resolver, error, PLACE_OF_RAISING, types.int64)

    def emit(lower: Lower, sig: Signature, values: Any) -> Any:
        place = I64(lower.failure_code().constant)
        apply_to(lower, note_place, [values[0], place], [error, types.int64])
        return values[0]

    return Plan(VALUE, [error], emit)


def raised_type(inferred: Any, bases: Any = Exception) -> InstanceType | None:
    """That of the exceptions which the model raises, and which derive from one of these classes."""
    raised = (cls for each in inferred.noted(RAISED) for cls in getattr(each, "classes", ()))
    classes = [cls for cls in raised if issubclass(cls, bases)]
    return InstanceType(classes, inferred) if classes else None


def _classes_of(named: Any) -> tuple[type, ...]:
    return tuple(
        each.exc_class if isinstance(each, types.ExceptionClass) else each.pymod.__stands_for__
        for each in named
    )


def _is_caught(resolver: DrawResolver, cell: Any, *named: Any) -> Plan:
    inferred, classes = resolver.dialect.declarations.inferred, _classes_of(named)
    caught = raised_type(inferred, classes)

    def emit(context: BaseContext, builder: IRBuilder, thrown: Any, *_: Any) -> Any:
        header = field(builder, thrown, Cell, "header")
        is_own = cgutils.is_not_null(builder, builder.and_(header, I64(HAS_IDENTITY)))
        matches = cgutils.false_bit
        for cls in caught.classes if caught else ():
            number = I64(layout_of_class(inferred, cls).number)
            matches = builder.or_(
                matches, builder.icmp_signed("==", class_number(builder, thrown), number)
            )
        return builder.select(is_own, matches, cgutils.bool_t(issubclass(Interrupt, classes)))

    can_match = caught or issubclass(Interrupt, classes)
    return emitting(types.boolean if can_match else types.literal(False), [cell, *named], emit)


def _caught_as(resolver: DrawResolver, cell: Any, *named: Any) -> Plan:
    classes = _classes_of(named)
    caught = raised_type(resolver.dialect.declarations.inferred, classes)
    if not (caught or issubclass(Interrupt, classes)):
        raise refusal(f"nothing assigns or raises a {classes[0].__name__}. Leave out its except.")
    if caught and issubclass(Interrupt, classes):
        raise refusal("this name may be an Interrupt or another exception. Catch each by itself.")
    return emitting(
        caught or INTERRUPT, [cell, *named], lambda context, builder, thrown, *_: thrown
    )


def _slot(builder: IRBuilder) -> Any:
    return pointer_to(builder, frame_of(builder), Frame._offsets["thrown"], I64)


def _pass_up(context: BaseContext, builder: IRBuilder, cell: Any) -> None:
    builder.store(cell, _slot(builder))
    raise_if(context, builder, cgutils.true_bit, RuntimeError, "an exception of the model's own")


def _take(context: BaseContext, builder: IRBuilder) -> Any:
    cell = builder.load(slot := _slot(builder))
    builder.store(I64(0), slot)
    return cell


INTRINSICS = {
    name: Primitive(planner)  # type: ignore[arg-type]
    for name, planner in {
        "throwing": plan_throwing,
        "is_caught": _is_caught,
        "caught_as": _caught_as,
        "pass_up": lambda resolver, cell: emitting(types.none, [cell], _pass_up),
        "take_thrown": lambda resolver: emitting(VALUE, [], _take),
        "is_thrown": lambda resolver: emitting(
            types.boolean,
            [],
            lambda context, builder: cgutils.is_not_null(builder, builder.load(_slot(builder))),
        ),
    }.items()
}
