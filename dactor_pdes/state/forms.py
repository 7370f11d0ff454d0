"""How each type of value lies in words. `cell_forms.py` has those that lie in cells.

A compiled model is stored with its forms, so that its states can be read without the compiler.
"""

import itertools
import numbers
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..kernels.heap.collector import OTHER, header_for
from .codec import Column, Decoder, Encoder, scattered, words_at
from .labels import word_of

CLASS_BITS = 10  # of an object's header, for the number of its class
_ACCEPTED: dict[str, Any] = {"b": bool | np.bool_, "i": numbers.Integral, "f": numbers.Real}


def places_in_cell(shape: Sequence[bool], first: int = 0) -> list[int]:
    """Where each word lies in a cell. The references come first, after `first` others."""
    places = itertools.count(1 + first + sum(shape)), itertools.count(1 + first)
    return [next(places[is_reference]) for is_reference in shape]


class Form:
    """A value that stays in its LP, such as an event or `ctx`. It is read as None.

    `shape` tells of each word whether it refers to a cell.
    """

    def __init__(self, description: str, shape: Sequence[bool]) -> None:
        self.description, self.shape = description, list(shape)

    def read(self, decoder: Decoder, words: Column) -> list[Any]:
        return [None] * len(words)

    def write(self, encoder: Encoder, values: list[Any], heaps: np.ndarray) -> Column:
        self.require(values, () if self.shape else (type(None),))
        return np.zeros((len(values), len(self.shape)), np.int64)

    def require(self, values: list[Any], classes: Sequence[type]) -> None:
        """Refuse a value that is not of exactly one of these classes."""
        if not {*map(type, values)} <= {*classes}:
            raise self.refusal(next(each for each in values if type(each) not in classes))

    def refusal(self, value: Any) -> ValueError:
        return ValueError(f"needs {self.description}, not {value!r:.80}")

    def as_item(self) -> "Form":
        """The form in which it lies in one word, as an item of a list does."""
        return self if len(self.shape) == 1 else BoxForm(self)


class NumberForm(Form):
    """A number of one class."""

    def __init__(self, description: str, cls: type) -> None:
        super().__init__(description, [False])
        self.cls, self.family = cls, np.dtype(cls).kind.replace("u", "i")

    def read(self, decoder: Decoder, words: Column) -> list[Any]:
        column = words[:, 0].view(np.float64) if self.family == "f" else words[:, 0]
        numbers: np.ndarray = column.astype(self.cls)
        return list(numbers) if issubclass(self.cls, np.generic) else numbers.tolist()

    def write(self, encoder: Encoder, values: list[Any], heaps: np.ndarray) -> Column:
        self.require(values, [e for e in {*map(type, values)} if issubclass(e, self._accepted)])
        if self.family == "f":
            return np.array(values, np.float64).view(np.int64)[:, None]
        if not -(2**63) <= min(values, default=0) <= max(values, default=0) < 2**63:
            raise self.refusal(max(values, key=abs))
        return np.array(values, np.int64)[:, None]

    @property
    def _accepted(self) -> Any:
        return _ACCEPTED[self.family]


class TaggedForm(Form):
    """A number of one of several classes: an int, a float, and the tag that tells its class."""

    def __init__(self, description: str, classes: dict[int, type]) -> None:
        super().__init__(description, [False] * 3)
        self.classes = classes

    def read(self, decoder: Decoder, words: Column) -> list[Any]:
        wholes, reals = words[:, 0].tolist(), words[:, 1].view(np.float64).tolist()
        classes = map(self.classes.__getitem__, words[:, 2].tolist())
        return [
            cls(real if issubclass(cls, float | np.floating) else whole)
            for whole, real, cls in zip(wholes, reals, classes, strict=True)
        ]

    def write(self, encoder: Encoder, values: list[Any], heaps: np.ndarray) -> Column:
        tags, words = (
            {cls: tag for tag, cls in self.classes.items()},
            np.zeros((len(values), 3), int),
        )
        self.require(values, [*tags])
        words[:, 0] = [0 if isinstance(each, float) else each for each in values]
        words[:, 1], words[:, 2] = (
            np.array(values, float).view(int),
            [tags[type(e)] for e in values],
        )
        return words


class LabelForm(Form):
    """A text, as the word of its hash."""

    def __init__(self) -> None:
        super().__init__("a str", [False])

    def read(self, decoder: Decoder, words: Column) -> list[Any]:
        distinct, places = np.unique(words[:, 0], return_inverse=True)
        texts = np.array([*map(decoder.labels.text_of, distinct.tolist())], object)
        return list(texts[places])

    def write(self, encoder: Encoder, values: list[Any], heaps: np.ndarray) -> Column:
        self.require(values, [str, np.str_])
        encoder.labels.update(map(str, values))
        return np.array([*map(word_of, values)], np.int64)[:, None]


class EnumForm(Form):
    """A member, as its value."""

    def __init__(self, description: str, cls: Any, value: Form) -> None:
        super().__init__(description, value.shape)
        self.cls, self.value = cls, value

    def read(self, decoder: Decoder, words: Column) -> list[Any]:
        return list(map(self.cls, self.value.read(decoder, words)))

    def write(self, encoder: Encoder, values: list[Any], heaps: np.ndarray) -> Column:
        self.require(values, [self.cls])
        return self.value.write(encoder, [each.value for each in values], heaps)


class TupleForm(Form):
    """A tuple or a NamedTuple, as its items in turn."""

    def __init__(self, description: str, cls: Any, parts: Sequence[Form]) -> None:
        super().__init__(description, [word for each in parts for word in each.shape])
        self.cls, self.parts = cls, parts

    def columns(self, words: Column) -> Iterator[tuple[Form, Column]]:
        """Each part, with its words."""
        ends = itertools.pairwise([0, *itertools.accumulate(len(e.shape) for e in self.parts)])
        return ((part, words[:, a:b]) for part, (a, b) in zip(self.parts, ends, strict=True))

    def read(self, decoder: Decoder, words: Column) -> list[Any]:
        columns = [part.read(decoder, own) for part, own in self.columns(words)]
        rows = zip(*columns, strict=True) if columns else [()] * len(words)
        return list(rows) if self.cls is tuple else list(map(self._made_of, rows))

    def write(self, encoder: Encoder, values: list[Any], heaps: np.ndarray) -> Column:
        self.require(values, [self.cls])
        rows = self._parts_of(encoder, values)
        columns = (
            part.write(encoder, [each[place] for each in rows], heaps)
            for place, part in enumerate(self.parts)
        )
        return np.hstack([np.empty((len(values), 0), np.int64), *columns])

    def _made_of(self, parts: tuple[Any, ...]) -> Any:
        return tuple.__new__(self.cls, parts)

    def _parts_of(self, encoder: Encoder, values: list[Any]) -> list[Any]:
        for each in (each for each in values if len(each) != len(self.parts)):
            raise self.refusal(each)
        return values


class CopiedForm(TupleForm):
    """A dataclass's object within an event or a record, as its fields in turn."""

    def __init__(self, description: str, cls: Any, fields: dict[str, Form]) -> None:
        super().__init__(description, cls, [*fields.values()])
        self.names = [*fields]

    def _made_of(self, parts: tuple[Any, ...]) -> Any:
        made = object.__new__(self.cls)
        for name, value in zip(self.names, parts, strict=True):
            object.__setattr__(made, name, value)  # It may be frozen.
        return made

    def _parts_of(self, encoder: Encoder, values: list[Any]) -> list[Any]:
        if encoder.copied.intersection(map(id, values)):
            raise ValueError(f"cannot hold the same {self.cls.__name__} twice")
        encoder.copied.update(map(id, values))
        return [[getattr(each, name) for name in self.names] for each in values]


class OptionalForm(Form):
    """A value or None. Its first word is 0 for None: a flag, or else the value's reference."""

    def __init__(self, description: str, value: Form, has_flag: bool) -> None:
        super().__init__(description, [False] * has_flag + value.shape)
        self.value, self.has_flag = value, has_flag

    def read(self, decoder: Decoder, words: Column) -> list[Any]:
        is_there = words[:, 0] != 0
        values = self.value.read(decoder, words[is_there, int(self.has_flag) :])
        return scattered(len(words), is_there, values)

    def write(self, encoder: Encoder, values: list[Any], heaps: np.ndarray) -> Column:
        is_there = np.array([each is not None for each in values], bool)
        words = np.zeros((len(values), len(self.shape)), np.int64)
        own = list(itertools.compress(values, is_there))
        words[:, 0] = is_there
        words[is_there, int(self.has_flag) :] = self.value.write(encoder, own, heaps[is_there])
        return words


class BoxForm(Form):
    """A value as one word: a cell with its words, or 0 if it has none."""

    def __init__(self, value: Form, is_always_boxed: bool = False) -> None:
        super().__init__(value.description, [bool(value.shape) or is_always_boxed])
        self.value, self.places = value, places_in_cell(value.shape)

    def read(self, decoder: Decoder, words: Column) -> list[Any]:
        return self.value.read(decoder, words_at(words[:, 0], self.places))

    def write(self, encoder: Encoder, values: list[Any], heaps: np.ndarray) -> Column:
        words, shape = self.value.write(encoder, values, heaps), self.value.shape
        if not self.shape[0]:
            return np.zeros((len(values), 1), np.int64)
        cells = encoder.allocate(header_for(OTHER, sum(shape), 1 + len(shape)), heaps)
        encoder.set_words(cells, self.places, words)
        return cells[:, None]


class FieldForm(BoxForm):
    """An LP's inferred field: a cell with its value, or 0 until it is assigned."""

    def __init__(self, value: Form) -> None:
        super().__init__(value, is_always_boxed=True)

    def read(self, decoder: Decoder, words: Column) -> list[Any]:
        is_there = words[:, 0] != 0
        return scattered(len(words), is_there, super().read(decoder, words[is_there]))
