"""Going between Python's values and the words of compiled code, a whole column at a time.

A Form (`forms.py`) says how one type of value lies. A cell is made at once and filled later, so a
long chain of objects needs no deep recursion, and what is shared stays shared.
"""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..kernels.heap.arrays import REGION_SHIFT
from ..kernels.heap.bulk import Heaps
from ..kernels.native.haste import without_collection
from ..kernels.native.memory import view
from ..kernels.native.structs import WORD, Words
from .labels import Labels

Column = np.ndarray  # of words, a row for each value
_MEMORY = np.frombuffer(view(WORD, 1 << 60), np.int64)
_WORDS = _MEMORY.data


def word_at(address: int) -> int:
    """One word of native memory, more quickly than a Struct reads it."""
    return _WORDS[address // WORD - 1]


def words_at(cells: np.ndarray, places: Any) -> np.ndarray:
    """For each cell, the word at a place; or a row, if `places` is a list."""
    first = cells // WORD - 1
    if isinstance(places, list):
        return _MEMORY[first[:, None] + np.array(places, np.int64)]
    return np.asarray(_MEMORY[first + places])


def set_words(cells: np.ndarray, places: Sequence[int], words: Column) -> None:
    """The opposite of `words_at`."""
    _MEMORY[(cells // WORD - 1)[:, None] + np.array(places, np.int64)] = words


def split(items: list[Any], lengths: np.ndarray) -> list[list[Any]]:
    """Cut a list into pieces of these lengths."""
    ends = itertools.pairwise([0, *np.cumsum(lengths).tolist()])
    return [items[start:end] for start, end in ends]


def scattered(count: int, mask: np.ndarray, values: list[Any]) -> list[Any]:
    """The values where the mask is true, and None elsewhere."""
    if len(values) == count:
        return values
    rest = iter(values)
    return [next(rest) if each else None for each in mask.tolist()]


class Decoder:
    """Makes Python's values. `regions` are where the LP's row and the arrays of `params` begin."""

    def __init__(self, labels: Labels, resources: Any = None, regions: Sequence[int] = ()) -> None:
        self.labels, self.resources, self._regions = labels, resources, regions
        self._made: dict[int, Any] = {}
        self._unfilled: list[tuple[Any, list[Any], np.ndarray]] = []

    def values(self, form: Any, words: Column) -> list[Any]:
        with without_collection():  # None of the many new objects is garbage.
            values: list[Any] = form.read(self, words)
            while self._unfilled:
                form, made, cells = self._unfilled.pop()
                form.fill(self, made, cells)
        return values

    def address_of(self, place: int) -> int:
        """Of the items of an array that lie in a region."""
        region, offset = divmod(place, 1 << REGION_SHIFT)
        return self._regions[region] + offset

    def cells(self, form: Any, addresses: np.ndarray) -> list[Any]:
        """The value of each cell, which may be empty for now."""
        listed, made = addresses.tolist(), self._made
        if new := [each for each in dict.fromkeys(listed) if each not in made]:
            blanks = form.blanks(self, cells := np.array(new, np.int64))
            made.update(zip(new, blanks, strict=True))
            self._unfilled.append((form, blanks, cells))
        return list(map(made.__getitem__, listed))


class Encoder:
    """Makes words, and cells in heaps. Without `has_heaps` it only checks, and gathers `labels`."""

    def __init__(self, has_heaps: bool = False, resources: Any = None) -> None:
        self.labels: set[str] = set()
        self.has_heaps, self.resources = has_heaps, resources
        self.copied: set[int] = set()  # the objects that an event has taken in
        self._made: dict[tuple[int, int], tuple[int, Any]] = {}
        self._unfilled: list[tuple[Any, list[Any], np.ndarray, np.ndarray]] = []

    def words(self, form: Any, values: Sequence[Any], heaps: np.ndarray | None = None) -> Column:
        """ValueError if a value does not have this form."""
        heaps = np.zeros(len(values), np.int64) if heaps is None else heaps
        words: Column = form.write(self, list(values), heaps)
        while self._unfilled:
            form, *waiting = self._unfilled.pop()
            form.store(self, *waiting)
        return words

    def cells(self, form: Any, values: list[Any], heaps: np.ndarray) -> np.ndarray:
        """The cell of each value, which may be empty for now."""
        keys, made = list(zip(heaps.tolist(), map(id, values), strict=True)), self._made
        new = list({key: place for place, key in enumerate(keys) if key not in made}.values())
        if new:
            own = [values[place] for place in new]
            cells = form.allocate(self, own, heaps[new])
            entries = zip(cells.tolist(), itertools.repeat(form))
            made.update(zip((keys[place] for place in new), entries, strict=False))
            self._unfilled.append((form, own, cells, heaps[new]))
        found = list(map(made.__getitem__, keys))
        if self.has_heaps and not all(form.may_share_with(each) for each in {e[1] for e in found}):
            raise ValueError(f"has {form.description} that is also kept with another type")
        return np.array([each[0] for each in found], np.int64)

    def allocate(self, header: int, heaps: np.ndarray) -> np.ndarray:
        """An empty cell in each heap."""
        cells = np.zeros(len(heaps), np.int64)
        if self.has_heaps and len(heaps):
            heaps = np.ascontiguousarray(heaps)
            Heaps(heaps.ctypes.data).allocate_each(len(heaps), header, Words(cells.ctypes.data))
        return cells

    def keep(self, contents: list[bytes], heaps: np.ndarray) -> np.ndarray:
        """In each heap, a cell that has these bytes after its header."""
        padded = [each.ljust(-(-len(each) // WORD) * WORD, b"\0") for each in contents]
        cells, lengths = np.zeros(len(heaps), np.int64), np.array([*map(len, padded)]) // WORD
        words = np.frombuffer(b"".join(padded), np.int64)
        self.change_each(Heaps.keep_each, heaps, cells, lengths, words)
        return cells

    def change_each(self, method: Any, *columns: np.ndarray) -> None:
        """Call one of `Heaps`' methods, which take the heaps, cells, lengths and words."""
        if self.has_heaps and columns[-1].size:
            heaps, *others = (np.ascontiguousarray(each, np.int64) for each in columns)
            call = getattr(Heaps(heaps.ctypes.data), method.function.__name__)
            call(len(heaps), *(Words(each.ctypes.data) for each in others))

    def set_words(self, cells: np.ndarray, places: Sequence[int], words: Column) -> None:
        if self.has_heaps:
            set_words(cells, places, words)
