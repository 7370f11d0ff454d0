"""Reading users' annotations."""

import functools
import inspect
import sys
import types
import typing
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

if sys.version_info >= (3, 14):
    import annotationlib

Annotations = dict[type, dict[str, Any]]  # of classes' fields, resolved
_SCALARS = {int: int, float: float, bool: bool, np.int64: int, np.float64: float, np.bool_: bool}


def written_annotations(owner: Any) -> dict[str, Any]:
    """A class's or function's own annotations. One with an unknown name is a ForwardRef."""
    if sys.version_info >= (3, 14):
        return annotationlib.get_annotations(owner, format=annotationlib.Format.FORWARDREF)
    else:
        return inspect.get_annotations(owner)


def signature_of(function: Any, follow_wrapped: bool = True) -> inspect.Signature:
    """As `inspect.signature`, which from Python 3.14 on raises for an unknown name in a hint."""
    if sys.version_info >= (3, 14):
        form = annotationlib.Format.FORWARDREF
        return inspect.signature(function, follow_wrapped=follow_wrapped, annotation_format=form)
    else:
        return inspect.signature(function, follow_wrapped=follow_wrapped)


def resolve(annotation: Any, *scopes: Mapping[str, Any]) -> Any:
    """Evaluate a postponed annotation. It stays text if a name in it is unknown."""
    # A quoted annotation under `from __future__ import annotations` is text twice over.
    for _ in range(2):
        if isinstance(annotation, typing.ForwardRef):
            annotation = annotation.__forward_arg__
        if isinstance(annotation, str):
            names = {name: value for scope in reversed(scopes) for name, value in scope.items()}
            try:
                annotation = eval(annotation, names)
            except (NameError, AttributeError, SyntaxError, TypeError):
                break
    return annotation


def own_annotations(cls: type, *scopes: Mapping[str, Any]) -> dict[str, Any]:
    """A class's own annotations, resolved."""
    module = getattr(sys.modules.get(cls.__module__), "__dict__", {})
    return {
        name: resolve(annotation, module, *scopes, {"np": np})
        for name, annotation in written_annotations(cls).items()
    }


def resolve_fully(annotation: Any, *scopes: Mapping[str, Any]) -> Any:
    """Evaluate an annotation, and also the names quoted within it, as in `list["Job"]`."""
    annotation = resolve(annotation, *scopes)
    origin = typing.get_origin(annotation)
    if origin in (None, typing.Literal, typing.Annotated):
        return annotation.__origin__ if origin is typing.Annotated else annotation
    parts = tuple(resolve_fully(each, *scopes) for each in typing.get_args(annotation))
    if parts == typing.get_args(annotation) or any(isinstance(each, str) for each in parts):
        return annotation
    return (typing.Union if origin is types.UnionType else origin)[parts]


def annotations_of(cls: type, *scopes: Mapping[str, Any]) -> dict[str, Any]:
    """The annotations of a class and its bases, fully resolved."""
    found = {}
    for base in reversed(cls.__mro__):
        module = getattr(sys.modules.get(base.__module__), "__dict__", {})
        for name, annotation in written_annotations(base).items():
            found[name] = resolve_fully(
                annotation, {cls.__name__: cls}, module, *scopes, {"np": np}
            )
    return found


def scalar_kind(annotation: Any) -> type | None:
    """`int`, `float` or `bool`, if the annotation means one of them."""
    annotation = getattr(annotation, "__supertype__", annotation)
    return _SCALARS.get(annotation) if isinstance(annotation, type) else None


def outer_class(annotation: Any) -> Any:
    """`list` for `list[int]`, `np.ndarray` for `NDArray[np.int64]`."""
    origin = typing.get_origin(annotation) or annotation
    return outer_class(origin.__value__) if hasattr(origin, "__value__") else origin


def is_named_tuple(cls: Any) -> bool:
    """Whether this is a NamedTuple class."""
    return isinstance(cls, type) and issubclass(cls, tuple) and hasattr(cls, "_fields")


@dataclass(frozen=True)
class TupleLayout:
    """An event type or a record type. Each scalar field takes one word."""

    cls: Any
    kinds: tuple[type | None, ...]

    @property
    def name(self) -> str:
        return str(self.cls.__name__)

    @property
    def is_scalar(self) -> bool:
        return None not in self.kinds

    @property
    def format(self) -> str:
        """For the `struct` module. A bool is the first byte of its word."""
        return "<" + "".join({int: "q", float: "d"}.get(kind, "?7x") for kind in self.kinds)  # type: ignore[arg-type]


@functools.lru_cache(maxsize=1024)
def layout_of(cls: Any) -> TupleLayout:
    """How a NamedTuple class lies in words."""
    declaring = next(base for base in cls.__mro__ if "_fields" in vars(base))
    annotations = own_annotations(declaring)
    return TupleLayout(cls, tuple(scalar_kind(annotations.get(name)) for name in cls._fields))
