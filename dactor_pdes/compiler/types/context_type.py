"""`ctx` in a compiled handler: the address of the kernel's frame."""

import functools
import inspect
from typing import Any

from llvmlite.ir import IRBuilder
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, lower_getattr_generic, lower_setattr_generic

from ...errors import CompileError, unknown
from ...kernels.core.event import BOXED
from ...kernels.core.frame import Frame
from ...kernels.native.methods import Method, Resolver, calling, calling_as, intrinsic_like
from ...kernels.native.structs import I64, Address, kernel_method, numba_type
from ...model.context import FOR_PROCESSES, Context
from ...model.streams import FROM_DATA
from ...state.kinds import Kinds
from ..diagnosis import describe, refusal
from .coercion import require_fit
from .plain_method import PlainMethod
from .rows import sent_type
from .stored_types import present, retupled
from .values import load_params, require_lossless, tuple_type
from .words import WordCoder, word_at

FRAME = numba_type(Frame)
_FIELDS = {"now": types.float64, "id": types.int64, "lps": types.int64}
PUBLIC_NAMES = [name for name in dir(Context) if not name.startswith("_")]
_IN_PYTHON = *FROM_DATA, "send_neighbours"  # They are compiled as a user's methods are.
_OTHERS = *_FIELDS, "params", *FOR_PROCESSES, *_IN_PYTHON
KERNEL_METHODS = [name for name in PUBLIC_NAMES if name not in _OTHERS]


class ContextType(Address):
    """Numba's type of `ctx`, for one model."""

    is_at_hand = True

    def __init__(
        self, params: Any, events: Kinds, records: Kinds, payload_words: int, declarations: Any
    ) -> None:
        self.declarations = declarations
        self.params, self.events, self.records = params, events, records
        self.payload_words = payload_words
        self.process_method: Any = None  # gives the type of one, if the model has processes
        super().__init__("Context")

    @property
    def key(self) -> Any:
        return self.events


ContextType.register()


def _call_with_tuple(name: str, ctx: ContextType, given: Any) -> Any:
    """Code that calls a frame's method, with its last argument as (tag, address, words)."""
    if not isinstance(given, types.BaseNamedTuple):
        raise refusal(
            f"ctx.{name.lstrip('_')} needs a NamedTuple, not {describe(given)}. "
            "Make one, as in Tick()."
        )
    kinds = ctx.records if name == "emit" else ctx.events
    layout = kinds.layouts[tag := kinds.number(given.instance_class)]
    if layout.is_scalar:
        wanted = tuple_type(layout)
    else:  # As with jit=False, so that the digest is the same.
        wanted, tag = _sent_type(layout.cls, ctx.declarations), tag | BOXED
    require_fit(given, wanted, layout.name)
    if name == "emit":
        wanted = _with_texts_of(given, wanted)

    def generate(context: BaseContext, builder: IRBuilder, sig: Signature, args: Any) -> Any:
        arguments = (FRAME, *sig.args[1:-1], types.int64, types.int64, types.int64)
        resolve = kernel_method(getattr(Frame, name.lstrip("_")), FRAME)
        callee, callee_sig = resolve(context.typing_context, arguments, {})
        words = WordCoder(context, builder, is_copied=True, is_emitted=name == "emit").split(
            wanted, context.cast(builder, args[-1], given, wanted)
        )
        copy = builder.ptrtoint(cgutils.alloca_once(builder, I64, size=max(1, len(words))), I64)
        for place, word in enumerate(words):
            builder.store(word, word_at(builder, copy, place))
        # Only an event that nothing handles can be too long, and the engine refuses that one.
        count = len(words) if name == "emit" else min(len(words), ctx.payload_words)
        return context.get_function(callee, callee_sig)(
            builder, [*args[:-1], I64(tag), copy, I64(count)]
        )

    return generate


def _with_texts_of(given: Any, wanted: Any) -> Any:
    """A record's type, but with text wherever that is given in place of a label."""
    if isinstance(wanted, types.Optional) and given != types.none:
        return types.Optional(_with_texts_of(present(given), wanted.type))
    if isinstance(wanted, types.BaseTuple):
        return retupled(wanted, map(_with_texts_of, present(given), wanted))
    return types.unicode_type if present(given) == types.unicode_type else wanted


def _sent_type(cls: Any, declarations: Any) -> Any:
    try:
        return sent_type(cls, declarations)
    except CompileError as error:
        raise refusal(str(error).splitlines()[0].removeprefix("Cannot compile ")) from None


def _sending(name: str) -> Any:
    """The intrinsic for `ctx.send` or one of its kind."""
    _, *leading, _ = parameters = inspect.signature(getattr(Context, name)).parameters.values()
    kinds = [types.int64 if each.name == "to" else types.float64 for each in leading]
    result = types.int64 if name.startswith("schedule") else types.none

    def typer(context: Any, *arguments: Any, **keywords: Any) -> Any:
        ctx, *numbers, value = inspect.Signature([*parameters]).bind(*arguments, **keywords).args
        for parameter, given, wanted in zip(leading, numbers, kinds, strict=True):
            require_lossless(
                given,
                wanted,
                f"The {parameter.name.replace('to', 'target')} of ctx.{name.lstrip('_')}",
            )
        return result(ctx, *kinds, value), _call_with_tuple(name, ctx, value)

    return intrinsic_like(name, parameters, typer)


@functools.cache
def _frame_method(name: str) -> Resolver:
    method = getattr(Frame, name)
    return calling_as(FRAME, kernel_method(method, FRAME), method.function)


_TAKING_TUPLES = {
    name: _sending(name)
    for name in ("send", "schedule", "send_at", "schedule_at", "_send_neighbours", "emit")
}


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
        if name in _IN_PYTHON:
            return PlainMethod(typ, getattr(Context, name))
        if name in KERNEL_METHODS or name in _TAKING_TUPLES:
            resolve = (
                calling(_TAKING_TUPLES[name]) if name in _TAKING_TUPLES else _frame_method(name)
            )
            return Method(typ, name, resolve, getattr(Context, name))
        raise refusal(unknown("attribute of ctx:", name, PUBLIC_NAMES))


def frame_field(context: BaseContext, builder: IRBuilder, frame: Any, name: str) -> Any:
    """Emit a load of one of the frame's fields."""
    return context.get_getattr(FRAME, name)(context, builder, FRAME, frame, name)


@lower_getattr_generic(ContextType)
def _get(context: BaseContext, builder: IRBuilder, typ: ContextType, frame: Any, name: str) -> Any:
    value = frame_field(context, builder, frame, name)
    return load_params(context, builder, typ.params, value) if name == "params" else value


@lower_setattr_generic(ContextType)
def _set(context: BaseContext, builder: IRBuilder, sig: Signature, args: Any, name: str) -> None:
    raise refusal(f"ctx.{name} is read-only. Keep your own value in a field.")
