"""External modules: programs that an LP gives work to, and that hold the run until it is done."""

import itertools
import math
import threading
import time
from collections.abc import Callable
from typing import Any, NamedTuple

from ..actors.records import RecordBatch
from ..errors import ModelError
from .streams import Channel, Stream

_DEADLOCK_SECONDS = 5.0


class Request(NamedTuple):
    """A record that the LP emitted at `start`. The run does not pass `end` without an answer."""

    number: int
    start: float
    end: float
    fields: dict[str, Any]


class ExternalModule(Stream[Request]):
    """Iterate over it for requests. Closing it, or losing it, lets the simulation go on."""

    def __init__(
        self,
        take: Callable[[float], list[Request] | None],
        close: Callable[[], None],
        answer: Callable[[int, Any], None],
    ) -> None:
        super().__init__(take, close)
        self._answer = answer

    def answer(self, request: Request, event: tuple[Any, ...] | None = None) -> None:
        """Release the request. The LP gets `event` at its end time, as a command."""
        self._answer(request.number, event)


class Attachment(Channel[Request]):
    def __init__(self, lp: int, record: str, lookahead: float) -> None:
        super().__init__()
        self.lp, self.lookahead, self._record = lp, lookahead, record
        self.ends: dict[int, float] = {}  # of the unanswered requests
        self.is_remote = False
        self._numbers = itertools.count()

    def withdraw(self) -> None:
        self.ends.clear()
        self._items.clear()

    def notice(self, batch: RecordBatch, is_open: Callable[[float], bool] | None = None) -> None:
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
            request = Request(next(self._numbers), start, start + duration, fields)
            self.ends[request.number] = request.end
            self.put([request])


class Holds:
    """How far the external modules let the run go."""

    def __init__(self) -> None:
        self.attachments: list[Attachment] = []
        self._own_since = math.inf

    @property
    def are_open(self) -> bool:
        return self.limit(math.inf) < math.inf

    def drop_closed(self) -> None:
        self.attachments = [each for each in self.attachments if not each.is_closed]

    def limit(self, floor: float) -> float:
        for each in self.attachments:
            if not (each.is_remote or each.reader.is_alive()):
                each.close()
        self.drop_closed()
        limit = math.inf
        for each in self.attachments:
            # A request that is still to come starts no earlier than the floor.
            unknown = max(floor + each.lookahead, math.nextafter(floor, math.inf))
            limit = min(limit, unknown, *each.ends.values())
        return limit

    def is_deadlocked(self, now: float) -> bool:
        """Whether the run has long been waiting for an answer from its own thread."""
        is_own = any(
            each.reader is threading.current_thread() and not each.is_remote
            for each in self.attachments
            if min(each.ends.values(), default=math.inf) <= now
        )
        self._own_since = min(self._own_since, time.monotonic()) if is_own else math.inf
        return time.monotonic() > self._own_since + _DEADLOCK_SECONDS
