"""A Stream in a compiled handler: the address of a RandomStream in the LP's row."""

import functools
import inspect
from typing import Any

from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr

from ....errors import unknown
from ....kernels.native.methods import Method, Resolver, calling, intrinsic_like
from ....kernels.native.structs import I64, Address, kernel_method, numba_type
from ....kernels.random.streams import Sampler
from ...streams import FROM_DATA, Distributions
from ..diagnosis import refusal
from .plain_method import PlainMethod

_SAMPLER = numba_type(Sampler)
_DRAWS = [name for name in dir(Distributions) if not name.startswith("_")]


class StreamType(Address):
    """Numba's type of a Stream."""


StreamType.register()
STREAM = StreamType("Stream")


@functools.cache
def _draw(name: str) -> Resolver:
    """The Sampler's method, on a Sampler that lies on the stack."""
    method = getattr(Sampler, name)
    resolve = kernel_method(method, _SAMPLER)

    def typer(context: Any, stream: Any, *arguments: Any, **keywords: Any) -> Any:
        callee, signature = resolve(context, (_SAMPLER, *arguments), keywords)

        def generate(target: Any, builder: Any, _: Any, values: Any) -> Any:
            sampler = builder.ptrtoint(cgutils.alloca_once_value(builder, values[0]), I64)
            return target.get_function(callee, signature)(builder, [sampler, *values[1:]])

        return signature.return_type(stream, *signature.args[1:]), generate

    parameters = inspect.signature(method.function).parameters.values()
    return calling(intrinsic_like(name, parameters, typer))


@infer_getattr
class _StreamAttributes(AttributeTemplate):
    """The draws of a stream."""

    key = StreamType

    def generic_resolve(self, typ: StreamType, name: str) -> Any:
        if name not in _DRAWS:
            raise refusal(unknown("draw of a Stream:", name, _DRAWS))
        twin = getattr(Distributions, name)
        return PlainMethod(typ, twin) if name in FROM_DATA else Method(typ, name, _draw(name), twin)
