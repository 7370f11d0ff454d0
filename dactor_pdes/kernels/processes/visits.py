"""Noting what becomes of each request, put and get, in a run that keeps visits.

Each step of a visit is emitted as a record, so it is rolled back and saved as other records are.
"""

from __future__ import annotations

import math

from ..heap.collector import NUMBER_SHIFT
from ..heap.labels import TEXT_KIND
from ..native.jit import inline, outline
from ..native.structs import WORD
from .cells import (
    NEW_CLAIM,
    NEW_PROCESS,
    NEW_VISIT,
    PLAIN,
    PREEMPTIVE,
    ClaimCell,
    KeyCell,
    KeyPart,
    ResourceCell,
    VisitCell,
    VisitStep,
)
from .ranks import RankingScheduler

VISIT_KIND = TEXT_KIND - 1  # of a record that is a VisitStep
QUEUED, GRANTED, RELEASED, PREEMPTED, ABANDONED, PUT, GOT = range(7)
LATER = 8  # It is added to those for a step that comes at a later time than its claim.
NOBODY = -1  # in place of a process's name, if a handler made the claim
_STEP_WORDS, _KEY_BYTES = VisitStep.size_in_bytes // WORD, KeyCell.size_in_bytes
_CLAIM_WORDS, _PROCESS_WORDS = NEW_CLAIM & 255, NEW_PROCESS & 255


class VisitScheduler(RankingScheduler):
    """Its methods take a resource that the caller has edited."""

    @outline
    def new_visit(self, resource: ResourceCell, flags: int, priority: float, key: KeyCell) -> int:
        """A claim whose steps are noted. The caller fills in what any claim has."""
        claim, process = (
            VisitCell(self.heap.allocate(NEW_VISIT | flags).address),
            self.agenda.active,
        )
        if not resource.header >> NUMBER_SHIFT:
            resource.header |= self.next_label() << NUMBER_SHIFT
        step = claim.step
        step.visit, step.resource = self.next_label(), resource.header >> NUMBER_SHIFT
        step.name = process.header >> NUMBER_SHIFT + 16 if process else NOBODY
        if process and process.size() == _PROCESS_WORDS:
            if not process.label:
                self.heap.edit(process)
                process.label = step.visit
            step.process = process.label
        step.priority, claim.item = math.nan, key
        if PLAIN < resource.variety <= PREEMPTIVE:
            if not claim.has_key():
                step.priority = priority
            elif key.length:
                step.priority = KeyPart(key.address + _KEY_BYTES).rounded
        return claim.address

    def next_label(self) -> int:
        """A number that nothing else of this LP has. The agenda's header counts them."""
        self.agenda.header += 1 << NUMBER_SHIFT
        return self.agenda.header >> NUMBER_SHIFT

    @inline
    def note_step(self, claim: ClaimCell, what: int) -> None:
        if claim.size() > _CLAIM_WORDS:
            self.emit_step(VisitCell(claim.address), what)

    @outline
    def emit_step(self, claim: VisitCell, what: int) -> None:
        # No edit is needed, since this word is never read later.
        claim.step.what = what + LATER * (self.now > claim.made)
        self.emit(VISIT_KIND, claim.step.address, _STEP_WORDS)
