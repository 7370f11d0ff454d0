"""Giving each LP its own state of `random` and `numpy.random`, by swapping the modules' own."""

import contextlib
import functools
import random
import sys
import threading
import types
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...usercode.walk import original

_SERVERS = "distributed", "tornado", "bokeh"
_lock = threading.RLock()  # A process may run several processors, each in its thread.


@functools.cache
def _private_random() -> Any:
    """A module like `random`, with a generator of its own."""
    module, generator = types.ModuleType("random"), random.Random()
    own = {name: getattr(generator, name) for name in random.__all__ if hasattr(generator, name)}
    vars(module).update(vars(random) | own)
    return module


@functools.lru_cache(maxsize=1)
def _keep_servers_away(modules_loaded: int) -> None:
    """Dask's threads would draw from `random` in an LP's turn, as for a heartbeat's jitter."""
    for name, module in list(sys.modules.items()):
        if name.partition(".")[0] in _SERVERS or name == "dask.sizeof":
            for key, value in list(getattr(module, "__dict__", {}).items()):
                if value is random:
                    setattr(module, key, _private_random())
                elif key in random.__all__ and original(value) is original(getattr(random, key)):
                    setattr(module, key, getattr(_private_random(), key))


class States:
    """What both modules go on from."""

    def __init__(self, python: Any = None, numpy: Any = None) -> None:
        self._python, self._numpy = python, numpy

    @classmethod
    def seeded(cls, seed: int, lp: int) -> "States":
        numpy = np.random.RandomState(np.random.MT19937([seed, lp]))
        return cls(random.Random(seed << 32 | lp).getstate(), numpy.get_state(legacy=False))

    def take(self) -> None:
        self._python, self._numpy = random.getstate(), np.random.get_state(legacy=False)

    def give(self) -> None:
        random.setstate(self._python)
        # NumPy copies a list into its state far faster than an array.
        state = self._numpy["state"]
        np.random.set_state({**self._numpy, "state": {**state, "key": state["key"].tolist()}})


class Swapper:
    """Puts one LP's states into the modules at a time."""

    def __init__(self) -> None:
        self.current = self._outer = States()

    @contextlib.contextmanager
    def holding(self) -> Iterator[None]:
        """Afterwards the modules are as they were."""
        _keep_servers_away(len(sys.modules))
        with _lock:
            try:
                yield
            finally:
                self.switch_to(self._outer)

    def switch_to(self, states: States) -> None:
        if states is not self.current:
            self.current.take()
            states.give()
            self.current = states
