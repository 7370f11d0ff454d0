"""Serving the module-level draws of a `jit=False` model from the running LP's stream.

While such a model exists, each name for one of those functions is bound to a Forwarder. Outside a
handler, and so in every other thread, it calls the function that it stands for.
"""

import dis
import functools
import itertools
import threading
import types
import weakref
from typing import Any

from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

from ...model import draws
from ...model.processes.agenda import running
from ...state.blueprint import Blueprint
from ...usercode.hazards import draw_name, model_references, needs_forwarder
from ...usercode.walk import StandIn, original

_ABSENT: Any = type("Absent", (), {})()  # It has a class that no argument has.
_lock = threading.RLock()  # A finalizer may run while it is held.
_users: dict[tuple[int, str], int] = {}  # for each name that is bound to a Forwarder


def _bound_form(name: str | None, arguments: tuple[Any, ...], kernels: Any) -> Any:
    """A copy of a draw's short form that uses these kernels, or None.

    The original finds them where compiled code does, and to note them there costs more than a draw.
    """
    form = name and draws.short_form(name, tuple(map(type, arguments)), ())
    if not form or _globals_of(form) != {"stream"}:
        return None
    scope = {"stream": itertools.repeat(kernels).__next__}
    return types.FunctionType(form.__code__, scope, None, form.__defaults__)


def _globals_of(function: Any) -> set[str]:
    steps = dis.get_instructions(function)
    return {each.argval for each in steps if each.opname == "LOAD_GLOBAL"} & {*function.__globals__}


class Forwarder(StandIn):
    """Calls `served` in a handler, and otherwise `original`."""

    def __init__(self, function: Any) -> None:
        self.original = self.__wrapped__ = function
        name = draw_name(function)
        from ...compiler.backend.dispatchers import with_served_draws

        self._served = functools.partial(draws.draw, name) if name else with_served_draws(function)

    def __call__(self, a: Any = _ABSENT, b: Any = _ABSENT, /, *more: Any, **keywords: Any) -> Any:
        """Call whichever applies. Most draws have one or two numbers, and take the short way."""
        kernels = running.kernels
        if kernels is not None and not (more or keywords):
            first, second = type(a), type(b)
            is_large = (first is int and a.bit_length() > 63) or (
                second is int and b.bit_length() > 63
            )
            if not is_large and (form := kernels.short_forms.get((self, first, second))):
                return form(a, b) if b is not _ABSENT else form() if a is _ABSENT else form(a)
        arguments = () if a is _ABSENT else (a,) if b is _ABSENT else (a, b, *more)
        if kernels is None:  # A compiled handler may be running.
            function = self._served if draws.running_frame() else self.original
            return function(*arguments, **keywords)
        if not (more or keywords) and (key := (self, type(a), type(b))) not in kernels.short_forms:
            kernels.short_forms[key] = _bound_form(draw_name(self), arguments, kernels)
        outer = draws.running_frame()
        draws.set_running_frame(kernels.frame_address)
        try:
            return self._served(*arguments, **keywords)
        finally:
            draws.set_running_frame(outer)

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
