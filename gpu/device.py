"""The seam to the hardware: allocate, copy and launch. The tests put a PTX executor in `CupyDevice`'s place."""

import threading
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from agileopt.errors import BackendError
from agileopt.gpu.program import ENTRY_NAME, OLDEST_CAPABILITY, Program
from agileopt.gpu.toolkit import working_cupy

OUT_OF_MEMORY = 2  # in the driver's and the runtime's codes alike


class Device(Protocol):
    """Operations take effect in the order of the calls, and only `read` need wait."""

    name: str

    def free_bytes(self) -> int: ...

    def allocate(self, size: int) -> tuple[Any, int]:
        """Return an owner of `size` bytes and their address, or raise `MemoryError`."""

    def write(self, owner: Any, content: NDArray[np.uint8]) -> None: ...

    def read(self, owner: Any) -> NDArray[np.uint8]: ...

    def load(self, program: Program) -> tuple[Any, int]:
        """Return a function to launch, and how many of its blocks the device holds at once. It is asked at every solve."""

    def launch(self, function: Any, blocks: int, width: int, words: Sequence[np.int64]) -> None: ...

    def capture(self, launch_all: Callable[[], None]) -> Any:
        """Return the launches that a function makes as a graph, without running them."""

    def replay(self, graph: Any, times: int) -> None: ...


class Card:
    """One GPU, with the kernels that are loaded on it. numba-cuda only compiles, and never touches it."""

    def __init__(self, index: int) -> None:
        self.cupy = cupy = working_cupy()
        self.idle_streams: list[Any] = []  # CuPy pools memory by stream, so a new one would have to allocate anew
        self._index, self._functions = index, dict[Program, tuple[Any, int]]()
        with translated():
            count = cupy.cuda.runtime.getDeviceCount()
        if not 0 <= index < count:
            raise BackendError(f"there is no GPU {index}; this machine has {count}, numbered from 0")
        with self.current():
            properties = cupy.cuda.runtime.getDeviceProperties(index)
            self.name = properties["name"].decode()
            self._multiprocessors = properties["multiProcessorCount"]
            self._capability = f"{properties['major']}{properties['minor']}"
            if (properties["major"], properties["minor"]) < OLDEST_CAPABILITY:
                raise BackendError(f"{self.name} has compute capability {self._capability}; agileopt needs 75 or later")
            cupy.cuda.runtime.memGetInfo()  # makes a context, which fails on a card that is full or reserved

    def load(self, program: Program) -> tuple[Any, int]:
        if program not in self._functions:
            cubin, cuda = program.cubin(self._capability), self.cupy.cuda
            with self.current():
                module = cuda.Module()
                module.load(cubin)
                function = module.get_function(ENTRY_NAME)
                blocks = cuda.driver.occupancyMaxActiveBlocksPerMultiprocessor(function.ptr, program.width, 0)
            self._functions[program] = function, max(1, blocks) * self._multiprocessors
        return self._functions[program]

    @contextmanager
    def current(self) -> Iterator[None]:
        """Make this the thread's device. The caller's own comes back only if it was in use: choosing a card opens it."""
        cuda = self.cupy.cuda
        with translated():
            before = cuda.runtime.getDevice()
            must_restore = before != self._index and cuda.driver.ctxGetCurrent()
            if before != self._index:
                cuda.runtime.setDevice(self._index)
            try:
                yield
            finally:
                if must_restore:
                    cuda.runtime.setDevice(before)


class CupyDevice:
    """A stream on a card. Each solve or session has its own, so that none waits for another's kernels."""

    def __init__(self, card: Card) -> None:
        self._card, self._cupy, self.name, self.load = card, card.cupy, card.name, card.load
        self._capturing = threading.local()
        try:
            self._stream = card.idle_streams.pop()
        except IndexError:
            with card.current():
                self._stream = self._cupy.cuda.Stream(non_blocking=True)
        weakref.finalize(self, card.idle_streams.append, self._stream)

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

    def launch(self, function: Any, blocks: int, width: int, words: Sequence[np.int64]) -> None:
        with self._current():
            function((blocks,), (width,), words)

    def capture(self, launch_all: Callable[[], None]) -> Any:
        """On a stream apart, since the last solve's thread may still be ending its round on this one."""
        with self._card.current():
            self._capturing.stream = stream = self._cupy.cuda.Stream(non_blocking=True)
            try:
                stream.begin_capture()
                try:
                    launch_all()
                finally:
                    graph = stream.end_capture()
            finally:
                del self._capturing.stream
        return graph

    def replay(self, graph: Any, times: int) -> None:
        with self._current():
            for _ in range(times):
                graph.launch()

    @contextmanager
    def _current(self) -> Iterator[None]:
        with self._card.current(), getattr(self._capturing, "stream", self._stream):
            yield


@contextmanager
def translated() -> Iterator[None]:
    try:
        yield
    except (BackendError, MemoryError):
        raise
    except Exception as error:  # CuPy raises many kinds, and `auto` must outlive them all
        if getattr(error, "status", None) == OUT_OF_MEMORY:
            raise MemoryError(str(error)) from error
        raise BackendError(f"the GPU failed: {error}") from error


def describe_devices() -> list[str]:
    runtime = working_cupy().cuda.runtime
    cards = map(runtime.getDeviceProperties, range(runtime.getDeviceCount()))
    return [
        f"{index}: {card['name'].decode()}, {card['totalGlobalMem'] / 1e9:.0f} GB" for index, card in enumerate(cards)
    ]
