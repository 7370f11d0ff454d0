"""Showing a run: on the Dask dashboard, in a report, and in notebooks.

All three draw a *picture*, the plain data that `steering.history` makes. `hub` and
`posting` import no Bokeh, so a run can be steered where there is none.
"""

EXTENSION = "dactor-pdes"  # the name of the hub, among a scheduler's extensions
