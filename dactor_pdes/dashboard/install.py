"""Adding the page to a scheduler that is running. All use of Dask's insides for it is here."""

import asyncio
import time
from typing import Any

from distributed.dashboard.core import BokehApplication
from distributed.diagnostics.plugin import SchedulerPlugin
from tornado.ioloop import IOLoop

from .hub import Hub

_PAGE = "pdes"
_HANG_UP_SECONDS = 1.0


def install(scheduler: Any, hub: Hub) -> None:
    """Add the page to the scheduler's dashboard, unless it is there."""
    applications = _applications(scheduler)
    if any(f"/{_PAGE}" in each.app_paths for each in applications):
        return
    if not applications:
        raise LookupError("The scheduler has no dashboard.")
    # Dask's own pages share one dict of template variables, with the navigation bar's links.
    status = applications[0]._applications["/status"].application
    _, variables = status.handlers[0]._func.args
    pages = BokehApplication({f"/{_PAGE}": _opener(hub)}, scheduler, variables["prefix"], variables)
    scheduler.http_application.add_application(pages)
    pages.initialize(IOLoop.current())
    pages.start()
    variables["pages"].insert(1, _PAGE)
    scheduler.add_plugin(_HangUp(scheduler), name="dactor-pdes-pages")


class _HangUp(SchedulerPlugin):
    """Closes the browsers' connections as the scheduler closes.

    Dask leaves them open, and tornado prints a traceback for each message that is then cancelled.
    """

    def __init__(self, scheduler: Any) -> None:
        self._scheduler = scheduler

    async def close(self) -> None:
        self._scheduler.http_server.stop()
        applications = _applications(self._scheduler)
        sockets = [client._socket for each in applications for client in each._clients]
        streams = [each.ws_connection.stream for each in sockets if each.ws_connection]
        for socket in sockets:
            socket.close()
        deadline = time.monotonic() + _HANG_UP_SECONDS
        while not all(each.closed() for each in streams) and time.monotonic() < deadline:
            await asyncio.sleep(0.01)
        for stream in streams:
            stream.close()


def _applications(scheduler: Any) -> list[Any]:
    """Those of Bokeh, on the scheduler's web server."""
    return [each for each in scheduler.http_application.applications if hasattr(each, "app_paths")]


def _opener(hub: Hub) -> Any:
    def open_page(scheduler: Any, variables: dict[str, Any], document: Any) -> None:
        from distributed.dashboard.components.scheduler import env

        from .page import Page

        Page(hub, document)
        document.template = env.get_template("simple.html")
        document.template_variables.update(variables)

    return open_page
