"""Synchronisation protocols: reports in, orders out. Nothing here does I/O."""

from .base import Protocol
from .bounded_time_warp import BoundedTimeWarp
from .breathing_buckets import BreathingBuckets
from .moving_window import MovingWindow
from .sequential import Sequential
from .smr import SlowMessageRelaxation
from .speedes_time_warp import SpeedesTimeWarp
from .time_warp import TimeWarp
from .window import Window

PROTOCOLS: dict[str, type[Protocol]] = {
    each.name: each
    for each in (
        Sequential,
        Window,
        TimeWarp,
        BreathingBuckets,
        MovingWindow,
        BoundedTimeWarp,
        SpeedesTimeWarp,
        SlowMessageRelaxation,
    )
}
