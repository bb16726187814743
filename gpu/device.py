"""The seam to the hardware: allocate, copy and launch. The tests put a PTX executor in `CupyDevice`'s place."""

import ctypes
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from agileopt.errors import BackendError
from agileopt.gpu.program import ENTRY_NAME, OLDEST_CAPABILITY, Program

INSTALL_ADVICE = 'install the cuda extra, with pip install ".[cuda]" in a clone of agileopt'
DRIVER_ADVICE = "install NVIDIA's driver, release 580 or later"
CUDA_VERSION = 13000
OUT_OF_MEMORY = 2  # in the driver's and the runtime's codes alike


class Device(Protocol):
    """Operations take effect in the order of the calls, and only `read` need wait."""

    name: str

    def __hash__(self) -> int: ...

    def free_bytes(self) -> int: ...

    def allocate(self, size: int) -> tuple[Any, int]:
        """Return an owner of `size` bytes and their address, or raise `MemoryError`."""

    def write(self, owner: Any, content: NDArray[np.uint8]) -> None: ...

    def read(self, owner: Any) -> NDArray[np.uint8]: ...

    def load(self, program: Program) -> tuple[Any, int]:
        """Return a function to launch, and how many of its blocks the device holds at once."""

    def launch(self, function: Any, blocks: int, width: int, words: Sequence[np.int64]) -> None: ...

    def capture(self, launch_all: Callable[[], None]) -> Any:
        """Return the launches that a function makes as a graph, without running them."""

    def replay(self, graph: Any, times: int) -> None: ...


class CupyDevice:
    """Copies and launches all go to CuPy's current stream. numba-cuda only compiles, and never touches the device."""

    def __init__(self, index: int) -> None:
        self._cupy = cupy = _working_cupy()
        self._device = cupy.cuda.Device(index)
        with self._translated():
            count = cupy.cuda.runtime.getDeviceCount()
        if not 0 <= index < count:
            raise BackendError(f"there is no GPU {index}; this machine has {count}, numbered from 0")
        with self._current():
            properties = cupy.cuda.runtime.getDeviceProperties(index)
            self.name = properties["name"].decode()
            self._multiprocessors = properties["multiProcessorCount"]
            self._capability = f"{properties['major']}{properties['minor']}"
            if (properties["major"], properties["minor"]) < OLDEST_CAPABILITY:
                raise BackendError(f"{self.name} has compute capability {self._capability}; CUDA 13 needs 75 or later")
            cupy.cuda.runtime.memGetInfo()  # makes a context, which fails on a card that is full or reserved

    def free_bytes(self) -> int:
        with self._current():
            return self._cupy.cuda.runtime.memGetInfo()[0] + self._cupy.get_default_memory_pool().free_bytes()

    def allocate(self, size: int) -> tuple[Any, int]:
        with self._current():
            array = self._cupy.empty(size, np.uint8)
        return array, array.data.ptr

    def write(self, owner: Any, content: NDArray[np.uint8]) -> None:
        with self._current():
            owner.set(content)

    def read(self, owner: Any) -> NDArray[np.uint8]:
        with self._current():
            # A plain copy would spin until the kernels end, on a core that may be searching too.
            finished = self._cupy.cuda.Event(block=True, disable_timing=True)
            finished.record()
            finished.synchronize()
            return owner.get()

    def load(self, program: Program) -> tuple[Any, int]:
        cubin = program.cubin(self._capability)
        with self._current():
            module = self._cupy.cuda.Module()
            module.load(cubin)
            function = module.get_function(ENTRY_NAME)
            blocks = self._cupy.cuda.driver.occupancyMaxActiveBlocksPerMultiprocessor(function.ptr, program.width, 0)
        return function, max(1, blocks) * self._multiprocessors

    def launch(self, function: Any, blocks: int, width: int, words: Sequence[np.int64]) -> None:
        with self._current():
            function((blocks,), (width,), words)

    def capture(self, launch_all: Callable[[], None]) -> Any:
        with self._current(), self._cupy.cuda.Stream(non_blocking=True) as stream:
            stream.begin_capture()
            try:
                launch_all()
            finally:
                graph = stream.end_capture()
        return graph

    def replay(self, graph: Any, times: int) -> None:
        with self._current():
            for _ in range(times):
                graph.launch()

    @contextmanager
    def _current(self) -> Iterator[None]:
        # The current device belongs to the thread, and the caller's own CuPy code may rely on it.
        with self._translated(), self._device:
            yield

    @contextmanager
    def _translated(self) -> Iterator[None]:
        try:
            yield
        except (self._cupy.cuda.runtime.CUDARuntimeError, self._cupy.cuda.driver.CUDADriverError) as error:
            if error.status == OUT_OF_MEMORY:
                raise MemoryError(str(error)) from error
            raise BackendError(f"the GPU failed: {error}") from error


def describe_devices() -> list[str]:
    runtime = _working_cupy().cuda.runtime
    cards = map(runtime.getDeviceProperties, range(runtime.getDeviceCount()))
    return [
        f"{index}: {card['name'].decode()}, {card['totalGlobalMem'] / 1e9:.0f} GB" for index, card in enumerate(cards)
    ]


def _working_cupy() -> Any:
    """Return CuPy, or say all that is missing. It takes a second to import, so the cheap tests come first."""
    missing = []
    if not _has_driver():
        missing.append(f"there is no NVIDIA driver: {DRIVER_ADVICE}, on a machine with a GPU")
    if absent := [name for name in ("cupy", "numba_cuda") if find_spec(name) is None]:
        missing.append(f"{' and '.join(absent)} cannot be found: {INSTALL_ADVICE}")
    if missing:
        raise BackendError("; ".join(missing))
    try:
        import cupy

        version = cupy.cuda.runtime.driverGetVersion()
    except (ImportError, RuntimeError, OSError) as error:
        raise BackendError(f"CuPy does not load ({' '.join(str(error).split())[:200]}): {INSTALL_ADVICE}") from error
    if version < CUDA_VERSION:
        raise BackendError(
            f"the driver supports CUDA {version // 1000}.{version % 1000 // 10}, not 13: {DRIVER_ADVICE}"
        )
    return cupy


def _has_driver() -> bool:
    try:
        ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return False
    return True
