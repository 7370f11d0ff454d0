"""Giving users' functions, classes and globals the forms that compiled code can use."""

import dataclasses
import functools
import inspect
import types
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
from numba.core import errors
from numba.core.registry import cpu_target

from ...model.processes.events import Interrupt
from ...probing import attribute
from ...state.rows import CompiledState
from ...type_hints import is_named_tuple, layout_of, signature_of
from ...usercode.classes import is_dataclass, is_plain_class
from ...usercode.generators import key_of
from ...usercode.hazards import draw_name
from ...usercode.ownership import is_users_module
from ...usercode.source import Source, capture
from ...usercode.walk import global_names
from ..frontend.functions import returns_value
from ..frontend.translation import Traits, names_seen_by, translate, translate_maker, translate_step
from ..library.containers.constants import Constants
from ..library.containers.special_methods import own_members
from ..library.control import refusing
from ..library.instances.dispatch import plan_bound
from ..library.primitives import Primitive
from ..library.processes.making import constructor_of
from ..library.processes.steps import Machines
from ..library.self_type import Members, parent_view
from ..library.settings import plan_setting
from ..library.text import python_print, with_formats
from ..types.constant_lists import ConstantList
from ..types.declarations import Declarations
from ..types.dialect import Dialect
from ..types.namespaces import (
    Tunable,
    as_compiled,
    is_constant_of,
    is_namespace,
    is_table,
    library_name,
)
from ..types.values import constructor
from .dispatchers import STEP, dispatcher_for, jit, own_dispatcher, positional_defaults

# Numba finds these constructs of its own by their bytecode.
_NUMBAS_OWN = {"literal_unroll", "objmode"}


class FunctionCloner:
    """Makes a dispatcher of each function as it is first needed, and leaves the original alone.

    All that it reads must be part of a Fingerprint.
    """

    def __init__(
        self,
        processes: Collection[str],
        state: CompiledState,
        settings: Sequence[Tunable],
        has_texts_in_heap: bool,
    ) -> None:
        self.declarations = Declarations(state.annotations, has_texts_in_heap)
        self._settings = {
            (id(owner), name): place for place, (owner, name, _) in enumerate(settings)
        }
        self.declarations.cloner, self._members = self, dict[type, Members]()
        self.dialect = Dialect(self.declarations, state.has_labels, state.has_heap)
        self._processes, self._traits = processes, Traits(bool(processes), state.has_own_exceptions)
        self.machines = Machines(
            functools.partial(own_dispatcher, self.dialect), self._forget_failures
        )
        self.uses_extensions = False  # functions or classes that another library has taught Numba
        self._functions: dict[Any, Any] = {}
        self._namespaces: dict[int, types.ModuleType] = {}
        cpu_target.target_context.refresh()

    @property
    def compiled(self) -> list[Any]:
        """Numba's result for each form of each function that has been compiled so far."""
        dispatchers = *self._functions.values(), *self.dialect.inner_functions
        return [form for each in dispatchers for form in each.overloads.values()]

    def members(self, cls: type, fields: Collection[str]) -> Members:
        """The methods, properties and constants of a class."""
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
                members.constants[name] = self.port(getattr(cls, name))
        for position, base in enumerate(cls.__mro__):
            inherited = members.inherited[base] = {}
            for parent in reversed(cls.__mro__[position + 1 :]):
                for name, each in vars(parent).items():
                    if not name.startswith("__") and inspect.isfunction(
                        member := as_compiled(each)
                    ):
                        inherited[name] = self._function(member)
        return members

    def port(self, value: Any) -> Any:
        """A function or a constant, as compiled code can use it."""
        value = as_compiled(value)
        if made := constructor_of(value):
            return made
        if value is print:
            return python_print
        if inspect.isfunction(value) and not draw_name(value) and not _is_known_to_numba(value):
            return self._function(value)
        if inspect.ismethod(value) and is_namespace(value.__self__):
            return self.dialect.once(_bound, value.__func__, self._namespace(value.__self__))
        is_thrown = self._traits.has_own_exceptions and (
            value is Interrupt or is_plain_class(value)
        )
        if is_namespace(value) or is_thrown:
            return self._namespace(value)
        if isinstance(value, list) and value and all(type(item) in (int, float) for item in value):
            value = np.array(value).view(ConstantList)
        elif is_table(value):
            return self._table(value)
        if inspect.isfunction(value) or isinstance(value, type):
            is_known = library_name(value) or draw_name(value)
            self.uses_extensions |= not is_known and _has_templates(value)
        for name in (
            own_members(value).keys() & {"__new__", "__init__"} if is_named_tuple(value) else ()
        ):
            return refusing(
                f"{value.__name__} has its own {name}, which compiled code cannot call. Make it "
                "with a plain function."
            )
        if is_named_tuple(value) and layout_of(value).is_scalar:
            return constructor(layout_of(value))
        return value

    def plan_setting(self, owner: Any, name: str, *operands: Any) -> Any:
        """The Plan that reads a number of a settings class at run time; None if it is no such."""
        place = self._settings.get((id(owner), name))
        return None if place is None else plan_setting(place, getattr(owner, name), operands)

    def _forget_failures(self) -> None:
        for each in self._functions.values():
            each._compiler._failed_cache.clear()

    def _table(self, table: Any) -> Any:
        """Freeze a global dict or list. If that fails it is left, and refused where it is used."""
        keys, values = (None, table) if isinstance(table, list) else (tuple(table), table.values())
        try:
            return Constants(keys, tuple(map(self.port, values)))
        except (ValueError, RecursionError, errors.NumbaError):
            return table

    def _function(self, function: Any) -> Any:
        if function not in self._functions:
            source = capture(code := function.__code__)
            if source is None or _NUMBAS_OWN.intersection(code.co_names):
                self._from_bytecode(function)
            elif key_of(code, function.__globals__) in self._processes:
                self._add_process(function, source)
            else:
                core = functools.partial(translate, function, source.original, self._traits)
                is_generator = inspect.isgeneratorfunction(function)
                self._functions[function] = dispatcher_for(
                    self.dialect, function, core, self.port, is_generator=is_generator
                )
        return self._functions[function]

    def _add_process(self, function: Any, source: Source) -> None:
        """A generator function becomes a *maker*, which keeps its arguments, and a *step*."""
        intrinsics = self.machines.intrinsics_for(
            lambda: self._functions[function, "step"], returns_value(source.original)
        )
        cores = {
            function: (lambda: translate_maker(function, source.original, self._traits), None),
            (function, "step"): (
                lambda: translate_step(function, source.tree(), self._traits),
                STEP,
            ),
        }
        for key, (core, written_as) in cores.items():
            self._functions[key] = dispatcher_for(
                self.dialect, function, core, self.port, intrinsics, written_as
            )

    def _from_bytecode(self, function: Any) -> None:
        """For a function without source, such as one that `exec` made. Less of Python compiles."""
        code, written_as = function.__code__, signature_of(function, follow_wrapped=False)
        if not code.co_flags & inspect.CO_VARARGS:
            count = code.co_argcount + code.co_kwonlyargcount
            code = code.replace(co_argcount=count, co_kwonlyargcount=0)
        namespace = {"__name__": function.__module__, "__builtins__": function.__builtins__}
        cells = tuple(types.CellType() for _ in code.co_freevars)
        copy = types.FunctionType(
            with_formats(code, code.co_filename), namespace, None, None, cells
        )
        copy.__defaults__ = positional_defaults(written_as, self.port)
        # Noted before its globals are ported, because it may be among them.
        self._functions[function] = jit(self.dialect, copy, written_as)
        names = names_seen_by(function)
        namespace["print"] = python_print
        namespace |= {name: self.port(names[name]) for name in global_names(code) if name in names}
        for cell, name in zip(cells, code.co_freevars, strict=True):
            cell.cell_contents = self.port(names.get(name))
        if "__class__" in code.co_freevars:
            namespace["super"] = parent_view(names["__class__"])

    def _namespace(self, owner: Any) -> types.ModuleType:
        """A module that stands for a user's module, class or object, as in `Config.RATE`."""
        if id(owner) in self._namespaces:
            return self._namespaces[id(owner)]
        stand_in: Any = types.ModuleType(attribute(owner, "__name__", type(owner).__name__))
        self._namespaces[id(owner)] = stand_in

        def read(name: str) -> Any:
            value = attribute(owner, name, stand_in) if is_constant_of(owner, name) else stand_in
            if value is stand_in:
                raise AttributeError(name)
            setattr(stand_in, name, self.port(value))
            return getattr(stand_in, name)

        stand_in.__getattr__, stand_in.__stands_for__ = read, owner
        if is_plain_class(owner) and inspect.isfunction(owner.__init__):  # A module has its own.
            stand_in.__init__ = self._function(owner.__init__)
        if is_dataclass(owner) and not self.declarations.is_inferred(owner):
            self.members(owner, [each.name for each in dataclasses.fields(owner)])
        return stand_in


def _bound(function: Any, stand_in: Any) -> Primitive:
    """A class method, or a method of a global object."""
    return Primitive(
        lambda resolver, *given, **named: plan_bound(
            resolver, function, stand_in.__stands_for__, given, named
        )
    )


def _is_known_to_numba(function: Any) -> bool:
    """Whether Numba has its own form of a function. A user's `register_jitable` one is cloned."""
    try:
        known = cpu_target.typing_context.resolve_value_type(function)
    except ValueError:
        return False
    overloads = [getattr(each, "_overload_func", None) for each in getattr(known, "templates", ())]
    is_jitable = any(getattr(each, "__name__", "") == "ov_wrap" for each in overloads)
    return not (is_jitable and is_users_module(inspect.getmodule(function)))


def _has_templates(value: Any) -> bool:
    return hasattr(cpu_target.typing_context._get_global_type(value), "templates")
