"""Queues as LP state. This is also their implementation for `jit=False` models."""

import collections
import heapq
import operator
from collections.abc import Iterator
from typing import Any, Generic, TypeVar

import numpy as np

T = TypeVar("T")


class _Queue(Generic[T]):
    """Loops and indices go in the order of `pop`. A loop sees the items as they were at first."""

    def _in_order(self) -> list[T]:
        raise NotImplementedError

    def __delitem__(self, index: int) -> None:
        raise NotImplementedError

    def __iter__(self) -> Iterator[T]:
        return iter(self._in_order())

    def remove(self, item: T) -> None:
        """Take out the first item that equals this one."""
        for place, each in enumerate(self):
            if each == item:
                del self[place]
                return
        raise ValueError("the item is not in the queue")


class Fifo(_Queue[T]):
    """A first-in, first-out queue, as a field. It starts empty, and has no limit.

    It also has `len`, `in`, indexing, `del` and loops, in the order of `pop`. A loop sees the
    items as they were when it began. Removing an item takes time in proportion to the length.

    Example:
        class Desk(pdes.LP):
            waiting: pdes.Fifo[Job]

            def on_job(self, ctx, job: Job):
                self.waiting.push(job)
    """

    def __init__(self) -> None:
        self._items: collections.deque[T] = collections.deque()

    def __len__(self) -> int:
        return len(self._items)

    def __getitem__(self, index: int) -> T:
        return self._items[index]

    def __delitem__(self, index: int) -> None:
        del self._items[index]

    def push(self, item: T) -> None:
        """Add an item at the end."""
        self._items.append(item)

    def peek(self) -> T:
        """The item that `pop` would give."""
        if not self._items:
            raise IndexError("the queue is empty")
        return self._items[0]

    def pop(self) -> T:
        """Take out the oldest item, and give it. An empty queue raises IndexError."""
        self.peek()
        return self._items.popleft()

    def _in_order(self) -> list[T]:
        return list(self._items)


class PriorityQueue(_Queue[T]):
    """A queue that gives the lowest priority first, and among equals the oldest.

    Otherwise it is like `Fifo`, but indexing too takes time in proportion to the length.

    Example:
        class Desk(pdes.LP):
            waiting: pdes.PriorityQueue[Job]

            def on_job(self, ctx, job: Job):
                self.waiting.push(job.due, job)
    """

    def __init__(self) -> None:
        self._heap: list[tuple[float, int, T]] = []
        self._pushes = 0

    def __len__(self) -> int:
        return len(self._heap)

    def __getitem__(self, index: int) -> T:
        self._heap.sort()  # A sorted list is still a heap.
        return self._heap[operator.index(index)][2]

    def __delitem__(self, index: int) -> None:
        self._heap.sort()
        del self._heap[operator.index(index)]

    def push(self, priority: float, item: T) -> None:
        """Add an item. The priority is any number but NaN."""
        if priority != priority:
            raise ValueError("a priority cannot be NaN")
        # An int stays exact, and a float32 would round what it is compared with.
        key = int(priority) if isinstance(priority, int | np.integer) else float(priority + 0.0)
        heapq.heappush(self._heap, (key, self._pushes, item))
        self._pushes += 1

    def peek(self) -> T:
        """The item that `pop` would give."""
        if not self._heap:
            raise IndexError("the queue is empty")
        return self._heap[0][2]

    def pop(self) -> T:
        """Take out the first item, and give it. An empty queue raises IndexError."""
        self.peek()
        return heapq.heappop(self._heap)[2]

    def _in_order(self) -> list[T]:
        return [item for _, _, item in sorted(self._heap)]


QUEUES: tuple[Any, ...] = (Fifo, PriorityQueue)
