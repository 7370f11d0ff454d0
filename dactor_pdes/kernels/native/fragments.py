"""Compiling functions that only other compiled functions call.

Numba optimises each function and makes machine code of it, and then does both again within each of
its callers. A fragment stays as plain LLVM IR until it is part of something that Python calls.
"""

from typing import Any

from numba.core.codegen import JITCodeLibrary


class Fragment(JITCodeLibrary):
    """A function's IR, linked with that of the functions that it calls."""

    is_outlined = False

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions if self.is_outlined else ():
            if not function.is_declaration:
                function.attributes.add("noinline")
        super().add_ir_module(module)

    @property
    def codegen(self) -> Any:
        return _WithoutEnvironments(self._codegen)

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True


class _WithoutEnvironments:
    """A code generator, for code that has no address at which Numba could set its environment."""

    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)

    def set_env(self, name: str, environment: Any) -> None:
        pass


def new_fragment(state: Any, function: Any) -> None:
    """Have a compiler make a Fragment of this function."""
    state.library = Fragment(state.targetctx.codegen(), function.__qualname__)
    state.library.is_outlined = hasattr(function, "outline")
