"""Migration, as in an island model: a search on the CPU and one on the GPU pass on their best while both run."""

import threading
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from agileopt.base.slices import OutOfTime
from agileopt.engine.interrupt import Interrupt
from agileopt.engine.search import Found
from agileopt.engine.wave import Wave
from agileopt.errors import BackendError
from agileopt.kernel import NO_MOVE

MIGRATIONS = 8  # in a solve; each copies one solution between the host and the card


class Migration:
    """Holds the best state that either has offered. The GPU's search has a thread of its own."""

    def __init__(self) -> None:
        self.fault = ""  # what ended the GPU's search early
        self.gpu_found: Found | None = None  # the last solution with which it led, and in the end its best
        self.interrupt = Interrupt()  # of the GPU's search
        self._best_score = NO_MOVE
        self._offer: tuple[int, NDArray[np.int32]] | None = None
        self._migrations: dict[Wave, int] = {}
        self._lock = threading.Lock()
        self._gpu_thread: threading.Thread | None = None

    def start_gpu_search(self, search: Callable[[], Found]) -> None:
        def run() -> None:
            try:
                self.gpu_found = search()
            except OutOfTime:
                pass
            except (BackendError, MemoryError) as error:
                self.fault = str(error) or "the GPU has no memory free"

        self._gpu_thread = threading.Thread(target=run, name="agileopt-gpu")
        self._gpu_thread.start()

    def note(self, wave: Wave, runs: int, score: int) -> int:
        """Take in the outcome of a round, and return the best score of both.

        A solution with which the GPU leads is downloaded at once, so that a late round can lose only itself.
        """
        with self._lock:
            leads, self._best_score = score < self._best_score, min(self._best_score, score)
        if leads and threading.current_thread() is self._gpu_thread:
            self.gpu_found = Found(wave.best_score(runs, is_final=True), wave.incumbent())
        return self._best_score

    def migrate(self, wave: Wave, runs: int, score: int, share_spent: float) -> bool:
        """A few times in a solve, offer a wave's best solution or adopt a better one. Return whether one was adopted."""
        due, offer = int(share_spent * MIGRATIONS), self._offer
        if due <= self._migrations.get(wave, 0):
            return False
        self._migrations[wave] = due
        if offer and offer[0] < score:
            wave.adopt(offer[1], runs)
            return True
        state = wave.export_best()
        with self._lock:
            if self._offer is None or score < self._offer[0]:
                self._offer = score, state
        return False

    def close(self, wait_seconds: float) -> bool:
        """Stop the GPU's search after its round, and return whether that ended within so many seconds."""
        assert self._gpu_thread
        self.interrupt.requested = True
        self._gpu_thread.join(wait_seconds)
        return not self._gpu_thread.is_alive()
