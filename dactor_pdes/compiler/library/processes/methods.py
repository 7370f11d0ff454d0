"""The compiled methods of `ctx`, events and resources."""

import contextlib
from typing import Any

from llvmlite.ir import IRBuilder
from numba import types
from numba.core import cgutils, errors
from numba.core.registry import cpu_target
from numba.core.typing import Signature
from numba.extending import (
    intrinsic,
)

from ....kernels.heap.collector import NUMBER_SHIFT
from ....kernels.native.structs import I64
from ....kernels.processes import cells
from ....model.context import HOW_TO_WRAP, Context
from ....model.processes import events, resources, sharing
from ...diagnosis import refusal
from ...linkage.calls import call, field, raise_if
from ...types.cell_types import (
    CONDITION,
    GENERATOR,
    HAPPENED,
    Outcomes,
    ResourceType,
    item_flags,
    note_value,
    number_outcome,
    outcome_of,
    value_type,
)
from ...types.coercion import require_fit
from ...types.queue_type import split_priority
from ...types.scalars import DOUBLE
from ...types.stored_types import EVENT, UNKNOWN, CellType, EventType, ListType, present
from ...types.words import store
from ..containers.lists import grown
from ..exceptions import plan_throwing
from ..primitives import plain_python
from .planning import Argument, PlannedMethod, Planner

HELD = "held item"  # the name of the type of the cell in which a store keeps an item
_NO_PRIORITY = "a Resource's request() takes no priority or preempt. Use a PriorityResource."


def current_resolver() -> Any:
    """That of the function which is being typed."""
    return cpu_target.typing_context.callstack[0].typeinfer.context


def _process(ctx: Argument, generator: Argument) -> Any:
    generator.require(GENERATOR, "ctx.process")
    typ = present(generator.type)
    return EventType(typ.detail), lambda run: run("spawn", generator.to(typ))


def _timeout(ctx: Argument, delay: Argument, value: Argument) -> Any:
    delay.require(types.float64, "ctx.timeout")
    kept = outcome_of(value.type)
    gives = Outcomes((kept,), kept) if kept else number_outcome([value.type])
    return EventType(gives), lambda run: run("timeout", delay.to(types.float64), value.boxed())


def _event(ctx: Argument) -> Any:
    return EVENT, lambda run: run("allocate", cells.NEW_EVENT)


@intrinsic
def _add_part(context: Any, condition: Any, part: Any) -> Any:
    def generate(target: Any, builder: IRBuilder, sig: Signature, values: Any) -> Any:
        call(target, builder, "add_part", *values)
        return target.get_dummy_value()

    return types.none(condition, EVENT), generate


def _add_all(condition: Any, parts: Any) -> None:
    for part in parts:
        _add_part(condition, part)


def _combining(needs_all: bool) -> Planner:
    def combine(ctx: Argument, parts: Argument) -> Any:
        is_list = isinstance(parts.type, ListType)
        for each in (
            parts.type.parts
            if is_list
            else parts.type
            if isinstance(parts.type, types.BaseTuple)
            else [types.none]
        ):
            Argument(each).require(EVENT, "each item of a condition's list")
            note_part(each)

        def emit(run: Any) -> Any:
            context, builder, condition = (
                parts.lower.context,
                parts.lower.builder,
                run("open_condition"),
            )
            if is_list:
                context.compile_internal(
                    builder, _add_all, types.none(types.int64, parts.type), [condition, parts.value]
                )
            for index, each in enumerate(() if is_list else parts.type):
                run(
                    "add_part",
                    condition,
                    context.cast(builder, builder.extract_value(parts.value, index), each, EVENT),
                )
            return run("close_condition", condition, needs_all)

        return CONDITION, emit

    return combine


def _succeed(event: Argument, value: Argument) -> Any:
    note_value(current_resolver().inferred, "value", value.type)
    if event.type != EVENT:
        raise refusal("only an event from ctx.event() can be told to succeed.")
    return EVENT, lambda run: run("succeed", event.value, value.boxed())


def _fail(event: Argument, exception: Argument) -> Any:
    if event.type != EVENT:
        raise refusal("only an event from ctx.event() can be told to fail.")
    throwing = plan_throwing(current_resolver(), exception.type)
    return EVENT, lambda run: run(
        "fail", event.value, throwing.apply(event.lower, exception.to(throwing.args[0]))
    )


def note_part(event: Any) -> None:
    """A condition's value may be read for the value of such an event."""
    inferred, gives = current_resolver().inferred, present(event).detail
    if inferred.is_running and gives is not None and gives != HAPPENED:
        with contextlib.suppress(errors.TypingError):  # It is not known yet.
            inferred.note("part", value_type(gives))


def _interrupt(process: Argument, cause: Argument) -> Any:
    note_value(current_resolver().inferred, "cause", cause.type)
    return types.none, lambda run: run("interrupt", process.value, cause.boxed())


def _request(resource: Argument, priority: Argument, preempt: Argument) -> Any:
    """What has the type of a Resource may be a PriorityResource, if one list holds both."""
    is_tuple = isinstance(priority.type, types.BaseTuple)
    for each in (*(priority.type if is_tuple else [priority.type]), preempt.type):
        Argument(each).require(types.float64, "request")

    def emit(run: Any) -> Any:
        context, builder = resource.lower.context, resource.lower.builder
        flags = cells.IS_PUT | cells.IS_REQUEST
        if resource.type.cls is resources.Resource:
            if priority.is_default and preempt.is_default:
                return run("submit", resource.value, flags | cells.PREEMPTS, DOUBLE(0), 0)
            variety = field(builder, resource.value, cells.ResourceCell, "variety")
            is_plain = builder.icmp_signed("==", variety, I64(cells.PLAIN))
            raise_if(context, builder, is_plain, TypeError, _NO_PRIORITY)
        chosen = builder.select(preempt.to(types.boolean), I64(flags | cells.PREEMPTS), I64(flags))
        if is_tuple:
            return run("submit", resource.value, chosen, DOUBLE(0), _new_key(priority))
        given = present(priority.type)
        rank, lost = split_priority(context, builder, given, priority.to(given), NUMBER_SHIFT)
        return run("submit", resource.value, builder.or_(chosen, lost), rank, priority.boxed())

    return EVENT, emit


def _new_key(priority: Argument) -> Any:
    """Emit a KeyCell."""
    context, builder, count = priority.lower.context, priority.lower.builder, len(priority.type)
    words = [I64(count)]
    for typ, value in zip(
        priority.type, cgutils.unpack_tuple(builder, priority.value, count), strict=True
    ):
        number = context.cast(builder, value, typ, present(typ))
        words += split_priority(context, builder, present(typ), number, 0)
    return store(context, builder, [types.int64, *[types.float64, types.int64] * count], words)


def _release(resource: Argument, request: Argument) -> Any:
    request.require(EVENT, "release")
    return EVENT, lambda run: run("release", resource.value, request.to(EVENT))


def _moving(flags: int) -> Planner:
    def move(container: Argument, amount: Argument) -> Any:
        amount.require(types.float64, "a container")
        return EVENT, lambda run: run(
            "submit", container.value, flags, amount.to(types.float64), amount.boxed()
        )

    return move


def known_item(shelf: ResourceType) -> Any:
    """The type of a store's items, which something must have told by now."""
    if shelf.parts[0] == UNKNOWN:
        raise refusal(
            "the type of this store's items is unknown. Put something into it, or keep it in a "
            "field that is annotated as Store[Item]."
        )
    return shelf.parts[0]


def _is_less(pair: Any) -> Any:
    return pair[0].item < pair[1].item


def _put(shelf: Argument, item: Argument) -> Any:
    cls, machines = shelf.type.trait
    (wanted,) = (
        grown(current_resolver(), shelf.type, item.type).parts
        if shelf.type.origin
        else shelf.type.parts
    )
    order = None
    if wanted != UNKNOWN:
        require_fit(item.type, wanted, "An item of this store")
        if cls is resources.PriorityStore:  # The kernel runs `<` as it would a filter of pairs.
            compare = types.Dispatcher(current_resolver()._jit(_is_less))
            order = machines.plan_filter(compare, types.UniTuple(CellType(HELD, wanted), 2))

    def emit(run: Any) -> Any:
        context, builder = item.lower.context, item.lower.builder
        cell = store(
            context,
            builder,
            [known_item(shelf.type)],
            [item.to(wanted)],
            cells.ITEM,
            more=item_flags(builder, wanted),
        )
        if order:
            kept = field(builder, shelf.value, cells.ResourceCell, "order")
            with builder.if_then(cgutils.is_null(builder, kept), likely=False):
                run("set_order", shelf.value, order.apply(item.lower, context.get_dummy_value()))
        return run("submit", shelf.value, cells.IS_PUT, DOUBLE(0), cell)

    return EVENT, emit


def _get(shelf: Argument, suits: Argument | None = None) -> Any:
    item, machines = known_item(shelf.type), shelf.type.machines
    judge = suits and suits.type != types.none and machines.plan_filter(suits.type, item)

    def emit(run: Any) -> Any:
        cell = judge.apply(suits.lower, suits.value) if suits and judge else 0
        return run("submit", shelf.value, 0, DOUBLE(0), cell)

    return EventType(item), emit


OF_CONTEXT: dict[str, Planner] = {
    "process": _process,
    "timeout": _timeout,
    "event": _event,
    "any_of": _combining(needs_all=False),
    "all_of": _combining(needs_all=True),
}
_OF_EVENTS: dict[str, tuple[Any, Planner]] = {
    "succeed": (events.Event.succeed, _succeed),
    "fail": (events.Event.fail, _fail),
    "interrupt": (events.Process.interrupt, _interrupt),
    "cancel": (
        sharing.Claim.cancel,
        lambda claim: (types.none, lambda run: run("withdraw_claim", claim.value, 0)),
    ),
}
_OF_RESOURCES: dict[type, dict[str, Any]] = {
    resources.Resource: {"request": _request, "release": _release},
    resources.Container: {"put": _moving(cells.IS_PUT), "get": _moving(0)},
    resources.Store: {"put": _put, "get": _get},
}


def _listing(function: Any) -> tuple[Any, Planner]:
    """A method of a condition's value."""
    listed = plain_python(function)

    def planner(happened: Argument) -> Any:
        if function in (values, items):
            current_resolver().inferred.require()
        plan = listed.plan(current_resolver(), HAPPENED)
        return plan.return_type, lambda run: plan.apply(happened.lower, happened.value)

    return function, planner


def todict(happened: Any) -> Any:
    """A compiled dict has no events as keys, and the value itself can be read as that would be."""
    return happened


def keys(happened: Any) -> Any:
    """The events that have happened."""
    return happened.events


def values(happened: Any) -> Any:
    """Their values."""
    return [event.value for event in happened]


def items(happened: Any) -> Any:
    """Each of them with its value."""
    return [(event, event.value) for event in happened]


_OF_HAPPENED = {each.__name__: _listing(each) for each in (todict, keys, values, items)}


def context_method(ctx: Any, name: str) -> Any:
    """The type of `ctx.process` and its kind."""
    if name == "active_process":
        return types.Optional(EVENT)
    if name == "run":
        raise refusal(f"an LP does not run its own environment. {HOW_TO_WRAP}.")
    return PlannedMethod(ctx, getattr(Context, name), OF_CONTEXT[name])


def methods_of(typ: CellType) -> dict[str, tuple[Any, Planner]]:
    """Each one's Python twin, and its planner."""
    if typ == HAPPENED:
        return _OF_HAPPENED
    if not isinstance(typ, ResourceType):
        return _OF_EVENTS if isinstance(typ, EventType) else {}
    cls = typ.cls
    (planners,) = (each for base, each in _OF_RESOURCES.items() if issubclass(cls, base))
    cls = resources.PriorityResource if cls is resources.Resource else cls  # See `_request`.
    return {name: (getattr(cls, name), planner) for name, planner in planners.items()}
