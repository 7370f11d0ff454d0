"""Methods on compiled objects that are plain addresses."""

from collections.abc import Callable
from typing import Any

from numba import types
from numba.core.typing.templates import AbstractTemplate
from numba.extending import register_model

Resolver = Callable[[Any, tuple[Any, ...], dict[str, Any]], tuple[Any, Any]]


class Method(types.BoundFunction):
    """The Numba type of `this.name`.

    `resolve(context, arguments, keywords)` gives the callable type that implements the call, and
    its signature with `this` first.
    """

    def __init__(self, this: Any, name: str, resolve: Resolver) -> None:
        super().__init__(type(name, (AbstractTemplate,), {"key": name}), this)
        self._resolve = resolve
        self._callees: dict[tuple[Any, ...], Any] = {}

    def get_call_type(self, context: Any, args: tuple[Any, ...], kws: dict[str, Any]) -> Any:
        arguments = (self.this, *map(types.unliteral, args))
        keywords = {name: types.unliteral(value) for name, value in dict(kws).items()}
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
