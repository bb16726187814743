"""Compiles a kernel for this processor with numba."""

from collections.abc import Callable
from typing import Any
from unittest import mock

import numba
from llvmlite import binding as llvm
from numba import extending, types
from numba.core import cgutils, codegen, compiler

from agileopt.cpu_fallback.native import target_machine
from agileopt.kernel.entry import Entry
from agileopt.kernel.linker import Linker
from agileopt.kernel.lowering import Lowering


class LinkOnlyLibrary(codegen.JITCodeLibrary):  # type: ignore[misc]
    """A function that is only ever inlined. Numba would optimize it and emit its code, with all that it calls."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    @property
    def codegen(self) -> Any:
        return mock.Mock(wraps=self._codegen, set_env=lambda name, environment: None)


class LinkOnlyCompiler(compiler.Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        self.state.library = LinkOnlyLibrary(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


# Kernels neither allocate nor raise, so their code needs nothing from numba's runtime.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "pipeline_class": LinkOnlyCompiler}
_lowering = Lowering(types, extending, cgutils, "cpu")
_linker = Linker(
    _lowering.bit_primitives(),
    numba.njit(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS),
)


def compile_module(kernel: Callable[..., None], shapes: tuple[Any, ...], entry_name: str) -> Any:
    """Return an LLVM module that exports `entry_name(words, first_block, end_block)`."""
    entry = Entry(shapes, "words[{}]", _lowering.vector_maker)
    source = f"def entry(words, first, end):\n for block in range(first, end): {entry.call}"
    signature = types.void(types.CPointer(types.int64), types.int64, types.int64)
    compiled = numba.cfunc(signature, **_OPTIONS)(entry.define(source, kernel=_linker.link(kernel)))
    module = llvm.parse_assembly(compiled.inspect_llvm())
    for function in module.functions:
        if function.name == compiled.native_name:
            function.name = entry_name
        elif not function.is_declaration:
            function.linkage = "internal"
    _optimize(module)
    foreign = [f.name for f in module.functions if f.is_declaration and not f.name.startswith("llvm.")]
    if foreign:
        raise TypeError(f"kernel {kernel.__name__} may raise or call outside itself: it needs {', '.join(foreign)}")
    return module


def _optimize(module: Any) -> None:
    # The first pass inlines everything and finds that no call can fail; only then are the loops plain enough.
    for level in 1, 3:
        tuning = llvm.create_pipeline_tuning_options(speed_level=level)
        # A loop over a tile, once unrolled, is no longer vectorized.
        tuning.loop_vectorization, tuning.loop_unrolling = level == 3, False
        builder = llvm.create_pass_builder(target_machine(), tuning)
        builder.getModulePassManager().run(module, builder)
