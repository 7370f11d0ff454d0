"""The objects that a model's code refers to, and how it uses them."""

import collections
import contextlib
import functools
import inspect
import itertools
import types
from collections.abc import Container, Iterator
from typing import Any

import numpy as np

from ..probing import attribute, own_members
from ..type_hints import written_annotations
from .bytecode import uses_in
from .ownership import is_users_code
from .walk import MISSING, Reference, variables_of, walk

_MOST_ITEMS = 256  # of a container, which may be a large table
_LEAVES = int, float, str, np.ndarray, types.ModuleType, types.BuiltinFunctionType, type(None)
_MADE_MEMBERS = {*vars(collections.namedtuple("Made", [])), "__annotations__", "__dict__"}


def references(roots: list[Reference]) -> Iterator[Reference]:
    """The roots, and all that they lead to through the user's functions, classes and objects."""
    packages = {_package(root.value) for root in roots if callable(root.value)}
    packages -= {"builtins", "dactor_pdes", "numpy", "random"}
    return walk(roots, lambda each: _parts(each, packages))


def _package(value: Any) -> str:
    return str(attribute(value, "__module__", "")).partition(".")[0]


def _parts(reference: Reference, packages: set[str]) -> Iterator[Reference]:
    name, value = reference[:2]
    if isinstance(value, _LEAVES):
        return
    is_code = inspect.isfunction(value) or inspect.isclass(value)
    code = value if is_code else type(value)
    is_users = _package(code) in packages or is_users_code(code)
    held: list[Any] = []
    if inspect.isclass(value):
        yield from _members_of(value) if is_users else ()
    elif inspect.isfunction(value):
        held = [vars(value).get("__wrapped__")]
        if is_users:
            held += [*(value.__defaults__ or ()), *(value.__kwdefaults__ or {}).values()]
            yield from _named_by(value)
    elif isinstance(value, dict | list | tuple | set | frozenset):
        with contextlib.suppress(Exception):  # A subclass may load its items on demand.
            items = value.values() if isinstance(value, dict) else value
            held = [*itertools.islice(items, _MOST_ITEMS)]
    elif isinstance(value, functools.partial):
        held = [value.func, *value.args, *value.keywords.values()]
    elif isinstance(value, property):
        held = [value.fget, value.fset]
    elif isinstance(value, staticmethod | classmethod | types.MethodType):
        held = [value.__func__]
    elif is_users:
        held = [*own_members(value).values()]
    elif callable(value):  # Such as what Numba's decorators and functools.cache make.
        held = [own_members(value).get("__wrapped__")]
    if is_users and not is_code:
        held.append(code)
    yield from (Reference(name, item) for item in held if item is not None)


def _members_of(cls: type) -> Iterator[Reference]:
    """Not a field's default, which each LP gets a copy of, nor what every NamedTuple has."""
    yield from (Reference(base.__name__, base) for base in cls.__bases__)
    fields: Container[str] = ()
    with contextlib.suppress(Exception):  # Python 3.14 evaluates annotations only now.
        fields = written_annotations(cls)
    for name, member in own_members(cls).items():
        if name not in _MADE_MEMBERS and name not in fields:
            yield Reference(f"{cls.__name__}.{name}", member, cls)


def _named_by(function: Any) -> Iterator[Reference]:
    code = function.__code__
    uses = uses_in(code, code.co_filename)
    variables = {each.name: each for each in variables_of(function, {use.path[0] for use in uses})}
    for use in uses:
        _, holder, read = variables[use.path[0]]
        if use.is_local or (value := read()) is MISSING:  # A builtin, or not filled yet.
            yield Reference(".".join(use.path), None, None, function, use)
            continue
        length = 1
        while length < len(use.path) and _poses_as(value, types.ModuleType | type):
            holder = value if _poses_as(value, type) else attribute(value, "__dict__")
            value, length = attribute(value, use.path[length]), length + 1
        yield Reference(".".join(use.path[:length]), value, holder, function, use)


def _poses_as(value: Any, kinds: Any) -> bool:
    """As `isinstance`, which a proxy for a module passes, but false if that raises."""
    try:
        return isinstance(value, kinds)
    except Exception:
        return False
