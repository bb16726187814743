"""The `cpu` backend: compiled kernels on a pool of threads, with the GIL released."""

import os
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from agileopt.cpu_fallback.helpers import together
from agileopt.cpu_fallback.host import HostMemory
from agileopt.cpu_fallback.native import NativeKernel, load
from agileopt.kernel.records import shape_of, words_of

MAX_THREADS = 1024
BRIEF_SECONDS = 2e-4  # a call this short is not worth waking a thread for when it is repeated
SHARES_PER_THREAD = 32  # blocks are handed out in this many shares, so that a slow share does not hold up a launch


class CpuBackend(HostMemory):
    name = "cpu"

    def __init__(self, threads: int | None) -> None:
        self.threads = min(int(threads or usable_cores()), MAX_THREADS)

    def bind(self, kernel: Callable[..., None], *arguments: Any, integers: int = 0) -> "CpuLaunch":
        shapes = (*map(shape_of, arguments), *[int] * integers)
        started = time.perf_counter()
        native = load(kernel, shapes)
        self.loading_seconds += time.perf_counter() - started
        return CpuLaunch(native, arguments, integers, self.threads)


class CpuLaunch:
    def __init__(self, native: NativeKernel, arguments: tuple[Any, ...], integers: int, threads: int) -> None:
        self.resident_blocks = threads
        self._native = native
        self._brief_call: Any = None
        self._arguments = arguments  # keeps their memory alive
        self._words = np.array(words_of(arguments) + [0] * integers, np.int64)
        self._integers = self._words[len(self._words) - integers :]
        self._address = self._words.ctypes.data

    def __call__(self, blocks: range, *integers: int) -> None:
        self._integers[:] = integers
        threads, started = min(self.resident_blocks, len(blocks)), time.perf_counter()
        if threads <= 1 or (blocks, integers) == self._brief_call:
            self._native(self._address, blocks.start, blocks.stop)
        else:
            share = max(1, len(blocks) // (threads * SHARES_PER_THREAD))
            firsts = iter(blocks[::share])

            def work() -> None:
                for first in firsts:
                    self._native(self._address, first, min(blocks.stop, first + share))

            together(work, threads)
        self._brief_call = (blocks, integers) if time.perf_counter() - started < BRIEF_SECONDS else None

    def race(self, blocks: int, slices: Sequence[Sequence[int]]) -> None:
        """Give each block a thread, which takes the next slice's integers whenever it is free."""
        untaken_blocks, untaken_slices = iter(range(blocks)), iter(slices)

        def work() -> None:
            words = self._words.copy()
            address, integers = words.ctypes.data, words[len(words) - len(self._integers) :]
            for block in untaken_blocks:
                for integers[:] in untaken_slices:
                    self._native(address, block, block + 1)

        together(work, blocks)


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
