"""What a user's code refers to, found without running it."""

import contextlib
import inspect
import sys
import sysconfig
import types
from collections.abc import Callable, Iterator
from typing import Any

_LIBRARY_FOLDERS = tuple(
    sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")
)


def is_users_module(module: Any) -> bool:
    """Whether a module is the user's: neither installed, nor part of the engine."""
    if not inspect.ismodule(module) or module.__name__.partition(".")[0] == "dactor_pdes":
        return False
    path = getattr(module, "__file__", None)
    if path is None:
        return module.__name__ not in sys.stdlib_module_names
    return path.endswith(".py") and not path.startswith(_LIBRARY_FOLDERS)


def is_users_code(code: Any) -> bool:
    """Whether a function or a class is the user's. One that `exec` made is."""
    module = inspect.getmodule(code)
    return module is None or is_users_module(module)


def global_names(code: types.CodeType) -> Iterator[str]:
    """The globals and attributes that a function, or one inside it, may use."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from global_names(constant)


def reachable(cls: type) -> tuple[list[Any], list[tuple[str, Callable[[], Any]]]]:
    """The class's methods and their helpers; and their globals and closure cells, with readers."""
    members = [member for base in cls.__mro__ for member in vars(base).values()]
    functions = [getattr(each, "fget", getattr(each, "__func__", each)) for each in members]
    functions, variables = list(filter(inspect.isfunction, functions)), []
    for function in functions:  # It grows as helpers are found.
        names = list(global_names(function.__code__))
        for name, read in _readers(function, names):
            value = read()
            if is_users_module(value) or inspect.isclass(value):
                helpers = [getattr(value, attribute, None) for attribute in names]
            else:
                helpers = [getattr(value, "py_func", value)]
            for helper in filter(inspect.isfunction, helpers):
                is_own = helper.__globals__ is function.__globals__
                if helper not in functions and (
                    is_own or is_users_module(inspect.getmodule(helper))
                ):
                    functions.append(helper)
            if not (inspect.ismodule(value) or callable(value)):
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
