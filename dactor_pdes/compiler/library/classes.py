"""`isinstance`, for any compiled value."""

from typing import Any

from numba import types

from ..diagnosis import describe, refusal
from ..types.forms_of import CLASSES
from ..types.stored_types import InstanceType, ObjectType, is_text, present
from .draw_calls import DrawResolver
from .instances.dispatch import by_class
from .numbers.operations import Plan
from .primitives import Primitive, giving, plain_python, viewing


def _class_of(typ: Any) -> type | None:
    if isinstance(typ, ObjectType) or hasattr(typ, "python_class"):
        return getattr(typ, "python_class", None) or typ.cls
    if isinstance(typ, types.BaseTuple | types.EnumMember):
        return getattr(typ, "instance_class", tuple)
    return str if is_text(typ) else type(None) if typ == types.none else CLASSES.get(type(typ))


_present = Primitive(lambda resolver, value: viewing(present(value), present(value)))
_unless_none = plain_python(lambda x, cls: x is not None and isinstance(_present(x), cls))


def plan_isinstance(resolver: DrawResolver, value: Any, given: Any, classes: Any) -> Plan | None:
    """`given` is the type of the argument that names `classes`. None leaves it to Numba."""
    if not all(isinstance(each, type) for each in classes):
        return None
    if isinstance(value, types.Optional) and not issubclass(type(None), classes):
        return _unless_none.plan(resolver, value, given)

    def answer(typ: Any, cls: type) -> Plan:
        is_one = issubclass(cls, classes)
        return giving(types.literal(is_one), [typ, given], is_one)

    if isinstance(value, InstanceType):
        return by_class(resolver, [value, given], lambda each: answer(each, *each.classes))
    if cls := _class_of(value):
        return answer(value, cls)
    if any(isinstance(each, types.Module) for each in [given, *getattr(given, "types", ())]):
        raise refusal(f"isinstance() cannot be compiled for {describe(value)}. Test it otherwise.")
    return None
