"""The table of Python's constructs that can be compiled, and what to write in place of the rest."""

import ast
from collections.abc import Callable
from typing import Any, TypeVar

Translation = TypeVar("Translation", bound=Callable[..., Any])

# By class of node: `function(translator, node)`. That of an expression gives its variable.
SUPPORTED: dict[type[ast.AST], Callable[..., Any]] = {}

_NO_IMPORT = "an import cannot be inside a function. Move it to the top of the file."
_NO_ASYNC = "async and await cannot be compiled. Wait with yield, in a process."
WAYS_OUT = {
    "Import": _NO_IMPORT,
    "ImportFrom": _NO_IMPORT,
    "ClassDef": "a class cannot be defined in a function. Move it to the top.",
    "AsyncFunctionDef": _NO_ASYNC,
    "TryStar": "except* cannot be compiled. Write `except Exception:`.",
    "TypeAlias": "a type cannot be named in a function. Move it to the top.",
    "TemplateStr": "a t-string cannot be compiled. Use an f-string.",
    "Starred": "a * cannot be compiled here. Pass or index each item by itself.",
    "GeneratorExp": (
        "a generator expression must be written as the argument of sum, min, max, sorted, "
        "list, any, all or next. Put it in square brackets, to make a list."
    ),
}


class Refused(Exception):
    """A construct cannot be compiled. Its text gives the cause, and then what to do."""

    def __init__(self, reason: str, node: ast.AST | None = None) -> None:
        super().__init__(reason)
        self.node = node


def construct(*kinds: type[ast.AST]) -> Callable[[Translation], Translation]:
    """Add a function to the table, as the translation of these nodes."""

    def add(function: Translation) -> Translation:
        SUPPORTED.update(dict.fromkeys(kinds, function))
        return function

    return add


def translation_of(node: ast.AST) -> Callable[..., Any]:
    """The function that translates a node. Anything outside the table is refused by name."""
    if reason := getattr(node, "refusal", None):
        raise Refused(reason)
    if found := SUPPORTED.get(type(node)):
        return found
    name = type(node).__name__
    raise Refused(WAYS_OUT.get(name, f"Python's {name} cannot be compiled. Write it another way."))
