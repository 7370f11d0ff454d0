"""Numba's types of labels and of what lies in cells, and the words that any value takes."""

import functools
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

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
_WITH_MEMBERS += types.EnumerateType, types.ZipType, types.ArrayIterator  # type: ignore[assignment]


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


class Holder(CellPointer):
    """A cell that holds values of the types `parts`, which are declared or follow its use.

    While the whole model is being inferred, `origin` is the Slot that gathers them.
    """

    NAME: str

    def __init__(
        self, *parts: Any, is_declared: bool = False, origin: Any = None, trait: Any = None
    ) -> None:
        self.parts, self.origin, self.trait = parts, origin, trait
        self.is_declared = is_declared or origin is not None
        name = f"{self.NAME}[{', '.join(map(str, parts))}]"
        super().__init__(name, (parts, self.is_declared, origin, trait))

    def with_parts(self, *parts: Any, is_declared: bool = False, origin: Any = None) -> Any:
        return type(self)(*parts, is_declared=is_declared, origin=origin, trait=self.trait)


class ContainerType(Holder, types.IterableType):
    """A list or a dict, or one of their kin."""

    FIRST_WAY: str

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


class DequeType(ListType):
    """A deque. The high half of its header is its `maxlen` plus 1, or 0."""

    NAME = "deque"


class SetType(DictType):
    """A set, which lies as a dict whose values are None."""

    NAME = "set"

    @property
    def description(self) -> str:
        return ListType(self.parts[0]).description.replace("list", "set", 1)


class CounterType(DictType):
    """A Counter."""

    NAME = "Counter"


class DefaultDictType(DictType):
    """A defaultdict. Its `trait` is the Factory of its values."""

    NAME = "defaultdict"


class Factory(NamedTuple):
    """What gives a defaultdict's values: a function of this type, or else this constant."""

    function: Any
    constant: Any = None
    constants_class: type | None = None  # since 0 == 0.0


class Keys(NamedTuple):
    """A record's keys, or an object's attributes. The first `sure` are always there, in order."""

    names: tuple[str, ...]
    sure: int


class RecordType(Holder):
    """A dict whose keys are all written out, each with a type of its own. `trait` is its Keys."""

    NAME = "record"

    def __init__(self, *parts: Any, **options: Any) -> None:
        super().__init__(*parts, **options)
        self.name += ascii(tuple(self.trait))
        self.description = f"a dict with the keys {', '.join(self.trait.names)}"


class InstanceType(CellPointer):
    """An object of one of some plain classes, whose attributes' types are `inferred`."""

    def __init__(self, classes: Iterable[type], inferred: Any) -> None:
        self.classes = tuple(sorted(dict.fromkeys(classes), key=lambda each: each.__qualname__))
        self.inferred = inferred
        self.description = f"a {' or '.join(each.__name__ for each in self.classes)}"
        super().__init__(self.description[2:], (frozenset(self.classes), inferred))

    def only(self, cls: type) -> "InstanceType":
        return InstanceType([cls], self.inferred)

    def unified(self, other: "InstanceType", inner: Any) -> "InstanceType":
        return InstanceType(self.classes + other.classes, self.inferred)


class CountType(CellPointer, types.IterableType):
    """An `itertools.count`. Its cell has the next number and the step, of the type `detail`."""

    description = "a count"

    @property
    def iterator_type(self) -> Any:
        return Counting(self.detail)


class Counting(CellPointer, types.IteratorType):
    """A loop's place in a count, which is the count itself."""

    def __init__(self, number: Any) -> None:
        super().__init__(f"counting {number}", number)

    @property
    def yield_type(self) -> Any:
        return self.detail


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


for _each in (
    *(LabelType, CellType, EventType, View, ObjectType, InstanceType, CountType, Counting),
    *(ListType, DequeType, DictType, SetType, CounterType, DefaultDictType, RecordType),
):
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


def with_each_part(typ: types.Type, change: Callable[[Any], Any]) -> Any:
    """The type that is made as this one is, of changed parts. A Holder's are left alone."""
    if isinstance(typ, types.BaseTuple):
        parts = [*map(change, typ)]
        return typ if parts == [*typ] else retupled(typ, parts)
    if isinstance(typ, types.Optional):
        part = change(typ.type)
        return typ if part == typ.type else types.Optional(part)
    if isinstance(typ, View | Cursor):
        container = change(typ.container)
        is_changed = isinstance(container, ContainerType) and container != typ.container
        return type(typ)(container, typ.way) if is_changed else typ
    if isinstance(typ, EventType) and isinstance(typ.detail, types.Type):
        return EventType(change(typ.detail))
    return typ.with_each_part(change) if hasattr(typ, "with_each_part") else typ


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
    elif isinstance(typ, types.UnicodeType):
        yield copying is None  # In an event, it is a label.
    elif isinstance(typ, CellPointer):
        yield True
    elif isinstance(typ, types.Array) and copying is None:
        yield from [True, *[False] * (1 + 2 * typ.ndim)]  # its owner, offset, shape and strides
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


def types_within(typ: types.Type, seen: set[Any] | None = None) -> Iterator[Any]:
    """A type, and all that its values may hold."""
    seen = set() if seen is None else seen
    if typ not in seen:
        seen.add(typ)
        yield typ
        parts = [*(members_of(typ) or []), *getattr(typ, "parts", ()), present(typ), stand_in(typ)]
        for part in [*parts, *typ.fields.values()] if isinstance(typ, ObjectType) else parts:
            yield from types_within(part, seen)
