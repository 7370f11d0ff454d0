"""A model's generator functions: finding them, and making their frames."""

import inspect
import itertools
import types
from collections.abc import Iterable
from typing import Any

from ...errors import ModelError
from ...usercode.source import Source, capture, codes_in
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
    """That of a process, which cannot do without."""
    if (source := capture(code)) is None:
        raise ModelError(
            f"The source of the process {key} cannot be found, or its file has changed since it "
            "was imported. Define it in a file or a notebook's cell, and import it again."
        )
    return source


def key_of(code: types.CodeType, scope: dict[str, Any]) -> str:
    """A generator function's name, which holds in other processes too."""
    return f"{scope.get('__name__')}.{code.co_qualname}"


class Machines(dict[str, StateMachine]):
    """A processor's state machines by key, each made when it is first needed."""

    def __init__(self, definitions: dict[str, Definition]) -> None:
        self._definitions = dict(definitions)
        self._keys: dict[int, tuple[str, types.CodeType]] = {}  # by the id of the code

    def __missing__(self, key: str) -> StateMachine:
        code, scope = self._definitions[key]
        self[key] = make_machine(code, scope, source_of(key, code).tree())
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
        self._keys[id(code)] = key, code
        return key, code
