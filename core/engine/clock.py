"""A solve's time, and whatever ends it early."""

import copy
import math
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import NamedTuple, Protocol

from agileopt.base.slices import OutOfTime
from agileopt.engine.interrupt import Interrupt


class Progress(NamedTuple):
    """What a `progress` callback gets after each round. Returning True from it ends the solve."""

    seconds: float  # since the solve began, less the time spent compiling
    objective: float | None  # of the best solution so far, to the search's precision; None if it is infeasible


class Loader(Protocol):
    """Compiles or loads kernels, in time that a limit does not count."""

    loading_seconds: float


class Clock:
    def __init__(
        self,
        limit: float | None,
        interrupt: Interrupt,
        on_progress: Callable[[Progress], object] | None,
        loaders: Iterable[Loader],
    ) -> None:
        self.limit = math.inf if limit is None else limit
        self.kept_back = 0.0  # of the limit, for work that comes later
        self.interrupt, self._on_progress = interrupt, on_progress
        # Whether to give another answer now, if the search's own is so many seconds away.
        self.gives_up: Callable[[Clock, float], bool] = lambda clock, ahead: False
        self.loaders = list(loaders)
        self._is_cancelled = False
        self._started = self._now()

    @property
    def seconds(self) -> float:
        return self._now() - self._started

    @property
    def deadline(self) -> float:
        return self.limit - self.kept_back

    @property
    def seconds_left(self) -> float:
        return self.deadline - self.seconds

    @property
    def stopped(self) -> bool:
        return self._is_cancelled or self.interrupt.is_requested()

    def give_way(self) -> None:
        self.interrupt.give_way(self.seconds_left)

    def checkpoint(self, ahead: float = 0.0) -> None:
        """Give way, or raise `OutOfTime`. `ahead` is the least time that a first solution will still take."""
        self.give_way()
        if self.gives_up(self, ahead):
            raise OutOfTime

    def is_past(self, end: float) -> bool:
        """Let other solves have their turn, and tell whether to begin no further round of a search that ends at `end`."""
        self.interrupt.give_way(end - self.seconds)
        return self.stopped or self.seconds >= end

    def report(self, objective: Callable[[], float | None]) -> None:
        """Call the progress callback, if there is one."""
        if self._on_progress and self._on_progress(Progress(self.seconds, objective())) is True:
            self._is_cancelled = True

    @contextmanager
    def keeping_back(self, seconds: float) -> Iterator[None]:
        """Bring the deadline forward for all that runs inside."""
        self.kept_back += seconds
        try:
            yield
        finally:
            self.kept_back -= seconds

    def for_thread(self, interrupt: Interrupt) -> "Clock":
        """Return a clock with the same time, for a search that reports no progress and that only `interrupt` ends."""
        other = copy.copy(self)
        other.interrupt, other._on_progress, other._is_cancelled = interrupt, None, False
        other.gives_up = lambda clock, ahead: clock.stopped
        return other

    def _now(self) -> float:
        return time.perf_counter() - sum(loader.loading_seconds for loader in self.loaders)
