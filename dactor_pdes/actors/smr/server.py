"""Between the driver's calls and a processor that works on through a round of `smr`."""

import asyncio
import collections
import contextlib
from concurrent.futures import Executor
from typing import Any

from ...errors import ClusterError
from ..station import Station
from .rounds import DoneMessage, ExecMessage

_REMEMBERED_CALLS = 64


class RoundServer:
    """Lives on a worker's event loop. A call waits for tallies, or until a newer call comes."""

    def __init__(self, station: Station, thread: Executor) -> None:
        self._station, self._thread = station, thread
        self._loop = asyncio.get_running_loop()
        self._news: list[DoneMessage | BaseException] = []
        self._waiting = asyncio.Event()
        self._calls: collections.deque[int] = collections.deque(maxlen=_REMEMBERED_CALLS)

    async def exchange(self, number: int, grant: ExecMessage | None) -> list[Any]:
        if number in self._calls:
            raise ClusterError("A connection broke in mid-round, and tokens may be lost with it.")
        self._calls.append(number)
        # A grant that was overtaken is for a round that ended without this processor.
        if grant and grant.round > self._station.rounder.newest_round:
            self._station.rounder.announce(grant.round)
            self._thread.submit(self._serve, grant)
        self._waiting.set()
        if not self._news:
            self._waiting = asyncio.Event()
            await self._waiting.wait()
        news, self._news = self._news, []
        return news

    def close(self) -> None:
        """From any thread."""
        with contextlib.suppress(RuntimeError):  # The loop has closed.
            self._loop.call_soon_threadsafe(self._waiting.set)

    def _serve(self, grant: ExecMessage) -> None:
        try:
            self._station.perform("serve_round", grant, self._hand_in)
        except Exception as error:
            self._hand_in(error)

    def _hand_in(self, news: DoneMessage | BaseException) -> None:
        def note() -> None:
            self._news.append(news)
            self._waiting.set()

        with contextlib.suppress(RuntimeError):
            self._loop.call_soon_threadsafe(note)
