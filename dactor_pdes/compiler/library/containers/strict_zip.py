"""`zip(..., strict=...)`, which raises where its arguments do not end together."""

from typing import Any

from llvmlite.ir import IRBuilder
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.imputils import RefType, call_iternext, iternext_impl, lower_builtin
from numba.core.lowering import Lower
from numba.core.typing import Signature
from numba.extending import models, register_model

from ...linkage.calls import raise_if
from ..numbers.operations import Plan


class StrictZipType(types.ZipType):
    """It has Numba's iterators, and then whether it is strict."""


@register_model(StrictZipType)
def _model(manager: Any, typ: StrictZipType) -> Any:
    members = [(f"iter{place}", each) for place, each in enumerate(typ.source_types)]
    return models.StructModel(manager, typ, [*members, ("is_strict", types.boolean)])


def plan(plain: Plan) -> Plan:
    """From the plan of the same call without `strict`."""
    typ = StrictZipType(plain.return_type.source_types)

    def emit(lower: Lower, sig: Signature, values: Any) -> Any:
        context, builder, made = lower.context, lower.builder, plain.apply(lower, *values[:-1])
        parts = cgutils.unpack_tuple(builder, made, len(typ.source_types))
        return cgutils.make_anonymous_struct(
            builder, [*parts, values[-1]], context.get_value_type(typ)
        )

    return Plan(typ, [*plain.args, types.boolean], emit)


@lower_builtin("iternext", StrictZipType)
@iternext_impl(RefType.NEW)
def _next(
    context: BaseContext, builder: IRBuilder, sig: Signature, values: Any, result: Any
) -> None:
    (typ,) = sig.args
    *iterators, is_strict = cgutils.unpack_tuple(builder, values[0], len(typ.source_types) + 1)
    items = cgutils.alloca_once(builder, context.get_value_type(typ.yield_type))
    has_all = cgutils.alloca_once_value(builder, cgutils.true_bit)
    for place, (source, iterator) in enumerate(zip(typ.source_types, iterators, strict=True)):
        had_all = builder.load(has_all)
        with builder.if_then(builder.or_(had_all, is_strict)):
            step = call_iternext(context, builder, source, iterator)
            earlier = "argument 1" if place == 1 else f"arguments 1-{place}"
            for how, is_wrong in [("shorter", ">"), ("longer", "<")] if place else []:
                differs = builder.icmp_unsigned(is_wrong, had_all, step.is_valid())
                problem = f"zip() argument {place + 1} is {how} than {earlier}"
                raise_if(context, builder, builder.and_(is_strict, differs), ValueError, problem)
            builder.store(step.is_valid(), has_all)
            builder.store(step.yielded_value(), cgutils.gep_inbounds(builder, items, 0, place))
    result.set_valid(builder.load(has_all))
    with builder.if_then(builder.load(has_all)):
        result.yield_(builder.load(items))
