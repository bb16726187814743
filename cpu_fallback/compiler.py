"""Compiles a kernel for this processor with numba."""

from collections.abc import Callable
from typing import Any

import numba
from llvmlite import binding as llvm
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils, errors
from numba.core.datamodel import default_manager
from numba.core.types import containers

from agileopt.cpu_fallback.pipeline import KernelCompiler, compiling
from agileopt.cpu_fallback.processor import target_machine
from agileopt.kernel import threads
from agileopt.kernel.entry import Entry
from agileopt.kernel.floats import float_error_from
from agileopt.kernel.linker import Linker, is_out_of_line
from agileopt.kernel.lowering import WORD, Lowering
from agileopt.kernel.records import ALIGNMENT
from agileopt.kernel.tuples import pass_whole

# Kernels neither allocate nor raise, so their code needs nothing from numba's runtime.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "pipeline_class": KernelCompiler}
OUT_OF_LINE = "_out_of_line"  # marks a function's name, since numba has no option for it
_lowering = Lowering(types, extending, cgutils, "cpu")
pass_whole(_lowering.vector_type, containers, default_manager)


def _thread_primitives() -> dict[Any, Any]:
    word = types.int64

    def pointer(builder: Any, vector: Any, values: Any) -> Any:
        origin, offset, _ = cgutils.unpack_tuple(builder, values[0], 3)
        return _lowering.element_pointer(builder, vector.kind, origin, offset, values[1])

    def type_load(context: Any, vector: Any, index: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return builder.load_atomic(pointer(builder, vector, values), "acquire", 8)

        return word(vector, word), generate

    def type_swap(context: Any, vector: Any, index: Any, expected: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            outcome = builder.cmpxchg(pointer(builder, vector, values), values[2], values[3], "acq_rel", "acquire")
            return builder.extract_value(outcome, 0)

        return word(vector, word, word, word), generate

    def emit_store(builder: Any, place: Any, value: Any) -> Any:
        builder.store_atomic(value, place, "release", 8)
        return value

    return {
        threads.load_acquire: extending.intrinsic(type_load),
        threads.store_release: _lowering.element_update(emit_store),
        threads.compare_and_swap: extending.intrinsic(type_swap),
    }


def _stack_space(size: int) -> Any:
    """Return a function that gives the address of so many bytes on its caller's stack."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        space = cgutils.alloca_once(builder, ir.IntType(8), size)
        space.align = ALIGNMENT
        return builder.ptrtoint(space, WORD)

    return extending.intrinsic(lambda context: (types.int64(), generate))


def _compile_function(function: Any) -> Any:
    is_inlined = not is_out_of_line(function)
    if not is_inlined:
        function.__qualname__ += OUT_OF_LINE
    return numba.njit(function, forceinline=is_inlined, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)


_linker = Linker({**_lowering.bit_primitives(), **_thread_primitives()}, _compile_function)


def compile_module(kernel: Callable[..., None], shapes: tuple[Any, ...], entry_name: str) -> Any:
    """Return an LLVM module that exports `entry_name(words, first_block, end_block)`."""
    entry = Entry(shapes, "words[{}]", _lowering.vector_maker)
    source = f"def entry(words, first, end):\n chip = stack_space()\n for block in range(first, end): {entry.call}"
    signature = types.void(types.CPointer(types.int64), types.int64, types.int64)
    function = entry.define(source, kernel=_linker.link(kernel), stack_space=_stack_space(max(1, entry.chip_bytes)))
    with compiling():
        try:
            compiled = numba.cfunc(signature, **_OPTIONS)(function)
        except errors.TypingError as error:
            if plain := float_error_from(error):
                raise plain from None
            raise
        module = compiled._library.linked()
    for function in module.functions:
        if function.name == compiled.native_name:
            function.name = entry_name
        elif not function.is_declaration:
            function.linkage = "internal"
            if OUT_OF_LINE in function.name:
                function.add_function_attribute("noinline")
    _optimize(module)
    foreign = [f.name for f in module.functions if f.is_declaration and not f.name.startswith("llvm.")]
    if foreign:
        raise TypeError(f"kernel {kernel.__name__} may raise or call outside itself: it needs {', '.join(foreign)}")
    return module


def _optimize(module: Any) -> None:
    tuning = llvm.create_pipeline_tuning_options(speed_level=3)
    tuning.loop_vectorization, tuning.loop_unrolling = (
        True,
        False,
    )  # a loop over a tile, once unrolled, is not vectorized
    builder, tidying = llvm.create_pass_builder(target_machine(), tuning), llvm.create_new_module_pass_manager()
    # Once for each function, before it is copied to every call.
    tidying.add_sroa_pass()
    tidying.add_simplify_cfg_pass()
    tidying.run(module, builder)
    builder.getModulePassManager().run(module, builder)
    # Only now is it plain that no call can fail, so that the entry's handling of errors can go.
    sweeping = llvm.create_new_module_pass_manager()
    sweeping.add_ipsccp_pass()
    sweeping.add_simplify_cfg_pass()
    sweeping.add_strip_dead_prototype_pass()
    sweeping.run(module, builder)
