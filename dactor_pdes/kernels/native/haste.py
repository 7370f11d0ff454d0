"""Keeping CPython's own housekeeping from slowing a compilation down."""

import contextlib
import gc
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

T = TypeVar("T")


@contextlib.contextmanager
def without_collection() -> Iterator[None]:
    """Compiling makes many objects that live on, and the collector would go through them often."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def call_compiler(function: Callable[..., T], *arguments: Any) -> T:
    """Call a function that recurses deeply, with no collection and with room for its frames."""
    with without_collection():
        return function(*arguments)


# CPython keeps frames in chunks of 16 KiB, and maps and unmaps one at each call that crosses an
# edge. A frame of just over 512 KiB gets a chunk of 1 MiB, and those that follow share the rest.
call_compiler.__code__ = call_compiler.__code__.replace(co_stacksize=1 << 16)
