"""Choosing by an object's class at run time, and calling the methods that it has."""

import functools
import inspect
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from numba import types
from numba.core import cgutils, errors
from numba.core.lowering import Lower
from numba.core.typing import Signature

from ....kernels.native.structs import I64
from ....usercode.classes import MISSING, is_generated, member_of
from ...diagnosis import describe, refusal
from ...types.attributes import class_number, layout_of_class
from ...types.coercion import fitted
from ...types.stored_types import InstanceType
from ..draw_calls import DrawResolver
from ..numbers.operations import Plan
from ..primitives import giving


class Raising(NamedTuple):
    """What an operation raises for one class, and what is said if it would do so for all."""

    error: type[Exception]
    problem: str
    reason: str


def by_class(
    resolver: DrawResolver,
    operands: Sequence[Any],
    plan_for: Callable[[InstanceType], Plan | Raising],
    place: int = 0,
) -> Plan:
    """An operation that has a plan for each class that the operand at `place` may have."""
    owner, cases = operands[place], dict[type, Plan | Raising]()
    for cls in owner.classes:
        try:
            cases[cls] = plan_for(owner.only(cls))
        except errors.TypingError:  # What the others tell may be what this one lacks.
            if not owner.inferred.is_running or len(owner.classes) == 1:
                raise
    plans = [each for each in cases.values() if isinstance(each, Plan)]
    if not plans:
        raise refusal(next((each.reason for each in cases.values()), "no class has it."))
    if len(owner.classes) == 1:
        return plans[0]
    result = functools.reduce(functools.partial(_shared, resolver), (e.return_type for e in plans))

    def emit(lower: Lower, sig: Signature, values: Any) -> Any:
        context, builder = lower.context, lower.builder
        made = cgutils.alloca_once(builder, context.get_value_type(result), zfill=True)
        after = builder.append_basic_block()
        switch = builder.switch(class_number(builder, values[place]), after)
        for cls, case in cases.items():
            builder.position_at_end(builder.append_basic_block())
            switch.add_case(I64(layout_of_class(owner.inferred, cls).number), builder.block)
            if isinstance(case, Raising):
                context.call_conv.return_user_exc(builder, case.error, (case.problem,))
                continue
            given = [*operands[:place], owner.only(cls), *operands[place + 1 :]]
            value = apply_to(lower, case, values, given)
            builder.store(fitted(context, builder, value, case.return_type, result, "This"), made)
            builder.branch(after)
        builder.position_at_end(after)
        return builder.load(made)

    return Plan(result, operands, emit)


def _shared(resolver: DrawResolver, one: Any, other: Any) -> Any:
    if (found := resolver.unify_pairs(one, other)) is None:
        raise refusal(
            f"this is {describe(one)} for one class and {describe(other)} for another. Give it "
            "one type in all of them, or keep their objects apart."
        )
    return found


def apply_to(lower: Lower, plan: Plan, values: Sequence[Any], kinds: Sequence[Any]) -> Any:
    """Emit a plan for values that are yet to be cast to its arguments' types."""
    casts = zip(values, kinds, plan.args, strict=True)
    return plan.apply(lower, *(lower.context.cast(lower.builder, *each) for each in casts))


def own_method(cls: type, name: str) -> Any:
    """The special method that a class's author wrote, or None."""
    member = member_of(cls, name)
    return member if inspect.isfunction(member) and not is_generated(member) else None


def plan_function(
    resolver: DrawResolver, function: Any, arguments: Sequence[Any], keywords: dict[str, Any]
) -> Plan:
    """A call of a user's function."""
    target = resolver.dialect.declarations.cloner.port(function)
    written, name = target.py_func.written_as, function.__qualname__
    if any(each.kind.name.startswith("VAR") for each in written.parameters.values()):
        raise refusal(f"{name}() has * or **. Give each parameter a name.")
    try:
        written.bind(*arguments, **keywords)
    except TypeError as error:
        raise refusal(f"{name}(): {error}. Call it as it is defined.") from None
    return resolver.plan_dispatch(target, arguments, keywords)


def plan_bound(
    resolver: DrawResolver, function: Any, owner: Any, arguments: Sequence[Any], keywords: Any
) -> Plan:
    """A call of a method whose first argument is a class, or a global object."""
    first = resolver.resolve_value_type(resolver.dialect.declarations.cloner.port(owner))
    inner = plan_function(resolver, function, [first, *arguments], keywords)
    return Plan(
        inner.return_type,
        inner.args[1:],
        lambda lower, sig, values: inner.apply(lower, lower.context.get_dummy_value(), *values),
    )


def plan_method(
    resolver: DrawResolver,
    this: InstanceType,
    name: str,
    arguments: Sequence[Any],
    keywords: dict[str, Any],
    after: type | None = None,
) -> Plan:
    """`this.name(...)`, or with `after`, the method that `super()` finds in that class."""
    operands = [this, *arguments, *keywords.values()]

    def plan_for(exact: InstanceType) -> Plan | Raising:
        (cls,) = exact.classes
        member = member_of(cls, name, after)
        if (
            name == "__init__"
            and issubclass(cls, Exception)
            and is_generated(member)
            and not keywords
        ):
            return resolver.plan_message(exact, arguments)
        if member is object.__init__ and len(operands) == 1:
            return giving(types.none, [exact])
        if isinstance(member, staticmethod):
            return _without_first(
                exact, plan_function(resolver, member.__func__, arguments, keywords)
            )
        if isinstance(member, classmethod):
            inner = plan_bound(resolver, member.__func__, cls, arguments, keywords)
            return _without_first(exact, inner)
        if member is MISSING or not inspect.isfunction(member) or is_generated(member):
            problem = f"a {cls.__name__} has no {name} that can be compiled"
            return Raising(TypeError, problem, f"{problem}. Write one in its class.")
        return plan_function(resolver, member, [exact, *arguments], keywords)

    return by_class(resolver, operands, plan_for)


def _without_first(first: Any, inner: Plan) -> Plan:
    return Plan(
        inner.return_type,
        [first, *inner.args],
        lambda lower, sig, values: inner.apply(lower, *values[1:]),
    )
