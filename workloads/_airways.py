"""Airline networks: read from tables of airports and routes, or generated."""

import functools
from dataclasses import dataclass

import numpy as np

from ._files.names import words
from ._files.openflights import Stop, read_airports, read_routes

_EARTH_RADIUS_KM = 6371.0
_GENERATED_AIRPORTS, _GENERATED_REGIONS, _PARTNERS = 2000, 12, 10


@dataclass(frozen=True)
class Network:
    """Airports and routes. A route is listed once for each airline that flies it."""

    names: list[str]
    latitudes: np.ndarray
    longitudes: np.ndarray
    origins: np.ndarray
    destinations: np.ndarray
    routes_skipped: int = 0

    def route_lengths(self) -> np.ndarray:
        """Give the great circle of each route, in kilometres."""
        return great_circle(self.latitudes, self.longitudes, self.origins, self.destinations)


def great_circle(
    latitudes: np.ndarray, longitudes: np.ndarray, one: np.ndarray | int, other: np.ndarray
) -> np.ndarray:
    """Give distances between places in kilometres, by the haversine formula."""
    north, east = np.radians(latitudes), np.radians(longitudes)
    along = np.sin((north[one] - north[other]) / 2) ** 2
    across = np.cos(north[one]) * np.cos(north[other]) * np.sin((east[one] - east[other]) / 2) ** 2
    lengths: np.ndarray = 2 * _EARTH_RADIUS_KM * np.arcsin(np.sqrt(np.minimum(along + across, 1)))
    return lengths


def read_openflights(airports_path: str, routes_path: str) -> Network:
    """Read the routes whose two airports are known, and the airports that they serve."""
    airports, rows = read_airports(airports_path), read_routes(routes_path)
    for kind, path, found in ("airport", airports_path, airports), ("route", routes_path, rows):
        if not found:
            raise ValueError(f"No {kind} in {path}: it is empty, or has only headings.")
    # The order of a file's rows does not change the model.
    airports.sort(key=lambda airport: (airport[0][0] or 0, airport[0][1]))
    stops = [stop for route in rows for stop in route]
    routes = np.reshape(_join([each[0] for each in airports], stops, airports_path), (-1, 2))
    routes = routes[(routes >= 0).all(axis=1)]
    if not len(routes):
        raise ValueError(
            f"No route in {routes_path} joins two airports of {airports_path}. Both files must "
            "know airports in the same way: by airport id, IATA code or ICAO code."
        )
    served, ends = np.unique(routes, return_inverse=True)
    _, names, latitudes, longitudes = zip(*(airports[index] for index in served), strict=True)
    origins, destinations = ends.reshape(-1, 2).T
    coordinates = np.array(latitudes), np.array(longitudes)
    return Network(list(names), *coordinates, origins, destinations, len(rows) - len(routes))


def _join(airports: list[Stop], stops: list[Stop], path: str) -> list[int]:
    """Find each stop among the airports, or -1: by id, unless most stops' codes disagree."""
    plain = functools.cache(lambda code: "".join(words(code)))  # without case and punctuation
    by_id = {id_: index for index, (id_, _) in enumerate(airports) if id_ is not None}
    by_code: dict[str, set[int]] = {}
    for index, (id_, codes) in enumerate(airports):
        for code in codes if id_ is None else [*codes, str(id_)]:  # Origin may hold either.
            by_code.setdefault(plain(code), set()).add(index)
    with_id = [-1 if id_ is None else by_id.get(id_, -1) for id_, _ in stops]
    with_code = [by_code.get(plain("".join(codes)), set()) for _, codes in stops]
    agree = [index in found for index, found in zip(with_id, with_code, strict=True) if found]
    if 2 * sum(agree) >= len(agree):
        return with_id
    for (_, codes), found in zip(stops, with_code, strict=True):
        if len(found) > 1:
            raise ValueError(f"{path} has {len(found)} airports {codes[0]!r}. Keep only one.")
    return [min(found, default=-1) for found in with_code]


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
