"""The queues, as they are compiled when their items are more than numbers."""

import dataclasses
import functools
import heapq
from typing import Any

from ...model.queues import Fifo


class Twin:
    """Base of the dataclasses that stand for queues."""

    def remove(self: Any, item: Any) -> None:
        for place, each in enumerate(self):
            if each == item:
                del self[place]
                return
        raise ValueError("the item is not in the queue")

    def __len__(self: Any) -> int:
        return len(self.entries)

    def peek(self: Any) -> Any:
        if not self.entries:
            raise IndexError("the queue is empty")
        return self.first()


class _Fifo(Twin):
    """Its entries are its items."""

    entries: list[Any]

    def __getitem__(self, index: int) -> Any:
        return self.entries[index]

    def __delitem__(self, index: int) -> None:
        del self.entries[index]

    def push(self, item: Any) -> None:
        self.entries.append(item)

    def first(self) -> Any:
        return self.entries[0]

    def pop(self) -> Any:
        self.peek()
        return self.entries.pop(0)

    def in_order(self) -> list[Any]:
        return self.entries.copy()


class _PriorityQueue(Twin):
    """Its entries are a heap of the priority as a float, what that lost, a serial and the item."""

    entries: list[Any]
    pushes: int

    def __getitem__(self, index: int) -> Any:
        self.entries.sort()
        return self.entries[index][3]

    def __delitem__(self, index: int) -> None:
        self.entries.sort()
        del self.entries[index]

    def push(self, priority: float, item: Any) -> None:
        if priority != priority:
            raise ValueError("a priority cannot be NaN")
        rounded, lost = float(priority), 0
        if rounded != priority:
            lost = int(priority) - 4 * int(rounded / 4)  # It may have been rounded up to 2**63.
        self.pushes += 1
        heapq.heappush(self.entries, (rounded, lost, self.pushes, item))

    def first(self) -> Any:
        return self.entries[0][3]

    def pop(self) -> Any:
        self.peek()
        return heapq.heappop(self.entries)[3]

    def in_order(self) -> list[Any]:
        return [each[3] for each in sorted(self.entries)]


@functools.lru_cache(maxsize=256)
def twin_of(queue: type, item: Any) -> type:
    """The dataclass for `queue[item]`."""
    entry = item if queue is Fifo else tuple[float, int, int, item]
    fields: Any = [
        ("entries", list[entry], dataclasses.field(default_factory=list)),  # type: ignore[valid-type]
        ("pushes", int, 0),
    ]
    base = _Fifo if queue is Fifo else _PriorityQueue
    return dataclasses.make_dataclass(queue.__name__, fields, bases=(base,), eq=False)
