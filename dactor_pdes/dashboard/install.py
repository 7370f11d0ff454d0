"""Adding the page to a scheduler that is running. All use of Dask's insides for it is here."""

from typing import Any

from distributed.dashboard.core import BokehApplication
from tornado.ioloop import IOLoop

from .hub import Hub

_PAGE = "pdes"


def install(scheduler: Any, hub: Hub) -> None:
    """Add the page to the scheduler's dashboard, unless it is there."""
    applications = [
        each for each in scheduler.http_application.applications if hasattr(each, "app_paths")
    ]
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


def _opener(hub: Hub) -> Any:
    def open_page(scheduler: Any, variables: dict[str, Any], document: Any) -> None:
        from distributed.dashboard.components.scheduler import env

        from .page import Page

        Page(hub, document)
        document.template = env.get_template("simple.html")
        document.template_variables.update(variables)

    return open_page
