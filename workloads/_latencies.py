"""Round-trip times between sites: read from a matrix file, or generated."""

import warnings

import numpy as np

from ._files.matrices import read_matrix

SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6}
_UNIT_NAMES = {"s": "seconds", "ms": "milliseconds", "us": "microseconds"}
_GENERATED_SITES = 256
# No network has a median round trip of 5 seconds, and none that is wide has one below 5 ms.
_MOST_SECONDS = 5.0


def read_round_trips(path: str, unit: str) -> tuple[np.ndarray, str]:
    """Read round trips in seconds, each above 0, and give the unit that the file was read in."""
    times, cell_unit, heading_unit = read_matrix(path, None if unit == "auto" else unit)
    between = ~np.eye(len(times), dtype=bool)
    known = times[between & (times > 0)]
    if not len(known):
        raise ValueError(f"{path} has no round-trip time above 0 between two sites.")
    median = float(np.median(known))
    unit = cell_unit or _choose_unit(unit, heading_unit, median, path)
    gaps = between & ~(times > 0)
    if gaps.any():
        warnings.warn(
            f"{path} has {gaps.sum():,} zero or missing times between sites. Each takes the time "
            f"of the opposite direction, or else the median, {median:g} {unit}.",
            stacklevel=3,
        )
    times = np.where(gaps, np.where(times.T > 0, times.T, median), times)
    return np.where(times > 0, times, known.min()) * SECONDS[unit], unit


def _choose_unit(wanted: str, heading_unit: str | None, median: float, path: str) -> str:
    if wanted != "auto":
        return wanted
    likely = "s" if median < _MOST_SECONDS else "ms"
    if heading_unit in SECONDS:
        unit, reason = heading_unit, "a heading says so"
        is_doubtful = unit != likely
    else:
        unit, reason = likely, f"their median is {median:g}"
        is_doubtful = unit == "s" or median > 1000 * _MOST_SECONDS or bool(heading_unit)
    if is_doubtful:
        warnings.warn(
            f"The times in {path} are taken as {_UNIT_NAMES[unit]}, because {reason}. If that is "
            "wrong, give latency_unit.",
            stacklevel=4,
        )
    return unit


def generate_round_trips() -> np.ndarray:
    """Sites scattered over a plane 200 ms across, each behind an access link."""
    random = np.random.RandomState(0)  # Its stream never changes.
    places = random.uniform(0, 0.2, _GENERATED_SITES) + 1j * random.uniform(
        0, 0.1, _GENERATED_SITES
    )
    access = 1e-4 + random.exponential(5e-3, _GENERATED_SITES)
    times: np.ndarray = np.abs(places[:, None] - places) + access[:, None] + access
    return times
