"""Reading format specifications, and the templates of `%` and `str.format`.

Each gives None for what it does not know, which Python then formats itself.
"""

import itertools
import re
import string
from collections.abc import Sequence
from typing import NamedTuple

from ...kernels.text.digits import MOST_PRECISION

_SPECIFICATION = re.compile(
    r"(?:(?P<fill>.)?(?P<align>[<>^=]))?(?P<sign>[-+ ])?(?P<zero>0)?(?P<width>[1-9][0-9]{0,5})?"
    r"(?P<separator>[,_])?(?:\.(?P<precision>[0-9]{1,3}))?(?P<style>[dfegs%])?",
    re.DOTALL,
)
_PERCENT = re.compile(r"%([-+ 0]*)([0-9]*)(\.[0-9]+)?([diufegsr%])|%")
TRUNCATED = "whole"  # the conversion of `%d`


class Specification(NamedTuple):
    """The parts of one such as `>8,.2f`. Those that are not given are empty."""

    fill: str
    align: str
    sign: str
    width: int
    separator: str
    precision: int | None
    style: str


class Field(NamedTuple):
    """A gap in a template: for which value it is, and how that is shown."""

    place: int
    conversion: str = ""  # "s", "r" or TRUNCATED
    specification: str = ""


Template = list[str | Field]


def read_specification(text: str) -> Specification | None:
    """As `format` reads it."""
    if not (match := _SPECIFICATION.fullmatch(text)):
        return None
    part = match.groupdict("")
    precision = int(part["precision"]) if part["precision"] else None
    fill = part["fill"] or part["zero"] or " "
    align = part["align"] or "=" * bool(part["zero"])
    if (precision or 0) > MOST_PRECISION or (part["separator"] and align == "="):
        return None
    sign, width = part["sign"], int(part["width"] or 0)
    return Specification(fill, align, sign, width, part["separator"], precision, part["style"])


def read_percent(text: str, count: int) -> Template | None:
    """The template of `text % values`, for so many values."""
    found, places, end = Template(), itertools.count(), 0
    for match in _PERCENT.finditer(text):
        flags, width, precision, style = match.groups("")
        found.append(text[end : match.start()])
        end = match.end()
        if match[0] == "%%":
            found.append("%")
            continue
        if style in ("", "%") or (precision and style in "diusr"):
            return None
        align = "<" if "-" in flags else ">" if style in "sr" or "0" not in flags else ""
        if style in "sr":
            found.append(Field(next(places), style, align + width if width else ""))
            continue
        sign = "+" if "+" in flags else " " * (" " in flags)
        start = f"{align}{sign}{'0' * (not align)}{width}"
        conversion = TRUNCATED if style in "diu" else ""
        found.append(
            Field(next(places), conversion, start + ("" if conversion else precision + style))
        )
    return [*found, text[end:]] if next(places) == count else None


def read_braces(text: str, count: int, keywords: Sequence[str]) -> Template | None:
    """The template of `text.format(...)`, for so many values and then these named ones."""
    try:
        text_parts = list(string.Formatter().parse(text))
    except ValueError:
        return None
    found, places = Template(), itertools.count()
    names = {name for _, name, _, _ in text_parts if name is not None}
    if "" in names and any(map(str.isdecimal, names)):
        return None
    for before, name, specification, conversion in text_parts:
        found.append(before)
        if name is None:
            continue
        place = int(name) if name.isdecimal() else count if name else next(places)
        if name in keywords:
            place = count + keywords.index(name)
        elif place >= count:
            return None
        if "{" in (specification or "") or conversion not in (None, "s", "r"):
            return None
        found.append(Field(place, conversion or "", specification or ""))
    return found
