"""Finding a workload, and giving it the parameters of the command line."""

import contextlib
import importlib.metadata
import importlib.util
import inspect
import math
import sys
import traceback
import types
import typing
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ..errors import ModelError, unknown
from ..model.annotations import resolve
from ..model.model import Model
from ..result import Result

_GROUP = "dactor_pdes.workloads"
_TRUTHS = {"true": True, "yes": True, "on": True, "1": True}
_TRUTHS |= {"false": False, "no": False, "off": False, "0": False}


class Workload:
    """A module with `build(**parameters)`, and perhaps `UNTIL` and `summarize(model, result)`."""

    def __init__(self, name: str, module: types.ModuleType) -> None:
        if not callable(getattr(module, "build", None)):
            raise ValueError(f"{name} has no function build(**parameters) that returns a Model.")
        self.name, self._module = name, module
        self.until: float | None = getattr(module, "UNTIL", None)
        self.description = (inspect.getdoc(module) or "").partition("\n")[0]
        every = inspect.signature(module.build).parameters.values()
        self._takes_any = any(each.kind is each.VAR_KEYWORD for each in every)
        self.parameters = {
            each.name: each
            for each in every
            if each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL)
        }

    def help_for(self, parameter: str) -> str:
        """From a line "name: help" in the docstring of `build`."""
        for line in (inspect.getdoc(self._module.build) or "").splitlines():
            if line.startswith(f"{parameter}:"):
                return line.partition(":")[2].strip()
        return ""

    def build(self, settings: list[str]) -> Model:
        values = dict(map(self._read_setting, settings))
        for name, parameter in self.parameters.items():
            if parameter.default is parameter.empty and name not in values:
                raise ValueError(f"{self.name} needs --set {name}=VALUE.")
        with _users_code(self.name, self._module.__file__):
            model = self._module.build(**values)
        if not isinstance(model, Model):
            raise ValueError(f"build in {self.name} returned {type(model).__name__}, not a Model.")
        return model

    def summarize(self, model: Model, result: Result) -> dict[str, Any]:
        if not hasattr(self._module, "summarize"):
            return {}
        with _users_code(self.name, self._module.__file__):
            return dict(self._module.summarize(model, result))

    def _read_setting(self, setting: str) -> tuple[str, Any]:
        name, equals, text = setting.partition("=")
        if not equals:
            raise ValueError(f"--set needs NAME=VALUE, not {setting!r}.")
        if name not in self.parameters:
            name = name.replace("-", "_")
        if name not in self.parameters:
            if self._takes_any:
                return name, convert(name, text, [int, float, bool, str])
            raise ValueError(unknown(f"parameter of {self.name}:", name, self.parameters))
        parameter = self.parameters[name]
        kind = resolve(parameter.annotation, vars(self._module))
        if typing.get_origin(kind) is typing.Literal:
            choices = {str(choice): choice for choice in typing.get_args(kind)}
            if text not in choices:
                raise ValueError(unknown(name, text, choices))
            return name, choices[text]
        is_union = typing.get_origin(kind) in (typing.Union, types.UnionType)
        declared = typing.get_args(kind) if is_union else [kind]
        if kind is parameter.empty:
            # A default of 1 does not say that 1.5 is wrong.
            declared = [int, float] if type(parameter.default) is int else [type(parameter.default)]
        kinds = [each for each in (int, float, bool, str, Path) if each in declared]
        return name, convert(name, text, kinds or [int, float, bool, str])


def installed() -> dict[str, importlib.metadata.EntryPoint]:
    points = importlib.metadata.entry_points(group=_GROUP)
    return {point.name: point for point in sorted(points, key=lambda point: point.name)}


def find(name: str) -> Workload:
    if name.endswith(".py"):
        return Workload(name, _import_file(Path(name)))
    points = installed()
    if name not in points:
        raise ValueError(unknown("workload", name, points) + " A file's name must end in .py.")
    with _users_code(name, None):
        return Workload(name, points[name].load())


def _import_file(path: Path) -> types.ModuleType:
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}.")
    spec = importlib.util.spec_from_file_location("dactor_model", path.resolve())
    assert spec
    assert spec.loader
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    sys.path.append(str(path.resolve().parent))
    with _users_code(str(path), module.__file__):
        spec.loader.exec_module(module)
    return module


@contextlib.contextmanager
def _users_code(name: str, file: str | None) -> Iterator[None]:
    """Whatever it raises is bad input, and is shown with its line but with no traceback."""
    try:
        yield
    except (ModelError, MemoryError):
        raise
    except Exception as error:
        if isinstance(error, ValueError | OSError) and not name.endswith(".py"):
            raise
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == file]
        place = f"{name}, line {lines[-1]}" if lines else name
        raise ValueError(f"{place}: {type(error).__name__}: {error}") from None


def convert(name: str, text: str, kinds: list[Any]) -> Any:
    readers = {int: _whole_number, float: _number, bool: lambda text: _TRUTHS[text.lower()]}
    for kind in kinds:
        with contextlib.suppress(ValueError, KeyError):
            return readers.get(kind, kind)(text)
    wanted = {int: "a whole number", float: "a number", bool: "true or false"}
    raise ValueError(f"{name} must be {wanted[kinds[-1]]}, not {text!r}.")


def _number(text: str) -> float:
    if math.isnan(float(text)):
        raise ValueError(text)
    return float(text)


def _whole_number(text: str) -> int:
    """Also as in 1e6, but not as in 1.0, which may be meant as a float."""
    if "e" in text.lower() and float(text).is_integer():
        return int(float(text))
    return int(text)
