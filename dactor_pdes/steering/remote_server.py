"""Serving the clients that attach to a run."""

import contextlib
import itertools
import pickle
import threading
import time
import weakref
from typing import Any

from ..dashboard.posting import Poster
from ..state.payloads import dumps
from .streams import Feed

_OFFERED = ("query", "metrics", "command", "pause", "resume", "step")
_CLOSE_SECONDS = 2.0


class RemoteServer:
    """Serves attached clients through the scheduler. Optional: a run works without it."""

    def __init__(self, client: Any, simulation: Any, name: str) -> None:
        self._client, self._simulation = client, weakref.ref(simulation)
        self._channels: dict[int, tuple[str, Feed[Any]]] = {}  # with their guests
        self._numbers = itertools.count()
        self.address = str(client.scheduler.address)
        self.poster = Poster(client, name, self._take)
        if self.poster.is_open:
            self.poster.listening.add_done_callback(lambda _: self._drop_all())

    def close(self) -> None:
        # Guests get the time to read the ends of their streams.
        deadline = time.monotonic() + _CLOSE_SECONDS
        while self._channels and self._client.status == "running" and time.monotonic() < deadline:
            time.sleep(0.01)
        self.poster.close()

    def _take(self, requests: list[Any], gone: list[str]) -> None:
        for request in requests:
            threading.Thread(target=self._serve, args=request, daemon=True).start()
        self._drop(gone)

    def _drop_all(self) -> None:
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
            self.poster.submit(
                self._client.scheduler.pdes_reply(run=self.poster.run, number=number, answer=reply)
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
