"""Parallel discrete-event simulation for Python, on Dask.

The names in `__all__` are the public interface. Every submodule is private.
"""

from .errors import ClusterError, CompileError, LookaheadError, ModelError
from .experiments.sweeps import sweep
from .experiments.tabulation import Sweep
from .model.context import Context
from .model.lp import LP
from .model.model import Model
from .model.queues import Fifo, PriorityQueue
from .model.statistics import Tally, TimeAverage
from .output.result import Result, load
from .simulation import Simulation, run
from .steering.remote import attach

__version__ = "0.2.0"
__all__ = [
    "LP",
    "ClusterError",
    "CompileError",
    "Context",
    "Fifo",
    "LookaheadError",
    "Model",
    "ModelError",
    "PriorityQueue",
    "Result",
    "Simulation",
    "Sweep",
    "Tally",
    "TimeAverage",
    "attach",
    "load",
    "run",
    "sweep",
]
