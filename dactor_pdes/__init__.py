"""Parallel discrete-event simulation for Python, on Dask.

The names in `__all__` are the public interface. Every submodule is private.
"""

from .errors import ClusterError, CompileError, LookaheadError, ModelError
from .execution import former_names  # noqa: F401  It lets stored pickles load.
from .experiments.sweeps import sweep
from .experiments.tabulation import Sweep
from .model.context import Context
from .model.lp import LP
from .model.model import Model
from .model.processes.events import Event, Interrupt, Process
from .model.processes.resources import (
    Container,
    FilterStore,
    PreemptiveResource,
    PriorityResource,
    Resource,
    Store,
)
from .model.queues import Fifo, PriorityQueue
from .model.simpy_lp import SimPyLP
from .model.statistics import Tally, TimeAverage
from .model.streams import Stream
from .output.result import Result, load
from .simulation import Simulation, run
from .steering.remote import attach
from .version import __version__ as __version__

__all__ = [
    "LP",
    "ClusterError",
    "CompileError",
    "Container",
    "Context",
    "Event",
    "Fifo",
    "FilterStore",
    "Interrupt",
    "LookaheadError",
    "Model",
    "ModelError",
    "PreemptiveResource",
    "PriorityQueue",
    "PriorityResource",
    "Process",
    "Resource",
    "Result",
    "SimPyLP",
    "Simulation",
    "Store",
    "Stream",
    "Sweep",
    "Tally",
    "TimeAverage",
    "attach",
    "load",
    "run",
    "sweep",
]
