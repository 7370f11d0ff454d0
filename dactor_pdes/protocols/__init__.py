"""Synchronisation protocols: reports in, orders out, in compiled code. Nothing here does I/O."""

from .base import Protocol
from .border_zone.protocols import BorderZone, SynchronousBorderZone
from .conservative.bounded_lag import BoundedLag
from .conservative.deadlock_recovery import DeadlockRecovery
from .conservative.distance import Distance
from .conservative.null_messages import NullMessages, PulledNullMessages
from .conservative.shortest_paths import ShortestPaths
from .conservative.window import Window
from .conservative.yawns import Yawns
from .optimistic.bounded_time_warp import BoundedTimeWarp
from .optimistic.breathing_buckets import BreathingBuckets
from .optimistic.global_queue import GlobalQueue
from .optimistic.global_queue_tree import GlobalQueueTree
from .optimistic.moving_window import MovingWindow
from .optimistic.speedes_time_warp import SpeedesTimeWarp
from .optimistic.time_warp import TimeWarp
from .sequential import Sequential
from .smr.protocol import SlowMessageRelaxation

PROTOCOLS: dict[str, type[Protocol]] = {
    each.name: each
    for each in (
        Sequential,
        Window,
        Yawns,
        Distance,
        BoundedLag,
        NullMessages,
        PulledNullMessages,
        DeadlockRecovery,
        ShortestPaths,
        TimeWarp,
        BreathingBuckets,
        MovingWindow,
        BoundedTimeWarp,
        SpeedesTimeWarp,
        GlobalQueue,
        GlobalQueueTree,
        BorderZone,
        SynchronousBorderZone,
        SlowMessageRelaxation,
    )
}
