"""The text that Python makes for compiled code, where `formatting.py` does not know a format."""

import dis
import functools
import operator
from collections.abc import Sequence
from types import CodeType
from typing import Any

from numba import types
from numba.core import ir

from ..diagnosis import describe, refusal
from ..types.constant_lists import ConstantListType
from ..types.scalars import Scalar, kinds_of
from . import python_calls
from .numbers.operations import Plan

_HAS_SPECIFICATION, _TO_STR = 4, 1  # in the argument of FORMAT_VALUE
_SHOWN: Any = types.UnicodeType, types.StringLiteral, types.NoneType, types.Array, types.Number
_SHOWN += types.EnumMember, types.List, types.Set, types.DictType, types.ListType


@functools.lru_cache(maxsize=4096)
def with_formats(code: CodeType, filename: str) -> CodeType:
    """Numba cannot read `{x:.1f}`. It becomes `slice(x, ".1f")`, which means nothing else.

    The file's name is part of the cache's key, because equal code may lie in two files.
    """
    bytecode = bytearray(code.co_code)
    for each in dis.get_instructions(code):
        form = each.opname, each.arg
        if form in (("FORMAT_VALUE", _HAS_SPECIFICATION), ("FORMAT_WITH_SPEC", None)):
            bytecode[each.offset : each.offset + 2] = dis.opmap["BUILD_SLICE"], 2
        elif form == ("FORMAT_VALUE", _TO_STR):
            bytecode[each.offset + 1] = 0
        elif form == ("CONVERT_VALUE", _TO_STR):  # the same, from Python 3.13 on
            bytecode[each.offset : each.offset + 2] = dis.opmap["NOP"], 0
    constants = [
        with_formats(c, filename) if isinstance(c, CodeType) else c for c in code.co_consts
    ]
    return code.replace(co_code=bytes(bytecode), co_consts=tuple(constants))


def mend_formats(code: ir.FunctionIR) -> None:
    """Numba reads `{x}` as `str(x)`, but it is `format(x)`, which differs for a float32."""
    for block in code.blocks.values():
        for statement in block.find_insts(ir.Assign):
            is_str = isinstance(statement.value, ir.Global) and statement.value.value is str
            if is_str and "format_" in statement.target.name and statement.target.is_temp:
                statement.value.name, statement.value.value = "format", format


def python_print(*values: Any, **options: Any) -> None:
    """Stands for `print`, which Numba would take for its own."""
    print(*values, **options)


def _is_text(typ: types.Type) -> bool:
    return isinstance(typ, types.UnicodeType | types.StringLiteral)


def shown(typ: types.Type) -> Any:
    """The type in which Python gets a value."""
    if isinstance(typ, types.BaseTuple):
        items = [*map(shown, typ)]
        return types.BaseTuple.from_types(items, getattr(typ, "instance_class", None))
    if hasattr(typ, "is_checked_when_cast"):  # a number of any kind, or None
        return typ
    if kinds_of(typ):
        return Scalar(frozenset(kinds_of(typ)))  # Numba would make a float of a float32.
    if isinstance(typ, ConstantListType):
        raise refusal("a global list cannot be shown as text. Make it a tuple or an array.")
    if not isinstance(getattr(typ, "type", typ), (*_SHOWN, types.Boolean)):
        raise refusal(f"{describe(typ)} cannot be shown as text. Show its numbers one by one.")
    return types.unliteral(typ)


def plan(function: Any, arguments: Sequence[Any], keywords: dict[str, Any]) -> Plan | None:
    """None unless the call is `format` or `%`."""
    if function in (slice, format) and len(arguments) == 2 and _is_text(arguments[1]):
        function = format
    elif function in (operator.mod, operator.imod) and _is_text(arguments[0]):
        function = operator.mod
    else:
        return None
    emit = functools.partial(python_calls.call, function, list(keywords))
    return Plan(types.unicode_type, [*map(shown, [*arguments, *keywords.values()])], emit)
