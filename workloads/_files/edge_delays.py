"""Choosing the attribute that holds a graph's delays, and reading its values."""

import math
import re
import warnings
from typing import Any, NamedTuple

from .graph import Edge, Graph
from .names import tidy, unit_in, words
from .numerals import convert, duration, thousands_mark

_USUAL_NAMES = ("delay", "latency")
_QUALIFIED = re.compile(
    r"(link|edge|prop|propagation|oneway|mean|avg|average)*(delays?|latency|latencies)(in)?"
    r"(?P<unit>[nu\u03bcm]?s|[a-z]*sec(ond)?s?|millis|micros|min(ute)?s?|h|hours?)?"
)
_TIME_LIKE = re.compile(r"delay|laten|rtt|\bping|\blag\b|time\b|duration")
_NOT_DELAYS = re.compile(r"^(id|key_?|index|unnamed.*|x|#)$|_id$|speed|bandwidth|capacity|loss")


class Delays(NamedTuple):
    """The delays that a file states."""

    attribute: str | None
    values: list[float]  # for each edge; NaN where it has none
    unit: str  # that of the attribute's name, or else ms


def read_delays(graph: Graph, wanted: str | None, path: str) -> Delays:
    """Read the attribute `wanted`, or choose one and warn of any other that may hold delays."""
    samples: dict[str, Any] = {}  # a value of each attribute; a number if it has any
    numeric: set[str] = set()
    for edge in graph.edges:
        for name in edge.attributes.keys() - numeric:
            samples[name] = edge.attributes[name]
            if (time := duration(_text(samples[name]))) and not math.isnan(time[0]):
                numeric.add(name)
    if wanted is None:
        attribute = _choose(sorted(samples), numeric)
        _warn_of_unused({n: samples[n] for n in sorted(samples)}, numeric, attribute, path)
    else:
        attribute = _find(wanted, sorted(samples), path)
    if attribute is None:
        return Delays(None, [math.nan] * len(graph.edges), "ms")
    unit = _unit_of(attribute) or "ms"
    if wanted is None and unit != "ms":
        warnings.warn(
            f"{path}: the delays in {attribute!r} are not converted, so the model's unit of time "
            f"is 1 {unit}. Give delay={attribute!r} to confirm that.",
            stacklevel=2,
        )
    return Delays(attribute, _read_values(graph, attribute, unit), unit)


def _text(value: Any) -> str:
    return "" if value is None else str(value).strip()


def _unit_of(attribute: str) -> str | None:
    if re.search(r"(^|[^(\[])min$", attribute):  # In delay_min it may be short for minimum.
        return None
    qualified = _QUALIFIED.fullmatch("".join(words(attribute)))
    return unit_in(attribute) or (unit_in(qualified["unit"] or "") if qualified else None)


def _find(wanted: str, names: list[str], path: str) -> str:
    matches = [name for name in names if name == tidy(wanted).lower()]
    matches = matches or [name for name in names if words(name) == words(wanted.lower())]
    if len(matches) != 1:
        listing = ", ".join(names[:20]) or "none"
        raise ValueError(f"No edge of {path} has the attribute {wanted!r}. They have: {listing}.")
    return matches[0]


def _choose(names: list[str], numeric: set[str]) -> str | None:
    qualified = [n for n in names if n in numeric and _QUALIFIED.fullmatch("".join(words(n)))]
    return next((name for name in (*_USUAL_NAMES, *qualified, "weight") if name in names), None)


def _warn_of_unused(
    samples: dict[str, Any], numeric: set[str], chosen: str | None, path: str
) -> None:
    def may_hold_delays(name: str) -> bool:
        if name not in numeric:
            return chosen is None and bool(re.search("delay|laten|rtt", name))
        has_unit = (duration(_text(samples[name])) or (0, None))[1]
        if has_unit or _unit_of(name) or _TIME_LIKE.search(" ".join(words(name))):
            return True
        if name == "weight":
            return chosen not in _USUAL_NAMES
        return chosen in (None, "weight") and not _NOT_DELAYS.search(name)

    if unused := [name for name in samples if name != chosen and may_hold_delays(name)]:
        used = f"The delays are from {chosen!r}" if chosen else "No attribute gives the delays"
        warnings.warn(
            f"{path}: {used}, and {', '.join(map(repr, unused[:10]))} is left unused. To take "
            f"them from there, give delay={unused[0]!r}.",
            stacklevel=2,
        )


def _read_values(graph: Graph, attribute: str, unit: str) -> list[float]:
    given = [edge.attributes.get(attribute) for edge in graph.edges]
    # A number that the format itself has parsed is not open to doubt.
    texts = [" ".join(value.split()) if isinstance(value, str) else "" for value in given]
    mark = thousands_mark(texts, graph.delimiter, lambda index: graph.edges[index].place)
    values, bare, foreign = [], None, None
    for edge, value, text in zip(graph.edges, given, texts, strict=True):
        time = duration(text, mark) if text else duration(_text(value))
        if time is None or time[0] < 0 or time[0] == math.inf:
            raise _not_a_delay(edge, attribute, graph.delimiter)
        values.append(convert(time[0], time[1] or unit, unit))
        if time[1] is None and time[0] > 0:
            bare = bare or edge
        elif time[1] not in (None, unit):
            foreign = time[1]
    if bare and foreign and not _unit_of(attribute):
        warnings.warn(
            f"{bare.place}: its {attribute} {bare.attributes[attribute]!r} is taken as {unit}, "
            f"though others are in {foreign}. Give it a unit.",
            stacklevel=2,
        )
    if lacking := [e for e, value in zip(graph.edges, values, strict=True) if math.isnan(value)]:
        warnings.warn(
            f"{lacking[0].place}: it has no {attribute}. Such edges, {len(lacking):,} in all, take "
            "their delay from coordinates, or else default_delay.",
            stacklevel=2,
        )
    return values


def _not_a_delay(edge: Edge, attribute: str, delimiter: str) -> ValueError:
    given = edge.attributes[attribute]
    advice = "Write a time such as 12.5 or 12.5 ms, or leave it empty."
    if delimiter == " " and str(given).isalpha():
        advice += " If it is part of a name with a space, put the name in quotes."
    return ValueError(
        f"{edge.place}: its {attribute} {given!r:.40} is not a number, 0 or more. {advice}"
    )
