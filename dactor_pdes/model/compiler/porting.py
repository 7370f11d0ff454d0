"""Making users' plain functions compilable, with all that they refer to, without changing them."""

import ast
import dataclasses
import functools
import inspect
import itertools
import linecache
import types
from collections.abc import Collection
from typing import Any

import numpy as np
from numba.core import errors
from numba.core.registry import cpu_target

from ..analysis.bytecode import steps_of
from ..analysis.hazards import draw_name
from ..analysis.ownership import is_users_module
from ..analysis.probing import attribute
from ..analysis.reach import global_names
from ..annotations import is_dataclass, is_named_tuple, layout_of
from ..processes.machines import key_of
from ..rows import CompiledState
from .fingerprint import as_compiled, constant_names, is_namespace, is_table, library_name
from .numba_types.constant_lists import ConstantList
from .numba_types.self_type import Members, parent_view
from .numba_types.values import constructor
from .pipeline import jit, jit_copy
from .processes.rewriting import returns_value, rewrite
from .processes.steps import Machines
from .semantics.text import python_print, with_formats
from .state.constants import Constants
from .state.declarations import Declarations
from .state.dialect import Dialect
from .super_opcode import teach_super_opcode


class Porter:
    """Copies functions into Numba dispatchers, whose globals are ported in turn.

    All that it reads must be part of a Fingerprint.
    """

    def __init__(self, process_sources: dict[str, str], state: CompiledState) -> None:
        self.declarations = Declarations(state.annotations)
        self.declarations.porter, self._members = self, dict[type, Members]()
        self._dialect = Dialect(self.declarations, state.has_labels, state.has_heap)
        self._process_sources = process_sources
        self.machines = Machines(functools.partial(jit_copy, self._dialect), self._forget_failures)
        self.uses_extensions = False  # functions or classes that another library has taught Numba
        self.assigned: set[str] = set()  # the attributes that the code binds anew
        self._functions: dict[Any, Any] = {}
        self._open_namespaces: list[Any] = []
        cpu_target.target_context.refresh()
        teach_super_opcode()

    @property
    def compiled(self) -> list[Any]:
        """Numba's result for each form of each function that has been compiled so far."""
        return [form for each in self._functions.values() for form in each.overloads.values()]

    def members(self, cls: type, fields: Collection[str]) -> Members:
        """Port the methods, properties and constants of a class."""
        if cls in self._members:
            return self._members[cls]
        members = self._members[cls] = Members()
        for name in dir(cls):
            if name.startswith("__") or name in fields:
                continue
            member = as_compiled(inspect.getattr_static(cls, name))
            if inspect.isfunction(member):
                members.methods[name] = self._function(member)
            elif isinstance(member, property):
                members.properties[name] = self._function(member.fget)
            else:
                members.constants[name] = self._port(getattr(cls, name), [])
        for position, base in enumerate(cls.__mro__):
            inherited = members.inherited[base] = {}
            for parent in reversed(cls.__mro__[position + 1 :]):
                for name, each in vars(parent).items():
                    if not name.startswith("__") and inspect.isfunction(
                        member := as_compiled(each)
                    ):
                        inherited[name] = self._function(member)
        return members

    def _forget_failures(self) -> None:
        for each in self._functions.values():
            each._compiler._failed_cache.clear()

    def port(self, value: Any) -> Any:
        """A function or a constant, as compiled code can use it."""
        return self._port(value, [])

    def _port(self, value: Any, attributes: list[str]) -> Any:
        value = as_compiled(value)
        if inspect.isfunction(value) and not draw_name(value) and not _is_known_to_numba(value):
            return self._function(value)
        if is_namespace(value):
            return self._namespace(value, attributes)
        if isinstance(value, list) and value and all(type(item) in (int, float) for item in value):
            value = np.array(value).view(ConstantList)
        elif is_table(value):
            return self._table(value)
        if inspect.isfunction(value) or isinstance(value, type):
            self.uses_extensions |= not (
                library_name(value) or draw_name(value)
            ) and _has_templates(value)
        if is_named_tuple(value) and layout_of(value).is_scalar:
            return constructor(layout_of(value))
        return value

    def _table(self, table: Any) -> Any:
        """One that cannot be compiled stays as it is, and is refused where it is used."""
        keys, values = (None, table) if isinstance(table, list) else (tuple(table), table.values())
        try:
            return Constants(keys, tuple(map(self.port, values)))
        except (ValueError, RecursionError, errors.NumbaError):
            return table

    def _function(self, function: Any) -> Any:
        if function in self._functions:
            return self._functions[function]
        code = function.__code__
        if not (source := self._process_sources.get(key_of(code, function.__globals__))):
            return self._copy(function, _as_written(code), function, {})
        scope = function.__globals__ | inspect.getclosurevars(function).nonlocals
        maker, step = rewrite(code, source, lambda node: eval(ast.unparse(node), scope))
        helpers = self.machines.helpers_for(
            lambda: self._functions[function, "step"], returns_value(code, source)
        )
        ported = self._copy(function, maker, function, helpers)
        self._copy(function, step, (function, "step"), helpers)
        return ported

    def _copy(self, function: Any, code: types.CodeType, key: Any, helpers: dict[str, Any]) -> Any:
        """A dispatcher for code that stands for a function, or for the step of a process."""
        self.assigned.update(_assigned_attributes(code))
        namespace = {"__name__": function.__module__, "__builtins__": function.__builtins__}
        namespace |= {"print": python_print, **helpers}
        cells = tuple(types.CellType() for _ in code.co_freevars)
        copy = types.FunctionType(
            with_formats(code, code.co_filename), namespace, function.__name__, None, cells
        )
        if key is function:
            copy.__defaults__, copy.__kwdefaults__ = function.__defaults__, function.__kwdefaults__
        copy.__qualname__, written_as = function.__qualname__, inspect.signature(copy)
        _make_positional(copy, written_as)
        # Noted before its globals are ported, because it may be among them.
        ported = self._functions[key] = jit(self._dialect, copy, written_as)
        names = list(dict.fromkeys(global_names(code)))
        for name in names:
            if name in function.__globals__:
                namespace[name] = self._port(function.__globals__[name], names)
        closure = dict(zip(function.__code__.co_freevars, function.__closure__ or (), strict=True))
        for cell, name in zip(cells, code.co_freevars, strict=True):
            cell.cell_contents = self._port(closure[name].cell_contents, names)
        if "super" in names and "__class__" in closure:
            namespace["super"] = parent_view(closure["__class__"].cell_contents)
        return ported

    def _namespace(self, owner: Any, attributes: list[str]) -> Any:
        """A module that stands for a user's module, class or object, as in `Config.RATE`."""
        stand_in: Any = types.ModuleType(attribute(owner, "__name__", type(owner).__name__))
        if not inspect.ismodule(owner):
            stand_in.__stands_for__, attributes = owner, constant_names(owner, attributes)
        if is_dataclass(owner):
            self.members(owner, [each.name for each in dataclasses.fields(owner)])
        if (id(owner), attributes) not in self._open_namespaces:
            self._open_namespaces.append((id(owner), attributes))
            for name in attributes:
                if (value := attribute(owner, name, stand_in)) is not stand_in:
                    setattr(stand_in, name, self._port(value, attributes))
            self._open_namespaces.pop()
        return stand_in


def _make_positional(function: Any, written_as: inspect.Signature) -> None:
    """Numba has no keyword-only parameters. Calls are checked against `written_as` instead."""
    code = function.__code__
    if code.co_kwonlyargcount and not code.co_flags & inspect.CO_VARARGS:
        count = code.co_argcount + code.co_kwonlyargcount
        function.__code__ = code.replace(co_argcount=count, co_kwonlyargcount=0)
        defaults = [each.default for each in written_as.parameters.values()][:count]
        function.__defaults__ = tuple(None if d is written_as.empty else d for d in defaults)
        function.__kwdefaults__ = None


@functools.lru_cache(maxsize=4096)
def _assigned_attributes(code: types.CodeType) -> set[str]:
    """Those that `=` assigns. An augmented assignment, which works in place, ends in a SWAP."""
    return {
        step.argval
        for before, step in itertools.pairwise(steps_of(code))
        if step.opname == "STORE_ATTR" and before.opname != "SWAP"
    }.union(*(_assigned_attributes(c) for c in code.co_consts if isinstance(c, types.CodeType)))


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
    """One that has only `register_jitable` is plain Python under `jit=False`, so it is ported."""
    try:
        known = cpu_target.typing_context.resolve_value_type(function)
    except ValueError:
        return False
    overloads = [getattr(each, "_overload_func", None) for each in getattr(known, "templates", ())]
    is_jitable = any(getattr(each, "__name__", "") == "ov_wrap" for each in overloads)
    return not (is_jitable and is_users_module(inspect.getmodule(function)))


def _has_templates(value: Any) -> bool:
    return hasattr(cpu_target.typing_context._get_global_type(value), "templates")
