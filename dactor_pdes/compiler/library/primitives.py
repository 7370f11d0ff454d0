"""Functions whose calls the Resolver plans: some emit their own code, others are plain Python."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite.ir import IRBuilder
from numba import types
from numba.core.base import BaseContext
from numba.core.lowering import Lower
from numba.core.typing import Signature
from numba.extending import models, register_model, typeof_impl

from ...kernels.native.methods import Method
from ..diagnosis import refusal
from .draw_calls import DrawResolver, Foreign
from .numbers.operations import Plan


class Primitive:
    """`planner(resolver, *types)` gives the Plan of a call."""

    def __init__(self, planner: Callable[..., Any]) -> None:
        self.plan, self.__name__ = planner, planner.__name__

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        raise NotImplementedError("Only compiled code can call it.")


class PrimitiveType(Foreign):
    """Numba's type of a Primitive."""


register_model(PrimitiveType)(models.OpaqueModel)
typeof_impl.register(Primitive)(lambda value, context: PrimitiveType(value))


def plain_python(function: Callable[..., Any]) -> Primitive:
    """A function that is compiled as a user's would be."""

    def plan(resolver: DrawResolver, /, *arguments: Any, **keywords: Any) -> Any:
        try:
            inspect.signature(function).bind(*arguments, **keywords)
        except TypeError as error:
            raise refusal(f"{function.__name__.strip('_')}(): {error}.") from None
        return resolver.plan_call(function, arguments, keywords)

    return Primitive(plan)


def written(source: str, **names: Any) -> Primitive:
    """Make a Primitive of the one plain function that some generated source defines."""
    scope = {"__name__": __name__, **names}
    exec(compile(source, __file__, "exec"), scope)
    function: Any = [*scope.values()][-1]
    function.text = source
    return plain_python(function)


def emitting(result: Any, arguments: Sequence[Any], emit: Callable[..., Any]) -> Plan:
    """A Plan from `emit(context, builder, *values)`."""

    def emit_call(lower: Lower, sig: Signature, values: Any) -> Any:
        made = emit(lower.context, lower.builder, *values)
        return lower.context.get_dummy_value() if result == types.none else made

    return Plan(result, arguments, emit_call)


def giving(result: Any, operands: Sequence[Any], value: Any = None) -> Plan:
    """The Plan that gives a constant, whatever its operands."""

    def emit(context: BaseContext, builder: IRBuilder) -> Any:
        if isinstance(result, types.Dummy | types.Callable):
            return context.get_dummy_value()
        made = context.get_constant_generic(builder, result, value)
        context.nrt.incref(builder, result, made)
        return made

    return Plan(result, operands, lambda lower, *_: emit(lower.context, lower.builder))


def viewing(result: Any, given: Any) -> Plan:
    """The Plan that gives a value as it is, under another type."""

    def emit(context: BaseContext, builder: IRBuilder, value: Any) -> Any:
        context.nrt.incref(builder, result, value)
        return value

    return emitting(result, [given], emit)


class PrimitiveMethod(Method):
    """A method of a value whose type may still be refined, as that of an empty list is."""

    def __init__(self, this: Any, name: str) -> None:
        super().__init__(this, name, None)  # type: ignore[arg-type]

    def copy(self, this: Any) -> Any:
        return PrimitiveMethod(this, self.typing_key)

    def unified(self, other: Any, inner: Any) -> Any:
        this = inner(self.this, other.this) if self.typing_key == other.typing_key else None
        return None if this is None else self.copy(this)


register_model(PrimitiveMethod)(lambda manager, typ: manager[typ.this])
