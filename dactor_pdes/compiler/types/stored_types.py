"""Numba's types of labels and of what lies in cells, and the words that any value takes."""

import functools
import itertools
from collections.abc import Iterator
from typing import Any

from numba import types
from numba.core.datamodel import default_manager
from numba.core.typeconv import Conversion
from numba.extending import models, register_model

from ...kernels.native.structs import Address
from ..diagnosis import describe
from .scalars import kinds_of, plain

UNKNOWN = types.undefined  # the items of a list or dict into which nothing has been put yet
_WORDLESS = types.Dummy, types.Callable, types.StringLiteral
_WITH_MEMBERS = types.RangeType, types.RangeIteratorType, types.UniTupleIter
_WITH_MEMBERS += types.EnumerateType, types.ZipType  # type: ignore[assignment]


class LabelType(Address):
    """A text that the model knows, as the word of its hash."""

    description = "a str"

    def can_convert_to(self, context: Any, other: Any) -> Any:
        return Conversion.safe if other == types.unicode_type else None


class CellPointer(Address):
    """The address of a cell. `detail` tells apart those of one name."""

    def __init__(self, name: str, detail: Any = None) -> None:
        self.detail = detail
        super().__init__(name)

    @property
    def key(self) -> Any:
        return self.name, self.detail


class CellType(CellPointer):
    """The type of a cell that the scheduler owns, such as an event or a frame."""


class EventType(CellType):
    """An event, process or claim. Its `detail` is the type of its value, if not a number's."""

    description = "an event"

    def __init__(self, gives: Any = None) -> None:
        super().__init__("event", gives)

    def unify(self, context: Any, other: Any) -> Any:
        return EventType() if isinstance(other, EventType) else None

    def can_convert_to(self, context: Any, other: Any) -> Any:
        return Conversion.safe if other == EventType() else None


class ContainerType(CellPointer, types.IterableType):
    """A list or a dict. Unless an annotation has declared its `parts`, they follow its use."""

    NAME: str
    FIRST_WAY: str

    def __init__(self, *parts: Any, is_declared: bool = False) -> None:
        self.parts, self.is_declared = parts, is_declared
        super().__init__(f"{self.NAME}[{', '.join(map(str, parts))}]", (parts, is_declared))

    @property
    def description(self) -> str:
        names = (describe(each).removeprefix("an ").removeprefix("a ") for each in self.parts)
        return f"a {self.NAME}" + ("" if UNKNOWN in self.parts else f" of {' to '.join(names)}")

    @property
    def iterator_type(self) -> Any:
        return Cursor(self, self.FIRST_WAY)


class ListType(ContainerType):
    """A list."""

    NAME, FIRST_WAY = "list", "forward"

    @property
    def item(self) -> Any:
        return self.parts[0]


class DictType(ContainerType):
    """A dict. Its parts are its keys' type and its values'."""

    NAME, FIRST_WAY = "dict", "keys"


class View(CellPointer, types.IterableType):
    """A dict's `keys()`, `values()` or `items()`, or a store's `items`."""

    def __init__(self, container: ContainerType, way: str) -> None:
        self.container, self.way = container, way
        self.description = "a store's items" if way == "held" else f"a dict's {way}"
        super().__init__(f"{way} of {container}", container)

    @property
    def iterator_type(self) -> Any:
        return Cursor(self.container, self.way)


class Cursor(types.SimpleIteratorType):
    """A loop's place in a list, a dict or a store."""

    def __init__(self, container: ContainerType, way: str) -> None:
        self.container, self.way, parts = container, way, container.parts
        item = types.BaseTuple.from_types(parts) if way == "items" else parts[way == "values"]
        super().__init__(f"{way} in {container}", item)

    @property
    def key(self) -> Any:
        return self.container, self.way


class ObjectType(CellPointer):
    """An object of a dataclass. `declarations` gives its fields, which may refer to its class."""

    def __init__(self, cls: Any, declarations: Any) -> None:
        self.cls, self.declarations = cls, declarations
        self.description = f"a {cls.__name__}"
        super().__init__(cls.__name__, (cls, declarations))

    @functools.cached_property
    def fields(self) -> dict[str, Any]:
        found: dict[str, Any] = self.declarations.fields_of(self.cls)
        return found

    @property
    def members(self) -> Any:
        return self.declarations.cloner.members(self.cls, self.fields)


for _each in (LabelType, CellType, EventType, ListType, DictType, View, ObjectType):
    _each.register()
LABEL, EVENT = LabelType("label"), EventType()


@register_model(Cursor)
def _cursor_model(manager: Any, typ: Cursor) -> Any:
    place = types.EphemeralPointer(types.int64)
    members = [("container", typ.container), ("place", place), ("changes", types.int64)]
    return models.StructModel(manager, typ, members)


def present(typ: types.Type) -> Any:
    """The type of a value that is not None."""
    return typ.type if isinstance(typ, types.Optional) else typ


def is_text(typ: types.Type) -> bool:
    """True for a str in any of its forms."""
    return isinstance(typ, LabelType | types.UnicodeType | types.StringLiteral)


def retupled(typ: types.Type, items: Any) -> Any:
    """The type of a tuple of the same class, with these items."""
    return types.BaseTuple.from_types(list(items), getattr(typ, "instance_class", None))


def settled(typ: types.Type) -> Any:
    """The type that a value has once it is in a list or a dict."""
    if isinstance(typ, types.BaseTuple):
        return retupled(typ, map(settled, typ))
    return LABEL if isinstance(typ, types.StringLiteral) else plain(types.unliteral(typ))


def members_of(typ: types.Type) -> list[Any] | None:
    """The types of the values that a value is made of, if it is just those."""
    if isinstance(typ, types.BaseTuple):
        return list(typ)
    if isinstance(typ, (Cursor, *_WITH_MEMBERS)):
        return list(default_manager[typ]._members)
    return None


def stand_in(typ: types.Type) -> Any:
    """The type whose words a value takes, where that is another."""
    if isinstance(typ, types.BoundFunction):
        return stand_in(typ.this)
    return getattr(typ, "held_as", typ)


@functools.lru_cache(maxsize=4096)
def shape_of(typ: types.Type, copying: tuple[Any, ...] | None = None) -> list[bool]:
    """For each word of a value, whether it refers to a cell. TypeError if it has no words.

    `copying` is for an event or a record, which takes in its objects: those around this value.
    """
    return list(_shape(stand_in(typ), copying))


def _shape(typ: types.Type, copying: tuple[Any, ...] | None) -> Iterator[bool]:
    if (members := members_of(typ)) is not None:
        yield from (word for each in members for word in shape_of(each, copying))
    elif isinstance(typ, types.EphemeralPointer):
        yield False
    elif isinstance(typ, types.Optional):
        yield from [False] * (not is_nullable(typ, copying is not None))
        yield from shape_of(typ.type, copying)
    elif copying is not None and isinstance(typ, CellPointer):
        if not isinstance(typ, ObjectType) or typ in copying:
            raise TypeError(describe(typ) + " within itself" * (typ in copying))
        yield from (
            word for each in typ.fields.values() for word in shape_of(each, (*copying, typ))
        )
    elif isinstance(typ, CellPointer | types.UnicodeType):
        yield True
    elif kinds := kinds_of(typ):
        yield from [False] * (1 if len(kinds) == 1 else 3)
    elif isinstance(typ, LabelType | types.EnumMember) or getattr(typ, "is_in_row", False):
        yield False
    elif not (isinstance(typ, _WORDLESS) or getattr(typ, "is_at_hand", False)):
        raise TypeError(describe(typ))


def is_nullable(typ: types.Type, is_copied: bool) -> bool:
    """Whether None can be a reference of 0."""
    return isinstance(typ.type, CellPointer) and not is_copied


def is_boxed(typ: types.Type) -> bool:
    """Whether a value needs a cell of its own to lie in one word, as an item does."""
    return len(shape_of(typ)) > 1


def is_cell(typ: types.Type) -> bool:
    """Whether that one word refers to a cell."""
    return typ != UNKNOWN and (is_boxed(typ) or any(shape_of(typ)))


def places_in_cell(shape: list[bool], first: int = 0) -> list[int]:
    """Where each word lies in a cell. The references come first, after `first` others."""
    places = itertools.count(1 + first + sum(shape)), itertools.count(1 + first)
    return [next(places[is_reference]) for is_reference in shape]


def types_within(typ: types.Type, seen: set[Any] | None = None) -> Iterator[Any]:
    """A type, and all that its values may hold."""
    seen = set() if seen is None else seen
    if typ not in seen:
        seen.add(typ)
        yield typ
        parts = [*(members_of(typ) or []), *getattr(typ, "parts", ()), present(typ), stand_in(typ)]
        for part in [*parts, *typ.fields.values()] if isinstance(typ, ObjectType) else parts:
            yield from types_within(part, seen)
