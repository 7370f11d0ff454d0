"""What a running simulation hands to its watchers, one item at a time."""

import collections
import threading
from collections.abc import Callable, Iterable
from typing import Any, Generic, NamedTuple, Self, TypeVar

import numpy as np

from ..actors.records import READING, RecordBatch
from ..output.record_collector import Subscriber, in_order

T = TypeVar("T")
MOST_UNREAD = 100_000
_POLL_SECONDS = 0.2


class Reading(NamedTuple):
    """An LP's fields. A query's are from before `time`, a monitor's from just after an event."""

    time: float
    lp: int
    state: dict[str, Any]


class Feed(Subscriber, Generic[T]):
    """The simulation's end of a stream."""

    def __init__(self) -> None:
        self._items: collections.deque[T] = collections.deque()
        self._changed = threading.Condition()
        self._error: Exception | None = None
        self.is_closed = False
        self.reader = threading.current_thread()

    def put(self, items: Iterable[T]) -> None:
        with self._changed:
            if not self.is_closed:
                self._items.extend(items)
                self._changed.notify_all()
            if len(self._items) > MOST_UNREAD:
                self.close(
                    RuntimeError(f"The stream ended with over {MOST_UNREAD:,} items unread.")
                )

    def take(self, seconds: float) -> list[T] | None:
        """What has come, after waiting up to `seconds` for something. None at the end."""
        self.reader = threading.current_thread()
        with self._changed:
            self._changed.wait_for(lambda: self._items or self.is_closed, seconds)
            if self.is_closed and not self._items:
                if self._error:
                    raise self._error
                return None
            items = list(self._items)
            self._items.clear()
            return items

    def close(self, error: Exception | None = None) -> None:
        with self._changed:
            if not self.is_closed:
                self.is_closed, self._error = True, error
                self._changed.notify_all()


class MonitorFeed(Feed[Reading]):
    """Carries the states of some LPs, after each of their events."""

    def __init__(self, lps: list[int]) -> None:
        super().__init__()
        self.monitored = np.array(lps, np.int64)

    def notice(self, batches: list[RecordBatch]) -> None:
        if readings := [batch for batch in batches if batch.name == READING]:
            own = [batch.select(np.isin(batch.heads["lp"], self.monitored)) for batch in readings]
            self.put(Reading(time, lp, row["state"]) for _, (time, lp, row) in in_order(own))


class Subscription(Generic[T]):
    """An iterator that waits for items, and ends when it or its simulation is closed."""

    def __init__(self, take: Callable[[float], list[T] | None], close: Callable[[], None]) -> None:
        self._take, self._close = take, close
        self._taken: collections.deque[T] = collections.deque()

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> T:
        while not self._taken:
            items = self._take(_POLL_SECONDS)
            if items is None:
                raise StopIteration
            self._taken.extend(items)
        return self._taken.popleft()

    def poll(self) -> list[T]:
        """All that has come so far, without waiting."""
        items = [*self._taken, *(self._take(0.0) or ())]
        self._taken.clear()
        return items

    def close(self) -> None:
        self._close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
