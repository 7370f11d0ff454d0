"""The driver's side of the hub: posting the pictures of a run or a sweep."""

import asyncio
import concurrent.futures
import contextlib
import json
import uuid
import warnings
from collections.abc import Callable, Coroutine
from typing import Any

from . import EXTENSION
from .hub import FAREWELL_SECONDS, Hub

Serve = Callable[[list[Any], list[str]], object]
_CLOSE_SECONDS = 5.0


class Poster:
    """Shows pictures under a name, on the dashboard of a client's scheduler.

    A picture is a dict for JSON, with a "status". The last one before `close` should have
    "finished", "failed" or "interrupted", or the page says that contact was lost.
    `serve` gets the requests of attached clients, and the guests who have gone. Without it
    nobody can attach. If the scheduler cannot have a hub, a Poster warns and does nothing.
    """

    def __init__(self, client: Any, name: str, serve: Serve | None = None) -> None:
        self._client, self._serve, self.run = client, serve, uuid.uuid4().hex[:8]
        self._unsent = ""
        self._sending = asyncio.Lock()
        self.is_open = False
        self.link: str | None = None  # to this run's own page, if the scheduler has a dashboard
        try:
            problem = client.run_on_scheduler(begin_run, self.run, name, client.id, bool(serve))
        except Exception as error:
            warnings.warn(
                f"The run cannot be watched or attached to. Is dactor-pdes installed where the "
                f"scheduler runs? {type(error).__name__}: {error}",
                RuntimeWarning,
                stacklevel=3,
            )
            return
        if problem is None:
            self.link = f"{_status_link(client).removesuffix('status')}pdes?run={self.run}"
        self.is_open = True
        self.listening = self.submit(self._listen())

    def post(self, picture: dict[str, Any]) -> None:
        """Send a picture without waiting. Of those that wait their turn, only the newest goes."""
        if self.is_open and self._client.status == "running":
            self._unsent = json.dumps(picture)
            self.submit(self._send(self._unsent))

    def close(self) -> None:
        """End the run, once the pages that are open have its last picture."""
        was_open, self.is_open = self.is_open, False
        if was_open and self._client.status == "running":
            with contextlib.suppress(Exception):
                self.submit(self._end()).result(_CLOSE_SECONDS + FAREWELL_SECONDS)
                self.listening.result(_CLOSE_SECONDS)

    def submit(self, work: Coroutine[Any, Any, Any]) -> "concurrent.futures.Future[Any]":
        """Run a coroutine on the client's event loop."""
        return asyncio.run_coroutine_threadsafe(work, self._client.loop.asyncio_loop)

    async def _send(self, text: str) -> None:
        async with self._sending:
            if text is self._unsent:
                await self._client.scheduler.pdes_tell(run=self.run, picture=text)

    async def _end(self) -> None:
        async with self._sending:
            await self._client.scheduler.pdes_end(run=self.run)

    async def _listen(self) -> None:
        """Each call is also a heartbeat."""
        while news := await self._client.scheduler.pdes_listen(run=self.run):
            if self._serve:
                self._serve(*news)


def begin_run(run: str, name: str, owner: str, has_server: bool, dask_scheduler: Any) -> str | None:
    """On the scheduler: register a run. Gives the reason if there can be no page."""
    if EXTENSION not in dask_scheduler.extensions:
        dask_scheduler.extensions[EXTENSION] = Hub(dask_scheduler)
    hub = dask_scheduler.extensions[EXTENSION]
    hub.begin(run, name, owner, has_server)
    try:
        from .install import install

        install(dask_scheduler, hub)
    except Exception as error:  # The dashboard's insides are not a stable interface.
        return f"{type(error).__name__}: {error}"
    return None


def _status_link(client: Any) -> str:
    """The link to Dask's dashboard. Dask's own cuts an IPv6 address at its first colon."""
    from distributed.comm import get_address_host, unparse_host_port

    link = str(client.dashboard_link)
    host = unparse_host_port(get_address_host(client.scheduler.address))
    return link if host in link else link.replace(host.partition(":")[0], host, 1)
