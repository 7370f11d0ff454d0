"""The statistics of the resources that an LP keeps in objects, lists and dicts."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from ..model.processes.sharing import Shared
from ..state.cell_forms import attributes_of
from ..state.resource_figures import ONLY_WITH_GETS, figures_of, numbers_of
from ..usercode.classes import is_plain_class

# Past these, what is kept is taken for data, such as a list of all patients.
MOST_DEPTH, MOST_ITEMS, MOST_LOOKED_AT = 5, 100, 5000


def resource_columns(field: str, values: Sequence[Any], now: float) -> dict[str, list[Any]]:
    """Columns such as `clinic.doctor.utilisation`, with NaN for an LP that lacks the resource."""
    columns: dict[str, list[Any]] = {}
    found = [(row, *e) for row, value in enumerate(values) for e in resources_within(field, value)]
    if not found:
        return columns
    figures = figures_of(numbers_of(each for _, _, each in found), now, has_gets=True)
    rows = zip(*(each.tolist() for each in figures.values()), strict=True)
    for (row, path, resource), own in zip(found, rows, strict=True):
        for name, figure in zip(figures, own, strict=True):
            if resource._has_gets or name not in ONLY_WITH_GETS:
                if (column := f"{path}.{name}") not in columns:
                    columns[column] = [math.nan] * len(values)
                columns[column][row] = figure
    return columns


def resources_within(field: str, value: Any) -> Iterator[tuple[str, Shared]]:
    """Each once, by its shortest path."""
    waiting, seen = [(field, value, 0)], {id(value)}
    for path, each, depth in waiting:  # It grows.
        if isinstance(each, Shared):
            yield path, each
        elif depth < MOST_DEPTH and len(waiting) < MOST_LOOKED_AT:
            for name, part in _parts_of(each):
                if not isinstance(part, int | float | str | None) and id(part) not in seen:
                    seen.add(id(part))
                    waiting.append((f"{path}.{name}", part, depth + 1))


def _parts_of(value: Any) -> Any:
    if isinstance(value, list | tuple | dict):
        if len(value) > MOST_ITEMS:
            return ()
        return value.items() if isinstance(value, dict) else enumerate(value)
    return attributes_of(value).items() if is_plain_class(type(value)) else ()
