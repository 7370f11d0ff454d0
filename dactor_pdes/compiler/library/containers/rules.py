"""Finding the compiled implementation of a call, an operator or an attribute, from its types."""

import contextlib
import operator
from typing import Any

from numba import types
from numba.core import errors
from numba.core.inline_closurecall import length_of_iterator
from numba.core.lowering import Lower
from numba.core.typing import Signature

from ....errors import unknown
from ....type_hints import layout_of
from ....usercode.classes import is_dataclass
from ...diagnosis import describe, refusal, unsupported_global
from ...types.cell_types import ResourceType
from ...types.queue_twins import Twin
from ...types.queue_type import QueueType, listed
from ...types.scalars import kinds_of
from ...types.stored_types import (
    LABEL,
    UNKNOWN,
    ContainerType,
    CounterType,
    Cursor,
    DefaultDictType,
    DequeType,
    DictType,
    EventType,
    InstanceType,
    ListType,
    ObjectType,
    RecordType,
    SetType,
    View,
    is_text,
    present,
    retupled,
)
from ..draw_calls import DrawResolver
from ..numbers.operations import Plan
from ..primitives import Primitive, PrimitiveMethod, PrimitiveType, emitting, plain_python, viewing
from . import (
    comparisons,
    constants,
    defaults,
    deques,
    dicts,
    iterables,
    lists,
    objects,
    records,
    sets,
    special_methods,
    strict_zip,
    tuples,
)
from .constants import ConstantsType

LOOPS = "getiter", enumerate, zip, iter
_TRUTHS = bool, operator.truth, operator.not_
_SPECIAL_METHODS = len, operator.getitem, operator.setitem, operator.delitem, operator.contains
_METHODS: dict[Any, Any] = {
    ListType: lists.METHODS,
    DequeType: deques.METHODS,
    DictType: dicts.METHODS,
    DefaultDictType: dicts.METHODS,
    CounterType: defaults.COUNTER_METHODS,
    SetType: sets.METHODS,
    RecordType: records.METHODS,
    View: {},
}
_FUNCTIONS: dict[Any, Any] = {
    ListType: lists.FUNCTIONS,
    DequeType: deques.FUNCTIONS,
    DictType: dicts.FUNCTIONS,
    DefaultDictType: defaults.FUNCTIONS,
    CounterType: defaults.COUNTER_FUNCTIONS,
    ConstantsType: constants.FUNCTIONS,
}
_in_order = plain_python(lambda queue: queue.in_order())


def _methods_of(typ: types.Type) -> dict[str, Primitive] | None:
    if isinstance(typ, ConstantsType):
        return constants.LIST_METHODS if typ.keys is None else constants.DICT_METHODS
    if isinstance(typ, types.BaseNamedTuple):
        return {"_replace": Primitive(tuples.plan_replacement)}
    if isinstance(typ, types.List):
        return lists.SEARCHES
    return _METHODS.get(type(typ))


def attribute(owner: Any, name: str) -> Any:
    """The type of a method, if it is one of ours."""
    owner = present(owner)
    if isinstance(owner, types.BaseNamedTuple):
        is_ours = name == "_replace" and not layout_of(owner.instance_class).is_scalar
        return PrimitiveMethod(owner, name) if is_ours else None
    if isinstance(owner, types.List):
        is_ours = name in lists.SEARCHES and _is_searched_by_us(owner.dtype)
        return PrimitiveMethod(owner, name) if is_ours else None
    if (methods := _methods_of(owner)) is None:
        return None
    if name not in methods and isinstance(owner, RecordType):
        raise records.not_offered(owner)
    if name not in methods:
        known = [each for each in methods if not each.startswith("_")]
        raise refusal(unknown(f"method of {describe(owner)}, when compiled:", name, known))
    return PrimitiveMethod(owner, name)


def plan(
    resolver: DrawResolver, callee: Any, function: Any, arguments: Any, keywords: dict[str, Any]
) -> Any:
    """None if the call is not ours."""
    if isinstance(callee, PrimitiveType):
        return callee.function.plan(resolver, *arguments, **keywords)
    if isinstance(callee, PrimitiveMethod):
        methods: Any = _methods_of(callee.this)
        found = methods[callee.typing_key].plan(resolver, callee.this, *arguments, **keywords)
        if isinstance(callee.this, ContainerType):
            found._recvr = found.args[0]  # by which Numba refines the variable's type
        return found
    if isinstance(callee, types.Module) and (cls := vars(callee.pymod).get("__stands_for__")):
        if not (is_dataclass(cls) and resolver.dialect.has_heap):
            raise unsupported_global(callee.pymod.__name__, cls)
        return objects.plan_construction(resolver, cls, arguments, keywords)
    if isinstance(callee, types.NamedTupleClass):
        return tuples.plan_construction(resolver, callee.instance_class, arguments, keywords)
    if isinstance(callee, types.BoundFunction | types.Dispatcher):
        return None
    if not arguments:
        if function in (list, dict) and resolver.dialect.has_heap and not keywords:
            made = ListType(UNKNOWN) if function is list else DictType(UNKNOWN, UNKNOWN)
            return emitting(
                made, [], lambda context, builder: lists.build(context, builder, made, [])
            )
        return None
    if found := special_methods.plan(resolver, function, arguments, keywords):
        return found
    are_tuples = all(isinstance(each, types.BaseTuple) for each in arguments)
    is_doubtful = are_tuples and all(map(comparisons.may_hold_nan, arguments))
    if function in comparisons.OPERATORS and (
        is_doubtful or any(map(comparisons.is_ours, arguments))
    ):
        return comparisons.plan(resolver, function, *arguments)
    if function in _TRUTHS and _has_our_truth(arguments[0]):
        return comparisons.plan_truth(resolver, function, arguments[0])
    if function in LOOPS:
        return _plan_loop(resolver, callee, arguments, keywords)
    if function is operator.mul and isinstance(arguments[-1], ListType) and kinds_of(arguments[0]):
        return _times.plan(resolver, *arguments)
    first = present(arguments[0])
    is_special = isinstance(first, ObjectType) and function in _SPECIAL_METHODS
    if is_special and (method := objects.own_method(first, f"__{function.__name__}__")):
        return resolver.plan_dispatch(method, (first, *arguments[1:]), {})
    found = _function_for(resolver, function, first, arguments, keywords)
    return found and found.plan(resolver, first, *arguments[1:], **keywords)


_times = plain_python(lambda times, items: items * times)


def _is_searched_by_us(item: Any) -> bool:
    return comparisons.is_ours(item) or comparisons.may_hold_nan(item)


def _has_our_truth(typ: types.Type) -> bool:
    ours = (
        ContainerType
        | InstanceType
        | View
        | ObjectType
        | EventType
        | types.Optional
        | types.EnumMember
    )
    return typ == LABEL or isinstance(typ, ours)


def _function_for(
    resolver: DrawResolver, function: Any, first: Any, arguments: Any, keywords: Any
) -> Any:
    if found := _FUNCTIONS.get(type(first), {}).get(function):
        return found
    if isinstance(first, ContainerType | View) and function is len:
        return lists.length
    if isinstance(first, View) and first.way == "held" and function is operator.getitem:
        return lists.FUNCTIONS[function]
    if isinstance(first, Cursor) and function is length_of_iterator:  # for np.array([... for ...])
        return _remaining
    if isinstance(first, types.EnumClass) and function is len:
        return _count_members
    if function not in iterables.FUNCTIONS or (kinds_of(first) and not keywords):
        return None
    is_ours = isinstance(first, ContainerType | View | Cursor | ObjectType) or bool(
        _conversion(first)
    )
    is_ours = is_ours or any(map(comparisons.is_ours, arguments[:2] if function is not sum else ()))
    is_searched = function is operator.contains and isinstance(first, types.List | types.UniTuple)
    is_ours = is_ours or function in (any, all) or (is_searched and _is_searched_by_us(first.dtype))
    makes_list = function in (list, sorted) and resolver.dialect.has_heap
    is_text = function is operator.contains and (
        first == LABEL or types.unliteral(first) == types.unicode_type
    )
    has_options = function in (min, max) and ("default" in keywords or (keywords and arguments[1:]))
    return (
        iterables.FUNCTIONS[function]
        if (is_ours and not is_text) or makes_list or has_options
        else None
    )


@Primitive
def _remaining(resolver: DrawResolver, cursor: Any) -> Any:
    count = lists.length.plan(resolver, View(cursor.container, cursor.way))
    return Plan(
        types.int64,
        [cursor],
        lambda lower, sig, values: count.apply(lower, lower.builder.extract_value(values[0], 0)),
    )


_members = Primitive(
    lambda resolver, cls: constants.tuple_of(resolver, cls, tuple(cls.instance_class))
)
_count_members = plain_python(lambda cls: len(_members(cls)))
_queue_items = plain_python(listed)


def _conversion(typ: types.Type) -> Primitive | None:
    """What gives the items of a value that has no iterator of its own."""
    if isinstance(typ, ObjectType) and issubclass(typ.cls, Twin):
        return _in_order
    if isinstance(typ, types.EnumClass):
        return _members
    return {QueueType: _queue_items, ConstantsType: constants.looped}.get(type(typ))


def _plan_loop(resolver: DrawResolver, callee: Any, arguments: Any, keywords: Any) -> Plan | None:
    """None if Numba can do it all."""
    for each in map(present, arguments):
        if isinstance(each, ContainerType):
            lists.known(each)
    if [*keywords] == ["strict"] and callee.typing_key is zip:
        return strict_zip.plan(_plan_converted_loop(resolver, callee, arguments))
    if keywords or not any(
        _conversion(present(each)) or isinstance(each, types.Optional | types.Tuple)
        for each in arguments
    ):
        return None
    return _plan_converted_loop(resolver, callee, arguments)


def _plan_converted_loop(resolver: DrawResolver, callee: Any, arguments: Any) -> Plan:
    """No compiled function can return an iterator, so the conversions are called first."""
    given = [present(each) for each in arguments]
    steps = [(_conversion(each) or _with_one_item_type).plan(resolver, each) for each in given]
    inner = resolver.numba.resolve_function_type(callee, [each.return_type for each in steps], {})

    def emit(lower: Lower, sig: Signature, values: Any) -> Any:
        made = [step.apply(lower, value) for step, value in zip(steps, values, strict=True)]
        casts = [
            lower.context.cast(lower.builder, value, step.return_type, wanted)
            for value, step, wanted in zip(made, steps, inner.args, strict=True)
        ]
        iterator = lower.context.get_function(callee, inner)(lower.builder, casts)
        for step, value in zip(steps, made, strict=True):
            lower.decref(step.return_type, value)
        return iterator

    return Plan(inner.return_type, [each.args[0] for each in steps], emit)


@Primitive
def _with_one_item_type(resolver: DrawResolver, typ: Any) -> Plan:
    """The items of `(Car(), Truck())` get the type of a variable that may hold either."""
    if isinstance(typ, types.Tuple) and _keep_their_values(items := resolver.passed_as(typ)):
        with contextlib.suppress(errors.TypingError):  # The loop's own refusal is clearer.
            typ = constants.as_one_type(resolver, items)
    return viewing(types.unliteral(typ), types.unliteral(typ))


def _keep_their_values(items: Any) -> bool:
    """Whether one type would change none of them, as it would an int beside a float."""
    kinds = {types.unliteral(present(each)) for each in items} - {types.none}
    if len(kinds) > 1 and all(isinstance(each, types.BaseAnonymousTuple) for each in kinds):
        return all(map(_keep_their_values, zip(*kinds, strict=False)))
    return len(kinds) < 2 or all(
        isinstance(each, InstanceType | ResourceType) or is_text(each) for each in kinds
    )


def for_numba(typ: types.Type) -> Any:
    """The type in which Numba's own functions, and the user's @njit ones, get a value."""
    if isinstance(present(typ), ListType):
        return types.List(_as_text(lists.known(present(typ))[0]))
    return _as_text(typ)


def may_change_lists(callee: Any) -> bool:
    """Whether such a function may change a list that it is given."""
    module = getattr(getattr(callee, "typing_key", None), "__module__", "")
    return isinstance(callee, types.Dispatcher) or module == "_heapq"


def _as_text(typ: types.Type) -> Any:
    if isinstance(typ, types.BaseTuple):
        items = [*map(_as_text, typ)]
        return typ if items == [*typ] else retupled(typ, items)
    if isinstance(typ, types.Optional) and typ.type == LABEL:
        return types.Optional(types.unicode_type)
    return types.unicode_type if typ == LABEL else typ
