"""The calls that stand for `yield` and its kind in a step, and the machines of a model."""

import inspect
import os
from dataclasses import dataclass, field
from typing import Any

from numba import types
from numba.core import analysis, cgutils
from numba.core import ir as numba_ir
from numba.extending import models, register_model, typeof_impl

from ....kernels.native.structs import I64
from ....kernels.processes import cells
from ....kernels.processes.heap import NUMBER_SHIFT
from ..diagnosis import describe, refusal
from ..numba_types.scalars import kinds_of, type_of
from ..numba_types.self_type import SelfType
from ..semantics.draw_calls import Foreign
from ..semantics.operations import Plan
from . import calls
from .cell_types import (
    EVENT,
    GENERATOR,
    INTERRUPT,
    VALUE,
    CellType,
    leaves,
    load,
    require_number,
    store,
    unbox,
    value_type,
)
from .planning import Operand, plan_call

POINT_BITS = 16


@dataclass(eq=False)
class Machine:
    """A generator function, for arguments of some types."""

    step: Any  # the dispatcher
    arguments: tuple[Any, ...]
    number: int
    lines: list[int] = field(default_factory=list)  # by point
    layouts: list[str] = field(default_factory=list)  # of its frames, by point

    @property
    def signature(self) -> tuple[Any, Any]:
        this = (each for each in self.arguments if isinstance(each, SelfType) and each.is_lp)
        return next(this, types.none), _FrameType(self)

    @property
    def description(self) -> tuple[str, str, list[int]]:
        """Its name, its file's, and its lines."""
        code = self.step.py_func.__code__
        return code.co_name, os.path.basename(code.co_filename), [code.co_firstlineno, *self.lines]


class _FrameType(CellType):
    """The cell from which a step goes on."""

    def __init__(self, machine: Machine) -> None:
        super().__init__(f"frame{machine.number}", machine)
        self.machine = machine


_FrameType.register()


class Planned:
    """A function of a step or a maker, whose calls are ours to type and to emit."""

    def __init__(self, plan: Any) -> None:
        self.plan = plan


class _PlannedType(Foreign):
    """Numba's type of one."""

    def plan(self, arguments: Any, keywords: Any) -> Plan:
        found: Plan = self.function.plan(arguments)
        return found


register_model(_PlannedType)(models.OpaqueModel)
typeof_impl.register(Planned)(lambda value, context: _PlannedType(value))


def _planned(planner: Any) -> Planned:
    return Planned(lambda arguments: plan_call(planner, inspect.signature(planner), arguments, {}))


class Machines:
    """The machines that a model's code has asked for so far. Their steps are compiled last."""

    def __init__(self) -> None:
        self.all: list[Machine] = []

    def helpers_for(self, get_step: Any) -> dict[str, Planned]:
        """The globals of one generator function's maker and step."""
        return _HELPERS | {
            "_pdes_start": Planned(lambda given: self._plan_start(get_step(), given))
        }

    def _plan_start(self, step: Any, given: Any) -> Plan:
        arguments = tuple(type_of(kinds_of(each)) if kinds_of(each) else each for each in given)
        for each in arguments:
            _require_storable(each, "a process cannot be given")
        same = (each for each in self.all if each.step is step and each.arguments == arguments)
        if (machine := next(same, None)) is None:
            self.all.append(machine := Machine(step, arguments, len(self.all)))

        def emit(lower: Any, sig: Any, values: Any) -> Any:
            return _new_frame(lower, machine, 0, list(arguments), list(values))

        return Plan(GENERATOR, arguments, emit)


def _require_storable(typ: Any, what: str) -> None:
    try:
        list(leaves(typ))
    except TypeError:
        is_loop = isinstance(typ, types.IteratorType)
        raise refusal(
            f"{what} {'its place in this loop' if is_loop else describe(typ)} when it is compiled. "
            + (
                "Loop over a range or a tuple."
                if is_loop
                else "Keep that in a field, or keep an index."
            )
        ) from None


def _new_frame(
    lower: Any, machine: Machine, point: int, kinds: list[Any], values: list[Any]
) -> Any:
    number = (machine.number << POINT_BITS | point) << NUMBER_SHIFT
    return store(lower.context, lower.builder, cells.OTHER, kinds, values, first=1, more=number)


def _plan_arguments(given: Any) -> Plan:
    (cell,) = given
    kinds = list(cell.machine.arguments)

    def emit(lower: Any, sig: Any, values: Any) -> Any:
        loaded = load(lower.context, lower.builder, kinds, values[0], 1, lower.fnargs[0])
        return lower.context.make_tuple(lower.builder, sig.return_type, loaded)

    return Plan(
        types.Tuple(kinds) if len(set(kinds)) != 1 else types.UniTuple(kinds[0], len(kinds)),
        given,
        emit,
    )


def _live_after(lower: Any) -> list[str]:
    """The variables that may be read after the statement that is being lowered."""
    blocks, block = lower.blocks, lower._cur_ir_block
    uses = analysis.compute_use_defs(blocks)
    at_entry = analysis.compute_live_map(
        analysis.compute_cfg_from_blocks(blocks), blocks, uses.usemap, uses.defmap
    )
    live = set().union(*(at_entry[each] for each in block.terminator.get_targets()))
    for statement in reversed(block.body):
        is_assignment = isinstance(statement, numba_ir.Assign)
        live -= {statement.target.name} if is_assignment else set()
        if statement is lower.statement:
            break
        read = statement.list_vars()
        if is_assignment:
            value = statement.value
            read = value.list_vars() if isinstance(value, numba_ir.Expr) else [value]
        live |= {each.name for each in read if isinstance(each, numba_ir.Var)}
    return sorted(live)


def _suspend(lower: Any, operation: str, subject: Any) -> Any:
    """Emit the end of a step, and the place at which the next one begins."""
    context, builder, machine, names = (
        lower.context,
        lower.builder,
        lower.machine,
        _live_after(lower),
    )
    kinds = list(map(lower.typeof, names))
    for name, typ in zip(names, kinds, strict=True):
        label = "" if name.startswith(("$", "_pdes")) else f" {name.partition('.')[0]!r},"
        if label and isinstance(typ, types.IteratorType):  # A loop over it would get a copy.
            raise refusal(
                f"across a yield, a process cannot keep{label} an iterator. Loop directly."
            )
        _require_storable(typ, f"across a yield, a process cannot keep{label}")
    machine.lines.append(lower.loc.line)
    machine.layouts.append(
        ascii([(name, *map(str, leaves(typ))) for name, typ in zip(names, kinds, strict=True)])
    )
    frame = _new_frame(lower, machine, len(machine.lines), kinds, list(map(lower.loadvar, names)))
    calls.call(context, builder, operation, frame, subject)
    context.call_conv.return_native_none(builder)
    builder.position_at_end(builder.append_basic_block())
    lower.resumptions.append(builder.block)
    for name, value in zip(
        names, load(context, builder, kinds, lower.fnargs[1], 1, lower.fnargs[0]), strict=True
    ):
        builder.store(value, lower.getvar(name))
    return calls.call(context, builder, "resumed_with")


def dispatch_on_point(lower: Any, entry: Any) -> Any:
    """Have a step go from its `entry` block to its point. Gives the block for point 0."""
    builder, beginning = lower.builder, lower.builder.append_basic_block()
    builder.position_at_end(entry)
    number = builder.lshr(
        calls.field(builder, lower.fnargs[1], cells.Cell, "header"), I64(NUMBER_SHIFT)
    )
    switch = builder.switch(builder.and_(number, I64(2**POINT_BITS - 1)), beginning)
    for point, block in enumerate(lower.resumptions, 1):
        switch.add_case(I64(point), block)
    return beginning


def _wait(event: Operand) -> Any:
    if event.type == GENERATOR:
        raise refusal("a process can yield only an event. Use `yield from`, or ctx.process.")
    event.require(EVENT, "a yield")
    typ = getattr(event.type, "type", event.type)
    return typ, lambda run: _suspend(event.lower, "wait", event.to(typ))


def _delegate(generator: Operand) -> Any:
    generator.require(GENERATOR, "`yield from`")
    return EVENT, lambda run: _suspend(generator.lower, "delegate", generator.to(GENERATOR))


def _has_failed(event: Operand) -> Any:
    def emit(run: Any) -> Any:
        builder = event.lower.builder
        header = calls.field(builder, event.value, cells.Cell, "header")
        return cgutils.is_not_null(builder, builder.and_(header, I64(cells.FAILED)))

    return types.boolean, emit


def _error_of(event: Operand) -> Any:
    return VALUE, lambda run: calls.field(
        event.lower.builder, event.value, cells.Awaitable, "value"
    )


def _value_of(event: Operand) -> Any:
    gives, (_, read) = event.type.detail, _error_of(event)
    return value_type(gives), lambda run: unbox(
        event.lower.context, event.lower.builder, gives, read(run)
    )


def _box(value: Operand) -> Any:
    require_number(value.type, "what a process returns")
    return VALUE, lambda run: value.boxed()


def _finish(value: Operand, has_failed: Operand) -> Any:
    return types.none, lambda run: run("finish", value.value, has_failed.to(types.int64))


def _exit(claim: Operand) -> Any:
    claim.require(EVENT, "a compiled `with`, which takes a request, a put or a get,")
    return types.none, lambda run: run("withdraw_claim", claim.to(EVENT), 1)


def _caught(error: Operand) -> Any:
    return INTERRUPT, lambda run: error.value


_HELPERS = {
    f"_pdes{each.__name__}": _planned(each)
    for each in (_wait, _delegate, _has_failed, _error_of, _value_of, _box, _finish, _exit, _caught)
} | {"_pdes_arguments": Planned(_plan_arguments)}
