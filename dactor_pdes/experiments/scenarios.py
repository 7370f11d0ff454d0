"""A sweep's points, from a grid or from scenarios in a list, a DataFrame or a file."""

import os
from collections.abc import Iterable, Mapping
from itertools import islice
from typing import Any

import numpy as np

from ..paths import locate
from .design import MAX_RUNS, NAME, Design, Point, key_of, list_points, require_room
from .scenario_file import Placed, name_column, read_scenarios
from .workloads import Workload


def read_design(given: Any, workload: Workload, replications: int) -> Design:
    """The points that the argument `parameters` of `sweep` stands for."""
    if isinstance(given, Mapping | None) and not isinstance(given, Placed):
        points = list_points(given or {}, replications)
        workload.check_names(points[0])
        return Design(points, points)
    scenarios = _by_place(given, workload)
    if not scenarios:
        raise ValueError("There are no scenarios. Give at least one.")
    require_room(replications * len(scenarios))
    label = name_column({name for each in scenarios.values() for name in each}, workload)
    points, names, places = [], [], dict[str, str]()
    for place, values in scenarios.items():
        point = {name: _plain(value) for name, value in values.items() if name != label}
        name = values.get(label or "")
        try:
            workload.check_names(point)
            keys = {f"the values {key_of(point)}", *([] if name is None else [f"the name {name}"])}
        except (ValueError, TypeError) as error:
            raise type(error)(f"{place}: {error}") from None
        for key in sorted(keys & places.keys()):
            raise ValueError(f"{places[key]} and {place} both have {key:.200}. Change or drop one.")
        places.update(dict.fromkeys(keys, place))
        points.append(point)
        names.append(name)
    design = Design(points, _fill_in(points, workload))
    if label is None:
        return design
    names = [
        own if name is None else str(name) for name, own in zip(names, design.labels(), strict=True)
    ]
    column = label if any(NAME in each for each in (workload.parameters, design.rows[0])) else NAME
    return Design(
        points, [{column: n, **row} for n, row in zip(names, design.rows, strict=True)], column
    )


def _by_place(given: Any, workload: Workload) -> dict[str, Point]:
    import pandas as pd

    if isinstance(given, Placed):
        return given
    if isinstance(given, str | os.PathLike):
        return read_scenarios(locate("scenarios", given), workload)
    if isinstance(given, pd.DataFrame):
        given = _rows_of_frame(given, workload)
    listed = list(islice(given, MAX_RUNS + 1)) if isinstance(given, Iterable) else [given]
    for each in listed:
        if not (isinstance(each, Mapping) and all(isinstance(name, str) for name in each)):
            raise TypeError(
                "parameters must be a dict of names and lists, or scenarios: a list of dicts of "
                f"names and values, a DataFrame or a file. It has {each!r:.200}."
            )
    return {f"Scenario {number}": each for number, each in enumerate(listed, 1)}


def _rows_of_frame(frame: Any, workload: Workload) -> list[Point]:
    """A missing value gives none. An index that has a name, or holds text, is a column."""
    import pandas as pd

    if any(frame.index.names):
        frame = frame.reset_index()
    elif frame.index.inferred_type == "string" and not name_column(frame.columns, workload):
        frame = frame.reset_index(names=NAME)
    for name in frame.columns[frame.columns.duplicated()]:
        raise ValueError(f"Two columns of the scenarios are called {name}.")
    # Whole numbers become floats in a column with a gap.
    gapped = [name for name in frame.columns if frame[name].hasnans]
    whole = [name for name in gapped if float not in workload.kinds_of(name)[:1]]
    frame = frame.astype(frame[whole].convert_dtypes().dtypes.to_dict()) if whole else frame
    rows = frame.to_dict("records")
    return [{name: each for name, each in row.items() if pd.isna(each) is not True} for row in rows]


def _fill_in(points: list[Point], workload: Workload) -> list[Point]:
    """For the tables: each point with the defaults of the parameters that only others give."""
    defaults = dict.fromkeys(name for point in points for name in point)
    for name, parameter in workload.parameters.items():
        if name in defaults and parameter.default is not parameter.empty:
            defaults[name] = parameter.default
    return [defaults | point for point in points]


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value
