"""Calls from compiled code to Python: for the edges of arithmetic, for text, and for rare draws.

Python then gives its own value, warning or exception. A call takes the GIL and a microsecond or
more, so it is for what seldom happens.
"""

import ctypes
import functools
import hashlib
import pickle
import struct
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import callconv, cgutils
from numba.core.lowering import Lower
from numba.core.pythonapi import _BoxContext
from numba.core.typing import Signature
from numba.extending import box

from ...kernels.native.memory import view
from ...kernels.native.structs import I64, WORD
from ..linkage import symbols
from ..types.scalars import DOUBLE, TAG, Scalar, Tagged, class_of, kind_of, kinds_of
from .slow_calls import FOR_NUMBERS, FOR_TEXT, Line, note_call

_EVALUATE, _INTERRUPT = "dactor_pdes_evaluate", "dactor_pdes_interrupt"
# So that a call that is hardly ever made neither makes LLVM load each field again after it, nor
# counts, with the code around it, against inlining its caller.
RARELY_CALLED = (
    "cold",
    "memory(argmem: readwrite, inaccessiblemem: readwrite)",
    '"call-inline-cost"="-120"',
)
_CALL = compile("function(*arguments)", "", "eval")
_EXCEPTION_INFO = struct.Struct("PiPPi")  # Numba's callconv.excinfo_t
_NUMBER = struct.Struct("qdq")  # a Tagged
_WHOLE_MASK = 2**64 - 1
# Machine code holds only their addresses, so they are kept for good.
_exceptions: dict[bytes, list[Any]] = {}


def _exception_address(error: BaseException) -> int:
    """The address of an exception in the form in which compiled code raises it."""
    cls = next(base for base in type(error).__mro__ if base.__module__ == "builtins")
    pickled = pickle.dumps((cls, (str(error),), None))
    if pickled not in _exceptions:
        parts = [*map(ctypes.create_string_buffer, (pickled, hashlib.sha1(pickled).digest()))]
        text, digest = map(ctypes.addressof, parts)
        info = ctypes.create_string_buffer(_EXCEPTION_INFO.pack(text, len(pickled), digest, 0, 0))
        _exceptions.setdefault(pickled, [info, *parts])
    return ctypes.addressof(_exceptions[pickled][0])


def raise_from(builder: ir.IRBuilder, exception: Any) -> None:
    """Emit code that raises the exception at an address, unless the address is 0."""
    with builder.if_then(builder.icmp_unsigned("!=", exception, I64(0)), likely=False):
        info = builder.inttoptr(exception, callconv.excinfo_ptr_t)
        builder.store(info, builder.function.args[1])
        if handler := getattr(builder, "_in_try_block", None):  # in a function without source
            builder.branch(handler["target"])
        else:
            builder.ret(callconv.RETCODE_USEREXC)


def _decode(whole: int, real: float, tag: int) -> Any:
    family = np.dtype(class_of(tag | 1)).kind
    return class_of(tag)({"f": real, "u": whole & _WHOLE_MASK}.get(family, whole))


@functools.cache
def _call_at(filename: str, line: int) -> tuple[Any, dict[str, Any]]:
    """Code that calls a function as if on a user's line, and globals for its warnings' registry."""
    return _CALL.replace(co_filename=filename, co_firstlineno=line), {}


@ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.py_object, ctypes.c_int64)
def _evaluate(operation: tuple[Any, int, str, int], address: int) -> int:
    function, count, filename, line = operation
    began, (code, namespace) = time.perf_counter(), _call_at(filename, line)
    numbers = view(address, count * _NUMBER.size)
    try:
        arguments = [_decode(*number) for number in _NUMBER.iter_unpack(numbers)]
        value = eval(code, namespace, {"function": function, "arguments": arguments})
        if (kind := kind_of(value)) is None:
            raise ValueError(f"the result is {value!r}, and compiled code needs a real number")
        if isinstance(kind.machine, types.Float):
            _NUMBER.pack_into(numbers, 0, 0, value, kind.tag)
        else:
            _NUMBER.pack_into(numbers, 0, (int(value) + 2**63 & _WHOLE_MASK) - 2**63, 0, kind.tag)
        note_call((filename, line), began, FOR_NUMBERS)
    except BaseException as error:  # Nothing can be raised through the kernel.
        return _exception_address(error)
    return 0


binding.add_symbol(_EVALUATE, ctypes.cast(_evaluate, ctypes.c_void_p).value)
binding.add_symbol(_INTERRUPT, _exception_address(KeyboardInterrupt()))


def interrupt_address(builder: ir.IRBuilder) -> Any:
    """Emit the address of the KeyboardInterrupt that compiled code raises."""
    return builder.ptrtoint(symbols.address_of(builder, _INTERRUPT), I64)


def evaluate(lower: Lower, function: Callable[..., Any], numbers: Sequence[Tagged]) -> Tagged:
    """Emit code that has Python apply a function to numbers, as if on the user's line."""
    builder = lower.builder
    operation = _object(builder, (function, len(numbers), lower.loc.filename, lower.loc.line))
    words = cgutils.alloca_once(builder, I64, size=len(numbers) * _NUMBER.size // WORD)
    slots = [builder.gep(words, [I64(index)]) for index in range(3 * len(numbers))]
    for place, (whole, real, tag) in enumerate(numbers):
        parts = whole, builder.bitcast(real, I64), builder.zext(tag, I64)
        for part, slot in zip(parts, slots[3 * place :], strict=False):
            builder.store(part, slot)
    prototype = ir.FunctionType(I64, [operation.type, words.type])
    callee = cgutils.get_or_insert_function(builder.module, prototype, _EVALUATE)
    set.update(callee.attributes, RARELY_CALLED)  # llvmlite's own `add` knows only the first.
    raise_from(builder, builder.call(callee, [operation, words]))
    whole, real, tag = map(builder.load, slots[:3])
    return Tagged(whole, builder.bitcast(real, DOUBLE), builder.trunc(tag, TAG))


def _object(builder: ir.IRBuilder, value: Any) -> Any:
    return symbols.address_of(builder, symbols.symbol_for(value))


@box(Scalar)
def _box(typ: types.Type, value: Any, c: Any) -> Any:
    whole, real, tag = Tagged.of(c.context, c.builder, typ, value)
    parts = [c.box(types.int64, whole), c.box(types.float64, real), c.box(types.int8, tag)]
    boxed = c.pyapi.call_function_objargs(_object(c.builder, _decode), parts)
    for part in parts:
        c.pyapi.decref(part)
    return boxed


def _call_safely(
    function: Any, keywords: Sequence[str], line: Line, advice: str, *values: Any
) -> tuple[int, Any]:
    began, first = time.perf_counter(), len(values) - len(keywords)
    try:
        value = function(*values[:first], **dict(zip(keywords, values[first:], strict=True)))
        note_call(line, began, advice)
        return 0, value
    except BaseException as error:  # Nothing can be raised through the kernel.
        return _exception_address(error), None


def call(
    function: Callable[..., Any],
    keywords: Sequence[str],
    lower: Lower,
    sig: Signature,
    values: Any,
    advice: str = FOR_TEXT,
) -> Any:
    """Emit a call of a Python function. The last of the values are the keyword arguments."""
    context, builder = lower.context, lower.builder
    python, environment = context.get_python_api(builder), context.get_env_manager(builder)
    gil, boxed = python.gil_ensure(), []
    for typ, value in zip(sig.args, values, strict=True):
        lower.incref(typ, value)  # Boxing takes a reference.
        if kinds_of(typ):
            boxed.append(_box(typ, value, _BoxContext(context, builder, python, environment)))
        else:
            boxed.append(python.from_native_value(typ, value, environment))
    line = lower.loc.filename, lower.loc.line
    callee = _object(builder, functools.partial(_call_safely, function, keywords, line, advice))
    outcome = python.call_function_objargs(callee, boxed)
    exception = cgutils.alloca_once(builder, I64)
    builder.store(interrupt_address(builder), exception)
    result = cgutils.alloca_once(builder, context.get_value_type(sig.return_type), zfill=True)
    with builder.if_then(cgutils.is_not_null(builder, outcome), likely=True):
        builder.store(python.long_as_longlong(python.tuple_getitem(outcome, 0)), exception)
        with builder.if_then(cgutils.is_null(builder, builder.load(exception))):
            typ = types.unliteral(sig.return_type)
            builder.store(
                python.to_native_value(typ, python.tuple_getitem(outcome, 1)).value, result
            )
    python.err_clear()  # Only Ctrl-C, on the way into _call_safely, can have set it.
    for each in [*boxed, outcome]:
        python.decref(each)
    python.gil_release(gil)
    raise_from(builder, builder.load(exception))
    return builder.load(result)
