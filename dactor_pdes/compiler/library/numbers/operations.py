"""Operations on numbers: the type of each result, and the code that picks the rule to run."""

import contextlib
import functools
import itertools
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite.ir import IRBuilder
from numba import types
from numba.core import cgutils
from numba.core.lowering import Lower
from numba.core.typing import Signature

from ....kernels.native.structs import I64
from ...diagnosis import refusal
from ...types.scalars import TAG, WIDE, Kind, Tagged, is_float, kind_of, kinds_of, type_of
from .. import python_calls
from . import arithmetic
from .arithmetic import Case, Operand

Emitter = Callable[[Any, Any, Sequence[Any]], Any]
_TO_INT = int, round, math.trunc, math.floor, math.ceil


class Plan(Signature):
    """The signature of a call whose code is ours: `emit(lower, signature, values)` emits it."""

    def __init__(self, result: Any, arguments: Sequence[Any], emit: Emitter) -> None:
        super().__init__(result, tuple(arguments), None)
        self.emit = emit

    def apply(self, lower: Lower, *values: Any) -> Any:
        """Emit the call."""
        return self.emit(lower, self, values)


def plan(function: Any, arguments: Sequence[Any]) -> Plan | None:
    """How to apply a builtin, operator or `math` function to numbers. None if it is not ours."""
    if function in (operator.is_, operator.is_not):
        if any(kind.is_numpy for typ in arguments for kind in kinds_of(typ)):
            raise refusal("`is` never finds one of NumPy's numbers to be one of Python's. Use ==.")
        return None
    if function is range:
        return _plan_range(arguments)
    if function in (min, max) and len(arguments) > 1:
        return _plan_extreme(function, arguments)
    if function is divmod and len(arguments) == 2:
        return _plan_divmod(arguments)
    if function is pow and len(arguments) == 3:
        return _plan(pow, lambda *_: None, arguments)
    if isinstance(function, type) and issubclass(function, np.generic):
        is_real = len(arguments) == 1 and kind_of(function(0))
        return _plan(function, arithmetic.convert, arguments) if is_real else None
    function = operator.pow if function is pow else function
    if function in arithmetic.RULES:
        return _plan(function, arithmetic.RULES[function], arguments)
    is_math = getattr(function, "__module__", "") in ("math", "math.integer")  # from Python 3.15
    if is_math and function not in (math.frexp, math.modf):
        return _plan(function, arithmetic.math_function, arguments)
    return None


def plan_store(dtype: np.dtype[Any], given: Any) -> Plan:
    """How a number becomes an element of an array."""

    def store(value: Any) -> Any:
        array = np.zeros(1, dtype)
        array[0] = value
        return array[0]

    return _plan(store, arithmetic.store, [given])


def _plan(function: Any, rule: Any, arguments: Sequence[Any]) -> Plan:
    results: dict[tuple[Kind, ...], Kind] = {}
    rare, problem = [], ""
    for kinds in itertools.product(*map(kinds_of, arguments)):
        try:
            result = _result_of(function, kinds)
        except TypeError as error:
            problem = str(error)
            continue
        from_ints = not any(is_float(kind.machine) for kind in kinds)
        # NumPy makes a float of a uint64 and an int64, which may be on a path that never runs.
        is_odd = from_ints and is_float(result.machine) and function in arithmetic.WHOLE
        results[kinds] = result._replace(is_rare=is_odd or any(kind.is_rare for kind in kinds))
        if function is operator.pow and from_ints and not result.is_numpy:
            exponent = getattr(arguments[1], "literal_value", None)
            if exponent is None and kinds[1].machine != types.boolean:
                rare.append(Kind(types.float64, False, True))
            elif exponent is not None and exponent < 0:
                results[kinds] = Kind(types.float64, False)
    if not results:
        raise refusal(f"Python would raise TypeError: {problem.rstrip('.')}.")
    result_type = type_of([*results.values(), *rare])
    return Plan(result_type, arguments, functools.partial(_emit, function, rule, results))


def _result_of(function: Any, kinds: Sequence[Kind]) -> Kind:
    """Python itself tells the class of a result, and raises TypeError where there is none."""
    samples = [kind.cls(1) for kind in kinds]
    result = Kind(types.float64, False)
    # Only `math` functions, such as atanh, are undefined at 1.
    with contextlib.suppress(ValueError, ZeroDivisionError), np.errstate(all="ignore"):
        if (found := kind_of(function(*samples))) is None:
            raise TypeError("the result is not a real number")
        result = found
    machines = {kind.machine for kind in kinds}
    is_unsigned = machines == {types.uint64} and function not in (operator.neg, _to_index)
    return Kind(types.uint64, False) if is_unsigned and result.cls is int else result


def _groups(typ: types.Type, can_merge: bool) -> list[list[Kind]]:
    """The kinds of a type, with those together that share their code, as float and np.float64."""
    groups: dict[Any, list[Kind]] = {}
    for kind in kinds_of(typ):
        is_shared = can_merge and kind.machine != types.boolean
        groups.setdefault(kind.machine if is_shared else kind.tag, []).append(kind)
    return list(groups.values())


def _emit(function: Any, rule: Any, results: Any, lower: Lower, sig: Signature, values: Any) -> Any:
    """One branch for each combination of machine types, and one that defers to Python."""
    context, builder = lower.context, lower.builder
    numbers = [Tagged.of(context, builder, *each) for each in zip(sig.args, values, strict=True)]
    can_merge = all(kind.machine in WIDE for typ in sig.args for kind in kinds_of(typ))
    choices = [_groups(typ, can_merge) for typ in sig.args]
    outcomes: list[tuple[Any, Any]] = []  # each a value, and the block that gives it
    deferred: list[Any] = []  # the block that calls Python, once a rule needs it

    def defer_if(condition: Any) -> None:
        deferred[:] = deferred or [builder.append_basic_block("in_python")]
        with builder.if_then(condition, likely=False):
            builder.branch(deferred[0])

    def emit_case(groups: Sequence[list[Kind]]) -> None:
        found = [results[kinds] for kinds in itertools.product(*groups) if kinds in results]
        operands = [_operand(lower, *each) for each in zip(numbers, groups, strict=True)]
        machines, value = {kind.machine for kind in found}, None
        if len(machines) == 1:
            value = rule(Case(context, builder, function, found[0].machine, defer_if), *operands)
        if value is None:
            defer_if(cgutils.true_bit)
            builder.unreachable()
            return
        number = Tagged.of(context, builder, type_of(found[:1]), value)
        if len({kind.is_numpy for kind in found}) > 1:
            is_numpy = functools.reduce(builder.or_, [each.is_numpy for each in operands])
            tag = builder.or_(TAG(found[0].tag & ~1), builder.zext(is_numpy, TAG))
            number = number._replace(tag=tag)
        outcomes.append((number.to(context, builder, sig.return_type), builder.block))

    *earlier, last = itertools.product(*choices)
    for groups in earlier:
        here, onward = builder.append_basic_block(), builder.append_basic_block()
        tests = [_is_among(builder, *each) for each in zip(numbers, groups, strict=True)]
        builder.cbranch(functools.reduce(builder.and_, tests), here, onward)
        builder.position_at_end(here)
        emit_case(groups)
        builder.position_at_end(onward)
    emit_case(last)
    if not earlier and not deferred:
        return outcomes[0][0]
    if deferred:
        builder.position_at_end(deferred[0])
        in_python = (
            functools.partial(_within_64_bits, function) if function in _TO_INT else function
        )
        number = python_calls.evaluate(lower, in_python, numbers)
        outcomes.append((number.to(context, builder, sig.return_type), builder.block))
    return _join(builder, outcomes)


def _operand(lower: Lower, number: Tagged, group: list[Kind]) -> Operand:
    is_numpy = cgutils.bool_t(group[0].is_numpy)
    if len(group) > 1:
        is_numpy = lower.builder.trunc(number.tag, cgutils.bool_t)
    machine = group[0].machine
    return Operand(machine, number.read(lower.context, lower.builder, machine), is_numpy)


def _is_among(builder: IRBuilder, number: Tagged, group: list[Kind]) -> Any:
    if len(group) > 1:
        return number.has(builder, group[0].machine)
    return builder.icmp_unsigned("==", number.tag, TAG(group[0].tag))


def _join(builder: IRBuilder, outcomes: list[tuple[Any, Any]]) -> Any:
    joined = builder.append_basic_block()
    for _, block in outcomes:
        builder.position_at_end(block)
        builder.branch(joined)
    builder.position_at_end(joined)
    result = builder.phi(outcomes[0][0].type)
    for outcome in outcomes:
        result.add_incoming(*outcome)
    return result


def _within_64_bits(function: Any, *arguments: Any) -> Any:
    """The low bits of a huge float are all zero, so wrapping it would be of no use."""
    value = function(*arguments)
    if (
        isinstance(arguments[0], float | np.floating)
        and type(value) is int
        and value >> 63 not in (0, -1)
    ):
        raise OverflowError(f"{arguments[0]} does not fit the 64 bits of a compiled int")
    return value


def _plan_extreme(function: Any, arguments: Sequence[Any]) -> Plan:
    """`min` and `max` give one of their arguments as it is: the first that no later one beats."""
    beats = operator.lt if function is min else operator.gt

    def emit(lower: Lower, sig: Signature, values: Any) -> Any:
        cast = functools.partial(lower.context.cast, lower.builder)
        best, best_type = values[0], sig.args[0]
        for value, typ in zip(values[1:], sig.args[1:], strict=True):
            test = _plan(beats, arithmetic.RULES[beats], [typ, best_type])
            is_better = cast(test.apply(lower, value, best), test.return_type, types.boolean)
            either = type_of(kinds_of(best_type) + kinds_of(typ))
            best = cast(best, best_type, either)
            best, best_type = (
                lower.builder.select(is_better, cast(value, typ, either), best),
                either,
            )
        return best

    return Plan(type_of(kind for typ in arguments for kind in kinds_of(typ)), arguments, emit)


def plan_extreme_item(function: Any, items: Any) -> Plan | None:
    """`min` or `max` of a tuple of numbers. None for any other argument."""
    if not (isinstance(items, types.BaseTuple) and len(items) and all(map(kinds_of, items))):
        return None
    spread = _plan_extreme(function, items.types)

    def emit(lower: Lower, sig: Signature, values: Any) -> Any:
        return spread.apply(lower, *cgutils.unpack_tuple(lower.builder, values[0], len(items)))

    return Plan(spread.return_type, [items], emit)


def plan_isinstance(classes: tuple[Any, ...], arguments: Sequence[Any]) -> Plan:
    """`isinstance` of a number. It is a constant, unless the number's kinds differ in it."""
    kinds = kinds_of(arguments[0])
    matching = [kind for kind in kinds if issubclass(kind.cls, classes)]

    def emit(lower: Lower, sig: Signature, values: Any) -> Any:
        number = Tagged.of(lower.context, lower.builder, sig.args[0], values[0])
        tests = [_is_among(lower.builder, number, [kind]) for kind in matching]
        return functools.reduce(lower.builder.or_, tests, cgutils.false_bit)

    is_constant = len(matching) in (0, len(kinds))
    return Plan(types.literal(bool(matching)) if is_constant else types.boolean, arguments, emit)


def _plan_range(arguments: Sequence[Any]) -> Plan | None:
    """A range of Python ints, whatever integers it is made from."""
    if any(types.unliteral(typ) in types.real_domain for typ in arguments):
        raise refusal("range() needs ints, not a float. Convert it with int(), or divide with //.")
    if len(arguments) > 3:
        return None
    conversions = [_plan(_to_index, arithmetic.store, [typ]) for typ in arguments]

    def emit(lower: Lower, sig: Signature, values: Any) -> Any:
        builder = lower.builder
        values = [each.apply(lower, value) for each, value in zip(conversions, values, strict=True)]
        start, stop, step = [*[I64(0)] * (len(values) == 1), *values, I64(1)][:3]
        # Numba counts the items from stop - start, which may overflow.
        is_down = builder.icmp_signed("<", step, I64(0))
        is_empty = builder.xor(is_down, builder.icmp_signed("<", stop, start))
        span = builder.sub(*(builder.sext(end, arithmetic.I128) for end in (stop, start)))
        overflows = arithmetic.is_outside(builder, span, 1 - 2**63, 2**63 - 1)
        with builder.if_then(builder.and_(overflows, builder.not_(is_empty)), likely=False):
            problem = "the ends of a compiled range must be less than 2**63 apart"
            lower.context.call_conv.return_user_exc(builder, OverflowError, (problem,))
        with builder.if_then(cgutils.is_null(builder, step), likely=False):
            problem = "range() arg 3 must not be zero"
            lower.context.call_conv.return_user_exc(builder, ValueError, (problem,))
        stop = builder.select(overflows, start, stop)
        return cgutils.make_anonymous_struct(builder, [start, stop, step])

    return Plan(types.range_state64_type, arguments, emit)


def _to_index(value: Any) -> int:
    if (index := operator.index(value)) >= 2**63:
        raise OverflowError(f"{value} does not fit the 64 bits of a compiled int")
    return index


def _plan_divmod(arguments: Sequence[Any]) -> Plan:
    parts = [_plan(op, arithmetic.RULES[op], arguments) for op in (operator.floordiv, operator.mod)]

    def emit(lower: Lower, sig: Signature, values: Any) -> Any:
        items = [part.apply(lower, *values) for part in parts]
        return lower.context.make_tuple(lower.builder, sig.return_type, items)

    return Plan(types.BaseTuple.from_types([part.return_type for part in parts]), arguments, emit)
