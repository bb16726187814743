"""What ends or holds up a solve from outside: Ctrl-C, and whatever the service adds."""

import math
import signal
import threading
import time
from typing import ClassVar

INSIST_SECONDS = 2.0  # a second Ctrl-C this soon is raised as usual, so that a loop of solves can be left too


class Interrupt:
    """Notes Ctrl-C once `armed`. It leaves other threads, and a program's own handler, alone."""

    _last_pressed: ClassVar[float] = -math.inf
    round_seconds = math.inf  # at most, between two calls of `give_way`

    def __init__(self) -> None:
        self.armed = self.requested = self._installed = False

    def __enter__(self) -> "Interrupt":
        on_main_thread = threading.current_thread() is threading.main_thread()
        if on_main_thread and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            signal.signal(signal.SIGINT, self._note)
            self._installed = True
        return self

    def __exit__(self, *_: object) -> None:
        if self._installed:
            signal.signal(signal.SIGINT, signal.default_int_handler)

    def is_requested(self) -> bool:
        return self.requested

    def give_way(self, seconds_left: float) -> None:
        """Wait while other solves have their turn."""

    def _note(self, *_: object) -> None:
        now = time.monotonic()
        insists, Interrupt._last_pressed = now - Interrupt._last_pressed < INSIST_SECONDS, now
        if insists or not self.armed:
            raise KeyboardInterrupt
        self.requested = True
