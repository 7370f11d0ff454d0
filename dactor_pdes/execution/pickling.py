"""Pickling a model for workers that cannot import the user's files."""

import contextlib
import functools
import inspect
import io
import marshal
import pickle
import sys
import threading
import types
import typing
from collections.abc import Callable, Iterator
from typing import Any

import cloudpickle

from ..errors import ModelError
from ..model.draws import ORIGINALS
from ..state.blueprint import Blueprint
from ..usercode.hazards import draw_name, model_references
from ..usercode.reach import module_of, users_code

_LARGE_BYTES = 1 << 20
_registry_lock = threading.Lock()


def ship(blueprint: Blueprint, *more: Any) -> tuple[bytes, list[memoryview]]:
    """A blueprint and more as a pickled tuple, with the user's code; and its large arrays apart."""
    roots = [*_declared_classes(blueprint), blueprint.params, *(blueprint.params or ())]
    apart: list[memoryview] = []
    return ship_with_code((blueprint, *more), roots, apart), apart


def _declared_classes(blueprint: Blueprint) -> list[Any]:
    """The LPs' and events' classes, and all that their annotations name."""
    roots: list[Any] = [schema.cls for schema in blueprint.schemas]
    roots += [kind for schema in blueprint.schemas for kind in schema.fields.values()]
    roots += [layout.cls for layout in blueprint.events]
    written = [*blueprint.state.annotations.values(), *(s.declared for s in blueprint.schemas)]
    parts = [each for fields in written for each in fields.values()]
    for each in parts:  # It grows.
        parts += typing.get_args(each)
    return [*roots, *blueprint.state.annotations, *parts]


def ship_with_code(cargo: Any, roots: list[Any], apart: list[memoryview] | None = None) -> bytes:
    """Pickle a value with the code that is not installed, so workers run it as it is now."""
    try:
        try:
            with _by_value(_users_modules(roots)):
                return _dumps(cargo, apart)
        except Exception:  # A module may hold what cannot be pickled, and still be importable.
            return _dumps(cargo, apart)
    except Exception as error:
        raise ModelError(
            f"The model cannot be sent to workers: {error}. Its classes, the globals that they "
            "use, its fields and its params must all pickle."
        ) from None


def loader_for(blueprint: Blueprint) -> Callable[[bytes], Any]:
    """Unpickles what names the model's classes by module, also where they were shipped by value."""

    @functools.cache
    def known() -> dict[tuple[str, str], Any]:
        initials = (group.initials for group in blueprint.groups)
        references = model_references(blueprint.schemas, blueprint.params, initials)
        reached = *(each.value for each, _ in references), *_declared_classes(blueprint)
        return {
            (each.__module__, each.__qualname__): each
            for each in reached
            if inspect.isclass(each) or inspect.isfunction(each)
        }

    class Unpickler(pickle.Unpickler):
        def find_class(self, module: str, name: str) -> Any:
            is_ours = module.startswith(("dactor_pdes.", "numpy."))
            return (not is_ours and known().get((module, name))) or super().find_class(module, name)

    def load(pickled: bytes) -> Any:
        try:
            return Unpickler(io.BytesIO(pickled)).load()
        except (ImportError, AttributeError) as error:
            raise ModelError(f"A saved state needs what cannot be found here: {error}.") from None
        except pickle.UnpicklingError as error:
            raise ModelError(
                f"This Python cannot read a saved state ({error}). From 3.14 on it reads no "
                "iterator of itertools but count: resume under the Python that saved it."
            ) from None

    return load


def load_reply(pickled: bytes) -> Any:
    """Unpickle what a worker sends. Its copies of the user's classes must not overwrite them."""
    return _ReplyUnpickler(io.BytesIO(pickled)).load()


class _ReplyUnpickler(pickle.Unpickler):
    """cloudpickle finds the original of a class that it has shipped, and sets all its members."""

    def find_class(self, module: str, name: str) -> Any:
        found = super().find_class(module, name)
        if name != "_class_setstate":
            return found
        return lambda cls, state: cls if _has_members(cls, state[0]) else found(cls, state)


def _has_members(cls: type, members: dict[str, Any]) -> bool:
    """False for the bare class that cloudpickle makes when it finds no original."""
    return all(name in vars(cls) for name in members.keys() - {"__slotnames__", "_abc_impl"})


class _Pickler(cloudpickle.Pickler):
    """Keeps the names of source files, which cloudpickle drops, so that errors can show them."""

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, types.CodeType):
            return marshal.loads, (marshal.dumps(value),)
        if name := draw_name(value):  # Or a copy of its generator would go with it.
            return _module_level_draw, (name,)
        return super().reducer_override(value)


def _module_level_draw(name: str) -> Any:
    return ORIGINALS[name]


def _dumps(cargo: Any, apart: list[memoryview] | None) -> bytes:
    def is_within(buffer: pickle.PickleBuffer) -> bool:
        if apart is None or buffer.raw().nbytes < _LARGE_BYTES:
            return True
        apart.append(buffer.raw())
        return False

    file = io.BytesIO()
    if apart:  # This is a second try.
        apart.clear()
    _Pickler(file, buffer_callback=is_within).dump(cargo)
    return file.getvalue()


@contextlib.contextmanager
def _by_value(modules: set[Any]) -> Iterator[None]:
    with _registry_lock:
        already = cloudpickle.list_registry_pickle_by_value()
        added = [module for module in modules if module.__name__ not in already]
        for module in added:
            cloudpickle.register_pickle_by_value(module)
        try:
            yield
        finally:
            for module in added:
                cloudpickle.unregister_pickle_by_value(module)


def _users_modules(roots: list[Any]) -> set[Any]:
    modules = map(module_of, users_code(roots))
    return {module for module in modules if sys.modules.get(module.__name__) is module}
