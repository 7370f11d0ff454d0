"""Methods on compiled objects that are plain addresses."""

import inspect
from collections.abc import Callable, Iterable
from typing import Any

from numba import types
from numba.core.typing.templates import AbstractTemplate
from numba.extending import intrinsic, register_model

Resolver = Callable[[Any, tuple[Any, ...], dict[str, Any]], tuple[Any, Any]]


class Method(types.BoundFunction):
    """The Numba type of `this.name`.

    `resolve(context, arguments, keywords)` gives the callable type that implements the call, and
    its signature with `this` first. Calls must fit the function `written`, if there is one.
    """

    def __init__(self, this: Any, name: str, resolve: Resolver, written: Any = None) -> None:
        super().__init__(type(name, (AbstractTemplate,), {"key": name}), this)
        self._resolve = resolve
        self.written_as = written and inspect.signature(written)
        self._callees: dict[tuple[Any, ...], Any] = {}

    def passed_as(self, given: Any) -> Any:
        """The type in which the method gets an argument."""
        return types.unliteral(given)

    def get_call_type(self, context: Any, args: tuple[Any, ...], kws: dict[str, Any]) -> Any:
        """The signature of a call, without `this`."""
        arguments = (self.this, *map(self.passed_as, args))
        keywords = {name: self.passed_as(value) for name, value in dict(kws).items()}
        callee, signature = self._resolve(context, arguments, keywords)
        self._callees[signature.args] = callee
        return signature.as_method()

    def get_impl_key(self, sig: Any) -> Any:
        return self._callees[sig.args].get_impl_key(sig)

    def unify(self, typingctx: Any, other: Any) -> Any:
        return self if self == other else None


register_model(Method)(lambda manager, typ: manager[typ.this])


def calling(target: Any) -> Resolver:
    """Resolves a method to a Numba dispatcher or intrinsic."""

    def resolve(context: Any, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
        context.refresh()  # The target may be newer than this compilation.
        callee = context.resolve_value_type(target)
        return callee, callee.get_call_type(context, arguments, keywords)

    return resolve


def calling_as(
    this: Any,
    resolve: Resolver,
    function: Callable[..., Any],
    convert: Callable[[Any, Any], Any] = lambda builder, address: address,
) -> Resolver:
    """Resolves a method to that of another type, `this`, whose address `convert` emits."""

    def typer(context: Any, given: Any, *arguments: Any, **keywords: Any) -> Any:
        callee, signature = resolve(context, (this, *arguments), keywords)

        def generate(target: Any, builder: Any, _: Any, values: Any) -> Any:
            arguments = [convert(builder, values[0]), *values[1:]]
            return target.get_function(callee, signature)(builder, arguments)

        return signature.return_type(given, *signature.args[1:]), generate

    parameters = inspect.signature(function).parameters.values()
    return calling(intrinsic_like(function.__name__, parameters, typer))


def intrinsic_like(name: str, parameters: Iterable[inspect.Parameter], typer: Any) -> Any:
    """An intrinsic with these parameters, from `typer(context, *arguments, **keywords)`."""
    context = inspect.Parameter("_context", inspect.Parameter.POSITIONAL_ONLY)
    typer.__signature__, typer.__name__ = inspect.Signature([context, *parameters]), name
    return intrinsic(typer)
