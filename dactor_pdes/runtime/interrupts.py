"""Ctrl-C during a run."""

import contextlib
import signal
import threading
from collections.abc import Iterator
from typing import Any


class Interrupts:
    """Counts Ctrl-Cs. The first `patience` ask for a pause, and the next ends the run."""

    def __init__(self, patience: int) -> None:
        self._patience, self.count = patience, 0

    @contextlib.contextmanager
    def caught(self) -> Iterator[None]:
        is_ours = (
            threading.current_thread() is threading.main_thread()
            and signal.getsignal(signal.SIGINT) is signal.default_int_handler
        )
        if is_ours:
            signal.signal(signal.SIGINT, self._on_signal)
        try:
            yield
        finally:
            if is_ours:
                signal.signal(signal.SIGINT, signal.default_int_handler)

    def check(self) -> None:
        """Raise if the run is to end. A kernel's callback would lose the exception."""
        if self.count > self._patience:
            raise KeyboardInterrupt

    def _on_signal(self, number: int, frame: Any) -> None:
        self.count += 1
        # Outside the callback's `try`, ctypes would print the exception and carry on.
        if frame is None or frame.f_code.co_name != "dispatch":
            self.check()
