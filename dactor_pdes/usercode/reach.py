"""What a user's code refers to, found without running it."""

import contextlib
import inspect
import sys
import types
from collections.abc import Callable, Iterator
from typing import Any

from ..probing import attribute, own_members, python_function, unmasked
from .ownership import is_users_module


def global_names(code: types.CodeType) -> Iterator[str]:
    """The globals and attributes that a function, or one inside it, may use."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from global_names(constant)


def reachable(cls: type) -> tuple[list[Any], list[tuple[str, Callable[[], Any]]]]:
    """The class's methods and their helpers; and their globals and closure cells, with readers."""
    members = [unmasked(each) for base in cls.__mro__ for each in own_members(base).values()]
    functions = [attribute(each, "fget", attribute(each, "__func__", each)) for each in members]
    functions, variables = list(filter(inspect.isfunction, map(unmasked, functions))), []
    for function in functions:  # It grows as helpers are found.
        names = list(global_names(function.__code__))
        for name, read in _readers(function, names):
            value = unmasked(read())
            if is_users_module(value) or inspect.isclass(value):
                helpers = [unmasked(attribute(value, each)) for each in names]
            else:
                helpers = [python_function(value)]
            for helper in filter(inspect.isfunction, helpers):
                is_own = helper.__globals__ is function.__globals__
                if helper not in functions and (
                    is_own or is_users_module(inspect.getmodule(helper))
                ):
                    functions.append(helper)
            if value is read() and not (inspect.ismodule(value) or callable(value)):
                variables.append((name, read))
    return functions, variables


def mentions(cls: type, name: str) -> bool:
    """Whether a class's code, or that of its helpers, uses this name."""
    return any(name in global_names(function.__code__) for function in reachable(cls)[0])


def _readers(function: Any, names: list[str]) -> Iterator[tuple[str, Any]]:
    scope = function.__globals__
    for name in names:
        if name in scope:
            yield name, lambda name=name: scope[name]
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # It is not filled yet.
            cell.cell_contents  # noqa: B018
            yield name, lambda cell=cell: cell.cell_contents


def module_of(value: Any) -> Any:
    return value if inspect.ismodule(value) else sys.modules.get(attribute(value, "__module__"))


def users_code(roots: list[Any]) -> Iterator[Any]:
    """The user's modules, classes and functions that the roots refer to, however indirectly."""
    waiting, seen = list(roots), {}
    while waiting:
        value = unmasked(waiting.pop())
        if id(value) in seen:
            continue
        seen[id(value)] = value
        if not (inspect.ismodule(value) or inspect.isclass(value) or inspect.isfunction(value)):
            waiting += [type(value), python_function(value)]
            if isinstance(value, staticmethod | classmethod | property):
                waiting.append(value.fget if isinstance(value, property) else value.__func__)
            continue
        if not is_users_module(module_of(value)):
            continue
        yield value
        if inspect.isfunction(value):
            waiting += [value.__globals__.get(name) for name in global_names(value.__code__)]
            waiting += [attribute(cell, "cell_contents") for cell in value.__closure__ or ()]
        else:
            waiting += [
                *own_members(value).values(),
                *(value.__bases__ if inspect.isclass(value) else ()),
            ]
