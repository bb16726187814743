"""Shares the workers among all admitted solves, round by round. The one that has had the least time goes first."""

import math
import threading
import time

from agileopt.engine.interrupt import Interrupt
from agileopt.service.limits import Refusal

ROUND_SECONDS = 0.008
QUANTUM_SECONDS = 0.005  # that a solve keeps its worker at least, so that switching costs little
OVERRUN_SECONDS = 0.1  # past the server's limit, after which a solve answers with whatever it has
POLL_SECONDS = 0.1  # at which a waiting solve looks whether it is still wanted
HUNG_UP = 499  # nginx's status for it, which only the metrics see


class Scheduler:
    def __init__(self, workers: int) -> None:
        self.is_closing = False
        self._free, self._waiting, self._lock = workers, set["Job"](), threading.Lock()

    def acquire(self, job: "Job") -> None:
        with self._lock:
            self._waiting.add(job)
            self._dispatch()
        try:
            while not job.has_worker.wait(POLL_SECONDS):
                job.require_client()
        finally:
            with self._lock:
                self._waiting.discard(job)

    def release(self, job: "Job") -> None:
        with self._lock:
            if job.has_worker.is_set():
                job.has_worker.clear()
                self._free += 1
                self._dispatch()

    def has_more_urgent(self, job: "Job") -> bool:
        with self._lock:
            return any(other.priority() < job.priority() for other in self._waiting)

    def _dispatch(self) -> None:
        while self._free and self._waiting:
            job = min(self._waiting, key=Job.priority)
            self._waiting.remove(job)
            self._free -= 1
            job.has_worker.set()


class Job(Interrupt):
    """One request's solve, on a thread of its own. It works only while it has one of the workers."""

    round_seconds = ROUND_SECONDS

    def __init__(self, scheduler: Scheduler, arrived: float, max_time: float) -> None:
        super().__init__()
        self.has_worker, self.has_client = threading.Event(), True
        self._scheduler, self._arrived, self._limit = scheduler, arrived, arrived + max_time + OVERRUN_SECONDS
        self._due, self._served, self._since = math.inf, 0.0, 0.0

    def priority(self) -> tuple[bool, float, float]:
        """One whose time is up has little left to do, and a client that is waiting for it."""
        return time.perf_counter() < self._due and not self.is_requested(), self._served, self._arrived

    def begin(self) -> None:
        self.require_client()
        self._scheduler.acquire(self)
        self._since = time.perf_counter()

    def end(self) -> None:
        self._scheduler.release(self)

    def is_requested(self) -> bool:
        return self.requested or self._scheduler.is_closing or time.perf_counter() > self._limit

    def give_way(self, seconds_left: float) -> None:
        self.require_client()
        now = time.perf_counter()
        self._due = now + seconds_left - ROUND_SECONDS
        if now - self._since >= QUANTUM_SECONDS:
            self._served, self._since = self._served + now - self._since, now
            if self._scheduler.has_more_urgent(self):
                self.end()
                self.begin()

    def require_client(self) -> None:
        """Raised through the solve, so that a session does not move on to a plan that nobody has seen."""
        if not self.has_client:
            raise Refusal(HUNG_UP, "the client hung up")
