"""A method of ours that is plain Python, and is compiled as a user's function would be."""

from typing import Any

from numba.extending import register_model

from ...kernels.native.methods import Method


class PlainMethod(Method):
    """The Resolver plans its calls."""

    def __init__(self, this: Any, function: Any) -> None:
        super().__init__(this, function.__name__, None, function)  # type: ignore[arg-type]
        self.function = function


register_model(PlainMethod)(lambda manager, typ: manager[typ.this])
