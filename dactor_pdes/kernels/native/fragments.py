"""Compiling functions that only other compiled functions call.

Numba optimises each function and makes machine code of it, and then does both again within each of
its callers. A fragment stays as plain LLVM IR, linked with nothing, until it is part of something
that Python calls.
"""

from collections.abc import Iterable
from typing import Any

from llvmlite import binding, ir
from numba.core import config
from numba.core.codegen import JITCodeLibrary


class Fragment(JITCodeLibrary):
    """A function's own IR, and the libraries of the functions that it calls."""

    attributes: tuple[str, ...] = ()
    _shared_module: Any

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            if not function.is_declaration:
                _drop_early_clearing(function)
                for attribute in self.attributes:
                    function.attributes.add(attribute)
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def finalize(self) -> None:
        """Each library that is linked with it then takes only the functions that it needs."""
        for function in self.get_defined_functions():
            if function.linkage == binding.Linkage.external:
                function.linkage = binding.Linkage.linkonce_odr
        self._finalized = True

    @property
    def codegen(self) -> Any:
        return _WithoutEnvironments(self._codegen)

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    def _get_module_for_linking(self) -> Any:
        """With all that it calls, as a library of Numba's own expects."""
        if self._shared_module is None:
            self._shared_module = self._final_module.clone()
            link(self._shared_module, self._linking_libraries)
        return self._shared_module


def modules_of(libraries: Iterable[Any]) -> list[Any]:
    """The IR of these libraries and of all that they call: each once, and after its callers."""
    found: dict[Any, Any] = {}

    def visit(library: Any) -> None:
        if library in found:
            return
        if isinstance(library, Fragment):
            for callee in library._linking_libraries:
                visit(callee)
            found[library] = library._final_module
        else:
            found[library] = library._get_module_for_linking()

    for library in libraries:
        visit(library)
    return [*reversed(found.values())]


def link(module: Any, libraries: Iterable[Any]) -> None:
    """Add to a module those functions of the libraries that it needs."""
    for each in modules_of(libraries):
        module.link_in(each, preserve=True)


class KernelLibrary(JITCodeLibrary):
    """A kernel that Python calls, and that no other library is linked with."""

    def finalize(self) -> None:
        link(self._final_module, self._linking_libraries)
        self._linking_libraries.clear()
        super().finalize()

    def _optimize_final_module(self) -> None:
        """Its loops are short, so unrolling would only slow them down."""
        options = binding.create_pipeline_tuning_options(speed_level=int(config.OPT))
        options.loop_unrolling = options.loop_vectorization = options.loop_interleaving = False
        builder = binding.create_pass_builder(self._codegen._tm, options)
        builder.getModulePassManager().run(self._final_module, builder)


def _drop_early_clearing(function: Any) -> None:
    """Numba clears two slots for each call as a function begins, even if the call never comes."""
    slots = {
        id(slot)
        for block in function.blocks
        for each in block.instructions
        if isinstance(each, ir.CallInstr) and len(each.args) > 1
        if isinstance(each.args[1], ir.AllocaInstr) and each.args[1].name.startswith("excinfo")
        for slot in each.args[:2]
    }
    kept = []
    for each in function.blocks[0].instructions:
        if isinstance(each, ir.StoreInstr) and id(each.operands[1]) in slots:
            slots.remove(id(each.operands[1]))
        else:
            kept.append(each)
    function.blocks[0].instructions[:] = kept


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
    state.library.attributes = getattr(function, "llvm_attributes", ())
