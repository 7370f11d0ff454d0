"""`self` in a compiled handler: the address of the LP's row."""

from typing import Any

import numpy as np
from numba import from_dtype, types
from numba.core import errors
from numba.core.imputils import impl_ret_borrowed
from numba.core.typing.templates import AttributeTemplate, signature
from numba.extending import infer_getattr, lower_getattr_generic, lower_setattr_generic

from ..errors import unknown
from ..kernels.methods import Method, calling
from ..kernels.structs import I64, Address
from .porting import Members
from .values import array_at, load_scalar, require_lossless, store_scalar


class SelfType(Address):
    def __init__(self, name: str, row: np.dtype[Any], members: Members) -> None:
        self.row_fields: dict[str, Any] = dict(row.fields or {})
        self.members = members
        self._identity = object()  # Classes of one name may differ, as in a notebook.
        super().__init__(name)

    @property
    def key(self) -> Any:
        return self._identity

    def field_type(self, name: str) -> Any:
        dtype = self.row_fields[name][0]
        if dtype.shape:
            return types.Array(from_dtype(dtype.base), len(dtype.shape), "C")
        return from_dtype(dtype)


SelfType.register()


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
        if not isinstance(given, types.Array):
            raise errors.TypingError(f"{typ}.{name} is an array. To fill it, assign to {name}[:].")
        target = _get(context, builder, typ, row, name)
        fill = signature(types.none, wanted, given)
        context.compile_internal(builder, _fill, fill, [target, value])
    else:
        require_lossless(given, wanted, f"{typ}.{name}")
        converted = context.cast(builder, value, given, wanted)
        store_scalar(context, builder, wanted, converted, row, typ.row_fields[name][1])
