"""The signal by which a processor hands a shared-memory mailbox to a peer."""

from __future__ import annotations

from ..native.intrinsics import (
    clock,
    copy_bytes,
    load_acquire,
    sleep_microseconds,
    store_release,
    yield_core,
)
from ..native.jit import nogil
from ..native.memory import Buffer
from ..native.structs import Struct

# How often a waiting processor looks whether the run has been called off.
PATIENCE_SECONDS = 0.05
_SPIN_SECONDS = 5e-6
_YIELD_SECONDS = 2e-3
_NAP_MICROSECONDS = 100


class Mailbox(Struct):
    """Followed by a report and then by a message."""

    step: int  # Written last: it publishes the rest.
    size: int  # of the message; negative if it travels by another way

    def publish(self, step: int, report: int, report_size: int, message: Buffer, room: int) -> bool:
        """False if the message is larger than `room`, and so must go by another way."""
        fits = message.size <= room
        self.size = message.size if fits else -1
        if fits:
            copy_bytes(self.address + MAILBOX_HEADER, report, report_size)
            copy_bytes(self.address + MAILBOX_HEADER + report_size, message.start, message.size)
        store_release(self.address, step)
        return fits

    @nogil
    def wait(self, step: int, seconds: float) -> bool:
        """Spin, then yield, then sleep: the peer may need this very core."""
        began = clock()
        while load_acquire(self.address) != step:
            waited = clock() - began
            if waited >= seconds:
                return False
            if waited > _YIELD_SECONDS:
                sleep_microseconds(_NAP_MICROSECONDS)
            elif waited > _SPIN_SECONDS:
                yield_core()
        return True


MAILBOX_HEADER = Mailbox.size_in_bytes
