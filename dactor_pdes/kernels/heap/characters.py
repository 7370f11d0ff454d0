"""The characters of a text, each of which takes 1, 2 or 4 bytes: the text's `kind`."""

from typing import Any

from llvmlite import ir
from numba import types

from ..native.intrinsics import operation
from ..native.jit import kernel
from ..native.structs import I64, WORD, Words, pointer_to

ASCII_END = 128
_BLOCK = 8  # characters that are copied at once


def _loading(bits: int) -> Any:
    def load(builder: Any, address: Any) -> Any:
        pointer = builder.inttoptr(address, ir.IntType(bits).as_pointer())
        return builder.zext(builder.load(pointer), I64)

    return operation(types.int64, types.int64)(load)


def _storing(bits: int) -> Any:
    def store(builder: Any, address: Any, code: Any) -> None:
        pointer = builder.inttoptr(address, ir.IntType(bits).as_pointer())
        builder.store(builder.trunc(code, ir.IntType(bits)), pointer)

    return operation(types.none, types.int64, types.int64)(store)


def _copying(target_kind: int, kind: int) -> Any:
    def copy_block(builder: Any, target: Any, source: Any) -> None:
        wanted, given = (ir.VectorType(ir.IntType(8 * e), _BLOCK) for e in (target_kind, kind))
        block = builder.load(pointer_to(builder, source, 0, given), align=1)
        block = (builder.zext if target_kind > kind else builder.trunc)(block, wanted)
        builder.store(block, pointer_to(builder, target, 0, wanted), align=1)

    return operation(types.none, types.int64, types.int64)(copy_block)


_widen, _narrow, _copy_narrow = _copying(4, 1), _copying(1, 4), _copying(1, 1)
_load_8, _load_16, _load_32 = map(_loading, (8, 16, 32))
_store_8, _store_16, _store_32 = map(_storing, (8, 16, 32))


@kernel
def character_at(data: int, kind: int, place: int) -> int:
    if kind == 1:
        return int(_load_8(data + place))
    return int(_load_16(data + 2 * place) if kind == 2 else _load_32(data + 4 * place))


@kernel
def set_character(data: int, kind: int, place: int, code: int) -> None:
    if kind == 1:
        _store_8(data + place, code)
    elif kind == 2:
        _store_16(data + 2 * place, code)
    else:
        _store_32(data + 4 * place, code)


@kernel
def copy_characters(target: int, target_kind: int, source: int, kind: int, length: int) -> None:
    """The two texts must not overlap."""
    if length < _BLOCK or target_kind * kind not in (1, 4) or kind == 2:
        for place in range(length):
            set_character(target, target_kind, place, character_at(source, kind, place))
        return
    for first in range(0, length, _BLOCK):
        place = min(first, length - _BLOCK)  # The last block may cover part of another.
        if target_kind == 4:
            _widen(target + 4 * place, source + place)
        elif kind == 4:
            _narrow(target + place, source + 4 * place)
        else:
            _copy_narrow(target + place, source + place)


@kernel
def measures_of(data: int, length: int, kind: int) -> int:
    """In one word: a text's length << 8, the least kind that holds it << 1, and 1 if ASCII."""
    bits, size = 0, length * kind
    if size < WORD:
        for place in range(length):
            bits |= character_at(data, kind, place)
    else:
        for offset in range(0, size, WORD):
            bits |= Words(data + min(offset, size - WORD))[0]
        bits |= bits >> 32
        bits |= bits >> 16 if kind < 4 else 0
        bits |= bits >> 8 if kind < 2 else 0
        bits &= (1 << 8 * kind) - 1
    least = 1 if bits < 1 << 8 else 2 if bits < 1 << 16 else 4
    return length << 8 | least << 1 | (bits < ASCII_END)
