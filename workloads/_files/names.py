"""Names of nodes, sites and columns, and which spellings of them mean the same."""

import re
import unicodedata
import warnings
from collections import defaultdict

import ftfy

from .numerals import is_number, saved_as_float, whole_numbers
from .tables import Row

_SLIGHT_MARKS = r"(?<=\D)[-_ .]+(?=\D)|^0+(?=\d+$)|(?<=\d)\.0+$"
_PLAIN_PUNCTUATION = str.maketrans("\u2018\u2019\u201c\u201d\u2010\u2013\u2014", "''\"\"---")


def mend(name: str) -> str:
    """Give a name its plain accents, also one that was garbled as `KÃ¶ln`."""
    return name if name.isascii() else unicodedata.normalize("NFC", ftfy.fix_encoding(name))


def tidy(name: str) -> str:
    """Mend a name, and remove the differences that cannot be seen, such as in white space."""
    return " ".join(re.sub("[\u00ad\u200b\u200e\u200f\u2060]", "", mend(name)).split())


def words(name: str) -> list[str]:
    """Cut a name such as `linkDelay (ms)` into words, in lower case and without accents."""
    name = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", _unaccented(tidy(name)))
    return re.findall(r"[^\W\d_]+|\d+", name.casefold())


def node_ids(first_rows: dict[str, Row], ends: list[tuple[str, str]]) -> dict[str, str]:
    """Map each spelling of a node to one id, and warn of spellings that only look alike."""
    if all(re.fullmatch("0|[1-9][0-9]*", name) for name in first_rows):
        return {name: name for name in first_rows}
    ids, joined = _merge_numbers(first_rows, ends), set(ends)
    known, doubts = set(ids.values()), defaultdict(list)
    alike: dict[str, dict[str, str]] = {}  # by outline: each spelling, as it was typed
    for name, id_ in ids.items():
        before_comment = re.split(r" # (?=\D)", id_)[0]
        outline, typed = _reduced(before_comment if before_comment in known else id_)
        earlier = alike.setdefault(outline, {})
        same = next((other for other in earlier if earlier[other] == typed), "")
        if id_ in map(ids.get, earlier):
            continue
        if same and joined.isdisjoint([(same, name), (name, same)]):
            ids[name] = ids[same]
            doubts["one node. If they are two, rename one"].append((name, same))
        elif earlier:
            doubts["two nodes. If they are one, spell them alike"].append((name, min(earlier)))
        earlier.setdefault(name, typed)
    for verdict, ((name, other), *others) in doubts.items():
        pair = f"{name!r} and {other!r} of line {first_rows[other].line} are taken as"
        more = f" The same goes for {len(others):,} more." if others else ""
        warnings.warn(f"{first_rows[name].place}: {pair} {verdict}.{more}", stacklevel=2)
    return ids


def _merge_numbers(first_rows: dict[str, Row], ends: list[tuple[str, str]]) -> dict[str, str]:
    """Make 1, 1.0 and 1e+00 one id, unless ids such as 1.1 show that the digits are text."""
    ids = {name: tidy(name) for name in first_rows}
    if name := next((n for n in ids if re.fullmatch(r"\d[.,]\d{1,5}E\+[1-9]\d", n)), None):
        advice = "A spreadsheet has rounded that id, which may merge nodes. Format the ids as text."
        first_rows[name].warn(f"an edge of the node {name!r}", advice)
    sources, targets = ({ids[pair[end]] for pair in ends if pair[end] in ids} for end in (0, 1))
    wholes, known = whole_numbers(sources) | whole_numbers(targets), set(ids.values())
    marked = [name for name in ids if re.search("[.,]", name)]
    if name := next((n for n in marked if is_number(ids[n]) and wholes.get(ids[n]) is None), None):
        if len(marked) < len(ids):
            advice = "If that is a delay, give each row a source and a target before it."
            first_rows[name].warn(f"an edge of the node {name!r}", advice)
        return ids
    for name, id_ in ids.items():
        value, as_float = wholes.get(id_), saved_as_float(id_)
        if str(value) not in known and str(as_float) in known and as_float is not None:
            value = as_float  # A lone 2.000 among small ids.
        if value is not None and not re.match(r"0\d", id_):  # Zeros may be part of a code.
            ids[name] = str(value)
    return ids


def _unaccented(name: str) -> str:
    return re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", name))


def _reduced(name: str) -> tuple[str, str]:
    """Give what a name shares with those that look like it, and with itself when retyped."""
    typed = unicodedata.normalize("NFKC", name).translate(_PLAIN_PUNCTUATION).casefold()
    outline = re.sub(_SLIGHT_MARKS, "", _unaccented(typed).strip("'\".,;:"))
    # In short names and in codes such as aXb, case tells nodes apart.
    is_word = len(re.findall(r"[^\W\d_]", name)) >= 3 and not re.search("[a-z][A-Z]", name)
    return outline, typed.strip("'\"") if is_word else name
