"""Compiling each model once: in this process, on this disk, and for a cluster's workers."""

import io
import pickle
import sys
import uuid
from collections import OrderedDict
from pathlib import Path
from typing import Any, NamedTuple

from numba.core.compiler_lock import global_compiler_lock
from numba.core.typing.templates import builtin_registry

from ... import source_files
from ...errors import CompileError
from ...kernels.native import disk_cache
from ...kernels.native.haste import call_compiler
from ...kernels.native.jit import source_stamp, target_stamp
from ...model.processes.agenda import Wake
from ...state.blueprint import Blueprint
from ...state.forms import Form
from ...state.kinds import Kinds
from ...type_hints import layout_of
from ...usercode.ownership import is_users_code, is_users_module
from ..backend.object_code import ObjectCode
from .fingerprint import Fingerprint

MOST_BYTES = 256 << 20  # on disk
_REMEMBERED_MODELS = 64
_SUFFIX = ".model"
_PACKAGE = Path(__file__).parents[2]
_SHAPING_CODE = "compiler", "model", "state", "usercode", "type_hints.py"


class _Entry(NamedTuple):
    """A compiled model. Classes and files are given by their places in its Fingerprint."""

    code: ObjectCode
    events: list[Any]  # by kind: a place, or the class itself if the entry is not portable
    records: list[Any]
    places: dict[int, tuple[int | str, int, str]]  # of failures, by return code
    machines: list[tuple[str, str, list[int]]]  # as `Machine.description` gives them
    frame_layout: str  # a hash of how their frames lie
    fields: Any  # the Forms of each schema's fields, pickled if the entry is portable
    kept: Any  # what the code points at, if it serves this process alone


class Executable(NamedTuple):
    """A compiled model, loaded."""

    entry: int
    events: Kinds
    records: Kinds
    fingerprint: Fingerprint
    source: _Entry
    fields: list[dict[str, Form]]

    def place_of(self, code: int) -> tuple[str, int, str] | None:
        """The file, line and function at which a handler failed with this return code."""
        if code not in self.source.places:
            return None
        file, line, function = self.source.places[code]
        return file if isinstance(file, str) else [*self.fingerprint.files][file], line, function


_remembered: OrderedDict[str, _Entry] = OrderedDict()


@global_compiler_lock
def compile_model(blueprint: Blueprint) -> Executable:
    """Load a model's machine code. It is compiled only if no model that compiles alike has been."""
    source_files.remember(blueprint.files)
    fingerprint = Fingerprint.of(blueprint)
    name = _name_of(fingerprint)
    entry = _remembered.get(name) or _read(name, fingerprint)
    if not (address := entry and entry.code.load()):
        entry = _compile(blueprint, fingerprint, name)
        address = entry.code.load()
    if not (entry and address):
        raise CompileError("The model calls a compiled function that this process does not have.")
    _remember(name, entry)
    events, records = (
        Kinds(layout_of(fingerprint.classes[each] if type(each) is int else each) for each in kinds)
        for kinds in (entry.events, entry.records)
    )
    fields = entry.fields if entry.kept else _FormReader(entry.fields, fingerprint.classes).load()
    return Executable(address, events, records, fingerprint, entry, fields)


class _FormWriter(pickle.Pickler):
    """Pickles forms, with each of the user's classes as its place in a Fingerprint."""

    def __init__(self, classes: list[type]) -> None:
        self.file, self._classes, self.is_portable = io.BytesIO(), classes, True
        super().__init__(self.file)

    def persistent_id(self, value: Any) -> int | None:
        if not isinstance(value, type) or not (value in self._classes or is_users_code(value)):
            return None
        self.is_portable &= value in self._classes
        return self._classes.index(value) if value in self._classes else 0


class _FormReader(pickle.Unpickler):
    """The opposite of a _FormWriter."""

    def __init__(self, pickled: bytes, classes: list[type]) -> None:
        super().__init__(io.BytesIO(pickled))
        self._classes = classes

    def persistent_load(self, place: int) -> type:
        return self._classes[place]


def export(executable: Executable) -> bytes | None:
    """The compiled model for `adopt`, if a process without the user's files could use it."""
    entry, fingerprint = executable.source, executable.fingerprint
    # An exception's class, or that of a tuple that is printed, is pickled by its module's name.
    modules = {each.__module__ for each in fingerprint.classes if is_users_code(each)} - {
        "__main__"
    }
    pickled = [
        pickle.SHORT_BINUNICODE + bytes([len(name)]) + name for name in map(str.encode, modules)
    ]
    texts = [entry.code.code, *entry.code.objects]
    if entry.kept or any(name in text for name in pickled for text in texts):
        return None
    return pickle.dumps((_name_of(fingerprint), entry))


@global_compiler_lock
def adopt(exported: bytes) -> None:
    """Take in another process's model. It is used only if it has the name that one here gets."""
    _remember(*pickle.loads(exported))


def _name_of(fingerprint: Fingerprint) -> str:
    engine = source_stamp() + "".join(source_stamp(_PACKAGE / each) for each in _SHAPING_CODE)
    return f"{fingerprint.digest}{disk_cache.short_hash(f'{engine}{target_stamp()}'.encode())}"


def _remember(name: str, entry: _Entry) -> None:
    _remembered[name] = entry
    _remembered.move_to_end(name)
    if len(_remembered) > _REMEMBERED_MODELS:
        _remembered.popitem(last=False)


def _read(name: str, fingerprint: Fingerprint) -> _Entry | None:
    if fingerprint.opaque or _has_users_extension():
        return None
    disk_cache.note_use(name + _SUFFIX)
    entry: _Entry | None = disk_cache.load(name + _SUFFIX)
    return entry


def _compile(blueprint: Blueprint, fingerprint: Fingerprint, name: str) -> _Entry:
    # A process that finds its models on disk never needs the compiler.
    from ..backend.linking import link_model
    from ..backend.lowering import PLACES

    is_portable = not fingerprint.opaque and not _has_users_extension()
    symbol = f"dactor_pdes_model_{uuid.uuid4().hex}"
    linked = call_compiler(
        link_model, blueprint, fingerprint.assigned, fingerprint.settings, symbol
    )
    classes, files = fingerprint.classes, [*fingerprint.files]
    is_portable &= linked.is_portable and {*linked.events, *linked.records} <= {*classes, Wake}
    (writer := _FormWriter(classes)).dump(linked.fields)
    is_portable &= writer.is_portable
    events, records = (
        [classes.index(each) if each in classes else each for each in kinds]
        for kinds in (linked.events, linked.records)
    )
    places = {
        code: (files.index(file) if file in files else file, line, function)
        for code, (file, line, function) in PLACES.items()
        if file in files or not is_portable
    }
    kept = None if is_portable else (linked.cloner, fingerprint)
    fields = writer.file.getvalue() if is_portable else linked.fields
    entry = _Entry(
        linked.code, events, records, places, linked.machines, linked.frame_layout, fields, kept
    )
    if is_portable:
        folder = disk_cache.save(name + _SUFFIX, pickle.dumps(entry))
        disk_cache.trim(f"*{_SUFFIX}*", MOST_BYTES, folder)
    return entry


def _has_users_extension() -> bool:
    """Whether the user has taught Numba a function, with code that no walk from a model reaches."""
    templates = (*builtin_registry.functions, *builtin_registry.attributes)
    modules = {getattr(each, "_overload_func", each).__module__ for each in templates}
    return any(is_users_module(sys.modules.get(name)) for name in modules)
