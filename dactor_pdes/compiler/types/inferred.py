"""The types that nobody has declared, as the whole model's code tells them.

Each attribute of a plain class has a Slot, and so has each place that makes a list or a dict. Where
two containers may meet in one variable, their slots are merged. Types only ever widen, and a
function that has read a slot is inferred again once that has changed (`backend/whole_model.py`).

What is found serves only as declarations. The real compilation checks each assignment against
them, so a gap here ends in a refusal, and never in a wrong value.
"""

import functools
import itertools
from collections.abc import Callable, Hashable, Sequence
from typing import Any

from numba import types

from ..diagnosis import describe, refusal
from .scalars import kinds_of, type_of
from .stored_types import (
    LABEL,
    UNKNOWN,
    DictType,
    Holder,
    InstanceType,
    Keys,
    RecordType,
    present,
    settled,
    with_each_part,
)

_MOST_DEPTH = 12  # of containers within containers


class Slot:
    """What is known of an attribute's type, or of the parts of containers that are like `like`."""

    def __init__(self, inferred: "InferredTypes", like: Any, parts: Sequence[Any]) -> None:
        self.inferred, self.like, self.parts = inferred, like, list(parts)
        self.readers: dict[Any, None] = {}
        self.may_wait = not (like or parts)  # for more to be noted
        self.merged_into: Slot | None = None
        # While a dict is used only by keys that are written out: each one's type, and those with
        # which all of them begin.
        self.fields: dict[str, Any] | None = {} if type(like) is DictType else None
        self.first_keys: tuple[str, ...] | None = None

    @property
    def root(self) -> "Slot":
        return self.merged_into.root if self.merged_into else self

    def read(self) -> "Slot":
        self.readers[self.inferred.reader] = None
        return self

    def changed(self) -> None:
        for reader in filter(None, self.readers):
            reader.is_stale = True
        self.readers = {}


class InferredTypes:
    """The slots of one model."""

    def __init__(self) -> None:
        self.is_wanted = self.is_running = self.is_done = False
        self.reader: Any = None  # the function that is being inferred
        self.functions: Any = None  # the WholeModel
        self.results: dict[Any, Any] = {}  # once it is done: by function and arguments
        self.kept_dtypes: set[Any] = set()  # of the arrays that the heap may keep
        self.unify: Callable[[Any, Any], Any] = lambda one, other: None
        self.classes: dict[type, dict[str, Slot]] = {}  # of which there are objects
        self._slots: dict[Hashable, Slot] = {}
        self._depth = 0

    @property
    def is_used(self) -> bool:
        return self.is_running or self.is_done

    @property
    def is_outdated(self) -> bool:
        """Whether the function that is being inferred will have to be so again."""
        return bool(self.reader and self.reader.is_stale)

    def held_types(self) -> list[Any]:
        """Those of all attributes and items."""
        slots = self._slots.values()
        return [
            self.current(e) for slot in slots for e in (*slot.parts, *(slot.fields or {}).values())
        ]

    def require(self) -> None:
        """Give up this compilation, unless the whole model has been inferred or is being so."""
        if not self.is_used:
            self.is_wanted = True
            raise refusal("the whole model must be inferred first.")

    def instance_of(self, cls: type) -> InstanceType:
        self.require()
        self.classes.setdefault(cls, {})
        return InstanceType([cls], self)

    def attribute(self, cls: type, name: str) -> Any:
        """Its type, or None if nothing is known to assign it."""
        (found,) = self._slot((cls, name)).read().parts
        return None if found == UNKNOWN else self.current(found)

    def assign(self, cls: type, name: str, given: Any) -> None:
        """Note that an attribute may have a value of this type."""
        if self.is_running:
            slot = self._slot((cls, name))
            self.classes.get(cls, {}).setdefault(name, slot)
            self._widen(slot, slot.parts, 0, given, f"{cls.__name__}.{name}")

    def noted(self, subject: Hashable) -> list[Any]:
        """The different types that `note` has been given. None alone counts only in the end."""
        slot = self._slot(subject, parts=()).read()
        found = list(dict.fromkeys(map(self.current, slot.parts)))
        return [] if slot.may_wait and found == [types.none] else found

    def note(self, subject: Hashable, given: Any) -> None:
        if self.is_running:
            slot = self._slot(subject, parts=())
            if self.current(given) not in map(self.current, slot.parts):
                slot.parts.append(given)
                slot.changed()

    def adopt(self, place: Hashable, given: Any) -> Any:
        """A value's type, in which each new container has the slot of the place that made it."""
        numbers = itertools.count()

        def adopted(typ: Any) -> Any:
            if not isinstance(typ, Holder) or typ.is_declared:
                return with_each_part(typ, adopted)
            key: Any = place, next(numbers), type(typ), typ.trait
            if self.is_running:
                slot = self._slot(key, typ, [UNKNOWN] * len(typ.parts))
                return self.merge(self._type_of(slot), typ) or self._type_of(slot)
            return self._type_of(self._slots[key]) if key in self._slots else typ

        return adopted(given)

    def display(self, place: Hashable, empty: Holder, entries: Sequence[Sequence[Any]]) -> Any:
        """The type of a list, a set or a dict that is written out with these entries."""
        if not self.is_running:
            return self._type_of(self._slots[place]) if place in self._slots else None
        slot = self._slot(place, empty, empty.parts).root
        for entry in entries:
            self.grow(self._type_of(slot), *entry)
        keys = (getattr(entry[0], "literal_value", "") for entry in entries)
        self._begin_with(slot := slot.root, tuple(dict.fromkeys(keys)))
        return self._type_of(slot)

    def grow(self, container: Holder, *given: Any) -> Any:
        """A container's type once it has taken such an item, or such a key and value."""
        slot, what = container.origin.root, f"An item of this {container.origin.root.like.NAME}"
        if slot.fields is not None and isinstance(given[0], types.StringLiteral):
            self._widen(slot, slot.fields, given[0].literal_value, given[1], what)
        elif self.forget_keys(container):
            for place, each in enumerate(given):
                self._widen(slot.root, slot.root.parts, place, each, what)
        return self._type_of(slot)

    def note_key(self, container: Holder, key: Any) -> None:
        """A key is looked for in a dict or a set that is empty so far."""
        slot = container.origin.root
        self._widen(slot, slot.parts, 0, key, "A key")

    def forget_keys(self, container: Holder) -> bool:
        """A dict is used in a way that a record cannot be. False if it must be one all the same."""
        slot = container.origin.root
        if slot.fields is not None:
            shared = functools.reduce(self.join, slot.fields.values(), UNKNOWN)
            if shared is None:
                return False
            if slot.fields:
                slot.parts[:] = self.join(slot.parts[0], LABEL) or LABEL, shared
                slot.changed()
            slot.fields = None
        return True

    def join(self, one: Any, other: Any) -> Any:
        """The type of a place that may hold either, or None. An int and a float make a float."""
        if one is None or UNKNOWN in (one, other):
            return one and self.current(other if one == UNKNOWN else one)
        one, other = self.current(one), self.current(other)
        if one == other or not all(kinds_of(present(each)) for each in (one, other)):
            found = self.unify(one, other)
            return found and _kept(found)
        number = _kept(type_of(kinds_of(present(one)) + kinds_of(present(other))))
        is_optional = any(isinstance(each, types.Optional) for each in (one, other))
        return types.Optional(number) if is_optional else number

    def merge(self, one: Holder, other: Holder) -> Any:
        """The type of two containers that may meet, of which at least one has a slot; or None."""
        one, other = (one, other) if one.origin else (other, one)
        slot, its = one.origin.root, other.origin and other.origin.root
        like = its.like if its else other
        if its is slot:
            return self._type_of(slot)
        if not (type(like) is type(slot.like) and like.trait == slot.like.trait):
            return None
        if its and its.fields is not None and slot.fields is not None:
            entries = [(types.literal(key), each) for key, each in its.fields.items()]
        elif its or UNKNOWN not in other.parts:
            if not (self.forget_keys(one) and (not its or self.forget_keys(other))):
                return None
            entries = [tuple(its.parts if its else other.parts)]
        else:
            entries = [] if {*other.parts} == {UNKNOWN} else [other.parts]
        if its:
            its.merged_into = slot
            its.changed()
        if (keys := its.first_keys if its else ()) is not None:
            self._begin_with(slot, keys)
        for entry in entries:
            self.grow(one, *entry)
        return self._type_of(slot)

    def current(self, typ: Any) -> Any:
        """A type with all that has since been learned of its containers."""
        if origin := getattr(typ, "origin", None):
            return self._type_of(origin)
        if isinstance(typ, Holder) and not typ.is_declared:
            return typ.with_parts(*map(self.current, typ.parts))
        return with_each_part(typ, self.current)

    def final(self, typ: Any) -> Any:
        """What `current` will give once the inference is done, if nothing more is learned."""
        was_running, self.is_running = self.is_running, False
        try:
            return self.current(typ)
        finally:
            self.is_running = was_running

    def fill_unknown(self) -> bool:
        """Take what nothing gives as None, or else what nothing fills as ints. False if none is."""
        slots = [each for each in self._slots.values() if not (each.merged_into or each.fields)]
        unnoted = [each for each in slots if each.may_wait and {*each.parts} <= {types.none}]
        empty = unnoted or [each for each in slots if each.like and UNKNOWN in each.parts]
        for slot in empty:
            slot.parts[:] = [types.int64 if e == UNKNOWN else e for e in slot.parts] or [types.none]
            slot.fields, slot.may_wait = None, False
            slot.changed()
        return bool(empty)

    def _slot(self, key: Hashable, like: Any = None, parts: Sequence[Any] = (UNKNOWN,)) -> Slot:
        if key not in self._slots:
            self._slots[key] = Slot(self, like, parts)
        return self._slots[key]

    def _type_of(self, slot: Slot) -> Any:
        slot = slot.root.read()
        options: dict[str, Any] = {"is_declared": True, "origin": slot if self.is_running else None}
        if self._depth > _MOST_DEPTH:
            raise refusal(f"this {slot.like.NAME} would hold itself. Put it in an object.")
        self._depth += 1
        try:
            if not slot.fields:
                return slot.like.with_parts(*map(self.current, slot.parts), **options)
            first = slot.first_keys or ()
            names = *first, *sorted(slot.fields.keys() - {*first})
            parts = [self.current(slot.fields[each]) for each in names]
        finally:
            self._depth -= 1
        if len({*parts}) == 1:
            return DictType(LABEL, parts[0], **options)
        return RecordType(*parts, trait=Keys(names, len(first)), **options)

    def _begin_with(self, slot: Slot, keys: tuple[str, ...]) -> None:
        if slot.fields is None:
            return
        pairs = zip(keys if slot.first_keys is None else slot.first_keys, keys, strict=False)
        shared = tuple(key for key, _ in itertools.takewhile(lambda two: two[0] == two[1], pairs))
        shared = tuple(itertools.takewhile(slot.fields.__contains__, shared))
        if shared != slot.first_keys:
            slot.first_keys = shared
            slot.changed()

    def _widen(self, slot: Slot, parts: Any, place: Any, given: Any, what: str) -> None:
        old = parts.get(place, UNKNOWN) if isinstance(parts, dict) else parts[place]
        given = self.adopt((slot, place), _kept(given))
        if (new := self.join(old, given)) is None:
            raise refusal(f"{what} may be {describe(old)} or {describe(given)}. Give it one type.")
        if new != self.current(old):
            parts[place] = new
            slot.changed()


def _kept(typ: Any) -> Any:
    """As `settled`, but a bool stays one beside other numbers, since it prints as one."""
    machines = {kind.machine for kind in kinds_of(typ)}
    if types.boolean in machines and len(machines) > 1:
        return type_of(kind._replace(is_numpy=False, is_rare=False) for kind in kinds_of(typ))
    if isinstance(typ, types.Optional) and not hasattr(typ, "is_checked_when_cast"):
        return types.Optional(_kept(typ.type))
    return typ if typ == UNKNOWN or isinstance(typ, types.Optional) else settled(typ)
