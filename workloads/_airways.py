"""Airline networks: read from the OpenFlights files, or generated."""

from dataclasses import dataclass

import numpy as np

from ._files.openflights import read_airports, read_routes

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
    """Read the routes whose two airports are known by id, and the airports that they serve."""
    airports, rows = read_airports(airports_path), read_routes(routes_path)
    for kind, path, found in ("airport", airports_path, airports), ("route", routes_path, rows):
        if not found:
            raise ValueError(f"No {kind} in {path}: it is empty, or has only headings.")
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
