"""What the engine asks of a backend."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np
from numpy.typing import DTypeLike, NDArray

from agileopt.kernel.records import Array


class Launch(Protocol):
    """A kernel with the arguments that stay the same from launch to launch."""

    def __call__(self, blocks: range, *integers: int) -> None:
        """Call `kernel(block, *arguments, *integers)` for each block. A later download sees what they wrote."""

    @property
    def resident_blocks(self) -> int:
        """How many blocks the device works on at once."""


@runtime_checkable
class LoadBalancing(Protocol):
    """A launch whose threads can draw their work from one pool."""

    def load_balanced(self, blocks: int, slices: Sequence[Sequence[int]]) -> None:
        """Give each block a thread, which takes the next slice's integers whenever it is free."""


class Phase(NamedTuple):
    """One launch of a cycle, with a block for each run or for each team."""

    launch: Launch
    integers: tuple[int, ...] = ()
    by_team: bool = False

    def blocks(self, runs: range, team_bits: int) -> range:
        return range(runs.start >> team_bits, 1 + ((runs.stop - 1) >> team_bits)) if self.by_team else runs

    def call(self, runs: range, team_bits: int) -> "Call":
        return Call(self.launch, self.blocks(runs, team_bits), self.integers)


class Call(NamedTuple):
    launch: Launch
    blocks: range
    integers: tuple[int, ...]


class Repeat(NamedTuple):
    """Launches that are made in order, so many times over."""

    calls: Sequence[Call]
    times: int = 1

    def make(self) -> None:
        for _ in range(self.times):
            for launch, blocks, integers in self.calls:
                launch(blocks, *integers)


class Backend(Protocol):
    name: str
    # Seconds spent compiling or loading kernels. A time limit does not count them.
    loading_seconds: float
    with_host: bool  # whether the CPU searches beside it under a time limit, and goes on alone if it fails

    def describe(self) -> dict[str, Any]:
        """Return what a result's `stats` should say of the hardware."""

    def free_bytes(self) -> int: ...

    def allocate(self, dtype: DTypeLike, length: int) -> Array:
        """Return unwritten memory that kernels may write, or raise `MemoryError`."""

    def upload(self, values: NDArray[Any]) -> Array:
        """Return a flat array that kernels may only read."""

    def download(self, array: Array) -> NDArray[Any]: ...

    def bind(self, kernel: Callable[..., None], *arguments: Any, integers: int = 0) -> Launch:
        """Ready a kernel whose last `integers` arguments are given at each launch."""

    def cycle(self, phases: Sequence[Phase], runs: int, team_bits: int) -> Callable[[int], None]:
        """Return what launches the phases in order, a given number of times, with no help from Python in between.

        Teams of 2^`team_bits` runs share nothing. The blocks of the first phase meet in no atomic but
        `atomic_store`, so CPU threads may share them out.
        """

    def launch_together(self, queues: Sequence[Sequence[Repeat]]) -> None:
        """Make each queue's launches in order. The queues share no memory that they write, so they may share launches.

        It returns when all have ended.
        """


@runtime_checkable
class Threaded(Protocol):
    """A backend in the host's memory, which works on a block for each thread, whatever the kernel."""

    threads: int


class Host(Backend, Threaded, Protocol):
    """A backend on the CPU, for a problem's own preparation."""

    gpu_fault: str  # why `auto` could not open a card that is there

    def share(self, values: NDArray[Any]) -> Array:
        """Return a writable array on the same memory as the contiguous `values`."""


def upload_record(backend: Backend, record: Any) -> Any:
    """Return a named tuple with each of its NumPy arrays uploaded."""
    if isinstance(record, np.ndarray):
        return backend.upload(record)
    if isinstance(record, tuple):
        return type(record)(*(upload_record(backend, field) for field in record))
    return record


@contextmanager
def loading(backend: Backend) -> Iterator[None]:
    """Count a block's time as spent on linking, compiling or loading kernels, which a time limit leaves out."""
    started = time.perf_counter()
    try:
        yield
    finally:
        backend.loading_seconds += time.perf_counter() - started
