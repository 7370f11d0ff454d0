"""What tells one model from another, in words that can name a difference."""

import ast
import contextlib
import hashlib
import inspect
import itertools
import re
import textwrap
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..state.blueprint import Blueprint
from ..state.link_table import LinkTable
from ..usercode.classes import gather_annotations
from ..usercode.ownership import is_users_module
from ..usercode.reach import functions_of

_CODE, PARAMETER, LINKS, LOOKAHEAD = "the code of ", "the parameter ", "the links", "the lookahead"
WEIGHTS = "the weights of the links"
_HASHED_LINK = np.dtype([("target", np.int64), ("lookahead", np.float64)])


def identify(blueprint: Blueprint) -> dict[str, str]:
    """The model's traits, by name."""
    runs = itertools.groupby((g for g in blueprint.groups if len(g.ids)), lambda g: g.schema)
    counts = [f"{sum(len(g.ids) for g in same):,} {blueprint.schemas[s].name}" for s, same in runs]
    links = blueprint.links
    traits = {
        "the LPs": _shorten(", ".join(counts)),
        "the classes": ", ".join(schema.name for schema in blueprint.schemas),
        "jit": str(blueprint.jit),
        LOOKAHEAD: repr(blueprint.lookahead),
        LINKS: "from Dask" if blueprint.lazy_links else _hash_links(links) if links else "none",
        "the use of promises": str(blueprint.has_promises),
        "the event types": ", ".join(map(_declaration, blueprint.events)),
    }
    if blueprint.has_links:
        traits[WEIGHTS] = "none" if not links or links.weights is None else _hash(links.weights)
    for schema, row in zip(blueprint.schemas, blueprint.rows, strict=True):
        fields = (
            f"{name}: {_form(kind, row[name] if blueprint.jit else None, schema.items.get(name))}"
            for name, kind in schema.fields.items()
        )
        traits[f"the fields of {schema.name}"] = ", ".join(fields)
        for function in filter(is_users, functions_of(schema.cls)):
            if source := plain_source(function):
                traits[_CODE + function.__qualname__] = _hash(source.encode())
    if blueprint.jit and (
        any(each.declared for each in blueprint.schemas) or blueprint.state.has_heap
    ):
        declared = [each.declared for each in blueprint.schemas]
        kept = gather_annotations(
            [each for fields in declared for each in fields.values()]
            + [each for schema in blueprint.schemas for each in schema.items.values()]
        )
        # A module's name is left out, as a script may be run or imported.
        written = re.sub(r"[\w<>.]+\.", "", str([declared, kept]))
        traits["the types of their state"] = _hash(written.encode())
    for key, source in blueprint.process_sources.items():
        # Even an installed one must be the same, since it goes on from the middle.
        indented = "if True:\n" * source[0].isspace() + source
        traits[f"{_CODE}the process {key}"] = _hash(ast.unparse(ast.parse(indented)).encode())
    for name, value in blueprint.params._asdict().items() if blueprint.params else ():
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            traits[PARAMETER + name] = _hash(value)
        elif isinstance(value, int | float | str | None):
            traits[PARAMETER + name] = _shorten(repr(value))
    return traits


def find_differences(saved: dict[str, str], blueprint: Blueprint) -> dict[str, str]:
    """The traits that differ, with their words. Code that one side cannot see is not compared."""
    present, found = identify(blueprint), {}
    for name, value in saved.items():
        is_compared = name in present or not name.startswith((_CODE, PARAMETER))
        if is_compared and present.get(name) != value:
            detail = "" if value.startswith("#") else f": {value} then, and {present.get(name)} now"
            found[name] = name + detail
    return found


def may_be_rounding(name: str, saved: dict[str, str]) -> bool:
    """Whether a trait is one that holds floats, and was saved only as a hash."""
    return (name == LINKS or name.startswith(PARAMETER)) and saved[name].startswith("#")


def plain_source(function: Any) -> str:
    """A function's source without comments and layout. Empty if it cannot be found."""
    with contextlib.suppress(OSError, SyntaxError):
        return ast.unparse(ast.parse(textwrap.dedent(inspect.getsource(function))))
    return ""


def is_users(function: Any) -> bool:
    """Whether the user wrote it. An upgrade may rewrite an installed model's code."""
    is_bundled = (function.__module__ or "").startswith("dactor_workloads")
    return not is_bundled and is_users_module(inspect.getmodule(function))


def _declaration(layout: Any) -> str:
    kinds = (getattr(kind, "__name__", "object") for kind in layout.kinds)
    fields = (f"{name}: {kind}" for name, kind in zip(layout.cls._fields, kinds, strict=True))
    return f"{layout.name}({', '.join(fields)})"


def _form(kind: type, dtype: Any, item: Any) -> str:
    if kind is np.ndarray and dtype is not None:
        return f"{dtype.base.name}{list(dtype.shape)}"
    held = (
        f"[{', '.join(getattr(item, '_fields', [getattr(item, '__name__', '')]))}]" if item else ""
    )
    return kind.__name__ + held


def _shorten(text: str) -> str:
    return text if len(text) < 200 else _hash(text.encode(errors="replace"))


def _hash_links(links: LinkTable) -> str:
    """In the form that stored checkpoints have hashed."""
    pairs = (
        np.rec.fromarrays([e.targets, e.each_lookahead()], _HASHED_LINK) for e in links.chunks()
    )
    return _hash_each(itertools.chain([links.offsets], pairs))


def _hash(*parts: Any) -> str:
    return _hash_each(parts)


def _hash_each(parts: Iterable[Any]) -> str:
    digest = hashlib.sha256()
    for part in parts:
        digest.update(
            part
            if isinstance(part, bytes)
            else np.ascontiguousarray(part).reshape(-1).view(np.uint8).data
        )
    return "#" + digest.hexdigest()[:16]
