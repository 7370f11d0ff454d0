"""Names of nodes, sites and columns, and which spellings of them mean the same."""

import re
import unicodedata
import warnings

from .numerals import number, saved_as_float, time_unit, whole_numbers
from .tables import Row

_INVISIBLE = re.compile("[\u00ad\u200b\u200e\u200f\u2060]")
_ACCENTS = re.compile("[\u0300-\u036f]")
_PLAIN_PUNCTUATION = str.maketrans("\u2018\u2019\u201c\u201d\u2010\u2013\u2014", "''\"\"---")
_PLAIN_INTEGER = re.compile("0|[1-9][0-9]*")
_ROUNDED_BY_SPREADSHEET = re.compile(r"\d[.,]\d{1,5}E\+[1-9]\d")


def tidy(name: str) -> str:
    """Remove the differences that cannot be seen: Unicode normal form and white space."""
    return " ".join(unicodedata.normalize("NFC", _INVISIBLE.sub("", name)).split())


def words(name: str) -> list[str]:
    """Cut a name such as `linkDelay (ms)` into words, in lower case and without accents."""
    name = _ACCENTS.sub("", unicodedata.normalize("NFKD", tidy(name)))
    return re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name).casefold())


def unit_in(name: str) -> str | None:
    """Give the unit of time that ends a heading such as `Latency (ms)`, or None."""
    parts = words(name)
    return time_unit(parts[-1]) if parts else None


def node_ids(first_rows: dict[str, Row], ends: list[tuple[str, str]]) -> dict[str, str]:
    """Map each spelling of a node, given with the row where it first appears, to one id.

    `ends` has the two spellings of each row. Those that are surely one node are merged in
    silence, and those that probably are, with a warning. Those that only look alike are kept
    apart, with a warning.
    """
    if all(map(_PLAIN_INTEGER.fullmatch, first_rows)):
        return {name: name for name in first_rows}
    ids = _merge_numbers(first_rows, [{pair[end] for pair in ends} for end in (0, 1)])
    joined = set(ends)
    known = set(ids.values())
    alike: dict[str, list[str]] = {}
    merged: list[tuple[str, str]] = []
    apart: list[tuple[str, str]] = []
    for name, id_ in ids.items():
        earlier = alike.setdefault(_outline(_without_comment(id_, known)), [])
        if any(ids[other] == id_ for other in earlier):
            continue
        same = next((each for each in earlier if _is_retyped(ids[each], id_, known)), None)
        if same and joined.isdisjoint([(same, name), (name, same)]):
            ids[name] = ids[same]
            merged.append((name, same))
        else:
            apart += [(name, other) for other in earlier[:1]]
            earlier.append(name)
    for pairs, verdict in (
        (merged, "are taken as one node. If they are two, rename one"),
        (apart, "are taken as two nodes. If they are one, spell them alike"),
    ):
        for name, other in pairs[:1]:
            more = f" The same goes for {len(pairs) - 1:,} more." if pairs[1:] else ""
            warnings.warn(
                f"{first_rows[name].place}: {name!r} and {other!r} of line "
                f"{first_rows[other].line} {verdict}.{more}",
                stacklevel=2,
            )
    return ids


def _merge_numbers(first_rows: dict[str, Row], columns: list[set[str]]) -> dict[str, str]:
    """Make 1, 1.0 and 1e+00 one id, unless ids such as 1.1 show that the digits are text."""
    ids = {name: tidy(name) for name in first_rows}
    if name := next(filter(_ROUNDED_BY_SPREADSHEET.fullmatch, ids), None):
        first_rows[name].warn(
            f"an edge of the node {name!r}",
            "A spreadsheet has rounded that id, which may merge nodes. Format the ids as text.",
        )
    wholes: dict[str, int | None] = {}
    for column in columns:
        wholes |= whole_numbers({ids[name] for name in column if name in ids})
    fractions = [
        name
        for name, id_ in ids.items()
        if re.search("[.,]", id_) and number(id_) is not None and wholes.get(id_) is None
    ]
    if not fractions:
        known = set(ids.values())
        for name, id_ in ids.items():
            value, as_float = wholes.get(id_), saved_as_float(id_)
            if str(value) not in known and str(as_float) in known and as_float is not None:
                value = as_float  # A lone 2.000 among small ids.
            if value is not None and not re.match(r"0\d", id_):  # Zeros may be part of a code.
                ids[name] = str(value)
        return ids
    if any(not re.search("[.,]", name) for name in ids):
        first_rows[fractions[0]].warn(
            f"an edge of the node {fractions[0]!r}",
            "If that is a delay, give each row a source and a target before it.",
        )
    return ids


def _without_comment(name: str, known: set[str]) -> str:
    before = re.split(r" # (?=\D)", name)[0]
    return before if before in known else name


def _typed(name: str) -> str:
    """Undo what a keyboard or word processor changes: case, quotes, dashes and letter width."""
    name = unicodedata.normalize("NFKC", name).translate(_PLAIN_PUNCTUATION)
    return name.casefold().strip("'\"")


def _outline(name: str) -> str:
    """Reduce a name to what it shares with those that look like it."""
    name = _ACCENTS.sub("", unicodedata.normalize("NFKD", _typed(name))).strip(".,;:")
    return re.sub(r"(?<=\D)[-_ .]+(?=\D)|^0+(?=\d+$)|(?<=\d)\.0+$", "", name)


def _is_retyped(one: str, other: str, known: set[str]) -> bool:
    one, other = _without_comment(one, known), _without_comment(other, known)
    if one == other:
        return True
    # In short names and in codes such as aXb, case tells nodes apart.
    are_words = all(
        len(re.findall(r"[^\W\d_]", name)) >= 3 and not re.search("[a-z][A-Z]", name)
        for name in (one, other)
    )
    return are_words and _typed(one) == _typed(other)
