"""Finding the character that separates the cells of a table."""

import itertools
import re

from .numerals import number

_CANDIDATES = "\t;,|"  # Decimal commas come beside tabs and semicolons, so those go first.
_SAMPLE_LINES = 50
_QUOTED = re.compile(r'"[^"]*"')
_COMMENT = re.compile(r"(^\s*|\s)(#+|%|//)\s.*")
_COMMA_OUTSIDE_NUMBER = re.compile(r"(?<!\d),|,(?!\d)")


def find_delimiter(lines: list[str]) -> str:
    """Give a tab, semicolon, comma or bar, or a space for any run of white space."""
    cleaned = (_COMMENT.sub("", _QUOTED.sub("x", line)).strip(" ") for line in lines)
    filled = list(itertools.islice(filter(str.strip, cleaned), 20 * _SAMPLE_LINES))
    sample = [line for line in filled if not line.lstrip().startswith("#")] or filled
    # A tab after a comma or semicolon only aligns the next cell.
    sample = [re.sub(r"([,;])\t+", r"\1", line) for line in sample[:_SAMPLE_LINES]]
    found = [each for each in _CANDIDATES if 2 * _lines_with(each, sample) > len(sample)]
    # Titles lack the delimiter, and may outnumber the rows of a short table.
    found = found or [each for each in _CANDIDATES if _lines_with(each, sample[-2:]) == 2]
    if not found:
        return next((each for each in ",;" if _is_among_lone_cells(each, sample)), " ")
    if found[0] != "," and "," in found and _commas_are_steadier(found[0], sample):
        return ","
    if found[0] == "," and _has_only_decimal_commas(sample):
        return " "
    return found[0]


def _lines_with(delimiter: str, sample: list[str]) -> int:
    return sum(delimiter in line for line in sample)


def _is_among_lone_cells(delimiter: str, sample: list[str]) -> bool:
    """Tell whether the few lines with this delimiter are rows, and the rest have one cell."""
    rows = [line for line in sample if delimiter in line]
    others = sample[1:] if len(sample) == 2 else sample
    return bool(rows) and all(len(line.split()) == 1 for line in others + rows)


def _commas_are_steadier(rival: str, sample: list[str]) -> bool:
    """Tell whether the rival is only text in some cells, or white space at the ends of lines."""
    if not any(rival in line.rstrip(rival) for line in sample):
        return True
    return (
        rival not in sample[0]
        and _COMMA_OUTSIDE_NUMBER.search(sample[0]) is not None
        and len({line.count(",") for line in sample}) == 1
    )


def _has_only_decimal_commas(sample: list[str]) -> bool:
    """Tell whether lines such as `a b 1,5` are cut at their spaces."""
    rows = [line.split() for line in sample if "," in line]
    if any(map(_COMMA_OUTSIDE_NUMBER.search, sample)) or any(len(cells) < 2 for cells in rows):
        return False
    if any(number(cell) is None for cells in rows for cell in cells if "," in cell):
        return False
    # In `Big Room 1,2` the words are one name: no second word starts another line.
    every = [line.split() for line in sample]
    are_linked = not {cells[0] for cells in every}.isdisjoint(cells[1] for cells in rows)
    return are_linked or all(number(cells[-2]) is not None for cells in rows)
