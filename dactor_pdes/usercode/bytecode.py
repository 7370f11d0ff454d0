"""A function's instructions, in a form that differs little between versions of Python."""

import dis
import functools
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
_LOADS = "LOAD_GLOBAL", "LOAD_DEREF", "LOAD_FAST", "LOAD_NAME"
_LOCAL_ACCESS = re.compile("(?:LOAD|STORE)_FAST(?!_AND_CLEAR)")
_RENAMED = {"LOAD_METHOD": "LOAD_ATTR", "LOAD_SMALL_INT": "LOAD_CONST"}


class Step(NamedTuple):
    """One instruction, and where its expression starts in the source."""

    opname: str
    argval: Any
    line: int | None
    column: int | None


class Use(NamedTuple):
    """A dotted name in a function, such as `np.random.normal`, and the call of it if any."""

    path: tuple[str, ...]
    line: int
    is_local: bool = False
    has_no_arguments: bool = False  # It is called with none, or with None alone.
    is_discarded: bool = False  # It is called, and nothing reads the result.


@functools.lru_cache(maxsize=1024)
def steps_of(code: types.CodeType) -> list[Step]:
    """Its instructions without fillers. Each read or write of a local is one step.

    Callers share the list, and must not change it.
    """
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


@functools.lru_cache(maxsize=4096)
def uses_in(code: types.CodeType, filename: str) -> tuple[Use, ...]:
    """The dotted names in a function and its inner ones. Equal code may lie in two files."""
    steps = steps_of(code)
    read = {step.argval for step in steps if step.opname == "LOAD_FAST"}
    found = []
    for index, step in enumerate(steps):
        line = step.line or code.co_firstlineno
        if step.opname == "IMPORT_NAME":
            found.append(Use(("import", step.argval), line, True))
        if step.opname not in _LOADS:
            continue
        attributes = itertools.takewhile(
            lambda each: each.opname == "LOAD_ATTR", steps_after(steps, index)
        )
        path = step.argval, *(each.argval for each in attributes)
        use, end = Use(path, line, step.opname == "LOAD_FAST"), index + len(path) - 1
        if (call := call_of(steps, end)) is not None:
            given = [each for each in steps[end + 1 : call] if each.opname.startswith("LOAD")]
            after = steps[call + 1]
            is_unread = after.opname == "STORE_FAST" and after.argval not in read
            use = use._replace(
                has_no_arguments=all(each.argval is None for each in given),
                is_discarded=after.opname == "POP_TOP" or is_unread,
            )
        # All that can be said of a local's attribute is how it is called.
        if not use.is_local or use.is_discarded or path[-1] == "rvs":
            found.append(use)
    inner = [each for each in code.co_consts if isinstance(each, types.CodeType)]
    return tuple(
        dict.fromkeys([*found, *(use for each in inner for use in uses_in(each, filename))])
    )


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
