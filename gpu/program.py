"""A kernel as PTX and as a device's machine code, each compiled once per machine."""

import contextlib
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from agileopt.errors import BackendError
from agileopt.gpu.toolkit import loaded_compilers, supply_row_stack, versions
from agileopt.kernel.cache import cached, toolchain
from agileopt.kernel.floats import float_error_from

OLDEST_CAPABILITY = (7, 5)  # of CUDA 13. PTX for it assembles for every later device
MAX_REGISTERS = 128  # for a lane. With more, a multiprocessor holds 12 warps instead of 16
ENTRY_NAME = "agileopt_entry"
PARAMETER = rf"{ENTRY_NAME}_param_(\d+)"  # as PTX names one


@dataclass(frozen=True)
class Program:
    kernel: Callable[..., None]
    shapes: tuple[Any, ...]
    width: int
    is_batch: bool = False  # see `compiler.compile_batch_ptx`

    def ptx(self) -> str:
        def build() -> bytes:
            supply_row_stack()
            try:
                from agileopt.gpu.compiler import compile_batch_ptx, compile_ptx

                build_ptx = compile_batch_ptx if self.is_batch else compile_ptx
                ptx = build_ptx(self.kernel, self.shapes, self.width, OLDEST_CAPABILITY)
            except Exception as error:  # a toolkit that is not whole fails in any way
                cause = float_error_from(error) or f"{type(error).__name__}: {error}"
                raise BackendError(f"{self.kernel.__name__} cannot be compiled for the GPU ({cause})") from error
            mangled = re.findall(r"\.entry (\S+?)\(", ptx)[0]
            return without_unused_parameters(ptx.replace(mangled, ENTRY_NAME)).encode()

        return cached(self.kernel, self.shapes, self._target("ptx"), build).decode()

    def passed_words(self) -> tuple[int, ...]:
        """Return the numbers of the words that a launch must pass, in order."""
        return _passed_words(self)

    def cubin(self, capability: str) -> bytes:
        """Return machine code. A driver refuses PTX from a newer toolkit than its own, but not that toolkit's cubins."""
        return cached(
            self.kernel, self.shapes, self._target(f"sm_{capability}"), lambda: _assemble(self.ptx(), capability)
        )

    def _target(self, form: str) -> str:
        return repr((form, self.width, self.is_batch, _compilers()))


def without_unused_parameters(ptx: str) -> str:
    """CUDA takes 4 kB of parameters, and a kernel gets all of a search's arrays, of which it reads only some.

    The word after one that is read stays too, so that an array keeps its length for a check of the bounds.
    """
    head, _, rest = ptx.partition(f".entry {ENTRY_NAME}(")
    listed, _, body = rest.partition(")")
    read = set(map(int, re.findall(PARAMETER, body)))
    kept = [line for number, line in enumerate(listed.rstrip().split(",")) if read & {number, number - 1}]
    return f"{head}.entry {ENTRY_NAME}({','.join(kept)}\n){body}"


@cache
def _passed_words(program: Program) -> tuple[int, ...]:
    listed = program.ptx().partition(f".entry {ENTRY_NAME}(")[2].partition(")")[0]
    return tuple(map(int, re.findall(PARAMETER, listed)))


@cache
def _compilers() -> str:
    return toolchain(Path(__file__).parent, "numba") + repr((versions(), loaded_compilers()))


def _assemble(ptx: str, capability: str) -> bytes:
    options, source = [f"-arch=sm_{capability}", f"-maxrregcount={MAX_REGISTERS}"], ptx.encode() + b"\0"
    handle = None
    try:
        from cuda.bindings import nvjitlink

        handle = nvjitlink.create(len(options), options)
        nvjitlink.add_data(handle, nvjitlink.InputType.PTX, source, len(source), "kernel.ptx")
        nvjitlink.complete(handle)
        cubin = bytearray(nvjitlink.get_linked_cubin_size(handle))
        nvjitlink.get_linked_cubin(handle, cubin)
    except Exception as error:  # also a library that is missing
        log = ""
        if handle is not None:
            with contextlib.suppress(Exception):
                nvjitlink.get_error_log(handle, text := bytearray(nvjitlink.get_error_log_size(handle)))
                log = text.decode(errors="replace").strip("\0\n ")
        said = f"; the linker's log: {log}" if log else ""
        raise BackendError(f"kernels cannot be assembled for sm_{capability} ({error}){said}") from error
    finally:
        if handle is not None:
            nvjitlink.destroy(handle)
    return bytes(cubin)
