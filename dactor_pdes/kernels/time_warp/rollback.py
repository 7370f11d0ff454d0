"""Rolling LPs back, and cancelling all that followed from what is undone.

A serial is used again after a rollback, so a key does not tell a cancelled event from the one sent
in its place. Each event therefore ends in a uid that is never reused.
"""

from __future__ import annotations

import math

from ..core.engine import Engine
from ..core.event import LOW_HALF, EventHeader, EventList
from ..core.lps import Segment
from ..core.orders import NEVER
from ..native.hash_table import HashTable
from ..native.intrinsics import call_address, copy_words
from ..native.jit import inline, outline
from ..native.memory import Buffer
from ..native.structs import WORD, Embedded, Moment, Struct
from .send_gate import SendGate
from .undo_log import EFFECT_BYTES, RAN, SKIPPED, Effect, Entry, History, UndoLog


class Rollback(Struct):
    """Undoes events, for a straggler or an anti-message."""

    engine: Engine
    log: UndoLog
    gate: SendGate
    cancellations: Buffer  # Effects: events of this processor's LPs that are still to be cancelled
    annihilated: Embedded[HashTable]  # uids of cancelled events that are still in the list
    journal: int  # For `jit=False`: a C function that saves the LP `id`, or restores `~id`.

    @inline
    def history(self, segment: Segment, lp: int) -> History:
        return History(segment.history(lp))

    @inline
    def is_annihilated(self, event: EventHeader, words: int) -> bool:
        """Whether an anti-message has cancelled this event. It says so only once."""
        cell = self.annihilated.find(event[words - 1])
        if cell:
            self.annihilated.remove(cell)
        return cell.address != 0

    @outline
    def handle_straggler(self, queue: EventList, straggler: EventHeader) -> None:
        """Undo what the straggler's target has run too early."""
        lp = straggler.target()
        segment = self.engine.directory.find_own(lp)
        self.engine.counters.rollbacks += 1
        while straggler.precedes(self.history(segment, lp).key()):
            self.undo_last(queue, segment, lp)
        self.apply_cancellations(queue)

    def undo_last(self, queue: EventList, segment: Segment, lp: int) -> None:
        engine, history = self.engine, self.history(segment, lp)
        entry = Entry(history.entry)
        if entry.state == RAN:
            engine.counters.committed -= 1
            engine.counters.undone += 1
            if self.journal:
                call_address(self.journal, ~lp)
        for address in range(
            entry.address + entry.effects, entry.address + entry.end, EFFECT_BYTES
        ):
            effect = Effect(address)
            if effect.uid:
                self.cancel_message(effect)
            elif entry.state == SKIPPED:
                engine.cancelled.add(effect.route, effect.time)
            else:
                engine.cancelled.remove(engine.cancelled.find(effect.route))
        entry.restore(history, segment.row(lp), segment.row_bytes // WORD, queue.words)
        queue.push(entry.event())

    def cancel_message(self, effect: Effect) -> None:
        owner = self.engine.directory.owner_of(effect.route & LOW_HALF)
        if owner == self.engine.rank:
            copy_words(
                self.cancellations.extend(EFFECT_BYTES), effect.address, EFFECT_BYTES // WORD
            )
        else:
            self.gate.cancel_message(effect, owner)

    def take_anti_message(self, anti: EventHeader, words: int) -> None:
        effect = Effect(self.cancellations.extend(EFFECT_BYTES))
        effect.time, effect.route, effect.uid = anti.time, anti.origin | anti.route, anti[words - 1]

    def apply_cancellations(self, queue: EventList) -> None:
        """Annihilate cancelled events. No event runs meanwhile, so an LP goes back only once."""
        while self.cancellations.size:
            self.cancellations.size -= EFFECT_BYTES
            effect = Effect(self.cancellations.start + self.cancellations.size)
            lp, uid = effect.route & LOW_HALF, effect.uid
            segment = self.engine.directory.find_own(lp)
            count = self.distance_to(effect, self.history(segment, lp), queue.words)
            self.engine.counters.rollbacks += count > 0
            for _ in range(count):
                self.undo_last(queue, segment, lp)
            self.annihilated.add(uid, 0.0)

    def distance_to(self, effect: Effect, history: History, words: int) -> int:
        """How many entries must be undone to undo an event: 0 if it has not run."""
        count = 1
        while not history.key().is_before((effect.time, effect.route >> 32)):
            entry = Entry(history.entry)
            if entry.event()[words - 1] == effect.uid:
                return count
            history, count = entry.former(), count + 1
        return 0

    def fall_back(self, queue: EventList, gvt: Moment, settled: EventHeader) -> None:
        """Undo all that is not final: from GVT on, and after the last event that ran unlogged."""
        for index in range(self.log.list_entries(gvt)):
            entry = self.log.listed(index)
            lp = entry.event().target()
            while entry.state <= SKIPPED and settled.precedes(entry.event()):
                self.undo_last(queue, self.engine.directory.find_own(lp), lp)
        self.apply_cancellations(queue)
        self.log.collect_fossils(NEVER, self.engine.frame.records)
        self.log.release_spares()

    def sweep(self, queue: EventList, settled: float) -> None:
        """Drop the annihilated events, and the timers whose cancellation is final."""
        engine, stride = self.engine, queue.words * WORD
        engine.unload(queue, settled)
        for address in range(
            engine.scratch.start, engine.scratch.start + engine.scratch.size, stride
        ):
            if not self.annihilated.find(EventHeader(address)[queue.words - 1]):
                queue.push(EventHeader(address))
        engine.scratch.discard()
        engine.cancelled.rebuild(engine.cancelled.bits, settled)
        self.annihilated.rebuild(self.annihilated.bits, math.inf)
