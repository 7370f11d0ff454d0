"""The numbers that a compiled error names.

Its text is fixed when it is compiled, with gaps such as `<int 0>`. The code that raises it leaves
the numbers here, which costs nothing until then.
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
    words = builder.bitcast(symbols.address_of(builder, _SYMBOL), I64.as_pointer())
    for place, number in enumerate(numbers):
        builder.store(builder.bitcast(number, I64), builder.gep(words, [I64(place)]))


def fill_in(text: Any) -> Any:
    """An argument of the exception that has just been raised, with its gaps filled."""

    def number(gap: re.Match[str]) -> str:
        form = "q" if gap[1] == "int" else "d"
        return repr(struct.unpack_from(form, _words, int(gap[2]) * WORD)[0])

    return _GAP.sub(number, text) if isinstance(text, str) else text
