"""The record of a visit to a resource."""

from typing import NamedTuple


class Visit(NamedTuple):
    """One request, put or get, as `result.records(Visit)` gives it after a run with `visits=True`.

    Visits are in the order in which they were asked for. What has not happened by the time of the
    result is NaN, so a visit that still waits, or still has its place, is among them.

    Example:
        ```python
        visits = pdes.run(model, 1000.0, visits=True).records(pdes.Visit)
        waits = visits.granted - visits.asked
        print(waits.groupby([visits.resource, visits.priority], dropna=False).mean())
        ```
    """

    resource: str
    """Its name, as in the columns of `states`: "beds", or "clinic.doctors.0"."""
    process: str
    """Who asked: "patient 17" is the LP's 17th `patient` to ask for anything. NaN for a handler."""
    priority: float
    """That of a request to a resource with priorities; of a tuple, its first number."""
    asked: float
    """When it was made."""
    granted: float
    """When it got its place, or its amount or item moved."""
    left: float
    """When it gave up its place or its wait. A put or a get leaves as it is granted."""
    outcome: str
    """Why it left: "released", "preempted", "abandoned", "put" or "got"."""
