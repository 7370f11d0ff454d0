"""The walk over a user's functions, classes and globals. It runs none of their code.

Those who walk differ only in what they follow from each object: see `references.py` and `reach.py`.
"""

import functools
import types
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

from ..probing import attribute, unmasked
from .bytecode import Use
from .source import codes_in

MISSING: Any = object()


class StandIn:
    """Base of the forwarders that `jit=False` puts in the place of functions that draw."""

    original: Any


def original(value: Any) -> Any:
    """What a forwarder stands for, or else the value itself."""
    return value.original if issubclass(type(value), StandIn) else value


class Reference(NamedTuple):
    """An object that is reached. `holder`, if any, is the dict, cell or class that has it."""

    name: str
    value: Any
    holder: Any = None
    function: Any = None  # the one that names it
    use: Use | None = None  # if the name ends here


class Variable(NamedTuple):
    """A global, or a variable of a closure."""

    name: str
    holder: Any  # the dict or the cell
    read: Callable[[], Any]  # gives its present value, or MISSING


def walk(
    roots: Iterable[Reference], parts_of: Callable[[Reference], Iterable[Reference]]
) -> Iterator[Reference]:
    """The roots and all that they lead to, nearest first, without proxies and forwarders.

    An object comes once for each reference to it, but is asked for its parts only once.
    """
    waiting, seen = list(roots), {}
    for reference in waiting:  # It grows as more are met.
        if (value := unmasked(original(reference.value))) is not reference.value:
            reference = reference._replace(value=value)
        yield reference
        if id(value) not in seen:
            seen[id(value)] = value
            waiting += parts_of(reference)


def global_names(code: types.CodeType) -> list[str]:
    """The globals and attributes that a function, or one inside it, may use."""
    return [name for each in codes_in(code) for name in each.co_names]


def variables_of(function: Any, names: Iterable[str]) -> Iterator[Variable]:
    """A function's globals of these names, whether they exist or not, and then its closure."""
    scope = function.__globals__
    for name in names:
        yield Variable(name, scope, functools.partial(scope.get, name, MISSING))
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        yield Variable(name, cell, functools.partial(attribute, cell, "cell_contents", MISSING))
