"""A kernel as PTX and as a device's machine code, each compiled once per machine."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from agileopt.errors import BackendError
from agileopt.kernel.cache import cached, toolchain

OLDEST_CAPABILITY = (7, 5)  # of CUDA 13. PTX for it assembles for every later device
ENTRY_NAME = "agileopt_entry"


@dataclass(frozen=True)
class Program:
    kernel: Callable[..., None]
    shapes: tuple[Any, ...]
    width: int

    def ptx(self) -> str:
        def build() -> bytes:
            from agileopt.gpu.compiler import compile_ptx

            ptx = compile_ptx(self.kernel, self.shapes, self.width, OLDEST_CAPABILITY)
            mangled = re.findall(r"\.entry (\S+?)\(", ptx)[0]
            return ptx.replace(mangled, ENTRY_NAME).encode()

        return cached(self.kernel, self.shapes, self._target("ptx"), build).decode()

    def cubin(self, capability: str) -> bytes:
        """Return machine code. A driver refuses PTX from a newer toolkit than its own, but not that toolkit's cubins."""
        return cached(
            self.kernel, self.shapes, self._target(f"sm_{capability}"), lambda: _assemble(self.ptx(), capability)
        )

    def _target(self, form: str) -> str:
        return repr((form, self.width, toolchain(Path(__file__).parent, "numba", "numba-cuda", "cuda-bindings")))


def _assemble(ptx: str, capability: str) -> bytes:
    from cuda.bindings import nvjitlink

    options, source = [f"-arch=sm_{capability}"], ptx.encode() + b"\0"
    handle = None
    try:
        handle = nvjitlink.create(len(options), options)
        nvjitlink.add_data(handle, nvjitlink.InputType.PTX, source, len(source), "kernel.ptx")
        nvjitlink.complete(handle)
        cubin = bytearray(nvjitlink.get_linked_cubin_size(handle))
        nvjitlink.get_linked_cubin(handle, cubin)
    except nvjitlink.nvJitLinkError as error:
        raise BackendError(
            f"kernels cannot be assembled for sm_{capability} ({error}); upgrade the cuda extra"
        ) from error
    finally:
        if handle is not None:
            nvjitlink.destroy(handle)
    return bytes(cubin)
