"""Operations on whole arrays, where Numba's differ from NumPy's."""

import functools
import operator
from collections.abc import Sequence
from typing import Any

import numpy as np
from llvmlite.ir import IRBuilder
from numba import from_dtype, types
from numba.core.base import BaseContext
from numba.core.lowering import Lower
from numba.core.typing import Signature, signature
from numba.np import arrayobj
from numba.np.numpy_support import as_dtype

from ...diagnosis import refusal
from ...types.scalars import DOUBLE, as_numpy, is_float, kinds_of
from . import operations
from .arithmetic import COMPARISONS
from .elementwise import REPLACEMENTS
from .operations import Plan

IN_PLACE = {
    getattr(operator, f"i{name.rstrip('_')}"): getattr(operator, name)
    for name in "add sub mul truediv floordiv mod pow lshift rshift and_ or_ xor".split()  # noqa: SIM905
}
OPERATORS = frozenset([*IN_PLACE, *IN_PLACE.values(), *COMPARISONS])
READ_ONLY = (
    "this array is read-only, as those of params and globals are, because all LPs share it. "
    "Keep what changes in a field."
)


def is_numeric(typ: types.Type) -> bool:
    """True for an array of real numbers."""
    return isinstance(typ, types.Array) and bool(kinds_of(typ.dtype))


def overlap(
    context: BaseContext,
    builder: IRBuilder,
    first_type: Any,
    first: Any,
    second_type: Any,
    second: Any,
) -> Any:
    """Emit a test of whether two arrays may share memory."""
    extents = []
    for typ, value in (first_type, first), (second_type, second):
        array = context.make_array(typ)(context, builder, value)
        shape, strides = (
            [builder.extract_value(part, axis) for axis in range(typ.ndim)]
            for part in (array.shape, array.strides)
        )
        extents += arrayobj.get_array_memory_extents(
            context, builder, typ, array, shape, strides, array.data
        )
    return arrayobj.extents_may_overlap(context, builder, *extents)


def _copy_if(is_needed: bool, array: np.ndarray) -> np.ndarray:
    return array.copy() if is_needed else array


def unshared(
    lower: Lower, target_type: Any, target: Any, typ: types.Type, source: Any
) -> tuple[Any, Any]:
    """The type of `source` and a new reference to it, or to a copy if it overlaps `target`."""
    result = typ if typ.layout == "C" else typ.copy(layout="A")
    arguments = overlap(lower.context, lower.builder, target_type, target, typ, source), source
    sig = signature(result, types.boolean, typ)
    return result, lower.context.compile_internal(lower.builder, _copy_if, sig, arguments)


def _require_between(source: np.ndarray, least: float, end: float) -> None:
    for value in source.flat:
        if not least <= np.trunc(value) < end:
            raise ValueError("an array of integers keeps its type, which cannot hold these floats")


def require_storable(lower: Lower, target_type: Any, typ: types.Type, source: Any) -> None:
    """Emit a check that floats fit an array's integers. What NumPy would store is undefined."""
    if is_float(typ.dtype) and isinstance(whole := target_type.dtype, types.Integer):
        ends = [(types.float64, DOUBLE(float(end))) for end in (whole.minval, whole.maxval + 1)]
        _call(lower, _require_between, types.none, (typ, source), *ends)


def _require_broadcast(target: np.ndarray, source: np.ndarray) -> None:
    for axis in range(1, source.ndim + 1):
        if source.shape[-axis] != 1 and source.shape[-axis] != target.shape[-axis]:
            raise ValueError("operands could not be broadcast together")


def _sample(typ: types.Type, is_numpy: bool) -> Any:
    """An operand of the same type. A number that may be NumPy's is taken to be so, or not."""
    if isinstance(typ, types.Array):
        return np.ones((1,) * typ.ndim, as_dtype(typ.dtype))
    kinds = kinds_of(typ)
    value = as_dtype(types.unliteral(typ)).type(1)
    return value if (any if is_numpy else all)(kind.is_numpy for kind in kinds) else value.item()


def _dtypes(function: Any, arguments: Sequence[Any]) -> tuple[np.dtype[Any], np.dtype[Any]]:
    """The type in which NumPy takes the operands, and that of its result."""
    found = set()
    for is_numpy in False, True:
        samples = [_sample(typ, is_numpy) for typ in arguments]
        try:
            with np.errstate(all="ignore"):
                common = np.result_type(*samples)
                function(*samples)  # In place, it may be unable to cast its result.
                found.add((common, np.result_type(IN_PLACE.get(function, function)(*samples))))
        except (TypeError, ValueError) as error:
            raise refusal(f"NumPy would raise an error: {str(error).rstrip('.')}.") from None
    if len(found) > 1 and function not in COMPARISONS:
        raise refusal(
            "the type of this array depends on whether a number is Python's or NumPy's, and it "
            "may be either. Convert the number with int() or float()."
        )
    return max(found)


def _as_type(array: np.ndarray, dtype: Any) -> np.ndarray:
    return array.astype(dtype)


def _assign(target: np.ndarray, source: np.ndarray) -> np.ndarray:
    target[...] = source
    return target


def _call(lower: Lower, function: Any, result: Any, *arguments: tuple[Any, Any]) -> Any:
    kinds, values = zip(*arguments, strict=True)
    return lower.context.compile_internal(
        lower.builder, function, signature(result, *kinds), values
    )


def _conversion(typ: types.Type, common: np.dtype[Any], is_exact: bool) -> Plan:
    """How an operand is given the type in which NumPy works, where Numba would choose another."""
    machine, given = from_dtype(common), types.unliteral(typ)
    if kinds_of(typ) and not is_exact:
        return operations.plan_store(common, typ)
    if is_numeric(typ) and typ.dtype != machine and not is_exact:

        def convert(lower: Lower, sig: Signature, values: Any) -> Any:
            dtype = types.NumberClass(machine), lower.context.get_dummy_value()
            return _call(lower, _as_type, sig.return_type, (typ, values[0]), dtype)

        layout = "F" if typ.layout == "F" else "C"
        return Plan(types.Array(machine, typ.ndim, layout), [typ], convert)

    def keep(lower: Lower, sig: Signature, values: Any) -> Any:
        lower.incref(typ, values[0])
        return lower.context.cast(lower.builder, values[0], typ, given)

    return Plan(given, [typ], keep)


def plan(function: Any, arguments: Sequence[Any], context: Any) -> Plan:
    """An operator or ufunc on arrays and numbers. A Python number takes on the array's type."""
    target = arguments[0] if function in IN_PLACE else None
    if target and not target.mutable:
        raise refusal(READ_ONLY)
    common, result = _dtypes(function, arguments)
    general = IN_PLACE.get(function, function)
    if common.kind == "b" or (general is operator.truediv and common.kind in "iu"):
        common = common if general in COMPARISONS else result
    # NumPy compares integers exactly, whether or not one type could hold both.
    is_exact = general in COMPARISONS and not any(map(_has_floats, arguments))
    conversions = [_conversion(typ, common, is_exact) for typ in arguments]
    given = [types.unliteral(each.return_type) for each in conversions]
    dimensions = max(getattr(typ, "ndim", 0) for typ in arguments)
    own = REPLACEMENTS.get((general, common.kind)) if dimensions else None
    # The target is written as the source is read only if it needs no conversion.
    is_direct = target and not own and given[0] == target
    if is_direct and is_numeric(given[1]) and given[1].layout != "C":
        given[1] = given[1].copy(layout="A")
    callee = context.resolve_value_type(function if is_direct else general)
    inner = context.resolve_function_type(callee, tuple(given), {})
    made = types.Array(from_dtype(common), dimensions, "C") if own else inner.return_type

    def emit(lower: Lower, sig: Signature, values: Any) -> Any:
        operands = [each.apply(lower, v) for each, v in zip(conversions, values, strict=True)]
        if target and is_numeric(given[1]):
            _call(lower, _require_broadcast, types.none, *zip(given, operands, strict=True))
        if is_direct and is_numeric(given[1]):
            source, operands[1] = (
                operands[1],
                unshared(lower, target, values[0], given[1], operands[1])[1],
            )
            lower.decref(given[1], source)
        if own:
            dtype = types.NumberClass(made.dtype), lower.context.get_dummy_value()
            value = _call(lower, own, made, *zip(given, operands, strict=True), dtype)
        else:
            cast = functools.partial(lower.context.cast, lower.builder)
            passed = [*map(cast, operands, given, inner.args)]
            value = lower.context.get_function(callee, inner)(lower.builder, passed)
        for typ, operand in zip(given, operands, strict=True):
            lower.decref(typ, operand)
        if target and not is_direct:
            whole, value = value, _call(lower, _assign, target, (target, values[0]), (made, value))
            lower.decref(made, whole)
        return value

    return Plan(target or as_numpy(made), arguments, emit)


def plan_with_output(function: Any, arguments: Sequence[Any], context: Any) -> Plan:
    """A ufunc whose last argument takes the result, and may overlap the others."""
    inputs, target = [types.unliteral(typ) for typ in arguments[:-1]], arguments[-1]
    given = [t.copy(layout="A") if is_numeric(t) and t.layout != "C" else t for t in inputs]
    callee = context.resolve_value_type(function)
    inner = context.resolve_function_type(callee, (*given, target), {})

    def emit(lower: Lower, sig: Signature, values: Any) -> Any:
        operands = [
            unshared(lower, target, values[-1], typ, value)[1] if is_numeric(typ) else value
            for typ, value in zip(given, values, strict=False)
        ]
        result = lower.context.get_function(callee, inner)(lower.builder, [*operands, values[-1]])
        for typ, operand in zip(given, operands, strict=True):
            lower.decref(typ, operand)
        return result

    return Plan(inner.return_type, [*given, target], emit)


def plan_flat_item(flat: Any) -> Plan:
    """`array.flat[index]`, which Numba neither checks nor counts from the end."""

    def emit(lower: Lower, sig: Signature, values: Any) -> Any:
        return _call(lower, _flat_item, flat.yield_type, *zip(sig.args, values, strict=True))

    return Plan(as_numpy(flat.yield_type), [flat, types.int64], emit)


def _flat_item(flat: Any, index: int) -> Any:
    if not -len(flat) <= index < len(flat):
        raise IndexError("index is out of bounds")
    return flat[index % len(flat)]


def _has_floats(typ: types.Type) -> bool:
    return any(is_float(kind.machine) for kind in kinds_of(getattr(typ, "dtype", typ)))
