"""Between the driver's calls and a processor that works on through a round of `smr`."""

import asyncio
import collections
import contextlib
from concurrent.futures import Executor
from typing import Any

from ...errors import ClusterError
from ..processor import Processor
from .rounds import DoneMessage, ExecMessage, RoundRunner

_REMEMBERED_CALLS = 64


class RoundServer:
    """Runs rounds for an actor. A call waits for answers, or until a newer call comes."""

    def __init__(self, processor: Processor, thread: Executor) -> None:
        self._runner, self._thread = RoundRunner(processor), thread
        self._loop = asyncio.get_running_loop()
        self._news: list[DoneMessage | BaseException] = []
        self._waiting = asyncio.Event()
        self._calls: collections.deque[int] = collections.deque(maxlen=_REMEMBERED_CALLS)

    async def exchange(self, number: int, order: ExecMessage | None) -> list[Any]:
        if number in self._calls:
            raise ClusterError("A connection broke in mid-round, and tokens may be lost with it.")
        self._calls.append(number)
        # An order that was overtaken is for a round that ended without this processor.
        if order and order.round > self._runner.newest_round:
            self._runner.announce(order.round)
            self._thread.submit(self._serve, order)
        self._waiting.set()
        if not self._news:
            self._waiting = asyncio.Event()
            await self._waiting.wait()
        news, self._news = self._news, []
        return news

    def close(self) -> None:
        """Release the call that waits. Any thread may do so."""
        with contextlib.suppress(RuntimeError):  # The loop has closed.
            self._loop.call_soon_threadsafe(self._waiting.set)

    def _serve(self, order: ExecMessage) -> None:
        try:
            self._runner.serve(order, self._hand_in)
        except Exception as error:
            self._hand_in(error)

    def _hand_in(self, news: DoneMessage | BaseException) -> None:
        def note() -> None:
            self._news.append(news)
            self._waiting.set()

        with contextlib.suppress(RuntimeError):
            self._loop.call_soon_threadsafe(note)
