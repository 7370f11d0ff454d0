"""Synchronisation protocols: reports in, orders out. Nothing here does I/O."""

from .base import Protocol
from .border_zone import BorderZone, SynchronousBorderZone
from .bounded_lag import BoundedLag
from .bounded_time_warp import BoundedTimeWarp
from .breathing_buckets import BreathingBuckets
from .channels import DeadlockRecovery, NullMessages, ShortestPaths
from .distance import Distance
from .global_queue import GlobalQueue
from .moving_window import MovingWindow
from .sequential import Sequential
from .smr import SlowMessageRelaxation
from .speedes_time_warp import SpeedesTimeWarp
from .time_warp import TimeWarp
from .window import Window
from .yawns import Yawns

PROTOCOLS: dict[str, type[Protocol]] = {
    each.name: each
    for each in (
        Sequential,
        Window,
        Yawns,
        Distance,
        BoundedLag,
        NullMessages,
        DeadlockRecovery,
        ShortestPaths,
        TimeWarp,
        BreathingBuckets,
        MovingWindow,
        BoundedTimeWarp,
        SpeedesTimeWarp,
        GlobalQueue,
        BorderZone,
        SynchronousBorderZone,
        SlowMessageRelaxation,
    )
}
