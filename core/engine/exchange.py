"""What a search on the CPU and one on the GPU tell each other while both run."""

import threading
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from agileopt.engine.interrupt import Interrupt
from agileopt.engine.search import Found
from agileopt.engine.wave import Wave
from agileopt.errors import BackendError
from agileopt.kernel import NO_MOVE
from agileopt.slices import OutOfTime

TRADES = 8  # in a solve; each copies one solution between the host and the card


class Exchange:
    """Holds the best state that either has offered. The GPU's search is the guest, on a thread of its own."""

    def __init__(self) -> None:
        self.best_score = NO_MOVE
        self.fault = ""  # what ended the guest early
        self._offer: tuple[int, NDArray[np.int32]] | None = None
        self._guest_found: Found | None = None
        self._trades: dict[Wave, int] = {}
        self._lock, self.interrupt = threading.Lock(), Interrupt()  # the guest's

    def start_guest(self, search: Callable[[], Found]) -> None:
        def run() -> None:
            try:
                self._guest_found = search()
            except OutOfTime:
                pass
            except (BackendError, MemoryError) as error:
                self.fault = str(error) or "the GPU has no memory free"

        self._guest = threading.Thread(target=run, name="agileopt-gpu")
        self._guest.start()

    def note(self, score: int) -> None:
        with self._lock:
            self.best_score = min(self.best_score, score)

    def trade(self, wave: Wave, runs: int, score: int, share_spent: float) -> bool:
        """A few times in a solve, offer a wave's leader or adopt a better one. Return whether one was adopted."""
        due, offer = int(share_spent * TRADES), self._offer
        if due <= self._trades.get(wave, 0):
            return False
        self._trades[wave] = due
        if offer and offer[0] < score:
            wave.adopt(offer[1], runs)
            return True
        state = wave.export_leader()
        with self._lock:
            if self._offer is None or score < self._offer[0]:
                self._offer = score, state
        return False

    def close(self, patience: float) -> Found | None:
        """Stop the guest after its round, and return what it found if that comes within so many seconds."""
        self.interrupt.requested = True
        self._guest.join(patience)
        return self._guest_found
