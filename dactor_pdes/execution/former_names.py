"""The modules that the pickles in stored checkpoints and results name, and that have moved."""

import sys
import types

from .interpreted.forwarding import Forwarder, forwarder_of
from .interpreted.frames import GeneratorFrame
from .interpreted.simplify import Leave

_MEMBERS: dict[str, dict[str, object]] = {
    "interpreter.forwarding": {"Forwarder": Forwarder, "forwarder_of": forwarder_of},
    "processes.machines": {"Frame": GeneratorFrame},
    "processes.simplify": {"Leave": Leave},
}

for _name, _members in _MEMBERS.items():
    _module = types.ModuleType(f"dactor_pdes.model.{_name}")
    vars(_module).update(_members)
    sys.modules[_module.__name__] = _module
