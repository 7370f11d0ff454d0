"""Joining the steps of visits into the table of `pdes.Visit`."""

import math
from collections.abc import Mapping

import numpy as np

from ..actors.records import take_rows
from ..kernels.processes import visits
from ..model.processes.visits import Visit
from .tables import Categories, Table

_OUTCOMES = {
    visits.RELEASED: "released",
    visits.PREEMPTED: "preempted",
    visits.ABANDONED: "abandoned",
    visits.PUT: "put",
    visits.GOT: "got",
}


def join_steps(steps: Table | None, paths: Mapping[tuple[int, int], str]) -> Table:
    """A row for each visit, from steps in event order. `paths` are by LP and resource's label."""
    if not steps:
        empty = {"time": float, "lp": int, **Visit.__annotations__}
        return {k: Categories() if e is str else np.empty(0, e) for k, e in empty.items()}
    firsts, rows = _first_of_each(steps, "visit")
    # A checkpoint without visits may be opened by running again, which gives some their last steps.
    if not (is_whole := steps["what"][firsts] < visits.LATER).all():
        kept = np.flatnonzero(is_whole[rows])
        return join_steps({name: take_rows(each, kept) for name, each in steps.items()}, paths)
    lps, what, asked = steps["lp"][firsts], steps["what"] % visits.LATER, steps["time"][firsts]

    def latest(column: np.ndarray, kinds: list[int], missing: float) -> np.ndarray:
        found, is_own = np.full(len(firsts), missing), np.isin(what, kinds)
        found[rows[is_own]] = column[is_own]
        return found

    begun = {"lp": lps, "resource": steps["resource"][firsts], "process": steps["process"][firsts]}
    return {
        "time": asked,
        "lp": lps,
        "resource": _name_resources(begun, paths),
        "process": _name_processes(begun, [steps["name"][each] for each in firsts.tolist()]),
        "priority": steps["priority"][firsts],
        "asked": asked,
        "granted": latest(steps["time"], [visits.GRANTED, visits.PUT, visits.GOT], math.nan),
        "left": latest(steps["time"], [*_OUTCOMES], math.nan),
        "outcome": Categories(map(_OUTCOMES.get, latest(what, [*_OUTCOMES], -1).tolist())),
    }


def _first_of_each(table: Table, label: str) -> tuple[np.ndarray, np.ndarray]:
    """The rows in which each LP's labels first occur, and each row's place among those."""
    _, firsts, groups = np.unique(table["lp"] << 32 | table[label], True, True)
    order = np.argsort(firsts)
    return firsts[order], np.argsort(order)[groups]


def _name_resources(begun: Table, paths: Mapping[tuple[int, int], str]) -> Categories:
    firsts, groups = _first_of_each(begun, "resource")
    names, counts = [], dict[int, int]()
    for lp, label in zip(*(begun[e][firsts].tolist() for e in ("lp", "resource")), strict=True):
        counts[lp] = counts.get(lp, 0) + 1
        names.append(paths.get((lp, label)) or f"resource {counts[lp]}")
    return Categories(map(names.__getitem__, groups.tolist()))


def _name_processes(begun: Table, functions: list[str | None]) -> Categories:
    names: dict[tuple[int, int], str] = {}
    counts: dict[tuple[int, str | None], int] = {}
    found = Categories()
    for lp, label, name in zip(
        begun["lp"].tolist(), begun["process"].tolist(), functions, strict=True
    ):
        if label and (lp, label) not in names:
            count = counts[lp, name] = counts.get((lp, name), 0) + 1
            names[lp, label] = f"{name} {count}"
        found.append(names[lp, label] if label else name)
    return found
