"""Serving the module-level draws of a `jit=False` model from the running LP's stream.

While such a model exists, each name for one of those functions is bound to a Forwarder. Outside a
handler, and so in every other thread, it calls the function that it stands for.
"""

import functools
import threading
import types
import weakref
from typing import Any

from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

from ...compiler.linkage import served_draws
from ...model import draws
from ...model.processes.agenda import running
from ...state.blueprint import Blueprint
from ...usercode.hazards import draw_name, model_references, needs_forwarder
from ...usercode.walk import StandIn, original
from .bound_draws import general_form, on_stream, short_form

_ABSENT: Any = type("Absent", (), {})()  # It has a class that no argument has.
_lock = threading.RLock()  # A finalizer may run while it is held.
_users: dict[tuple[int, str], int] = {}  # for each name that is bound to a Forwarder


class Forwarder(StandIn):
    """Calls `served` in a handler, and otherwise `original`."""

    def __init__(self, function: Any) -> None:
        self.original = self.__wrapped__ = function
        name = draw_name(function)
        from ...compiler.backend.dispatchers import with_served_draws

        self._served = (
            functools.partial(served_draws.draw, name) if name else with_served_draws(function)
        )

    def __call__(
        self, a: Any = _ABSENT, b: Any = _ABSENT, c: Any = _ABSENT, /, *more: Any, **keywords: Any
    ) -> Any:
        """Call whichever applies. Most draws have up to three numbers, and take the short way."""
        kernels = running.kernels
        if kernels is None:  # A compiled handler may be running.
            form = self._served if served_draws.running_frame() else self.original
        elif more or keywords:
            forms = kernels.short_forms
            form = forms.get(self) or forms.setdefault(self, self._any_form(kernels))
        else:
            try:
                form = kernels.short_forms[self, type(a), type(b), type(c)]
            except KeyError:
                form = self._short_form(kernels, a, b, c)
                kernels.short_forms[self, type(a), type(b), type(c)] = form
            if b is _ABSENT:
                return form() if a is _ABSENT else form(a)
            return form(a, b) if c is _ABSENT else form(a, b, c)
        given = (
            () if a is _ABSENT else (a,) if b is _ABSENT else (a, b) if c is _ABSENT else (a, b, c)
        )
        return form(*given, *more, **keywords)

    def _short_form(self, kernels: Any, *arguments: Any) -> Any:
        """What serves calls with arguments of the same classes as these."""
        given = tuple(each for each in arguments if each is not _ABSENT)
        return short_form(draw_name(self), given, kernels) or self._any_form(kernels)

    def _any_form(self, kernels: Any) -> Any:
        """What serves calls with any arguments."""
        general = general_form(draw_name(self), kernels)
        return general or functools.partial(on_stream, kernels, self._served)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.original, name)

    def __reduce__(self) -> Any:
        """An LP that keeps one in its state must get one back after a rollback."""
        name = draw_name(self)
        return (forwarder_of, (name,)) if name else (Forwarder, (self.original,))

    def __deepcopy__(self, memo: Any) -> "Forwarder":
        return self

    @property
    def _numba_type_(self) -> Any:
        return cpu_target.typing_context.resolve_value_type(self.original)


@functools.cache
def forwarder_of(name: str) -> Forwarder:
    """The one that stands for a module-level draw, by its full name."""
    return Forwarder(draws.ORIGINALS[name])


def serve_draws(owner: Any, blueprint: Blueprint) -> None:
    """Forward draws for as long as `owner` exists."""
    initials = [group.initials for group in blueprint.groups]
    names = [
        (each.holder, each.name.rpartition(".")[2], each.value)
        for each, _ in model_references(blueprint.schemas, blueprint.params, initials)
        if each.holder is not None and needs_forwarder(each.value)
    ]
    with global_compiler_lock:  # A worker's other processors may be loading too.
        cpu_target.target_context.refresh()  # Numba must meet the originals first.
    for name, function in draws.ORIGINALS.items():
        module, _, attribute = name.rpartition(".")
        names.append((vars(draws.MODULES[module]), attribute, function))
    _count(names, 1)
    weakref.finalize(owner, _count, names, -1)


def _count(names: list[tuple[Any, str, Any]], change: int) -> None:
    """Bind each name to a forwarder while it has users, unless it has been bound anew."""
    with _lock:
        for holder, name, function in names:
            key = id(holder), name
            if users := _users.pop(key, 0) + change:
                _users[key] = users
            if isinstance(holder, dict):
                present, bind = holder.get(name), functools.partial(holder.__setitem__, name)
            else:
                attribute = "cell_contents" if isinstance(holder, types.CellType) else name
                present = getattr(holder, attribute, None)
                bind = functools.partial(setattr, holder, attribute)
            if users and present is function:
                known = draw_name(function)
                bind(forwarder_of(known) if known else Forwarder(function))
            elif not users and original(present) is function:
                bind(function)
