"""The characters of a text, each of which takes 1, 2 or 4 bytes: the text's `kind`."""

from typing import Any

from llvmlite import ir
from numba import types

from ..native.intrinsics import operation
from ..native.jit import kernel
from ..native.structs import I64

ASCII_END = 128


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
    for place in range(length):
        set_character(target, target_kind, place, character_at(source, kind, place))


@kernel
def measures_of(data: int, length: int, kind: int) -> int:
    """In one word: a text's length << 8, the least kind that holds it << 1, and 1 if ASCII."""
    bits = 0
    for place in range(length):
        bits |= character_at(data, kind, place)
    least = 1 if bits < 1 << 8 else 2 if bits < 1 << 16 else 4
    return length << 8 | least << 1 | (bits < ASCII_END)
