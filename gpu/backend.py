"""The `cuda` backend: one thread block for each run."""

from collections import defaultdict, deque
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from agileopt.errors import BackendError
from agileopt.gpu.device import Card, CupyDevice, Device
from agileopt.gpu.program import Program
from agileopt.kernel.backend import Call, Phase, Repeat, loading
from agileopt.kernel.records import Array, shape_of, words_of

DEFAULT_WIDTH = 32  # one warp: its barriers are nearly free, and most of a step's loops are no longer


class CudaBackend:
    name = "cuda"

    def __init__(self, device: Device, width: int = DEFAULT_WIDTH, with_host: bool = False) -> None:
        self.device, self.width = device, width
        self.with_host = with_host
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
        return CudaLaunch(self, Program(kernel, (*map(shape_of, arguments), *[int] * integers), self.width), arguments)

    def load(self, program: Program) -> "Loaded":
        with loading(self):
            return Loaded(*self.device.load(program), program.passed_words())

    def launch(self, loaded: "Loaded", blocks: int, words: Sequence[np.int64]) -> None:
        self.device.launch(loaded.function, blocks, self.width, tuple(map(words.__getitem__, loaded.passed_words)))

    def cycle(self, phases: Sequence[Phase], runs: int, team_bits: int) -> Callable[[int], None]:
        once = Repeat([phase.call(range(runs), team_bits) for phase in phases])
        return partial(self.device.replay, self.device.capture(once.make))

    def launch_together(self, queues: Sequence[Sequence[Repeat]]) -> None:
        """Queues that go on with the same kernels share those launches. The longest goes first, so that the others catch up."""
        waiting = [deque(queue) for queue in queues]
        while waiting := [queue for queue in waiting if queue]:
            groups = defaultdict(list)
            for queue in waiting:
                groups[tuple(_launch_of(call).program for call in queue[0].calls)].append(queue)
            longest = max(groups.values(), key=lambda group: max(map(len, group)))
            self._repeat_together(sorted((queue.popleft() for queue in longest), key=lambda repeat: -repeat.times))
        self.download(self.upload(np.zeros(1, np.int8)))  # only a read waits for the device

    def _repeat_together(self, repeats: list[Repeat]) -> None:
        """Those that repeat most come first, so that the grid can shrink as the others end."""
        launches, going = (
            [SharedLaunch(self, calls) for calls in zip(*(one.calls for one in repeats), strict=True)],
            len(repeats),
        )
        for done in range(repeats[0].times):
            while repeats[going - 1].times <= done:
                going -= 1
            for launch in launches:
                launch(going)


class Loaded(NamedTuple):
    function: Any
    resident_blocks: int
    passed_words: tuple[int, ...]


class CudaLaunch:
    def __init__(self, backend: CudaBackend, program: Program, arguments: tuple[Any, ...]) -> None:
        self._backend, self.program = backend, program
        self._loaded = backend.load(program)
        self.resident_blocks = self._loaded.resident_blocks
        self._arguments = arguments  # keeps their memory alive
        # Plain words: no array is inspected, wrapped or synchronized at a launch.
        self.words = tuple(map(np.int64, words_of(arguments)))

    def __call__(self, blocks: range, *integers: int) -> None:
        if blocks:
            words = (*self.words, *map(np.int64, integers), np.int64(blocks.start))
            self._backend.launch(self._loaded, len(blocks), words)


class SharedLaunch:
    """Calls of one kernel with different arguments, as one launch."""

    def __init__(self, backend: CudaBackend, calls: Sequence[Call]) -> None:
        words = np.array([(*_launch_of(call).words, *call.integers) for call in calls], np.int64)
        counts = [len(call.blocks) for call in calls]
        firsts = np.repeat(np.arange(len(calls)) * words.shape[1], counts)
        blocks = np.concatenate([np.arange(call.blocks.start, call.blocks.stop) for call in calls])
        self._tables = backend.upload(np.column_stack([firsts, blocks]).astype(np.int64)), backend.upload(words)
        self._backend, self._grids = backend, list(accumulate(counts, initial=0))
        self._loaded = backend.load(replace(_launch_of(calls[0]).program, is_batch=True))

    def __call__(self, calls: int) -> None:
        """Make the first so many."""
        if blocks := self._grids[calls]:
            addresses = [np.int64(table.address) for table in self._tables]
            self._backend.launch(self._loaded, blocks, addresses)


def _launch_of(call: Call) -> CudaLaunch:
    assert isinstance(call.launch, CudaLaunch)
    return call.launch


@cache
def _open_card(index: int) -> Card:
    return Card(index)


def open_backend(index: int, width: int | None = None, with_host: bool = False) -> CudaBackend:
    try:
        return CudaBackend(CupyDevice(_open_card(index)), width or DEFAULT_WIDTH, with_host)
    except MemoryError:
        raise BackendError(f"GPU {index} has no memory free") from None
