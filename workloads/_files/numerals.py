"""Numbers and times as people write them: with either decimal mark, thousands marks and units."""

import math
import re
import warnings
from collections.abc import Callable, Collection, Sequence
from decimal import Decimal

MILLISECONDS = {"ns": 1e-6, "us": 1e-3, "ms": 1.0, "s": 1e3, "min": 6e4, "h": 3.6e6}
_UNIT_SPELLINGS = {
    "ns": "ns|nsecs?|nanos|nanoseconds?",
    "us": "[u\u00b5\u03bc]s|[u\u00b5\u03bc]secs?|micros|microseconds?",
    "ms": "ms|msecs?|millis|milliseconds?",
    "s": "s|secs?|seconds?",
    "min": "mins?|minutes?",
    "h": "h|hrs?|hours?",
}
_MAX_DIGITS = 100
_MISSING = frozenset(
    ["", "\\n", "nan", "na", "<na>", "n/a", "#n/a", "null", "none", "-", "\u2013", "\u2014", "?"]
)
# The typographic minus, full-width marks, no-break and thin spaces, and the curly apostrophe.
_PLAIN_MARKS = str.maketrans("\u2212\uff0d\uff0e\uff0c\u00a0\u202f\u2009\u2019", "--.,   '")
_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_GROUPED = re.compile(r"([-+]?[1-9]\d{0,2}([., '])\d{3}(?:\2\d{3})*)(?:(?!\2)[.,](\d*))?")
_WITH_UNIT = re.compile(r"(.*[\d.])\s*([^\W\d]+)")
_FLOAT_OF_WHOLE = re.compile(r"[-+]?(0|[1-9]\d*)([.,]0+|([.,]\d+)?[eE][-+]\d\d)?")


def _alone(number: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![\d.,])(?:{number})(?![\d.,])")


_THOUSANDS = r"[1-9]\d{0,2}"
# 1,200 and 1.200 can be read two ways. Any other number with a mark shows which is the decimal one.
_AMBIGUOUS = {m: _alone(rf"{_THOUSANDS}[{m}]\d{{3}}(?![eE])") for m in ".,"}
_SHOWS_DECIMAL = {
    m: _alone(rf"(?!{_AMBIGUOUS[m].pattern})\d*[{m}]\d+|{_THOUSANDS}([{other}]\d{{3}}){{2,}}")
    for m, other in (".,", ",.")
}
_SHOWS_BOTH = {m: _alone(rf"{_THOUSANDS}([{other}]\d{{3}})+[{m}]\d+") for m, other in (".,", ",.")}


def is_missing(cell: str) -> bool:
    """Tell whether a cell is empty, or holds a mark for no value such as NA."""
    return cell.lower() in _MISSING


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


def whole_numbers(column: Collection[str]) -> dict[str, int | None]:
    """Read a column's integers exactly, also those saved as 12.0, 1.2e+01 or 1,200.

    2.000 is 2 in a column that is all floats, and otherwise 2000. Any other cell gives None.
    """
    values = {cell: saved_as_float(cell) for cell in column if not is_missing(cell)}
    if None not in values.values() and not any(map(str.isdecimal, values)):
        return values
    for cell in values:
        grouped = _GROUPED.fullmatch(cell.translate(_PLAIN_MARKS))
        if grouped and not (grouped[3] or "").strip("0"):
            values[cell] = int(grouped[1].replace(grouped[2], ""))
        elif cell.isdecimal() and len(cell) <= _MAX_DIGITS:
            values[cell] = int(cell)
    return values


def saved_as_float(cell: str) -> int | None:
    """Read an integer that may have passed through a float, as 12.0 or 1.2e+01 did."""
    if len(cell) > _MAX_DIGITS or not _FLOAT_OF_WHOLE.fullmatch(cell):
        return None
    value = Decimal(cell.replace(",", "."))
    return int(value) if value == value.to_integral_value() else None


def time_unit(word: str) -> str | None:
    """Give the key in MILLISECONDS that a word such as "msec" stands for, or None."""
    word = word.lower()
    return next(
        (unit for unit, known in _UNIT_SPELLINGS.items() if re.fullmatch(known, word)), None
    )


def duration(cell: str, thousands: str = "") -> tuple[float, str | None] | None:
    """Read a number and its unit of time, if it has one. NaN is missing, and None is neither."""
    if (value := number(cell, thousands)) is not None:
        return value, None
    if is_missing(cell):
        return math.nan, None
    if (parts := _WITH_UNIT.fullmatch(cell)) and (unit := time_unit(parts[2])):
        value = number(parts[1], thousands)
        return None if value is None else (value, unit)
    return None


def convert(value: float, unit: str, to: str) -> float:
    """Convert a time in decimal arithmetic, so that 0.0121 s is exactly what 12.1 ms is."""
    if unit == to:
        return value
    scales = Decimal(repr(MILLISECONDS[unit])), Decimal(repr(MILLISECONDS[to]))
    return float(Decimal(repr(value)) * scales[0] / scales[1])


def thousands_mark(cells: Sequence[str], delimiter: str, place: Callable[[int], str]) -> str:
    """Tell from a column's other numbers whether 1,200 or 1.200 is above a thousand.

    Gives "," or "." for `number`, or "" for neither. Where the column leaves it open, the
    delimiter decides, and a warning names the `place` of the first such cell.
    """
    text = "\n".join(cells)
    ambiguous = {m: found for m in ".," if m in text and (found := _AMBIGUOUS[m].search(text))}
    if not ambiguous:
        return ""
    certain = {m for m in ".," if "," in text and _SHOWS_BOTH[m].search(text)}
    decimal = certain | {m for m in ".," if _SHOWS_DECIMAL[m].search(text)}
    if decimal == {"."}:
        return ","
    if decimal == {","}:
        mark, doubtful = ".", "" if certain else "."
    elif decimal or len(ambiguous) == 2:
        mark, doubtful = "", ",."
    else:
        mark = "," if delimiter == "," else ""
        # Spreadsheets that group with points save with semicolons or tabs, and write 950 bare.
        may_group = delimiter == ";" or (delimiter == "\t" and _alone(_THOUSANDS).search(text))
        doubtful = ",." if may_group else ","
    if found := next((ambiguous[m] for m in doubtful if m in ambiguous), None):
        value, digits = found[0], re.sub(r"\D", "", found[0])
        readings = [f"{int(digits) / 1000:g}", digits]
        taken, other = readings[:: -1 if mark and mark in value else 1]
        warnings.warn(
            f"{place(text.count(chr(10), 0, found.start()))}: {value!r} is taken as {taken}, but "
            f"could be {other}. Save the numbers with a decimal point and no thousands mark.",
            stacklevel=2,
        )
    return mark
