"""Inferring a whole model's types to a fixed point, before any of it is compiled.

Each function is inferred as usual, but one that cannot be typed yet does as much as it can, and no
code is made. It is inferred again when a slot that it has read, or a callee's result, has changed.
"""

import contextlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from numba import types
from numba.core import errors

from ..diagnosis import refusal
from ..types.inferred import InferredTypes
from ..types.stored_types import types_within
from .pipeline import infer_loosely

_MOST_TURNS = 200  # of one function. Types that are still changing then are left as they are.
_MOST_FORMS = 2000  # of one function, as when each call wraps its argument in a further tuple


@dataclass(eq=False)
class _Task:
    """A function, for arguments of some types."""

    dispatcher: Any
    arguments: tuple[Any, ...]
    result: Any = None
    is_stale: bool = True
    is_active: bool = False
    turns: int = 0
    variables: Sequence[Any] = ()  # their types
    callees: dict["_Task", None] = field(default_factory=dict)
    callers: dict["_Task", None] = field(default_factory=dict)


class WholeModel:
    """The functions that a model's handlers lead to."""

    def __init__(self, inferred: InferredTypes) -> None:
        self._inferred = inferred
        self._tasks: dict[Any, dict[tuple[Any, ...], _Task]] = {}
        inferred.functions = self

    def infer(self, handlers: Iterable[tuple[Any, tuple[Any, ...]]]) -> None:
        inferred, roots = self._inferred, [self._task(*each) for each in handlers]
        while self._infer_stale(roots) or inferred.fill_unknown():
            pass
        inferred.is_running, inferred.is_done = False, True
        tasks = list(_reached_from(roots))
        inferred.results = {
            (each.dispatcher, tuple(map(inferred.current, each.arguments))): each.result
            for each in tasks
        }
        steps = (each for each in tasks if hasattr([None, *each.arguments][-1], "machine"))
        kept = *inferred.held_types(), *(typ for each in steps for typ in each.variables)
        arrays = (e for typ in kept for e in types_within(typ) if isinstance(e, types.Array))
        inferred.kept_dtypes = {each.dtype for each in arrays}

    def note_call(self, dispatcher: Any, arguments: Sequence[Any]) -> _Task:
        """The function that is being inferred leads to this one."""
        task, caller = self._task(dispatcher, arguments), self._inferred.reader
        if caller:
            caller.callees[task] = None
        return task

    def result_of(self, dispatcher: Any, arguments: Sequence[Any]) -> Any:
        """The type that a call gives, as far as that is known."""
        task = self.note_call(dispatcher, arguments)
        while task.is_stale and not task.is_active:
            self._infer(task)
        task.callers[self._inferred.reader] = None
        if task.result is None:
            raise refusal("the result of this call is unknown.")
        return self._inferred.current(task.result)

    def _task(self, dispatcher: Any, arguments: Sequence[Any]) -> _Task:
        forms, key = self._tasks.setdefault(dispatcher, {}), tuple(arguments)
        if key not in forms and len(forms) > _MOST_FORMS:
            raise refusal("this function is called with ever new types.")
        return forms.setdefault(key, _Task(dispatcher, key))

    def _infer_stale(self, roots: list[_Task]) -> bool:
        """Callers go first, since they may no longer make a call with types that are outdated."""
        has_run = False
        for task in _reached_from(roots):
            while task.is_stale:
                self._infer(task)
                has_run = True
        return has_run

    def _infer(self, task: _Task) -> None:
        inferred, outer, result = self._inferred, self._inferred.reader, None
        task.is_stale, task.turns = False, task.turns + 1
        if task.turns > _MOST_TURNS:
            return
        inferred.reader, task.is_active, task.callees = task, True, {}
        try:
            with contextlib.suppress(errors.NumbaError):  # Compiling it will tell the cause.
                result, task.variables = infer_loosely(task.dispatcher, task.arguments)
        finally:
            inferred.reader, task.is_active = outer, False
        if result != task.result:
            for caller in filter(None, task.callers):
                caller.is_stale = True
            task.result, task.callers = result, {}


def _reached_from(roots: list[_Task]) -> Iterator[_Task]:
    """A task's callees are looked at only once it has been yielded."""
    waiting, seen = list(roots), set(roots)
    for task in waiting:  # It grows.
        yield task
        waiting += [each for each in task.callees if each not in seen]
        seen.update(task.callees)
