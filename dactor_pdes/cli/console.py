"""The commands' messages, and the failures that decide their exit status."""

import contextlib
import os
import sys
from collections.abc import Iterator

from ..errors import ClosedError, ClusterError, ModelError
from .report import printable

EXPECTED = (ModelError, ClusterError, ClosedError, MemoryError, ValueError, TypeError, OSError)


class RunError(Exception):
    """A failure after the input was accepted. Its cause, if it has one, has the message."""


@contextlib.contextmanager
def running() -> Iterator[None]:
    """Turn the errors within into RunErrors."""
    try:
        yield
    except EXPECTED as error:
        raise RunError from error


@contextlib.contextmanager
def output_to_standard_error() -> Iterator[None]:
    """Redirect what a model prints, from Python, compiled code or a local worker."""
    sys.stdout.flush()
    original = os.dup(1)
    os.dup2(2, 1)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        os.dup2(original, 1)
        os.close(original)


def say(message: str) -> None:
    """Print a message for people, on standard error."""
    print(printable(message), file=sys.stderr, flush=True)
