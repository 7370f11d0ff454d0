"""A workload's own code: sending it to workers, and telling it from another's."""

import dataclasses
import hashlib
import inspect
import pickle
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from ..checkpoint.identity import is_users, plain_source
from ..execution.pickling import ship_with_code
from ..probing import unmasked
from ..type_hints import written_annotations
from ..usercode.reach import module_of, users_code
from ..usercode.walk import global_names, variables_of
from .workloads import Workload, is_python_file

_FILL = ": fillvalue = '...'"


def pack(workload: Workload) -> bytes:
    """A workload with the user's code, as bytes for a worker."""
    code = _code_of(workload)
    # Models are read from annotations. What only those in quotes name would be left behind.
    named = [(each, _named_in_annotations(each, code)) for each in _one_for_each_module(code)]
    fresh = dataclasses.replace(workload)  # without the signature that it has cached
    return ship_with_code((fresh, named), [workload.builder, workload.summarizer])


def unpack(packed: bytes) -> Workload:
    """The workload that `pack` was given."""
    workload, named = pickle.loads(packed)
    for function, values in named:
        function.__globals__.update(values | function.__globals__)
    return workload


def describe(workload: Workload) -> tuple[str, list[str]]:
    """A workload's name, however it was found, and the hashes that the user's code in it may have.

    The first is the same under every Python. Earlier releases, under newer Pythons, also counted a
    constant of each dataclass's `__repr__`.
    """
    builder = workload.builder
    if is_python_file(workload.name):
        name = Path(workload.name).name
    else:
        name = f"{builder.__module__}.{getattr(builder, '__name__', 'build')}"
    code = [each for each in _code_of(workload) if is_users(each)]
    traits = [trait for each in code for trait in _traits(each) if not trait.endswith(_FILL)]
    made = [each.__qualname__ for each in code if _is_made_repr(each)]
    summarizer = getattr(workload.summarizer, "__name__", "")
    forms = ([*sorted(traits + more), summarizer] for more in ([], [each + _FILL for each in made]))
    return name, [hashlib.sha256(ascii(each).encode()).hexdigest()[:16] for each in forms]


def _is_made_repr(code: Any) -> bool:
    return code.__name__ == "__repr__" and hasattr(code, "__wrapped__")


def _code_of(workload: Workload) -> list[Any]:
    reached = users_code([workload.builder, workload.summarizer])
    return [each for each in reached if not inspect.ismodule(each)]


def _one_for_each_module(code: list[Any]) -> Iterable[Any]:
    """A function with its module's globals, which a NamedTuple's methods, for one, lack."""
    functions = filter(inspect.isfunction, code)
    own = (each for each in functions if each.__globals__ is vars(module_of(each)))
    return {each.__module__: each for each in own}.values()


def _named_in_annotations(function: Any, code: list[Any]) -> dict[str, Any]:
    scope = function.__globals__
    neighbours = [each for each in code if each.__module__ == function.__module__]
    annotations = [kind for each in neighbours for kind in written_annotations(each).values()]
    texts = [getattr(kind, "__forward_arg__", kind) for kind in annotations]
    names = re.findall(r"\w+", " ".join(text for text in texts if isinstance(text, str)))
    return {name: scope[name] for name in names if name in scope}


def _traits(code: Any) -> Iterator[str]:
    """Its source, and the constants that it reads."""
    if inspect.isclass(code):
        values = dict(vars(code))
    else:
        yield f"{code.__qualname__}: {plain_source(code)}"
        values = {name: read() for name, _, read in variables_of(code, global_names(code.__code__))}
    for name, value in values.items():
        if not name.startswith("__") and _is_constant(value):
            yield f"{code.__qualname__}: {name} = {value!r}"


def _is_constant(value: Any) -> bool:
    if unmasked(value) is not value:
        return False
    if isinstance(value, tuple):
        return all(map(_is_constant, value))
    return isinstance(value, int | float | str)
