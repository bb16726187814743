"""The `cpu` backend: compiled kernels on a pool of threads, with the GIL released."""

import ctypes
import os
import time
from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agileopt.backend import Call, Phase, Repeat, loading
from agileopt.cpu_fallback.host import HostMemory
from agileopt.cpu_fallback.native import NativeKernel, load, load_replayer
from agileopt.cpu_fallback.thread_pool import run_on_threads
from agileopt.kernel.records import shape_of, words_of

MAX_THREADS = 1024
BRIEF_SECONDS = 2e-4  # a call this short is not worth waking a thread for when it is repeated
SHARES_PER_THREAD = 32  # blocks are handed out in this many shares, so that a slow share does not hold up a launch
LARGE_TEAM = 128  # runs whose proposals outweigh waking threads for each epoch


class CpuBackend(HostMemory):
    name = "cpu"

    def __init__(self, threads: int | None) -> None:
        self.threads = min(int(threads or usable_cores()), MAX_THREADS)

    def bind(self, kernel: Callable[..., None], *arguments: Any, integers: int = 0) -> "CpuLaunch":
        shapes = (*map(shape_of, arguments), *[int] * integers)
        with loading(self):
            native = load(kernel, shapes)
        return CpuLaunch(native, arguments, integers, self.threads)

    def cycle(self, phases: Sequence[Phase], runs: int, team_bits: int) -> Callable[[int], None]:
        with loading(self):
            replay = load_replayer()
        teams = [range(first, min(runs, first + (1 << team_bits))) for first in range(0, runs, 1 << team_bits)]
        if len(teams) < self.threads and len(teams[0]) >= LARGE_TEAM:
            rest = Calls([phase.call(range(runs), team_bits) for phase in phases[1:]])

            def repeat_by_runs(times: int) -> None:
                for _ in range(times):
                    phases[0].launch(range(runs), *phases[0].integers)
                    replay(rest.address, rest.count, 1)

            return repeat_by_runs
        by_team = [Calls([phase.call(team, team_bits) for phase in phases]) for team in teams]

        def repeat_by_teams(times: int) -> None:
            untaken = iter(by_team)

            def work() -> None:
                for calls in untaken:
                    replay(calls.address, calls.count, times)

            run_on_threads(work, min(self.threads, len(teams)))

        return repeat_by_teams

    def launch_together(self, queues: Sequence[Sequence[Repeat]]) -> None:
        """A thread takes a whole queue at a time, so that its memory stays in one core's cache."""
        if len(queues) < self.threads:
            for repeat in chain.from_iterable(queues):
                repeat.make()
            return
        with loading(self):
            replay = load_replayer()
        untaken = iter(queues)

        def work() -> None:
            for queue in untaken:
                for repeat in queue:
                    calls = Calls(repeat.calls)
                    replay(calls.address, calls.count, repeat.times)

        run_on_threads(work, self.threads)


class Calls:
    """Calls as the table that the native replayer walks."""

    def __init__(self, calls: Sequence[Call]) -> None:
        self._calls, self._words, rows = calls, [], []  # the table only points into these
        for launch, blocks, integers in calls:
            assert isinstance(launch, CpuLaunch)
            self._words.append(words := launch.words_with(integers))
            rows.append([launch.entry_address, words.ctypes.data, blocks.start, blocks.stop])
        self._table = np.array(rows, np.int64)
        self.address, self.count = self._table.ctypes.data, len(rows)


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
        """Give each block a thread, which takes the next slice's integers whenever it is free."""
        untaken_blocks, untaken_slices = iter(range(blocks)), iter(slices)

        def work() -> None:
            words = self._words.copy()
            address, integers = words.ctypes.data, words[len(words) - len(self._integers) :]
            for block in untaken_blocks:
                for integers[:] in untaken_slices:
                    self._native(address, block, block + 1)

        run_on_threads(work, blocks)


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
