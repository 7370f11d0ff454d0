"""`ctx` in a compiled handler: the address of the kernel's frame."""

import functools
from typing import Any

from numba import types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, lower_setattr_generic

from ....errors import unknown
from ....kernels.core.frame import Frame
from ....kernels.native.methods import Method, Resolver, calling, calling_as
from ....kernels.native.structs import I64, Address, kernel_method, numba_type
from ...context import FOR_PROCESSES, Context
from ...kinds import Kinds
from ...streams import FROM_DATA
from ..diagnosis import describe, refusal
from .plain_method import PlainMethod
from .values import check_tuple, load_params, require_lossless, tuple_on_stack

FRAME = numba_type(Frame)
_FIELDS = {"now": types.float64, "id": types.int64, "lps": types.int64}
PUBLIC_NAMES = [name for name in dir(Context) if not name.startswith("_")]
_OTHERS = *_FIELDS, "params", *FOR_PROCESSES, *FROM_DATA
KERNEL_METHODS = [name for name in PUBLIC_NAMES if name not in _OTHERS]


class ContextType(Address):
    """Numba's type of `ctx`, for one model."""

    def __init__(self, params: Any, events: Kinds, records: Kinds, payload_words: int) -> None:
        self.params, self.events, self.records = params, events, records
        self.payload_words = payload_words
        self.process_method: Any = None  # gives the type of one, if the model has processes
        super().__init__("Context")

    @property
    def key(self) -> Any:
        return self.events


ContextType.register()


def _call_with_tuple(name: str, kinds: Kinds, room: float, given: Any) -> Any:
    """Code that calls a frame's method, with its last argument as (tag, address, words)."""
    if not isinstance(given, types.BaseNamedTuple):
        raise refusal(
            f"ctx.{name} needs a NamedTuple, not {describe(given)}. Make one, as in Tick()."
        )
    kind = kinds.number(given.instance_class)
    layout = kinds.layouts[kind]
    for field, scalar in zip(layout.cls._fields, layout.kinds, strict=True):
        if scalar is None:
            raise refusal(
                f"{layout.name}.{field} is not a number. Annotate it as int, float or bool."
            )
    check_tuple(layout, given)
    # Only an event that nothing handles can be too long, and the engine refuses that one.
    words = int(min(len(given), room))

    def generate(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        arguments = (FRAME, *sig.args[1:-1], types.int64, types.int64, types.int64)
        resolve = kernel_method(getattr(Frame, name), FRAME)
        callee, callee_sig = resolve(context.typing_context, arguments, {})
        address = tuple_on_stack(context, builder, layout, given, args[-1])
        call = context.get_function(callee, callee_sig)
        return call(builder, [*args[:-1], I64(kind), address, I64(words)])

    return generate


@intrinsic
def send(context: Any, ctx: Any, to: Any, delay: Any, event: Any) -> Any:
    """`ctx.send`."""
    require_lossless(to, types.int64, "The target of ctx.send")
    require_lossless(delay, types.float64, "The delay of ctx.send")
    generate = _call_with_tuple("send", ctx.events, ctx.payload_words, event)
    return types.none(ctx, types.int64, types.float64, event), generate


@intrinsic
def schedule(context: Any, ctx: Any, delay: Any, event: Any) -> Any:
    """`ctx.schedule`."""
    require_lossless(delay, types.float64, "The delay of ctx.schedule")
    generate = _call_with_tuple("schedule", ctx.events, ctx.payload_words, event)
    return types.int64(ctx, types.float64, event), generate


@intrinsic
def send_at(context: Any, ctx: Any, to: Any, time: Any, event: Any) -> Any:
    """`ctx.send_at`."""
    require_lossless(to, types.int64, "The target of ctx.send_at")
    require_lossless(time, types.float64, "The time of ctx.send_at")
    generate = _call_with_tuple("send_at", ctx.events, ctx.payload_words, event)
    return types.none(ctx, types.int64, types.float64, event), generate


@intrinsic
def schedule_at(context: Any, ctx: Any, time: Any, event: Any) -> Any:
    """`ctx.schedule_at`."""
    require_lossless(time, types.float64, "The time of ctx.schedule_at")
    generate = _call_with_tuple("schedule_at", ctx.events, ctx.payload_words, event)
    return types.int64(ctx, types.float64, event), generate


@intrinsic
def emit(context: Any, ctx: Any, record: Any) -> Any:
    """`ctx.emit`."""
    return types.none(ctx, record), _call_with_tuple("emit", ctx.records, float("inf"), record)


@functools.cache
def _frame_method(name: str) -> Resolver:
    method = getattr(Frame, name)
    return calling_as(FRAME, kernel_method(method, FRAME), method.function)


_TAKING_TUPLES = {each.__name__: each for each in (send, schedule, send_at, schedule_at, emit)}


@infer_getattr
class _ContextAttributes(AttributeTemplate):
    """The fields and methods of `ctx`."""

    key = ContextType

    def generic_resolve(self, typ: ContextType, name: str) -> Any:
        if name in _FIELDS:
            return _FIELDS[name]
        if name == "params":
            return typ.params
        if name in FOR_PROCESSES:
            if not typ.process_method:
                raise refusal(f"ctx.{name} is for processes. Start one with ctx.process.")
            return typ.process_method(typ, name)
        if name in FROM_DATA:
            return PlainMethod(typ, getattr(Context, name))
        if name in KERNEL_METHODS:
            resolve = (
                calling(_TAKING_TUPLES[name]) if name in _TAKING_TUPLES else _frame_method(name)
            )
            return Method(typ, name, resolve, getattr(Context, name))
        raise refusal(unknown("attribute of ctx:", name, PUBLIC_NAMES))


def frame_field(context: Any, builder: Any, frame: Any, name: str) -> Any:
    """Emit a load of one of the frame's fields."""
    return context.get_getattr(FRAME, name)(context, builder, FRAME, frame, name)


@lower_getattr_generic(ContextType)
def _get(context: Any, builder: Any, typ: ContextType, frame: Any, name: str) -> Any:
    value = frame_field(context, builder, frame, name)
    return load_params(context, builder, typ.params, value) if name == "params" else value


@lower_setattr_generic(ContextType)
def _set(context: Any, builder: Any, sig: Any, args: Any, name: str) -> None:
    raise refusal(f"ctx.{name} is read-only. Keep your own value in a field.")
