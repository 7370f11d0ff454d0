"""A digest of all that shapes a model's machine code, found without compiling anything.

Compiled code freezes the globals that it reads. So the walk follows every name that a function
mentions, through modules, classes, closures and @njit helpers, and notes each value. What it cannot
describe, it notes by identity, and such a model is not kept on disk.
"""

import dataclasses
import enum
import functools
import hashlib
import inspect
import itertools
import operator
import re
import types
import typing
import weakref
from collections.abc import Callable, Collection, Hashable
from typing import Any

import numpy as np
from numba.core.dispatcher import Dispatcher

from ...probing import attribute, own_members, unmasked
from ...state.blueprint import Blueprint
from ...type_hints import is_named_tuple, layout_of
from ...usercode.bytecode import steps_of
from ...usercode.classes import is_dataclass, is_generated, is_plain_class
from ...usercode.hazards import draw_name
from ...usercode.ownership import is_users_module
from ...usercode.source import codes_in, local_annotations
from ...usercode.walk import MISSING, global_names, variables_of
from ..types.namespaces import (
    LIBRARIES,
    Tunable,
    as_compiled,
    has_numba_type,
    is_constant_of,
    is_namespace,
    is_table,
    library_name,
)
from ..types.values import params_type

_ATOMS = bool, int, float, complex, str, bytes, range, slice, type(None), type(...)
_KERNEL_FOLDER = re.compile(r"ipykernel_\d+")  # A notebook's cells lie in a new one at each start.
_CODE_PARTS = operator.attrgetter(
    *(f"co_{name}" for name in ("qualname", "code", "names", "varnames", "freevars", "cellvars")),
    *(f"co_{name}" for name in ("argcount", "posonlyargcount", "kwonlyargcount", "flags")),
    *(f"co_{name}" for name in ("firstlineno", "linetable", "exceptiontable")),
)
# For each @njit function that was met before it was compiled: its digest then.
_first_digests: "weakref.WeakKeyDictionary[Any, str]" = weakref.WeakKeyDictionary()


class Fingerprint:
    """Walks values. Those with equal digests compile to the same code."""

    def __init__(self, outer_helpers: Collection[Any] = ()) -> None:
        self.classes: list[type] = []  # the user's NamedTuples, dataclasses, enums and exceptions
        self.files: dict[str, None] = {}
        self.texts = {""}  # which compiled code may keep as labels
        self.opaque: list[Any] = []  # the values that are noted by identity
        self.assigned: set[str] = set()  # the attributes that the code binds anew
        self.settings: list[Tunable] = []
        self._attributes: dict[str, None] = {}  # the names that it may read of a namespace
        self._namespaces: list[tuple[Any, set[str]]] = []  # each with those that have been read
        self._tokens: list[Any] = []
        self._seen: dict[Any, int] = {}
        self._readers: list[Callable[[], Any]] = []
        self._values: list[Any] = []  # that each reader gave
        self._outer_helpers, self._uses_own_globals = outer_helpers, False

    @classmethod
    def of(cls, blueprint: Blueprint) -> "Fingerprint":
        self = cls()
        for schema, row in zip(blueprint.schemas, blueprint.rows, strict=True):
            kinds = [(name, kind.__name__) for name, kind in schema.fields.items()]
            self._tokens += [schema.name, kinds, repr(row)]
            self._add_members(schema.cls, schema.fields)
            for annotation in (*schema.items.values(), *schema.declared.values()):
                self._add_annotation(annotation)
        self._add(tuple(layout.cls for layout in blueprint.events))
        if blueprint.params is not None:
            self._add(type(blueprint.params))
            self._tokens += map(str, params_type(blueprint.params))
        for cls, annotations in blueprint.state.annotations.items():
            for annotation in (cls, *annotations.values()):
                self._add_annotation(annotation)
        self._add(
            tuple(type(each) for each in blueprint.params or () if isinstance(each, enum.Enum))
        )
        for cls, outlines in (blueprint.state.inferred | blueprint.state.attributes).items():
            self._add(tuple((name, tuple(each)) for name, each in outlines.items()))
            self._add(cls if cls in blueprint.state.attributes else None)
        self._tokens += [
            blueprint.state.has_labels,
            blueprint.state.has_heap,
            blueprint.state.has_own_exceptions,
        ]
        self._tokens += [blueprint.handlers, sorted(blueprint.process_sources)]
        self._add_constants()
        return self

    @functools.cached_property
    def digest(self) -> str:
        return hashlib.sha256(ascii(self._tokens).encode()).hexdigest()[:32]

    def is_current(self) -> bool:
        """Whether all that the walk has read is still the same. It is far quicker than a walk."""
        return all(map(operator.is_, map(operator.call, self._readers), self._values))

    def _read(self, reader: Callable[..., Any], *arguments: Any) -> Any:
        self._readers.append(functools.partial(reader, *arguments))
        self._values.append(reader(*arguments))
        return self._values[-1]

    def _add(self, value: Any) -> None:
        value, note = as_compiled(value), self._tokens.append
        if type(value) in _ATOMS:
            note(hex(value) if type(value) is int else value)  # A long int has no decimal form.
            if type(value) is str:
                self.texts.add(value)
        elif isinstance(value, np.generic | np.ndarray) and not value.dtype.hasobject:
            note((type(value).__name__, _describe_array(value)))
            self._read(_has_description, value, self._tokens[-1][1])
        elif isinstance(value, np.dtype):
            note(repr(value))
        elif isinstance(value, enum.Enum):
            note(("member", value.name))
            self._add(type(value))
        elif isinstance(value, tuple | list | set | frozenset):
            self._add_items(value)
        elif is_table(value):
            self._add_table(value)
        elif inspect.ismodule(value) or is_namespace(value):
            self._add_namespace(value)
        elif name := draw_name(value) or library_name(value):
            note(("library", name))
        elif isinstance(value, types.FunctionType | type | Dispatcher):
            if self._is_new(id(value)):
                self._add_definition(value)
        elif isinstance(value, staticmethod | classmethod | types.MethodType):
            note(type(value).__name__)
            self._add((value.__func__, getattr(value, "__self__", None)))
        elif isinstance(value, property):
            note("property")
            self._add((value.fget, value.fset))
        elif callable(value) or has_numba_type(value):
            self._add_opaque(value)
        else:
            note(("unusable", type(value).__name__))  # Code that uses it does not compile.

    def _is_new(self, key: Any) -> bool:
        count = len(self._seen)
        self._tokens.append(("number", self._seen.setdefault(key, count)))
        return len(self._seen) > count

    def _add_annotation(self, annotation: Any) -> None:
        parts = typing.get_args(annotation)
        self._tokens.append((str(typing.get_origin(annotation)), len(parts)))
        if not parts:
            self._add(getattr(annotation, "__supertype__", annotation))
        for each in parts:
            self._add_annotation(each)

    def _add_table(self, table: Any) -> None:
        self._read(_has_items, table, list(table))
        self._read(_has_items, table.values(), list(table.values()))
        if self._is_new(id(table)):
            self._add(tuple(table.items()))

    def _add_dataclass(self, cls: Any) -> None:
        self.classes.append(cls)
        fields = dataclasses.fields(cls)
        self._tokens.append(repr(cls.__dataclass_params__))
        for each in fields:
            self._add(
                (
                    each.name,
                    each.default,
                    each.default_factory,
                    each.init,
                    each.compare,
                    each.kw_only,
                )
            )
        self._add_members(cls, [each.name for each in fields])

    def _add_opaque(self, value: Any) -> None:
        # One that cannot be hashed can change, and so counts as new each time.
        self.opaque.append(value if isinstance(value, Hashable) else self._read(object))
        self._tokens.append(("object", id(self.opaque[-1])))

    def _add_items(self, items: Any) -> None:
        if isinstance(items, list | set):
            self._read(_has_items, items, list(items))
            if not self._is_new(id(items)):
                return
        self._add(type(items))
        self._tokens.append(len(items))
        for item in items:
            self._add(item)

    def _add_namespace(self, owner: Any) -> None:
        if self._is_new(id(owner)):
            self._tokens.append(attribute(owner, "__name__", type(owner).__name__))
            self._namespaces.append((owner, set()))
            if is_dataclass(owner):
                self._add_dataclass(owner)
            if is_plain_class(owner):
                self._add_plain_class(owner)

    def _add_plain_class(self, cls: type) -> None:
        """Its other members are walked once some function has their names."""
        self.classes.append(cls)
        self.texts.add(cls.__name__)
        self._tokens += [cls.__qualname__, cls.__dictoffset__ != 0]
        self._read(len, members := vars(cls))
        for base in self._read(getattr, cls, "__mro__")[1:]:
            self._add(base)
        for name in sorted(members):
            if name.startswith("__") and _may_shape_code(cls, name):
                self._tokens.append(name)
                self._add(self._read(members.get, name))

    def _add_constants(self) -> None:
        """A namespace may be passed to any function, and so have any of their attributes read."""
        while unread := [each for each in self._namespaces if len(each[1]) < len(self._attributes)]:
            for owner, done in unread:
                for name in [each for each in self._attributes if each not in done]:
                    done.add(name)
                    self._add_constant(owner, name)

    def _add_constant(self, owner: Any, name: str) -> None:
        is_ported = not inspect.ismodule(owner) or is_users_module(owner)
        if not is_ported:  # A library may import or warn when it is asked for a name.
            value = self._read(vars(owner).get, name, MISSING)
        elif is_constant_of(owner, name):
            value = self._read(_unbound, owner, name)
        else:
            return
        if value is MISSING:
            return
        self._tokens += [self._seen[id(owner)], name]
        is_number = type(value) is float or (type(value) is int and abs(value) < 2**63)
        if is_number and is_ported and not self._outer_helpers:
            self.settings.append(Tunable(owner, name, value))
            self._tokens.append(type(value).__name__)
        elif type(value) is types.FunctionType and not library_name(value) and not is_ported:
            if has_numba_type(value):  # An extension of Numba compiles it.
                self._add_opaque(value)
        else:
            self._add(value)

    def _add_definition(self, value: Any) -> None:
        if isinstance(value, Dispatcher):
            self._add_helper(value)
        elif not isinstance(value, type):
            self._add_function(value)
            if self._outer_helpers:  # Numba's own cache of overloads may hold it as it once was.
                self._add_opaque(value)
        elif is_plain_class(value):  # It is an exception, since others are namespaces.
            self._namespaces.append((value, set()))
            self._add_plain_class(value)
        elif is_named_tuple(value) or issubclass(value, enum.Enum | BaseException):
            self.classes.append(value)
            self._add_members(value, ())
        elif type(value).__module__.startswith("numba."):  # a jitclass
            self._add_opaque(value)
        else:
            self._tokens.append(("class", value.__module__, value.__qualname__))

    def _add_members(self, cls: Any, fields: Collection[str]) -> None:
        if is_named_tuple(cls):
            kinds = [getattr(each, "__name__", None) for each in layout_of(cls).kinds]
            self._tokens += [cls._fields, kinds]
            self._add(self._read(getattr, cls.__new__, "__defaults__"))
        if issubclass(cls, enum.Enum):
            self._add(tuple((name, each.value) for name, each in cls.__members__.items()))
        for base in self._read(getattr, cls, "__mro__"):
            self._tokens.append((base.__module__, base.__qualname__))
            if library_name(base):
                continue
            self._read(len, members := vars(base))
            for name in sorted(own_members(base)):
                if name not in fields and _may_shape_code(base, name):
                    self._tokens.append(name)
                    self._add(self._read(members.get, name))

    def _add_function(self, function: Any) -> None:
        code = self._read(getattr, function, "__code__")
        self.files[code.co_filename] = None
        digest, names = _describe_code(code, code.co_filename)
        self.texts |= _texts_in(code)
        self._tokens += [digest, function.__name__]
        self._add(self._read(getattr, function, "__defaults__"))
        keywords = self._read(getattr, function, "__kwdefaults__") or {}
        self._add(tuple((name, self._read(keywords.get, name)) for name in keywords))
        self._attributes.update(dict.fromkeys(names))
        self.assigned |= _assigned_attributes(code)
        annotations = local_annotations(code)
        self._tokens += annotations
        read_names = *true_globals(code), *re.findall(r"\w+", " ".join(annotations))
        for name, _, read in variables_of(function, read_names):
            if (value := self._read(read)) is not MISSING:
                self._tokens.append(name)
                self._add_global(value.__qualname__ if name == "__class__" else value)

    def _add_global(self, value: Any) -> None:
        value = value if unmasked(value) is value else as_compiled(value)
        is_library = inspect.ismodule(value) and value.__name__.partition(".")[0] in LIBRARIES
        is_library = is_library and not is_users_module(value)
        self._uses_own_globals |= not (is_library or library_name(value))
        self._add(value)

    def _add_helper(self, helper: Any) -> None:
        """An @njit function has frozen its globals if it was compiled earlier, here or on disk."""
        if helper in self._outer_helpers:
            self._tokens.append(("recursion", [*self._outer_helpers].index(helper)))
            return
        inner = Fingerprint([*self._outer_helpers, helper])
        fixed = [] if helper._can_compile else helper.nopython_signatures
        options = sorted(
            (key, sorted(each) if isinstance(each, set) else each)
            for key, each in helper.targetoptions.items()
        )
        inner._tokens += [str(options), str(helper.locals), str(fixed)]
        inner._add(helper._compiler.pipeline_class)
        inner._add_function(helper.py_func)
        inner._add_constants()
        self._tokens.append(inner.digest)
        self._readers += inner._readers
        self._values += inner._values
        self.classes += inner.classes
        self.opaque += inner.opaque
        self.files |= inner.files
        self.texts |= inner.texts
        if self._outer_helpers and "recursion" in ascii(inner._tokens):
            return  # Its digest depends on who calls it, and the outermost's covers it.
        if not helper.overloads and not helper.stats.cache_path:
            _first_digests.setdefault(helper, inner.digest)
        if inner._uses_own_globals and _first_digests.get(helper) != inner.digest:
            self._add_opaque(helper)


def _unbound(owner: Any, name: str) -> Any:
    """An attribute. A bound method is a new object each time, so it gives way to its function."""
    value = attribute(owner, name, MISSING)
    is_own = inspect.ismethod(value) and value.__self__ is owner
    return inspect.getattr_static(owner, name) if is_own else value


def _may_shape_code(cls: type, name: str) -> bool:
    """False for what Python itself puts into a class."""
    member = unmasked(vars(cls)[name])
    if "_fields" in vars(cls) and name in ("__new__", "_make", "_replace", "_asdict"):
        return False
    if issubclass(cls, enum.Enum) and name.startswith("_") and not inspect.isfunction(member):
        return False
    if inspect.isfunction(member):
        is_made = is_dataclass(cls) and is_generated(member)
        return not is_made and member.__globals__.get("__name__") not in ("collections", "enum")
    return not name.startswith("__")


@functools.lru_cache(maxsize=4096)
def _describe_code(code: types.CodeType, filename: str) -> tuple[str, tuple[str, ...]]:
    """A hash of the code, and the names in it. Equal code may lie in two files."""
    constants = [
        _describe_code(each, filename)[0] if isinstance(each, types.CodeType) else _spell(each)
        for each in code.co_consts
    ]
    text = ascii((_CODE_PARTS(code), constants, _KERNEL_FOLDER.sub("", filename)))
    return hashlib.sha256(text.encode()).hexdigest(), tuple(dict.fromkeys(global_names(code)))


@functools.lru_cache(maxsize=4096)
def _texts_in(code: types.CodeType) -> set[str]:
    constants = list(code.co_consts)
    for each in constants:  # It grows.
        constants += each if isinstance(each, tuple | frozenset) else getattr(each, "co_consts", ())
    return {each for each in constants if type(each) is str}


@functools.lru_cache(maxsize=4096)
def true_globals(code: types.CodeType) -> tuple[str, ...]:
    """The globals that a function reads. An attribute of the same name is none."""
    steps = (step for each in codes_in(code) for step in steps_of(each))
    return tuple(dict.fromkeys(each.argval for each in steps if each.opname == "LOAD_GLOBAL"))


@functools.lru_cache(maxsize=4096)
def _assigned_attributes(code: types.CodeType) -> set[str]:
    """Find the attributes that `=` assigns. An in-place `+=` ends in a SWAP, and is left out."""
    return {
        step.argval
        for each in codes_in(code)
        for before, step in itertools.pairwise(steps_of(each))
        if step.opname == "STORE_ATTR" and before.opname != "SWAP"
    }


def _spell(constant: Any) -> Any:
    """The order of a set differs from process to process."""
    if isinstance(constant, frozenset):
        return "set", sorted(map(ascii, constant))
    return hex(constant) if type(constant) is int else constant


def _describe_array(array: Any) -> tuple[Any, ...]:
    return array.dtype.descr, array.shape, array.strides, hashlib.sha256(array.tobytes()).digest()


def _has_description(array: Any, description: tuple[Any, ...]) -> bool:
    return _describe_array(array) == description


def _has_items(container: Any, items: list[Any]) -> bool:
    return len(container) == len(items) and all(map(operator.is_, container, items))
