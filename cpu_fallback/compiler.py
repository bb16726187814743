"""Compiles a kernel for this processor with numba."""

from collections.abc import Callable
from typing import Any

import numba
from llvmlite import binding as llvm
from numba import extending, types
from numba.core import cgutils

from agileopt.kernel.entry import Entry
from agileopt.kernel.linker import Linker
from agileopt.kernel.lowering import Lowering

# Kernels neither allocate nor raise, so their code needs nothing from numba's runtime.
_OPTIONS = {"_nrt": False, "error_model": "numpy"}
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
    _drop_unused(module)
    foreign = [f.name for f in module.functions if f.is_declaration and not f.name.startswith("llvm.")]
    if foreign:
        raise TypeError(f"kernel {kernel.__name__} may raise or call outside itself: it needs {', '.join(foreign)}")
    return module


def _drop_unused(module: Any) -> None:
    from agileopt.cpu_fallback.native import target_machine

    builder = llvm.create_pass_builder(target_machine(), llvm.create_pipeline_tuning_options(speed_level=2))
    builder.getModulePassManager().run(module, builder)
