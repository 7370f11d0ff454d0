"""Making and changing a NamedTuple whose fields are more than numbers."""

from typing import Any

from llvmlite.ir import IRBuilder
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext

from ....errors import unknown
from ....type_hints import signature_of
from ...diagnosis import refusal
from ..draw_calls import DrawResolver
from ..primitives import emitting


def _building(resolver: DrawResolver, cls: Any, given: list[Any], pick: Any) -> Any:
    """`pick(items, read)` chooses the fields among the arguments' types, or among their values."""
    items = [resolver.passed_as(each) for each in given]
    result = types.BaseTuple.from_types(pick(items, None), cls)

    def emit(context: BaseContext, builder: IRBuilder, *values: Any) -> Any:
        made = context.make_tuple(builder, result, pick(values, (context, builder)))
        context.nrt.incref(builder, result, made)
        return made

    return emitting(result, items, emit)


def plan_construction(
    resolver: DrawResolver, cls: Any, arguments: Any, keywords: dict[str, Any]
) -> Any:
    """Its fields keep the types that they are given, until it is stored or sent."""
    names, defaults = [*cls._fields[: len(arguments)], *keywords], cls._field_defaults
    try:
        signature_of(cls).bind(*arguments, **keywords)
    except TypeError as error:
        raise refusal(
            f"{cls.__name__}(): {error}. Its fields are: {', '.join(cls._fields)}."
        ) from None

    def pick(items: Any, target: Any) -> list[Any]:
        found = dict(zip(names, items, strict=True))
        for name in {*cls._fields} - {*names}:
            found[name] = typ = resolver.passed_as(resolver.resolve_value_type(defaults[name]))
            if target:
                found[name] = target[0].get_constant_generic(target[1], typ, defaults[name])
        return [found[name] for name in cls._fields]

    return _building(resolver, cls, [*arguments, *keywords.values()], pick)


def plan_replacement(resolver: DrawResolver, old: Any, /, **changes: Any) -> Any:
    """`old._replace(...)`."""
    for name in changes.keys() - {*old.fields}:
        raise refusal(unknown(f"field of {old.instance_class.__name__}:", name, old.fields))

    def pick(items: Any, target: Any) -> list[Any]:
        kept = cgutils.unpack_tuple(target[1], items[0], len(old)) if target else items[0]
        return [
            *(
                dict(zip(old.fields, kept, strict=True))
                | dict(zip(changes, items[1:], strict=True))
            ).values()
        ]

    return _building(resolver, old.instance_class, [old, *changes.values()], pick)
