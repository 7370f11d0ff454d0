"""Where the attributes of a plain class's object, or the values of a record, lie in its cell.

One that may be missing has a word before it: 0, or its rank in the order of assignment. The cell's
last word then counts those that are there. The high half of an object's header has its class's
number, and above that its hash.
"""

import functools
import itertools
from collections.abc import Sequence
from typing import Any

from llvmlite.ir import IRBuilder
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext

from ...kernels.heap.collector import MOST_WORDS, NUMBER_SHIFT, OTHER, Cell, header_for
from ...kernels.heap.dicts import HAS_IDENTITY
from ...kernels.native.structs import I64
from ...state.forms import CLASS_BITS, places_in_cell
from ...usercode.classes import leading_attributes
from ..diagnosis import refusal
from ..linkage.calls import field
from .stored_types import Keys, RecordType, shape_of
from .words import WordCoder, allocate, change, word_at

_HASH_BITS = 31 - CLASS_BITS


class CellLayout:
    """The places of named values."""

    def __init__(self, keys: Keys, kinds: Sequence[Any], number: int | None = None) -> None:
        self.keys, self.types = keys, dict(zip(keys.names, kinds, strict=True))
        self.unsure, self.number = keys.names[keys.sure :], number
        shapes = [shape_of(each) for each in kinds]
        shape = [*itertools.chain(*shapes), *[False] * (len(self.unsure) + bool(self.unsure))]
        if len(shape) >= MOST_WORDS:
            raise refusal(
                f"an object can have {MOST_WORDS - 1} numbers at most, and this has {len(shape)}. "
                "Put some of its attributes in an object of their own."
            )
        places = iter(places_in_cell(shape))
        self.places = {
            name: [*itertools.islice(places, len(own))]
            for name, own in zip(keys.names, shapes, strict=True)
        }
        self.ranks = dict(zip(self.unsure, places, strict=False))
        self.count = next(places, 0)
        self.header = header_for(OTHER, sum(shape), 1 + len(shape))
        if number is not None:
            self.header |= HAS_IDENTITY | number << NUMBER_SHIFT

    def new(self, context: BaseContext, builder: IRBuilder) -> Any:
        """Emit a cell of zeros."""
        cell = allocate(context, builder, self.header, filled=range(0))
        if self.number is not None:
            hashed = builder.and_(builder.lshr(cell, I64(4)), I64(2**_HASH_BITS - 1))
            hashed = builder.shl(hashed, I64(NUMBER_SHIFT + CLASS_BITS))
            builder.store(builder.or_(I64(self.header), hashed), word_at(builder, cell, 0))
        return cell

    def has(self, builder: IRBuilder, cell: Any, name: str) -> Any:
        if name not in self.ranks:
            return cgutils.bool_t(name in self.types)
        return cgutils.is_not_null(builder, builder.load(word_at(builder, cell, self.ranks[name])))

    def read(self, context: BaseContext, builder: IRBuilder, cell: Any, name: str) -> Any:
        words = [builder.load(word_at(builder, cell, place)) for place in self.places[name]]
        return WordCoder(context, builder).join(self.types[name], iter(words))

    def write(
        self, context: BaseContext, builder: IRBuilder, cell: Any, name: str, value: Any
    ) -> None:
        words = WordCoder(context, builder).split(self.types[name], value)
        change(context, builder, cell, self.places[name], words)
        if name in self.ranks:
            with builder.if_then(builder.not_(self.has(builder, cell, name))):
                rank = builder.add(builder.load(word_at(builder, cell, self.count)), I64(1))
                change(context, builder, cell, [self.ranks[name], self.count], [rank, rank])

    def copy(self, context: BaseContext, builder: IRBuilder, cell: Any) -> Any:
        """Emit a cell with the same values."""
        made = self.new(context, builder)
        for place in range(1, self.header & 255):
            builder.store(
                builder.load(word_at(builder, cell, place)), word_at(builder, made, place)
            )
        return made


def class_number(builder: IRBuilder, cell: Any) -> Any:
    """Emit the number of an object's class."""
    number = builder.lshr(field(builder, cell, Cell, "header"), I64(NUMBER_SHIFT))
    return builder.and_(number, I64(2**CLASS_BITS - 1))


@functools.lru_cache(maxsize=1024)
def layout_of_class(inferred: Any, cls: type) -> CellLayout:
    """Once the inference is done."""
    assert inferred.is_done
    known = {name: inferred.attribute(cls, name) for name in inferred.classes[cls]}
    known = {name: each for name, each in known.items() if each is not None}
    sure = [each for each in leading_attributes(cls) if each in known]
    names = *sure, *sorted(known.keys() - {*sure})
    number = sorted(inferred.classes, key=lambda each: each.__qualname__).index(cls)
    if number >> CLASS_BITS:
        raise refusal(f"a model can have objects of {2**CLASS_BITS:,} classes at most.")
    return CellLayout(Keys(names, len(sure)), [known[each] for each in names], number)


def layout_of_record(record: RecordType | types.Type) -> CellLayout:
    """A record has no class, and so no number."""
    return CellLayout(record.trait, record.parts)
