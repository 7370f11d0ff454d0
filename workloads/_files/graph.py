"""A graph as a file gives it, and the delays that its edges state."""

import math
import re
import warnings
from collections.abc import Iterable
from typing import Any, NamedTuple

from .names import tidy, words
from .numerals import convert, duration, thousands_mark, time_unit

Attributes = dict[str, Any]  # by names in lower case
_USUAL_NAMES = ("delay", "latency")
_QUALIFIED = re.compile(
    r"(link|edge|prop|propagation|oneway|mean|avg|average)*(delays?|latency|latencies)(in)?"
    r"(?P<unit>[nu\u03bcm]?s|[a-z]*sec(ond)?s?|millis|micros|min(ute)?s?|h|hours?)?"
)
_TIME_LIKE = re.compile(r"delay|laten|rtt|\bping|\blag\b|time\b|duration")
_NOT_DELAYS = re.compile(r"^(id|key_?|index|unnamed.*|x|#)$|_id$|speed|bandwidth|capacity|loss")


class Edge(NamedTuple):
    """An edge between two node ids."""

    source: str
    target: str
    is_directed: bool | None  # None where the file does not say
    attributes: Attributes
    place: str  # for messages


class Graph(NamedTuple):
    """Nodes and edges in the file's order, with parallel edges, loops and lone nodes."""

    nodes: dict[str, Attributes]  # by id
    edges: list[Edge]
    delimiter: str = ""  # of a table, where it hints at the decimal mark


def make_graph(path: str, nodes: Iterable[tuple], edges: Iterable[tuple]) -> Graph:
    """Check and join nodes (id, attributes) and edges (source, target, is_directed, attributes)."""
    graph = Graph({}, [])
    for key, attributes in nodes:
        if key is None or _id(key) in graph.nodes:
            raise ValueError(f"{path}: the node id {key!r} is missing or repeated.")
        graph.nodes[_id(key)] = by_lower_name(attributes)
    for *ends, is_directed, attributes in edges:
        source, target = map(_id, ends)
        place = f"{path}, the edge from {source!r} to {target!r}"
        if unknown := [end for end in (source, target) if end not in graph.nodes]:
            advice = f"Add a node with the id {unknown[0]!r}, or correct the edge."
            raise ValueError(f"{place}: one of its ends is not a node of the file. {advice}")
        graph.edges.append(Edge(source, target, is_directed, by_lower_name(attributes), place))
    return graph


def by_lower_name(attributes: dict[Any, Any]) -> Attributes:
    """Put the names of attributes in lower case."""
    return {str(name).strip().lower(): value for name, value in attributes.items()}


def _id(value: Any) -> str:
    return tidy(str(int(value) if isinstance(value, float) and value.is_integer() else value))


def read_delays(graph: Graph, wanted: str | None, path: str) -> tuple[str | None, list[float], str]:
    """Give the attribute, each edge's delay or NaN, and their unit: the attribute's, or else ms."""
    names = sorted({name for edge in graph.edges for name in edge.attributes})
    if wanted is None:
        attribute = _choose(graph, names, path)
    else:
        alike = [name for name in names if words(name) == words(wanted.lower())]
        attribute = alike[0] if len(alike) == 1 else tidy(wanted).lower()
        if attribute not in names:
            raise ValueError(f"No edge of {path} has the attribute {wanted!r}, only {names[:20]}.")
    if attribute is None:
        return None, [math.nan] * len(graph.edges), "ms"
    if (unit := _unit_of(attribute) or "ms") != "ms" and wanted is None:
        cause = f"the delays are not converted, so the model's unit of time is 1 {unit}"
        warnings.warn(f"{path}: {cause}. Give delay={attribute!r} to confirm that.", stacklevel=2)
    return attribute, _read_values(graph, attribute, unit), unit


def _unit_of(attribute: str) -> str | None:
    qualified = _QUALIFIED.fullmatch("".join(parts := words(attribute)))
    unit = time_unit((qualified and qualified["unit"]) or "".join(parts[-1:]))
    return None if re.search(r"(^|[^(\[])min$", attribute) else unit  # delay_min may be a minimum


def _choose(graph: Graph, names: list[str], path: str) -> str | None:
    """Choose the likeliest attribute, and warn of any other that may hold delays."""
    units = {}  # of each attribute that has a number, the unit of the first
    for name in names:
        times = (duration(str(edge.attributes.get(name)).strip()) for edge in graph.edges)
        if time := next((each for each in times if each and not math.isnan(each[0])), None):
            units[name] = time[1]
    qualified = [name for name in units if _QUALIFIED.fullmatch("".join(words(name)))]
    chosen = next((name for name in (*_USUAL_NAMES, *qualified, "weight") if name in names), None)

    def may_hold_delays(name: str) -> bool:
        if name not in units:
            return chosen is None and bool(re.search("delay|laten|rtt", name))
        if units[name] or _unit_of(name) or _TIME_LIKE.search(" ".join(words(name))):
            return True
        is_weak = chosen in (None, "weight") or (name == "weight" and chosen not in _USUAL_NAMES)
        return is_weak and not _NOT_DELAYS.search(name)

    if unused := [repr(name) for name in names if name != chosen and may_hold_delays(name)]:
        used = f"The delays are from {chosen!r}" if chosen else "No attribute gives the delays"
        rest = f"{', '.join(unused[:10])} is left unused. To use it, give delay={unused[0]}"
        warnings.warn(f"{path}: {used}, and {rest}.", stacklevel=2)
    return chosen


def _read_values(graph: Graph, attribute: str, unit: str) -> list[float]:
    given = [edge.attributes.get(attribute) for edge in graph.edges]
    # A number that the format itself has parsed is not open to doubt.
    texts = [" ".join(value.split()) if isinstance(value, str) else "" for value in given]
    mark = thousands_mark(texts, graph.delimiter, lambda index: graph.edges[index].place)
    values, bare, foreign = [], "", None
    for edge, value, text in zip(graph.edges, given, texts, strict=True):
        time, own = (duration(text, mark) if text else duration(str(value).strip())) or (-1, None)
        if time < 0 or time == math.inf:
            cause = f"its {attribute} {value!r:.40} is not a number, 0 or more"
            raise ValueError(f"{edge.place}: {cause}. Write 12.5 or 12.5 ms, or leave it empty.")
        values.append(convert(time, own, unit) if own else time)
        if not bare and not own and time > 0:
            bare = f"{edge.place}: its {attribute} {value!r} is taken as {unit}"
        foreign = foreign if own in (None, unit) else own
    if bare and foreign and not _unit_of(attribute):
        warnings.warn(f"{bare}, though others are in {foreign}. Give it a unit.", stacklevel=2)
    if lacking := [e for e, value in zip(graph.edges, values, strict=True) if math.isnan(value)]:
        rest = f"Such edges, {len(lacking):,} in all, take that of coordinates, or default_delay"
        warnings.warn(f"{lacking[0].place}: it has no {attribute}. {rest}.", stacklevel=2)
    return values
