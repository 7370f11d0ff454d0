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
from .model.processes.events import AllOf, AnyOf, Event, Interrupt, Process, Timeout
from .model.processes.resources import (
    Container,
    FilterStore,
    PreemptiveResource,
    PriorityItem,
    PriorityResource,
    PriorityStore,
    Resource,
    Store,
)
from .model.processes.visits import Visit
from .model.queues import Fifo, PriorityQueue
from .model.simpy_lp import SimPyLP
from .model.statistics import Tally, TimeAverage
from .model.streams import Stream
from .output.result import Result, load
from .simulation import Simulation, run
from .steering.remote import attach
from .version import __version__ as __version__

Environment = Context  # SimPy's name, for the annotations of a ported model

__all__ = [
    "LP",
    "AllOf",
    "AnyOf",
    "ClusterError",
    "CompileError",
    "Container",
    "Context",
    "Environment",
    "Event",
    "Fifo",
    "FilterStore",
    "Interrupt",
    "LookaheadError",
    "Model",
    "ModelError",
    "PreemptiveResource",
    "PriorityItem",
    "PriorityQueue",
    "PriorityResource",
    "PriorityStore",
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
    "Timeout",
    "Visit",
    "attach",
    "load",
    "run",
    "sweep",
]
