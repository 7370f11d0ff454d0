"""Making the objects of a plain class."""

import dataclasses
import inspect
from collections.abc import Sequence
from typing import Any

from llvmlite.ir import IRBuilder
from numba.core import errors
from numba.core.base import BaseContext
from numba.core.lowering import Lower
from numba.core.typing import Signature

from ....usercode.classes import is_dataclass, member_of
from ...diagnosis import refusal
from ...types.attributes import layout_of_class
from ...types.coercion import fitted
from ...types.declarations import is_missing
from ...types.stored_types import InstanceType
from ..containers.objects import plan_by_fields
from ..draw_calls import DrawResolver
from ..numbers.operations import Plan
from ..primitives import Primitive, emitting
from .dispatch import apply_to, own_method, plan_method
from .members import assigned_type

_IN_THE_WAY = "__new__", "__setattr__", "__getattr__", "__getattribute__", "__del__"


def instance_of(inferred: Any, cls: type) -> InstanceType:
    """The type of a class's objects, if compiled code can have them."""
    for name in (name for name in _IN_THE_WAY if own_method(cls, name)):
        raise refusal(
            f"{cls.__name__} has its own {name}, which compiled code would not call. Use a "
            "property or a plain method."
        )
    typ: InstanceType = inferred.instance_of(cls)
    return typ


def plan_construction(
    resolver: DrawResolver, cls: type, arguments: Sequence[Any], keywords: dict[str, Any]
) -> Any:
    """A call of a plain class."""
    if inspect.isabstract(cls):
        raise refusal(f"{cls.__name__} is abstract. Make an object of one of its subclasses.")
    typ = instance_of(resolver.dialect.declarations.inferred, cls)
    operands = [*arguments, *keywords.values()]
    try:
        if is_dataclass(cls) and not own_method(cls, "__init__"):
            allocate = resolver.dialect.once(_allocating, typ)
            return plan_by_fields(resolver, cls, allocate, arguments, keywords)
        if member_of(cls, "__init__") is object.__init__ and operands:
            raise refusal(f"{cls.__name__}() takes no arguments. Give it an __init__.")
        init = plan_method(resolver, typ, "__init__", arguments, keywords)
        is_own = issubclass(cls, Exception) and own_method(cls, "__init__")
        before = is_own and resolver.plan_message(typ, arguments)  # as `Exception.__new__` does
    except errors.TypingError:
        if not typ.inferred.is_running:
            raise
        return emitting(typ, operands, lambda *_: None)

    def emit(lower: Lower, sig: Signature, values: Any) -> Any:
        cell = layout_of_class(typ.inferred, cls).new(lower.context, lower.builder)
        if before:
            count = len(before.args)
            apply_to(lower, before, [cell, *values][:count], init.args[:count])
        init.apply(lower, cell, *values)
        return cell

    return Plan(typ, init.args[1:], emit)


def _allocating(typ: InstanceType) -> Primitive:
    """For a dataclass: the call that makes an object of the values of its fields."""
    (cls,) = typ.classes
    names = [
        each.name
        for each in dataclasses.fields(cls)
        if each.init or not (is_missing(each.default) and is_missing(each.default_factory))
    ]

    def plan(resolver: DrawResolver, *given: Any) -> Plan:
        kinds = [assigned_type(typ.inferred, cls, *each) for each in zip(names, given, strict=True)]

        def emit(context: BaseContext, builder: IRBuilder, *values: Any) -> Any:
            layout = layout_of_class(typ.inferred, cls)
            cell = layout.new(context, builder)
            for name, value, source, kind in zip(names, values, given, kinds, strict=True):
                stored = fitted(context, builder, value, source, kind, name)
                layout.write(context, builder, cell, name, stored)
            return cell

        return emitting(typ, given, emit)

    return Primitive(plan)
