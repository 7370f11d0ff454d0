"""A processor's connections to its peers on a cluster, as the compiled exchange uses them."""

import contextlib
import math
import weakref
from collections.abc import Iterator

import numpy as np

from ...errors import ClusterError
from ...kernels.core.event import LARGEST
from ...kernels.native.calls import Callback, CallbackError, point_at_method, raised_in_callback
from ...kernels.native.jit import compile_once
from ...kernels.native.memory import Arena, view
from ...kernels.native.structs import WORD, entry_point, fill
from ...kernels.superstep.connection import Connection
from ...kernels.superstep.exchange import Exchange
from ...kernels.superstep.ring import RingEnd
from ...kernels.superstep.runner import SuperstepRunner
from ...kernels.time_warp.kernel import TimeWarpKernel
from ...kernels.time_warp.orders import TO_HORIZON
from ...protocols.base import Setting
from ..loops import SmrLoop
from ..processor import Processor
from .base import Carry, Inbox, Transport

EXCHANGE = "exchange"  # the name of its kernels
# With this much for each peer, a frame to each costs less than relaying through the butterfly.
_DENSE_BYTES = 1024
_TIMINGS, _TIMED_BARRIERS = 4, 4  # The first timing includes the wait for the slowest to start.


def prefers_rounds(processors: int, recipients: float) -> bool:
    """Whether the butterfly beats a frame to every peer. Its rounds wait, and so count double."""
    return recipients + 2 * (processors - 1).bit_length() < processors - 1


def compile_exchange() -> None:
    """Compile the batch and its exchange."""
    entry_point(SuperstepRunner.run_batch, (SuperstepRunner,))
    entry_point(SuperstepRunner.time_barriers, (SuperstepRunner,))
    entry_point(Exchange.send, (Exchange,))
    entry_point(Exchange.collect, (Exchange,))
    entry_point(RingEnd.write, (RingEnd,))
    entry_point(RingEnd.read, (RingEnd,))


class Mesh(Transport):
    """A connection to every peer: through Dask's comms, until it is given a faster way."""

    def __init__(self, processors: int, inbox: Inbox, carry: Carry) -> None:
        super().__init__(inbox, carry)
        compile_once(EXCHANGE, compile_exchange)
        self._arena = Arena(LARGEST // 2)  # Frames are no larger than the outboxes, which count.
        self.memory = memory = self._arena.memory
        self._awaited = np.zeros(processors, np.int64)
        self.exchange = exchange = Exchange.new(
            memory,
            connections=memory.allocate(processors * Connection.size_in_bytes),
            pollfds=memory.allocate(2 * processors * WORD),
            awaited=self._awaited.ctypes.data,
        )
        self._runner = SuperstepRunner.new(memory, exchange=exchange)
        exchange.relayed.memory = memory

        def write(peer: int, address: int, size: int) -> int:
            carry(peer, bytes(view(address, size)))
            return size

        self._comms = Callback(write), Callback(inbox.read), Callback(lambda *_: inbox.doze())
        self._comms[2].serve(exchange.await_comms)
        for peer in range(processors):
            connection = fill(self.connection(peer), is_comms=True)
            connection.incoming.memory = connection.outgoing.memory = memory
            self._comms[0].serve(connection.write, peer)
            self._comms[1].serve(connection.read, peer)
        inbox.on_call_off = lambda arena=self._arena: setattr(exchange, "is_called_off", True)  # type: ignore[misc]

    def connection(self, peer: int) -> Connection:
        return self.exchange.connections[peer]

    def serve(self, processor: Processor) -> None:
        exchange, runner, loop, sync = self.exchange, self._runner, processor.loop, processor.sync
        fill(runner, sync=sync.state, report=processor.engine.report)
        fill(
            exchange,
            engine=processor.engine,
            sync=sync.state,
            dense_from=_dense_from(sync.setting, loop.queue.words * WORD),
            received_events=processor.received_events.ctypes.data,
            own_reports=self.memory.allocate(2 * sync.state.report_bytes),
        )
        if processor.program.blueprint.jit:
            point_at_method(runner.run_events, loop.kernel_type.run, loop.kernel, loop.queue)
            point_at_method(exchange.receive, loop.kernel_type.receive, loop.kernel, loop.queue)
        else:
            proxy = weakref.proxy(processor)
            self._run_events = Callback(lambda *_: proxy.run_interpreted())
            self._receive = Callback(lambda _, address, size: proxy.receive(address, size))
            self._run_events.serve(runner.run_events)
            self._receive.serve(exchange.receive)
        if getattr(sync.protocol, "throttle", None) == TO_HORIZON:
            point_at_method(exchange.speculate, TimeWarpKernel.speculate, loop.kernel, loop.queue)
            self._add_horizons_of_sockets(loop.kernel, processor.processors)
        if isinstance(loop, SmrLoop):
            loop.kernel.exchange = exchange
            if not processor.program.blueprint.jit:
                self._attach = Callback(lambda _, peer, __: proxy.attach_boxes(peer))
                self._attach.serve(loop.kernel.attach_boxes)

    def _add_horizons_of_sockets(self, kernel: TimeWarpKernel, processors: int) -> None:
        connections = map(self.connection, range(processors))
        if told := [int(each.horizon) for each in connections if each.descriptor]:
            own, neighbours = self.horizons or (0, [])
            self.horizons = own, [*{*neighbours, *told}]
            point_at_method(kernel.gate.swap_horizons, Exchange.swap_horizons, self.exchange)

    def send(self, processor: Processor, peers: list[int]) -> bool:
        self._awaited[: len(peers)] = peers
        with self._explaining_failure():
            return bool(self.exchange.send(processor.sync.order.step, len(peers)))

    def collect(self, processor: Processor, step: int, senders: list[int]) -> None:
        self._awaited[: len(senders)] = senders
        with self._explaining_failure():
            self.exchange.collect(step, len(senders))

    def run_batch(self, last_step: int, seconds: float, overlaps: bool) -> None:
        with self._explaining_failure():
            self._runner.run_batch(last_step, seconds, overlaps)

    def time_barrier(self) -> float:
        """The seconds of an empty superstep's exchange. All processors must ask together."""
        with self._explaining_failure():
            return min(self._runner.time_barriers(_TIMED_BARRIERS) for _ in range(_TIMINGS))

    @contextlib.contextmanager
    def _explaining_failure(self) -> Iterator[None]:
        """Replace the fixed words that compiled code raises by the real cause."""
        try:
            yield
        except CallbackError:
            raise raised_in_callback() from None
        except ClusterError:
            self.inbox.check()
            raise


def partners(rank: int, setting: Setting) -> list[int]:
    """The peers with which a processor swaps frames in a batch."""
    count, core = setting.processors, 1 << (setting.processors.bit_length() - 1)
    if not _has_few_neighbours(setting):
        return [peer for peer in range(count) if peer != rank]
    if rank >= core:
        return [rank - core]
    butterfly = [rank ^ 1 << power for power in range(core.bit_length() - 1)]
    return butterfly + [rank + core] * (rank + core < count)


def _has_few_neighbours(setting: Setting) -> bool:
    return setting.topology is not None and prefers_rounds(
        setting.processors, (setting.topology.between < math.inf).sum(axis=1).max()
    )


def _dense_from(setting: Setting, event_bytes: int) -> int:
    count = setting.processors
    if _has_few_neighbours(setting):
        return LARGEST
    return count * (count - 1) * _DENSE_BYTES // event_bytes if prefers_rounds(count, 0) else 0
