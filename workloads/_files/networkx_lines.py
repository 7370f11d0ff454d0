"""The Python literals in networkx's edge lists: dicts of attributes, and tuples as nodes."""

import ast
import re
from typing import Any

from .graph import Attributes, by_lower_name

_DICT = re.compile(r"(?<=[ \t,;|])(\{(?:['\"].*)?\})(?=[ \t]*(?:#.*)?$)", re.MULTILINE)
_SCALAR = re.compile(r"(np|numpy)\.|Decimal\(")
_TUPLE = r"\((?:[^()\n]|\([^()\n]*\))*\)"
_TUPLE_ENDS = re.compile(rf"^({_TUPLE})([ \t,;|])({_TUPLE})", re.MULTILINE)


def quote_literals(text: str) -> str:
    """Put each dict and tuple in quotes, so that it is one cell of a table."""
    if "{" in text:
        text = _DICT.sub(lambda match: _quoted(match[1]), text)
    if "(" in text:
        text = _TUPLE_ENDS.sub(lambda match: _quoted(match[1]) + match[2] + _quoted(match[3]), text)
    return text


def read_dict(cell: str) -> Attributes | None:
    """Read a dict's text without running it, or give None if it is no dict."""
    try:
        tree = ast.parse(cell, mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return None
    if not isinstance(tree, ast.Dict):
        return None
    pairs = zip(tree.keys, tree.values, strict=True)
    return by_lower_name({_value(key): _value(value) for key, value in pairs if key})


def _quoted(literal: str) -> str:
    return '"' + literal.replace('"', '""') + '"'


def _value(tree: ast.expr) -> Any:
    """Give a constant, also from inside np.float64(...) or Decimal(...); anything else as text."""
    if isinstance(tree, ast.Call) and len(tree.args) == 1 and _SCALAR.match(ast.unparse(tree)):
        tree = tree.args[0]
    return tree.value if isinstance(tree, ast.Constant) else ast.unparse(tree)
