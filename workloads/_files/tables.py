"""Cutting text into rows and cells: finding its delimiter, and setting its comments apart."""

import csv
import itertools
import re
import statistics
import warnings
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from .numerals import is_number

HEADING_ROWS = 20  # how far down a header is looked for
ERROR_CELL = re.compile(r"#(N/A|[A-Z/0]+[!?])")  # a spreadsheet's
_DELIMITERS = "\t;,|"  # Decimal commas come beside tabs and semicolons, so those go first.
_HASH = rf"(?!{ERROR_CELL.pattern})#"
_COMMENT_START = re.compile(rf"\s*(?:{_HASH}|(?:%|//)(?:\s|$))")
_RULE = re.compile(r"(?=[-=+|:,;\s]*$).*(---|===)")  # a line that is drawn below a header


class Row(NamedTuple):
    """The cells of one line of a file."""

    place: str  # the file and line, for messages
    line: int
    cells: list[str]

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
        return next((n for n in range(len(self.cells), 0, -1) if self.cells[n - 1]), 0)


class Table(NamedTuple):
    """A file cut into rows and cells."""

    rows: list[Row]  # without a last row of totals
    comments: list[Row]
    empty_rows: list[Row]  # of delimiters alone
    delimiter: str  # a space stands for any run of white space
    lines: list[str]


def split_table(text: str, path: str, is_outermost: bool = True) -> Table:
    """Cut text at its delimiter. A `#` starts a comment, unless names in the table start so."""
    stated = re.match(r'(?i)"?sep=(.)"?[ \t]*(?=\n|$)', text)
    lines = text[stated.end() if stated else 0 :].split("\n")
    delimiter = stated[1] if stated else _find_delimiter(lines)
    comments = _remove_comments(lines, delimiter, path)
    try:
        every = list(_parse(lines, delimiter, path))
    except ValueError:  # R's write.table escapes a quote with a backslash.
        every = list(_parse((line.replace('\\"', '""') for line in lines), delimiter, path))
    rows = [row for row in every if any(row.cells) and (row.cells[0][:2] != "# " or row.cell(1))]
    if is_outermost and rows and all(row.width() == 1 for row in rows):
        # A spreadsheet may have taken each whole line as one cell.
        inner = {row.line: row.cells[0] for row in rows}
        return split_table("\n".join(inner.get(n + 1, "") for n in range(len(lines))), path, False)
    _split_spaced_cells(rows, delimiter)
    label, *figures = filter(None, rows[-1].cells) if rows[1:] else [""]
    is_total = re.fullmatch(r"(?i)(grand )?totals?:?|sum:?|mean|average", label)
    if is_total and all(map(is_number, figures)) and not any(label in r.cells for r in rows[:-1]):
        rows.pop().warn("a row of totals, and skipped", f"If it is not, rename {label!r}.")
    return Table(rows, comments, [row for row in every if not any(row.cells)], delimiter, lines)


def usual_width(rows: Iterable[Row]) -> int:
    """Give the most common width of rows, the larger at a tie."""
    return max(statistics.multimode(row.width() for row in rows), default=0)


def column(rows: Iterable[Row], index: int) -> list[str]:
    """Give one cell of each row."""
    return [row.cell(index) for row in rows]


def drop_columns(rows: list[Row], count: int | None = None) -> list[Row]:
    """Drop columns at the left: `count` of them, or else those that are empty."""
    if count is None:
        count = min(next(i for i, cell in enumerate(row.cells) if cell) for row in rows)
    return [row._replace(cells=row.cells[count:]) for row in rows] if count else rows


def _find_delimiter(lines: list[str]) -> str:
    bare = (re.sub(r"(^|\s)(#+|%|//)\s.*", "", re.sub('"[^"]*"', "x", line)) for line in lines)
    filled = [line.strip(" ") for line in itertools.islice(filter(str.strip, bare), 1000)]
    sample = [line for line in filled if not line.lstrip().startswith("#")] or filled
    # A tab after a comma or semicolon only aligns the next cell.
    sample = [re.sub(r"([,;])\t+", r"\1", line) for line in sample[:50]]
    found = [each for each in _DELIMITERS if 2 * sum(each in line for line in sample) > len(sample)]
    # Titles and lone nodes lack the delimiter, and may outnumber the rows of a short table.
    found = found or [each for each in _DELIMITERS if sum(each in s for s in sample[-2:]) == 2]
    if not found and all(len(line.split()) == 1 for line in sample[len(sample) == 2 :]):
        found = [each for each in ",;" if each in "".join(sample)]
    # Another may only end the lines, or be text in some cells that the header lacks.
    if "," in found and found[0] not in sample[0].rstrip():
        is_padding = not any(found[0] in line.rstrip() for line in sample)
        found = [","] if is_padding or re.search(r"\D,|,\D", sample[0]) else found
    # Of several, take one that links names or cuts off a number, unless the first makes a pair.
    cutting = (d for d in found if _links(d, sample) or any(map(is_number, sample[-1].split(d))))
    best = found[0] if found else " "
    best = best if best in "\t " or sample[-1].count(best) == 1 else next(cutting, best)
    return " " if best in ";,|" and _is_inside_spaced_cells(best, sample) else best


def _links(delimiter: str | None, sample: list[str]) -> int:
    """Count the names in both of the first two columns, which shows lines to be cut rightly."""
    rows = [cells for line in sample if (cells := line.split(delimiter))[1:]]
    return len({row[0].strip() for row in rows} & {row[1].strip() for row in rows})


def _is_inside_spaced_cells(mark: str, sample: list[str]) -> bool:
    """Tell whether lines such as `a b 1,5` and `Leeds,UK York,UK 3` are cut at their spaces."""
    rows = [line.split() for line in sample if mark in line]
    marked = [cell for row in rows for cell in row if mark in cell]
    if min(map(len, rows)) < 2 or any(cell.strip(mark) != cell for cell in marked):
        return False
    gain = _links(None, sample) - _links(mark, sample)
    if all(map(is_number, marked)):
        return gain > 0 or all(is_number(row[-2]) for row in rows)
    if (last := rows[-1])[2:] and mark in last[-1] and not is_number(last[-1]):
        return False
    # `Gate 1,Gate 2` has the mark in only one word, and `Bank,Old Street,3` ends with a cell.
    is_list = len(set(map(len, rows))) == 1 and len(marked) > len(rows)
    is_list = is_list and (mark not in last[-1] or not is_number(last[-1].split(mark)[-1]))
    is_matrix = all(mark not in cell and is_number(cell) for cell in last[-2:])
    return gain > 0 or (gain == 0 and (is_list or is_matrix))


def _remove_comments(lines: list[str], delimiter: str, path: str) -> list[Row]:
    """Take comments, and the white space that the csv module would refuse, out of the lines."""
    comments, cut = [], None if delimiter == " " else delimiter
    hashed = (line.split(cut) for line in lines if "#" in line)
    # The widths of rows whose second cell is a name such as #tea.
    if widths := {len(row) for row in hashed if row[1:] and re.match(rf"\s*{_HASH}\w", row[1])}:
        widths &= {len(x.split(cut)) for x in lines if x.strip() and "#" not in x} or widths
    space, mark = r"[^\S\t]" if delimiter == "\t" else r"\s", re.escape(delimiter)
    after_space = r"()\s#(?!\w)" if widths else rf"()\s{_HASH}"
    after_number = rf"({mark} *[\d.,]+) +#(?!\d)"  # A name may hold a spaced #.
    for index, line in enumerate(lines):
        if _COMMENT_START.match(line):
            first, *others = cells = [cell.strip() for cell in line.split(cut)]
            is_header = first == "#" and delimiter in ",;" and any(others)
            if not is_header and not (len(cells) in widths and re.match(r"#\w", first)):
                comments.append(Row(f"{path}, line {index + 1}", index + 1, cells))
                line = ""
        if "#" in line:
            line = re.sub(rf'("[^"]*")|{after_number if cut else after_space}.*', r"\1\2", line)
        if cut and '"' in line:
            line = re.sub(rf'(^|{mark}){space}*("[^"]*(?:""[^"]*)*"){space}*', r"\1\2", line)
        lines[index] = "" if _RULE.match(line) else line if cut else " ".join(line.split())
    return comments


def _parse(lines: Iterable[str], delimiter: str, path: str) -> Iterator[Row]:
    ended, start = (line + "\n" for line in lines), 1
    reader = csv.reader(ended, delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        for cells in reader:
            if len(cells) > 1 or (cells and cells[0].strip()):
                yield Row(f"{path}, line {start}", start, list(map(str.strip, cells)))
            start = reader.line_num + 1
    except csv.Error:
        advice = 'Close each quoted cell, and write "" for a quote inside.'
        raise ValueError(f"{path}, line {start}: its quotes do not pair up. {advice}") from None


def _split_spaced_cells(rows: list[Row], delimiter: str) -> None:
    """Cut numbers that were typed with both spaces and tabs. Refuse any other such mixture."""
    width = usual_width(rows[:100])
    for row in rows:
        if delimiter == "\t" and any(" " in cell and not is_number(cell) for cell in row.cells):
            words = " ".join(row.cells).split()
            is_short = len(row.cells) < width == len(words) and is_number(words[-1])
            if is_short or (len(words) == 3 and all(map(is_number, words))):
                row.cells[:] = words
    is_row = re.compile(r"([-+\d.,eE]+\s+){2,}[-+\d.,eE]+").fullmatch
    if rows and all(is_row(row.cells[0]) and not is_row(row.cell(1)) for row in rows):
        raise rows[0].error(f"{rows[0].cells[0]!r:.40} is one cell. Use one delimiter throughout.")
