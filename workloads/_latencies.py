"""Round-trip times between sites: read from a matrix file, or generated."""

import math
import warnings

import numpy as np

from ._files.tables import MISSING, Row, number, read_rows

SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6}
_MAX_SITES = 5000
_GENERATED_SITES = 256
# No network has a median round trip of 5 seconds, and none that is wide has one below 5 ms.
_MOST_SECONDS = 5.0


def read_round_trips(path: str, unit: str) -> tuple[np.ndarray, str]:
    """In seconds, with every entry above 0. Also gives the unit that the file was read in."""
    times = _read_matrix(path)
    between = ~np.eye(len(times), dtype=bool)
    known = times[between & (times > 0)]
    if not len(known):
        raise ValueError(f"{path} has no round-trip time above 0 between two sites.")
    median = float(np.median(known))
    if unit == "auto":
        unit = "s" if median < _MOST_SECONDS else "ms"
        if unit == "s":
            warnings.warn(
                f"The times in {path} are taken as seconds, because their median is {median:g}. "
                "If that is wrong, give latency_unit.",
                stacklevel=3,
            )
    gaps = between & ~(times > 0)
    if gaps.any():
        warnings.warn(
            f"{path} has {gaps.sum():,} zero or missing times between sites. Each takes the time "
            f"of the opposite direction, or else the median, {median:g} {unit}.",
            stacklevel=3,
        )
    times = np.where(gaps, np.where(times.T > 0, times.T, median), times)
    return np.where(times > 0, times, known.min()) * SECONDS[unit], unit


def generate_round_trips() -> np.ndarray:
    """Sites scattered over a plane 200 ms across, each behind an access link."""
    random = np.random.RandomState(0)  # Its stream never changes.
    places = random.uniform(0, 0.2, _GENERATED_SITES) + 1j * random.uniform(
        0, 0.1, _GENERATED_SITES
    )
    access = 1e-4 + random.exponential(5e-3, _GENERATED_SITES)
    times: np.ndarray = np.abs(places[:, None] - places) + access[:, None] + access
    return times


def _read_matrix(path: str) -> np.ndarray:
    rows = list(read_rows(path))
    while rows[1:] and not _has_labels(rows) and all(number(c) is None for c in rows[0].cells):
        warnings.warn(f"{path}, line {rows.pop(0).line}, is taken as a title.", stacklevel=4)
    if not rows:
        raise ValueError(f"{path} is empty.")
    if len(rows) > _MAX_SITES + 1:
        raise ValueError(f"{path} has {len(rows):,} rows; the limit is {_MAX_SITES:,} sites.")
    if _has_labels(rows):
        rows = [row._replace(cells=row.cells[1:]) for row in rows[1:]]
    times = [_read_times(row, len(rows), len(rows[0].cells)) for row in rows]
    if len(times[0]) != len(times):
        raise rows[-1].error(
            f"the matrix ends after {len(times):,} rows of {len(times[0]):,} times. It must be "
            "square."
        )
    return np.array(times)


def _has_labels(rows: list[Row]) -> bool:
    """Whether the first row names the sites, as the first column does."""
    corner, *names = rows[0].cells
    if number(corner) is not None or names != [row.cells[0] for row in rows[1:]]:
        return False
    # The times of a symmetric matrix repeat in just the same way.
    counting = [[str(first + place) for place in range(len(names))] for first in (0, 1)]
    return names in counting or any(number(n) is None and n.lower() not in MISSING for n in names)


def _read_times(row: Row, sites: int, first_width: int) -> list[float]:
    cells = row.cells
    if len(cells) > sites and not any(cells[sites:]):
        cells = cells[:sites]  # Each line ends with its separator.
    elif len(cells) != sites and (len(cells) != first_width):
        raise row.error(f"{len(cells):,} times, where the first row has {first_width:,}.")
    times = []
    for column, cell in enumerate(cells, 1):
        time = math.nan if cell.lower() in MISSING else number(cell)
        if time is None or time < 0 or time == math.inf:
            cause = "negative" if time is not None and time < 0 else "not a finite number"
            raise row.error(f"the time {cell[:40]!r} in column {column} is {cause}.")
        times.append(time)
    return times
