"""What all resources have in common: two queues of claims, and their statistics."""

import bisect
import functools
import math
import numbers
from collections.abc import Callable
from typing import Any, Self

from ...kernels.processes.visits import ABANDONED, GOT, GRANTED, LATER, PUT, QUEUED, RELEASED
from .agenda import EnvironmentBase, current, running
from .events import Event, Process

_SIMPYS_HOOKS = "_do_put", "_do_get", "_trigger_put", "_trigger_get", "PutQueue", "GetQueue"


def takes_env(init: Callable[..., None]) -> Callable[..., None]:
    """Let a resource take SimPy's `env` too, first or by name. Its signature is the one without."""

    @functools.wraps(init)
    def init_with_env(self: Any, *arguments: Any, **keywords: Any) -> None:
        if arguments and isinstance(arguments[0], EnvironmentBase):
            arguments = arguments[1:]
        elif "env" in keywords and not isinstance(env := keywords.pop("env"), EnvironmentBase):
            raise TypeError(f"env must be the ctx of a handler, not {env!r}.")
        init(self, *arguments, **keywords)

    return init_with_env


class Claim(Event):
    """A wish to put something into a resource or to get something out. It can be a `with`'s."""

    __slots__ = ("_is_put", "_made", "_process", "_resource", "_subject")

    _resource: Any
    _is_put: bool
    _subject: Any  # an amount, an item, a filter, or a priority's key
    _made: float
    _process: Process | None
    __init__ = object.__init__  # A resource fills it in, which is quicker.

    @property
    def proc(self) -> Process | None:
        """The process that made it, or None if a handler did."""
        return self._process

    @property
    def resource(self) -> Any:
        """The resource that it claims."""
        return self._resource

    @property
    def amount(self) -> float:
        """How much it puts into a container, or gets from one."""
        return self._resource._detail("amount", self)

    @property
    def item(self) -> Any:
        """What it puts into a store."""
        return self._resource._detail("item", self)

    def cancel(self) -> None:
        """Leave the queue, unless it has been served."""
        if not self.triggered:
            self._resource._abandon(self)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.cancel()

    def _before_firing(self) -> None:
        # A put can serve a get, and the other way round.
        if self._resource._queues[not self._is_put]:
            self._resource._serve(not self._is_put)


class Shared:
    """Base of the resources. It counts from the time `warmup` on, or from when it was made."""

    _level: float = 0  # how much of the capacity is taken
    _held: Any = None  # the list of users or items, which a container lacks
    _counted: float  # the time up to which the areas are summed
    _level_area = _capacity_area = _queue_area = _waited = 0.0
    _puts_waited = _gets_waited = 0.0
    _waiting = _longest_queue = _served = _puts_served = _gets_served = _abandoned = 0
    _peak = 0  # as `_longest_queue`, but a sampler sets it back
    _label = 0  # in its visits, once it has had one
    _visitors: Any = None  # then: the claims whose visits are open, each with its description
    _has_gets, _has_lent = True, False
    _subject_names = "", ""  # of a get, and of a put
    _serves_past_a_blocked_get = False
    _rank_of: Any = None  # the key by which the puts are sorted, if they are
    _serves_many = False  # whether one pass may serve more than the first claim

    def __init__(self, capacity: float, warmup: float) -> None:
        for name in _SIMPYS_HOOKS:
            if hasattr(self, name):
                raise TypeError(
                    f"{type(self).__name__} defines {name}, which only SimPy's own resources use. "
                    "Keep a resource in a class of your own, or run the model as a SimPyLP."
                )
        self._capacity: float = self._check_capacity(capacity)
        if not (isinstance(warmup, numbers.Real) and float(warmup) >= 0):
            raise ValueError(f"warmup must be a time, 0 or more, not {warmup!r}.")
        self._warmup: float = max(warmup, running.agenda.now if running.agenda else 0.0)
        self._queues: tuple[list[Any], list[Any]] = [], []  # of gets, and of puts
        self._counted = float(self._warmup)
        # The class has these for older checkpoints, but Python reads an object's own more quickly.
        self._level_area = self._capacity_area = self._queue_area = self._waited = 0.0
        self._level = self._waiting = self._longest_queue = self._peak = self._served = 0
        self._visitors = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        for name in ("users", "items") if "_waiting" not in state else ():  # checkpoint version 2
            self._waiting = sum(map(len, self._queues))
            if name in state:
                self._held = vars(self).pop(name)
                self._level = len(self._held)

    @property
    def capacity(self) -> float:
        """It may be changed. Lowering it takes nothing from those who have been served."""
        return self._capacity

    @capacity.setter
    def capacity(self, capacity: float) -> None:
        self._count_up_to(current().now)
        self._capacity, puts = self._check_capacity(capacity), self._queues[True]
        waiting = math.inf
        while len(puts) < waiting:
            waiting = len(puts)
            self._serve(True)

    @property
    def put_queue(self) -> list[Any]:
        """The puts or requests that wait."""
        return self._lend(self._queues[True])

    @property
    def get_queue(self) -> list[Any]:
        """The gets that wait."""
        return self._lend(self._queues[False])

    def _detail(self, name: str, claim: Claim) -> Any:
        """What a claim was given, under the name that it has for this kind of resource."""
        if name != self._subject_names[claim._is_put]:
            raise AttributeError(f"this claim on a {type(self).__name__} has no {name}")
        return claim._subject

    def _check_capacity(self, capacity: Any) -> Any:
        if not (isinstance(capacity, numbers.Real) and float(capacity) >= 0):
            raise ValueError(f"A capacity is a number, 0 or more, not {capacity!r}.")
        return capacity.item() if hasattr(capacity, "item") else capacity

    def _try_put(self, claim: Any, now: float) -> bool:
        """Make the change that it asks for, if that can be done, and give it its value."""
        raise NotImplementedError

    def _try_get(self, claim: Any, now: float) -> bool:
        raise NotImplementedError

    def _submit(self, kind: type[Claim], is_put: bool, subject: Any) -> Any:
        """A new claim, which is served or queued. All is written out, since calls are dear."""
        agenda, claim = running.agenda or current(), kind()
        now, queue = agenda.now, self._queues[is_put]
        claim._waiters, claim._error, claim._value = [], None, None
        claim._resource, claim._is_put, claim._subject = self, is_put, subject
        claim._made, claim._process = now, agenda.active
        claim.triggered = claim._is_handled = False
        if now > self._counted:
            self._count_up_to(now)
        if visits := agenda.ctx._visits:
            visits.begin(claim, agenda)
        if queue:
            if is_put and self._rank_of:
                bisect.insort(queue, claim, key=self._rank_of)
            else:
                queue.append(claim)
            self._waiting += 1
            self._serve(is_put)
        elif self._try_put(claim, now) if is_put else self._try_get(claim, now):
            claim.triggered = True
            agenda.triggered.append(claim)
            if now >= self._warmup:
                self._served += 1
                if self._waited and (self._has_gets or self._rank_of):
                    # It rounds the sum as compiled code does.
                    self._waited = self._waited + now - now
                if is_put:
                    self._puts_served += 1
                else:
                    self._gets_served += 1
            if visits:
                self._note_grant(claim)
            return claim
        else:
            queue.append(claim)
            self._waiting += 1
        if visits and not claim.triggered:
            self._note_step(claim, QUEUED)
        if now < self._warmup:  # `_count_up_to` does not see this queue.
            self._peak = max(self._peak, self._waiting)
        return claim

    def _serve(self, is_put: bool) -> None:
        queue, agenda, place = self._queues[is_put], running.agenda, 0
        now = agenda.now
        if now > self._counted and queue:
            self._count_up_to(now)
        goes_past = self._serves_past_a_blocked_get and not is_put
        while place < len(queue):
            claim = queue[place]
            if self._try_put(claim, now) if is_put else self._try_get(claim, now):
                del queue[place]
                claim.triggered = True
                agenda.triggered.append(claim)
                self._count_served(is_put, claim._made, now)
                if self._visitors:
                    self._note_grant(claim)
                if not (self._serves_many or goes_past):
                    break
            elif goes_past:
                place += 1
            else:
                break

    def _count_served(self, is_put: bool, made: float, now: float) -> None:
        self._waiting -= 1
        if now >= self._warmup:
            self._served, self._waited = self._served + 1, self._waited + now - made
            if is_put:
                self._puts_served += 1
                self._puts_waited += now - made
            else:
                self._gets_served += 1
                self._gets_waited += now - made

    def _abandon(self, claim: Claim) -> None:
        try:
            self._queues[claim._is_put].remove(claim)
        except ValueError:
            return
        self._count_up_to(now := current().now)
        self._waiting -= 1
        self._abandoned += now >= self._warmup
        if self._visitors:
            self._note_step(claim, ABANDONED)

    def _note_grant(self, claim: Claim) -> None:
        self._note_step(claim, (PUT if claim._is_put else GOT) if self._has_gets else GRANTED)

    def _note_step(self, claim: Claim, what: int) -> None:
        """Emit a step of the claim's visit, if that is open."""
        find = self._visitors.get if what in (QUEUED, GRANTED) else self._visitors.pop
        if (visit := find(claim, None)) and (visits := running.agenda.ctx._visits):
            visits.emit(visit, what + LATER * (running.agenda.now > claim._made))

    def _lend(self, own: list[Any]) -> list[Any]:
        """Give the model one of the lists, which it may edit now or at any later time."""
        if not self._has_lent and (agenda := running.agenda):
            agenda.lenders, self._has_lent = (*agenda.lenders, self), True
        return own

    def _count_edits(self, now: float) -> None:
        """Make the counts agree with the lists. A claim that was taken out has left the queue."""
        gets, puts = self._queues
        level = self._level if self._held is None else len(self._held)
        waiting = len(gets) + len(puts)
        if level != self._level or waiting != self._waiting:
            self._count_up_to(now)
            self._abandoned += max(0, self._waiting - waiting) * (now >= self._warmup)
            self._level, self._waiting = level, waiting
            listed = {*map(id, (*gets, *puts, *(self._held or ())))} if self._visitors else ()
            for claim in [each for each in self._visitors or () if id(each) not in listed]:
                self._note_step(claim, RELEASED if claim.triggered else ABANDONED)

    def _count_up_to(self, now: float) -> None:
        """Before each change. A claim that is served at once never counts as waiting."""
        if (span := now - self._counted) > 0:
            self._counted = now
            if level := self._level:
                self._level_area += span * level
            self._capacity_area += span * (level if level > self._capacity else self._capacity)
            if waiting := self._waiting:
                self._queue_area += span * waiting
                if waiting > self._longest_queue:
                    self._longest_queue = waiting
                if waiting > self._peak:
                    self._peak = waiting
