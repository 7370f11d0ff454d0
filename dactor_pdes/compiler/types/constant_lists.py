"""A global list of numbers, which is compiled as an array but must still act as a list."""

from typing import Any

import numpy as np
from numba import from_dtype, types
from numba.extending import lower_cast, models, register_model, typeof_impl


class ConstantList(np.ndarray):
    """The items of such a list."""


class ConstantListType(types.Array):
    """Its items are Python's numbers, and it has no arithmetic."""

    def copy(self, *changes: Any, **named: Any) -> Any:
        """A global is made read-only in this way, and a slice gets its layout."""
        array = super().copy(*changes, **named)
        return array if array.mutable else ConstantListType(*array.key[:3], readonly=True)


register_model(ConstantListType)(models.ArrayModel)
lower_cast(ConstantListType, types.Array)(lambda context, builder, given, wanted, value: value)


@typeof_impl.register(ConstantList)
def _type_of(value: ConstantList, context: Any) -> ConstantListType:
    return ConstantListType(from_dtype(value.dtype), 1, "C", readonly=True)


def as_array(typ: types.Type) -> Any:
    """The type of the array that NumPy makes of it. Any other type is left as it is."""
    is_list = isinstance(typ, ConstantListType)
    return types.Array(*typ.key[:3], readonly=True) if is_list else typ
