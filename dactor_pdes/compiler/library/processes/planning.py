"""Typing and emitting a call that goes to the scheduler."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any

from numba import types
from numba.core.lowering import Lower
from numba.core.typing import Signature
from numba.extending import (
    register_model,
)

from ....kernels.native.methods import Method
from ....kernels.native.structs import numba_type
from ...diagnosis import describe, refusal
from ...linkage.calls import call
from ...types.cell_types import GENERATOR, box
from ...types.scalars import kinds_of
from ..numbers.operations import Plan

Planner = Callable[..., tuple[Any, Callable[..., Any]]]


class Argument:
    """An argument. It has its type at once, and its value when code is emitted."""

    def __init__(self, typ: types.Type, default: Any = None) -> None:
        self.type, self._default = typ, default
        self.lower: Lower = None
        self.given: Any = None

    @property
    def value(self) -> Any:
        if self.given is not None:
            return self.given
        return self.lower.context.get_constant_generic(self.lower.builder, self.type, self._default)

    @property
    def is_default(self) -> bool:
        """Whether the call leaves it out, if its default is not None."""
        return self._default is not None

    def to(self, wanted: types.Type) -> Any:
        return self.lower.context.cast(self.lower.builder, self.value, self.type, wanted)

    def boxed(self) -> Any:
        return box(self.lower.context, self.lower.builder, self.type, self.value)

    def require(self, wanted: types.Type, what: str) -> None:
        """Refuse it unless it is an event, a generator or a number, as wanted."""
        inner = self.type.type if isinstance(self.type, types.Optional) else self.type
        is_number = wanted in (types.float64, types.boolean)
        if not (
            kinds_of(inner)
            if is_number
            else type(inner) is type(wanted) and inner.name == wanted.name
        ):
            advice = " Call a method that has a yield." * (wanted == GENERATOR)
            needed = "a number" if is_number else f"one {wanted}"
            raise refusal(f"{what} needs {needed}, not {describe(self.type)}.{advice}")


def plan_call(
    planner: Planner, written: inspect.Signature, arguments: Sequence[Any], keywords: dict[str, Any]
) -> Plan:
    """`planner(*operands)` gives the result's type and `emit(run)`. `run` calls the scheduler."""
    given = [Argument(each) for each in (*arguments, *keywords.values())]
    try:
        bound = written.bind(
            *given[: len(arguments)], **dict(zip(keywords, given[len(arguments) :], strict=True))
        )
    except TypeError as error:
        raise refusal(f"{planner.__name__.strip('_')}(): {error}.") from None
    bound.apply_defaults()
    operands = [
        each if isinstance(each, Argument) else Argument(_type_of(each), each)
        for each in (*bound.args, *bound.kwargs.values())
    ]
    result, emit = planner(*operands)

    def emit_call(lower: Lower, sig: Signature, values: Any) -> Any:
        for operand in operands:
            operand.lower = lower
        for operand, value in zip(given, values, strict=True):
            operand.given = value
        made = emit(lambda *terms: call(lower.context, lower.builder, *terms))
        return lower.context.get_dummy_value() if result == types.none else made

    return Plan(result, [each.type for each in given], emit_call)


def _type_of(default: Any) -> Any:
    return types.none if default is None else numba_type(type(default))


class PlannedMethod(Method):
    """A method whose Python twin gives its parameters."""

    def __init__(self, this: Any, twin: Any, planner: Planner) -> None:
        super().__init__(this, twin.__name__, None, twin)  # type: ignore[arg-type]
        self._planner = planner

    def plan(self, arguments: Sequence[Any], keywords: dict[str, Any]) -> Plan:
        return plan_call(self._planner, self.written_as, [self.this, *arguments], keywords)


register_model(PlannedMethod)(lambda manager, typ: manager[typ.this])
