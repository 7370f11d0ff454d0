"""Finding the resources that a compiled LP keeps, without reading out its other state.

It gives the names that `nested_resources.py` gives to a copy of that state.
"""

import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ...kernels.heap.collector import NUMBER_SHIFT
from ...kernels.heap.dicts import DictCell, EntriesCell
from ...kernels.heap.vectors import FAN_OUT, VectorCell
from ...kernels.native.structs import WORD
from ...state.cell_forms import DictForm, InstanceForm, ListForm, ObjectForm, ResourceForm, items_of
from ...state.codec import Decoder, word_at
from ...state.forms import CLASS_BITS, BoxForm, Form, OptionalForm, TupleForm
from ..nested_resources import MOST_DEPTH, MOST_ITEMS, MOST_LOOKED_AT

Way = tuple[int, ...]  # the addresses of the words that lead to a value, outermost first


class _Value(NamedTuple):
    form: Form
    places: list[int]  # the addresses of its words
    way: Way


@functools.lru_cache(maxsize=4096)
def may_hold_resource(form: Form) -> bool:
    """Whether a value of this form can be a resource, or lead to one."""
    reached = [form]
    for each in reached:  # It grows.
        if isinstance(each, ResourceForm):
            return True
        reached += [inner for inner in _inner_forms(each) if inner not in reached]
    return False


def find_resources(
    field: str, form: Form, place: int, decoder: Decoder
) -> Iterator[tuple[str, int, Way]]:
    """Each resource within the field at `place`: its name, its cell, and the way there."""
    waiting, seen = [(field, _Value(form, [place], ()), 0)], set[int]()
    for path, wrapped, depth in waiting:  # It grows.
        if (value := _unwrapped(wrapped)) is None:
            continue
        cell = 0 if isinstance(value.form, TupleForm) else word_at(value.places[0])
        if cell in seen or not (cell or isinstance(value.form, TupleForm)):
            continue
        if cell:
            seen.add(cell)
            value = value._replace(way=(*value.way, value.places[0]))
        if isinstance(value.form, ResourceForm):
            yield path, cell, value.way
        elif depth < MOST_DEPTH and len(waiting) < MOST_LOOKED_AT:
            parts = _parts_of(value, cell, decoder)
            waiting += [(f"{path}.{name}", part, depth + 1) for name, part in parts]


def _inner_forms(form: Any) -> list[Form]:
    if isinstance(form, InstanceForm):
        return [*form.by_number.values()]
    if isinstance(form, ObjectForm):
        return [each.form for each in form.attributes]
    if isinstance(form, TupleForm):
        return [*form.parts]
    if isinstance(form, ListForm):
        return [form.item] if form.cls is list else []
    return [form.value] if isinstance(form, OptionalForm | BoxForm | DictForm) else []


def _unwrapped(value: _Value) -> _Value | None:
    """What an optional or a boxed value holds, if that may lead to a resource."""
    form, places, way = value
    if not may_hold_resource(form):
        return None
    while isinstance(form, OptionalForm | BoxForm):
        if not (first := word_at(places[0])):
            return None
        way += (places[0],)
        if isinstance(form, BoxForm):
            places = [first + each * WORD for each in form.places]
        else:
            places = places[form.has_flag :]
        form = form.value
    return _Value(form, places, way)


def _parts_of(value: _Value, cell: int, decoder: Decoder) -> Iterator[tuple[Any, _Value]]:
    form, places, way = value
    if isinstance(form, InstanceForm):
        form = form.by_number[word_at(cell) >> NUMBER_SHIFT & 2**CLASS_BITS - 1]
    if isinstance(form, TupleForm):
        for index, (part, own) in enumerate(form.columns(np.array([places]))):
            yield index, _Value(part, own[0].tolist(), way)
    elif isinstance(form, ObjectForm):
        for name, part, words, rank in form.attributes:
            if may_hold_resource(part) and word_at(cell + rank * WORD):
                yield name, _Value(part, [cell + each * WORD for each in words], way)
    elif isinstance(form, ListForm) and VectorCell(cell).length <= MOST_ITEMS:
        yield from enumerate(_items(form.item, cell, way))
    elif isinstance(form, DictForm) and 0 < DictCell(cell).length <= MOST_ITEMS:
        entries = DictCell(cell).entries
        way += tuple(cell + DictCell._offsets[each] for each in ("changes", "entries"))
        hashes, keys = (items_of(np.array([e]))[0] for e in (entries.hashes, entries.keys))
        there = np.flatnonzero(hashes)
        values = [*_items(form.value, entries.values, (*way, entries + _VALUES))]
        for key, index in zip(form.key.read(decoder, keys[there]), there.tolist(), strict=True):
            yield key, values[index]


_VALUES = EntriesCell._offsets["values"]


def _items(form: Form, address: int, way: Way) -> Iterator[_Value]:
    vector = VectorCell(address)
    way += tuple(address + VectorCell._offsets[each] for each in ("length", "first", "root"))
    for place in range(vector.first, vector.first + vector.length):
        node, span, own_way = int(vector.root), vector.capacity, way
        while span > FAN_OUT:
            span //= FAN_OUT
            own_way += (node + (1 + place // span) * WORD,)
            node, place = word_at(own_way[-1]), place % span
        yield _Value(form, [node + (1 + place) * WORD], own_way)
