"""The functions of `random` and `numpy.random`, drawing from the stream of the running LP.

The commonest calls have short forms here, which are compiled or run as they are. Every other call
goes to the module's own code, or to a form in `compiler.library.draws` that gives the same values.
"""

import ctypes
import functools
import hashlib
import inspect
import random
import threading
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ...kernels.core.frame import Frame
from ...kernels.native.structs import Bits
from ...model.context import Kernels

# Compiled helpers have no ctx, so each thread notes its running frame under this key.
FRAME_KEY: int = ctypes.PYFUNCTYPE(ctypes.c_int64)(("PyThread_tss_alloc", ctypes.pythonapi))()
ctypes.pythonapi["PyThread_tss_create"](ctypes.c_void_p(FRAME_KEY))
_get = ctypes.pythonapi["PyThread_tss_get"]
_get.restype = ctypes.c_int64  # With `argtypes` too, each call would take twice as long.
running_frame = functools.partial(_get, ctypes.c_void_p(FRAME_KEY))
set_running_frame = functools.partial(
    ctypes.PYFUNCTYPE(ctypes.c_int, ctypes.c_int64, ctypes.c_int64)(
        ("PyThread_tss_set", ctypes.pythonapi)
    ),
    FRAME_KEY,
)

CHUNK_BITS = 62  # Random bits are taken from a stream so many at a time.
_kernels_of = functools.lru_cache(maxsize=64)(lambda address: Kernels(Frame(address)))
_thread = threading.local()


def stream() -> Any:
    """Has the draws of `ctx`, for the LP that is running in this thread."""
    return _kernels_of(running_frame())


def _random() -> float:
    return stream().random()


def _uniform(a: float, b: float) -> float:
    return float(a) + (float(b) - float(a)) * stream().random()


def _expovariate(lambd: float) -> float:
    return stream().exponential(1.0) / lambd


def _gauss(mu: float = 0.0, sigma: float = 1.0) -> float:
    return mu + sigma * stream().normal(0.0, 1.0)


def _lognormvariate(mu: float, sigma: float) -> float:
    return stream().lognormal(mu, abs(float(sigma)))


def _gammavariate(alpha: float, beta: float) -> float:
    return stream().gamma(alpha, beta)


def _randint(a: int, b: int) -> int:
    return stream().randint(a, b)


def _randrange(stop: int, /) -> int:
    return stream().randrange(stop)


def _choice(seq: Sequence[Any]) -> Any:
    if len(seq) == 0:
        raise IndexError("Cannot choose from an empty sequence")
    return seq[stream().randrange(len(seq))]


def _shuffle(x: Any) -> None:
    for last in range(len(x) - 1, 0, -1):
        other = stream().randrange(last + 1)
        x[last], x[other] = x[other], x[last]


def _numpy_uniform(low: float = 0.0, high: float = 1.0) -> float:
    return stream().uniform(low, high)


def _exponential(scale: float = 1.0) -> float:
    return stream().exponential(scale)


def _normal(loc: float = 0.0, scale: float = 1.0) -> float:
    return stream().normal(loc, scale)


def _standard_normal() -> float:
    return stream().normal(0.0, 1.0)


def _lognormal(mean: float = 0.0, sigma: float = 1.0) -> float:
    return stream().lognormal(mean, sigma)


def _numpy_randint(low: int, high: int) -> int:
    if low >= high:
        raise ValueError("low >= high")
    return stream().randint(int(low), int(high) - 1)


def _numpy_randrange(low: int) -> int:
    return stream().randrange(low)


def _poisson(lam: float = 1.0) -> int:
    return stream().poisson(lam)


def _binomial(n: int, p: float) -> int:
    return stream().binomial(n, p)


_SHORT_FORMS: dict[str, list[Callable[..., Any]]] = {
    "random.random": [_random],
    "random.uniform": [_uniform],
    "random.expovariate": [_expovariate],
    "random.gauss": [_gauss],
    "random.normalvariate": [_gauss],
    "random.lognormvariate": [_lognormvariate],
    "random.gammavariate": [_gammavariate],
    "random.randint": [_randint],
    "random.randrange": [_randrange],
    "random.choice": [_choice],
    "random.shuffle": [_shuffle],
    "numpy.random.random": [_random],
    "numpy.random.rand": [_random],
    "numpy.random.uniform": [_numpy_uniform],
    "numpy.random.exponential": [_exponential],
    "numpy.random.normal": [_normal],
    "numpy.random.randn": [_standard_normal],
    "numpy.random.lognormal": [_lognormal],
    "numpy.random.randint": [_numpy_randint, _numpy_randrange],
    "numpy.random.poisson": [_poisson],
    "numpy.random.binomial": [_binomial],
}


@functools.cache
def short_form(name: str, classes: tuple[type, ...], keywords: tuple[str, ...]) -> Any:
    """The short form that takes arguments of these classes, the last by keyword, or None."""
    first = len(classes) - len(keywords)
    for form in _SHORT_FORMS.get(name, ()):
        try:
            given = inspect.signature(form).bind(
                *classes[:first], **dict(zip(keywords, classes[first:], strict=True))
            )
        except TypeError:
            continue
        wanted = [form.__annotations__[parameter] for parameter in given.arguments]
        if all(map(_fits, given.arguments.values(), wanted)):
            return form
    return None


def _fits(cls: type, wanted: Any) -> bool:
    whole = int, np.signedinteger, np.uint8, np.uint16, np.uint32
    allowed: Any = {int: whole, float: (*whole, float, np.floating)}.get(wanted, object)
    return issubclass(cls, allowed)


def draw(name: str, /, *arguments: Any, **keywords: Any) -> Any:
    """Call a function of one of the modules, by its full name, on the running LP's stream."""
    classes: tuple[Any, ...] = ()
    for value in (*arguments, *keywords.values()) if keywords else arguments:
        cls = type(value)  # No short form takes an int beyond 64 bits.
        classes += (object if cls is int and not -(2**63) <= value < 2**63 else cls,)
    if function := short_form(name, classes, tuple(keywords) if keywords else ()):
        return function(*arguments, **keywords)
    value = _general_form(name)(*arguments, **keywords)
    # Compiled code expects a float, whatever the arguments were.
    return float(value) if name.startswith("random.") and isinstance(value, np.floating) else value


def _general_form(name: str) -> Any:
    module, _, function = name.rpartition(".")
    if function in _OF_STATE:
        return _OF_STATE[function]
    if module == "random":
        return getattr(_StreamRandom(), function)
    if not hasattr(_thread, "numpy"):
        _thread.numpy = np.random.RandomState(np.random.PCG64(0))
    state = {"state": _StreamRandom().getrandbits(2 * CHUNK_BITS), "inc": 1}
    _thread.numpy.set_state(
        {"bit_generator": "PCG64", "state": state, "has_uint32": 0, "uinteger": 0}
    )
    return getattr(_thread.numpy, "random_sample" if function in ("ranf", "sample") else function)


class _StreamRandom(random.Random):
    """Python's own algorithms, over the running LP's stream."""

    def __init__(self) -> None:
        self.gauss_next = None

    def random(self) -> float:
        return _random()

    def getrandbits(self, k: int) -> int:
        if k < 0:
            raise ValueError("number of bits must be non-negative")
        bits = 0
        for done in range(0, k, CHUNK_BITS):
            bits |= stream().randrange(1 << min(CHUNK_BITS, k - done)) << done
        return bits


def _seed(a: Any = None, version: int = 2, *, seed: Any = None) -> None:
    value = a if seed is None else seed
    if value is not None:  # With no value, the run's own seed goes on deciding.
        digest = hashlib.sha256(repr(np.asarray(value).tolist()).encode()).digest()
        frame = Frame(running_frame())
        frame.stream.seed(Bits(int.from_bytes(digest[:8], "little")), frame.id)


def _get_state(legacy: bool = True) -> tuple[int, int]:
    words = Frame(running_frame()).stream
    return int(words.first), int(words.second)


def _set_state(state: Any) -> None:
    if len(state) != 2:  # It was taken outside a handler, from another sort of generator.
        return _seed(repr(state))
    words = Frame(running_frame()).stream
    words.first, words.second = state
    return None


_OF_STATE: dict[str, Any] = {
    "seed": _seed,
    **dict.fromkeys(["getstate", "get_state"], _get_state),
    **dict.fromkeys(["setstate", "set_state"], _set_state),
}
