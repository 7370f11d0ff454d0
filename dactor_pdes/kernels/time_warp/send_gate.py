"""Speculative messages on their way out: posted at once, or held back while they may be undone."""

from __future__ import annotations

from ..core.engine import Engine
from ..core.event import CANCEL, LOW_HALF, EventHeader
from ..core.orders import NEVER
from ..native.calls import Call
from ..native.intrinsics import copy_bytes, copy_event, load_acquire, store_release
from ..native.jit import inline
from ..native.memory import Buffer
from ..native.structs import WORD, Embedded, Moment, Struct, Words
from ..superstep.connection import Horizon
from .orders import HOLDING_LATE, TO_HORIZON, TimeWarpOrder, TimeWarpReport
from .undo_log import Effect

_WITHDRAWN = -1


class Held(Struct):
    """The header of a message that is held back."""

    cause: Moment
    owner: int
    uid: int

    @inline
    def event(self) -> EventHeader:
        return EventHeader(self.address + _HELD_HEADER)


_HELD_HEADER = Held.size_in_bytes


class SendGate(Struct):
    """Decides when a message may leave, and sends the anti-messages."""

    engine: Engine
    order: TimeWarpOrder
    report: TimeWarpReport
    held: Buffer  # in order of uid
    anti_message: EventHeader
    published: Horizon
    neighbours: Words  # the addresses of their Horizons
    neighbour_count: int
    swap_horizons: Embedded[Call]  # optional: with the peers that share no memory

    @inline
    def stride(self) -> int:
        return _HELD_HEADER + self.engine.frame.event_words * WORD

    @inline
    def send(self, event: EventHeader, owner: int, is_safe: bool) -> None:
        throttle = self.order.throttle
        if not is_safe and (
            throttle == TO_HORIZON
            or (throttle == HOLDING_LATE and event.time > self.order.release_time)
        ):
            self.hold(event, owner)
        else:
            self.engine.post(event, owner)

    def hold(self, event: EventHeader, owner: int) -> None:
        frame, held = self.engine.frame, Held(self.held.extend(self.stride()))
        held.cause = frame.event.moment()
        held.owner, held.uid = owner, event[frame.event_words - 1]
        copy_event(held.event().address, event.address, frame.event_words)
        self.note(event)

    def note(self, event: EventHeader) -> None:
        if event.is_before(self.report.held):
            self.report.held, self.published.time = event.moment(), event.time
            store_release(self.published.address, self.order.step)

    def horizon(self) -> float:
        """The earliest message held here, or by a neighbour that has said so in this step."""
        time = self.report.held[0]
        for index in range(self.neighbour_count):
            horizon = Horizon(self.neighbours[index])
            if load_acquire(horizon.address) == self.order.step:
                time = min(time, horizon.time)
        return time

    def release(self) -> None:
        """Post the held messages whose turn has come."""
        stride, kept, self.report.held = self.stride(), self.held.start, NEVER
        for address in range(self.held.start, self.held.start + self.held.size, stride):
            held = Held(address)
            if held.owner == _WITHDRAWN:
                continue
            if self.is_due(held):
                self.engine.post(held.event(), held.owner)
            else:
                self.note(held.event())
                if kept != address:
                    copy_bytes(kept, address, stride)
                kept += stride
        self.held.size = kept - self.held.start

    @inline
    def is_due(self, held: Held) -> bool:
        if self.order.throttle == HOLDING_LATE:
            return held.event().time <= self.order.release_time
        return held.cause < self.order.gvt

    def cancel_message(self, effect: Effect, owner: int) -> None:
        """Withdraw a message if it is still here, else send an anti-message after it."""
        stride = self.stride()
        low, high = 0, self.held.size // stride
        while low < high:
            middle = (low + high) >> 1
            held = Held(self.held.start + middle * stride)
            if held.uid == effect.uid:
                held.owner = _WITHDRAWN
                return
            if held.uid < effect.uid:
                low = middle + 1
            else:
                high = middle
        anti = self.anti_message
        anti.time, anti.origin = effect.time, effect.route & ~LOW_HALF
        anti.stamp, anti.route = CANCEL, effect.route & LOW_HALF
        anti[self.engine.frame.event_words - 1] = effect.uid
        self.engine.post(anti, owner)
        self.engine.counters.anti_messages += 1

    def count_held(self) -> int:
        count = 0
        for address in range(self.held.start, self.held.start + self.held.size, self.stride()):
            count += Held(address).owner != _WITHDRAWN
        return count

    def list_boxes(self, handles: Buffer) -> None:
        for address in range(self.held.start, self.held.start + self.held.size, self.stride()):
            Held(address).event().note_box(handles)
