"""Starting, saving and reviving the generators of a `jit=False` model's processes."""

import ast
import functools
import gc
import types
from typing import Any

from ...errors import ModelError
from ...model.processes.agenda import running_part
from ...usercode.generators import Definition, key_of, source_of
from ...usercode.source import capture
from .state_machine import POINT, StateMachine, make_machine

_CELLS = "_pdes_cells"  # of a frame: the variables that it shares with inner or outer functions
_FORMER_NAMES = {"__class__": "_pdes_class"}


class GeneratorFrame:
    """A waiting generator, as it is saved. Its other attributes are the variables.

    Up to checkpoint version 3 a frame had no cells, and inner functions used its attributes.
    """

    RESUME_AT = 0  # the number of the `yield`, or 0 if it has not begun
    MACHINE: str  # the key

    def __getattr__(self, name: str) -> Any:
        if name not in vars(self).get(_CELLS, ()):
            raise AttributeError(name)
        return vars(self)[_CELLS][name].cell_contents

    def __setattr__(self, name: str, value: Any) -> None:
        vars(self)[_CELLS][name].cell_contents = value


class GeneratorIterator:
    """Gives the values of a generator that a process loops over, and can be saved."""

    def __init__(self, generator: Any) -> None:
        self._generator = generator

    def __iter__(self) -> "GeneratorIterator":
        return self

    def __next__(self) -> Any:
        if type(self._generator) is GeneratorFrame:
            self._generator = running_part("ctx")._machines.revive(self._generator)
        return next(self._generator)

    def __getstate__(self) -> Any:
        return {"_generator": running_part("ctx")._machines.save(self._generator)}


class StateMachines(dict[str, StateMachine]):
    """A processor's state machines by key, each made when it is first needed."""

    def __init__(self, definitions: dict[str, Definition]) -> None:
        self._definitions = dict(definitions)
        # By the id of the user's code, which is kept: its machine, and its function if it has one.
        self._starts: dict[int, tuple[StateMachine, Any, types.CodeType]] = {}
        self._unsavable: set[types.CodeType] = set()
        self._running: dict[int, StateMachine] = {}  # by the id of a machine's code

    def __missing__(self, key: str) -> StateMachine:
        code, scope = self._definitions[key]
        self[key] = machine = _rewrite(key, code, code.co_filename)._replace(scope=scope)
        self._running[id(machine.code)] = machine
        return machine

    def start(self, generator: Any) -> Any:
        """The generator that runs in place of one which has not begun, and that can be saved."""
        if type(generator) is not types.GeneratorType:
            advice = " Call it, as in ctx.process(self.patient(ctx))." * callable(generator)
            raise TypeError(f"a process is a generator, and {generator!r} is not one.{advice}")
        if generator.gi_suspended or (call := generator.gi_frame) is None:
            raise ValueError(f"the generator {generator.__name__} has been started already")
        machine, function, code = self._starts.get(id(call.f_code)) or self._meet(call)
        values = call.f_locals
        if function:
            return function(*values.values())
        cells = _cells_of(generator)
        for name in machine.shared[: len(machine.shared) - len(code.co_freevars)]:
            cells[name] = types.CellType(values[name]) if name in values else types.CellType()
        return machine.function(cells)(*[values[name] for name in machine.parameters])

    def iterator_for(self, generator: Any) -> Any:
        """What a process loops over in place of a generator: one that can be saved, if any."""
        code = generator.gi_code
        if code not in self._unsavable and _only_yields_values(code):
            try:
                return GeneratorIterator(self.start(generator))
            except (ModelError, ValueError):  # It is an error only if it comes to be saved.
                self._unsavable.add(code)
        return generator

    def save(self, generator: Any) -> GeneratorFrame:
        """The frame of a generator that `start` or `revive` gave. A frame stays as it is."""
        if type(generator) is GeneratorFrame:
            return generator
        machine, values = self._running[id(generator.gi_code)], generator.gi_frame.f_locals
        frame = GeneratorFrame()
        saved = vars(frame)
        saved.update({name: values[name] for name in machine.variables if name in values})
        saved["MACHINE"], saved["RESUME_AT"] = machine.key, values.get(POINT, 0)
        if machine.shared:
            cells = _cells_of(generator)
            saved[_CELLS] = {name: cells[name] for name in machine.shared if name in cells}
        return frame

    def revive(self, frame: GeneratorFrame) -> Any:
        """A generator that waits where the saved one did."""
        machine, saved = self[frame.MACHINE], vars(frame)
        cells = saved.setdefault(_CELLS, {})
        for name in (name for name in machine.shared if name not in cells):
            former = _FORMER_NAMES.get(name, name)
            cells[name] = types.CellType(saved.pop(former)) if former in saved else types.CellType()
        if not frame.RESUME_AT:
            return machine.function(cells)(*[saved[name] for name in machine.parameters])
        unset = [None] * len(machine.parameters)
        generator = machine.function(cells)(*unset, {**saved, POINT: frame.RESUME_AT})
        next(generator)
        return generator

    def name_of(self, generator: Any) -> str:
        """The name of a generator's function, or a frame's."""
        is_saved = type(generator) is GeneratorFrame
        return str((self[generator.MACHINE].code if is_saved else generator.gi_code).co_name)

    def place_of(self, generator: Any) -> tuple[str, str, int]:
        """The name and file of a generator or a frame, and the line at which it waits."""
        frame = self.save(generator)
        machine = self[frame.MACHINE]
        return machine.code.co_name, machine.code.co_filename, machine.lines[frame.RESUME_AT]

    def _meet(self, call: types.FrameType) -> tuple[StateMachine, Any, types.CodeType]:
        code, scope = call.f_code, call.f_globals
        key = key_of(code, scope)
        if code.co_name.startswith("<"):
            raise TypeError("a process is made by `def`, and not by a generator expression")
        if self._definitions.setdefault(key, (code, scope))[0] != code:
            raise ModelError(f"Two processes are called {key}. Give them different names.")
        machine = self[key]
        self._starts[id(code)] = machine, None if machine.shared else machine.function({}), code
        return self._starts[id(code)]


@functools.lru_cache(maxsize=1024)
def _rewrite(key: str, code: types.CodeType, filename: str) -> StateMachine:
    """Once for all runs, and so without its globals. Codes of different files may be equal."""
    return make_machine(key, code, {}, source_of(key, code).tree())


@functools.lru_cache(maxsize=1024)
def _only_yields_values(code: types.CodeType) -> bool:
    """False if it may have to clean up after a `break`, or hands over to another generator."""
    source = capture(code)
    kinds = ast.Try, ast.With, ast.YieldFrom
    return bool(source and not any(isinstance(each, kinds) for each in ast.walk(source.original)))


def _cells_of(generator: Any) -> dict[str, types.CellType]:
    """The closure of a generator's function, which Python shows only to the garbage collector."""
    code = generator.gi_code
    if not code.co_freevars:
        return {}
    parts = gc.get_referents(generator)
    function = next(each for each in parts if type(each) is types.FunctionType)
    return dict(zip(code.co_freevars, function.__closure__ or (), strict=True))
