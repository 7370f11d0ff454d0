"""The steps that Numba's compiler takes for kernels."""

from typing import Any

from numba.core import typed_passes, untyped_passes
from numba.core.compiler import CompilerBase, DefaultPassBuilder

from .fragments import KernelLibrary, new_fragment
from .inference import kernel_typing

# Kernels have no closures, arrays or `with`, and these steps take a quarter of the time.
_NEEDLESS = {
    untyped_passes.WithLifting,
    untyped_passes.InlineClosureLikes,
    untyped_passes.MakeFunctionToJitFunction,
    untyped_passes.InlineInlinables,
    untyped_passes.FindLiterallyCalls,
    untyped_passes.LiteralUnroll,
    untyped_passes.LiteralPropagationSubPipelinePass,
    typed_passes.NopythonRewrites,
    typed_passes.NoPythonSupportedFeatureValidation,
    typed_passes.IRLegalization,  # It adds a `del` for each variable, to count references by.
    typed_passes.AnnotateTypes,
}


class EntryCompiler(CompilerBase):
    """Compiles a kernel that Python calls."""

    def define_pipelines(self) -> list[Any]:
        self.state.type_annotation = None
        self.state.typingctx = kernel_typing(self.state.typingctx)
        passes = DefaultPassBuilder.define_nopython_pipeline(self.state)
        passes.passes = [each for each in passes.passes if each[0] not in _NEEDLESS]
        passes.finalize()
        return [passes]

    def compile_extra(self, function: Any) -> Any:
        self.choose_library(function)
        return super().compile_extra(function)

    def choose_library(self, function: Any) -> None:
        self.state.library = KernelLibrary(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()


class FragmentCompiler(EntryCompiler):
    """Compiles a kernel that compiled code calls."""

    def choose_library(self, function: Any) -> None:
        new_fragment(self.state, function)
