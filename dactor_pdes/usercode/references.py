"""The objects that a model's code refers to, and how it uses them, read from its bytecode."""

import collections
import contextlib
import functools
import inspect
import itertools
import types
from collections.abc import Container, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..model.annotations import written_annotations
from ..probing import attribute, own_members, unmasked
from .bytecode import call_of, steps_after, steps_of
from .ownership import is_users_code

_MOST_ITEMS = 256  # of a container, which may be a large table
_LOADS = "LOAD_GLOBAL", "LOAD_DEREF", "LOAD_FAST", "LOAD_NAME"
_LEAVES = int, float, str, np.ndarray, types.ModuleType, types.BuiltinFunctionType, type(None)
_MADE_MEMBERS = {*vars(collections.namedtuple("Made", [])), "__annotations__", "__dict__"}
_MISSING: Any = object()


class StandIn:
    """Base of the forwarders that `jit=False` puts in the place of functions that draw."""

    original: Any


def original(value: Any) -> Any:
    """What a forwarder stands for, or else the value itself."""
    return value.original if issubclass(type(value), StandIn) else value


class Use(NamedTuple):
    """A dotted name in a function, such as `np.random.normal`, and the call of it if any."""

    path: tuple[str, ...]
    line: int
    is_local: bool = False
    has_no_arguments: bool = False  # It is called with none, or with None alone.
    is_discarded: bool = False  # It is called, and nothing reads the result.


class Reference(NamedTuple):
    """An object that is reached. `holder`, if any, is the dict, cell or class that has it."""

    name: str
    value: Any
    holder: Any = None
    function: Any = None  # the one that names it
    use: Use | None = None  # if the name ends here


@functools.lru_cache(maxsize=4096)
def uses_in(code: types.CodeType, filename: str) -> tuple[Use, ...]:
    """The dotted names in a function and its inner ones. Equal code may lie in two files."""
    steps = steps_of(code)
    read = {step.argval for step in steps if step.opname == "LOAD_FAST"}
    found = []
    for index, step in enumerate(steps):
        line = step.line or code.co_firstlineno
        if step.opname == "IMPORT_NAME":
            found.append(Use(("import", step.argval), line, True))
        if step.opname not in _LOADS:
            continue
        attributes = itertools.takewhile(
            lambda each: each.opname == "LOAD_ATTR", steps_after(steps, index)
        )
        path = step.argval, *(each.argval for each in attributes)
        use, end = Use(path, line, step.opname == "LOAD_FAST"), index + len(path) - 1
        if (call := call_of(steps, end)) is not None:
            given = [each for each in steps[end + 1 : call] if each.opname.startswith("LOAD")]
            after = steps[call + 1]
            is_unread = after.opname == "STORE_FAST" and after.argval not in read
            use = use._replace(
                has_no_arguments=all(each.argval is None for each in given),
                is_discarded=after.opname == "POP_TOP" or is_unread,
            )
        # All that can be said of a local's attribute is how it is called.
        if not use.is_local or use.is_discarded or path[-1] == "rvs":
            found.append(use)
    inner = [each for each in code.co_consts if isinstance(each, types.CodeType)]
    return tuple(
        dict.fromkeys([*found, *(use for each in inner for use in uses_in(each, filename))])
    )


def references(roots: Iterable[Reference]) -> Iterator[Reference]:
    """The roots, and all that they lead to through the user's functions, classes and objects."""
    waiting = list(roots)
    packages = {_package(root.value) for root in waiting if callable(root.value)}
    packages -= {"builtins", "dactor_pdes", "numpy", "random"}
    seen: dict[int, Any] = {}
    for reference in waiting:  # It grows as more are met.
        if (value := unmasked(original(reference.value))) is not reference.value:
            reference = reference._replace(value=value)
        yield reference
        if id(value) not in seen and not isinstance(value, _LEAVES):
            seen[id(value)] = value
            waiting += _parts(reference, packages)


def _package(value: Any) -> str:
    return str(attribute(value, "__module__", "")).partition(".")[0]


def _parts(reference: Reference, packages: set[str]) -> Iterator[Reference]:
    name, value = reference[:2]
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
    cells = dict(zip(code.co_freevars, function.__closure__ or (), strict=True))
    for use in uses_in(code, code.co_filename):
        holder, value = cells.get(use.path[0], function.__globals__), _MISSING
        with contextlib.suppress(KeyError, ValueError):  # A builtin, or not filled yet.
            value = holder[use.path[0]] if isinstance(holder, dict) else holder.cell_contents
        if use.is_local or value is _MISSING:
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
