"""Which globals, modules and objects compiled code may read as constants."""

import inspect
import sys
import types
from typing import Any, NamedTuple

import numpy as np
from numba.core.typing.typeof import Purpose, typeof

from ...model.lp import LP
from ...probing import attribute, unmasked
from ...usercode.classes import is_dataclass, is_plain_class
from ...usercode.ownership import is_users_module
from ...usercode.walk import original

# Their code is fixed by the versions that are in a cache entry's name.
LIBRARIES = {"dactor_pdes", "numba", "numpy", *sys.stdlib_module_names} - {"__main__"}
MOST_CONSTANTS = 500  # in one global dict, or in a list that is not of numbers
_MISSING, _PROXY = object(), object()


class Tunable(NamedTuple):
    """A number of a user's class, object or module, which compiled code reads at run time."""

    owner: Any
    name: str
    value: float


def as_compiled(value: Any) -> Any:
    """What compiled code gets for a value. Of proxies, it can use only that of a function."""
    value = original(value)
    inner = unmasked(value)
    return inner if inner is value or inspect.isfunction(inner) else _PROXY


def is_namespace(value: Any) -> bool:
    """True for a user's module, class or object, whose constants compiled code can read."""
    if inspect.ismodule(value):
        return is_users_module(value)
    cls = value if isinstance(value, type) else type(value)
    if issubclass(cls, LP) or is_dataclass(cls):
        return True
    is_plain = cls is object or (is_plain_class(cls) and not issubclass(cls, BaseException))
    return is_plain and (cls is value or not (callable(value) or has_numba_type(value)))


def is_constant_of(owner: Any, name: str) -> bool:
    """Whether compiled code may read this name of a namespace: it is not special, or a property."""
    if inspect.ismodule(owner) or isinstance(owner, type):
        if name == "__init__":  # One of Python's own would keep the model off the disk.
            return inspect.isfunction(attribute(owner, name))
        return not name.startswith("__") or name == "__name__"
    member = inspect.getattr_static(owner, name, _MISSING)
    return not (name.startswith("__") or member is _MISSING or attribute(member, "fget"))


def is_table(value: Any) -> bool:
    """True for a dict or a list that compiled code may read as constants."""
    return type(value) in (dict, list, types.MappingProxyType) and 0 < len(value) <= MOST_CONSTANTS


def library_name(value: Any) -> str | None:
    """The name under which a library has this function or class."""
    if isinstance(value, types.FunctionType):
        module = value.__globals__.get("__name__")
    else:
        module = "numpy" if isinstance(value, np.ufunc) else attribute(value, "__module__")
    if not callable(value) or not isinstance(module, str):
        return None
    if module.partition(".")[0] not in LIBRARIES:
        return None
    name = str(attribute(value, "__qualname__") or attribute(value, "__name__", ""))
    found: Any = sys.modules.get(module)
    for part in name.split("."):
        found = getattr(found, part, None)
    is_shadowed = is_users_module(sys.modules.get(module))  # by a file such as queue.py
    return f"{module}.{name}" if found is value and not is_shadowed else None


def has_numba_type(value: Any) -> bool:
    try:
        return typeof(value, Purpose.constant) is not None
    except Exception:  # Numba raises many kinds, not all of them its own.
        return False
