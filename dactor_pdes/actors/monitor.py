"""Reading an LP's state after each of its events."""

import weakref

import numpy as np

from ..execution.interpreted.program import Entry
from ..execution.program import Program
from ..kernels.core.event import READING_KIND
from ..kernels.core.frame import Frame
from ..kernels.native.structs import WORD, bind
from ..state.payloads import dumps


class Monitor:
    """Emits an LP's state after each of its events, as a record."""

    def __init__(self, program: Program) -> None:
        self._program, self._emit = program, bind(Frame.emit, program.frame)
        self.error: BaseException | None = None
        monitor = weakref.proxy(self)

        def dispatch(frame: int) -> int:
            try:
                monitor._emit_state()
            except BaseException as error:  # Nothing can be raised through the kernel.
                monitor.error = error
            return 0

        self.callback = Entry(dispatch)

    def _emit_state(self) -> None:
        frame = self._program.frame
        pickled = dumps(self._program.state(frame.id, frame.now))
        words = np.frombuffer(pickled + bytes(-len(pickled) % WORD), np.int64)
        self._emit(READING_KIND, words.ctypes.data, len(words))
