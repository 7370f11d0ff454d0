"""How texts, arrays, containers and objects lie in the cells of an LP's heap."""

import collections
import functools
import itertools
import struct
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..errors import ModelError
from ..kernels.heap.arrays import IN_A_CELL, ITEMS_OFFSET
from ..kernels.heap.bulk import Heaps
from ..kernels.heap.collector import NUMBER_SHIFT, OTHER, header_for
from ..kernels.heap.dicts import DictCell, EntriesCell
from ..kernels.heap.vectors import FAN_OUT, MOVED, WAS_MOVED, VectorCell
from ..kernels.native.memory import view
from ..kernels.native.structs import WORD
from ..kernels.processes.cells import ResourceCell
from .codec import Column, Decoder, Encoder, split, words_at
from .forms import CLASS_BITS, Form

# The hidden attributes of the model's own exceptions, and their form's name among the fields.
TEXT_OF_EXCEPTION, PLACE_OF_RAISING, RAISED = "_pdes_text", "_pdes_place", "raised exception"
_ENCODINGS = {1: "latin-1", 2: "utf-16-le", 4: "utf-32-le"}


def _field(cells: np.ndarray, struct: Any, name: str) -> np.ndarray:
    return words_at(cells, struct._offsets[name] // WORD)


def _places_within(lengths: np.ndarray) -> np.ndarray:
    """0, 1, 2 and so on, for each of these lengths in turn."""
    return np.asarray(np.arange(lengths.sum()) - (np.cumsum(lengths) - lengths).repeat(lengths))


def items_of(vectors: np.ndarray) -> tuple[Column, np.ndarray]:
    """The words of all these vectors in turn, and each one's length."""
    lengths = _field(vectors, VectorCell, "length")
    if (lengths == MOVED).any():
        raise ModelError(f"A field cannot be read: {WAS_MOVED}.")
    nodes, spans, firsts = (
        _field(vectors, VectorCell, name).repeat(lengths) for name in ("root", "capacity", "first")
    )
    places = firsts + _places_within(lengths)
    while (deep := np.flatnonzero(spans > FAN_OUT)).size:
        spans[deep] //= FAN_OUT
        branches, places[deep] = np.divmod(places[deep], spans[deep])
        nodes[deep] = words_at(nodes[deep], 1 + branches)
    return words_at(nodes, 1 + places)[:, None], lengths


class TextForm(Form):
    """A text in a cell: its measures, and then its characters."""

    def __init__(self) -> None:
        super().__init__("a str", [True])

    def read(self, decoder: Decoder, words: Column) -> list[Any]:
        cells, places = np.unique(words[:, 0], return_inverse=True)
        measures, texts = words_at(cells, 1), np.empty(len(cells), object)
        for kind in _ENCODINGS:  # All of one kind are decoded as one text, which is then cut up.
            if not (own := measures >> 1 & 7 == kind).any():
                continue
            lengths, each_word = measures[own] >> 8, WORD // kind
            counts = -(-lengths // each_word)
            firsts = np.cumsum(counts) - counts
            data = words_at(cells[own].repeat(counts), 2 + _places_within(counts))
            whole = text_at(data.ctypes.data, len(data) * each_word << 8 | kind << 1)
            starts = firsts * each_word
            ends = zip(starts.tolist(), (starts + lengths).tolist(), strict=True)
            texts[own] = np.fromiter([whole[start:end] for start, end in ends], object)
        return texts[places].tolist()

    def write(self, encoder: Encoder, values: list[Any], heaps: np.ndarray) -> Column:
        self.require(values, [str, np.str_])
        return encoder.keep(list(map(_text_bytes, values)), heaps)[:, None]


def text_at(address: int, measures: int) -> str:
    """The text whose characters lie there."""
    length, kind = measures >> 8, measures >> 1 & 7
    data = view(address, length * kind)
    if kind == 2:  # Two surrogates must not become one character.
        data, kind = np.frombuffer(data, np.uint16).astype(np.uint32).data, 4
    return str(data, _ENCODINGS[kind], "surrogatepass")


def _text_bytes(text: str) -> bytes:
    """As `keep_text` lays them out."""
    kind = next(size for size in _ENCODINGS if ord(max(text, default="\0")) < 256**size)
    data = text.encode(_ENCODINGS[kind], "surrogatepass")
    padded = data.ljust(((len(text) + 1) * kind // WORD + 1) * WORD, b"\0")
    return struct.pack("q", len(text) << 8 | kind << 1 | text.isascii()) + padded


class CellForm(Form):
    """A value that may be shared. It is first made empty, and then filled."""

    def __init__(self, description: str, cls: Any, header: int = 0) -> None:
        super().__init__(description, [True])
        self.cls, self.header = cls, header

    def read(self, decoder: Decoder, words: Column) -> list[Any]:
        return decoder.cells(self, words[:, 0])

    def blanks(self, decoder: Decoder, cells: np.ndarray) -> list[Any]:
        return [self.cls() for _ in range(len(cells))]

    def fill(self, decoder: Decoder, made: list[Any], cells: np.ndarray) -> None:
        pass

    def write(self, encoder: Encoder, values: list[Any], heaps: np.ndarray) -> Column:
        self.require(values, [self.cls])
        return encoder.cells(self, values, heaps)[:, None]

    def allocate(self, encoder: Encoder, values: list[Any], heaps: np.ndarray) -> np.ndarray:
        return encoder.allocate(self.header, heaps)

    def store(
        self, encoder: Encoder, values: list[Any], cells: np.ndarray, heaps: np.ndarray
    ) -> None:
        pass

    def may_share_with(self, other: Form) -> bool:
        return other.description == self.description


class ListForm(CellForm):
    """A list or a deque."""

    item: Form

    def blanks(self, decoder: Decoder, cells: np.ndarray) -> list[Any]:
        if self.cls is list:
            return super().blanks(decoder, cells)
        limits = (words_at(cells, 0) >> NUMBER_SHIFT).tolist()
        return [collections.deque(maxlen=each - 1 if each else None) for each in limits]

    def fill(self, decoder: Decoder, made: list[Any], cells: np.ndarray) -> None:
        words, lengths = items_of(cells)
        for each, items in zip(made, split(self.item.read(decoder, words), lengths), strict=True):
            each.extend(items)

    def store(
        self, encoder: Encoder, values: list[Any], cells: np.ndarray, heaps: np.ndarray
    ) -> None:
        lengths = np.array([*map(len, values)])
        words = self.item.write(encoder, [*itertools.chain(*values)], heaps.repeat(lengths))
        encoder.change_each(Heaps.extend_each, heaps, cells, lengths, words)
        if self.cls is not list:
            limits = np.array([[0 if each.maxlen is None else each.maxlen + 1] for each in values])
            encoder.set_words(cells, [0], self.header | limits << NUMBER_SHIFT)


def constant_factory(value: Any) -> Any:
    """Stands for a defaultdict's `lambda: value` in a result, which must pickle."""
    return value


class DictForm(CellForm):
    """A dict, a defaultdict, a Counter or a set."""

    key: Form
    value: Form
    factory: Any = None

    def blanks(self, decoder: Decoder, cells: np.ndarray) -> list[Any]:
        given = [self.factory] if self.cls is collections.defaultdict else []
        return [self.cls(*given) for _ in range(len(cells))]

    def fill(self, decoder: Decoder, made: list[Any], cells: np.ndarray) -> None:
        lengths = _field(cells, DictCell, "length")
        if (lengths == MOVED).any():
            raise ModelError(f"A field cannot be read: {WAS_MOVED}.")
        entries = _field(cells[lengths > 0], DictCell, "entries")
        hashes, keys, values = (
            items_of(_field(entries, EntriesCell, name))[0] for name in ("hashes", "keys", "values")
        )
        is_there = hashes[:, 0] != 0
        own_keys = self.key.read(decoder, keys[is_there])
        pairs = zip(own_keys, self.value.read(decoder, values[is_there]), strict=True)
        update = set.update if self.cls is set else dict.update
        for each, own in zip(
            made, split(own_keys if self.cls is set else [*pairs], lengths), strict=True
        ):
            update(each, own)

    def store(
        self, encoder: Encoder, values: list[Any], cells: np.ndarray, heaps: np.ndarray
    ) -> None:
        lengths, keys = np.array([*map(len, values)]), [*itertools.chain(*values)]
        is_set, own = self.cls is set, heaps.repeat(lengths)
        held = [None] * len(keys) if is_set else [e for each in values for e in each.values()]
        pairs = np.hstack(
            [self.key.write(encoder, keys, own), self.value.write(encoder, held, own)]
        )
        encoder.change_each(Heaps.update_each, heaps, cells, lengths, pairs)


class Attribute(NamedTuple):
    """One named value of a cell. `rank` is the place of its rank, or 0 if it is always there."""

    name: str
    form: Form
    places: list[int]
    rank: int = 0


class ObjectForm(CellForm):
    """An object of one class, or a record if that is `dict`. `count` is the place of its count."""

    attributes: Sequence[Attribute] = ()
    count = 0

    def blanks(self, decoder: Decoder, cells: np.ndarray) -> list[Any]:
        new = self.cls.__new__ if issubclass(self.cls, dict | BaseException) else object.__new__
        return list(map(new, itertools.repeat(self.cls, len(cells))))

    def fill(self, decoder: Decoder, made: list[Any], cells: np.ndarray) -> None:
        put = dict.__setitem__ if self.cls is dict else object.__setattr__  # It may be frozen.
        turns: list[tuple[int, Iterable[Any], str, list[Any]]] = []
        for name, form, places, place in self.attributes:
            if not place:
                turns.append((0, made, name, form.read(decoder, words_at(cells, places))))
                continue
            ranks = words_at(cells, place)
            for rank in np.unique(ranks[ranks != 0]).tolist():
                owners = itertools.compress(made, (own := ranks == rank).tolist())
                turns.append((rank, owners, name, form.read(decoder, words_at(cells[own], places))))
        for _, having, name, values in sorted(turns, key=lambda each: each[0]):
            collections.deque(map(put, having, itertools.repeat(name), values), 0)

    def store(
        self, encoder: Encoder, values: list[Any], cells: np.ndarray, heaps: np.ndarray
    ) -> None:
        held = values if self.cls is dict else list(map(attributes_of, values))
        unsure = {each.name for each in self.attributes if each.rank}
        for name, form, places, rank in self.attributes:
            is_there = np.array([name in each for each in held])
            if not (rank or is_there.all()):
                raise ValueError(f"has {self.description} without its {name!r}")
            own = [each[name] for each in held if name in each]
            encoder.set_words(cells[is_there], places, form.write(encoder, own, heaps[is_there]))
            if rank and own:
                orders = ([n for n in each if n in unsure] for each in held if name in each)
                ranks = np.array([[each.index(name) + 1, len(each)] for each in orders])
                encoder.set_words(cells[is_there], [rank, self.count], ranks)


def attributes_of(value: Any) -> dict[str, Any]:
    """Those of an object itself, be they in its `__dict__` or in slots."""
    state = object.__getstate__(value) or {}
    return {**(state[0] or {}), **state[1]} if isinstance(state, tuple) else state  # type: ignore[return-value]


class InstanceForm(Form):
    """An object of one of some plain classes, which its header tells apart."""

    def __init__(self, description: str, by_number: dict[int, ObjectForm]) -> None:
        super().__init__(description, [True])
        self.by_number = by_number

    def read(self, decoder: Decoder, words: Column) -> list[Any]:
        numbers = words_at(words[:, 0], 0) >> NUMBER_SHIFT & 2**CLASS_BITS - 1
        found = {
            n: iter(form.read(decoder, words[numbers == n])) for n, form in self.by_number.items()
        }
        return list(map(next, map(found.__getitem__, numbers.tolist())))

    def write(self, encoder: Encoder, values: list[Any], heaps: np.ndarray) -> Column:
        self.require(values, [each.cls for each in self.by_number.values()])
        words = np.zeros((len(values), 1), np.int64)
        for form in self.by_number.values():
            is_own = np.array([type(each) is form.cls for each in values], bool)
            cells = form.write(encoder, [*itertools.compress(values, is_own)], heaps[is_own])
            hashes = (cells >> 4 & 2 ** (31 - CLASS_BITS) - 1) << NUMBER_SHIFT + CLASS_BITS
            encoder.set_words(cells[:, 0], [0], form.header | hashes)
            words[is_own] = cells
        return words


class PlainForm(CellForm):
    """A value whose cell has just numbers, such as a generator of NumPy's."""

    def __init__(
        self, description: str, cls: type, count: int, to_words: Any, of_words: Any
    ) -> None:
        super().__init__(description, cls, header_for(OTHER, 0, 1 + count))
        self.places, self._to_words, self._of_words = [*range(1, 1 + count)], to_words, of_words

    def blanks(self, decoder: Decoder, cells: np.ndarray) -> list[Any]:
        return list(map(self._of_words, words_at(cells, self.places).tolist()))

    def store(
        self, encoder: Encoder, values: list[Any], cells: np.ndarray, heaps: np.ndarray
    ) -> None:
        encoder.set_words(cells, self.places, np.array([*map(self._to_words, values)], np.int64))


class ResourceForm(CellForm):
    """A resource, which is read as a copy that has no claims. `item` is a store's."""

    item: Form | None = None

    def blanks(self, decoder: Decoder, cells: np.ndarray) -> list[Any]:
        return list(decoder.resources.read_resources(cells))

    def fill(self, decoder: Decoder, made: list[Any], cells: np.ndarray) -> None:
        vectors = _field(cells, ResourceCell, "items")
        if self.item:
            words, lengths = items_of(vectors[vectors != 0])
            stocked = itertools.compress(made, vectors.tolist())
            for each, items in zip(
                stocked, split(self.item.read(decoder, words), lengths), strict=True
            ):
                each._held = items

    def write(self, encoder: Encoder, values: list[Any], heaps: np.ndarray) -> Column:
        self.require(values, [each for each in map(type, values) if issubclass(each, self.cls)])
        return encoder.cells(self, values, heaps)[:, None]

    def allocate(self, encoder: Encoder, values: list[Any], heaps: np.ndarray) -> np.ndarray:
        return np.array(encoder.resources.make_resources(heaps, values), np.int64)


class _ItemsForm(CellForm):
    """The items of an array that owns them."""

    def allocate(self, encoder: Encoder, values: list[Any], heaps: np.ndarray) -> np.ndarray:
        start = struct.pack("q", IN_A_CELL).ljust(ITEMS_OFFSET - WORD, b"\0")
        return encoder.keep([start + each.tobytes() for each in values], heaps)


class ArrayForm(Form):
    """An array: the cell of its items or 0, their place, its shape and its strides."""

    def __init__(self, description: str, dtype: np.dtype[Any], axes: int) -> None:
        super().__init__(description, [True, *[False] * (1 + 2 * axes)])
        self.dtype, self.axes, self._items = dtype, axes, _ItemsForm("an array", np.ndarray)

    def read(self, decoder: Decoder, words: Column) -> list[Any]:
        return list(map(functools.partial(self._read, decoder), words.tolist()))

    def _read(self, decoder: Decoder, words: list[int]) -> np.ndarray:
        cell, place, *axes = words
        first = view(cell + place if cell else decoder.address_of(place), self.dtype.itemsize)
        shape, strides = axes[: self.axes], axes[self.axes :]
        items = np.lib.stride_tricks.as_strided(np.frombuffer(first, self.dtype), shape, strides)
        return items.copy()

    def write(self, encoder: Encoder, values: list[Any], heaps: np.ndarray) -> Column:
        self.require(values, [np.ndarray])
        axes = np.zeros((len(values), 1 + 2 * self.axes), np.int64)
        for row, each in zip(axes, values, strict=True):
            if (each.dtype, each.ndim) != (self.dtype, self.axes):
                raise self.refusal(each)
            strides = np.cumprod([each.itemsize, *each.shape[:0:-1]])[::-1][: each.ndim]
            row[:] = ITEMS_OFFSET, *each.shape, *strides
        return np.hstack([self._items.write(encoder, values, heaps), axes])
