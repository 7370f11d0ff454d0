"""The numbers that a compiled error names.

Its text is fixed when it is compiled, with gaps such as `<int 0>`. The code that raises it leaves
the numbers here, which costs nothing until then. The model's entry then copies them to its frame.
"""

import ctypes
import re
import struct
from collections.abc import Sequence
from typing import Any

from llvmlite import binding, ir

from ...kernels.native.structs import I64, WORD
from . import symbols

_SYMBOL, _GAP = "dactor_pdes_culprits", re.compile(r"<(int|float) ([01])>")
_words = ctypes.create_string_buffer(2 * WORD)
binding.add_symbol(_SYMBOL, ctypes.addressof(_words))


def note(builder: ir.IRBuilder, numbers: Sequence[ir.Value]) -> None:
    """Emit code that keeps one or two ints or floats."""
    for number, address in zip(numbers, _addresses(builder), strict=False):
        builder.store(builder.bitcast(number, I64), address)


def noted(builder: ir.IRBuilder) -> list[ir.Value]:
    """Emit code that gives the two words that were kept last."""
    return [builder.load(each) for each in _addresses(builder)]


def _addresses(builder: ir.IRBuilder) -> list[ir.Value]:
    words = builder.bitcast(symbols.address_of(builder, _SYMBOL), I64.as_pointer())
    return [builder.gep(words, [I64(place)]) for place in range(2)]


def fill_in(text: Any, words: Sequence[int]) -> Any:
    """An argument of the exception that has been raised, with its gaps filled."""

    def number(gap: re.Match[str]) -> str:
        form = "q" if gap[1] == "int" else "d"
        return repr(struct.unpack(form, struct.pack("q", words[int(gap[2])]))[0])

    return _GAP.sub(number, text) if isinstance(text, str) else text
