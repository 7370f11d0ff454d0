"""What Numba's inference asks about a kernel's values and calls, answered at less cost."""

import functools
import operator
from typing import Any

from numba import types
from numba.core import cgutils
from numba.cpython.builtins import do_minmax
from numba.extending import intrinsic


def _extreme(beats: Any) -> Any:
    """`min` or `max` in line. Numba would compile a function for each set of types and options."""

    def extreme(typing_context: Any, *given: Any) -> Any:
        is_tuple = len(given) == 1 and isinstance(given[0], types.BaseTuple)
        kinds = list(given[0] if is_tuple else given)
        if not all(isinstance(each, types.Number | types.Boolean) for each in kinds):
            return None

        def generate(context: Any, builder: Any, signature: Any, packed: Any) -> Any:
            values = cgutils.unpack_tuple(builder, packed[0])
            values = cgutils.unpack_tuple(builder, values[0]) if is_tuple else values
            return do_minmax(context, builder, kinds, values, beats)

        return typing_context.unify_types(*kinds)(types.StarArgTuple(given)), generate

    return intrinsic(extreme)


_MIN, _MAX = _extreme(operator.lt), _extreme(operator.gt)


class _KernelTyping:
    """A typing context that remembers. Numba's own tries every template anew, in every round."""

    def __init__(self, context: Any) -> None:
        self._context = context
        self._signatures: dict[Any, Any] = {}
        self.resolve_getattr = functools.cache(context.resolve_getattr)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def resolve_value_type(self, value: Any) -> Any:
        value = _MIN if value is min else _MAX if value is max else value
        return self._context.resolve_value_type(value)

    def resolve_function_type(self, callee: Any, arguments: Any, keywords: Any) -> Any:
        key = callee, tuple(arguments), tuple(dict(keywords).items())
        if self._signatures.get(key) is None:
            self._signatures[key] = self._context.resolve_function_type(callee, arguments, keywords)
        return self._signatures[key]


kernel_typing = functools.cache(_KernelTyping)
