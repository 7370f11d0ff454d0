"""`self` in a compiled handler: the address of the LP's row."""

import itertools
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from llvmlite.ir import IRBuilder
from numba import from_dtype, types
from numba.core.base import BaseContext
from numba.core.imputils import impl_ret_borrowed
from numba.core.typing import Signature
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    intrinsic,
    lower_getattr_generic,
    lower_setattr_generic,
    register_model,
)

from ...errors import unknown
from ...kernels.native.methods import Method, calling, calling_as
from ...kernels.native.structs import I64, WORD, Address
from ..diagnosis import refusal, unsupported_global
from ..types.scalars import kinds_of, type_of
from ..types.stored_types import LABEL, CellPointer, ObjectType, shape_of
from ..types.values import load_scalar, store_scalar
from ..types.words import WordCoder, from_item, to_item, word_at
from .numbers.bindings import array_of, row_of


@dataclass
class Members:
    """What `self.name` can mean, apart from fields."""

    methods: dict[str, Any] = field(default_factory=dict)
    properties: dict[str, Any] = field(default_factory=dict)
    constants: dict[str, Any] = field(default_factory=dict)
    # For each base class, the methods that `super()` finds from there.
    inherited: dict[type, dict[str, Any]] = field(default_factory=dict)


class SelfType(Address):
    """The type of `self`. `assigned` has each name that the model's code assigns on any object."""

    def __init__(
        self,
        name: str,
        row: np.dtype[Any],
        members: Members,
        parts: dict[str, Any],
        assigned: Mapping[str, str],
        is_lp: bool = True,
        declared: Collection[str] = (),
    ) -> None:
        # Set for an LP: its class, its inferred fields, and those that are resources.
        self.cls: type = object
        self.inferred_fields: Collection[str] = ()
        self.resources: Collection[str] = ()
        self.is_lp = self.is_at_hand = is_lp
        self.is_in_row, self.declared = not is_lp, declared
        self.parts = parts  # the types of the fields that are not numbers or arrays
        self.row_fields: dict[str, Any] = {
            k: each for k, each in (row.fields or {}).items() if k.isidentifier()
        }
        self.members = members
        # The array fields that may be bound anew, each with its layout: see compiler/bindings.py.
        self.rebound = {
            each: assigned[each]
            for each, (dtype, _) in self.row_fields.items()
            if dtype.shape and each in assigned
        }
        self._identity = object()  # Classes of one name may differ, as in a notebook.
        super().__init__(name)

    @property
    def key(self) -> Any:
        return self._identity

    def field_type(self, name: str) -> Any:
        """The Numba type of a field."""
        if name in self.parts:
            return self.parts[name]
        dtype = self.row_fields[name][0]
        if dtype.shape:
            return types.Array(
                from_dtype(dtype.base), len(dtype.shape), self.rebound.get(name, "C")
            )
        return from_dtype(dtype)


SelfType.register()


class _UsersMethod(Method):
    """A method that the user wrote, which is told the kind of each number that it is given."""

    def __init__(self, this: Any, name: str, resolve: Any, method: Any) -> None:
        super().__init__(this, name, resolve)
        self.function = method.py_func

    def passed_as(self, given: Any) -> Any:
        if isinstance(given, types.BaseAnonymousTuple):
            return types.BaseTuple.from_types([self.passed_as(item) for item in given])
        if isinstance(given, types.StringLiteral) and self.function.dialect.has_labels:
            return LABEL
        return type_of(kinds_of(given)) if kinds_of(given) else types.unliteral(given)


register_model(_UsersMethod)(lambda manager, typ: manager[typ.this])


class ParentType(Address):
    """`super()` in a method of the class `owner`."""

    def __init__(self, this: SelfType, owner: type) -> None:
        self.this, self.owner = this, owner
        super().__init__("super()")

    @property
    def key(self) -> Any:
        return self.this, self.owner


ParentType.register()


def parent_view(owner: type) -> Any:
    """`self`, typed so that it finds what `super()` would."""

    def view(context: Any, this: Any) -> Any:
        return ParentType(this, owner)(this), lambda target, builder, sig, args: args[0]

    return intrinsic(view)


@infer_getattr
class _ParentAttributes(AttributeTemplate):
    """The methods that `super()` finds."""

    key = ParentType

    def generic_resolve(self, typ: ParentType, name: str) -> Any:
        if not isinstance(typ.this, SelfType | ObjectType):
            return None
        methods = typ.this.members.inherited[typ.owner]
        if name not in methods:
            raise refusal(unknown("method of super():", name, methods))
        method = methods[name]

        def resolve(*call: Any) -> Any:
            """Anew each time, or a call that was only inferred would never be compiled."""
            return calling_as(typ.this, calling(method), method.py_func)(*call)

        return _UsersMethod(typ, name, resolve, method)


@infer_getattr
class _SelfAttributes(AttributeTemplate):
    """An LP's fields, methods, properties and constants."""

    key = SelfType

    def generic_resolve(self, typ: SelfType, name: str) -> Any:
        if name in typ.row_fields:
            return typ.field_type(name)
        return member_type(self.context, typ, name, typ.row_fields)


def member_type(context: Any, typ: types.Type, name: str, fields: Collection[str]) -> Any:
    """The type of a method, a property or a constant of an LP or an object."""
    members = typ.members
    if name in members.methods:
        return _UsersMethod(typ, name, calling(members.methods[name]), members.methods[name])
    if name in members.properties:
        getter = types.Dispatcher(members.properties[name])
        return getter.get_call_type(context, (typ,), {}).return_type
    if name in members.constants:
        try:
            found = context.resolve_value_type(members.constants[name])
        except ValueError:
            raise unsupported_global(f"{typ}.{name}", members.constants[name]) from None
        return found.copy(readonly=True) if isinstance(found, types.Array) else found
    known = [*fields, *members.methods, *members.properties, *members.constants]
    raise refusal(
        unknown(f"attribute of {typ}:", name, known)
        + " State is declared by annotation, as in count: int = 0."
    )


def read_member(
    context: BaseContext, builder: IRBuilder, typ: types.Type, this: Any, name: str
) -> Any:
    """Emit the value of a property or a constant."""
    if name in typ.members.properties:
        getter = types.Dispatcher(typ.members.properties[name])
        sig = getter.get_call_type(context.typing_context, (typ,), {})
        return context.get_function(getter, sig)(builder, [this])
    value = typ.members.constants[name]
    kind = context.typing_context.resolve_value_type(value)
    return impl_ret_borrowed(
        context, builder, kind, context.get_constant_generic(builder, kind, value)
    )


@lower_getattr_generic(SelfType)
def _get(context: BaseContext, builder: IRBuilder, typ: SelfType, this: Any, name: str) -> Any:
    if name not in typ.row_fields:
        return read_member(context, builder, typ, this, name)
    kind, offset = typ.field_type(name), typ.row_fields[name][1]
    if isinstance(kind, types.Array):
        array = array_of(context, builder, typ, this, name)
        return impl_ret_borrowed(context, builder, kind, array)
    row = row_of(builder, typ, this)
    if name in typ.declared:
        words = (
            builder.load(word_at(builder, row, place)) for place in itertools.count(offset // WORD)
        )
        if any(shape_of(kind)):
            return from_item(context, builder, kind, next(words))
        return WordCoder(context, builder).join(kind, words)
    if name in typ.parts and not isinstance(kind, CellPointer):
        return builder.add(row, I64(offset))
    return load_scalar(context, builder, kind, row, offset)


@lower_setattr_generic(SelfType)
def _set(context: BaseContext, builder: IRBuilder, sig: Signature, args: Any, name: str) -> None:
    (typ, given), (this, value) = sig.args, args
    wanted, row, offset = typ.field_type(name), row_of(builder, typ, this), typ.row_fields[name][1]
    value = context.cast(builder, value, given, wanted)
    if name not in typ.declared:  # It is a number, or a resource.
        store_scalar(context, builder, wanted, value, row, offset)
        return
    is_root = any(shape_of(wanted))
    words = (
        [to_item(context, builder, wanted, value)]
        if is_root
        else WordCoder(context, builder).split(wanted, value)
    )
    for place, word in enumerate(words, offset // WORD):
        builder.store(word, word_at(builder, row, place))
