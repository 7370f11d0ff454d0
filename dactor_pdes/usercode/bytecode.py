"""A function's instructions, in a form that differs little between versions of Python."""

import dis
import itertools
import re
import types
from collections.abc import Iterator
from typing import Any, NamedTuple

_FILLERS = "EXTENDED_ARG", "NOP", "NOT_TAKEN", "PRECALL", "KW_NAMES", "PUSH_NULL"
_COMPREHENSION_START = (
    "LOAD_FAST_AND_CLEAR",
    "MAKE_CELL",
    "SWAP",
    "BUILD_LIST",
    "BUILD_SET",
    "BUILD_MAP",
)
_LOCAL_ACCESS = re.compile("(?:LOAD|STORE)_FAST(?!_AND_CLEAR)")
_RENAMED = {"LOAD_METHOD": "LOAD_ATTR", "LOAD_SMALL_INT": "LOAD_CONST"}


class Step(NamedTuple):
    """One instruction, and where its expression starts in the source."""

    opname: str
    argval: Any
    line: int | None
    column: int | None


def steps_of(code: types.CodeType) -> list[Step]:
    """Its instructions without fillers. Each read or write of a local is one step."""
    steps: list[Step] = []
    for each in dis.get_instructions(code):
        place = each.positions or dis.Positions()
        names, values = [_RENAMED.get(each.opname, each.opname)], [each.argval]
        if accesses := _LOCAL_ACCESS.findall(each.opname):  # From 3.13 on, two may be fused.
            names, values = accesses, each.argval if accesses[1:] else values
        elif each.opname == "LOAD_COMMON_CONSTANT":
            names, values = ["LOAD_CONST"], [None if each.argrepr == "None" else ...]
        elif each.opname == "CALL_KW":
            steps.pop()  # the names of its keywords, which were once a filler
        if each.opname not in _FILLERS:
            pairs = zip(names, values, strict=True)
            steps += [Step(*pair, place.lineno, place.col_offset) for pair in pairs]
    return steps


def steps_after(steps: list[Step], index: int) -> Iterator[Step]:
    """The steps that follow the one at `index`."""
    return (steps[later] for later in range(index + 1, len(steps)))


def call_of(steps: list[Step], end: int) -> int | None:
    """The step that calls what step `end` loads. It starts in the source where its callee does."""
    start = steps[end].line, steps[end].column
    for index, step in enumerate(steps_after(steps, end), end + 1):
        place = step.line, step.column
        if None in (*start, *place) or place < start:
            break
        if place == start:
            return index if step.opname.startswith("CALL") else None
    return None


def is_looped_over(steps: list[Step], index: int) -> bool:
    """Whether a loop, a comprehension or a generator expression takes this step's value."""
    later = itertools.dropwhile(
        lambda each: each.opname in _COMPREHENSION_START, steps_after(steps, index)
    )
    first, *rest = itertools.islice(later, 3)
    if first.opname == "GET_ITER":  # From 3.15 on, `yield from` begins with it too.
        return not has_yield_from(rest)
    return (first.opname, first.argval) == ("CALL", 0)  # of a generator expression


def has_yield_from(steps: list[Step]) -> bool:
    """Whether the function delegates to another generator."""
    return any(each.opname == "SEND" for each in steps)
