"""Aircraft fly great-circle routes, queue for a runway and turn round. Time is in minutes."""

import math
from typing import Any, NamedTuple

import numpy as np

import dactor_pdes as pdes

from . import _airways

UNTIL = 30 * 24 * 60.0

_KM_PER_MINUTE = 14.0
_CLIMB_AND_DESCENT = 20.0
_MAX_RUNWAYS = 6
_ROUTES_PER_RUNWAY = 150
_MOST_CONGESTED = 10


class Params(NamedTuple):
    first_route: np.ndarray  # of each airport, and one more
    destination: np.ndarray
    minutes: np.ndarray
    runway_time: float
    turnaround: float


class Arrive(NamedTuple):
    origin: int
    minutes: float


class Depart(NamedTuple):
    origin: int  # of the flight that brought the aircraft
    minutes: float


class Shut(NamedTuple):
    """Only ever a command: it closes an airport's runways, and aircraft queue meanwhile."""

    minutes: float


class Airport(pdes.LP):
    based: int = 0  # aircraft here at the start
    free_at: np.ndarray = np.zeros(_MAX_RUNWAYS)  # never, for a runway that it lacks
    departures: int = 0
    arrivals: int = 0
    waited: float = 0.0
    longest_wait: float = 0.0

    def start(self, ctx: pdes.Context) -> None:
        # Spread over a day, so that the run does not open with a rush.
        for _ in range(self.based):
            ctx.schedule(ctx.uniform(0.0, 24 * 60.0), Depart(ctx.id, 0.0))

    def on_arrive(self, ctx: pdes.Context, flight: Arrive) -> None:
        self.arrivals += 1
        turnaround = ctx.params.turnaround * ctx.uniform(0.5, 1.5)
        ctx.schedule(self.use_runway(ctx) + turnaround, Depart(flight.origin, flight.minutes))

    def on_depart(self, ctx: pdes.Context, last: Depart) -> None:
        self.departures += 1
        first, end = ctx.params.first_route[ctx.id], ctx.params.first_route[ctx.id + 1]
        destination, minutes = last.origin, last.minutes  # With no route out, it flies back.
        if first < end:
            route = first + ctx.randrange(end - first)
            destination, minutes = ctx.params.destination[route], ctx.params.minutes[route]
        ctx.send(destination, self.use_runway(ctx) + minutes, Arrive(ctx.id, minutes))

    def on_shut(self, ctx: pdes.Context, shut: Shut) -> None:
        for runway in range(_MAX_RUNWAYS):
            self.free_at[runway] = max(self.free_at[runway], ctx.now + shut.minutes)

    def use_runway(self, ctx: pdes.Context) -> float:
        """Join the queue, first come first served. Gives the time until the runway is left."""
        runway = 0
        for other in range(1, _MAX_RUNWAYS):
            if self.free_at[other] < self.free_at[runway]:
                runway = other
        wait = max(0.0, self.free_at[runway] - ctx.now)
        self.waited += wait
        self.longest_wait = max(self.longest_wait, wait)
        delay: float = wait + ctx.params.runway_time
        self.free_at[runway] = ctx.now + delay
        return delay


class AirlineModel(pdes.Model):
    network: _airways.Network


def build(
    airports: str | None = None,
    routes: str | None = None,
    aircraft: int = 20_000,
    runway_time: float = 1.5,
    turnaround: float = 60.0,
    jit: bool = True,
) -> pdes.Model:
    """
    airports: OpenFlights' airports.dat; without the two files, a network is generated
    routes: OpenFlights' routes.dat
    aircraft: how many, spread evenly over the routes
    runway_time: minutes that a take-off or a landing holds a runway
    turnaround: mean minutes at the gate
    jit: compile the model
    """
    for name, value in (
        ("aircraft", aircraft),
        ("runway_time", runway_time),
        ("turnaround", turnaround),
    ):
        if not 0 <= value <= 1e12:
            raise ValueError(f"{name} must be between 0 and 1e12, not {value}.")
    if airports is None and routes is None:
        network = _airways.generate()
    elif airports is None or routes is None:
        raise ValueError("Give both files, airports and routes, or neither.")
    else:
        network = _airways.read_openflights(airports, routes)

    count, order = len(network.names), np.argsort(network.origins, kind="stable")
    first_route = np.searchsorted(network.origins[order], np.arange(count + 1))
    minutes = _CLIMB_AND_DESCENT + network.route_lengths()[order] / _KM_PER_MINUTE
    params = Params(first_route, network.destinations[order], minutes, runway_time, turnaround)
    runways = 1 + np.diff(first_route) // _ROUTES_PER_RUNWAY
    model = AirlineModel(lookahead=float(minutes.min()), params=params, jit=jit)
    model.network = network
    model.add(
        Airport,
        count,
        based=np.diff(first_route * aircraft // len(order)),
        free_at=np.where(np.arange(_MAX_RUNWAYS) < runways[:, None], 0.0, math.inf),
    )
    model.expect(aircraft)
    model.metric("Flights", Airport, "departures", "sum")
    model.metric("Longest wait for a runway, minutes", Airport, "longest_wait", "max")
    return model


def summarize(model: AirlineModel, result: pdes.Result) -> dict[str, Any]:
    """A wait is for one take-off or one landing, in minutes."""
    states, network = result.states(Airport), model.network
    movements = states.arrivals + states.departures
    mean_waits = states.waited / movements.clip(lower=1)
    return {
        "airports": model.lps,
        "routes": len(network.origins),
        "routes_skipped": network.routes_skipped,
        "flights": int(states.departures.sum()),
        "mean_wait": float(states.waited.sum() / max(1, movements.sum())),
        "longest_wait": float(states.longest_wait.max()),
        "most_congested": [
            {
                "airport": network.names[airport],
                "mean_wait": float(mean_waits[airport]),
                "movements": int(movements[airport]),
            }
            for airport in mean_waits.nlargest(_MOST_CONGESTED).index
        ],
    }
