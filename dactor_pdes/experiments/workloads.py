"""Finding a workload, and giving it parameters as values or as text."""

import contextlib
import functools
import importlib.machinery
import importlib.metadata
import importlib.util
import inspect
import math
import os
import sys
import traceback
import types
import typing
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..errors import ModelError, unknown
from ..model.model import Model
from ..output.result import Result
from ..paths import local_path
from ..type_hints import resolve, signature_of

_GROUP = "dactor_pdes.workloads"
_TRUTHS = {"true": True, "yes": True, "on": True, "1": True}
_TRUTHS |= {"false": False, "no": False, "off": False, "0": False}


@dataclass(frozen=True)
class Workload:
    """A function `build(**parameters)`, and perhaps an end time, `summarize` and `draw`."""

    name: str
    builder: Callable[..., Any]
    summarizer: Callable[..., Any] | None = None
    until: float | None = None
    description: str = ""
    drawer: Callable[..., Any] | None = None
    controller: Callable[..., Any] | None = None

    @functools.cached_property
    def parameters(self) -> dict[str, inspect.Parameter]:
        return {
            each.name: each
            for each in signature_of(self.builder).parameters.values()
            if each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL)
        }

    def help_for(self, parameter: str) -> str:
        """A parameter's help, from a line "name: help" in the docstring of `build`."""
        for line in (inspect.getdoc(self.builder) or "").splitlines():
            if line.startswith(f"{parameter}:"):
                return line.partition(":")[2].strip()
        return ""

    def check_names(self, names: Collection[str]) -> None:
        """Refuse an unknown parameter, and a missing one that has no default."""
        for name in names:
            self.require_known(name)
        for name, parameter in self.parameters.items():
            if parameter.default is parameter.empty and name not in names:
                raise ValueError(f"{self.name} needs a value for {name}, as in --set {name}=VALUE.")

    def build(self, values: dict[str, Any]) -> Model:
        self.check_names(values)
        with _users_code(self.name, _file_of(self.builder)):
            model = self.builder(**values)
        if not isinstance(model, Model):
            raise ValueError(f"build in {self.name} returned {type(model).__name__}, not a Model.")
        return model

    def controls(self, model: Model) -> dict[str, Any]:
        """The `stop` and `every` with which the model is to be advanced, if it has any."""
        if self.controller is None:
            return {}
        with _users_code(self.name, _file_of(self.controller)):
            return dict(self.controller(model))

    def summarize(self, model: Model, result: Result) -> dict[str, Any]:
        if self.summarizer is None:
            return {}
        with _users_code(self.name, _file_of(self.summarizer)):
            summary = self.summarizer(model, result)
        try:
            return dict(summary)
        except (TypeError, ValueError):
            raise ValueError(
                f"summarize returned {type(summary).__name__}, not a dict of names and values."
            ) from None

    def draw(self, model: Model, result: Result) -> Any:
        """A grid of numbers for the report, or None."""
        if self.drawer is None:
            return None
        with _users_code(self.name, _file_of(self.drawer)):
            return self.drawer(model, result)

    def read_settings(self, settings: list[str], flag: str = "--set") -> dict[str, Any]:
        """Parameters from texts of the form NAME=VALUE."""
        values: dict[str, Any] = {}
        for setting in settings:
            name, equals, text = setting.partition("=")
            if not equals:
                raise ValueError(f"{flag} needs NAME=VALUE, not {setting!r}.")
            values.update([self.read(name, text)])
        return values

    def read(self, name: str, text: str) -> tuple[str, Any]:
        """A parameter's own spelling, and the value that the text means for it."""
        if name not in self.parameters:
            name = name.replace("-", "_")
        self.require_known(name)
        kind = self._annotation(name)
        if typing.get_origin(kind) is typing.Literal:
            choices = {str(choice): choice for choice in typing.get_args(kind)}
            if text not in choices:
                raise ValueError(unknown(name, text, choices))
            return name, choices[text]
        return name, convert(name, text, self.kinds_of(name))

    def kinds_of(self, name: str) -> list[Any]:
        """The classes that text may stand for as this parameter, in the order to try them."""
        kind = self._annotation(name)
        is_union = typing.get_origin(kind) in (typing.Union, types.UnionType)
        declared = typing.get_args(kind) if is_union else [kind]
        if kind is inspect.Parameter.empty and name in self.parameters:
            # A default of 1 does not say that 1.5 is wrong.
            default = self.parameters[name].default
            declared = [int, float] if type(default) is int else [type(default)]
        kinds = [each for each in (int, float, bool, str, Path) if each in declared]
        return kinds or [int, float, bool, str]

    def _annotation(self, name: str) -> Any:
        if name not in self.parameters:
            return inspect.Parameter.empty
        names = getattr(inspect.unwrap(self.builder), "__globals__", {})
        return resolve(self.parameters[name].annotation, names)

    def require_known(self, name: str) -> None:
        """Refuse a name that `build` does not take."""
        if name in self.parameters:
            return
        every = signature_of(self.builder).parameters.values()
        if all(each.kind is not each.VAR_KEYWORD for each in every):
            raise ValueError(unknown(f"parameter of {self.name}:", name, self.parameters))


def installed() -> dict[str, importlib.metadata.EntryPoint]:
    """The workloads that packages have registered, by name."""
    points = importlib.metadata.entry_points(group=_GROUP)
    return {point.name: point for point in sorted(points, key=lambda point: point.name)}


def find(source: Any) -> Workload:
    """The workload that a name, a file's path, a module or a `build` function stands for."""
    if inspect.ismodule(source):
        return _from_module(source.__name__, source)
    if inspect.isfunction(source):
        return Workload(source.__name__, source)
    if not isinstance(source, str | os.PathLike):
        raise TypeError(
            "workload must be a name, a .py file, a module, or a function that returns a Model, "
            f"not {source!r}."
        )
    name = os.fsdecode(source)
    if is_python_file(name):
        return _from_module(name, _import_file(local_path("A model's file", name)))
    points = installed()
    if name not in points:
        raise ValueError(unknown("workload", name, points) + " A file's name must end in .py.")
    with _users_code(name, None):
        return _from_module(name, points[name].load())


def is_python_file(name: str) -> bool:
    """Tell whether a workload's name is that of a file, by its suffix in any letter case."""
    return name.lower().endswith(".py")


def _from_module(name: str, module: types.ModuleType) -> Workload:
    if not callable(getattr(module, "build", None)):
        raise ValueError(f"{name} has no function build(**parameters) that returns a Model.")
    summarizer, until = getattr(module, "summarize", None), getattr(module, "UNTIL", None)
    description = (inspect.getdoc(module) or "").partition("\n")[0]
    drawer, controller = getattr(module, "draw", None), getattr(module, "advance_options", None)
    return Workload(name, module.build, summarizer, until, description, drawer, controller)


def _file_of(function: Any) -> str | None:
    function = inspect.unwrap(function)
    return function.__code__.co_filename if inspect.isfunction(function) else None


def _import_file(path: Path) -> types.ModuleType:
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}.")
    # Python would find no loader by itself for a suffix in capitals.
    loader = importlib.machinery.SourceFileLoader("dactor_model", str(path.resolve()))
    spec = importlib.util.spec_from_file_location(loader.name, loader.path, loader=loader)
    assert spec
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    sys.path.append(str(path.resolve().parent))
    with _users_code(str(path), module.__file__):
        loader.exec_module(module)
    return module


@contextlib.contextmanager
def _users_code(name: str, file: str | None) -> Iterator[None]:
    """Whatever it raises is bad input, and is shown with its line but with no traceback."""
    try:
        yield
    except (ModelError, MemoryError):
        raise
    except Exception as error:
        if isinstance(error, ValueError | OSError) and not is_python_file(name):
            raise
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == file]
        place = f"{name}, line {lines[-1]}" if lines else name
        raise ValueError(f"{place}: {type(error).__name__}: {error}") from None


def convert(name: str, text: str, kinds: list[Any]) -> Any:
    """Text as the first of `kinds` that it can be."""
    readers = {int: _whole_number, float: _number, bool: lambda text: _TRUTHS[text.lower()]}
    if kinds == [Path]:
        return local_path(name, text) if text.startswith("~") else Path(text)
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
