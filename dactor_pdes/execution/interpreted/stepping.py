"""Running what is due on an LP's agenda, for `jit=False`."""

import collections
from heapq import heappop

from ...kernels.processes.scheduler import MOST_STEPS, TOO_MANY_STEPS
from ...model.processes.agenda import Agenda

_STRETCH = (None,) * 1000


class _Starting:
    """What a new process is woken by."""

    _value = _error = None


_STARTING = _Starting()


def run_due(agenda: Agenda) -> None:
    """Do all that is due, and make sure of being woken for the next timeout."""
    steps = 0
    while steps < MOST_STEPS:
        began = agenda.now
        if _run_stretch(agenda):
            return
        steps = steps + len(_STRETCH) if agenda.now == began else 0
    raise RuntimeError(TOO_MANY_STEPS)


def _run_stretch(agenda: Agenda) -> bool:
    """Take some steps, which is quicker than to count each. True if no more are due."""
    urgent, timeouts, triggered, now = agenda.urgent, agenda.timeouts, agenda.triggered, agenda.now
    # A new timeout is later than now, so only the taking of one can change this.
    is_due = timeouts[0][0] <= now if timeouts else False
    ctx = agenda.ctx
    for _ in _STRETCH:
        if urgent:
            process, interrupt = urgent.popleft()
            if interrupt is None:
                process._notice(_STARTING, agenda)
            else:
                process._break_in(interrupt, agenda)
            continue
        if triggered and not is_due:
            event = triggered.popleft()
            if (prepare := type(event)._before_firing) and prepare(event):
                continue  # It stands for a release, and nothing can wait for it.
        else:
            if not is_due:
                for each in agenda.lenders:
                    gets, puts = each._queues
                    if len(gets) + len(puts) != each._waiting or (
                        each._held is not None and len(each._held) != each._level
                    ):
                        each._count_edits(now)
                if not timeouts or (now := timeouts[0][0]) >= agenda.wakes[-1]:
                    return True
                if not ctx._kernels.wake_at(now, ctx._wake_kind):
                    agenda.wakes.append(now)
                    return True
                agenda.now = ctx.now = now
            event = heappop(timeouts)[2]
            is_due = timeouts[0][0] <= now if timeouts else False
        waiters = event._waiters
        event._waiters = None
        for waiter in waiters:
            waiter._notice(event, agenda)
        if event._error is not None and not event._is_handled:
            raise event._error
    return False


def list_waiting(agenda: Agenda) -> dict[str, int]:
    """How many processes wait at each line."""
    return dict(collections.Counter(each._place(agenda) for each in agenda.alive))
