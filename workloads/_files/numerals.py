"""Numbers and times as people write them: with either decimal mark, thousands marks and units."""

import math
import re
import warnings
from collections.abc import Callable, Collection, Sequence
from decimal import Decimal

MILLISECONDS = {"ns": 1e-6, "us": 1e-3, "ms": 1.0, "s": 1e3, "min": 6e4, "h": 3.6e6}
_UNITS = re.compile(
    "(?P<ns>ns(ecs?)?|nanos(econds?)?)|(?P<us>[u\u00b5\u03bc]s(ecs?)?|micros(econds?)?)|"
    "(?P<ms>ms(ecs?)?|millis(econds?)?)|(?P<s>s|sec(ond)?s?)|(?P<min>min(ute)?s?)|(?P<h>h((ou)?rs?)?)"
)
_MISSING = {"", "\\n", "nan", "na", "<na>", "n/a", "#n/a", "null", "none", *"-\u2013\u2014?"}
# The typographic minus, full-width marks, no-break and thin spaces, and the curly apostrophe.
_PLAIN_MARKS = str.maketrans("\u2212\uff0d\uff0e\uff0c\u00a0\u202f\u2009\u2019", "--.,   '")
_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_GROUPED = re.compile(r"([-+]?[1-9]\d{0,2}([., '])\d{3}(?:\2\d{3})*)(?:(?!\2)[.,](\d*))?")
_WITH_UNIT = re.compile(r"(.*[\d.])\s*([^\W\d]+)")
_FLOAT_OF_WHOLE = re.compile(r"[-+]?(0|[1-9]\d{0,99})([.,]0+|([.,]\d+)?[eE][-+]\d\d)?")


def is_missing(cell: str) -> bool:
    """Tell whether a cell is empty, or holds a mark for no value such as NA."""
    return cell.lower() in _MISSING


def is_number(cell: str) -> bool:
    """Tell whether a cell holds a number and nothing else."""
    return number(cell) is not None


def number(cell: str, thousands: str = "") -> float | None:
    """Read a number, or give None. In 1,200 and 1.200 the mark is decimal unless `thousands`."""
    if thousands != "." and _PLAIN.fullmatch(cell):
        return float(cell)
    cell = cell.translate(_PLAIN_MARKS)
    is_decimal = _PLAIN.fullmatch(plain := cell.replace(",", "."))
    grouped = _GROUPED.fullmatch(cell)
    if grouped and (not is_decimal or grouped[2] == thousands):
        return float(f"{grouped[1].replace(grouped[2], '')}.{grouped[3] or 0}")
    return float(plain) if is_decimal else None


def saved_as_float(cell: str) -> int | None:
    """Read an integer that may have passed through a float, as 12.0 or 1.2e+01 did."""
    value = Decimal(cell.replace(",", ".")) if _FLOAT_OF_WHOLE.fullmatch(cell) else None
    return int(value) if value is not None and value == int(value) else None


def whole_numbers(column: Collection[str]) -> dict[str, int | None]:
    """Read integers saved as 12, 12.0 or 1,200. Only in a column of floats is 2.000 read as 2."""
    values = {cell: saved_as_float(cell) for cell in column if not is_missing(cell)}
    if None not in values.values() and not any(map(str.isdecimal, values)):
        return values
    for cell in values:
        grouped = _GROUPED.fullmatch(cell.translate(_PLAIN_MARKS))
        if grouped and not (grouped[3] or "").strip("0"):
            values[cell] = int(grouped[1].replace(grouped[2], ""))
        elif re.fullmatch(r"\d{1,100}", cell):
            values[cell] = int(cell)
    return values


def counts_up(cells: Sequence[str]) -> bool:
    """Tell whether cells count from 0 or 1, as the row and column numbers of pandas and R do."""
    first = saved_as_float(cells[0]) if cells else None
    return first in (0, 1) and all(saved_as_float(c) == n for n, c in enumerate(cells, first or 0))


def time_unit(word: str) -> str | None:
    """Give the key in MILLISECONDS that a word such as "msec" or "(s)" stands for, or None."""
    return found.lastgroup if (found := _UNITS.fullmatch(word.lower().strip("()[]"))) else None


def duration(cell: str, thousands: str = "") -> tuple[float, str | None] | None:
    """Read a number and its unit of time, if it has one. NaN is missing, and None is neither."""
    if (value := number(cell, thousands)) is not None:
        return value, None
    if (parts := _WITH_UNIT.fullmatch(cell)) and (value := number(parts[1], thousands)) is not None:
        return (value, unit) if (unit := time_unit(parts[2])) else None
    return (math.nan, None) if is_missing(cell) else None


def convert(value: float, unit: str, to: str) -> float:
    """Convert a time in decimal arithmetic, so that 0.0121 s is exactly what 12.1 ms is."""
    scale = Decimal(repr(MILLISECONDS[unit])) / Decimal(repr(MILLISECONDS[to]))
    return float(Decimal(repr(value)) * scale)


def thousands_mark(cells: Sequence[str], delimiter: str, place: Callable[[int], str]) -> str:
    """Tell from a column, or else from its delimiter, which mark in 1,200 or 1.200 is thousands."""
    text = "\n".join(cells)

    def find(shape: str) -> dict[str, re.Match[str]]:
        """Find a number for each decimal mark M, where T is the other and N is 1 to 999."""
        shape = rf"(?<![\d.,])(?:{shape})(?![\d.,])".replace("N", r"[1-9]\d{0,2}")
        forms = {m: shape.replace("M", f"[{m}]").replace("T", f"[{t}]") for m, t in (".,", ",.")}
        return {m: found for m, form in forms.items() if (found := re.search(form, text))}

    if not (ambiguous := find(r"NM\d{3}(?![eE])")):
        return ""
    certain = set(find(r"N(T\d{3})+M\d+") if "," in text else ())
    decimal = certain | set(find(r"(?!NM\d{3}(?![\d.,eE]))\d*M\d+|N(T\d{3}){2,}"))
    if decimal == {"."}:
        return ","
    if decimal == {","}:
        mark, doubtful = ".", "" if certain else "."
    else:
        is_mixed = decimal or len(ambiguous) == 2
        mark = "," if delimiter == "," and not is_mixed else ""
        # Spreadsheets that group with points save with semicolons or tabs, and write 950 bare.
        may_group = delimiter == ";" or (delimiter == "\t" and find("N"))
        doubtful = ",." if is_mixed or may_group else ","
    if found := next((ambiguous[m] for m in doubtful if m in ambiguous), None):
        readings = [f"{number(found[0]):g}", re.sub(r"\D", "", found[0])]
        taken, other = reversed(readings) if found[0][-4] == mark else readings
        where = place(text.count("\n", 0, found.start()))
        doubt = f"{where}: {found[0]!r} is taken as {taken}, but could be {other}"
        warnings.warn(f"{doubt}. Use a decimal point and no thousands mark.", stacklevel=2)
    return mark
