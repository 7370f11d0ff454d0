"""A processor's event loop, as Python drives it. A protocol names the one that it needs."""

from .base import Loop
from .linked import LinkedLoop
from .promised import PromisedLoop
from .ranking import RankingLoop
from .relaxed import RelaxedLoop
from .rollback import RollbackLoop
from .safe import SafeLoop
from .zoned import ZonedLoop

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
