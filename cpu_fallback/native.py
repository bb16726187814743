"""Loads a kernel's machine code. Numba is imported only if the cache lacks it, which saves most of a short command."""

import ctypes
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from llvmlite import binding as llvm

from agileopt.cpu_fallback.processor import processor, target_machine
from agileopt.kernel.cache import cached, toolchain

ENTRY_NAME = "agileopt_entry"
NativeKernel = Callable[[int, int, int], None]  # (address of the words, first block, end block)

_ENTRY_TYPE = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_int64, ctypes.c_int64)
_REPLAYER = """
%call = type { ptr, ptr, i64, i64 }
define void @replay(ptr %calls, i64 %count, i64 %times) {
entry:
  %total = mul i64 %count, %times
  br label %test
test:
  %done = phi i64 [0, %entry], [%next, %body]
  %more = icmp slt i64 %done, %total
  br i1 %more, label %body, label %end
body:
  %index = urem i64 %done, %count
  %place = getelementptr %call, ptr %calls, i64 %index
  %one = load %call, ptr %place
  %kernel = extractvalue %call %one, 0
  %words = extractvalue %call %one, 1
  %first = extractvalue %call %one, 2
  %stop = extractvalue %call %one, 3
  call void %kernel(ptr %words, i64 %first, i64 %stop)
  %next = add i64 %done, 1
  br label %test
end:
  ret void
}
"""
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
    return _entry(engine, ENTRY_NAME)


@cache
def load_replayer() -> NativeKernel:
    """Return `replay(calls, count, times)`. A call is four words: a kernel and its arguments."""
    machine = target_machine()
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(_REPLAYER), machine)
    engine.finalize_object()
    return _entry(engine, "replay")


def _entry(engine: Any, name: str) -> NativeKernel:
    """The function keeps its engine alive. Threads that load at once each get their own, and a cache keeps one."""
    function: Any = _ENTRY_TYPE(engine.get_function_address(name))
    function.engine = engine
    return function
