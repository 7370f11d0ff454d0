"""An animation of a clinic's visits, as one HTML file. Needs `pip install vidigi`.

python examples/animate_visits.py clinic.html
"""

import heapq
import math
import sys
from collections.abc import Generator
from typing import Any

import pandas as pd

import dactor_pdes as pdes

UNTIL = 480.0  # minutes
Steps = Generator[Any, Any, None]


class Clinic(pdes.LP):
    """Patients see a nurse, and then a doctor, unless they tire of waiting for one."""

    nurse: pdes.Resource = pdes.Resource(2)
    doctor: pdes.PriorityResource = pdes.PriorityResource(3)

    def start(self, ctx: pdes.Context) -> None:
        ctx.process(self.arrivals(ctx))

    def arrivals(self, ctx: pdes.Context) -> Steps:
        while True:
            yield ctx.timeout(ctx.exponential(5.0))
            ctx.process(self.patient(ctx))

    def patient(self, ctx: pdes.Context) -> Steps:
        with self.nurse.request() as turn:
            yield turn
            yield ctx.timeout(ctx.exponential(9.0))
        with self.doctor.request(priority=ctx.randrange(3)) as turn:
            if turn in (yield turn | ctx.timeout(60.0)):
                yield ctx.timeout(ctx.exponential(18.0))


def event_log(visits: pd.DataFrame) -> pd.DataFrame:
    """One LP's requests as vidigi's log, for processes that make one request after another.

    Each process is an entity, which arrives with its first request and departs after its last.
    """
    rows = []
    visits = visits.assign(place=_places(visits))
    for entity, (_, own) in enumerate(visits.groupby("process", sort=False, observed=True), 1):
        rows.append((entity, own.asked.iloc[0], "arrival_departure", "arrival", math.nan))
        for name, asked, granted, left, place in zip(
            own.resource, own.asked, own.granted, own.left, own.place, strict=True
        ):
            rows.append((entity, asked, "queue", f"{name}_wait", math.nan))
            if not math.isnan(granted):
                rows.append((entity, granted, "resource_use", f"{name}_begins", place))
                rows.append((entity, left, "resource_use_end", f"{name}_ends", place))
        rows.append((entity, own.left.iloc[-1], "arrival_departure", "depart", math.nan))
    log = pd.DataFrame(rows, columns=["entity_id", "time", "event_type", "event", "resource_id"])
    return log.dropna(subset="time").sort_values("time", kind="stable", ignore_index=True)


def _places(visits: pd.DataFrame) -> pd.Series:
    """vidigi draws a user at a numbered place. Each gets the lowest that is free."""
    places = pd.Series(math.nan, visits.index)
    served = visits.dropna(subset="granted").fillna({"left": math.inf})
    for _, own in served.sort_values(["granted", "left"]).groupby("resource", observed=True):
        free: list[int] = []
        taken: list[tuple[float, int]] = []
        for row, granted, left in zip(own.index, own.granted, own.left, strict=True):
            while taken and taken[0][0] <= granted:
                heapq.heappush(free, heapq.heappop(taken)[1])
            places[row] = place = heapq.heappop(free) if free else len(taken) + 1
            heapq.heappush(taken, (left, place))
    return places


def positions(resources: list[str]) -> pd.DataFrame:
    """Where vidigi draws each event: a row for each resource, with its queue on the left."""
    rows: list[tuple[Any, ...]] = [("arrival", 40, 100 * len(resources) + 60, "Arrival", None)]
    for place, name in enumerate(resources):
        height = 100 * (len(resources) - place)
        rows.append((f"{name}_wait", 300, height, f"Waiting for a {name}", None))
        rows.append((f"{name}_begins", 540, height, f"With a {name}", name))
    rows.append(("depart", 540, 30, "Exit", None))
    return pd.DataFrame(rows, columns=["event", "x", "y", "label", "resource"])


def simulate() -> pdes.Result:
    model = pdes.Model()
    model.add(Clinic)
    return pdes.run(model, UNTIL, seed=1, visits=True)


def animate(result: pdes.Result) -> Any:
    """A Plotly figure."""
    from vidigi.animation import animate_activity_log

    visits, state = result.records(pdes.Visit), result.states(Clinic).iloc[0]
    resources = list(visits.resource.unique())
    return animate_activity_log(
        event_log(visits),
        positions(resources),
        scenario={name: int(state[f"{name}.capacity"]) for name in resources},
        every_x_time_units=2,
        limit_duration=int(UNTIL),
        wrap_queues_at=10,
        gap_between_entities=25,
        gap_between_resources=25,
        text_size=16,
        override_x_max=700,
        override_y_max=100 * len(resources) + 100,
        plotly_height=600,
    )


if __name__ == "__main__":
    path = sys.argv[1] if len(sys.argv) > 1 else "clinic.html"
    animate(simulate()).write_html(path, auto_play=False)
    print(f"Open {path} in a browser.")
