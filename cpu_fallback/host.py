"""Arrays in the host's memory, for both backends."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from agileopt.base.memory import available_bytes
from agileopt.kernel.records import ALIGNMENT, Array


class HostMemory:
    loading_seconds = 0.0
    threads = 1
    with_host = False
    gpu_fault = ""

    def describe(self) -> dict[str, Any]:
        return {"threads": self.threads}

    def free_bytes(self) -> int:
        return available_bytes()

    def allocate(self, dtype: DTypeLike, length: int) -> Array:
        size = np.dtype(dtype).itemsize * length
        padded = np.empty(size + ALIGNMENT, np.uint8)
        skip = -padded.ctypes.data % ALIGNMENT
        return _array(padded[skip : skip + size].view(dtype), writable=True)

    def upload(self, values: NDArray[Any]) -> Array:
        return _array(np.ascontiguousarray(values).ravel(), writable=False)

    def share(self, values: NDArray[Any]) -> Array:
        if not values.flags.c_contiguous:
            raise ValueError("only contiguous arrays can be shared")
        return _array(values.ravel(), writable=True)

    def download(self, array: Array) -> NDArray[Any]:
        return array.owner.copy()


def _array(values: NDArray[Any], writable: bool) -> Array:
    return Array(values, values.ctypes.data, values.dtype, len(values), writable)
