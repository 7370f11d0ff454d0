"""Speculative messages on their way out: posted at once, or held back while they may be undone."""

from __future__ import annotations

import math

from ..core.engine import Engine
from ..core.event import CANCEL, LOW_HALF, Event
from ..native.intrinsics import copy_bytes, copy_event, load_acquire, store_release
from ..native.jit import inline
from ..native.memory import Buffer
from ..native.structs import WORD, Struct, Words
from .orders import HOLDING_LATE, TO_HORIZON, Directive
from .undo_log import Effect

_WITHDRAWN = -1


class Held(Struct):
    """Followed by its event."""

    cause_time: float
    cause_generation: int
    owner: int
    uid: int

    @inline
    def event(self) -> Event:
        return Event(self.address + _HELD_HEADER)


_HELD_HEADER = Held.size_in_bytes


class Horizon(Struct):
    """A processor's horizon, where its neighbours can read it while they work. Only a hint."""

    step: int
    horizon: float


class SendGate(Struct):
    engine: Engine
    directive: Directive
    held: Buffer  # in order of uid
    anti_message: Event
    notice: Horizon
    neighbours: Words  # the addresses of their notices
    neighbour_count: int

    @inline
    def stride(self) -> int:
        return _HELD_HEADER + self.engine.frame.event_words * WORD

    @inline
    def send(self, event: Event, owner: int, is_safe: bool) -> None:
        rule = self.directive.rule
        if not is_safe and (
            rule == TO_HORIZON or (rule == HOLDING_LATE and event.time > self.directive.release)
        ):
            self.hold(event, owner)
        else:
            self.engine.post(event, owner)

    def hold(self, event: Event, owner: int) -> None:
        frame, held = self.engine.frame, Held(self.held.extend(self.stride()))
        held.cause_time, held.cause_generation = frame.event.time, frame.event.generation()
        held.owner, held.uid = owner, event[frame.event_words - 1]
        copy_event(held.event().address, event.address, frame.event_words)
        self.note(event)

    def note(self, event: Event) -> None:
        status = self.engine.status
        if event.is_before(status.held_time, status.held_generation):
            status.held_time, status.held_generation = event.time, event.generation()
            self.notice.horizon = event.time
            store_release(self.notice.address, self.directive.step)

    def horizon(self) -> float:
        """The earliest message held here, or by a neighbour that has said so in this step."""
        horizon = self.engine.status.held_time
        for index in range(self.neighbour_count):
            notice = Horizon(self.neighbours[index])
            if load_acquire(notice.address) == self.directive.step:
                horizon = min(horizon, notice.horizon)
        return horizon

    def release(self) -> None:
        """Post the held messages whose turn has come."""
        status, stride, kept = self.engine.status, self.stride(), self.held.start
        status.held_time, status.held_generation = math.inf, 0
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
        directive = self.directive
        if directive.rule == HOLDING_LATE:
            return held.event().time <= directive.release
        return held.cause_time < directive.floor_time or (
            held.cause_time == directive.floor_time
            and held.cause_generation < directive.floor_generation
        )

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
        self.engine.status.anti_messages += 1

    def count_held(self) -> int:
        count = 0
        for address in range(self.held.start, self.held.start + self.held.size, self.stride()):
            count += Held(address).owner != _WITHDRAWN
        return count

    def list_boxes(self, handles: Buffer) -> None:
        for address in range(self.held.start, self.held.start + self.held.size, self.stride()):
            Held(address).event().note_box(handles)
