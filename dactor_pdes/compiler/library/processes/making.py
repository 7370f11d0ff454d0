"""Making resources and events by calling their classes, with SimPy's signatures or ours."""

import inspect
from typing import Any

from numba import types
from numba.core.typing.templates import infer_global

from ....model.processes import events, resources
from ...diagnosis import describe, refusal
from ...types.cell_types import VARIETIES, resource_type
from ...types.context_type import ContextType
from ..numbers.operations import Plan
from ..primitives import Primitive, PrimitiveType
from .methods import OF_CONTEXT
from .planning import Argument, Planner, plan_call

_ENV = inspect.Parameter("env", inspect.Parameter.POSITIONAL_OR_KEYWORD)
_EVENTS = {
    events.Event: "event",
    events.Timeout: "timeout",
    events.Process: "process",
    events.AnyOf: "any_of",
    events.AllOf: "all_of",
}


def _planner_of(cls: type, machines: Any) -> Planner:
    if cls in _EVENTS:
        return OF_CONTEXT[_EVENTS[cls]]

    def make(*given: Argument) -> Any:
        numbers = [each for each in given if not isinstance(each.type, ContextType)]
        for each in numbers:
            each.require(types.float64, cls.__name__)

        def emit(run: Any) -> Any:
            capacity, *init, warmup = (each.to(types.float64) for each in numbers)
            cell = run("new_resource", VARIETIES[cls], capacity, warmup)
            return run("fill_container", cell, *init) if init else cell

        return resource_type(cls, machines), emit

    make.__name__ = cls.__name__
    return make


def _constructor(cls: type) -> Primitive:
    def plan(resolver: Any, /, *arguments: Any, **keywords: Any) -> Plan:
        if not resolver.dialect.has_heap:
            raise refusal(f"{cls.__name__} is for processes. Start one with ctx.process.")
        if issubclass(cls, resources.Store):
            resolver.inferred.require()
        parameters = [*inspect.signature(cls).parameters.values()]
        env = keywords.get("env", arguments[0] if arguments else types.none)
        if isinstance(env, ContextType):
            parameters = parameters if cls in _EVENTS else [_ENV, *parameters]
        elif "env" in keywords or (cls in _EVENTS and arguments):
            raise refusal(f"{cls.__name__} needs ctx as its env, not {describe(env)}.")
        elif any(isinstance(each, ContextType) for each in (*arguments, *keywords.values())):
            raise refusal(f"{cls.__name__} takes ctx first.")
        planner = _planner_of(cls, resolver.dialect.declarations.cloner.machines)
        return plan_call(planner, inspect.Signature(parameters), arguments, keywords)

    return Primitive(plan)


_CONSTRUCTORS: dict[type, Any] = {cls: _constructor(cls) for cls in (*VARIETIES, *_EVENTS)}
for _cls, _primitive in _CONSTRUCTORS.items():  # for `pdes.Resource`, which no cloner ports
    infer_global(_cls, PrimitiveType(_primitive))
# These are compiled as the NamedTuples that they are, whose fields keep the types that they get.
_CONSTRUCTORS |= {cls: cls for cls in (resources.PriorityItem, resources.Preempted)}


def constructor_of(value: Any) -> Any:
    """What compiled code calls for one of the classes of resources and events; else None."""
    return _CONSTRUCTORS.get(value) if type(value) is type else None
