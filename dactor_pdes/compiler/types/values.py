"""NamedTuples and arrays in compiled handlers, and how they lie in memory."""

import enum
import functools
import inspect
from typing import Any

import numpy as np
from llvmlite.ir import IRBuilder
from numba import from_dtype, types
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr
from numba.np.arrayobj import populate_array

from ...errors import unknown
from ...kernels.native.methods import Method, calling, intrinsic_like
from ...kernels.native.structs import I64, WORD, numba_type, pointer_to
from ...state.labels import word_of
from ...type_hints import TupleLayout, layout_of, signature_of
from ..diagnosis import describe, refusal
from .declarations import member_type_of
from .stored_types import LABEL, present
from .words import WordCoder, word_at

_CONVERSIONS = {
    types.boolean: "Compare it, as in x != 0.",
    types.int64: "Convert it with int() or round(), or declare a float.",
    types.float64: "Take its real part.",
}


def require_lossless(given: Any, wanted: types.Type, what: str) -> None:
    """Refuse a value that Numba would truncate, and so make differ from Python's."""
    allowed = {
        types.boolean: (types.Boolean,),
        types.int64: (types.Boolean, types.Integer, types.IntEnumMember),
        types.float64: (types.Boolean, types.Integer, types.Float),
    }[wanted]
    is_checked = hasattr(given, "is_checked_when_cast") and wanted != types.boolean
    if not (is_checked or isinstance(present(given), allowed)):
        raise refusal(
            f"{what} is {wanted}, and cannot take a value of type {_name_of(given)}. "
            + (_CONVERSIONS[wanted] if isinstance(given, types.Number) else "Give it a number.")
        )


def _name_of(typ: types.Type) -> str:
    return str(typ) if isinstance(typ, types.Number) else describe(typ).removeprefix("a ")


def tuple_type(layout: TupleLayout) -> Any:
    """Numba's type of an event or a record."""
    return types.BaseTuple.from_types([numba_type(kind) for kind in layout.kinds], layout.cls)


def check_tuple(layout: TupleLayout, given: Any) -> None:
    """Refuse a tuple whose values do not fit its declared types."""
    for name, kind, item in zip(layout.cls._fields, layout.kinds, given, strict=True):
        require_lossless(item, numba_type(kind), f"{layout.name}.{name}")


@functools.lru_cache(maxsize=1024)
def constructor(layout: TupleLayout) -> Any:
    """A NamedTuple's constructor. Numba's own knows neither defaults nor declared types."""
    made = tuple_type(layout)
    parameters = signature_of(layout.cls)

    def construct(context: Any, *args: Any, **kwargs: Any) -> Any:
        try:
            bound = parameters.bind(*args, **kwargs)
        except TypeError as error:
            raise refusal(
                f"{layout.name}(): {error}. Its fields are: {', '.join(layout.cls._fields)}."
            ) from None
        given = [
            bound.arguments[name]
            if name in bound.arguments
            else context.resolve_value_type(parameter.default)
            for name, parameter in parameters.parameters.items()
        ]
        check_tuple(layout, given)
        return made(*made), lambda target, builder, _, items: target.make_tuple(
            builder, made, items
        )

    return intrinsic_like(layout.name, parameters.parameters.values(), construct)


@functools.lru_cache(maxsize=1024)
def _replacer(layout: TupleLayout) -> Any:
    made, fields = tuple_type(layout), layout.cls._fields

    def replace(context: Any, old: Any, /, *args: Any, **changes: Any) -> Any:
        for name in changes.keys() - set(fields):
            raise refusal(unknown(f"field of {layout.name}:", name, fields))
        changes |= dict(zip(fields, args, strict=False))
        check_tuple(
            layout, [changes.get(name, item) for name, item in zip(fields, old, strict=True)]
        )
        wanted = [
            item if name in changes else types.none for name, item in zip(fields, made, strict=True)
        ]

        def generate(target: Any, builder: IRBuilder, sig: Signature, values: Any) -> Any:
            new = target.cast(builder, values[0], old, made)
            for index, name in enumerate(fields):
                if name in changes:
                    new = builder.insert_value(new, values[1 + index], index)
            return new

        return made(old, *wanted), generate

    kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
    parameters = [inspect.Parameter(name, kind, default=None) for name in fields]
    return intrinsic_like("_replace", [inspect.Parameter("_old", kind), *parameters], replace)


@infer_getattr
class _TupleAttributes(AttributeTemplate):
    """The methods of a NamedTuple."""

    key = types.BaseNamedTuple

    def resolve__replace(self, typ: types.Type) -> Any:
        layout = layout_of(typ.instance_class)
        return Method(typ, "_replace", calling(_replacer(layout))) if layout.is_scalar else None


def load_scalar(
    context: BaseContext, builder: IRBuilder, typ: types.Type, address: Any, offset: int
) -> Any:
    """Emit a load of a number from memory."""
    pointer = pointer_to(builder, address, offset, context.get_data_type(typ))
    return context.unpack_value(builder, typ, pointer)


def store_scalar(
    context: BaseContext, builder: IRBuilder, typ: types.Type, value: Any, address: Any, offset: int
) -> None:
    """Emit a store of a number to memory."""
    pointer = pointer_to(builder, address, offset, context.get_data_type(typ))
    context.pack_value(builder, typ, value, pointer)


def load_tuple(
    context: BaseContext, builder: IRBuilder, typ: types.Type, address: Any, offset: int
) -> Any:
    """Emit a load of a tuple, one word a field."""
    items = [
        load_scalar(context, builder, item, address, offset + index * WORD)
        for index, item in enumerate(typ)
    ]
    return context.make_tuple(builder, typ, items)


def array_at(
    context: BaseContext, builder: IRBuilder, typ: types.Type, address: Any, shape: list[Any]
) -> Any:
    """A C-ordered array over memory that it does not own, so nothing is reference counted."""
    item = context.get_data_type(typ.dtype)
    strides = [I64(context.get_abi_sizeof(item))]
    for extent in reversed(shape):
        strides.insert(0, builder.mul(strides[0], extent))
    array = context.make_array(typ)(context, builder)
    data = pointer_to(builder, address, 0, item)
    populate_array(array, data, shape, strides[1:], itemsize=strides[-1], meminfo=None)
    return array._getvalue()


def params_type(params: Any) -> Any:
    """Numba's type of a model's `params`."""
    if params is None:
        return types.none
    items = [
        types.Array(from_dtype(value.dtype), value.ndim, "C", readonly=True)
        if isinstance(value, np.ndarray)
        else member_type_of(type(value))
        if isinstance(value, enum.Enum)
        else LABEL
        if isinstance(value, str)
        else numba_type(next(kind for kind in (bool, int, float) if isinstance(value, kind)))
        for value in params
    ]
    return types.BaseTuple.from_types(items, type(params))


def pack_params(params: Any) -> np.ndarray:
    """`params` as words. They are read at run time, so new values need no compilation."""
    words: list[Any] = []
    for each in params or ():
        value = each.value if isinstance(each, enum.Enum) else each
        if isinstance(value, np.ndarray):
            words += [value.ctypes.data, *value.shape]
        elif isinstance(value, str):
            words.append(word_of(value))
        else:
            words.append(np.float64(value).view(np.int64) if isinstance(value, float) else value)
    return np.array(words, np.int64)


def load_params(context: BaseContext, builder: IRBuilder, typ: types.Type, address: Any) -> Any:
    """Loads every field; LLVM drops those that the handler does not use."""
    if typ == types.none:
        return context.get_dummy_value()
    items, offset = [], 0
    for item in typ:
        if isinstance(item, types.Array):
            data, *shape = (
                load_scalar(context, builder, types.int64, address, offset + index * WORD)
                for index in range(1 + item.ndim)
            )
            items.append(array_at(context, builder, item, data, shape))
            offset += (1 + item.ndim) * WORD
        else:
            word = builder.load(word_at(builder, address, offset // WORD))
            items.append(WordCoder(context, builder).join(item, iter([word])))
            offset += WORD
    return context.make_tuple(builder, typ, items)
