"""A compiled kernel with its arguments, whose blocks are shared out among threads."""

import ctypes
import time
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agileopt.cpu_fallback.native import NativeKernel
from agileopt.cpu_fallback.thread_pool import run_on_threads
from agileopt.kernel.records import words_of

BRIEF_SECONDS = 2e-4  # a call this short is not worth waking a thread for when it is repeated
SHARES_PER_THREAD = 32  # blocks are handed out in this many shares, so that a slow share does not hold up a launch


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

            run_on_threads(work, threads)
        self._brief_call = (blocks, integers) if time.perf_counter() - started < BRIEF_SECONDS else None

    @cached_property
    def entry_address(self) -> int | None:
        return ctypes.cast(self._native, ctypes.c_void_p).value  # type: ignore[arg-type]

    def words_with(self, integers: Sequence[int]) -> NDArray[np.int64]:
        """Return the kernel's arguments with these integers, as words of their own."""
        words = self._words.copy()
        words[len(words) - len(self._integers) :] = integers
        return words

    def load_balanced(self, blocks: int, slices: Sequence[Sequence[int]]) -> None:
        untaken_blocks, untaken_slices = iter(range(blocks)), iter(slices)

        def work() -> None:
            words = self._words.copy()
            address, integers = words.ctypes.data, words[len(words) - len(self._integers) :]
            for block in untaken_blocks:
                for integers[:] in untaken_slices:
                    self._native(address, block, block + 1)

        run_on_threads(work, blocks)
