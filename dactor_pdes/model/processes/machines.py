"""A model's generator functions: finding them, and making their frames."""

import contextlib
import inspect
import itertools
import types
from collections.abc import Iterable, Iterator
from typing import Any

from ...errors import ModelError
from ..analysis.bytecode import call_of, has_yield_from, is_looped_over, steps_of
from .state_machine import OWNER, StateMachine, make_machine

Definition = tuple[types.CodeType, dict[str, Any]]  # with its globals


class Frame:
    """One call of a generator function. Its other attributes are the locals."""

    RESUME_AT = 0
    MACHINE: str  # a key that holds in other processes too


def find_generators(values: Iterable[Any]) -> dict[str, Definition]:
    """The generator functions among these values, and within those that are functions."""
    found = {}
    for function in filter(inspect.isfunction, values):
        for code in _codes_in(function.__code__):
            if code.co_flags & inspect.CO_GENERATOR and not code.co_name.startswith("<"):
                found[key_of(code, function.__globals__)] = code, function.__globals__
    return found


def owners_of_process(function: types.CodeType) -> set[str]:
    """The names whose `process` it reads, apart from `self`."""
    owners = set()
    for code in _codes_in(function):
        steps = steps_of(code) if "process" in code.co_names else ()
        for before, step in itertools.pairwise(steps):
            if step.opname == "LOAD_ATTR" and step.argval == "process":
                owners.add(str(before.argval).lstrip("_"))
    return owners - {"self"}


def names_started_in(function: types.CodeType) -> set[str]:
    """The names that a function may start as processes: all but those that it loops over."""
    names: set[str] = set()
    for code in _codes_in(function):
        steps = steps_of(code)
        if owners_of_process(code) or has_yield_from(steps):
            for index, step in enumerate(steps):
                is_name = step.opname.startswith("LOAD") and isinstance(step.argval, str)
                if is_name and not (
                    (call := call_of(steps, index)) and is_looped_over(steps, call)
                ):
                    names.add(step.argval)
    return names


def read_sources(definitions: dict[str, Definition]) -> dict[str, str]:
    """Their text, where it can be found. It travels with the model, as workers lack the files."""
    sources = {}
    for key, (code, _) in definitions.items():
        with contextlib.suppress(OSError, TypeError):
            sources[key] = inspect.getsource(code)
    return sources


def require_source(key: str, sources: dict[str, str]) -> None:
    """Refuse a process whose text is not among these."""
    if key not in sources:
        raise ModelError(
            f"The source of the process {key} cannot be found. Define it in a file or a "
            "notebook's cell, and call it by name from the model's classes."
        )


def _codes_in(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _codes_in(constant)


def key_of(code: types.CodeType, scope: dict[str, Any]) -> str:
    """A generator function's name, which holds in other processes too."""
    return f"{scope.get('__name__')}.{code.co_qualname}"


class Machines(dict[str, StateMachine]):
    """A processor's state machines by key, each made when it is first needed."""

    def __init__(self, definitions: dict[str, Definition], sources: dict[str, str]) -> None:
        self._definitions, self._sources = dict(definitions), dict(sources)
        self._keys: dict[int, tuple[str, types.CodeType]] = {}  # by the id of the code

    def __missing__(self, key: str) -> StateMachine:
        require_source(key, self._sources)
        self[key] = make_machine(*self._definitions[key], self._sources[key])
        return self[key]

    def frame_of(self, generator: Any) -> Frame:
        """The frame that stands for a generator which has not begun."""
        if type(generator) is not types.GeneratorType:
            advice = " Call it, as in ctx.process(self.patient(ctx))." * callable(generator)
            raise TypeError(f"a process is a generator, and {generator!r} is not one.{advice}")
        if generator.gi_suspended or generator.gi_frame is None:
            raise ValueError(f"the generator {generator.__name__} has been started already")
        frame, call = Frame(), generator.gi_frame
        known = self._keys.get(id(call.f_code)) or self._meet(call.f_code, call.f_globals)
        frame.__dict__ = values = dict(call.f_locals)
        values["MACHINE"] = known[0]
        if "__class__" in values:
            values[OWNER] = values.pop("__class__")
        return frame

    def _meet(self, code: types.CodeType, scope: dict[str, Any]) -> tuple[str, types.CodeType]:
        key = key_of(code, scope)
        if code.co_name.startswith("<"):
            raise TypeError("a process is made by `def`, and not by a generator expression")
        if self._definitions.setdefault(key, (code, scope))[0] != code:
            raise ModelError(f"Two processes are called {key}. Give them different names.")
        if key not in self._sources:
            self._sources |= read_sources({key: (code, scope)})
        self._keys[id(code)] = key, code
        return key, code
