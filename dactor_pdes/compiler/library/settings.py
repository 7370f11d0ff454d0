"""The numbers of settings classes, which are read at run time so that new ones compile nothing."""

from collections.abc import Sequence
from typing import Any

from llvmlite.ir import IRBuilder
from numba.core.base import BaseContext

from ...kernels.core.frame import Frame
from ...kernels.native.structs import WORD, numba_type
from ..linkage.calls import field, frame_of
from ..types.values import load_scalar
from .numbers.operations import Plan
from .primitives import emitting


def plan_setting(place: int, value: float, operands: Sequence[Any]) -> Plan:
    """Read the setting at a place, whose class is that of `value`."""
    typ = numba_type(type(value))

    def emit(context: BaseContext, builder: IRBuilder, *_: Any) -> Any:
        settings = field(builder, frame_of(builder), Frame, "settings")
        return load_scalar(context, builder, typ, settings, place * WORD)

    return emitting(typ, operands, emit)
