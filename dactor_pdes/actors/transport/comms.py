"""Messages between workers over Dask's own comms, and so under the cluster's TLS settings."""

import asyncio
import contextlib
from typing import Any

from distributed import Worker
from distributed.comm import Comm, connect

from .base import Inbox, RoundMessage


class CommsTransport:
    """Carries messages on a worker's event loop, and connects to a peer when needed."""

    def __init__(self, worker: Worker, run: str, rank: int, addresses: list[str]) -> None:
        self._worker, self._run, self._rank, self._addresses = worker, run, rank, addresses
        self._loop = asyncio.get_running_loop()
        self._outgoing: dict[int, asyncio.Queue[bytes | RoundMessage]] = {}
        self._writers: list[asyncio.Task[None]] = []
        self._comms: list[Comm] = []
        self._is_closed = False
        self.inbox = Inbox()
        worker.handlers[self._operation(rank)] = self._read

    def open(self, peer: int) -> "asyncio.Queue[bytes | RoundMessage]":
        """Connect, unless that is done. The peer's run is called off if the connection breaks."""
        if peer not in self._outgoing:
            self._outgoing[peer] = asyncio.Queue()
            if not self._is_closed:
                self._writers.append(asyncio.create_task(self._write(peer)))
        return self._outgoing[peer]

    def carry(self, peer: int, message: bytes | RoundMessage) -> None:
        """From any thread: send to the peer's inbox."""
        self._loop.call_soon_threadsafe(lambda: self.open(peer).put_nowait(message))

    def close(self) -> None:
        """Call the run off, and hang up. Any thread may do so."""
        self._is_closed = True
        self.inbox.call_off("The run was closed.")
        self._worker.handlers.pop(self._operation(self._rank), None)
        with contextlib.suppress(RuntimeError):  # The loop has closed, and the comms with it.
            self._loop.call_soon_threadsafe(self._hang_up)

    def _operation(self, rank: int) -> str:
        return f"dactor-pdes-{self._run}-{rank}"

    def _hang_up(self) -> None:
        for writer in self._writers:
            writer.cancel()
        for comm in self._comms:
            comm.abort()

    async def _write(self, peer: int) -> None:
        try:
            comm = await connect(self._addresses[peer], **self._worker.connection_args)
            self._comms.append(comm)
            await comm.write({"op": self._operation(peer), "peer": self._rank, "reply": False})
            while True:
                message = await self._outgoing[peer].get()
                await comm.write(tuple(message) if isinstance(message, RoundMessage) else [message])
        except Exception as error:
            self._lose(peer, error)

    async def _read(self, comm: Any, peer: int) -> None:
        self._comms.append(comm)
        try:
            while True:
                fields = await comm.read()
                self.inbox.deliver(peer, RoundMessage(*fields) if fields[1:] else fields[0])
        except Exception as error:
            self._lose(peer, error)

    def _lose(self, peer: int, error: Exception) -> None:
        self.inbox.call_off(
            f"Processor {self._rank} lost its connection to processor {peer} "
            f"({type(error).__name__}), whose worker has probably died."
        )
