"""Resources, containers and stores, with SimPy's members and meanings."""

import heapq
import math
import operator
from collections.abc import Callable
from typing import Any, Generic, NamedTuple, NoReturn, TypeVar

from ...kernels.processes.visits import PREEMPTED, RELEASED
from .agenda import current, running
from .events import Event, Process
from .sharing import Claim, Shared, takes_env

Item = TypeVar("Item")


class Request(Claim):
    """A claim on one of a resource's places. The end of a `with` releases it."""

    __slots__ = ("usage_since",)
    _resource: "Resource"
    usage_since: float | None
    """When it got its place."""
    _before_firing: Any = None  # A Resource has no gets for it to serve.

    @property
    def key(self) -> tuple[Any, float, bool]:
        """What a queue with priorities is sorted by: priority, time, and `not preempt`."""
        return self._resource._detail("priority", self)

    @property
    def priority(self) -> Any:
        return self.key[0]

    @property
    def time(self) -> float:
        """When it was made."""
        return self.key[1]

    @property
    def preempt(self) -> bool:
        return not self.key[2]

    def __exit__(self, *exception: object) -> None:
        resource = self._resource
        if not self.triggered:
            resource._abandon(self)
        agenda = running.agenda or current()
        resource._vacate(self, agenda.now)
        agenda.triggered.append(resource)  # in place of an event that nobody would get


class Preempted(NamedTuple):
    """The cause of the interrupt that a pre-empted process gets."""

    by: Process | None
    usage_since: float
    resource: "PreemptiveResource"


class Resource(Shared):
    """A number of identical places, such as beds, that processes request and release.

    Requests are served in the order in which they come. Like every resource, it may be an LP's
    field, or be made in a handler with SimPy's signature, as in `Resource(ctx, 2)`. Its statistics
    are columns of `states`, such as `beds.utilisation` and `beds.mean_wait`.

    Args:
        capacity: The number of places. It may be assigned later, as for shifts.
        warmup: The time from which its statistics count.

    Example:
        ```python
        with self.beds.request() as turn:
            yield turn
            yield ctx.timeout(stay)
        ```
    """

    _has_gets = False

    @takes_env
    def __init__(self, capacity: int = 1, *, warmup: float = 0.0) -> None:
        super().__init__(capacity, warmup)
        self._held: list[Request] = []

    @property
    def count(self) -> int:
        """How many places are taken."""
        return len(self._held)

    @property
    def users(self) -> list[Request]:
        """The requests that have a place."""
        return self._lend(self._held)

    @users.setter
    def users(self, users: list[Request]) -> None:
        self._held = self._lend(users)

    @property
    def queue(self) -> list[Request]:
        """The requests that wait."""
        return self._queues[1] if self._has_lent else self._lend(self._queues[1])

    def request(self) -> Request:
        """An event that happens once a place is the caller's."""
        request: Request = self._submit(Request, True, None)
        if not request.triggered:
            request.usage_since = None
        return request

    def release(self, request: Request) -> Event:
        """Give up a place. The next request gets it after what else is due now."""
        agenda, release = running.agenda or current(), Claim()
        release._waiters, release._error, release._value = [], None, None
        release._resource, release._is_put, release._process = self, False, agenda.active
        release.triggered, release._is_handled = True, False
        self._vacate(request, agenda.now)
        agenda.triggered.append(release)
        return release

    def _vacate(self, request: Request, now: float) -> None:
        try:
            self._held.remove(request)
        except ValueError:
            return
        if now > self._counted:
            self._count_up_to(now)
        self._level -= 1
        if self._visitors:
            self._note_step(request, RELEASED)

    def _before_firing(self) -> bool:
        """In its turn on the agenda, after the end of a `with`."""
        if self._queues[True]:
            self._serve(True)
        return True

    def _try_put(self, claim: Request, now: float) -> bool:
        if len(self._held) >= self._capacity:
            return False
        self._held.append(claim)
        self._level += 1
        claim.usage_since = now
        return True


class PriorityResource(Resource):
    """A Resource that serves the request with the lowest priority first, and then the oldest.

    A priority is a number, or a tuple of numbers. A user keeps its place until it releases it.

    Args:
        capacity: The number of places. It may be assigned later, as for shifts.
        warmup: The time from which its statistics count.

    Example:
        ```python
        with self.doctors.request(priority=urgency) as turn:
            yield turn
            yield ctx.timeout(treatment)
        ```
    """

    _subject_names = "", "priority"
    _rank_of = operator.attrgetter("_subject")

    def request(self, priority: Any = 0, preempt: bool = True) -> Request:
        """An event that happens once a place is the caller's."""
        key = priority, (running.agenda or current()).now, not preempt
        request: Request = self._submit(Request, True, key)
        if not request.triggered:
            request.usage_since = None
        return request


class PreemptiveResource(PriorityResource):
    """A PriorityResource at which a request takes the place of a user that ranks after it.

    That user's process gets an `Interrupt`, whose `cause` has `by` and `usage_since`. A request
    with `preempt=False` waits instead.

    Args:
        capacity: The number of places. It may be assigned later, as for shifts.
        warmup: The time from which its statistics count.

    Example:
        ```python
        with self.mechanic.request(priority=2) as turn:
            yield turn
            try:
                yield ctx.timeout(work)
            except pdes.Interrupt as taken:
                work -= ctx.now - taken.cause.usage_since
        ```
    """

    def _try_put(self, claim: Request, now: float) -> bool:
        is_patient = claim._subject[2]
        if self._held and len(self._held) >= self._capacity and not is_patient:
            last: Any = max(self._held, key=self._rank_of)
            if last._subject > claim._subject and len(self._held) - 1 < self._capacity:
                if last._process is None:
                    raise RuntimeError("a request that a handler has made cannot be pre-empted")
                self._held.remove(last)
                self._level -= 1
                if self._visitors:
                    self._note_step(last, PREEMPTED)
                last._process.interrupt(Preempted(claim._process, last.usage_since, self))
        return super()._try_put(claim, now)


class Container(Shared):
    """An amount of something, such as fuel. Puts wait for room, and gets for enough of it.

    Puts are served in the order in which they come, and so are gets.

    Args:
        capacity: The most that it holds.
        init: What it holds at first.
        warmup: The time from which its statistics count.

    Example:
        ```python
        yield self.tank.get(40.0)
        if self.tank.level < 100.0:
            yield self.tank.put(self.tank.capacity - self.tank.level)
        ```
    """

    _serves_many = True
    _subject_names = "amount", "amount"

    @takes_env
    def __init__(self, capacity: float = math.inf, init: float = 0, *, warmup: float = 0.0) -> None:
        super().__init__(capacity, warmup)
        if not 0 <= init <= capacity:
            raise ValueError(f"init must be from 0 to the capacity of {capacity:g}, not {init!r}.")
        self._level = init

    @property
    def level(self) -> float:
        return self._level

    def put(self, amount: float) -> Claim:
        """An event that happens once the amount has gone in."""
        claim: Claim = self._submit(Claim, True, amount if amount > 0 else _refuse(amount))
        return claim

    def get(self, amount: float) -> Claim:
        """An event that happens once the amount has come out."""
        claim: Claim = self._submit(Claim, False, amount if amount > 0 else _refuse(amount))
        return claim

    def _try_put(self, claim: Claim, now: float) -> bool:
        if fits := self._capacity - self._level >= claim._subject:
            self._level += claim._subject
        return fits

    def _try_get(self, claim: Claim, now: float) -> bool:
        if suffices := self._level >= claim._subject:
            self._level -= claim._subject
        return suffices


def _refuse(amount: float) -> NoReturn:
    raise ValueError(f"an amount must be above 0, not {amount!r}")


class Store(Shared, Generic[Item]):
    """Items, which come out in the order in which they went in. A get waits for one.

    As a field, it is annotated with the type of its items: `parts: pdes.Store[int]`.

    Args:
        capacity: The most items that it holds. A put waits while it is full.
        warmup: The time from which its statistics count.

    Example:
        ```python
        part = yield self.parts.get()
        yield ctx.timeout(2.0)
        yield self.finished.put(part)
        ```
    """

    _subject_names = "", "item"

    @takes_env
    def __init__(self, capacity: float = math.inf, *, warmup: float = 0.0) -> None:
        super().__init__(capacity, warmup)
        self._held: list[Any] = []

    @property
    def items(self) -> list[Item]:
        """What it holds, the next to come out first."""
        return self._lend(self._held)

    @items.setter
    def items(self, items: list[Item]) -> None:
        self._held = self._lend(items)

    def put(self, item: Item) -> Claim:
        """An event that happens once the item is in."""
        claim: Claim = self._submit(Claim, True, item)
        return claim

    def get(self) -> Claim:
        """An event whose value is the next item."""
        claim: Claim = self._submit(Claim, False, None)
        return claim

    def _try_put(self, claim: Claim, now: float) -> bool:
        if fits := len(self._held) < self._capacity:
            self._held.append(claim._subject)
            self._level += 1
        return fits

    def _try_get(self, claim: Claim, now: float) -> bool:
        if not self._held:
            return False
        claim._value = self._held.pop(0)
        self._level -= 1
        return True


class FilterStore(Store[Item]):
    """A Store from which a get takes the first item that suits it, and holds up no other get.

    Args:
        capacity: The most items that it holds. A put waits while it is full.
        warmup: The time from which its statistics count.

    Example:
        ```python
        van = yield self.vans.get(lambda van: van.size >= 3)
        ```
    """

    _serves_past_a_blocked_get = True

    def get(self, filter: Callable[[Item], bool] | None = None) -> Claim:
        """An event whose value is the first item for which `filter` is true."""
        claim: Claim = self._submit(Claim, False, filter)
        return claim

    def _try_get(self, claim: Claim, now: float) -> bool:
        for place, item in enumerate(self._held):
            if claim._subject is None or claim._subject(item):
                claim._value = self._held.pop(place)
                self._level -= 1
                return True
        return False


class PriorityItem(NamedTuple):
    """An item for a PriorityStore, which is compared by its priority alone."""

    priority: Any
    item: Any

    def __lt__(self, other: Any) -> bool:
        return self.priority < other.priority


class PriorityStore(Store[Item]):
    """A Store whose least item comes out first. Its `items` are a heap, as `heapq` keeps one.

    Args:
        capacity: The most items that it holds. A put waits while it is full.
        warmup: The time from which its statistics count.

    Example:
        ```python
        yield self.jobs.put(pdes.PriorityItem(due, job))
        most_urgent = (yield self.jobs.get()).item
        ```
    """

    def _try_put(self, claim: Claim, now: float) -> bool:
        if fits := len(self._held) < self._capacity:
            heapq.heappush(self._held, claim._subject)
            self._level += 1
        return fits

    def _try_get(self, claim: Claim, now: float) -> bool:
        if not self._held:
            return False
        claim._value = heapq.heappop(self._held)
        self._level -= 1
        return True


RESOURCES: tuple[Any, ...] = (
    Resource,
    PriorityResource,
    PreemptiveResource,
    Container,
    Store,
    FilterStore,
    PriorityStore,
)
