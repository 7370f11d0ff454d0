"""The code that an LP class or a workload may run.

Checkpoints and sweeps' journals hold hashes of what is found here. To follow more, or less, would
refuse those that users have stored.
"""

import inspect
import sys
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from ..probing import attribute, own_members, python_function, unmasked
from .ownership import is_users_module
from .walk import MISSING, Reference, global_names, variables_of, walk


def functions_of(cls: type) -> list[Any]:
    """A class's methods, and then the helpers that they name, however indirectly."""
    members = [unmasked(each) for base in cls.__mro__ for each in own_members(base).values()]
    methods = [attribute(each, "fget", attribute(each, "__func__", each)) for each in members]
    methods = list(filter(inspect.isfunction, map(unmasked, methods)))
    return methods + [each for each in _reached(methods, _helpers) if each not in methods]


def mentions(cls: type, name: str) -> bool:
    """Whether a class's code, or that of its helpers, uses this name."""
    return any(name in global_names(function.__code__) for function in functions_of(cls))


def shared_data(cls: type) -> Iterator[tuple[str, Callable[[], Any]]]:
    """The globals and closure cells of that code which hold data, each with its reader."""
    for function in functions_of(cls):
        for name, _, read in variables_of(function, global_names(function.__code__)):
            is_there = (value := read()) is not MISSING and unmasked(value) is value
            if is_there and not (inspect.ismodule(value) or callable(value)):
                yield name, read


def users_code(roots: list[Any]) -> list[Any]:
    """The user's modules, classes and functions that the roots refer to, however indirectly."""
    reached = filter(_is_code, _reached(roots, _definitions))
    return [each for each in reached if is_users_module(module_of(each))]


def module_of(value: Any) -> Any:
    return value if inspect.ismodule(value) else sys.modules.get(attribute(value, "__module__"))


def _reached(roots: list[Any], follow: Callable[[Any], Iterable[Any]]) -> Iterable[Any]:
    def unnamed(values: Iterable[Any]) -> list[Reference]:
        return [Reference("", each) for each in values]

    found = walk(unnamed(roots), lambda each: unnamed(follow(each.value)))
    return {id(each.value): each.value for each in found}.values()


def _helpers(function: Any) -> Iterator[Any]:
    names = global_names(function.__code__)
    for variable in variables_of(function, names):
        value = unmasked(variable.read())
        if is_users_module(value) or inspect.isclass(value):
            helpers = [unmasked(attribute(value, each)) for each in names]
        else:
            helpers = [python_function(value)]
        for helper in filter(inspect.isfunction, helpers):
            is_own = helper.__globals__ is function.__globals__
            if is_own or is_users_module(inspect.getmodule(helper)):
                yield helper


def _definitions(value: Any) -> Iterator[Any]:
    if not _is_code(value):
        yield from (type(value), python_function(value))
        if isinstance(value, staticmethod | classmethod | property):
            yield value.fget if isinstance(value, property) else value.__func__
    elif is_users_module(module_of(value)):
        if inspect.isfunction(value):
            yield from (each.read() for each in variables_of(value, global_names(value.__code__)))
        else:
            yield from own_members(value).values()
            yield from value.__bases__ if inspect.isclass(value) else ()


def _is_code(value: Any) -> bool:
    return inspect.ismodule(value) or inspect.isclass(value) or inspect.isfunction(value)
