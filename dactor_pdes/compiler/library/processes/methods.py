"""The compiled methods of `ctx`, events and resources."""

from typing import Any

from llvmlite.ir import IRBuilder
from numba import types
from numba.core.typing import Signature
from numba.extending import (
    intrinsic,
)

from ....kernels.heap.collector import NUMBER_SHIFT
from ....kernels.native.methods import Method
from ....kernels.native.structs import I64
from ....kernels.processes import cells
from ....model.context import Context
from ....model.processes import events, resources, sharing
from ...diagnosis import refusal
from ...linkage.calls import call
from ...types.cell_types import (
    CONDITION,
    GENERATOR,
    Outcomes,
    ResourceType,
    number_outcome,
    outcome_of,
    require_number,
)
from ...types.coercion import require_fit
from ...types.queue_type import split_priority
from ...types.scalars import DOUBLE
from ...types.stored_types import EVENT, CellType, EventType, ListType, present
from ...types.words import store
from .planning import Argument, PlannedMethod, Planner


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
    require_number(value.type, "an event's value")
    if event.type != EVENT:
        raise refusal("only an event from ctx.event() can be told to succeed.")
    return EVENT, lambda run: run("succeed", event.value, value.boxed())


def _interrupt(process: Argument, cause: Argument) -> Any:
    require_number(cause.type, "an interrupt's cause")
    return types.none, lambda run: run("interrupt", process.value, cause.boxed())


def _request(
    resource: Argument, priority: Argument | None = None, preempt: Argument | None = None
) -> Any:
    for each in filter(None, (priority, preempt)):
        each.require(types.float64, "request")

    def emit(run: Any) -> Any:
        builder, flags = resource.lower.builder, cells.IS_PUT | cells.IS_REQUEST
        if not (priority and preempt):
            return run("submit", resource.value, flags, DOUBLE(0), 0)
        chosen = builder.select(preempt.to(types.boolean), I64(flags | cells.PREEMPTS), I64(flags))
        given = present(priority.type)
        rank = split_priority(
            resource.lower.context, builder, given, priority.to(given), NUMBER_SHIFT
        )
        return run("submit", resource.value, builder.or_(chosen, rank[1]), rank[0], 0)

    return EVENT, emit


def _release(resource: Argument, request: Argument) -> Any:
    request.require(EVENT, "release")
    return EVENT, lambda run: run("release", resource.value, request.to(EVENT))


def _moving(flags: int) -> Planner:
    def move(container: Argument, amount: Argument) -> Any:
        amount.require(types.float64, "a container")
        return EVENT, lambda run: run("submit", container.value, flags, amount.to(types.float64), 0)

    return move


def _put(shelf: Argument, item: Argument) -> Any:
    _, wanted, _ = shelf.type.detail
    require_fit(item.type, wanted, "An item of this store")

    def emit(run: Any) -> Any:
        cell = store(
            item.lower.context, item.lower.builder, [wanted], [item.to(wanted)], cells.ITEM
        )
        return run("submit", shelf.value, cells.IS_PUT, DOUBLE(0), cell)

    return EVENT, emit


def _get(shelf: Argument, suits: Argument | None = None) -> Any:
    _, item, machines = shelf.type.detail
    judge = suits and suits.type != types.none and machines.plan_filter(suits.type, item)

    def emit(run: Any) -> Any:
        cell = judge.apply(suits.lower, suits.value) if suits and judge else 0
        return run("submit", shelf.value, 0, DOUBLE(0), cell)

    return EventType(item), emit


_OF_CONTEXT: dict[str, Planner] = {
    "process": _process,
    "timeout": _timeout,
    "event": _event,
    "any_of": _combining(needs_all=False),
    "all_of": _combining(needs_all=True),
}
_OF_EVENTS: dict[str, tuple[Any, Planner]] = {
    "succeed": (events.Event.succeed, _succeed),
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


def context_method(ctx: Any, name: str) -> Method:
    """The type of `ctx.process` and its kind."""
    return PlannedMethod(ctx, getattr(Context, name), _OF_CONTEXT[name])


def methods_of(typ: CellType) -> dict[str, tuple[Any, Planner]]:
    """Each one's Python twin, and its planner."""
    if not isinstance(typ, ResourceType):
        return _OF_EVENTS if isinstance(typ, EventType) else {}
    cls = typ.detail[0]
    (planners,) = (each for base, each in _OF_RESOURCES.items() if issubclass(cls, base))
    return {name: (getattr(cls, name), planner) for name, planner in planners.items()}
