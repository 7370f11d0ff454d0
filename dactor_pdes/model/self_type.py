"""`self` in a compiled handler: the address of the LP's row."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numba import from_dtype, types
from numba.core import errors
from numba.core.imputils import impl_ret_borrowed
from numba.core.typing.templates import AttributeTemplate, signature
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, lower_setattr_generic

from ..errors import unknown
from ..kernels.native.methods import Method, calling, calling_as
from ..kernels.native.structs import I64, Address
from .values import array_at, load_scalar, store_scalar


@dataclass
class Members:
    """What `self.name` can mean, apart from fields."""

    methods: dict[str, Any] = field(default_factory=dict)
    properties: dict[str, Any] = field(default_factory=dict)
    constants: dict[str, Any] = field(default_factory=dict)
    # For each base class, the methods that `super()` finds from there.
    inherited: dict[type, dict[str, Any]] = field(default_factory=dict)


class SelfType(Address):
    def __init__(
        self, name: str, row: np.dtype[Any], members: Members, parts: dict[str, Any]
    ) -> None:
        self.parts = parts  # the types of the fields that are queues or statistics
        self.row_fields: dict[str, Any] = dict(row.fields or {})
        self.members = members
        self._identity = object()  # Classes of one name may differ, as in a notebook.
        super().__init__(name)

    @property
    def key(self) -> Any:
        return self._identity

    def field_type(self, name: str) -> Any:
        if name in self.parts:
            return self.parts[name]
        dtype = self.row_fields[name][0]
        if dtype.shape:
            return types.Array(from_dtype(dtype.base), len(dtype.shape), "C")
        return from_dtype(dtype)


SelfType.register()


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
    def view(context: Any, this: Any) -> Any:
        return _ParentType(this, owner)(this), lambda target, builder, sig, args: args[0]

    return intrinsic(view)


@infer_getattr
class _ParentAttributes(AttributeTemplate):
    key = _ParentType

    def generic_resolve(self, typ: _ParentType, name: str) -> Any:
        methods = typ.this.members.inherited[typ.owner]
        if name not in methods:
            raise errors.TypingError(unknown("method of super():", name, methods))
        method = methods[name]
        return Method(typ, name, calling_as(typ.this, calling(method), method.py_func))


def _fill(target: np.ndarray, value: Any) -> None:
    target[:] = value


@infer_getattr
class _SelfAttributes(AttributeTemplate):
    key = SelfType

    def generic_resolve(self, typ: SelfType, name: str) -> Any:
        members = typ.members
        if name in typ.row_fields:
            return typ.field_type(name)
        if name in members.methods:
            return Method(typ, name, calling(members.methods[name]))
        if name in members.properties:
            getter = types.Dispatcher(members.properties[name])
            return getter.get_call_type(self.context, (typ,), {}).return_type
        if name in members.constants:
            return self.context.resolve_value_type(members.constants[name])
        known = [*typ.row_fields, *members.methods, *members.properties, *members.constants]
        raise errors.TypingError(
            unknown(f"attribute of {typ}:", name, known) + " State is declared by annotation."
        )


@lower_getattr_generic(SelfType)
def _get(context: Any, builder: Any, typ: SelfType, row: Any, name: str) -> Any:
    if name in typ.row_fields:
        dtype, offset = typ.row_fields[name]
        if name in typ.parts:
            return builder.add(row, I64(offset))
        if not dtype.shape:
            return load_scalar(context, builder, typ.field_type(name), row, offset)
        address, shape = builder.add(row, I64(offset)), [I64(extent) for extent in dtype.shape]
        return array_at(context, builder, typ.field_type(name), address, shape)
    if name in typ.members.properties:
        getter = types.Dispatcher(typ.members.properties[name])
        sig = getter.get_call_type(context.typing_context, (typ,), {})
        return context.get_function(getter, sig)(builder, [row])
    value = typ.members.constants[name]
    kind = context.typing_context.resolve_value_type(value)
    return impl_ret_borrowed(
        context, builder, kind, context.get_constant_generic(builder, kind, value)
    )


@lower_setattr_generic(SelfType)
def _set(context: Any, builder: Any, sig: Any, args: Any, name: str) -> None:
    (typ, given), (row, value) = sig.args, args
    if name not in typ.row_fields:
        raise errors.TypingError(f"{typ}.{name} is not a field. State is declared by annotation.")
    wanted = typ.field_type(name)
    if isinstance(wanted, types.Array):
        target = _get(context, builder, typ, row, name)
        fill = signature(types.none, wanted, given)
        context.compile_internal(builder, _fill, fill, [target, value])
    else:
        converted = context.cast(builder, value, given, wanted)
        store_scalar(context, builder, wanted, converted, row, typ.row_fields[name][1])
