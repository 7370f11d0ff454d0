"""What compiled code does with the objects of a dataclass, and the names of an enum's members."""

import dataclasses
import itertools
from typing import Any

from llvmlite.ir import IRBuilder
from numba import types
from numba.core.base import BaseContext
from numba.core.imputils import lower_getattr
from numba.core.typing import Signature
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, lower_getattr_generic, lower_setattr_generic

from ....kernels.native.structs import I64
from ....state.codec import Encoder
from ....state.forms import places_in_cell
from ....state.labels import word_of
from ....type_hints import signature_of
from ....usercode.classes import is_generated
from ...diagnosis import refusal
from ...types.coercion import fitted, require_fit
from ...types.declarations import UndeclarableError, is_missing
from ...types.forms_of import FormMaker
from ...types.stored_types import LABEL, ObjectType, shape_of
from ...types.words import WordCoder, change, store, word_at
from ..draw_calls import DrawResolver
from ..primitives import Primitive, emitting, written
from ..self_type import member_type, read_member


@infer_getattr
class _MemberAttributes(AttributeTemplate):
    """Numba's enums have only `value`."""

    key = types.EnumMember

    def resolve_name(self, typ: types.Type) -> Any:
        return LABEL


@lower_getattr(types.EnumMember, "name")
def _name(context: BaseContext, builder: IRBuilder, typ: types.Type, member: Any) -> Any:
    found, words = I64(0), WordCoder(context, builder)
    (word,) = words.split(typ, member)
    for each in typ.instance_class:
        own = Encoder().words(FormMaker().form_of(typ), [each]).item()
        is_this = builder.icmp_signed("==", word, I64(own))
        found = builder.select(is_this, I64(word_of(each.name)), found)
    return found


def _places(typ: ObjectType, name: str) -> list[int]:
    shapes = {each: shape_of(kind) for each, kind in typ.fields.items()}
    places = iter(places_in_cell([word for shape in shapes.values() for word in shape]))
    return {each: [*itertools.islice(places, len(shape))] for each, shape in shapes.items()}[name]


@infer_getattr
class _ObjectAttributes(AttributeTemplate):
    """An object's fields, methods, properties and constants."""

    key = ObjectType

    def generic_resolve(self, typ: ObjectType, name: str) -> Any:
        if name in typ.fields:
            return typ.fields[name]
        return member_type(self.context, typ, name, typ.fields)


@lower_getattr_generic(ObjectType)
def _get(context: BaseContext, builder: IRBuilder, typ: ObjectType, cell: Any, name: str) -> Any:
    if name not in typ.fields:
        return read_member(context, builder, typ, cell, name)
    words = [builder.load(word_at(builder, cell, place)) for place in _places(typ, name)]
    return WordCoder(context, builder).join(typ.fields[name], iter(words))


@lower_setattr_generic(ObjectType)
def _set(context: BaseContext, builder: IRBuilder, sig: Signature, values: Any, name: str) -> None:
    typ, given = sig.args
    words = WordCoder(context, builder).split(given, values[1])
    change(context, builder, values[0], _places(typ, name), words)


def check_assignment(typ: ObjectType, name: str, given: Any) -> None:
    """Refuse `object.name = value` unless it is a field that can take the value."""
    if name not in typ.fields:
        raise refusal(f"{typ}.{name} is not a field. Declare it by annotation.")
    if typ.cls.__dataclass_params__.frozen:
        raise refusal(f"{typ}.{name} cannot be assigned, since the dataclass is frozen.")
    require_fit(given, typ.fields[name], f"{typ}.{name}")


def own_method(typ: ObjectType, name: str) -> Any:
    """The dispatcher of a special method, if the class's author wrote one."""
    method = getattr(typ.cls, name, None)
    return None if is_generated(method) else typ.declarations.cloner.port(method)


def _allocating(typ: ObjectType) -> Primitive:
    def plan(resolver: DrawResolver, *given: Any) -> Any:
        parts = [
            (each, kind, f"{typ}.{name}")
            for each, (name, kind) in zip(given, typ.fields.items(), strict=True)
        ]
        for each in parts:
            require_fit(*each)

        def emit(context: BaseContext, builder: IRBuilder, *values: Any) -> Any:
            fields = [
                fitted(context, builder, value, *each)
                for value, each in zip(values, parts, strict=True)
            ]
            return store(context, builder, [*typ.fields.values()], fields)

        return emitting(typ, given, emit)

    return Primitive(plan)


def plan_construction(
    resolver: DrawResolver, cls: Any, arguments: Any, keywords: dict[str, Any]
) -> Any:
    """A call of a dataclass whose fields are declared."""
    try:
        typ = resolver.dialect.declarations.checked(cls)
    except UndeclarableError as error:
        raise refusal(f"this {cls.__name__} {error}.") from None
    allocate = resolver.dialect.once(_allocating, typ)
    return plan_by_fields(resolver, cls, allocate, arguments, keywords)


def plan_by_fields(
    resolver: DrawResolver, cls: Any, allocate: Primitive, arguments: Any, keywords: dict[str, Any]
) -> Any:
    """The `__init__` that `dataclass` writes. `allocate` is given each field that has a value."""
    names = [each.name for each in dataclasses.fields(cls)]
    try:
        given = tuple(signature_of(cls).bind(*arguments, **keywords).arguments)
    except TypeError as error:
        raise refusal(f"{cls.__name__}(): {error}. Its fields are: {', '.join(names)}.") from None
    if not {*signature_of(cls).parameters} <= {*names}:
        raise refusal(f"{cls.__name__} has an InitVar. Give it an __init__ of its own.")
    port = resolver.dialect.declarations.cloner.port
    make = resolver.dialect.once(_write_maker, port, cls, allocate, given)
    return make.plan(resolver, *arguments, **keywords)


def _write_maker(port: Any, cls: Any, allocate: Primitive, given: tuple[str, ...]) -> Primitive:
    names, values = {}, []
    for field in dataclasses.fields(cls):
        has_factory = not is_missing(field.default_factory)
        if field.name in given:
            values.append(field.name)
        elif has_factory or not is_missing(field.default):
            names[f"_{field.name}_"] = port(field.default_factory if has_factory else field.default)
            values.append(f"_{field.name}_" + "()" * has_factory)
    finish = port(cls.__post_init__) if hasattr(cls, "__post_init__") else None
    source = f"""
def make({", ".join(given)}):
    _made_ = _allocate_({", ".join(values)})
    {"_finish_(_made_)" if finish else ""}
    return _made_
"""
    return written(source, **names, _allocate_=allocate, _finish_=finish)
