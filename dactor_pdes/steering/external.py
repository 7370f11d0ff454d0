"""External modules: programs that an LP gives work to, and that hold the run until it is done."""

import itertools
import math
import threading
import time
from collections.abc import Callable
from typing import Any, NamedTuple

from ..actors.records import RecordBatch
from ..errors import ModelError
from .streams import Feed, Subscription

_DEADLOCK_SECONDS = 5.0


class Question(NamedTuple):
    """A record that the LP emitted at `start`. The run does not pass `end` without an answer."""

    number: int
    start: float
    end: float
    fields: dict[str, Any]


class ExternalModule(Subscription[Question]):
    """An iterator of requests. Closing it, or losing it, lets the simulation go on."""

    def __init__(
        self,
        take: Callable[[float], list[Question] | None],
        close: Callable[[], None],
        answer: Callable[[int, Any], None],
    ) -> None:
        super().__init__(take, close)
        self._answer = answer

    def answer(self, request: Question, event: tuple[Any, ...] | None = None) -> None:
        """Release the request. The LP gets `event` at its end time, as a command."""
        self._answer(request.number, event)


class Attachment(Feed[Question]):
    """The simulation's end of an external module."""

    def __init__(self, lp: int, record: str, lookahead: float, is_remote: bool) -> None:
        super().__init__()
        self.lp, self.lookahead, self._record, self._is_remote = lp, lookahead, record, is_remote
        self.ends: dict[int, float] = {}  # of the unanswered requests
        self._numbers = itertools.count()
        self._blocked_since = math.inf

    def withdraw(self) -> None:
        self.ends.clear()
        self._items.clear()

    def limit(self, gvt: float) -> float:
        if not (self._is_remote or self.reader.is_alive()):
            self.close()
        # A request that is still to come starts no earlier than GVT.
        unknown = max(gvt + self.lookahead, math.nextafter(gvt, math.inf))
        return math.inf if self.is_closed else min([unknown, *self.ends.values()])

    def check_wait(self, now: float) -> None:
        is_own = self.reader is threading.current_thread() and not self._is_remote
        is_blocked = is_own and self.limit(math.inf) <= now
        self._blocked_since = min(self._blocked_since, time.monotonic()) if is_blocked else math.inf
        if time.monotonic() > self._blocked_since + _DEADLOCK_SECONDS:
            raise RuntimeError(
                "The run waits for an external module that belongs to the run's own thread. "
                "Use start() in place of advance(), or serve the module from another thread."
            )

    def notice(
        self, batches: list[RecordBatch], is_open: Callable[[float], bool] | None = None
    ) -> None:
        """Take up new requests. `is_open` tells from its end whether one needs an answer."""
        for batch in batches:
            self._take_requests(batch, is_open)

    def _take_requests(self, batch: RecordBatch, is_open: Callable[[float], bool] | None) -> None:
        if batch.name != self._record or self.is_closed:
            return
        for start, _, fields in batch.select(batch.heads["lp"] == self.lp).rows():
            duration = fields.get("duration")
            if not isinstance(duration, int | float) or not duration >= self.lookahead:
                raise ModelError(
                    f"LP {self.lp} at time {start!r} emitted {self._record} with the duration "
                    f"{duration!r}. Its external module needs a field `duration` of at least its "
                    f"lookahead, {self.lookahead!r}."
                )
            if is_open and not is_open(start + duration):
                continue
            request = Question(next(self._numbers), start, start + duration, fields)
            self.ends[request.number] = request.end
            self.put([request])
