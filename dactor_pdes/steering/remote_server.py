"""The driver's side of the hub: it posts pictures, and serves attached clients."""

import asyncio
import concurrent.futures
import contextlib
import itertools
import json
import pickle
import threading
import time
import uuid
import warnings
import weakref
from collections.abc import Coroutine
from typing import Any

from ..dashboard import EXTENSION
from ..dashboard.hub import Hub
from ..state.payloads import dumps
from .streams import Feed

_OFFERED = ("query", "metrics", "command", "pause", "resume", "step")
_CLOSE_SECONDS = 2.0


class RemoteServer:
    """Serves attached clients through the scheduler. Optional: a run works without it."""

    def __init__(self, client: Any, simulation: Any, name: str) -> None:
        self._client, self._simulation = client, weakref.ref(simulation)
        self._run = uuid.uuid4().hex[:8]
        self._channels: dict[int, tuple[str, Feed[Any]]] = {}  # with their guests
        self._numbers = itertools.count()
        self._posting: concurrent.futures.Future[Any] | None = None
        self.has_page = self._is_open = False
        try:
            problem = client.run_on_scheduler(begin_run, self._run, name, client.id)
        except Exception as error:
            warnings.warn(
                f"The run cannot be watched or attached to. Is dactor-pdes installed where the "
                f"scheduler runs? {type(error).__name__}: {error}",
                RuntimeWarning,
                stacklevel=3,
            )
            return
        self.has_page, self._is_open = problem is None, True
        self._listening = self._submit(self._listen())

    def post(self, picture: dict[str, Any], is_last: bool = False) -> None:
        """Send a picture without waiting. It is skipped while the last is on its way."""
        if self._is_open and (is_last or self._posting is None or self._posting.done()):
            telling = self._client.scheduler.pdes_tell(run=self._run, picture=json.dumps(picture))
            self._posting = self._submit(telling)

    def close(self) -> None:
        was_open, self._is_open = self._is_open, False
        if was_open and self._client.status == "running":
            # Guests get the time to read the ends of their streams.
            deadline = time.monotonic() + _CLOSE_SECONDS
            while self._channels and time.monotonic() < deadline:
                time.sleep(0.01)
            with contextlib.suppress(Exception):
                concurrent.futures.wait(filter(None, [self._posting]), _CLOSE_SECONDS)
                self._submit(self._client.scheduler.pdes_end(run=self._run)).result(_CLOSE_SECONDS)
                self._listening.result(_CLOSE_SECONDS)

    def _submit(self, work: Coroutine[Any, Any, Any]) -> "concurrent.futures.Future[Any]":
        return asyncio.run_coroutine_threadsafe(work, self._client.loop.asyncio_loop)

    async def _listen(self) -> None:
        try:
            while news := await self._client.scheduler.pdes_listen(run=self._run):
                requests, gone = news
                for request in requests:
                    threading.Thread(target=self._serve, args=request, daemon=True).start()
                self._drop(gone)
        finally:
            self._drop([guest for guest, _ in list(self._channels.values())])

    def _drop(self, guests: list[str]) -> None:
        for number, (guest, channel) in list(self._channels.items()):
            if guest in guests:
                channel.close()
                self._channels.pop(number, None)

    def _serve(self, number: int, guest: str, request: bytes) -> None:
        try:
            reply = dumps(self._do(guest, *pickle.loads(request)))
        except Exception as error:
            reply = dumps(error)
        with contextlib.suppress(Exception):  # Then the guest hears that the run has ended.
            self._submit(
                self._client.scheduler.pdes_reply(run=self._run, number=number, answer=reply)
            )

    def _do(self, guest: str, action: str, arguments: tuple[Any, ...]) -> Any:
        simulation: Any = self._simulation()
        if action in _OFFERED:
            return getattr(simulation, action)(*arguments)
        if action in ("now", "status", "pace"):
            return getattr(simulation, action)
        if action == "set_pace":
            (simulation.pace,) = arguments
            return None
        if action in ("monitor", "external"):
            controller, number = simulation._controller, next(self._numbers)
            if action == "monitor":
                self._channels[number] = guest, controller.open_monitor(*arguments)
            else:
                self._channels[number] = guest, controller.attach(*arguments, is_remote=True)
            return number
        return self._use_channel(simulation, action, *arguments)

    def _use_channel(self, simulation: Any, action: str, number: int, *arguments: Any) -> Any:
        _, channel = self._channels.get(number, (None, None))
        if action == "answer":
            if channel is None:
                raise ValueError("This module is closed.")
            return simulation._controller.answer(channel, *arguments)
        items = None
        try:
            items = channel.take(*arguments) if channel and action == "take" else None
        finally:
            if channel and items is None:
                channel.close()
                self._channels.pop(number, None)
        return items


def begin_run(run: str, name: str, owner: str, dask_scheduler: Any) -> str | None:
    """On the scheduler: register a run. Gives the reason if there can be no page."""
    if EXTENSION not in dask_scheduler.extensions:
        dask_scheduler.extensions[EXTENSION] = Hub(dask_scheduler)
    hub = dask_scheduler.extensions[EXTENSION]
    hub.begin(run, name, owner)
    try:
        from ..dashboard.install import install

        install(dask_scheduler, hub)
    except Exception as error:  # The dashboard's insides are not a stable interface.
        return f"{type(error).__name__}: {error}"
    return None
