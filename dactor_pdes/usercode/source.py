"""The source of a function, as it was when the function was imported.

A text of its file counts only if compiling it gives the function's own code.
"""

import ast
import contextlib
import copy
import dis
import functools
import inspect
import re
import types
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

from ..source_files import note_file, texts_seen

Definition = ast.FunctionDef | ast.Lambda

_FILLERS = "EXTENDED_ARG", "NOP", "NOT_TAKEN", "PUSH_NULL", "RESUME"
_FORM_FLAGS = inspect.CO_VARARGS | inspect.CO_VARKEYWORDS | inspect.CO_GENERATOR
_ANNOTATED = re.compile(r"\s*\w+\s*:.*(list|dict|= *[\[{])")


class Source(NamedTuple):
    """A function's definition."""

    text: str  # its whole lines, decorators included
    original: Definition

    def tree(self) -> Definition:
        """A copy of its syntax tree, with the lines that it has in its file."""
        return copy.deepcopy(self.original)


def local_annotations(code: types.CodeType) -> tuple[str, ...]:
    """The annotations of a function's lists and dicts, of which its code keeps no trace."""
    texts = texts_seen(code.co_filename)
    return _local_annotations(code, code.co_filename, *texts)


@functools.lru_cache(maxsize=4096)
def _local_annotations(code: types.CodeType, filename: str, *texts: str) -> tuple[str, ...]:
    last = max(line or 0 for each in codes_in(code) for _, _, line in each.co_lines())
    lines = (line for text in texts for line in _lines(text)[code.co_firstlineno - 1 : last])
    # Most functions have none, and their files need not be parsed.
    source = any(map(_ANNOTATED.match, lines)) and capture(code)
    nodes = ast.walk(source.original) if source else ()
    return tuple(ast.unparse(each.annotation) for each in nodes if isinstance(each, ast.AnnAssign))


def capture(code: types.CodeType) -> Source | None:
    """A function's source. None if it has none, or if its file was changed before it was read."""
    for look in (texts_seen, note_file):
        for text in look(code.co_filename):
            if found := _find(code, text):
                return found
    return None


def codes_in(code: types.CodeType) -> Iterator[types.CodeType]:
    """A code object, and all those that are defined within it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from codes_in(constant)


@functools.lru_cache(maxsize=64)
def _lines(text: str) -> list[str]:
    return text.split("\n")


@functools.lru_cache(maxsize=4096)
def _find(code: types.CodeType, text: str) -> Source | None:
    codes, nodes = _read(text)
    place = code.co_name, code.co_firstlineno
    # pytest rewrites the asserts of a test file, and the source has them as they were written.
    is_rewritten = any("@pytest_ar" in each.co_names for each in codes_in(code))
    for each in codes.get(place, ()):
        if is_rewritten or each == code or _outline(each) == _outline(code):
            around = [node for node in nodes.get(place, ()) if _encloses(node, each)]
            if around:
                node = max(around, key=lambda node: node.col_offset)
                lines = _lines(text)[code.co_firstlineno - 1 : node.end_lineno]
                return Source("\n".join(lines) + "\n", node)
    return None


@functools.lru_cache(maxsize=64)
def _read(text: str) -> tuple[dict[Any, list[types.CodeType]], dict[Any, list[Definition]]]:
    """A file's code objects and its definitions, each by name and first line."""
    codes: dict[Any, list[types.CodeType]] = {}
    nodes: dict[Any, list[Definition]] = {}
    with contextlib.suppress(SyntaxError, ValueError), warnings.catch_warnings(action="ignore"):
        tree, flags = ast.parse(text), ast.PyCF_ALLOW_TOP_LEVEL_AWAIT
        for code in codes_in(compile(tree, "", "exec", flags, dont_inherit=True)):
            codes.setdefault((code.co_name, code.co_firstlineno), []).append(code)
        for node in ast.walk(tree):
            if isinstance(node, Definition):
                first = [*getattr(node, "decorator_list", ()), node][0].lineno
                nodes.setdefault((getattr(node, "name", "<lambda>"), first), []).append(node)
    return codes, nodes


def _encloses(node: Definition, code: types.CodeType) -> bool:
    """Whether a definition may be the code's. Only lambdas can share a line."""
    if not isinstance(node, ast.Lambda):
        return True
    body = node.body
    first, last = (body.lineno, body.col_offset), (body.end_lineno, body.end_col_offset)
    return all(
        first <= (at.lineno, at.col_offset) and (at.end_lineno, at.end_col_offset) <= last
        for each in dis.get_instructions(code)
        if (at := each.positions) and at.end_col_offset and each.opname != "RETURN_VALUE"
    )


def _outline(code: types.CodeType) -> tuple[Any, ...]:
    """What a code object does. A notebook compiles a cell in pieces, which alters its calls."""
    bytecode: Any = dis.Bytecode(code)
    steps: list[dis.Instruction] = []
    places: dict[int, int] = {}
    for each in bytecode:
        places[each.offset] = len(steps)
        steps += [] if each.opname in _FILLERS else [each]
    spelt = [
        (
            each.opname.replace("LOAD_METHOD", "LOAD_ATTR"),
            places[each.argval] if each.opcode in dis.hasjrel else _spell(each.argval),
        )
        for each in steps
    ]
    guarded = [[places.get(each) for each in entry[:3]] for entry in bytecode.exception_entries]
    counts = code.co_argcount, code.co_kwonlyargcount, code.co_flags & _FORM_FLAGS
    return counts, code.co_varnames, code.co_freevars, spelt, guarded


def _spell(value: Any) -> Any:
    if isinstance(value, types.CodeType):
        return _outline(value)
    if isinstance(value, frozenset):
        return sorted(map(ascii, value))
    return hex(value) if type(value) is int else ascii(value)
