"""Making users' plain functions compilable, with all that they refer to, without changing them."""

import hashlib
import inspect
import linecache
import types
from typing import Any

import numba
import numpy as np
from numba.core.registry import cpu_target

from .annotations import is_named_tuple, layout_of
from .lp import LP
from .pipeline import Pipeline
from .reach import global_names, is_users_module
from .self_type import Members, parent_view
from .values import constructor


class Porter:
    """Copies functions into Numba dispatchers, whose globals are ported in turn.

    Compiled code freezes its globals, so `fingerprint` notes all that was seen: equal fingerprints
    compile to the same code.
    """

    def __init__(self) -> None:
        self.fingerprint: list[Any] = []
        self.sources: set[str] = set()
        self._functions: dict[Any, Any] = {}
        self._open_namespaces: list[Any] = []
        cpu_target.target_context.refresh()

    def members(self, cls: type, fields: dict[str, Any]) -> Members:
        members = Members()
        for name in dir(cls):
            if name.startswith("__") or name in fields:
                continue
            member = inspect.getattr_static(cls, name)
            self.fingerprint.append((name, type(member)))
            if inspect.isfunction(member):
                members.methods[name] = self._function(member)
            elif isinstance(member, property):
                members.properties[name] = self._function(member.fget)
            else:
                members.constants[name] = self._port(getattr(cls, name), [])
        for position, base in enumerate(cls.__mro__):
            inherited = members.inherited[base] = {}
            for parent in reversed(cls.__mro__[position + 1 :]):
                for name, member in vars(parent).items():
                    if inspect.isfunction(member) and not name.startswith("__"):
                        inherited[name] = self._function(member)
        return members

    def _port(self, value: Any, attributes: list[str]) -> Any:
        if inspect.isfunction(value) and not _is_known_to_numba(value):
            return self._function(value)
        is_lp_class = isinstance(value, type) and issubclass(value, LP)
        if is_lp_class or is_users_module(value):
            return self._namespace(value, attributes)
        if isinstance(value, list) and value and all(type(item) in (int, float) for item in value):
            value = np.array(value)
        self.fingerprint.append(_token(value))
        if is_named_tuple(value) and layout_of(value).is_scalar:
            return constructor(layout_of(value))
        return value

    def _function(self, function: Any) -> Any:
        if function in self._functions:
            self.fingerprint.append(list(self._functions).index(function))
            return self._functions[function]
        code = _as_written(function.__code__)
        self.fingerprint += [code, code.co_filename, _token(function.__defaults__)]
        self.sources.add(code.co_filename)
        namespace = {"__name__": function.__module__, "__builtins__": function.__builtins__}
        cells = tuple(types.CellType() for _ in code.co_freevars)
        copy = types.FunctionType(code, namespace, function.__name__, function.__defaults__, cells)
        copy.__kwdefaults__, copy.__qualname__ = function.__kwdefaults__, function.__qualname__
        ported = numba.njit(
            boundscheck=True,
            no_cpython_wrapper=True,
            no_cfunc_wrapper=True,
            pipeline_class=Pipeline,
        )(copy)
        # Noted before its globals are ported, because it may be among them.
        self._functions[function] = ported
        names = list(dict.fromkeys(global_names(code)))
        for name in names:
            if name in function.__globals__:
                namespace[name] = self._port(function.__globals__[name], names)
        for cell, original in zip(cells, function.__closure__ or (), strict=True):
            cell.cell_contents = self._port(original.cell_contents, names)
        if "super" in names and "__class__" in code.co_freevars:
            owner = function.__closure__[code.co_freevars.index("__class__")].cell_contents
            namespace["super"] = parent_view(owner)
        return ported

    def _namespace(self, owner: Any, attributes: list[str]) -> Any:
        """A module that stands for a user's module or LP class, as in `Base.start(self, ctx)`."""
        stand_in = types.ModuleType(owner.__name__)
        if (owner, attributes) not in self._open_namespaces:
            self._open_namespaces.append((owner, attributes))
            for name in attributes:
                if hasattr(owner, name):
                    setattr(stand_in, name, self._port(getattr(owner, name), attributes))
            self._open_namespaces.pop()
        return stand_in


def _as_written(code: types.CodeType) -> types.CodeType:
    """pytest rewrites the asserts of a test file into code that cannot be compiled."""
    if "@pytest_ar" in global_names(code):
        source = "".join(linecache.getlines(code.co_filename))
        found = [compile(source, code.co_filename, "exec", dont_inherit=True)]
        for each in found:  # It grows as nested code is met.
            if (each.co_qualname, each.co_firstlineno) == (code.co_qualname, code.co_firstlineno):
                return each
            found += [inner for inner in each.co_consts if isinstance(inner, types.CodeType)]
    return code


def _is_known_to_numba(function: Any) -> bool:
    try:
        cpu_target.typing_context.resolve_value_type(function)
    except ValueError:
        return False
    return True


def _token(value: Any) -> Any:
    """Hashable, and equal only for values that compile alike: 1, 1.0 and True differ."""
    if isinstance(value, np.ndarray):
        return value.dtype.str, value.shape, hashlib.sha256(value.tobytes()).digest()
    if isinstance(value, tuple):
        return type(value), *map(_token, value)
    if isinstance(value, int | float | complex | str | np.generic):
        return type(value), repr(value)
    try:
        hash(value)
    except TypeError:
        return object()
    return value
