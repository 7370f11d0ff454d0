"""The type of each operation in a user's function, by Python's rules where Numba's differ."""

import copy
import functools
import inspect
import math
import operator
from collections.abc import Sequence
from typing import Any

import numpy as np
from numba import types
from numba.core import errors
from numba.core.typing.templates import Signature
from numba.np.numpy_support import as_dtype

from ...usercode.classes import is_plain_class
from ...usercode.hazards import draw_name
from ..diagnosis import describe, is_explained, refusal, unsupported_call, unsupported_global
from ..frontend.core import Called
from ..library import exceptions, formatting, text
from ..library.choices import choice_of
from ..library.classes import plan_isinstance
from ..library.containers import collections, records, rules, special_methods
from ..library.draw_calls import DrawResolver, Foreign
from ..library.instances import members, operators
from ..library.instances.construction import plan_construction
from ..library.instances.dispatch import plan_method
from ..library.numbers import arrays, operations
from ..library.numbers.arithmetic import RULES
from ..library.numbers.operations import Plan
from ..library.primitives import PrimitiveType
from ..library.processes.attributes import plan_value, signature_of_assignment
from ..library.processes.operators import plan_operator
from ..library.recursion import plan_recursion
from ..library.self_type import ParentType, SelfType
from ..library.substitutes import store_items, substitute
from ..types import coercion
from ..types.cell_types import NUMBER_OR_NONE, ResourceType
from ..types.constant_lists import ConstantListType, as_array
from ..types.dialect import Dialect
from ..types.plain_method import PlainMethod
from ..types.scalars import WIDE, as_numpy, as_python, is_float, kind_of, kinds_of, plain, type_of
from ..types.stored_types import LABEL, CellPointer, InstanceType, ListType, present, types_within

_MATH_IN_PYTHON = "cbrt comb factorial fmod isqrt lcm perm remainder ulp"
_UNKNOWN_TO_NUMBA = text.python_print, format, any, all, reversed, copy.copy, *collections.MAKERS
_PYTHON_RESULTS = "item", "ndim", "size"  # NumPy's functions that give Python's numbers


class Retyped(Signature):
    """The signature of a call that is Numba's, `inner`, but whose result we know more about."""

    def __init__(self, result: Any, inner: Signature) -> None:
        super().__init__(result, inner.args, inner.recvr, inner.pysig)
        self.inner = inner


class Resolver(DrawResolver):
    """A typing context with Python's rules for numbers, arrays and text."""

    def __init__(self, numba: Any, jit: Any, twin: Any, dialect: Dialect) -> None:
        super().__init__(numba, functools.partial(dialect.once, jit, dialect), twin)
        self.dialect, self.inferred = dialect, dialect.declarations.inferred

    def passed_as(self, given: Any) -> Any:
        """The type in which one of our functions gets an argument."""
        if isinstance(given, types.StringLiteral) and self.dialect.has_labels:
            return LABEL
        if isinstance(given, types.BaseAnonymousTuple):
            return types.BaseTuple.from_types([*map(self.passed_as, given)])
        return super().passed_as(given)

    def unify_pairs(self, first: Any, second: Any) -> Any:
        """The type of a variable that may hold either."""
        if first == second:
            return first
        if kinds_of(first) and kinds_of(second):
            return type_of(kinds_of(first) + kinds_of(second))
        pair = first, second
        if NUMBER_OR_NONE in pair:
            return NUMBER_OR_NONE.unify(self, second if first == NUMBER_OR_NONE else first)
        found = coercion.unify(first, second, self.unify_pairs, self.dialect.has_labels)
        if found is None and self.inferred.is_used:
            found = choice_of(first, second, self.unify_pairs)
        if found is not None:
            return found
        if all(isinstance(each, types.Pair) for each in pair):
            item = self.unify_pairs(first.first_type, second.first_type)
            return None if item is None else types.Pair(item, types.boolean)
        if all(isinstance(each, types.BaseAnonymousTuple) for each in pair):
            items = [*map(self.unify_pairs, first, second)]
            if len(first) == len(second) and None not in items:
                return types.BaseTuple.from_types(items)
        return self.numba.unify_pairs(*map(plain, pair))

    def unify_types(self, *given: Any) -> Any:
        """The type of the items of a container, which do not keep their kinds."""
        if any(isinstance(each, CellPointer) for typ in given for each in types_within(typ)):
            return functools.reduce(
                lambda one, other: None if one is None else self.unify_pairs(one, other), given
            )
        return self.numba.unify_types(*(plain(rules.for_numba(each)) for each in given))

    def resolve_value_type(self, value: Any) -> Any:
        """The type of a global or a constant."""
        if _is_foreign(value):
            return Foreign(value)
        if isinstance(value, np.generic) and (kind := kind_of(value)):
            return type_of([kind])
        found = super().resolve_value_type(value)
        is_texts = type(value) is tuple and {*map(type, value)} == {str}
        return types.UniTuple(LABEL, len(value)) if is_texts and self.dialect.has_labels else found

    def resolve_getattr(self, owner: Any, name: str) -> Any:
        """The type of an attribute."""
        if plan := self._plan_attribute(present(owner), name):
            self.dialect.attributes[owner, name, isinstance(name, Called)] = plan
            return plan.return_type
        if not isinstance(owner, types.Module):
            if (found := formatting.method_of(owner, name)) is not None:
                return found
            special_methods.require_plain_access(owner, "getattr", name)
            if (found := rules.attribute(owner, name)) is not None:
                return found
            known = types.unicode_type if present(owner) == LABEL else owner
            if (found := self.numba.resolve_getattr(known, name)) is not None:
                return found
            raise refusal(
                f"{describe(owner)} has no attribute {name!r} that can be compiled. "
                + _attribute_advice(owner)
            )
        if not hasattr(owner.pymod, name):
            raise refusal(f"{describe(owner)} has no attribute {name!r}. Check its spelling.")
        value = getattr(owner.pymod, name)
        found = Foreign(value) if _is_foreign(value) else super().resolve_getattr(owner, name)
        if found is None:
            raise unsupported_global(f"{owner.pymod.__name__}.{name}", value)
        return found

    def _plan_attribute(self, owner: Any, name: str) -> Plan | None:
        if isinstance(owner, InstanceType):
            return members.plan_attribute(self, owner, name)
        if isinstance(owner, ParentType) and isinstance(owner.this, InstanceType):
            return members.plan_attribute(self, owner.this, name, owner.owner)
        if isinstance(owner, members.ClassOf):
            return members.plan_class_name(self, owner, name)
        if isinstance(owner, SelfType) and name in owner.inferred_fields:
            return members.plan_field(self.inferred, owner, name)
        if isinstance(owner, types.Module) and (cloner := self.dialect.declarations.cloner):
            return cloner.plan_setting(vars(owner.pymod).get("__stands_for__"), name, owner)
        return plan_value(self.inferred, owner, name) or collections.plan_attribute(
            self, owner, name
        )

    def resolve_setitem(self, target: Any, index: Any, value: Any) -> Any:
        """The signature of `target[index] = value`."""
        if found := self._plan_change(operator.setitem, [target, index, value]):
            return found
        _require_index(target, index)
        if isinstance(target, types.Array) and isinstance(value, ListType):
            return self.plan_call(store_items, [target, index, value], {})
        index, value = rules.for_numba(index), rules.for_numba(value)
        if (own := substitute(operator.setitem, [target, index, value], {})) and target.mutable:
            return self.plan_call(own, [target, index, value], {})
        if arrays.is_numeric(target) and kinds_of(value):
            value = target.dtype
        try:
            found = self.numba.resolve_setitem(target, plain(index), plain(value))
        except errors.TypingError as error:
            if is_explained(error):
                raise
        if isinstance(target, types.Array) and not target.mutable:
            raise refusal(arrays.READ_ONLY)
        if found is None:
            raise unsupported_call(operator.setitem, [target, index, value])
        return found

    def _plan_change(self, function: Any, operands: list[Any]) -> Any:
        found = self._plan_for_any_value(None, function, operands, {})
        return found or rules.plan(self, None, function, operands, {})

    def resolve_setattr(self, target: Any, name: str, value: Any) -> Any:
        """The signature of `target.name = value`."""
        if isinstance(target, types.BaseNamedTuple):
            raise refusal(f"{describe(target)} cannot be changed. Use _replace({name}=...).")
        if isinstance(present(target), InstanceType):
            return members.plan_assignment(self, present(target), name, value)
        if isinstance(target, SelfType) and name in target.inferred_fields:
            return members.plan_field_assignment(self.inferred, target, name, value)
        if isinstance(target, types.Module):
            raise refusal(
                f"{describe(target)} cannot be changed, as each processor has its own. Keep {name} "
                "in a field, or in an object that start makes."
            )
        if isinstance(target, ResourceType):
            return signature_of_assignment(target, name, value)
        return self.numba.resolve_setattr(target, name, value)

    def resolve_static_setitem(self, target: Any, index: Any, value: Any) -> Any:
        """The signature of a store under a constant key, which only records need."""
        is_record = isinstance(target, types.Record)
        return self.numba.resolve_static_setitem(target, index, plain(value)) if is_record else None

    def resolve_delitem(self, target: Any, index: Any) -> Any:
        """The signature of `del target[index]`."""
        found = self._plan_change(operator.delitem, [target, index])
        return found or self.numba.resolve_delitem(target, plain(rules.for_numba(index)))

    def resolve_function_type(self, callee: Any, arguments: Any, keywords: Any) -> Any:
        """The signature of a call or an operator."""
        if hasattr(callee, "plan"):
            return callee.plan(arguments, dict(keywords))
        if hasattr(callee, "plan_use"):
            return callee.plan_use(self, arguments, dict(keywords))
        if isinstance(callee, types.Optional):
            return self._plan_unless_none(callee, arguments, dict(keywords))
        if isinstance(present(callee), InstanceType):
            return plan_method(self, callee, "__call__", arguments, dict(keywords))
        function = _function_of(callee)
        if not keywords and (planned := plan_operator(function, arguments)):
            return planned
        try:
            this = [callee.this] if isinstance(callee, types.BoundFunction) else []
            if isinstance(callee, PlainMethod):
                _require_binding(callee.function, callee.written_as, callee, arguments, keywords)
                return self.plan_call(callee.function, [*this, *arguments], keywords)
            if found := self._plan_for_any_value(callee, function, arguments, keywords):
                return found
            is_compared = NUMBER_OR_NONE in arguments and function in (operator.eq, operator.ne)
            if not is_compared and (
                found := rules.plan(self, callee, function, arguments, keywords)
            ):
                return found
            is_users = hasattr(function, "written_as") or isinstance(callee, types.Dispatcher)
            if not is_users and (own := substitute(function, [*this, *arguments], keywords)):
                return self.plan_call(own, [*this, *arguments], keywords)
            if not _takes_our_types(function, arguments):
                arguments = [*map(rules.for_numba, arguments)]
                keywords = {name: rules.for_numba(each) for name, each in keywords.items()}
            elif self.dialect.has_labels and not is_users:
                arguments = [
                    self.passed_as(each) if _has_texts(each) else each for each in arguments
                ]
            found = self._plan(function, arguments, keywords)
            found = found or self._resolve(function, callee, arguments, keywords)
        except (errors.ForceLiteralArg, MemoryError):
            raise
        except Exception as error:  # Numba raises many kinds, not all of them its own.
            if is_explained(error):
                raise
            raise unsupported_call(function, arguments, error) from None
        if found is None:
            raise unsupported_call(function, arguments)
        return found

    def _plan_for_any_value(self, callee: Any, function: Any, arguments: Any, keywords: Any) -> Any:
        if isinstance(callee, types.Module):
            cls = vars(callee.pymod).get("__stands_for__")
            is_inferred = is_plain_class(cls) and self.dialect.declarations.is_inferred(cls)
            if is_inferred and self.dialect.has_heap:
                return plan_construction(self, cls, arguments, keywords)
        if isinstance(callee, types.Dispatcher | types.BoundFunction | PrimitiveType):
            return None
        if function is isinstance and len(arguments) == 2:
            given = arguments[1] if isinstance(arguments[1], types.BaseTuple) else arguments[1:]
            classes = tuple(map(_function_of, given))
            if kinds_of(arguments[0]):
                return operations.plan_isinstance(classes, arguments)
            return plan_isinstance(self, arguments[0], arguments[1], classes)
        return (
            formatting.plan(self, function, arguments, keywords)
            or operators.plan(self, function, arguments, keywords)
            or records.plan(self, function, arguments, keywords)
            or collections.plan(self, function, arguments, keywords)
        )

    plan_message = exceptions.plan_message

    def _plan_unless_none(self, callee: Any, arguments: Any, keywords: dict[str, Any]) -> Plan:
        """A call of what may be None."""
        if isinstance(callee.type, types.Dispatcher):
            inner = self.plan_dispatch(callee.type.dispatcher, arguments, keywords)
        else:
            inner = self.resolve_function_type(callee.type, arguments, keywords)
        count = len(arguments) + len(keywords)
        if not isinstance(inner, Plan):
            raise refusal("a built-in function cannot be kept. Keep a lambda that calls it.")

        def emit(lower: Any, sig: Signature, values: Any) -> Any:
            function = lower.context.cast(lower.builder, values[0], callee, callee.type)
            return inner.apply(
                lower, *[function, *values[1:]][-len(inner.args) :] if inner.args else ()
            )

        return Plan(inner.return_type, [callee, *inner.args[len(inner.args) - count :]], emit)

    def plan_dispatch(
        self, target: Any, arguments: Sequence[Any], keywords: dict[str, Any]
    ) -> Plan:
        """A call of a dispatcher. In a model that has been inferred, it may lead back to itself."""
        if not (self.inferred.is_done and target.is_compiling):
            return super().plan_dispatch(target, arguments, keywords)
        named = {name: self.passed_as(each) for name, each in keywords.items()}
        found = plan_recursion(self, target, [*map(self.passed_as, arguments)], named)
        return found or super().plan_dispatch(target, arguments, keywords)

    def _plan(self, function: Any, arguments: Any, keywords: Any) -> Plan | None:
        if found := text.plan(function, arguments, keywords):
            return found
        if function is round and len(arguments) == 1 and [*keywords] == ["ndigits"]:
            arguments = *arguments, keywords["ndigits"]
        elif keywords or not arguments:
            return None
        if function not in (operator.eq, operator.ne, operator.not_, bool):
            arguments = [typ.type if isinstance(typ, types.Optional) else typ for typ in arguments]
        if function in arrays.OPERATORS and all(kinds_of(t) or _is_int_enum(t) for t in arguments):
            arguments = [types.int64 if _is_int_enum(typ) else typ for typ in arguments]
        if all(map(kinds_of, arguments)) and (function in RULES or not _is_binary_ufunc(function)):
            return operations.plan(arrays.IN_PLACE.get(function, function), arguments)
        if all(kinds_of(typ) or arrays.is_numeric(typ) for typ in arguments):
            return self._plan_arrays(function, arguments)
        if function is operator.getitem and isinstance(arguments[0], types.NumpyFlatType):
            return arrays.plan_flat_item(arguments[0])
        if function in (min, max) and len(arguments) == 1:
            return operations.plan_extreme_item(function, arguments[0])
        return None

    def _plan_arrays(self, function: Any, arguments: Sequence[Any]) -> Plan | None:
        are_pythons = all(
            isinstance(typ, ConstantListType) or types.unliteral(typ) in WIDE for typ in arguments
        )
        if function in arrays.OPERATORS and are_pythons:
            raise refusal("a list has no arithmetic that can be compiled. Make it an array.")
        arguments = [*map(as_array, arguments)]
        if len(arguments) == 2 and (_is_binary_ufunc(function) or function in arrays.OPERATORS):
            if not isinstance(arguments[0], types.Array):
                function = arrays.IN_PLACE.get(function, function)
            return arrays.plan(function, arguments, self.numba)
        if isinstance(function, np.ufunc) and len(arguments) == function.nin + 1:
            return arrays.plan_with_output(function, arguments, self.numba)
        return None

    def _resolve(self, function: Any, callee: Any, arguments: Any, keywords: Any) -> Any:
        if written := getattr(callee, "written_as", None) or getattr(function, "written_as", None):
            _require_binding(function, written, callee, arguments, keywords)
        if hasattr(function, "written_as"):
            return self.numba.resolve_function_type(callee, arguments, keywords)
        if function is operator.getitem:
            _require_index(*arguments)
        special_methods.require_plain_order(
            function, [*arguments, getattr(callee, "this", types.none)]
        )
        given = {name: plain(typ) for name, typ in keywords.items()}
        if _is_numpys(function):
            arguments = [*map(as_array, arguments)]
        found = super().resolve_function_type(callee, tuple(map(plain, arguments)), given)
        if found is None or isinstance(found, Plan):
            return found
        result = _result(function, callee, arguments, found.return_type)
        if self.dialect.has_heap and isinstance(result, types.List):
            coercion.require_keepable(result.dtype, "a list")
            result = ListType(result.dtype)
        return found if result == found.return_type else Retyped(result, found)


def _takes_our_types(function: Any, arguments: Sequence[Any]) -> bool:
    """Whether labels and lists of the heap are passed as they are."""
    if function is operator.getitem:
        return isinstance(arguments[0], types.BaseTuple)
    is_drawn = draw_name(function) in ("random.choice", "random.shuffle")
    return (
        is_drawn or hasattr(function, "written_as") or function in (*rules.LOOPS, "iternext", next)
    )


def _has_texts(typ: types.Type) -> bool:
    return isinstance(typ, types.BaseAnonymousTuple) and any(
        isinstance(each, types.StringLiteral) for each in typ
    )


def _is_foreign(value: Any) -> bool:
    return any(value is each for each in _UNKNOWN_TO_NUMBA) or _is_math(value)


def _is_math(value: Any) -> bool:
    """True for those functions of `math` that Numba lacks, and that Python can work out for us."""
    return any(value is getattr(math, name) for name in _MATH_IN_PYTHON.split())


def _is_binary_ufunc(function: Any) -> bool:
    """True for those whose two operands are brought to one type."""
    is_binary = isinstance(function, np.ufunc) and (function.nin, function.nout) == (2, 1)
    return is_binary and function is not np.ldexp


def _is_int_enum(typ: types.Type) -> bool:
    return isinstance(typ, types.IntEnumMember)


def _attribute_advice(owner: Any) -> str:
    if isinstance(owner, types.BaseNamedTuple):
        return f"Its fields are: {', '.join(owner.fields) or 'none'}."
    if types.unliteral(owner) == types.unicode_type:
        return "To put values into text, use an f-string."
    if isinstance(owner, types.Set | types.DictType):
        return "Use an array, indexed by number."
    if owner == types.none:
        return "If it is ctx.params, give the model some with Model(params=...)."
    if owner == types.int64:
        return "Check its spelling. The items of a container that nothing fills count as ints."
    return "Check its spelling, or write it as a loop."


def _function_of(callee: Any) -> Any:
    """The Python object that is called, or failing that a name for it."""
    if isinstance(callee, types.NumberClass):
        return as_dtype(callee.instance_type).type
    if isinstance(callee, types.Dispatcher):
        return callee.dispatcher.py_func
    if isinstance(callee, types.Module):
        return vars(callee.pymod).get("__stands_for__", callee)
    if isinstance(callee, types.NamedTupleClass | types.EnumClass):
        return callee.instance_class
    key = getattr(callee, "function", None) or getattr(callee, "typing_key", callee)
    return key[-1] if type(key) is tuple else key


def _require_binding(
    function: Any, written: inspect.Signature, callee: Any, arguments: Any, keywords: Any
) -> None:
    this = [callee.this] if isinstance(callee, types.BoundFunction) else []
    name = getattr(function, "__name__", function)
    parameters = [*written.parameters.values()][len(this) :]
    kinds = {each.kind.name for each in parameters}
    if "VAR_KEYWORD" in kinds or kinds >= {"VAR_POSITIONAL", "KEYWORD_ONLY"}:
        raise refusal(f"{name}() has ** or a parameter after *args. Give each parameter a name.")
    try:
        written.bind(*this, *arguments, **keywords)
    except TypeError as error:
        names = [each.name + "=..." * (each.kind is each.KEYWORD_ONLY) for each in parameters]
        raise refusal(f"{name}(): {error}. Call it as {name}({', '.join(names)}).") from None


def _require_index(target: Any, index: Any) -> None:
    for part in index if isinstance(index, types.BaseTuple) else [index]:
        if kinds_of(part) and isinstance(target, types.Array | types.List | types.BaseTuple):
            machine = types.unliteral(part)
            if is_float(machine) or (machine == types.boolean and isinstance(target, types.Array)):
                raise refusal(
                    f"an index must be an int, not {describe(part)}. Convert it with int()."
                )


def _result(function: Any, callee: Any, arguments: Sequence[Any], result: Any) -> Any:
    """Numba's type of a result, with the class that Python would give each number in it."""
    if function == "iternext":
        return types.Pair(item_type(arguments[0]), types.boolean)
    name = str(getattr(function, "__name__", function)).split(".")[-1]
    if isinstance(callee, types.Dispatcher) or function is math.frexp or name == "item":
        return as_python(result)
    if function in (operator.getitem, min, max):
        owner = arguments[0]
    else:
        owner = getattr(callee, "this", None)
    if isinstance(owner, ConstantListType):
        return result
    if isinstance(owner, types.Array | types.NumpyFlatType) or _is_numpys(function):
        return result if name in _PYTHON_RESULTS else as_numpy(result)
    return result


def _is_numpys(function: Any) -> bool:
    module = str(getattr(function, "__module__", ""))
    return isinstance(function, np.ufunc) or module.partition(".")[0] == "numpy"


def item_type(iterator: Any) -> Any:
    """The type of what an iterator yields."""
    if isinstance(iterator, types.EnumerateType):
        return types.BaseTuple.from_types([types.int64, item_type(iterator.source_type)])
    if isinstance(iterator, types.ZipType):
        return types.BaseTuple.from_types([*map(item_type, iterator.source_types)])
    is_numpys = isinstance(iterator, types.ArrayIterator | types.NumpyFlatType)
    is_list = isinstance(getattr(iterator, "array_type", None), ConstantListType)
    return as_numpy(iterator.yield_type) if is_numpys and not is_list else iterator.yield_type
