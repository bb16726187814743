"""The runs that are on the device at one time, each with a solution of its own."""

import math
import time
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from agileopt.base.memory import is_small
from agileopt.engine import kernels
from agileopt.engine.kernels import COPY_BITS, ISLAND, Reduction, RowCopy, Rows
from agileopt.engine.search import Search
from agileopt.errors import NoRoom
from agileopt.kernel import LAUNCH_EFFORT, NO_MOVE
from agileopt.kernel.backend import Backend, LoadBalancing, Threaded
from agileopt.kernel.records import Flattened, Layout, Workspace
from agileopt.model.memo import Memo

WAVE_BYTES = 1 << 28  # a wave grows past this only to fill the device
LEAST_RUNS = 8 * ISLAND  # enough that short constructions outweigh the launches around them
USABLE_SHARE = 0.8  # of the free memory
WORD_BYTES = 4
CONSTRUCTION_SLICE_SECONDS = 0.04
LEAST_EFFORT_SHARE = 1 / 8  # of a launch's most, so that its fixed costs stay small


class Steps(NamedTuple):
    """The steps that each run takes in one round, as the kernels' last arguments."""

    first: int  # its number, which chooses its random stream
    each: int  # how many
    first_progress: int  # in levels times 2^PROGRESS_BITS
    progress_per_step: int


class Wave:
    """A search's data and workspace on a backend, with its kernels bound to them. A row holds one solution."""

    team_bits = 0  # 2^this runs work on one row
    island_rows = ISLAND

    def __init__(
        self, backend: Backend, memo: Memo, search: Search, root_stream: int, runs: int | None, whole_islands: bool
    ) -> None:
        """Make room for `runs`, or as many as fit; None asks for as many as the device works on at once."""
        self._backend, self._search, self._root_stream = backend, search, root_stream
        self._layout = Layout(search.state)
        try:
            self._data = Flattened(memo.upload(backend, search.data))
            score, row = (backend.allocate(np.int64, 1) for _ in range(2))
            self._reduction = Reduction(score, row, backend.allocate(np.int32, search.best.length))
            # How many blocks a GPU holds depends on the kernel.
            self.resident: int = backend.threads if isinstance(backend, Threaded) else self._resident_blocks()
        except MemoryError:
            raise NoRoom(f"the instance does not fit in the memory of backend {backend.name}") from None
        self.capacity = self._allocate(runs or self.resident, whole_islands)
        self.incumbent_score = NO_MOVE

    def construct(self, blocks: range, first_run: int, must_hurry: Callable[[], bool] = bool) -> None:
        """Build a solution in each of these rows.

        `must_hurry` is asked between slices. If it raises, the rows before these are still whole.
        """
        for _ in self.constructing(blocks, first_run, must_hurry):
            pass

    def constructing(self, blocks: range, first_run: int, must_hurry: Callable[[], bool]) -> Iterator[None]:
        """Do as `construct`, and yield before each wait for the device."""
        effort, stage = LAUNCH_EFFORT, kernels.FIRST_SLICE
        while True:
            began = time.perf_counter()
            self._construct(blocks, self._root_stream, first_run, effort, stage)
            if not self._search.is_sliced:
                return
            self._reduce_built(range(1), blocks.stop, -NO_MOVE)
            yield
            if self._backend.download(self._reduction.score)[0] != kernels.UNFINISHED:
                return
            effort = next_effort(effort, time.perf_counter() - began)
            stage = kernels.HURRIED_SLICE if must_hurry() else kernels.NEXT_SLICE

    def improve(self, runs: int, first_run: int, steps: Steps) -> None:
        self._improve(range(runs), self._root_stream, first_run, *steps)

    def improve_load_balanced(self, runs: int, first_run: int, steps: Steps, slices: int) -> int:
        """As `improve`, but a faster thread takes more of the steps, so that none waits. Return how many all took."""
        self._improve_all(runs, (self._root_stream, first_run), steps, slices)
        return runs * steps.each

    def restart(self, runs: int) -> None:
        count = self._rows_of(runs)
        self._restart(range(count << self._row_copy.sharing_bits), count, self.island_rows)

    def best_score(self, runs: int, is_final: bool = False) -> int:
        """Wait for the device and return the best score so far. A finished wave keeps its best, if that leads."""
        self.reduce(runs, is_final)
        return self.reduced_score(is_final)

    def reduce(self, runs: int, is_final: bool) -> None:
        self._reduce(range(1), self._rows_of(runs), self.incumbent_score if is_final else -NO_MOVE)

    def reduced_score(self, is_final: bool) -> int:
        score = min(self.incumbent_score, int(self._backend.download(self._reduction.score)[0]))
        if is_final:
            self.incumbent_score = score
        return score

    def incumbent(self) -> NDArray[np.int32]:
        return self._backend.download(self._reduction.incumbent)

    def scores(self, runs: int) -> NDArray[np.int64]:
        """Return each row's score after the last round."""
        return self._backend.download(self._rows.scores)[: self._rows_of(runs)]

    def best_of(self, row: int) -> NDArray[np.int32]:
        """Return the best solution that a row has had."""
        rows, length = self._rows, self._search.best.length
        first = row * rows.row_length + rows.best_offset
        if isinstance(self._backend, Threaded):
            return rows.words.owner[first : first + length].copy()
        return self._download_words(first, length)

    def export_best(self) -> NDArray[np.int32]:
        """Return the state of the row that led at the last `best_score`, which any backend can go on from."""
        return self._download_words(self._leading_row() * self._rows.row_length, self._rows.persistent_length)

    def load_migration(self) -> None:
        """Compile what `export_best` and `adopt` launch, so that neither does in the middle of a search."""
        self._backend.bind(kernels.copy_words, self._rows.words, self._rows.words, integers=3)
        self._backend.bind(
            kernels.copy_words, self._backend.upload(np.zeros(1, np.int32)), self._rows.words, integers=3
        )

    def adopt(self, state: NDArray[np.int32], runs: int) -> None:
        """Put an exported state in place of some of the rows."""
        rows = self._rows
        copy = self._backend.bind(kernels.copy_words, self._backend.upload(state), rows.words, integers=3)
        for row in self._adopting_rows(self._rows_of(runs)):
            copy(range(1 << COPY_BITS), 0, row * rows.row_length, rows.persistent_length)

    def _download_words(self, first: int, length: int) -> NDArray[np.int32]:
        words = self._backend.allocate(np.int32, length)
        copy = self._backend.bind(kernels.copy_words, self._rows.words, words, integers=3)
        copy(range(1 << COPY_BITS), first, 0, length)
        return self._backend.download(words)

    def _improve_all(self, runs: int, integers: tuple[int, ...], steps: Steps, slices: int) -> None:
        """Each slice has step numbers of its own, so a round uses `runs * steps.each` of them."""
        if slices < 2 or not 1 < runs <= self.resident or not isinstance(self._improve, LoadBalancing):
            return self._improve(range(runs), *integers, *steps)
        first, each, first_progress, per_step = steps
        marks = pairwise(each * index // slices for index in range(runs * slices + 1))
        shares = [
            (first + start, end - start, first_progress + start * per_step // runs, per_step) for start, end in marks
        ]
        self._improve.load_balanced(runs, [(*integers, *share) for share in shares])

    def _adopting_rows(self, count: int) -> range:
        """Return one row of each island. If the adopted solution stays ahead, restarts spread it through the island."""
        return range((self._leading_row() + 1) % min(count, self.island_rows), count, self.island_rows)

    def _leading_row(self) -> int:
        return int(self._backend.download(self._reduction.row)[0])

    def _rows_of(self, runs: int) -> int:
        return -(-runs >> self.team_bits)

    def _bytes_per_run(self) -> int:
        return self._layout.row_bytes

    def _resident_blocks(self) -> int:
        self._bind(0)
        return (self._improve if self._search.step else self._construct).resident_blocks

    def _allocate(self, runs: int, whole_islands: bool) -> int:
        size, island = self._bytes_per_run(), self.island_rows << self.team_bits
        least = min(runs, island) if whole_islands else 1
        capacity = max(self.resident, min(max(LEAST_RUNS, 2 * self.resident), WAVE_BYTES // size))
        capacity = max(capacity, min(runs, 1 << self.team_bits))
        if not is_small(min(max(least, capacity), runs) * size):
            capacity = min(max(least, capacity), int(USABLE_SHARE * self._backend.free_bytes()) // size)
            if capacity < least:
                raise self._too_large(least)
        while True:
            capacity = runs if capacity >= runs else max(least, capacity - capacity % island or capacity * (least == 1))
            try:
                self._bind(capacity)
            except MemoryError:
                if capacity == least:
                    raise self._too_large(least) from None
                capacity //= 2
            else:
                return capacity

    def _too_large(self, runs: int) -> NoRoom:
        return NoRoom(
            f"{runs} run(s) of this instance need {runs * self._bytes_per_run() / 1e6:,.1f} MB, more than backend "
            f"{self._backend.name} has free" + ("; ask for fewer runs, or give a time limit" if runs > 1 else "")
        )

    def _new_rows(self, count: int) -> Rows:
        layout = self._layout
        return Rows(
            self._backend.allocate(np.int32, count * layout.row_bytes // WORD_BYTES),
            self._backend.allocate(np.int64, count),
            layout.row_bytes // WORD_BYTES,
            layout.persistent_bytes // WORD_BYTES,
            layout.offsets[self._search.best] // WORD_BYTES,
        )

    def _arguments(self, rows: Rows) -> tuple[Any, ...]:
        return self._data, Workspace(rows.words, self._layout), Flattened(rows)

    def _bind(self, capacity: int) -> None:
        search, rows = self._search, self._new_rows(capacity)
        if capacity or not search.step:
            self._bind_construction(rows)
        if search.step:
            self._bind_improvement(rows, capacity)
        if capacity:
            row_copy = RowCopy(0, 0, rows.persistent_length, 0)
            if search.inbox:
                inbox = self._layout.offsets[search.inbox] // WORD_BYTES
                row_copy = RowCopy(rows.best_offset, inbox, search.best.length, 0)
            self._bind_selection(rows, row_copy)

    def _bind_construction(self, rows: Rows) -> None:
        search = self._search
        construct = search.construct if search.is_sliced else kernels.as_one_slice(search.construct)
        kernel = kernels.construction_kernel(construct, search.report)
        self._construct = self._backend.bind(kernel, *self._arguments(rows), integers=4)
        self._reduce_built = self._backend.bind(kernels.reduce_runs, rows, self._reduction, integers=2)

    def _bind_improvement(self, rows: Rows, capacity: int) -> None:
        kernel = kernels.improvement_kernel(self._search.step, self._search.report)
        self._improve = self._backend.bind(kernel, *self._arguments(rows), integers=6)

    def _bind_selection(self, rows: Rows, row_copy: RowCopy) -> None:
        self._rows, self._row_copy = rows, row_copy
        self._reduce = self._backend.bind(kernels.reduce_runs, rows, self._reduction, integers=2)
        self._restart = self._backend.bind(kernels.restart_runs, rows, row_copy, integers=2)


def next_effort(effort: int, seconds: float) -> int:
    """Size a construction's next slice by the time that the last one took on this device."""
    fitting = effort * CONSTRUCTION_SLICE_SECONDS / max(seconds, 1e-9)
    return math.ceil(min(LAUNCH_EFFORT, max(LEAST_EFFORT_SHARE * LAUNCH_EFFORT, fitting)))


def new_workspace(backend: Backend, layout: Layout, rows: int, sharing_bits: int = 0) -> Workspace:
    return Workspace(backend.allocate(np.int32, rows * layout.row_bytes // WORD_BYTES), layout, sharing_bits)


def clear(backend: Backend, workspace: Workspace, rows: int) -> None:
    """Set the buffers that are not scratch to zero."""
    lengths = workspace.layout.row_bytes // WORD_BYTES, workspace.layout.persistent_bytes // WORD_BYTES
    backend.bind(kernels.clear_rows, workspace.memory, integers=2)(range(rows), *lengths)
