"""`self` in a compiled handler: the address of the LP's row."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numba import from_dtype, types
from numba.core.imputils import impl_ret_borrowed
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    intrinsic,
    lower_getattr_generic,
    lower_setattr_generic,
    register_model,
)

from ....errors import unknown
from ....kernels.native.methods import Method, calling, calling_as
from ....kernels.native.structs import I64, Address
from ..diagnosis import refusal, unsupported_global
from ..semantics.bindings import array_of, row_of
from .scalars import kinds_of, type_of
from .values import load_scalar, store_scalar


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
    ) -> None:
        self.is_lp = is_lp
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
        return type_of(kinds_of(given)) if kinds_of(given) else types.unliteral(given)


register_model(_UsersMethod)(lambda manager, typ: manager[typ.this])


class _ParentType(Address):
    """`super()` in a method of the class `owner`."""

    def __init__(self, this: SelfType, owner: type) -> None:
        self.this, self.owner = this, owner
        super().__init__("super()")

    @property
    def key(self) -> Any:
        return self.this, self.owner


_ParentType.register()


def parent_view(owner: type) -> Any:
    """`self`, typed so that it finds what `super()` would."""

    def view(context: Any, this: Any) -> Any:
        return _ParentType(this, owner)(this), lambda target, builder, sig, args: args[0]

    return intrinsic(view)


@infer_getattr
class _ParentAttributes(AttributeTemplate):
    """The methods that `super()` finds."""

    key = _ParentType

    def generic_resolve(self, typ: _ParentType, name: str) -> Any:
        methods = typ.this.members.inherited[typ.owner]
        if name not in methods:
            raise refusal(unknown("method of super():", name, methods))
        method = methods[name]
        return _UsersMethod(
            typ, name, calling_as(typ.this, calling(method), method.py_func), method
        )


@infer_getattr
class _SelfAttributes(AttributeTemplate):
    """An LP's fields, methods, properties and constants."""

    key = SelfType

    def generic_resolve(self, typ: SelfType, name: str) -> Any:
        members = typ.members
        if name in typ.row_fields:
            return typ.field_type(name)
        if name in members.methods:
            return _UsersMethod(typ, name, calling(members.methods[name]), members.methods[name])
        if name in members.properties:
            getter = types.Dispatcher(members.properties[name])
            return getter.get_call_type(self.context, (typ,), {}).return_type
        if name in members.constants:
            try:
                found = self.context.resolve_value_type(members.constants[name])
            except ValueError:
                raise unsupported_global(f"{typ}.{name}", members.constants[name]) from None
            return found.copy(readonly=True) if isinstance(found, types.Array) else found
        known = [*typ.row_fields, *members.methods, *members.properties, *members.constants]
        raise refusal(
            unknown(f"attribute of {typ}:", name, known)
            + " State is declared by annotation, as in count: int = 0."
        )


@lower_getattr_generic(SelfType)
def _get(context: Any, builder: Any, typ: SelfType, this: Any, name: str) -> Any:
    if name in typ.row_fields:
        kind, offset = typ.field_type(name), typ.row_fields[name][1]
        if isinstance(kind, types.Array):
            array = array_of(context, builder, typ, this, name)
            return impl_ret_borrowed(context, builder, kind, array)
        row = row_of(builder, typ, this)
        if isinstance(kind, types.Optional):  # an event
            event = context.make_helper(builder, kind)
            event.data = load_scalar(context, builder, types.int64, row, offset)
            event.valid = builder.icmp_unsigned("!=", event.data, I64(0))
            return event._getvalue()
        if name in typ.parts and not hasattr(kind, "is_reference"):
            return builder.add(row, I64(offset))
        return load_scalar(context, builder, kind, row, offset)
    if name in typ.members.properties:
        getter = types.Dispatcher(typ.members.properties[name])
        sig = getter.get_call_type(context.typing_context, (typ,), {})
        return context.get_function(getter, sig)(builder, [this])
    value = typ.members.constants[name]
    kind = context.typing_context.resolve_value_type(value)
    return impl_ret_borrowed(
        context, builder, kind, context.get_constant_generic(builder, kind, value)
    )


@lower_setattr_generic(SelfType)
def _set(context: Any, builder: Any, sig: Any, args: Any, name: str) -> None:
    (typ, given), (this, value) = sig.args, args
    if name not in typ.row_fields:
        raise refusal(
            f"{typ}.{name} is not a field. State is declared by annotation, as in count: int = 0."
        )
    wanted, row = typ.field_type(name), row_of(builder, typ, this)
    converted = context.cast(builder, value, given, wanted)
    if isinstance(wanted, types.Optional):
        event = context.make_helper(builder, wanted, converted)
        wanted, converted = types.int64, builder.select(event.valid, event.data, I64(0))
    store_scalar(context, builder, wanted, converted, row, typ.row_fields[name][1])
