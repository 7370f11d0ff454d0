"""Tables of cells, with their comments set apart from their rows."""

import collections
import csv
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from .delimiters import find_delimiter
from .numerals import number, saved_as_float

SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])")
_COMMENT_START = re.compile(rf"\s*(?:(?!{SPREADSHEET_ERROR.pattern})#|(?:%|//)(?:\s|$))")
_HASH_NAME = re.compile(rf"(?!{SPREADSHEET_ERROR.pattern})#\w")
_STATED_DELIMITER = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)
_RULE = re.compile(r"[-=+|:,;\s]*")  # a line that is drawn below a header
_SPACE_BY_QUOTE = re.compile(r'"\s|\s"')
_TOTAL = re.compile(r"(grand )?totals?:?|sum:?|mean|average", re.IGNORECASE)


class Row(NamedTuple):
    """The cells of one line of a file."""

    path: str
    line: int
    cells: list[str]

    @property
    def place(self) -> str:
        """The file and line, for messages."""
        return f"{self.path}, line {self.line}"

    def error(self, cause: str) -> ValueError:
        """Make an error that names this line."""
        return ValueError(f"{self.place}: {cause}")

    def warn(self, taken_as: str, advice: str = "") -> None:
        """Warn of how this line was understood."""
        warnings.warn(f"{self.place}, is taken as {taken_as}. {advice}".strip(), stacklevel=2)

    def cell(self, column: int) -> str:
        """Give a cell, which is empty past the end of the row."""
        return self.cells[column] if column < len(self.cells) else ""

    def width(self) -> int:
        """Count the cells up to the last that is not empty."""
        count = len(self.cells)
        while count and not self.cells[count - 1]:
            count -= 1
        return count


class Table(NamedTuple):
    """A file cut into rows and cells."""

    rows: list[Row]
    comments: list[Row]
    empty_rows: list[Row]  # of delimiters alone
    delimiter: str
    lines: list[str]


def split_table(text: str, path: str, is_outermost: bool = True) -> Table:
    """Cut text at its delimiter. A `#` starts a comment, unless names in the table start so."""
    lines = text.split("\n")
    if stated := _STATED_DELIMITER.fullmatch(lines[0]):
        lines[0] = ""
    delimiter = stated[1] if stated else find_delimiter(lines)
    hash_width = _width_with_hash_names(lines, delimiter)
    table = Table([], [], [], delimiter, lines)
    kept = []
    for count, line in enumerate(lines, 1):
        if _COMMENT_START.match(line) and not _is_row(line, delimiter, hash_width):
            table.comments.append(Row(path, count, _split_line(line, delimiter)))
            line = ""
        elif ("---" in line or "===" in line) and _RULE.fullmatch(line):
            line = ""
        kept.append(_clean(line, delimiter, bool(hash_width)))
    try:
        rows = list(_parse(kept, delimiter, path))
    except ValueError:
        if '\\"' not in text:
            raise
        # R's write.table escapes a quote with a backslash.
        rows = list(_parse((line.replace('\\"', '""') for line in kept), delimiter, path))
    for row in rows:
        if not any(row.cells):
            table.empty_rows.append(row)
        elif row.cells[0][:2] == "# " and row.width() == 1:  # A spreadsheet quoted it.
            table.comments.append(row)
        else:
            table.rows.append(row)
    if is_outermost and (inner := _lines_inside_cells(table)):
        return split_table(inner, path, is_outermost=False)
    if delimiter == "\t":
        _split_spaces_among_tabs(table.rows)
    _refuse_two_delimiters(table.rows)
    return table


def usual_width(rows: Iterable[Row]) -> int:
    """Give the most common width of rows, the larger at a tie."""
    counts = collections.Counter(row.width() for row in rows)
    return max(counts, key=lambda width: (counts[width], width), default=0)


def counts_up(cells: Sequence[str]) -> bool:
    """Tell whether cells count from 0 or 1, as the row and column numbers of pandas and R do."""
    first = saved_as_float(cells[0]) if cells else None
    return first in (0, 1) and all(saved_as_float(c) == n for n, c in enumerate(cells, first or 0))


def without_first_columns(rows: list[Row], count: int = 1) -> list[Row]:
    """Drop the columns at the left of each row."""
    return [row._replace(cells=row.cells[count:]) for row in rows] if count else rows


def without_totals(rows: list[Row]) -> list[Row]:
    """Drop a spreadsheet's last row of totals, with a warning."""
    if len(rows) < 2:
        return rows
    label, *figures = [cell for cell in rows[-1].cells if cell] or [""]
    if not _TOTAL.fullmatch(label) or any(number(cell) is None for cell in figures):
        return rows
    if any(label in row.cells for row in rows[:-1]):
        return rows
    rows[-1].warn("a row of totals, and skipped", f"If it is not, rename {label!r}.")
    return rows[:-1]


def _parse(lines: Iterable[str], delimiter: str, path: str) -> Iterator[Row]:
    reader = csv.reader(
        (line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True, strict=True
    )
    start = 1
    try:
        for cells in reader:
            if len(cells) > 1 or (cells and cells[0].strip()):
                yield Row(path, start, list(map(str.strip, cells)))
            start = reader.line_num + 1
    except csv.Error:
        raise Row(path, start, []).error(
            'its quotes do not pair up. Close each quoted cell, and write "" for a quote inside.'
        ) from None


def _split_line(line: str, delimiter: str) -> list[str]:
    return line.split() if delimiter == " " else [c.strip() for c in line.split(delimiter)]


def _width_with_hash_names(lines: list[str], delimiter: str) -> int:
    """Give the width of rows whose second cell is a name such as #tea, or 0 if there are none."""
    marked = (_split_line(line, delimiter) for line in lines if "#" in line)
    widths = {len(cells) for cells in marked if cells[1:] and _HASH_NAME.match(cells[1])}
    if not widths:
        return 0
    plain = (line for line in lines if line.strip() and "#" not in line)
    return max(
        widths & ({len(_split_line(line, delimiter)) for line in plain} or widths), default=0
    )


def _is_row(line: str, delimiter: str, hash_width: int) -> bool:
    """Tell whether a line that starts like a comment is a row, or a header with a `#` column."""
    first, *others = _split_line(line, delimiter)
    if first == "#":
        return delimiter in ",;" and any(others)
    return bool(_HASH_NAME.match(first)) and 1 + len(others) == hash_width


def _clean(line: str, delimiter: str, has_hash_names: bool) -> str:
    """Remove a comment after the cells, and the white space that the csv module would refuse."""
    if delimiter == " ":
        if "#" in line:
            start = r"#(?!\w)" if has_hash_names else rf"(?!{SPREADSHEET_ERROR.pattern})#"
            line = re.sub(rf'("[^"]*")|\s{start}.*', r"\1", line)
        return " ".join(line.split())
    if "#" not in line and ('"' not in line or not _SPACE_BY_QUOTE.search(line)):
        return line
    cut, space = re.escape(delimiter), r"[^\S\t]" if delimiter == "\t" else r"\s"
    # A name may hold a spaced #, so a comment must follow a number.
    line = re.sub(rf'("[^"]*")|({cut} *[\d.,]+) +#(?!\d).*', r"\1\2", line)
    return re.sub(rf'(^|{cut}){space}*("[^"]*(?:""[^"]*)*"){space}*', r"\1\2", line)


def _lines_inside_cells(table: Table) -> str:
    """Give the text back where a spreadsheet took each whole line as one cell, or else ""."""
    if not table.rows or any(row.width() > 1 for row in table.rows):
        return ""
    lines = [""] * len(table.lines)
    for row in table.rows:
        lines[row.line - 1] = row.cells[0]
    return "\n".join(lines)


def _refuse_two_delimiters(rows: list[Row]) -> None:
    """Refuse rows of spaced numbers to which a column was added with another delimiter."""

    def holds_a_row(cell: str) -> bool:
        parts = cell.split()
        return len(parts) > 2 and all(number(part) is not None for part in parts)

    if rows and all(holds_a_row(row.cells[0]) and not holds_a_row(row.cell(1)) for row in rows):
        raise rows[0].error(
            f"{rows[0].cells[0]!r:.40} is one cell. Use one delimiter for all columns."
        )


def _split_spaces_among_tabs(rows: list[Row]) -> None:
    """Cut at spaces too where numbers were typed with both, or a row is short without them."""
    width = usual_width(rows[:100])
    for row in rows:
        if any(" " in cell and number(cell) is None for cell in row.cells):
            words = " ".join(row.cells).split()
            numeric = [number(word) is not None for word in words]
            if (all(numeric) and len(words) == 3) or (
                len(row.cells) < width == len(words) and numeric[-1]
            ):
                row.cells[:] = words
