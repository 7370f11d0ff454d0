"""Finding a model's generator functions, and those of them that may be processes."""

import ast
import inspect
import itertools
import types
from collections.abc import Iterable
from typing import Any

from ..errors import ModelError
from .bytecode import call_of, has_yield_from, is_looped_over, steps_of
from .source import Source, capture, codes_in

Definition = tuple[types.CodeType, dict[str, Any]]  # with its globals


def find_generators(values: Iterable[Any]) -> dict[str, Definition]:
    """The generator functions among these values, and within those that are functions."""
    found = {}
    for function in filter(inspect.isfunction, values):
        for code in codes_in(function.__code__):
            if code.co_flags & inspect.CO_GENERATOR and not code.co_name.startswith("<"):
                found[key_of(code, function.__globals__)] = code, function.__globals__
    return found


def owners_of_process(function: types.CodeType) -> set[str]:
    """The names whose `process` it reads, apart from `self`."""
    owners = set()
    for code in codes_in(function):
        steps = steps_of(code) if "process" in code.co_names else ()
        for before, step in itertools.pairwise(steps):
            if step.opname == "LOAD_ATTR" and step.argval == "process":
                owners.add(str(before.argval).lstrip("_"))
    return owners - {"self"}


def names_given_to_process(function: types.CodeType) -> set[str]:
    """The names of the functions whose calls it writes as the argument of a `.process(...)`."""
    source = owners_of_process(function) and capture(function)
    calls = (
        each.args[0].func
        for each in (ast.walk(source.original) if source else ())
        if isinstance(each, ast.Call) and getattr(each.func, "attr", "") == "process"
        if each.args and isinstance(each.args[0], ast.Call)
    )
    return {getattr(each, "id", None) or getattr(each, "attr", "") for each in calls}


def names_started_in(function: types.CodeType) -> set[str]:
    """The names that a function may start as processes: all but those that it loops over."""
    names: set[str] = set()
    for code in codes_in(function):
        steps = steps_of(code)
        if owners_of_process(code) or has_yield_from(steps):
            for index, step in enumerate(steps):
                is_name = step.opname.startswith("LOAD") and isinstance(step.argval, str)
                if is_name and not (
                    (call := call_of(steps, index)) and is_looped_over(steps, call)
                ):
                    names.add(step.argval)
    return names


def source_of(key: str, code: types.CodeType) -> Source:
    """The source of a process, which is an error to lack."""
    if (source := capture(code)) is None:
        raise ModelError(
            f"The source of the process {key} cannot be found, or its file has changed since it "
            "was imported. Define it in a file or a notebook's cell, and import it again."
        )
    return source


def key_of(code: types.CodeType, scope: dict[str, Any]) -> str:
    """A generator function's name, which holds in other processes too."""
    return f"{scope.get('__name__')}.{code.co_qualname}"
