"""Giving each LP its own state of `random` and `numpy.random`, by swapping the modules' own."""

import contextlib
import random
import threading
from collections.abc import Iterator
from typing import Any

import numpy as np

_lock = threading.RLock()  # A process may run several processors, each in its thread.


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
