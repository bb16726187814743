"""Lets many solves take turns on the host, so that their searches can run as one batch.

A problem's `solve` is plain code that calls `Engine.run`. So each solve gets a thread, which sleeps in that call until
the others have come to theirs. Only one is awake at a time. Each has a clock of its own, which counts its turns and its
share of the batches, so it divides its time as it would alone.
"""

import math
import threading
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Generic, TypeVar

import numpy as np

from agileopt.base.slices import OutOfTime
from agileopt.engine.batch import Done
from agileopt.engine.clock import Clock
from agileopt.engine.engine import Engine
from agileopt.engine.search import Found, Search, Task
from agileopt.engine.wave import LEAST_RUNS
from agileopt.errors import BackendError, NoRoom
from agileopt.kernel.records import Layout, leaves
from agileopt.model.memo import Memo

Value = TypeVar("Value")
MOST_WAITING, MOST_BYTES = 1024, 1 << 30  # the solves in one batch, and the memory of their searches
FIRST_SHARE = 1 / 16  # of the solves: a batch of those shows how long the others will take to end
LEAST_PER_THREAD = 4  # solves in a batch. With fewer, CPU threads would wait for each other
ENDING_MARGIN = 1.1  # on the time that is kept back for decoding and checking


class TurnClock(Clock):
    """Counts one solve's turns, and its share of the batches."""

    def __init__(self, main: Clock, limit: float) -> None:
        self._main, self._spent, self._since = main, 0.0, main.seconds
        super().__init__(limit, main.interrupt, None, ())

    @property
    def seconds(self) -> float:
        return self._spent + self._main.seconds - self._since

    def checkpoint(self, ahead: float = 0.0) -> None:
        self.give_way()
        if self.gives_up(self._main, ahead):  # one solve's share may be shorter than any quick rule takes
            raise OutOfTime

    def pause(self) -> None:
        self._spent = self.seconds

    def resume(self, seconds: float) -> None:
        self._spent, self._since = self._spent + seconds, self._main.seconds


class SolveEngine(Engine, Generic[Value]):
    """The engine of one solve among many."""

    def __init__(self, main: Engine, seconds: float, solve: Callable[[Engine], Value]) -> None:
        budget = replace(main.budget, seconds=None if math.isinf(seconds) else seconds)
        super().__init__(main.backend, main.host, budget, main.seed, main.clock.interrupt)
        self.clock: TurnClock = TurnClock(main.clock, seconds)
        self.tasks: Sequence[Task] = ()  # that it waits for, with the next; none once it has ended
        self.wanted_seconds = 0.0
        self.outcome: Value | BaseException | None = None
        self._reply: list[Done] | BaseException = []
        self._awake, self._asleep = threading.Semaphore(0), threading.Semaphore(0)
        self._thread = threading.Thread(target=self._live, args=[solve], name="agileopt-turn", daemon=True)

    def run(self, search: Search, share: float = 1.0, first_run: int = 0) -> Found:
        seconds = share * (self.seconds_left - search.finishing_seconds)
        return self.run_many([self.task_of(search, share, first_run)], seconds)[0].found

    def run_many(self, tasks: Sequence[Task], seconds: float) -> list[Done]:
        self.tasks, self.wanted_seconds = tasks, max(0.0, seconds)
        self.clock.pause()
        self._asleep.release()
        self._awake.acquire()
        self.tasks = ()
        if isinstance(self._reply, BaseException):
            raise self._reply
        self._count_batch(tasks, self._reply)
        return self._reply

    def resume(self, reply: list[Done] | BaseException | None = None, seconds: float = 0.0) -> None:
        """Let it go on until it waits for a search or has ended. `seconds` is its share of the last batch."""
        self.clock.resume(seconds)
        if reply is None:
            self._thread.start()
        else:
            self._reply = reply
            self._awake.release()
        self._asleep.acquire()

    def _live(self, solve: Callable[[Engine], Value]) -> None:
        try:
            self.outcome = solve(self)
        except BaseException as error:  # the caller decides
            self.outcome = error
        self._asleep.release()


def take_turns(main: Engine, solves: Sequence[Callable[[Engine], Value]]) -> list[Any]:
    """Return what each solve returns or raises. Each gets an equal share of the time that is left when its batch begins."""
    outcomes: list[Any] = []
    ending = 0.0  # the time that a solve takes after its search, for each second that the search says it will
    while (first := len(outcomes)) < len(solves):
        count = MOST_WAITING
        if main.budget.seconds is not None and not first:
            count = min(count, max(int(FIRST_SHARE * len(solves)), LEAST_PER_THREAD * main.host.threads))
        each, turns, size = max(0.0, main.seconds_left) / (len(solves) - first), list[SolveEngine[Value]](), 0
        for solve in solves[first : first + count]:
            turns.append(turn := SolveEngine(main, each, solve))
            turn.resume()
            size += sum(map(_bytes_of, turn.tasks))
            if size > MOST_BYTES:
                break
        ending = _finish(main, turns, ending)
        outcomes += [turn.outcome for turn in turns]
    return outcomes


def _finish(main: Engine, turns: list[SolveEngine[Any]], ending: float) -> float:
    """Run batches until every one of these solves has ended. Return `ending` as it was measured."""
    try:
        while waiting := [turn for turn in turns if turn.tasks]:
            stated = sum(task.search.finishing_seconds for turn in waiting for task in turn.tasks)
            wanted = sum(turn.wanted_seconds for turn in waiting)
            seconds, began = min(wanted, main.seconds_left - ENDING_MARGIN * ending * stated), main.seconds
            replies = _replies(main, waiting, max(0.0, seconds))
            ended = main.seconds
            for turn, reply in zip(waiting, replies, strict=True):
                share = turn.wanted_seconds / wanted if 0 < wanted < math.inf else 1 / len(waiting)
                turn.resume(reply, share * (ended - began))
            if stated and not any(turn.tasks for turn in waiting):
                ending = (main.seconds - ended) / stated
    finally:
        for turn in turns:  # after an error, so that no thread stays asleep
            while turn.tasks:
                turn.resume(BackendError("the batch has ended"))
    return ending


def _replies(main: Engine, waiting: list[SolveEngine[Any]], seconds: float) -> list[list[Done] | BaseException]:
    """If a batch fails, its halves run apart, until the solve that is to blame is alone."""
    main.give_way()
    main.memo, began = Memo(), main.seconds
    try:
        done = iter(main.run_many([task for turn in waiting for task in turn.tasks], seconds))
        return [[next(done) for _ in turn.tasks] for turn in waiting]
    except Exception as error:
        if isinstance(error, BackendError | NoRoom | MemoryError) and main.backend.with_host:
            main.leave_gpu(str(error) or "the GPU has no memory free")
            for turn in waiting:
                turn.leave_gpu(str(error) or "the GPU has no memory free")
            return _replies(main, waiting, max(0.0, seconds - (main.seconds - began)))
        if isinstance(error, BackendError) or len(waiting) == 1:
            return [error] * len(waiting)
    half, seconds = len(waiting) // 2, max(0.0, seconds - (main.seconds - began)) / 2
    return _replies(main, waiting[:half], seconds) + _replies(main, waiting[half:], seconds)


def _bytes_of(task: Task) -> int:
    arrays = (leaf.nbytes for leaf in leaves(task.search.data) if isinstance(leaf, np.ndarray))
    return sum(arrays) + min(task.runs or 1, LEAST_RUNS) * Layout(task.search.state).row_bytes
