"""The frames that stand for a `jit=False` model's generators, and their state machines."""

import types
from typing import Any

from ...errors import ModelError
from ...usercode.generators import Definition, key_of, source_of
from .state_machine import OWNER, StateMachine, make_machine


class GeneratorFrame:
    """One call of a generator function. Its other attributes are the locals."""

    RESUME_AT = 0
    MACHINE: str  # a key that holds in other processes too


class StateMachines(dict[str, StateMachine]):
    """A processor's state machines by key, each made when it is first needed."""

    def __init__(self, definitions: dict[str, Definition]) -> None:
        self._definitions = dict(definitions)
        self._keys: dict[int, tuple[str, types.CodeType]] = {}  # by the id of the code

    def __missing__(self, key: str) -> StateMachine:
        code, scope = self._definitions[key]
        self[key] = make_machine(code, scope, source_of(key, code).tree())
        return self[key]

    def frame_of(self, generator: Any) -> GeneratorFrame:
        """The frame that stands for a generator which has not begun."""
        if type(generator) is not types.GeneratorType:
            advice = " Call it, as in ctx.process(self.patient(ctx))." * callable(generator)
            raise TypeError(f"a process is a generator, and {generator!r} is not one.{advice}")
        if generator.gi_suspended or generator.gi_frame is None:
            raise ValueError(f"the generator {generator.__name__} has been started already")
        frame, call = GeneratorFrame(), generator.gi_frame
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
