"""Parcels between workers, over Dask's own comms and so under the cluster's TLS settings."""

import asyncio
import contextlib
from typing import Any

from distributed import Worker
from distributed.comm import Comm, connect

from .exchange import Parcel, ParcelExchange, RoundMessage

_KINDS = {kind.__name__: kind for kind in (Parcel, RoundMessage)}


class CommsTransport:
    """Lives on a worker's event loop, and keeps one connection to each peer."""

    def __init__(self, worker: Worker, run: str, rank: int) -> None:
        self._worker, self._run, self._rank = worker, run, rank
        self._loop = asyncio.get_running_loop()
        self._outgoing: dict[int, asyncio.Queue[Parcel | RoundMessage]] = {}
        self._writers: list[asyncio.Task[None]] = []
        self._comms: list[Comm] = []
        self.exchange = ParcelExchange(self._carry)
        worker.handlers[self._operation(rank)] = self._read

    def _operation(self, rank: int) -> str:
        return f"dactor-pdes-{self._run}-{rank}"

    async def connect(self, addresses: list[str]) -> None:
        for peer, address in enumerate(addresses):
            if peer != self._rank:
                comm = await connect(address, **self._worker.connection_args)
                self._comms.append(comm)
                await comm.write({"op": self._operation(peer), "peer": self._rank, "reply": False})
                self._outgoing[peer] = asyncio.Queue()
                self._writers.append(asyncio.create_task(self._write(comm, peer)))

    def close(self) -> None:
        """From any thread."""
        self.exchange.call_off("The run was closed.")
        self._worker.handlers.pop(self._operation(self._rank), None)
        with contextlib.suppress(RuntimeError):  # The loop has closed, and the comms with it.
            self._loop.call_soon_threadsafe(self._hang_up)

    def _hang_up(self) -> None:
        for writer in self._writers:
            writer.cancel()
        for comm in self._comms:
            comm.abort()

    def _carry(self, peer: int, parcel: Parcel | RoundMessage) -> None:
        self._loop.call_soon_threadsafe(self._outgoing[peer].put_nowait, parcel)

    async def _write(self, comm: Comm, peer: int) -> None:
        try:
            while True:
                mail = await self._outgoing[peer].get()
                await comm.write((type(mail).__name__, *mail))
        except Exception as error:
            self._lose(peer, error)

    async def _read(self, comm: Any, peer: int) -> None:
        self._comms.append(comm)
        try:
            while True:
                kind, *fields = await comm.read()
                self.exchange.deliver(peer, _KINDS[kind](*fields))
        except Exception as error:
            self._lose(peer, error)

    def _lose(self, peer: int, error: Exception) -> None:
        self.exchange.call_off(
            f"Processor {self._rank} lost its connection to processor {peer} "
            f"({type(error).__name__}), whose worker has probably died."
        )
