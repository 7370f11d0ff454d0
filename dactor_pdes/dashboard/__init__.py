"""Showing a run: on the Dask dashboard, in a report, and in notebooks.

All three draw a *picture*, the plain data that `steering.history` makes. Only `figures`,
`page`, `install` and `report` import Bokeh.
"""

EXTENSION = "dactor-pdes"  # the name of the hub, among a scheduler's extensions
