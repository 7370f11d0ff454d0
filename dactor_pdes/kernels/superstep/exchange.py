"""The barrier that ends a superstep: each processor gets its messages, and all reports merged.

Few processors each send a frame to every other. Many take log2 P rounds of a butterfly, in which
reports are merged as they go and messages ride along.
"""

from __future__ import annotations

from ...errors import ClusterError
from ..core.engine import Engine
from ..native.calls import Call
from ..native.intrinsics import bit_length, copy_bytes
from ..native.jit import inline, nogil
from ..native.memory import Buffer
from ..native.structs import WORD, Array, Embedded, Struct, Words
from ..native.system_calls import clock, poll, sleep_microseconds, yield_core
from .connection import (
    FRAME_HEADER,
    HORIZON,
    PACKET_HEADER,
    Connection,
    FrameHeader,
    Horizon,
    Packet,
)
from .socket_end import READABLE, WRITABLE
from .sync_state import SyncState

_SPIN_SECONDS, _YIELD_SECONDS = 5e-6, 2e-3
_NAP_MICROSECONDS = 100
_POLL_MILLISECONDS = 50  # between two looks whether the run is called off
_ALL_BITS = -1
_HORIZON_BYTES = Horizon.size_in_bytes


class Exchange(Struct):
    """One processor's side of the barrier."""

    engine: Engine
    sync: SyncState
    connections: Array[Connection]  # by rank
    awaited: Words  # room for a list of ranks
    dense_from: int  # the messages in a superstep from which all-to-all beats the butterfly
    receive: Embedded[Call]  # the event loop's: takes the address and size of a peer's messages
    speculate: Embedded[Call]  # optional: uses a moment of waiting, and says whether it could
    await_comms: Embedded[Call]  # waits a little for Dask's comms to bring something
    received_events: Words  # by sender
    relayed: Embedded[Buffer]  # packets on their way through the butterfly
    own_reports: int  # the address of two copies, as they were sent in even and in odd steps
    pollfds: Words  # room for two for each peer
    told: Embedded[Horizon]  # the last that was sent
    backlog: int  # how many connections have bytes that are not written yet
    is_called_off: int  # Another thread sets it, to make a waiter give up.

    def swap(self, step: int) -> None:
        """Send this superstep's messages, receive the others', and leave all reports merged."""
        if self.sync.progress.sent_lately < self.dense_from:
            self.swap_in_rounds(step)
        else:
            self.send_to_all(step)
            self.hear_from_all(step)

    def send_to_all(self, step: int) -> None:
        engine, count = self.engine, 0
        copy_bytes(self.own_report(step), engine.report.address, self.sync.report_bytes)
        for peer in range(engine.processors):
            if peer != engine.rank:
                self.awaited[count], count = peer, count + 1
        self.send(step, count)

    @inline
    def own_report(self, step: int) -> int:
        return self.own_reports + (step & 1) * self.sync.report_bytes

    def hear_from_all(self, step: int) -> None:
        """Complete a `send_to_all`: the last one, or the one before."""
        engine, sync = self.engine, self.sync
        self.wait(engine.processors - 1, self.speculate.function != 0)
        began = clock()
        for peer in range(engine.processors):  # In one order, since floats are summed.
            report = self.own_report(step) if peer == engine.rank else self.take_frame(peer, step)
            if peer:
                sync.merge.apply(sync.reports.address, report)
            else:
                copy_bytes(sync.reports.address, report, sync.report_bytes)
        engine.counters.exchanging_seconds += clock() - began

    def swap_in_rounds(self, step: int) -> None:
        engine, sync, rank = self.engine, self.sync, self.engine.rank
        core = 1 << (bit_length(engine.processors) - 1)
        total, self.relayed.size = sync.reports.address, 0
        copy_bytes(total, engine.report.address, sync.report_bytes)
        for peer in range(engine.processors):
            self.pack(self.relayed, peer)
        if rank >= core:  # One of the butterfly's processors stands in for this one.
            self.relay(rank - core, step, _ALL_BITS)
            copy_bytes(total, self.hear(rank - core, step), sync.report_bytes)
            return
        if rank + core < engine.processors:
            sync.merge.apply(total, self.hear(rank + core, step))
        for power in range(bit_length(core) - 1):
            self.relay(rank ^ 1 << power, step, 1 << power)
            sync.merge.apply(total, self.hear(rank ^ 1 << power, step))
        if rank + core < engine.processors:
            self.relay(rank + core, step, _ALL_BITS)
            self.wait(0, False)

    def send(self, step: int, count: int) -> bool:
        """Start a frame on its way to each of the first `awaited`. True if all is written."""
        began = clock()
        for index in range(count):
            peer = self.awaited[index]
            start = self.open_frame(peer, step, self.engine.report.address)
            self.pack(self.connections[peer].outgoing, peer)
            self.close_frame(peer, start)
        self.engine.counters.exchanging_seconds += clock() - began
        return not self.backlog

    @nogil
    def collect(self, step: int, count: int) -> None:
        """Receive the messages that the first `awaited` sent under an order of the driver."""
        self.wait(count, False)
        for index in range(count):
            self.take_frame(self.awaited[index], step)

    def relay(self, peer: int, step: int, bits: int) -> None:
        """Pass on the merged report, and the packets whose target differs from here in `bits`."""
        outgoing, relayed = self.connections[peer].outgoing, self.relayed
        start = self.open_frame(peer, step, self.sync.reports.address)
        kept = address = relayed.start
        while address < relayed.start + relayed.size:
            span = Packet(address).span()
            if (Packet(address).target ^ self.engine.rank) & bits:
                copy_bytes(outgoing.extend(span), address, span)
            else:
                copy_bytes(kept, address, span)
                kept += span
            address += span
        relayed.size = kept - relayed.start
        self.close_frame(peer, start)

    def hear(self, peer: int, step: int) -> int:
        self.awaited[0] = peer
        self.wait(1, False)
        return self.take_frame(peer, step)

    def pack(self, packets: Buffer, peer: int) -> None:
        outbox = self.engine.outboxes[peer]
        if outbox.size:
            packet = Packet(packets.extend(PACKET_HEADER + (outbox.size + WORD - 1) // WORD * WORD))
            packet.source, packet.target, packet.size = self.engine.rank, peer, outbox.size
            copy_bytes(packet.address + PACKET_HEADER, outbox.start, outbox.size)

    def open_frame(self, peer: int, step: int, report: int) -> int:
        """Begin a frame, and give where it starts among the outgoing bytes."""
        outgoing, size = self.connections[peer].outgoing, self.sync.report_bytes
        start = outgoing.size
        frame = FrameHeader(outgoing.extend(FRAME_HEADER + size))
        frame.step = step
        copy_bytes(frame.address + FRAME_HEADER, report, size)
        return start

    def open_notice(self, peer: int, kind: int) -> int:
        """Begin a notice to a peer. Its words are the caller's to add."""
        outgoing = self.connections[peer].outgoing
        start = outgoing.size
        FrameHeader(outgoing.extend(FRAME_HEADER)).step = kind
        return start

    def swap_horizons(self, own: Horizon) -> None:
        """Over the sockets, in the middle of a superstep."""
        is_new = own.step == self.sync.order.step and (own.step, own.time) != (
            self.told.step,
            self.told.time,
        )
        self.told.step, self.told.time = own.step, own.time
        for peer in range(self.engine.processors):
            connection = self.connections[peer]
            if connection.descriptor:
                if is_new:
                    start = self.open_notice(peer, HORIZON)
                    copy_bytes(
                        connection.outgoing.extend(_HORIZON_BYTES), own.address, _HORIZON_BYTES
                    )
                    self.close_frame(peer, start)
                connection.fill()
                connection.has_frame()

    def close_frame(self, peer: int, start: int) -> None:
        connection, counters = self.connections[peer], self.engine.counters
        size = connection.outgoing.size - start
        FrameHeader(connection.outgoing.start + start).size = size
        counters.frames, counters.frame_bytes = counters.frames + 1, counters.frame_bytes + size
        self.backlog += not connection.flush()

    def take_frame(self, peer: int, step: int) -> int:
        """Deliver or keep its packets. Gives its report's address, valid until the next wait."""
        connection = self.connections[peer]
        frame = connection.frame()
        if frame.step != step:
            raise ClusterError("A processor is at another superstep than its peer.")
        self.take_packets(frame, FRAME_HEADER + self.sync.report_bytes)
        connection.drop_frame()
        return frame.address + FRAME_HEADER

    def take_packets(self, frame: FrameHeader, offset: int) -> None:
        address, counters = frame.address + offset, self.engine.counters
        while address < frame.address + frame.size:
            packet, before = Packet(address), counters.received
            if packet.target == self.engine.rank:
                self.receive.apply(address + PACKET_HEADER, packet.size)
                self.received_events[packet.source] += counters.received - before
            else:
                copy_bytes(self.relayed.extend(packet.span()), address, packet.span())
            address += packet.span()

    def wait(self, count: int, may_speculate: bool) -> None:
        """Wait until each of the first `awaited` has sent a frame, and ours are written.

        It reads while it writes, or two peers with more to send than a stream holds would deadlock.
        """
        began = 0.0
        while True:
            has_moved, needs_comms, missing = self.flush_backlog(), False, self.backlog
            for index in range(count):
                connection = self.connections[self.awaited[index]]
                if not connection.has_frame():
                    has_moved |= connection.fill() > 0
                if not connection.has_frame():
                    missing, needs_comms = missing + 1, needs_comms or connection.is_comms != 0
            if not missing:
                return
            if self.is_called_off:
                raise ClusterError("The run was closed, or a peer's worker has died.")
            if has_moved or (may_speculate and self.speculate.run()):
                began = 0.0
            elif needs_comms:
                self.await_comms.run()
            else:
                began = began or clock()
                self.idle(clock() - began, count)

    def await_any(self, waited: float) -> None:
        """Wait a little for bytes from any peer."""
        count, needs_comms = 0, False
        for peer in range(self.engine.processors):
            if peer != self.engine.rank:
                self.awaited[count], count = peer, count + 1
                needs_comms |= self.connections[peer].is_comms != 0
        if needs_comms:
            self.await_comms.run()
        else:
            self.idle(waited, count)

    def flush_backlog(self) -> bool:
        """Write, and read, on the connections that are behind. True if any byte moved."""
        has_moved, backlog = False, 0
        for peer in range(self.engine.processors if self.backlog else 0):
            connection = self.connections[peer]
            if connection.outgoing.size:
                written = connection.written
                backlog += not connection.flush()
                has_moved |= (connection.written != written) | (connection.fill() > 0)
        self.backlog = backlog
        return has_moved

    def idle(self, waited: float, count: int) -> None:
        """Spin, then yield, then block: the peer may need this very core."""
        if waited > _YIELD_SECONDS:
            self.block(count)
        elif waited > _SPIN_SECONDS:
            yield_core()

    def block(self, count: int) -> None:
        """Sleep until a socket is ready; or just for a moment, if a ring is waited for too."""
        listed, has_ring = 0, False
        for index in range(count + (self.engine.processors if self.backlog else 0)):
            is_awaited = index < count
            connection = self.connections[self.awaited[index] if is_awaited else index - count]
            if not connection.has_frame() if is_awaited else connection.outgoing.size != 0:
                has_ring |= not connection.descriptor
                events = READABLE if is_awaited else READABLE | WRITABLE
                self.pollfds[listed], listed = events | connection.descriptor, listed + 1
        if has_ring:
            sleep_microseconds(_NAP_MICROSECONDS)
        else:
            poll(self.pollfds.address, listed, _POLL_MILLISECONDS)
