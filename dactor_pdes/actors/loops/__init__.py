"""A processor's event loop, as Python drives it. A protocol names the one that it needs."""

from .base import Loop
from .border_zone import ZonedLoop
from .global_queue import RankingLoop
from .link_clocks import LinkedLoop
from .smr import RelaxedLoop
from .time_warp import RollbackLoop
from .window import SafeLoop
from .yawns import PromisedLoop

LOOPS: dict[str, type[Loop]] = {
    "safe": SafeLoop,
    "promised": PromisedLoop,
    "linked": LinkedLoop,
    "rollback": RollbackLoop,
    "ranking": RankingLoop,
    "zoned": ZonedLoop,
    "relaxed": RelaxedLoop,
}


def prepare_kernels(event_list: str, loop: str) -> None:
    """Compile the kernels unless they are on disk, so that workers need not each do it."""
    SafeLoop.prepare(event_list)
    LOOPS[loop].prepare(event_list)
