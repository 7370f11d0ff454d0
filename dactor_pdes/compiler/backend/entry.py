"""A compiled model's entry: the one C function through which the kernels call its handlers."""

import itertools
from typing import Any

from llvmlite import ir
from numba.core import cgutils
from numba.core.registry import cpu_target

from ...kernels.core.event import HEADER_WORDS
from ...kernels.core.frame import Frame
from ...kernels.heap.collector import NUMBER_SHIFT, Cell
from ...kernels.native.structs import I64, pointer_to
from ...kernels.processes.resources import FILTERING
from ...state.blueprint import Blueprint
from ..library.numbers import bindings
from ..library.processes.steps import POINT_BITS, Machine
from ..library.recursion import stack_position
from ..library.self_type import SelfType
from ..linkage import culprits
from ..linkage.calls import call, field
from ..linkage.running_frame import needs_running_frame, note_running_frame
from ..types.words import WordCoder, word_at
from . import object_code

# LLVM's time grows faster than a function's length, so more steps than this stay out of the entry.
_MOST_INLINED_STEPS = 12


def link_entry(
    blueprint: Blueprint,
    handlers: list[Any],
    steps: dict[Machine, Any],
    closings: dict[SelfType, Any],
    helpers: list[Any],
    name: str,
) -> tuple[object_code.ObjectCode, bool]:
    """Build `entry(frame)`, which runs the frame's handler and gives 1 if it raised."""
    library = cpu_target.target_context.codegen().create_library(name)
    module = library.create_ir_module(name)
    entry = _EntryWriter(ir.Function(module, ir.FunctionType(I64, [I64]), name), closings)
    needy = {
        id(each)
        for each in filter(None, (*handlers, *steps.values()))
        if needs_running_frame(each.library)
    }
    draining = None
    if blueprint.has_processes:
        entry.is_noted = bool(needy)
        draining = entry.add_step_loop(
            {m: s for m, s in steps.items() if not m.is_filter}, len(blueprint.events) - 1
        )
    for index, handler in enumerate(handlers):
        entry.add_case(index, is_noted=bool(needy) if draining else id(handler) in needy)
        if draining:
            call(entry.context, entry.builder, "begin", handler is None)
        elif blueprint.state.has_heap:
            call(entry.context, entry.builder, "begin_without_processes")
        if handler:
            entry.call_handler(handler)
        entry.builder.branch(draining) if draining else entry.end(0)
    if filters := {machine: step for machine, step in steps.items() if machine.is_filter}:
        entry.add_filters(filters)
    if len(steps) > _MOST_INLINED_STEPS:
        _keep_calls(entry.builder.function, {each.fndesc.llvm_func_name for each in steps.values()})
    library.add_ir_module(module)
    return object_code.build(
        library, name, [*helpers, *steps.values(), *filter(None, closings.values())]
    )


def _keep_calls(function: Any, callees: set[str]) -> None:
    """Keep LLVM from inlining the calls of these functions."""
    for each in (each for block in function.blocks for each in block.instructions):
        if isinstance(each, ir.CallInstr) and each.callee.name in callees:
            each.attributes.add("noinline")


class _EntryWriter:
    """Emits the function's parts."""

    def __init__(self, function: Any, closings: dict[SelfType, Any]) -> None:
        self.context, self._closings, self.is_noted = cpu_target.target_context, closings, False
        self.builder = builder = ir.IRBuilder(function.append_basic_block())
        (self._frame,) = function.args
        builder.frame, builder.fail = self._frame, self._fail
        self._no_such_case = function.append_basic_block()
        self._switch = builder.switch(self._read("handler"), self._no_such_case)
        ir.IRBuilder(self._no_such_case).ret(I64(0))  # The LP has left.

    def add_case(self, number: int, is_noted: bool) -> None:
        """`is_noted` if its code must find the running frame without being given it."""
        self.builder.position_at_end(self.builder.append_basic_block())
        self._switch.add_case(I64(number), self.builder.block)
        self.is_noted = is_noted
        if is_noted:
            note_running_frame(self.builder, self._frame)
            self._write("stack_top", stack_position(self.builder))

    def end(self, outcome: int) -> None:
        if self.is_noted:
            note_running_frame(self.builder, I64(0))
        self.builder.ret(I64(outcome))

    def add_step_loop(self, steps: dict[Machine, Any], wake_tag: int) -> Any:
        """Gives the block that runs the LP's processes until none has more to do now."""
        self.builder.position_at_end(again := self.builder.append_basic_block())
        cell = call(self.context, self.builder, "next_frame", wake_tag)
        with self.builder.if_then(cgutils.is_null(self.builder, cell)):
            self.end(0)
        self._call_step(steps, cell, again)
        return again

    def add_filters(self, filters: dict[Machine, Any]) -> None:
        """The scheduler calls the entry again for these, from within a handler or a step."""
        self.add_case(FILTERING, is_noted=False)
        self._call_step(filters, self._read("filter"), self._no_such_case)

    def call_handler(self, handler: Any, *cell: Any) -> None:
        """Or a step, with its cell."""
        context, builder, (this, _, *last) = self.context, self.builder, handler.signature.args
        block = context.get_dummy_value()
        if isinstance(this, SelfType):
            block = bindings.open_block(context, builder, this, self._read("stream"))
        words = (
            builder.load(word_at(builder, self._read("event"), each))
            for each in itertools.count(HEADER_WORDS)
        )
        given = cell or [
            WordCoder(context, builder, is_copied=True).join(each, words) for each in last
        ]
        self._call(handler, [block, self._frame, *given])
        if closing := self._closings.get(this):
            self._call(closing, [block])

    def _call_step(self, steps: dict[Machine, Any], cell: Any, after: Any) -> None:
        builder = self.builder
        number = builder.lshr(field(builder, cell, Cell, "header"), I64(NUMBER_SHIFT + POINT_BITS))
        switch = builder.switch(number, after)
        for machine, step in steps.items():
            builder.position_at_end(builder.append_basic_block())
            switch.add_case(I64(machine.number), builder.block)
            self.call_handler(step, cell)
            builder.branch(after)

    def _call(self, function: Any, arguments: list[Any]) -> None:
        status, _ = self.context.call_internal_no_propagate(
            self.builder, function.fndesc, function.signature, arguments
        )
        with self.builder.if_then(status.is_error, likely=False):
            self._fail(self.builder, status)

    def _fail(self, builder: ir.IRBuilder, status: Any) -> None:
        """Note in the frame what has been raised, and where."""
        exception = builder.select(
            status.is_user_exc, builder.ptrtoint(status.excinfoptr, I64), I64(0)
        )
        self._write("exception", exception)
        self._write("failure_code", builder.sext(status.code, I64))
        first, second = culprits.noted(builder)
        self._write("first_culprit", first)
        self._write("second_culprit", second)
        self.end(1)

    def _write(self, name: str, value: Any) -> None:
        self.builder.store(value, pointer_to(self.builder, self._frame, Frame._offsets[name], I64))

    def _read(self, name: str) -> Any:
        return field(self.builder, self._frame, Frame, name)
