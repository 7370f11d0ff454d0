"""Turning a failure to compile into a message that shows the user's line."""

import inspect
import linecache
import re
from typing import NoReturn

from ..errors import CompileError

_ADVICE = "Change it, or run the model as ordinary Python with Model(jit=False)."
_COLOUR = re.compile(r"\x1b\[[0-9;]*m")
_PLACE = re.compile(r'File "([^"]+)", line (\d+)|\bat (\S[^\n]*?) \((\d+)\)$', re.MULTILINE)
_PREAMBLE = re.compile(r"Failed in nopython mode pipeline.*|^\s*$")
_RAISED_BY_OVERLOAD = re.compile(r"raised a specific error:\s+TypingError: (?!Failed)(.+)")
_MAX_REASON_LINES = 3


def refuse_declaration(cls: type, field: str, problem: str) -> NoReturn:
    raise CompileError(
        f"Cannot compile {cls.__name__}: its field {field!r} {problem}.\n"
        f"{_declaration(cls, field)}{_ADVICE}"
    )


def refuse_draw(function: str, filename: str, line: int) -> NoReturn:
    raise CompileError(
        f"{function} draws from a stream that the seed does not fix, so each run would have "
        f"another answer.\n{_excerpt(filename, line)}Draw from ctx, as in ctx.random()."
    )


def explain(error: Exception, where: str, sources: set[str], fallback: tuple[str, int]) -> str:
    """`sources` are the files of the user's functions; Numba names the innermost line first."""
    text = _COLOUR.sub("", str(error))
    places = [(one or other, int(line or at)) for one, line, other, at in _PLACE.findall(text)]
    place = next(
        (
            (source, line)
            for name, line in places
            for source in sources
            if source.endswith(name.removeprefix("./").replace("../", ""))
        ),
        fallback,
    )
    return f"Cannot compile {where}: {_reason(text)}\n{_excerpt(*place)}{_ADVICE}"


def _reason(text: str) -> str:
    lines: list[str] = []
    specific = _RAISED_BY_OVERLOAD.findall(text)[:1]
    if specific and "Function(<intrinsic" in text:  # Ours, whose own words are enough.
        return str(specific[0])
    for line in text.splitlines():
        if line.startswith(("File ", "During:", "There are ")) or _PLACE.search(line):
            if lines:
                break
        elif not _PREAMBLE.match(line):
            lines.append(line.strip().removeprefix(">>> "))
    return " ".join(lines[:_MAX_REASON_LINES] + specific)


def _excerpt(filename: str, line: int) -> str:
    source = linecache.getline(filename, line).strip()
    return f'  File "{filename}", line {line}\n' + (f"    {source}\n" if source else "")


def _declaration(cls: type, field: str) -> str:
    for base in cls.__mro__:
        if field in inspect.get_annotations(base):
            try:
                lines, first = inspect.getsourcelines(base)
            except (OSError, TypeError):
                break
            for offset, line in enumerate(lines):
                if re.match(rf"\s*{re.escape(field)}\s*:", line):
                    return _excerpt(inspect.getfile(base), first + offset)
    return ""
