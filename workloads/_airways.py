"""Airline networks: read from the OpenFlights files, or generated."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ._files.tables import read_rows

_EARTH_RADIUS_KM = 6371.0
_AIRPORT_COLUMNS, _ROUTE_COLUMNS = 8, 6  # Later columns are not used.
_MISSING = ("\\N", "")
_GENERATED_AIRPORTS, _GENERATED_REGIONS, _PARTNERS = 2000, 12, 10


@dataclass(frozen=True)
class Network:
    """A route is listed once for each airline that flies it."""

    names: list[str]
    latitudes: np.ndarray
    longitudes: np.ndarray
    origins: np.ndarray
    destinations: np.ndarray
    routes_skipped: int = 0

    def route_lengths(self) -> np.ndarray:
        return great_circle(self.latitudes, self.longitudes, self.origins, self.destinations)


def great_circle(
    latitudes: np.ndarray, longitudes: np.ndarray, one: np.ndarray | int, other: np.ndarray
) -> np.ndarray:
    """Kilometres, by the haversine formula."""
    north, east = np.radians(latitudes), np.radians(longitudes)
    along = np.sin((north[one] - north[other]) / 2) ** 2
    across = np.cos(north[one]) * np.cos(north[other]) * np.sin((east[one] - east[other]) / 2) ** 2
    lengths: np.ndarray = 2 * _EARTH_RADIUS_KM * np.arcsin(np.sqrt(np.minimum(along + across, 1)))
    return lengths


def read_openflights(airports_path: str, routes_path: str) -> Network:
    """Keeps the routes whose two airports are known by id, and the airports that they serve."""
    airports = _read_airports(airports_path)
    rows = [
        (_airport_id(row[3], where), _airport_id(row[5], where))
        for where, row in _rows(routes_path, _ROUTE_COLUMNS, "routes.dat")
    ]
    routes = np.array([ends for ends in rows if ends[0] in airports and ends[1] in airports])
    if not len(routes):
        raise ValueError(f"No route in {routes_path} joins two airports of {airports_path}.")
    served, ends = np.unique(routes, return_inverse=True)
    names, latitudes, longitudes = zip(*(airports[key] for key in served), strict=True)
    origins, destinations = ends.reshape(-1, 2).T
    coordinates = np.array(latitudes), np.array(longitudes)
    return Network(list(names), *coordinates, origins, destinations, len(rows) - len(routes))


def generate() -> Network:
    """Airports in regions, of very unequal size, joined to those that are large or near."""
    random, count = np.random.RandomState(0), _GENERATED_AIRPORTS  # Its stream never changes.
    regions = random.randint(_GENERATED_REGIONS, size=count)
    latitudes = random.uniform(-40, 55, _GENERATED_REGIONS)[regions] + random.normal(0, 7, count)
    longitudes = random.uniform(-180, 180, _GENERATED_REGIONS)[regions]
    longitudes += random.normal(0, 12, count)
    sizes, everyone = random.lognormal(0, 1.5, count), np.arange(count)
    origins, destinations = [], []
    for airport in range(count):
        pull = sizes / (300 + great_circle(latitudes, longitudes, airport, everyone)) ** 2
        pull[airport] = 0
        partners = random.choice(count, _PARTNERS, p=pull / pull.sum()).tolist()
        origins += [airport] * _PARTNERS + partners
        destinations += partners + [airport] * _PARTNERS
    names = [f"Airport {airport}" for airport in range(count)]
    return Network(names, latitudes, longitudes, np.array(origins), np.array(destinations))


def _read_airports(path: str) -> dict[int | None, tuple[str, float, float]]:
    airports: dict[int | None, tuple[str, float, float]] = {}
    for where, row in _rows(path, _AIRPORT_COLUMNS, "airports.dat"):
        key = _airport_id(row[0], where)
        if key is None or key in airports:
            raise ValueError(f"{where}: the airport id {row[0]!r} is missing or repeated.")
        name = row[1] if row[4] in _MISSING else f"{row[1]} ({row[4]})"
        airports[key] = name, _degrees(row[6], 90, where), _degrees(row[7], 180, where)
    return airports


def _rows(path: str, columns: int, like: str) -> Iterator[tuple[str, list[str]]]:
    for row in read_rows(path):
        if len(row.cells) < columns:
            raise row.error(
                f"{len(row.cells)} columns, where OpenFlights' {like} has at least {columns}."
            )
        yield f"{path}, line {row.line}", row.cells


def _airport_id(text: str, where: str) -> int | None:
    if text in _MISSING:
        return None
    if not text.isdecimal() or len(text) > 18:
        raise ValueError(
            f"{where}: {text[:40]!r} is not an airport id. The OpenFlights files have no header; "
            "check too that airports and routes are not swapped."
        )
    return int(text)


def _degrees(text: str, most: int, where: str) -> float:
    try:
        if abs(degrees := float(text.replace(",", "."))) <= most:
            return degrees
    except ValueError:
        pass
    raise ValueError(f"{where}: {text[:40]!r} is not a coordinate between -{most} and {most}.")
