"""The `cuda` backend: one thread block for each run."""

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from agileopt.backend import Phase, loading
from agileopt.errors import BackendError
from agileopt.gpu.device import Card, CupyDevice, Device
from agileopt.gpu.program import Program
from agileopt.kernel.records import Array, shape_of, words_of

DEFAULT_WIDTH = 32  # one warp: its barriers are nearly free, and most of a step's loops are no longer


class CudaBackend:
    name = "cuda"

    def __init__(self, device: Device, width: int = DEFAULT_WIDTH, with_host: bool = False) -> None:
        self.device, self.width = device, width
        self.with_host = with_host  # whether the CPU's cores search too, under a time limit
        self.loading_seconds = 0.0

    def describe(self) -> dict[str, Any]:
        return {"device": self.device.name, "width": self.width}

    def free_bytes(self) -> int:
        return self.device.free_bytes()

    def allocate(self, dtype: DTypeLike, length: int) -> Array:
        owner, address = self.device.allocate(np.dtype(dtype).itemsize * length)
        return Array(owner, address, np.dtype(dtype), length, writable=True)

    def upload(self, values: NDArray[Any]) -> Array:
        owner, address = self.device.allocate(values.nbytes)
        if values.size:
            self.device.write(owner, np.ascontiguousarray(values).ravel().view(np.uint8))
        return Array(owner, address, values.dtype, values.size, writable=False)

    def download(self, array: Array) -> NDArray[Any]:
        return self.device.read(array.owner).view(array.dtype)

    def bind(self, kernel: Callable[..., None], *arguments: Any, integers: int = 0) -> "CudaLaunch":
        with loading(self):
            loaded = self.device.load(Program(kernel, (*map(shape_of, arguments), *[int] * integers), self.width))
        return CudaLaunch(self, *loaded, arguments)

    def cycle(self, phases: Sequence[Phase], runs: int, team_bits: int) -> Callable[[int], None]:
        def launch_all() -> None:
            for phase in phases:
                phase.launch(phase.blocks(range(runs), team_bits), *phase.integers)

        return partial(self.device.replay, self.device.capture(launch_all))


class CudaLaunch:
    def __init__(self, backend: CudaBackend, function: Any, resident_blocks: int, arguments: tuple[Any, ...]) -> None:
        self.resident_blocks = resident_blocks
        self._backend, self._function = backend, function
        self._arguments = arguments  # keeps their memory alive
        # Plain words: no array is inspected, wrapped or synchronized at a launch.
        self._words = tuple(map(np.int64, words_of(arguments)))

    def __call__(self, blocks: range, *integers: int) -> None:
        if blocks:
            words = (*self._words, *map(np.int64, integers), np.int64(blocks.start))
            self._backend.device.launch(self._function, len(blocks), self._backend.width, words)


@cache
def _open_card(index: int) -> Card:
    return Card(index)


def open_backend(index: int, width: int | None = None, with_host: bool = False) -> CudaBackend:
    try:
        return CudaBackend(CupyDevice(_open_card(index)), width or DEFAULT_WIDTH, with_host)
    except MemoryError:
        raise BackendError(f"GPU {index} has no memory free") from None
