"""Numba's pipeline, cut down to what kernels need. Left as it is, it takes most of the time of a first solve.

A kernel is hundreds of small functions that pass large named tuples around and are all inlined in the end. So each is
only translated here, its tuples stay whole, and all are linked and optimized once.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from types import CodeType
from typing import Any

from numba.core import codegen, compiler, ir, lowering, typed_passes, untyped_passes
from numba.core.compiler_lock import global_compiler_lock
from numba.core.compiler_machinery import PassManager, register_pass
from numba.core.registry import cpu_target

from agileopt.kernel.tuples import KeepsRegisters, remembered_calls


class LinkOnlyLibrary(codegen.JITCodeLibrary):  # type: ignore[misc]
    """A function that is only ever inlined. Numba would optimize it and emit its code, with all that it calls."""

    def add_llvm_module(self, module: Any) -> None:
        self._final_module.link_in(module)

    def finalize(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    @property
    def codegen(self) -> Any:
        return _WithoutEnvironments(self._codegen)

    def linked(self) -> Any:
        """Return a module with this function and all that it reaches."""
        module, reached = self._final_module.clone(), [self]
        for library in reached:
            if isinstance(library, LinkOnlyLibrary):
                reached += [callee for callee in dict.fromkeys(library._linking_libraries) if callee not in reached]
        for library in reached[1:]:
            is_ours = isinstance(library, LinkOnlyLibrary)
            module.link_in(library._final_module if is_ours else library._get_module_for_linking(), preserve=True)
        return module


class _WithoutEnvironments:
    def __init__(self, generator: Any) -> None:
        self._generator = generator

    def __getattr__(self, name: str) -> Any:
        return (lambda *_: None) if name == "set_env" else getattr(self._generator, name)


class RegisterLower(KeepsRegisters, lowering.Lower):  # type: ignore[misc]
    assignment = ir.Assign


@register_pass(mutates_CFG=True, analysis_only=False)
class RegisterLowering(typed_passes.NativeLowering):  # type: ignore[misc]
    _name = "agileopt_lowering"

    @property
    def lowering_class(self) -> type:
        return RegisterLower


class KernelCompiler(compiler.Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        self.state.library = LinkOnlyLibrary(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)

    def define_pipelines(self) -> list[Any]:
        pipeline = PassManager("kernel")
        if any(isinstance(constant, CodeType) for constant in self.state.func_id.code.co_consts):
            pipeline.passes += compiler.DefaultPassBuilder.define_untyped_pipeline(self.state).passes
        else:
            for name in "TranslateByteCode", "FixupArgs", "GenericRewrites", "ReconstructSSA":
                pipeline.add_pass(getattr(untyped_passes, name))
        for stage in typed_passes.NopythonTypeInference, typed_passes.PreLowerStripPhis, typed_passes.InlineOverloads:
            pipeline.add_pass(stage)
        for stage in typed_passes.AnnotateTypes, RegisterLowering, typed_passes.NoPythonBackend:
            pipeline.add_pass(stage)
        pipeline.finalize()
        return [pipeline]


@contextmanager
def compiling() -> Iterator[None]:
    with global_compiler_lock, remembered_calls(cpu_target.typing_context):
        yield
