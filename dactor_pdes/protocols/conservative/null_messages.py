"""The protocols in which each link has a clock. `kernels.bounds` has what sets them apart."""

from ...kernels.conservative.lbts import DEADLOCK_RECOVERY, NULL_MESSAGES, SHORTEST_PATHS
from .link_clocks import Linked


class NullMessages(Linked):
    """Run each LP up to the least clock of its input links, which null messages raise."""

    name = "null-messages"
    rule = NULL_MESSAGES


class DeadlockRecovery(Linked):
    """The same with no null messages: a link's clock rises with its events, or else with GVT."""

    name = "deadlock-recovery"
    rule = DEADLOCK_RECOVERY


class ShortestPaths(Linked):
    """Null messages between processors, and one shortest-paths pass within each."""

    name = "shortest-paths"
    rule = SHORTEST_PATHS
