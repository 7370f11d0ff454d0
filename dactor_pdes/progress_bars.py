"""Counting work as it is done, on a terminal or in a notebook."""

import contextlib
import sys
from collections.abc import Callable, Iterator
from typing import Any


def is_in_notebook() -> bool:
    """Whether this process is a Jupyter kernel."""
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


def is_watched() -> bool:
    """Whether a bar would be seen."""
    return is_in_notebook() or sys.stderr.isatty()


@contextlib.contextmanager
def counting(total: int, unit: str, **style: Any) -> Iterator[Callable[..., object]]:
    """A bar if one would be seen, and the function that adds to it. `style` is for tqdm."""
    if not is_watched():
        yield lambda count=1: None
        return
    from tqdm import tqdm

    tqdm.monitor_interval = 0
    with tqdm(total=total, unit=unit, leave=False, **style) as bar:
        yield bar.update
