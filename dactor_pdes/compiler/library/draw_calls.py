"""Compiled calls of `random` and `numpy.random`, which draw from the running LP's stream."""

import functools
import inspect
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numba import types
from numba.core.compiler import Compiler
from numba.core.dispatcher import Dispatcher
from numba.core.imputils import lower_constant
from numba.core.lowering import Lower
from numba.core.typing import Signature
from numba.extending import intrinsic, models, overload, register_model
from numba.np.numpy_support import as_dtype

from ...model import draws
from ...usercode.hazards import GENERATORS, draw_name, is_generator, makes_draws
from ...usercode.walk import original
from ..diagnosis import refusal
from ..linkage import served_draws
from ..linkage.running_frame import (
    running_frame,
)
from ..types.context_type import FRAME
from ..types.scalars import as_numpy, kinds_of, plain
from ..types.stored_types import present
from . import python_calls
from .draws import forms
from .draws.planning import is_ours
from .numbers.operations import Plan
from .slow_calls import FOR_DRAWS

_WHOLE = "binomial binomialvariate geometric getrandbits hypergeometric logseries multinomial "
_WHOLE += "negative_binomial poisson randint random_integers randrange zipf"
_VECTORS = "dirichlet", "multinomial", "multivariate_normal"
_UNCOMPILED = "bytes get_state getstate randbytes set_state setstate"
_WAYS_OUT = (
    "Draw from ctx, call a function of random or numpy.random, or keep a seeded "
    "np.random.default_rng(seed) in an object of each LP."
)


class Foreign(types.Dummy):
    """The type of a function that Numba does not know, or whose calls we compile ourselves."""

    def __init__(self, function: Any) -> None:
        self.function = function
        super().__init__(f"{getattr(function, '__name__', '')}_{id(function)}")


class Planned(Foreign):
    """A draw, or a function of `draws`. It gets lists and labels as they are, and not as copies."""

    def __init__(self, function: Any, resolver: "DrawResolver") -> None:
        self._resolver, self.typing_key = resolver, function
        super().__init__(function)

    @property
    def key(self) -> Any:
        """The resolvers of one dialect plan alike."""
        return self.name, self._resolver.dialect

    def plan(self, arguments: Sequence[Any], keywords: dict[str, Any]) -> Any:
        """The signature of a call."""
        resolver, function = self._resolver, self.function
        if id(function) in forms.MAKERS:
            return forms.plan_maker(resolver, function, arguments, keywords)
        if not (name := draw_name(function)):
            return resolver.plan_call(function, arguments, keywords)
        found = _plan_form(resolver, name, arguments, keywords)
        return found or resolver.resolve_function_type(Foreign(function), arguments, keywords)


register_model(Foreign)(models.OpaqueModel)
register_model(Planned)(models.OpaqueModel)
lower_constant(Foreign)(lambda context, builder, typ, value: context.get_dummy_value())


@intrinsic
def _frame(context: Any) -> Any:
    return FRAME(), lambda target, builder, sig, args: running_frame(builder)


overload(served_draws.stream, strict=False)(lambda: lambda: _frame())


class DrawResolver:
    """A typing context that is Numba's but for module-level draws, as @njit functions need."""

    dialect: Any = None  # An @njit function has none.

    def __init__(self, numba: Any, jit: Callable[[Any], Any], twin: Callable[[Any], Any]) -> None:
        """`jit` compiles a plain function; `twin` gives an @njit function with served draws."""
        self.numba, self._jit, self._twin = numba, jit, twin
        numba.refresh()  # Earlier passes may have made intrinsics.

    def __getattr__(self, name: str) -> Any:
        return getattr(self.numba, name)

    def resolve_value_type(self, value: Any) -> Any:
        """The type of a global or a constant."""
        return self._served(value) or self.numba.resolve_value_type(value)

    def resolve_getattr(self, owner: Any, name: str) -> Any:
        """The type of an attribute."""
        served = isinstance(owner, types.Module) and self._served(getattr(owner.pymod, name, None))
        return served or self.numba.resolve_getattr(owner, name)

    def _served(self, value: Any) -> Any:
        value = original(value)
        if is_generator(value):
            raise refusal(
                "a random generator that LPs share draws from a stream that the seed does not "
                f"fix. {_WAYS_OUT}"
            )
        is_maker = id(value) in forms.MAKERS
        is_class = isinstance(value, type) and issubclass(value, GENERATORS)
        if is_class or (is_maker and not self.dialect):
            raise refusal(f"{value.__name__}() cannot be compiled here. {_WAYS_OUT}")
        if _needs_twin(value):
            return types.Dispatcher(self._twin(value))
        if is_maker or is_ours(value) or draw_name(value):
            return Planned(value, self) if self.dialect else Foreign(value)
        return None

    def resolve_function_type(self, callee: Any, arguments: Any, keywords: Any) -> Any:
        """The signature of a call or an operator."""
        # Numba itself types a function that is a default, an item of a tuple or a class's constant.
        if isinstance(callee, types.Dispatcher) and _needs_twin(callee.dispatcher):
            return self.plan_dispatch(self._twin(callee.dispatcher), arguments, keywords)
        function = getattr(callee, "function", None) or getattr(callee, "typing_key", None)
        if not (name := draw_name(function)):
            return self.numba.resolve_function_type(callee, arguments, keywords)
        given = [*arguments, *keywords.values()]
        # Here a list of the heap has been copied, and a shuffle of the copy would be lost.
        is_lost = name == "numpy.random.shuffle" and self.dialect and self.dialect.has_heap
        if not is_lost and (found := _plan_form(self, name, arguments, keywords)):
            return found
        if found := _plan_short_form(self, name, arguments, keywords):
            return found
        result = _result_type(name, arguments, keywords)
        function = functools.partial(_draw_as, result, name)

        def emit(lower: Lower, sig: Signature, values: Any) -> Any:
            running_frame(lower.builder)  # It shows that this code needs one.
            return python_calls.call(function, list(keywords), lower, sig, values, FOR_DRAWS)

        return Plan(result, [typ if kinds_of(typ) else types.unliteral(typ) for typ in given], emit)

    def plan_call(self, function: Any, arguments: Sequence[Any], keywords: dict[str, Any]) -> Plan:
        """A call of one of our plain functions, which is compiled as a user's would be."""
        if hasattr(function, "is_planner"):
            planned: Plan = function(self, *arguments, **keywords)
            return planned
        return self.plan_dispatch(self._jit(function), arguments, keywords)

    def passed_as(self, given: Any) -> Any:
        """The type in which one of our functions gets an argument."""
        return types.unliteral(given) if isinstance(given, types.Literal) else given

    def plan_dispatch(
        self, target: Any, arguments: Sequence[Any], keywords: dict[str, Any]
    ) -> Plan:
        """A call of a dispatcher."""
        given = [*map(self.passed_as, (*arguments, *keywords.values()))]
        first, callee = len(arguments), types.Dispatcher(target)
        named = dict(zip(keywords, given[first:], strict=True))
        inner = self.numba.resolve_function_type(callee, tuple(given[:first]), named)

        def emit(lower: Lower, sig: Signature, values: Any) -> Any:
            passed = dict(zip([*[*inner.pysig.parameters][:first], *keywords], values, strict=True))
            ordered = [
                passed[name] if name in passed else lower.context.get_dummy_value()
                for name in inner.pysig.parameters
            ]
            return lower.context.get_function(callee, inner)(lower.builder, ordered)

        return Plan(inner.return_type, given, emit)


def _needs_twin(value: Any) -> bool:
    """True for an @njit function that would draw from Numba's own generators."""
    if not isinstance(value, Dispatcher):
        return False
    return value._compiler.pipeline_class is Compiler and makes_draws(value)


def _plan_short_form(
    resolver: DrawResolver, name: str, arguments: Sequence[Any], keywords: dict[str, Any]
) -> Plan | None:
    """The Plan of the short form that `jit=False` would run, if there is one."""
    if name != "numpy.random.randint":  # To the others, None is an error, as it is to a cast.
        arguments = [*map(present, arguments)]
        keywords = {keyword: present(typ) for keyword, typ in keywords.items()}
    classes = tuple(map(_class_of, (*arguments, *keywords.values())))
    form = served_draws.short_form(name, classes, tuple(keywords))
    return resolver.plan_call(form, arguments, keywords) if form else None


def _plan_form(
    resolver: DrawResolver, name: str, arguments: Sequence[Any], keywords: dict[str, Any]
) -> Plan | None:
    """None where a short form may apply, since that draws other values than the module's code."""
    classes = tuple(_class_of(present(each)) for each in (*arguments, *keywords.values()))
    if name != "random.choice" and served_draws.short_form(name, classes, tuple(keywords)):
        return None
    return forms.plan_draw(resolver, name, arguments, keywords)


def _class_of(typ: types.Type) -> type:
    kinds = kinds_of(plain(typ))
    return kinds[0].cls if kinds else object


def _dimensions(typ: types.Type) -> int:
    return getattr(
        typ, "ndim", int(isinstance(typ, types.List | types.BaseTuple | types.RangeType))
    )


def _result_type(name: str, arguments: Sequence[Any], keywords: dict[str, Any]) -> Any:
    """The type of a draw that Python makes."""
    function = name.rpartition(".")[2]
    try:
        given = inspect.signature(draws.ORIGINALS[name]).bind(*arguments, **keywords).arguments
    except TypeError as error:
        raise refusal(f"{name}(): {error}.") from None
    first = next(iter(given.values()), None)
    is_list = function == "shuffle" and not isinstance(first, types.Array)
    if is_list or name in ("random.choices", "random.sample"):
        raise refusal(
            f"this call of {name} cannot be compiled. Call it by its name, with a list or an "
            "array of one type, and with no counts."
        )
    if function in _UNCOMPILED.split() or "dtype" in given:
        raise refusal(f"this call of {name} cannot be compiled. Draw ints or floats of 64 bits.")
    if function in ("seed", "shuffle"):
        return types.none
    size = given.pop("size", types.none)
    item = types.int64 if function in _WHOLE.split() else types.float64
    dimensions = max(map(_dimensions, given.values()), default=0)
    if function in ("rand", "randn"):
        dimensions = len(arguments)
    elif function in ("choice", "permutation"):
        item = types.int64 if kinds_of(first) else types.unliteral(getattr(first, "dtype", None))
        dimensions = max(_dimensions(first), 1) if function == "permutation" else 0
    if size != types.none:
        dimensions = (len(size) if isinstance(size, types.BaseTuple) else 1) + (
            function in _VECTORS
        )
    if not kinds_of(item):
        raise refusal(f"{name} can be compiled only for numbers of one type. Give it an array.")
    if dimensions:
        return types.Array(item, dimensions, "C")
    return as_numpy(item) if function == "choice" and not kinds_of(first) else item


def _draw_as(result: Any, name: str, /, *arguments: Any, **keywords: Any) -> Any:
    value = served_draws.draw(name, *arguments, **keywords)
    if isinstance(result, types.Array):
        return np.ascontiguousarray(value, as_dtype(result.dtype))
    if isinstance(value, int) and not -(2**63) <= value < 2**63:
        return (value + 2**63) % 2**64 - 2**63
    return value
