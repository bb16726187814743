"""Loads a kernel's machine code. Numba is imported only if the cache lacks it, which saves most of a short command."""

import ctypes
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

from llvmlite import binding as llvm

from agileopt.cpu_fallback.processor import processor, target_machine
from agileopt.kernel.cache import cached, toolchain

ENTRY_NAME = "agileopt_entry"
NativeKernel = Callable[[int, int, int], None]  # (address of the words, first block, end block)

_ENTRY_TYPE = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_int64, ctypes.c_int64)
_loaded: dict[Any, NativeKernel] = {}
_loading = threading.Lock()


def load(kernel: Callable[..., None], shapes: tuple[Any, ...]) -> NativeKernel:
    if (found := _loaded.get((kernel, shapes))) is None:
        with _loading:
            if (kernel, shapes) not in _loaded:
                _loaded[kernel, shapes] = _load(kernel, shapes)
        found = _loaded[kernel, shapes]
    return found


def _load(kernel: Callable[..., None], shapes: tuple[Any, ...]) -> NativeKernel:
    def build() -> bytes:
        from agileopt.cpu_fallback.compiler import compile_module

        return target_machine().emit_object(compile_module(kernel, shapes, ENTRY_NAME))

    target = repr((processor(), toolchain(Path(__file__).parent, "numba", "llvmlite")))
    code = cached(kernel, shapes, target, build)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return entry_of(engine, ENTRY_NAME)


def entry_of(engine: Any, name: str) -> NativeKernel:
    """The function keeps its engine alive. Threads that load at once each get their own, and a cache keeps one."""
    function: Any = _ENTRY_TYPE(engine.get_function_address(name))
    function.engine = engine
    return function
