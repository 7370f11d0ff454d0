"""The calls that stand for `yield` and its kind in a step, and the machines of a model."""

import functools
import inspect
import os
from dataclasses import dataclass, field
from typing import Any

from llvmlite.ir import IRBuilder
from numba import types
from numba.core import cgutils, errors
from numba.core import ir as numba_ir
from numba.core.base import BaseContext
from numba.core.lowering import Lower
from numba.core.typing import Signature

from ....kernels.core.frame import Frame
from ....kernels.heap.collector import NUMBER_SHIFT
from ....kernels.native.structs import I64
from ....kernels.processes import cells
from ...diagnosis import describe, refusal
from ...linkage import calls
from ...types.cell_types import (
    GENERATOR,
    INTERRUPT,
    VALUE,
    Noted,
    Number,
    Outcomes,
    gives_of,
    note_value,
    number_outcome,
    outcome_of,
    unbox,
    value_type,
)
from ...types.context_type import FRAME
from ...types.scalars import kinds_of, type_of
from ...types.stored_types import EVENT, LABEL, CellType, EventType, present, shape_of, types_within
from ...types.words import load, store
from ..closures import ClosureType, require_lasting
from ..draw_calls import DrawResolver
from ..numbers.operations import Plan
from ..primitives import Primitive, emitting
from ..self_type import SelfType
from .methods import current_resolver
from .planning import Argument, plan_call

POINT_BITS = 16


@dataclass(eq=False)
class Machine:
    """A generator function, for arguments of some types."""

    step: Any  # the dispatcher
    arguments: tuple[Any, ...]
    number: int
    lines: list[int] = field(default_factory=list)  # by point
    layouts: list[str] = field(default_factory=list)  # of its frames, by point
    returned: list[Any] = field(default_factory=list)  # types, other than numbers and None
    boxed: list[Any] = field(default_factory=list)  # the types of all that it returns
    is_started: bool = False  # or only planned, for types that were then refined
    is_filter: bool = False
    outcomes: Any = None  # a function that gives its Outcomes

    @property
    def signature(self) -> tuple[Any, Any, Any]:
        """`self`, the running frame, and the cell."""
        within = (part for each in self.arguments for part in types_within(each))
        this = (each for each in within if isinstance(each, SelfType) and each.is_lp)
        return next(this, types.none), FRAME, _FrameType(self)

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


def _planned(planner: Any) -> Primitive:
    return Primitive(
        lambda resolver, *given: plan_call(planner, inspect.signature(planner), given, {})
    )


class Machines:
    """The machines that a model's code has asked for so far. Most steps are compiled last."""

    def __init__(self, jit: Any, forget_failures: Any) -> None:
        self.all: list[Machine] = []
        self._forget_failures = forget_failures
        self._filter_step = functools.cache(lambda: jit(_filter_step))

    def intrinsics_for(self, get_step: Any, returns_value: bool) -> dict[str, Primitive]:
        """The intrinsics that one generator function's maker and step may call."""

        def start(resolver: DrawResolver, *given: Any) -> Plan:
            require_lasting(types.Tuple(given))
            machine = self._machine(get_step(), given)
            inferred = resolver.inferred
            outcomes: Any = None
            if inferred.is_running:
                inferred.functions.note_call(machine.step, machine.signature)
            if returns_value and inferred.is_used:
                outcomes = Noted(inferred, (machine.step,))
            elif returns_value:
                find = functools.partial(self._find_outcomes, resolver, machine)
                outcomes = machine.outcomes = machine.outcomes or functools.cache(find)
            return _starting(machine, CellType(GENERATOR.name, outcomes))

        return _INTRINSICS | {"start": Primitive(start)}

    def plan_filter(self, function: Any, item: Any) -> Plan:
        """Gives a cell with a store's filter. The kernel has it run as a step, for each item."""
        if not isinstance(function, ClosureType | types.Dispatcher):
            raise refusal(f"a filter is a lambda or a plain function, not {describe(function)}.")
        machine = self._machine(self._filter_step(), [function, types.TypeRef(item)])
        if getattr(machine.signature[0], "rebound", None):
            raise refusal(
                "in a class that assigns whole arrays, a filter cannot use self. Use a variable."
            )
        machine.is_filter, start = True, _starting(machine, GENERATOR)
        return Plan(
            GENERATOR, [function], lambda lower, sig, values: start.apply(lower, *values, None)
        )

    def _find_outcomes(self, resolver: DrawResolver, machine: Machine) -> Outcomes | Number | None:
        """Once some code reads its value. One that waits for itself is taken to return a number."""
        if machine.step._compiling_counter:
            return None
        try:
            machine.step.compile(machine.signature)
        except errors.TypingError as error:
            if "recursion" not in str(error):
                raise
            self._forget_failures()
            return None
        kinds = tuple(machine.returned)
        shared = functools.reduce(
            lambda one, other: one and resolver.unify_pairs(one, other), kinds or [None]
        )
        return Outcomes(kinds, shared) if kinds else number_outcome(machine.boxed)

    def _machine(self, step: Any, given: Any) -> Machine:
        arguments = tuple(map(_kept_as, given))
        for each in arguments:
            _require_storable(each, "a process cannot be given")
        same = (each for each in self.all if each.step is step and each.arguments == arguments)
        if (machine := next(same, None)) is None:
            self.all.append(machine := Machine(step, arguments, len(self.all)))
        return machine


def _kept_as(typ: types.Type) -> Any:
    return (
        type_of(kinds_of(typ))
        if kinds_of(typ)
        else LABEL
        if isinstance(typ, types.StringLiteral)
        else typ
    )


def _starting(machine: Machine, result: Any) -> Plan:
    def emit(lower: Lower, sig: Signature, values: Any) -> Any:
        machine.is_started = True
        return _new_frame(lower, machine, 0, list(machine.arguments), list(values))

    return Plan(result, machine.arguments, emit)


@Primitive
def _candidate(resolver: DrawResolver, kind: Any) -> Plan:
    def emit(context: BaseContext, builder: IRBuilder, _: Any) -> Any:
        cell = calls.field(builder, calls.frame_of(builder), Frame, "candidate")
        return load(context, builder, [kind.instance_type], cell)[0]

    return emitting(kind.instance_type, [kind], emit)


def _filter_step(this: Any, frame: Any, cell: Any) -> None:
    suits, kind = _arguments(cell)
    frame.suits = 1 if suits(_candidate(kind)) else 0


def _require_storable(typ: types.Type, what: str) -> None:
    try:
        shape_of(typ)
    except TypeError:
        is_loop = isinstance(typ, types.IteratorType)
        raise refusal(
            f"{what} {'its place in this loop' if is_loop else describe(typ)} when it is compiled. "
            + (
                "Loop over a range, a tuple or a list."
                if is_loop
                else "Keep that in a field, or keep an index."
            )
        ) from None


def _new_frame(
    lower: Lower, machine: Machine, point: int, kinds: list[Any], values: list[Any]
) -> Any:
    number = (machine.number << POINT_BITS | point) << NUMBER_SHIFT
    return store(lower.context, lower.builder, kinds, values, first=1, more=number)


@Primitive
def _arguments(resolver: DrawResolver, cell: Any) -> Plan:
    kinds = list(cell.machine.arguments)

    def emit(lower: Lower, sig: Signature, values: Any) -> Any:
        loaded = load(lower.context, lower.builder, kinds, values[0], 1, lower.fnargs[0])
        return lower.context.make_tuple(lower.builder, sig.return_type, loaded)

    return Plan(
        types.Tuple(kinds) if len(set(kinds)) != 1 else types.UniTuple(kinds[0], len(kinds)),
        [cell],
        emit,
    )


def _live_after(lower: Lower) -> list[str]:
    """The variables that may be read after the statement that is being lowered."""
    block, at_entry = lower._cur_ir_block, lower.func_ir.variable_lifetime.livemap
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


def _suspend(lower: Lower, operation: str, subject: Any) -> Any:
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
        ascii([(name, str(typ)) for name, typ in zip(names, kinds, strict=True)])
    )
    values = list(map(lower.loadvar, names))
    frame = _new_frame(lower, machine, len(machine.lines), kinds, values)
    for each in zip(kinds, values, strict=True):
        lower.decref(*each)
    calls.call(context, builder, operation, frame, subject)
    context.call_conv.return_native_none(builder)
    builder.position_at_end(builder.append_basic_block())
    lower.resumptions.append(builder.block)
    for name, value in zip(
        names, load(context, builder, kinds, lower.fnargs[2], 1, lower.fnargs[0]), strict=True
    ):
        builder.store(value, lower.getvar(name))
    return _input_of(builder)


def dispatch_on_point(lower: Lower, entry: Any) -> Any:
    """Have a step go from its `entry` block to its point. Gives the block for point 0."""
    builder, beginning = lower.builder, lower.builder.append_basic_block()
    builder.position_at_end(entry)
    number = builder.lshr(
        calls.field(builder, lower.fnargs[2], cells.Cell, "header"), I64(NUMBER_SHIFT)
    )
    switch = builder.switch(builder.and_(number, I64(2**POINT_BITS - 1)), beginning)
    for point, block in enumerate(lower.resumptions, 1):
        switch.add_case(I64(point), block)
    return beginning


def _wait(event: Argument) -> Any:
    if event.type.name == GENERATOR.name:
        raise refusal("a process can yield only an event. Use `yield from`, or ctx.process.")
    event.require(EVENT, "a yield")
    typ = getattr(event.type, "type", event.type)
    return typ, lambda run: _suspend(event.lower, "wait", event.to(typ))


def _delegate(generator: Argument) -> Any:
    generator.require(GENERATOR, "`yield from`")
    typ = present(generator.type)
    return EventType(typ.detail), lambda run: _suspend(
        generator.lower, "delegate", generator.to(typ)
    )


def _has_failed(event: Argument) -> Any:
    def emit(run: Any) -> Any:
        builder = event.lower.builder
        header = calls.field(builder, event.value, cells.Cell, "header")
        return cgutils.is_not_null(builder, builder.and_(header, I64(cells.FAILED)))

    return types.boolean, emit


@Primitive
def _error_of(resolver: DrawResolver) -> Plan:
    """It takes no event, so that a handler can be inferred before what it guards is."""

    def emit(context: BaseContext, builder: IRBuilder) -> Any:
        return calls.field(builder, _input_of(builder), cells.Awaitable, "value")

    return emitting(VALUE, [], emit)


def _input_of(builder: IRBuilder) -> Any:
    """Emit the event with which the active process goes on."""
    agenda = calls.field(builder, calls.frame_of(builder), Frame, "agenda")
    return calls.field(builder, agenda, cells.AgendaCell, "input")


def _value_of(event: Argument) -> Any:
    gives = gives_of(current_resolver().inferred, event.type)

    def read(run: Any) -> Any:
        return calls.field(event.lower.builder, event.value, cells.Awaitable, "value")

    return value_type(gives), lambda run: unbox(
        event.lower.context, event.lower.builder, gives, read(run)
    )


def _box(value: Argument) -> Any:
    kept, inferred = outcome_of(value.type), current_resolver().inferred
    if inferred.is_running:
        note_value(inferred, inferred.reader.dispatcher, value.type)

    def emit(run: Any) -> Any:
        returned = value.lower.machine.returned
        value.lower.machine.boxed.append(value.type)
        returned += [kept] if kept and kept not in returned else []
        return value.boxed()

    return VALUE, emit


def _finish(value: Argument, has_failed: Argument) -> Any:
    return types.none, lambda run: run("finish", value.value, has_failed.to(types.int64))


def _exit(claim: Argument) -> Any:
    claim.require(EVENT, "a compiled `with`, which takes a request, a put or a get,")
    return types.none, lambda run: run("withdraw_claim", claim.to(EVENT), 1)


def _caught(error: Argument) -> Any:
    return INTERRUPT, lambda run: error.value


_INTRINSICS = {
    each.__name__.lstrip("_"): _planned(each)
    for each in (_wait, _delegate, _has_failed, _value_of, _box, _finish, _exit, _caught)
} | {"arguments": _arguments, "error_of": _error_of}
