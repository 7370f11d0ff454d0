"""Looking at objects that may raise when they are asked anything.

A model can reach C libraries, lazy modules, proxies and mocks. Python would leave them alone until
the model uses them, so a survey must not fail on one.
"""

import inspect
from typing import Any

_MOST_WRAPPERS = 8
# From Python 3.14 on, these hold a class's annotations, and the function that evaluates them.
_ANNOTATION_MEMBERS = "__annotate__", "__annotate_func__", "__annotations_cache__"


def attribute(owner: Any, name: str, default: Any = None) -> Any:
    """As `getattr`, but any failure gives the default."""
    try:
        return getattr(owner, name)
    except Exception:
        return default


def unmasked(value: Any) -> Any:
    """The value, if `isinstance` tells the truth of it. For a proxy: what it wraps, or None."""
    for _ in range(_MOST_WRAPPERS):
        if attribute(value, "__class__") is type(value):
            return value
        value = attribute(value, "__wrapped__")
    return None


def python_function(value: Any) -> Any:
    """The function that an @njit function was made from, or else the value itself."""
    function = unmasked(attribute(value, "py_func")) if callable(value) else None
    return function if inspect.isfunction(function) else value


def own_members(owner: Any) -> dict[str, Any]:
    """As `vars`, but empty if that fails, and the same on every version of Python."""
    try:
        return {name: each for name, each in vars(owner).items() if name not in _ANNOTATION_MEMBERS}
    except Exception:
        return {}
