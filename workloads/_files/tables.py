"""Rows of cells, whatever separates them."""

import csv
import io
import re
from collections.abc import Iterator
from typing import NamedTuple

from .text import read_text

MISSING = frozenset(["", "\\n", "nan", "na", "n/a", "#n/a", "null", "none", "-", "?"])
_SAMPLE_LINES = 50
_COMMENT = r"#(?!N/A|[A-Z/0]+[!?])"  # but not a spreadsheet's error, such as #DIV/0!
_QUOTED = re.compile(r'"[^"]*"')
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")


class Row(NamedTuple):
    path: str
    line: int
    cells: list[str]

    def error(self, cause: str) -> ValueError:
        return ValueError(f"{self.path}, line {self.line}: {cause}")


def number(cell: str) -> float | None:
    """A comma that did not separate cells is a decimal one."""
    return float(cell.replace(",", ".")) if _NUMBER.fullmatch(cell) else None


def read_rows(path: str) -> Iterator[Row]:
    """All but blank rows and `#` comments."""
    return split_rows(read_text(path), path)


def split_rows(text: str, path: str) -> Iterator[Row]:
    lines = io.StringIO(text, newline=None)
    delimiter = _delimiter(lines)
    lines.seek(0)
    if delimiter == " ":
        kept = (re.sub(r"\s+", " ", _without_comment(line)).strip() for line in lines)
    else:
        kept = ("" if _is_comment(line) else line for line in lines)
    reader = csv.reader(kept, delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            if any(cells):
                yield Row(path, reader.line_num, cells)
    except csv.Error as error:
        raise Row(path, reader.line_num, []).error(f"{error}. Check its quotes.") from None


def _is_comment(line: str) -> bool:
    # The second is how a spreadsheet is told its separator.
    return bool(re.match(rf"\s*{_COMMENT}|sep=.$", line))


def _without_comment(line: str) -> str:
    return line if '"' in line else re.split(rf"(?:^|\s){_COMMENT}", line, maxsplit=1)[0]


def _delimiter(lines: Iterator[str]) -> str:
    sample = []
    for line in lines:
        if line.strip() and not _is_comment(line):
            sample.append(_QUOTED.sub("x", line).strip(" \n"))
        if len(sample) == _SAMPLE_LINES:
            break
    # Titles lack the separator, and decimal commas come only beside another one.
    for candidate in "\t;,|":
        if 2 * sum(candidate in line for line in sample) > len(sample):
            return candidate
    return " "
