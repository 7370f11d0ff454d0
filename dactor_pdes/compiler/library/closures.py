"""Inner functions as values, which hold the variables that they use."""

import inspect
from collections.abc import Sequence
from typing import Any

from llvmlite.ir import IRBuilder
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.imputils import lower_cast
from numba.core.lowering import Lower
from numba.core.typing import Signature
from numba.extending import register_model

from ..diagnosis import refusal
from ..types.coercion import fits
from ..types.stored_types import types_within
from .draw_calls import DrawResolver, Foreign
from .numbers.operations import Plan
from .primitives import Primitive, emitting


class ClosureType(types.Type):
    """Its value is a tuple: of the variables that it uses, and then of its defaults.

    Its dispatcher takes those variables, and then each of its own parameters.
    """

    description = "a function"

    def __init__(self, dispatcher: Any, held_as: Any, may_be_kept: bool) -> None:
        self.dispatcher, self.held_as, self.may_be_kept = dispatcher, held_as, may_be_kept
        super().__init__(f"closure {dispatcher.py_func.number} {held_as}")

    @property
    def key(self) -> Any:
        return self.dispatcher, self.held_as, self.may_be_kept

    def unified(self, other: Any, inner: Any) -> Any:
        is_same = self.dispatcher is other.dispatcher
        held_as = inner(self.held_as, other.held_as) if is_same else None
        return held_as and ClosureType(
            self.dispatcher, held_as, self.may_be_kept and other.may_be_kept
        )

    def with_each_part(self, change: Any) -> "ClosureType":
        return ClosureType(self.dispatcher, change(self.held_as), self.may_be_kept)

    def includes(self, other: Any) -> bool:
        is_same = isinstance(other, ClosureType) and self.dispatcher is other.dispatcher
        return is_same and fits(other.held_as, self.held_as)

    def plan_use(
        self, resolver: DrawResolver, arguments: Sequence[Any], keywords: dict[str, Any]
    ) -> Plan:
        """A call. Its operands are counted from the tuple's items on, and then its arguments."""
        function, kinds = self.dispatcher.py_func, [*self.held_as, *arguments, *keywords.values()]
        places = iter(range(len(self.held_as), len(kinds)))
        try:
            bound = function.inner_signature.bind(
                *[next(places) for _ in arguments], **{name: next(places) for name in keywords}
            )
        except TypeError as error:
            raise refusal(f"{function.__name__}(): {error}. Call it as it is defined.") from None
        bound.apply_defaults()
        order = [*range(function.captured), *bound.arguments.values()]
        inner = resolver.plan_dispatch(self.dispatcher, [kinds[each] for each in order], {})

        def emit(lower: Lower, sig: Signature, values: Any) -> Any:
            given = [
                *cgutils.unpack_tuple(lower.builder, values[0], len(self.held_as)),
                *values[1:],
            ]
            casts = (
                lower.context.cast(lower.builder, given[place], kinds[place], wanted)
                for place, wanted in zip(order, inner.args, strict=True)
            )
            return inner.apply(lower, *casts)

        return Plan(inner.return_type, [self, *kinds[len(self.held_as) :]], emit)


register_model(ClosureType)(lambda manager, typ: manager[typ.held_as])


@lower_cast(ClosureType, ClosureType)
def _cast(context: BaseContext, builder: IRBuilder, given: Any, wanted: Any, value: Any) -> Any:
    return context.cast(builder, value, given.held_as, wanted.held_as)


def is_function(typ: Any) -> bool:
    """Whether a value of this type is one of the model's functions or methods, or a draw."""
    return hasattr(typ, "plan_use") or isinstance(typ, types.Dispatcher | types.Function | Foreign)


def closing(dispatcher: Any, may_be_kept: bool) -> Primitive:
    """The call that makes a closure of the values that it is given."""

    def close(resolver: DrawResolver, *kept: Any) -> Plan:
        if not kept and not any(
            each.kind is inspect.Parameter.KEYWORD_ONLY
            for each in dispatcher.py_func.inner_signature.parameters.values()
        ):  # Numba's own functions, and the user's @njit ones, can then call it too.
            return emitting(
                types.Dispatcher(dispatcher), [], lambda context, _: context.get_dummy_value()
            )
        held_as = types.Tuple.from_types([*map(resolver.passed_as, kept)])

        def emit(context: BaseContext, builder: IRBuilder, *values: Any) -> Any:
            context.nrt.incref(
                builder, held_as, made := context.make_tuple(builder, held_as, values)
            )
            return made

        return emitting(ClosureType(dispatcher, held_as, may_be_kept), [*held_as], emit)

    return Primitive(close)


def require_lasting(typ: types.Type) -> None:
    """Refuse to keep a closure whose variables change later."""
    if any(isinstance(each, ClosureType) and not each.may_be_kept for each in types_within(typ)):
        raise refusal(
            "a function is kept here while a variable that it uses changes, whose new value "
            "compiled code would not see. Bind that, as in lambda item, size=size: ..."
        )
