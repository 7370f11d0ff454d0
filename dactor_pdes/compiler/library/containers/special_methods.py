"""The special methods that the user has given a NamedTuple or an enum.

Numba sees only a tuple or a value, and would ignore them. So each is called, or its use is refused.
"""

import enum
import functools
import inspect
import operator
from collections.abc import Iterator, Sequence
from typing import Any

from numba import types

from ...diagnosis import describe, refusal
from ...types.stored_types import DictType, present, types_within
from ..draw_calls import DrawResolver
from ..primitives import plain_python

COMPARING = frozenset(f"__{each}__" for each in ("eq", "ne", "lt", "le", "gt", "ge"))
_KEYING = frozenset(["__eq__", "__hash__"])
_MADE_BY = "collections", "enum", "typing", "namedtuple_"
# The functions of Numba's that compare or hash what they are given, at any depth.
_ORDERING = "eq ne lt le gt ge contains index count remove min max sort sorted hash"
_ORDERING += " heappush heappop heapify heapreplace heappushpop nsmallest nlargest"
# What Python tries for a function, besides the method of its own name.
_FALLBACKS = {"bool": "len", "int": "index", "float": "index", "getiter": "iter getitem"}
_FALLBACKS |= {"contains": "iter getitem", "range": "index"}
_WORKED_OUT_BY_PYTHON = str, repr, format


_is_true_or_false = (
    plain_python(lambda value: bool(value)),
    plain_python(lambda value: not bool(value)),
)


def class_of(typ: types.Type) -> Any:
    """The NamedTuple or the enum of which this is the type; or None."""
    is_one = isinstance(typ := present(typ), types.BaseNamedTuple | types.EnumMember)
    return typ.instance_class if is_one else None


@functools.lru_cache(maxsize=1024)
def own_members(cls: type | None) -> dict[str, Any]:
    """Its methods and properties that the user wrote, by name."""
    found: dict[str, Any] = {}
    for name in dir(cls) + (["name", "value"] if cls and issubclass(cls, enum.Enum) else []):
        member = inspect.getattr_static(cls, name, None)
        function = getattr(member, "fget", None) or getattr(member, "__func__", member)
        is_made = not inspect.isfunction(function) or _is_made(function)
        found |= {} if is_made else {name: function}
    for base in cls.__mro__ if cls and issubclass(cls, enum.Enum) else ():  # `dir` hides them.
        own = {name: each for name, each in vars(base).items() if inspect.isfunction(each)}
        found = {name: each for name, each in own.items() if not _is_made(each)} | found
    return found if cls else {}


def _is_made(function: Any) -> bool:
    module = str(function.__globals__.get("__name__"))
    return module in _MADE_BY or module.startswith(_MADE_BY[-1])


def special_methods(typ: types.Type) -> dict[str, Any]:
    """The methods that the user wrote for the NamedTuple or enum of a type, by name."""
    return own_members(class_of(typ))


def ignored(typ: types.Type, name: str, what: str) -> Exception:
    """The refusal of a use in which compiled code would not call a method."""
    return refusal(
        f"{class_of(typ).__name__} has its own {name}, which compiled code cannot use {what}. "
        "Write out what it does, or make the class a dataclass."
    )


def plan(resolver: DrawResolver, function: Any, arguments: Sequence[Any], keywords: Any) -> Any:
    """The call of the method for which a built-in function or an operator stands, if any."""
    if not any(map(special_methods, arguments)) or function in _WORKED_OUT_BY_PYTHON:
        return None
    name = str(getattr(function, "__name__", function)).strip("_")
    if f"__{name}__" in COMPARING:
        return None
    if name in ("not", "truth"):
        return _is_true_or_false[name == "not"].plan(resolver, *arguments)
    names = [name, *_FALLBACKS.get(name, "").split()]
    if getattr(operator, f"__{name}__", None) is function:
        names += [name[1:]] if name[0] == "i" and hasattr(operator, f"__{name[1:]}__") else []
    first, *others = arguments
    method = special_methods(first).get(f"__{name}__")
    if name == "bool" and present(first) != first:
        return None  # It is first tested for None.
    if method and not keywords and present(first) == first:
        return resolver.plan_dispatch(
            resolver.dialect.declarations.cloner.port(method), arguments, {}
        )
    reflected = [f"r{each}" for each in names] + ["index"] * (
        name in ("getitem", "setitem", "range")
    )
    for typ, tried in [(first, names), *((each, reflected) for each in others)]:
        for each in special_methods(typ).keys() & {f"__{each}__" for each in tried}:
            raise ignored(typ, each, "here")
    return None


def require_plain_order(function: Any, arguments: Sequence[Any]) -> None:
    """Refuse a function of Numba's that would compare such values by itself."""
    name = str(getattr(function, "__name__", function)).rpartition(".")[2]
    for typ in (
        (part for each in arguments for part in _parts(each)) if name in _ORDERING.split() else ()
    ):
        for method in special_methods(typ).keys() & (COMPARING | _KEYING):
            raise ignored(typ, method, f"in {name}()")


def require_plain_keys(typ: types.Type) -> None:
    """Refuse a dict or a set whose keys have their own idea of equality."""
    key = typ.parts[0] if isinstance(typ, DictType) else getattr(typ, "key_type", None)
    key = typ.dtype if isinstance(typ, types.Set) else key
    for part in _parts(key) if key else ():
        for method in special_methods(part).keys() & _KEYING:
            raise ignored(part, method, f"for the keys of {describe(typ)}")


def require_plain_access(owner: Any, op: str, name: str) -> None:
    """Refuse reading a field, an item or all items where the class has its own way."""
    needed = {
        "getattr": ["__getattribute__", name],
        "static_getitem": ["__getitem__"],
        "exhaust_iter": ["__iter__"],
    }
    for method in special_methods(owner).keys() & needed.get(op, ()):
        raise ignored(owner, method, "here")


def _parts(typ: types.Type) -> Iterator[Any]:
    for each in types_within(typ):
        yield each
        if isinstance(each, types.List | types.Set):
            yield from _parts(each.dtype)
