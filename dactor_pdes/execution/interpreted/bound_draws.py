"""Module-level draws that are bound to one processor's kernels, for `jit=False`.

They give the values of `served_draws.draw`. That finds the stream where compiled code does, and to
note it there costs more than a draw.
"""

import dis
import functools
import itertools
import random
import types
from collections.abc import Callable
from typing import Any

import numpy as np

from ...compiler.linkage import served_draws
from ...kernels.core.frame import Frame
from ...kernels.native.structs import bind

_CHUNK, _SMALL, _LARGE = 1 << served_draws.CHUNK_BITS, -(2**63), 2**63
# These have no short form, keep nothing between calls, and draw only by `random` or `getrandbits`.
_GIVING_LISTS = "choices", "sample"
_GIVING_NUMBERS = "triangular", "betavariate", "paretovariate", "weibullvariate", "vonmisesvariate"
_OF_NUMBERS = {f"random.{name}" for name in _GIVING_NUMBERS}
_PCG_MULTIPLIER, _PCG_MASK = 0x2360ED051FC65DA44385DF649FCCF645, 2**128 - 1
_HALF, _WORD = 2**32 - 1, 2**64 - 1


def short_form(name: str | None, arguments: tuple[Any, ...], kernels: Any) -> Any:
    """What serves calls that have no keywords, and arguments of these classes; or None."""
    classes = tuple(map(type, arguments))
    if name in _OF_NUMBERS and {*classes} <= {int, float}:
        return getattr(_BoundRandom(kernels), name.removeprefix("random."))
    if name == "numpy.random.choice" and classes in [(np.ndarray,), (list,), (tuple,)]:
        return functools.partial(_choose, kernels)
    form = name and served_draws.short_form(name, classes, ())
    if not form or _globals_of(form) != {"stream"}:
        return None
    scope = {"stream": itertools.repeat(kernels).__next__}
    bound = types.FunctionType(form.__code__, scope, None, form.__defaults__)
    if int not in classes:
        return bound

    # No short form takes an int beyond 64 bits.
    general = functools.partial(on_stream, kernels, served_draws.draw, name)
    if len(classes) == 1:
        return lambda a: bound(a) if _SMALL < a < _LARGE else general(a)
    return lambda a, b: (
        bound(a, b) if _SMALL < a < _LARGE and _SMALL < b < _LARGE else general(a, b)
    )


def general_form(name: str | None, kernels: Any) -> Any:
    """What serves every call of a function, or None."""
    module, _, function = (name or "").rpartition(".")
    if module != "random" or function not in (*_GIVING_LISTS, *_GIVING_NUMBERS):
        return None
    method = getattr(_BoundRandom(kernels), function)

    def with_plain_value(*arguments: Any, **keywords: Any) -> Any:
        value = method(*arguments, **keywords)
        return value if type(value) is float or not isinstance(value, np.floating) else float(value)

    return method if function in _GIVING_LISTS else with_plain_value


def on_stream(
    kernels: Any, function: Callable[..., Any], /, *arguments: Any, **keywords: Any
) -> Any:
    """Call a function that finds the stream as compiled code does."""
    outer = served_draws.running_frame()
    served_draws.set_running_frame(kernels.frame_address)
    try:
        return function(*arguments, **keywords)
    finally:
        served_draws.set_running_frame(outer)


def _globals_of(function: Any) -> set[str]:
    steps = dis.get_instructions(function)
    return {each.argval for each in steps if each.opname == "LOAD_GLOBAL"} & {*function.__globals__}


class _BoundRandom(random.Random):
    """Python's own algorithms, over the stream of whichever LP these kernels run."""

    def __init__(self, kernels: Any) -> None:
        self._kernels = kernels
        vars(self)["random"] = bind(Frame.random, Frame(kernels.frame_address))

    def getrandbits(self, k: int) -> int:
        bits = 0
        for done in range(0, k, served_draws.CHUNK_BITS):
            bits |= self._kernels.randrange(min(_CHUNK, 1 << k - done)) << done
        return bits


def _choose(kernels: Any, given: Any) -> Any:
    """`np.random.choice(given)`: masked rejection, on the halves of a new PCG64's words."""
    items = np.asarray(given)
    if items.ndim != 1 or not 0 <= (last := len(items) - 1) < _HALF:
        return on_stream(kernels, served_draws.draw, "numpy.random.choice", given)
    state = kernels.randrange(_CHUNK) | kernels.randrange(_CHUNK) << served_draws.CHUNK_BITS
    mask = (1 << last.bit_length()) - 1
    while True:
        state = (state * _PCG_MULTIPLIER + 1) & _PCG_MASK
        folded = (state >> 64 ^ state) & _WORD
        word = (folded << 64 | folded) >> (state >> 122)
        if (place := word & mask) <= last or (place := word >> 32 & mask) <= last:
            return items[place]
