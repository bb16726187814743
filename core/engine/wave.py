"""The runs that are on the device at one time."""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from agileopt.backend import Backend
from agileopt.engine import kernels
from agileopt.engine.kernels import ISLAND, Handover, Rows
from agileopt.engine.search import Search
from agileopt.errors import InputError
from agileopt.kernel import NO_MOVE
from agileopt.kernel.records import Flattened, Layout, Workspace
from agileopt.memo import Memo
from agileopt.memory import is_small

ROOMY_BYTES = 1 << 28  # a wave grows past this only to fill the device
LEAST_RUNS = 8 * ISLAND  # enough that short constructions outweigh the launches around them
USABLE_SHARE = 0.8  # of the free memory
WORD_BYTES = 4


class Wave:
    """A search's data and workspace on a backend, with its kernels bound to them."""

    def __init__(
        self, backend: Backend, memo: Memo, search: Search, root: int, runs: int | None, whole_islands: bool
    ) -> None:
        """Make room for `runs`, or as many as fit; None asks for as many as the device works on at once."""
        self._backend, self._search, self._root = backend, search, root
        self._layout = Layout(search.state)
        try:
            self._data = Flattened(memo.upload(backend, search.data))
            self._leader = backend.allocate(np.int64, 1)
            self._champion = backend.allocate(np.int32, search.best.length)
            if not (threads := getattr(backend, "threads", 0)):
                self._bind(0)  # how many blocks a GPU holds depends on the kernel
        except MemoryError:
            raise InputError(f"the instance does not fit in the memory of backend {backend.name}") from None
        self.resident: int = threads or (self._improve if search.step else self._construct).resident_blocks
        self.capacity = self._allocate(runs or self.resident, whole_islands)
        self.champion_score = NO_MOVE

    def construct(self, blocks: range, first_run: int) -> None:
        self._construct(blocks, self._root, first_run)

    def improve(self, runs: int, first_run: int, done: int, steps: int, origin: int, pace: int) -> None:
        self._improve(range(runs), self._root, first_run, done, steps, origin, pace)

    def race(self, runs: int, first_run: int, done: int, steps: int, origin: int, pace: int, slices: int) -> None:
        """Take as many steps in all as `improve`, but let a faster thread take more of them, so that none waits.

        Each slice has step numbers of its own, so they run from `done` to `done + runs * steps`.
        """
        race = getattr(self._improve, "race", None)
        if race is None or not 1 < runs <= self.resident or slices < 2:
            return self.improve(runs, first_run, done, steps, origin, pace)
        marks = pairwise(runs * steps * index // (runs * slices) for index in range(runs * slices + 1))
        race(
            runs,
            [
                (self._root, first_run, done + start, end - start, origin + start * pace // runs, pace)
                for start, end in marks
            ],
        )

    def restart(self, runs: int) -> None:
        self._restart(range(runs), runs)

    def best_score(self, runs: int, crown: bool = False) -> int:
        """Wait for the device and return the best score so far. A finished wave crowns its best, if that leads."""
        self._reduce(range(1), runs, self.champion_score if crown else -NO_MOVE)
        score = min(self.champion_score, int(self._backend.download(self._leader)[0]))
        if crown:
            self.champion_score = score
        return score

    def champion(self) -> NDArray[np.int32]:
        return self._backend.download(self._champion)

    def _allocate(self, runs: int, whole_islands: bool) -> int:
        row = self._layout.row_bytes
        least = min(runs, ISLAND) if whole_islands else 1
        capacity = max(self.resident, min(max(LEAST_RUNS, 2 * self.resident), ROOMY_BYTES // row))
        if not is_small(min(capacity, runs) * row):
            capacity = min(capacity, int(USABLE_SHARE * self._backend.free_bytes()) // row)
            if capacity < least:
                raise self._too_large(least)
        while True:
            capacity = runs if capacity >= runs else max(least, capacity - capacity % ISLAND or capacity * (least == 1))
            try:
                self._bind(capacity)
            except MemoryError:
                if capacity == least:
                    raise self._too_large(least) from None
                capacity //= 2
            else:
                return capacity

    def _too_large(self, runs: int) -> InputError:
        return InputError(
            f"{runs} run(s) of this instance need {runs * self._layout.row_bytes / 1e9:.2f} GB, more than backend "
            f"{self._backend.name} has free" + ("; ask for fewer runs, or give a time limit" if runs > 1 else "")
        )

    def _bind(self, capacity: int) -> None:
        backend, search, layout = self._backend, self._search, self._layout
        rows = Rows(
            backend.allocate(np.int32, capacity * layout.row_bytes // WORD_BYTES),
            backend.allocate(np.int64, capacity),
            layout.row_bytes // WORD_BYTES,
            layout.lasting_bytes // WORD_BYTES,
            layout.offsets[search.best] // WORD_BYTES,
        )
        arguments = self._data, Workspace(rows.words, layout), Flattened(rows)
        if capacity or not search.step:
            self._construct = backend.bind(
                kernels.construction_kernel(search.construct, search.report), *arguments, integers=2
            )
        if search.step:
            self._improve = backend.bind(kernels.improvement_kernel(search.step, search.report), *arguments, integers=6)
        if capacity:
            self._reduce = backend.bind(kernels.reduce_runs, rows, self._leader, self._champion, integers=2)
            handover = Handover(0, 0, rows.lasting_length)
            if search.inbox:
                handover = Handover(rows.best_offset, layout.offsets[search.inbox] // WORD_BYTES, search.best.length)
            self._restart = backend.bind(kernels.restart_runs, rows, handover, integers=1)
