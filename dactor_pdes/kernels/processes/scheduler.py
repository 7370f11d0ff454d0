"""The running LP's events and processes, in SimPy's order.

A model's entry calls `begin`, then its handler if the event has one, and then the step of each
frame that `next_frame` gives. A step ends by calling `wait`, `delegate` or `finish`.
"""

from __future__ import annotations

import math

from ..core.frame import Frame
from ..core.lps import ROW_BYTES, Promise
from ..heap.collector import NUMBER_SHIFT, Cell, CellHeap
from ..heap.vectors import VectorHeap
from ..native.jit import inline, outline
from ..native.structs import WORD, Words
from .cells import (
    CONDITION,
    FAILED,
    HANDLED,
    LISTED,
    NEW_CONDITION,
    NEW_EVENT,
    NEW_HAPPENED,
    NEW_INTERRUPT,
    NEW_PROCESS,
    NEW_SIGNAL,
    NEW_TIMEOUT,
    NEW_WAKE,
    PROCESS,
    PROCESSED,
    STARTED,
    TRIGGERED,
    UNSEEN,
    AgendaCell,
    Awaitable,
    ChainLink,
    ConditionCell,
    FrameCell,
    HappenedCell,
    InterruptCell,
    ProcessCell,
    TimeoutCell,
    WakeCell,
)

MOST_STEPS = 10_000_000  # of one LP at one time
MOST_DEPTH = 200  # of `yield from`
TOO_MANY_STEPS = (
    f"its processes have taken {MOST_STEPS:,} steps at this one time, which is the limit. Look "
    "for a loop, or for processes that start others, with no timeout."
)
TOO_DEEP = f"`yield from` goes deeper than its limit of {MOST_DEPTH}"
_PROMISE_BYTES = Promise.size_in_bytes
_DEPTH, _POINT_MASK = 1 << NUMBER_SHIFT, 0xFFFF << NUMBER_SHIFT
_MACHINE_MASK = 0x7FFF << (NUMBER_SHIFT + 16)


class Scheduler(Frame):
    """The frame, for a model with a heap. After its header, a row has the heap and an agenda."""

    heap: CellHeap
    agenda: AgendaCell

    @inline
    def open_heap(self) -> None:
        roots = Words(self.stream.address + ROW_BYTES + self.has_promises * _PROMISE_BYTES)
        self.heap, self.agenda = CellHeap(roots[0]), AgendaCell(roots[1])
        self.thrown = 0
        self.heap.open()

    def begin_without_processes(self) -> None:
        self.open_heap()
        self.heap.collect_if_due()

    def begin(self, is_wake: int) -> None:
        self.open_heap()
        heap, agenda = self.heap, self.agenda
        heap.edit(agenda)
        agenda.steps = 0
        if is_wake:
            due = agenda.wakes
            agenda.wakes = due.later
            heap.release(due)

    def timeout(self, delay: float, value: Cell) -> int:
        if not delay >= 0:
            raise ValueError("the delay of a timeout cannot be negative or NaN, and is <float 0>")
        heap, agenda = self.heap, self.agenda
        event = TimeoutCell(heap.allocate(NEW_TIMEOUT).address)
        event.value, event.time = value, self.now + delay
        if event.time > self.now:
            agenda.serial = event.serial = agenda.serial + 1
            agenda.timeouts = event.meld(heap, agenda.timeouts)
        else:
            agenda.triggered.append(heap, event)
        return event.address

    @inline
    def succeed(self, event: Awaitable, value: Cell) -> int:
        if event.has(TRIGGERED):
            raise RuntimeError("the event has been triggered already")
        self.heap.edit(event)
        event.header, event.value = event.header | TRIGGERED, value
        self.agenda.triggered.append(self.heap, event)
        return event.address

    def fail(self, event: Awaitable, error: Cell) -> int:
        self.succeed(event, error)
        event.header |= FAILED
        return event.address

    def open_condition(self) -> int:
        return self.heap.allocate(NEW_CONDITION).address

    def add_part(self, condition: ConditionCell, part: Awaitable) -> None:
        condition.parts.append(self.heap, part)
        condition.missing += 1

    def close_condition(self, condition: ConditionCell, needs_all: int) -> int:
        link = condition.parts.head
        condition.missing = condition.missing if needs_all else 1
        if not link:
            self.succeed(condition, Cell(0))
        while link:
            part, link.other = Awaitable(link.item.address), ChainLink(0)
            if part.has(PROCESSED):
                self.notice(condition, part)
            else:
                link.other = part.add_waiter(self.heap, condition)
            link = link.next
        return condition.address

    @outline
    def notice(self, condition: ConditionCell, part: Awaitable) -> None:
        if condition.has(TRIGGERED):
            return
        self.heap.edit(condition)
        condition.missing -= 1
        if part.has(FAILED):
            self.heap.edit(part)
            part.header |= HANDLED
            condition.header |= FAILED
            self.succeed(condition, part.value)
        elif not condition.missing:
            self.succeed(condition, Cell(0))

    @outline
    def withdraw(self, condition: ConditionCell) -> None:
        """Have it and the conditions within it stop waiting, and note what has happened."""
        heap = self.heap
        happened = HappenedCell(heap.allocate(NEW_HAPPENED).address)
        pending = heap.stack  # pairs of a condition and its next part's link
        pending.size, owner, link = 0, condition, condition.parts.head
        while link or pending.size:
            if not link:
                pending.size -= 2 * WORD
                owner = ConditionCell(Words(pending.start + pending.size)[0])
                link = ChainLink(Words(pending.start + pending.size)[1])
                continue
            part, waiting, link = Awaitable(link.item.address), link.other, link.next
            if not part.has(PROCESSED):
                part.remove_waiter(heap, owner, waiting)
            if part.kind() == CONDITION:
                saved = Words(pending.extend(2 * WORD))
                saved[0], saved[1] = owner.address, link.address
                owner = ConditionCell(part.address)
                link = owner.parts.head
            elif part.has(PROCESSED) and not part.has(LISTED):
                VectorHeap(heap.address).append(happened, part.address)
                part.header |= LISTED
        for place in range(happened.length):
            Cell(happened.slot(place)[0]).header ^= LISTED
        if not condition.has(FAILED):
            condition.value = Cell(happened.address)

    def has_happened(self, happened: HappenedCell, sought: Awaitable) -> int:
        """A search begins where the last one ended, since events are mostly sought in order."""
        place = happened.finger
        for _ in range(happened.length if sought.has(PROCESSED) else 0):
            if happened.slot(place)[0] == sought.address:
                self.heap.edit(happened)
                happened.finger = place
                return 1
            place = place + 1 if place + 1 < happened.length else 0
        return 0

    def spawn(self, frame: FrameCell) -> int:
        heap, agenda = self.heap, self.agenda
        self.mark_started(frame)
        process = ProcessCell(heap.allocate(NEW_PROCESS | frame.header & _MACHINE_MASK).address)
        process.frame, process.older = frame, agenda.newest
        if agenda.newest:
            heap.edit(agenda.newest)
            agenda.newest.newer = process
        agenda.newest = process
        agenda.urgent.append(heap, process)
        return process.address

    def mark_started(self, frame: FrameCell) -> None:
        if frame.has(STARTED):
            raise ValueError("the generator has been started already")
        self.heap.edit(frame)
        frame.header |= STARTED

    def interrupt(self, process: ProcessCell, cause: Cell) -> None:
        heap, agenda = self.heap, self.agenda
        if process.kind() != PROCESS:
            raise AttributeError("only a process can be interrupted")
        if process.has(TRIGGERED):
            raise RuntimeError("a process that has ended cannot be interrupted")
        if process.address == agenda.active.address:
            raise RuntimeError("a process cannot interrupt itself")
        interrupt = InterruptCell(heap.allocate(NEW_INTERRUPT).address)
        signal = Awaitable(heap.allocate(NEW_SIGNAL | FAILED).address)
        interrupt.cause, signal.value, signal.waiter = (
            cause,
            Cell(interrupt.address),
            Cell(process.address),
        )
        agenda.urgent.append(heap, signal)

    @inline
    def suspend(self, frame: FrameCell) -> ProcessCell:
        """Put a frame in the place of the one from which the active process went on."""
        heap, process = self.heap, self.agenda.active
        spent = process.frame
        heap.edit(process)
        process.frame = frame if frame else spent.caller
        if frame:
            frame.caller = spent.caller
        if spent.header & _POINT_MASK:  # A variable may still hold a generator's first frame.
            heap.release(spent)
        return process

    def wait(self, frame: FrameCell, event: Awaitable) -> None:
        process, agenda = self.suspend(frame), self.agenda
        if event.has(PROCESSED):
            self.go_on_with(event)
            agenda.is_ready = True
        else:
            process.target, process.link = event, event.add_waiter(self.heap, process)

    def delegate(self, frame: FrameCell, inner: FrameCell) -> None:
        process = self.suspend(frame)
        if (process.header & _POINT_MASK) // _DEPTH + 1 >= MOST_DEPTH:
            raise RecursionError(TOO_DEEP)
        self.mark_started(inner)
        inner.caller, process.frame, process.header = frame, inner, process.header + _DEPTH
        self.agenda.is_ready = True

    def finish(self, value: Cell, has_failed: int) -> None:
        heap, agenda, process = self.heap, self.agenda, self.suspend(FrameCell(0))
        if process.frame:
            process.header -= _DEPTH
            agenda.input = Awaitable(heap.allocate(NEW_EVENT | FAILED * has_failed).address)
            agenda.input.value, agenda.is_ready = value, True
            return
        older, newer = process.older, process.newer
        if older:
            heap.edit(older)
            older.newer = newer
        if newer:
            heap.edit(newer)
            newer.older = older
        else:
            agenda.newest = older
        process.older = process.newer = ProcessCell(0)
        process.header, process.target = process.header | FAILED * has_failed, Awaitable(0)
        self.succeed(process, value)

    @inline
    def go_on_with(self, event: Awaitable) -> None:
        if event.has(FAILED):
            self.heap.edit(event)
            event.header |= HANDLED
        self.agenda.input = event

    def next_frame(self, wake_tag: int) -> int:
        """The frame whose step is next. 0 once all that is due has been done."""
        heap, agenda = self.heap, self.agenda
        heap.collect_if_due()
        agenda.steps += 1
        if agenda.steps > MOST_STEPS:
            raise RuntimeError(TOO_MANY_STEPS)
        if agenda.is_ready:
            agenda.is_ready = False
            return agenda.active.frame.address
        agenda.active = process = ProcessCell(0)
        while not process:
            if agenda.firing:
                process = self.next_waiter()
            elif agenda.urgent.head:
                process = self.break_in(agenda.urgent.pop(heap))
            else:
                if agenda.timeouts and agenda.timeouts.time <= self.now:
                    due = Awaitable(agenda.timeouts.address)
                    agenda.timeouts = agenda.timeouts.without_root(heap)
                elif agenda.triggered.head:
                    due = agenda.triggered.pop(heap)
                elif self.arm(wake_tag):
                    continue
                else:
                    return 0
                process = self.fire(due)
        agenda.active = process
        return process.frame.address

    @inline
    def break_in(self, entry: Awaitable) -> ProcessCell:
        """Start a process, or deliver a signal to its waiter. 0 if that has ended."""
        process = ProcessCell(entry.address if entry.kind() == PROCESS else entry.waiter.address)
        if process.has(TRIGGERED):
            return ProcessCell(0)
        if process.target:
            process.target.remove_waiter(self.heap, process, process.link)
        self.agenda.input = entry
        return process

    @inline
    def fire(self, event: Awaitable) -> ProcessCell:
        """Mark an event, already in the undo log, as processed. Gives its lone waiting process."""
        self.before_waking(event)
        if event.kind() == CONDITION:
            self.withdraw(ConditionCell(event.address))
        event.header |= PROCESSED
        waiter = event.waiter
        if event.waiters.head or event.has(FAILED) or (waiter.address and waiter.kind() != PROCESS):
            self.agenda.firing = event
            return ProcessCell(0)
        event.waiter, self.agenda.input = Cell(0), event
        if event.has(UNSEEN):
            self.agenda.input = Awaitable(0)
            self.heap.release(event)
        return ProcessCell(waiter.address)

    def before_waking(self, event: Awaitable) -> None:
        """For the resources."""

    @outline
    def next_waiter(self) -> ProcessCell:
        """The next process that waits for the event that is firing. 0 once there is none."""
        agenda = self.agenda
        event = agenda.firing
        while event.waiter or event.waiters.head:
            waiters = event.waiters
            waiter = event.waiter if event.waiter else waiters.take(self.heap, waiters.head)
            event.waiter = Cell(0)
            if waiter.kind() == PROCESS:
                self.go_on_with(event)
                return ProcessCell(waiter.address)
            self.notice(ConditionCell(waiter.address), event)
        if event.has(FAILED) and not event.has(HANDLED):
            self.thrown = event.value.address
            raise RuntimeError("a process has ended with a pdes.Interrupt that nothing caught")
        agenda.firing = Awaitable(0)
        return ProcessCell(0)

    @inline
    def arm(self, wake_tag: int) -> bool:
        """Make sure of being woken for the earliest timeout. True if that time is here now."""
        agenda = self.agenda
        agenda.input = Awaitable(0)
        if agenda.timeouts and agenda.timeouts.time < (
            agenda.wakes.time if agenda.wakes else math.inf
        ):
            if self.wake_at(agenda.timeouts.time, wake_tag):
                agenda.steps = 1
                return True
            wake = WakeCell(self.heap.allocate(NEW_WAKE).address)
            wake.later, wake.time, agenda.wakes = agenda.wakes, agenda.timeouts.time, wake
        return False
