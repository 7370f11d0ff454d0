"""A Stream in a compiled handler: the address of a RandomStream in the LP's row."""

import functools
from typing import Any

from llvmlite.ir import IRBuilder
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr

from ...errors import unknown
from ...kernels.native.methods import Method, Resolver, calling_as
from ...kernels.native.structs import I64, Address, kernel_method, numba_type
from ...kernels.random.streams import Sampler
from ...model.streams import FROM_DATA, Distributions
from ..diagnosis import refusal
from .plain_method import PlainMethod

_SAMPLER = numba_type(Sampler)
_DRAWS = [name for name in dir(Distributions) if not name.startswith("_")]


class StreamType(Address):
    """Numba's type of a Stream."""

    is_in_row = True


StreamType.register()
STREAM = StreamType("Stream")


def _sampler_on_stack(builder: IRBuilder, stream: Any) -> Any:
    return builder.ptrtoint(cgutils.alloca_once_value(builder, stream), I64)


@functools.cache
def _draw(name: str) -> Resolver:
    method = getattr(Sampler, name)
    return calling_as(_SAMPLER, kernel_method(method, _SAMPLER), method.function, _sampler_on_stack)


@infer_getattr
class _StreamAttributes(AttributeTemplate):
    """The draws of a stream."""

    key = StreamType

    def generic_resolve(self, typ: StreamType, name: str) -> Any:
        if name not in _DRAWS:
            raise refusal(unknown("draw of a Stream:", name, _DRAWS))
        twin = getattr(Distributions, name)
        return PlainMethod(typ, twin) if name in FROM_DATA else Method(typ, name, _draw(name), twin)
