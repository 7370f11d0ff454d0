"""On the Dask scheduler: each run's latest picture, and the requests of attached clients.

It rides on the scheduler's own port. Requests and replies are bytes that it never opens.
"""

import asyncio
import contextlib
import itertools
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from typing import Any

_POLL_SECONDS = 0.5
_SILENCE_SECONDS = 60.0  # A Dask client's heartbeat comes every five.
_KEPT_RUNS = 5
FAREWELL_SECONDS = 5.0  # for an open page to confirm that it has a run's last picture


@dataclass
class HostedRun:
    """What the hub keeps for one simulation."""

    name: str
    has_server: bool  # for attached clients
    picture: str = ""
    changed: float = field(default_factory=time.monotonic)  # the picture
    heard: float = field(default_factory=time.monotonic)  # the driver
    requests: list[tuple[int, str, bytes]] = field(default_factory=list)
    replies: dict[int, "asyncio.Future[bytes | None]"] = field(default_factory=dict)
    guests: set[str] = field(default_factory=set)
    has_requests: asyncio.Event = field(default_factory=asyncio.Event)


class Hub:
    """A scheduler extension that relays between drivers, the page and attached clients."""

    def __init__(self, scheduler: Any) -> None:
        self._scheduler, self._numbers = scheduler, itertools.count()
        self._tasks: set[asyncio.Task[None]] = set()
        self.runs: dict[str, HostedRun] = {}
        self.ended: dict[str, HostedRun] = {}  # the last few
        self.watchers: set[Callable[[], Awaitable[None]]] = set()  # awaited when a run ends
        for handler in (self.tell, self.listen, self.reply, self.ask, self.end, self.names):
            scheduler.handlers[f"pdes_{handler.__name__}"] = handler

    def begin(self, run: str, name: str, owner: str, has_server: bool) -> None:
        self.runs[run] = HostedRun(name, has_server)
        self._tasks.add(task := asyncio.create_task(self._outlive(run, owner)))
        task.add_done_callback(self._tasks.discard)

    def names(self) -> dict[str, str]:
        return {key: run.name for key, run in self.runs.items() if run.has_server}

    def tell(self, run: str, picture: str) -> None:
        if (state := self.runs.get(run)) and picture != state.picture:
            state.picture, state.changed = picture, time.monotonic()

    async def listen(self, run: str) -> tuple[list[Any], list[str]] | None:
        """The requests that have come, and the guests who have gone."""
        state = self.runs.get(run)
        if state is None:
            return None
        state.heard = time.monotonic()
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(state.has_requests.wait(), _POLL_SECONDS)
        state.has_requests.clear()
        requests, state.requests = state.requests, []
        gone = {guest for guest in state.guests if not self._is_present(guest)}
        state.guests -= gone
        return requests, list(gone)

    def reply(self, run: str, number: int, answer: bytes) -> None:
        waiting = self.runs[run].replies.pop(number, None) if run in self.runs else None
        if waiting and not waiting.done():
            waiting.set_result(answer)

    async def ask(self, run: str, guest: str, request: bytes) -> bytes | None:
        """Pass a guest's request to the driver, and give the reply; None if the run has ended."""
        state, number = self.runs.get(run), next(self._numbers)
        if state is None:
            return None
        state.guests.add(guest)
        state.requests.append((number, guest, request))
        state.has_requests.set()
        state.replies[number] = asyncio.get_running_loop().create_future()
        return await state.replies[number]

    async def end(self, run: str) -> None:
        state = self.runs.pop(run, None)
        if state:
            state.has_requests.set()
            for waiting in state.replies.values():
                if not waiting.done():
                    waiting.set_result(None)
            self.ended = dict([*self.ended.items(), (run, state)][-_KEPT_RUNS:])
            with contextlib.suppress(TimeoutError):
                pages = asyncio.gather(*(watcher() for watcher in self.watchers))
                await asyncio.wait_for(pages, FAREWELL_SECONDS)

    def _is_present(self, client: str) -> bool:
        state = self._scheduler.clients.get(client)
        return state is not None and time.time() < state.last_seen + _SILENCE_SECONDS

    async def _outlive(self, run: str, owner: str) -> None:
        while run in self.runs and owner in self._scheduler.clients:
            await asyncio.sleep(_POLL_SECONDS)
        await self.end(run)
