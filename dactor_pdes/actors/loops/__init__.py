"""A processor's event loop, as Python drives it. A protocol names the one that it needs."""

import functools
from typing import get_type_hints

from ...kernels.event_lists import EVENT_LISTS
from ...kernels.native.jit import compile_once
from .base import Loop
from .border_zone import BorderZoneLoop
from .global_queue import GlobalQueueLoop, GlobalQueueTreeLoop
from .link_clocks import LinkClockLoop
from .smr import SmrLoop
from .time_warp import TimeWarpLoop
from .window import WindowLoop
from .yawns import YawnsLoop

LOOPS: dict[str, type[Loop]] = {
    "window": WindowLoop,
    "yawns": YawnsLoop,
    "link-clocks": LinkClockLoop,
    "time-warp": TimeWarpLoop,
    "global-queue": GlobalQueueLoop,
    "global-queue-tree": GlobalQueueTreeLoop,
    "border-zone": BorderZoneLoop,
    "smr": SmrLoop,
}


def kernel_names(event_list: str, loop: str) -> list[str]:
    """The kernels that a loop needs, by their names in the cache."""
    return [f"{each}.{event_list}" for each in dict.fromkeys(["window", loop])]


def compile_loop(name: str) -> None:
    """Compile the kernels of this name."""
    loop, event_list = name.split(".")
    LOOPS[loop].compile(get_type_hints(EVENT_LISTS[event_list])["return"])


def prepare_kernels(event_list: str, loop: str) -> None:
    """Compile the kernels unless they are on disk. Of the workers on one host, only one does."""
    for name in kernel_names(event_list, loop):
        compile_once(name, functools.partial(compile_loop, name))
