"""A processor's event loop, as Python drives it. A protocol names the one that it needs."""

from .base import Loop
from .border_zone import BorderZoneLoop
from .global_queue import GlobalQueueLoop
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
    "border-zone": BorderZoneLoop,
    "smr": SmrLoop,
}


def prepare_kernels(event_list: str, loop: str) -> None:
    """Compile the kernels unless they are on disk, so that workers need not each do it."""
    WindowLoop.prepare(event_list)
    LOOPS[loop].prepare(event_list)
