"""The intrinsics by which compiled code raises, catches, and lets Ctrl-C through."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from llvmlite import ir
from numba import types
from numba.core import callconv, cgutils
from numba.core.base import BaseContext
from numba.core.lowering import Lower
from numba.core.typing import Signature

from ...kernels.core.frame import Frame
from ...kernels.native.memory import Buffer
from ...kernels.native.structs import I64
from ...kernels.native.system_calls import emit_clock
from ...kernels.processes import cells
from ...kernels.text.writing import Texts
from ..diagnosis import describe, refusal
from ..linkage.calls import field, raise_if
from ..types.scalars import DOUBLE
from ..types.stored_types import EventType, present
from . import python_calls, text
from .containers.rules import for_numba
from .draw_calls import DrawResolver
from .numbers.operations import Plan
from .primitives import Primitive, emitting, viewing

AT_RUN_TIME: Any = object()  # in place of an exception's argument that is not a constant
_STATUS = types.UniTuple(types.int64, 2)  # a return code, and the address of what was raised
_TURNS_BETWEEN_LOOKS, _SECONDS_BETWEEN_POLLS = 1 << 10, 0.1


class Attempt(NamedTuple):
    """A statement within a `try`. Code that would return an error goes to `landing` instead."""

    code: Any  # the variable for that return code
    landing: Any


def refusing(reason: str) -> Primitive:
    """A function whose every call is refused."""

    def refuse(resolver: DrawResolver, /, *arguments: Any, **keywords: Any) -> Plan:
        raise refusal(reason)

    return Primitive(refuse)


def raising(cls: type[BaseException], arguments: Sequence[Any]) -> Primitive:
    """`raise cls(*arguments)`, as a call that takes those that are AT_RUN_TIME."""

    def emit(lower: Lower, sig: Signature, values: Any) -> Any:
        convention, builder, varying = (
            lower.context.call_conv,
            lower.builder,
            iter(zip(sig.args, values, strict=True)),
        )
        pairs = [next(varying) if each is AT_RUN_TIME else (None, each) for each in arguments]
        with builder.if_then(cgutils.true_bit, likely=False):
            for kind, value in zip(sig.args, values, strict=True):
                lower.incref(kind, value)
            if values:
                kinds, given = zip(*pairs, strict=True)
                convention.return_dynamic_user_exc(builder, cls, given, kinds)
            else:
                convention.return_user_exc(builder, cls, tuple(arguments))
        return lower.context.get_dummy_value()

    return Primitive(
        lambda resolver, *given: Plan(
            types.none, [text.shown(for_numba(each)) for each in given], emit
        )
    )


def _begin_try(resolver: DrawResolver) -> Plan:
    def emit(lower: Lower, sig: Signature, values: Any) -> Any:
        builder = lower.builder
        builder.store(callconv.RETCODE_OK, code := cgutils.alloca_once(builder, callconv.errcode_t))
        builder.attempt = Attempt(code, builder.append_basic_block())
        return lower.context.get_dummy_value()

    return Plan(types.none, [], emit)


def end_attempt(lower: Lower) -> Any:
    """Have the statement's success and its failure join. Gives its status."""
    builder, status = lower.builder, [I64(0), I64(0)]
    if attempt := builder.attempt:
        builder.attempt = None
        builder.branch(attempt.landing)
        builder.position_at_end(attempt.landing)
        raised = builder.ptrtoint(builder.load(builder.function.args[1]), I64)
        status = [builder.sext(builder.load(attempt.code), I64), raised]
        is_ctrl_c = builder.icmp_signed("==", raised, python_calls.interrupt_address(builder))
        with builder.if_then(builder.and_(is_ctrl_c, cgutils.is_not_null(builder, status[0]))):
            python_calls.raise_from(builder, raised)
    return lower.context.make_tuple(builder, _STATUS, status)


def raise_again(builder: ir.IRBuilder, status: Any) -> None:
    """Emit code that returns the error of a status, if it has one."""
    code, raised = cgutils.unpack_tuple(builder, status)
    with builder.if_then(cgutils.is_not_null(builder, code), likely=False):
        builder.store(builder.inttoptr(raised, callconv.excinfo_ptr_t), builder.function.args[1])
        builder.ret(builder.trunc(code, callconv.errcode_t))


def _is_error(context: BaseContext, builder: ir.IRBuilder, status: Any) -> Any:
    return cgutils.is_not_null(builder, builder.extract_value(status, 0))


def _serve_ctrl_c(lower: Lower, sig: Signature, values: Any) -> Any:
    """Python handles a signal only when it is asked to, which needs the GIL, and so is rare."""
    builder = lower.builder
    lower.turns = lower.turns or cgutils.alloca_once(builder, I64)
    builder.store(turns := builder.add(builder.load(lower.turns), I64(1)), lower.turns)
    is_due = cgutils.is_null(builder, builder.and_(turns, I64(_TURNS_BETWEEN_LOOKS - 1)))
    with builder.if_then(is_due, likely=False):
        frame = getattr(builder, "frame", None) or I64(0)
        poller = _signal_poller(lower.context, builder.module)
        python_calls.raise_from(builder, builder.call(poller, [frame]))
    return lower.context.get_dummy_value()


def _signal_poller(context: Any, module: Any) -> Any:
    """A function that gives the address of a KeyboardInterrupt if one is due, and else 0."""
    function = cgutils.get_or_insert_function(module, ir.FunctionType(I64, [I64]), "poll_signals")
    if not function.is_declaration:
        return function
    function.linkage = "linkonce_odr"
    set.update(function.attributes, ("noinline", *python_calls.RARELY_CALLED))
    polled = ir.GlobalVariable(module, DOUBLE, "signals_polled")
    polled.linkage, polled.initializer = "linkonce_odr", DOUBLE(0)
    builder = ir.IRBuilder(function.append_basic_block())
    now = emit_clock(builder)
    since = builder.fsub(now, builder.load(polled))
    with builder.if_then(builder.fcmp_ordered(">", since, DOUBLE(_SECONDS_BETWEEN_POLLS))):
        builder.store(now, polled)
        python = context.get_python_api(builder)
        gil = python.gil_ensure()
        prototype = ir.FunctionType(cgutils.int32_t, [])
        failed = builder.call(
            cgutils.get_or_insert_function(module, prototype, "PyErr_CheckSignals"), []
        )
        python.err_clear()
        python.gil_release(gil)
        with builder.if_then(cgutils.is_not_null(builder, failed)):
            builder.ret(python_calls.interrupt_address(builder))
        with builder.if_then(cgutils.is_not_null(builder, function.args[0])):
            _pass_on_output(builder, field(builder, function.args[0], Frame, "texts"))
    builder.ret(I64(0))
    return function


def _pass_on_output(builder: ir.IRBuilder, texts: Any) -> None:
    """What was printed before a loop that never ends is the clue to it, so it must not wait."""
    size = field(builder, field(builder, texts, Texts, "output"), Buffer, "size")
    with builder.if_then(cgutils.is_not_null(builder, size)):
        prototype = ir.FunctionType(I64, [I64] * 3).as_pointer()
        flush = builder.inttoptr(field(builder, texts, Texts, "flush"), prototype)
        with builder.if_then(cgutils.is_not_null(builder, builder.call(flush, [I64(0)] * 3))):
            builder.ret(python_calls.interrupt_address(builder))  # The Printer has the real cause.


def _starred(resolver: DrawResolver, value: Any) -> Plan:
    if not isinstance(value, types.BaseTuple):
        raise refusal(
            f"only a tuple can be unpacked with *, not {describe(value)}. Pass each item."
        )
    return viewing(types.BaseTuple.from_types([*value]), value)


def _require_served(resolver: DrawResolver, claim: Any) -> Plan:
    def emit(context: BaseContext, builder: ir.IRBuilder, value: Any) -> None:
        if not isinstance(present(claim), EventType):
            return
        optional = types.Optional(present(claim))
        latest = context.make_helper(
            builder, optional, context.cast(builder, value, claim, optional)
        )
        with builder.if_then(latest.valid):
            header = field(builder, latest.data, cells.Cell, "header")
            is_waiting = cgutils.is_null(
                builder, builder.and_(header, I64(cells.TRIGGERED | cells.WITHDRAWN))
            )
            problem = (
                "a get still waits, and its filter uses this variable, whose new value compiled "
                "code would not see. Bind it, as in lambda item, size=size: ..., or cancel the get"
            )
            raise_if(context, builder, is_waiting, RuntimeError, problem)

    return emitting(types.none, [claim], emit)


INTRINSICS = {
    name: Primitive(planner)  # type: ignore[arg-type]
    for name, planner in {
        "begin_try": _begin_try,
        "end_try": lambda resolver: Plan(_STATUS, [], lambda lower, *_: end_attempt(lower)),
        "is_error": lambda resolver, status: emitting(types.boolean, [status], _is_error),
        "raise_again": lambda resolver, status: emitting(
            types.none, [status], lambda context, builder, value: raise_again(builder, value)
        ),
        "serve_ctrl_c": lambda resolver: Plan(types.none, [], _serve_ctrl_c),
        "starred": _starred,
        "require_served": _require_served,
    }.items()
}
