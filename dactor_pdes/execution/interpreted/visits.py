"""Noting the steps of visits with `jit=False`, as `kernels/processes/visits.py` does."""

import contextlib
import math
import numbers
import struct
from typing import Any

import numpy as np

from ...kernels.core.frame import Frame
from ...kernels.native.structs import bind
from ...kernels.processes.cells import VisitStep
from ...kernels.processes.visits import NOBODY, VISIT_KIND
from ...model.processes.agenda import Agenda
from ...model.processes.sharing import Claim

_LAYOUT = struct.Struct("<qqqdqq")  # of a VisitStep


class VisitNotes:
    """Emits a processor's steps. `names` are those of the processes that it has met, in order."""

    def __init__(self, frame: Frame) -> None:
        self.names: dict[str, int] = {}
        self._step = np.zeros(len(VisitStep._offsets), np.int64)
        self._address, self._emit = self._step.ctypes.data, bind(Frame.emit, frame)

    def begin(self, claim: Claim, agenda: Agenda) -> None:
        """Have a new claim's resource follow it."""
        resource, process = claim._resource, claim._process
        if resource._visitors is None:
            agenda.labels += 1
            resource._label, resource._visitors = agenda.labels, {}
        agenda.labels += 1
        label, name = 0, None
        if process:
            label = process._label = getattr(process, "_label", agenda.labels)
            name = agenda.ctx._machines.name_of(process._frames[0])
        priority = _number_in(claim._subject[0]) if resource._rank_of else math.nan
        resource._visitors[claim] = (agenda.labels, resource._label, label, priority), name

    def emit(self, visit: tuple[tuple[Any, ...], str | None], what: int) -> None:
        fields, name = visit
        number = NOBODY if name is None else self.names.setdefault(name, len(self.names))
        _LAYOUT.pack_into(self._step.data, 0, *fields, number, what)
        self._emit(VISIT_KIND, self._address, len(self._step))


def _number_in(priority: Any) -> float:
    first = priority[0] if isinstance(priority, tuple) and priority else priority
    with contextlib.suppress(OverflowError):
        if isinstance(first, numbers.Real | np.bool_):
            return float(first)
    return math.nan
