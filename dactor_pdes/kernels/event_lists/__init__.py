"""The event lists, by the names that users choose them by."""

from collections.abc import Callable

from ..core.event import EventList
from ..native.memory import Memory
from .hybrid import new_hybrid
from .ladder import new_ladder
from .tournament import new_tournament
from .two_list import new_two_list

EVENT_LISTS: dict[str, Callable[[Memory, int], EventList]] = {
    "ladder": new_ladder,
    "tournament": new_tournament,
    "hybrid": new_hybrid,
    "two-list": new_two_list,
}
# The winner of benchmarks/hold.py under every protocol.
DEFAULT_EVENT_LIST = "ladder"
