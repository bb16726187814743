"""Many searches side by side, which share their launches.

Each has a wave of its own, on a backend that only notes its launches. Once every search has come to a point where it
must read from the device, the real backend makes all those launches together. The launches are those of a search that is
alone, and so are the results of a work budget.
"""

import math
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from agileopt.engine.budget import MAX_RUNS
from agileopt.engine.clock import Clock
from agileopt.engine.kernels import FULL_PROGRESS, PROGRESS_BITS
from agileopt.engine.round_sizer import RoundSizer
from agileopt.engine.search import Found, Search, Task
from agileopt.engine.teams import open_wave
from agileopt.engine.wave import Steps, Wave
from agileopt.kernel.backend import Backend, Call, Launch, Phase, Repeat, Threaded
from agileopt.model.memo import Memo

ROUND_SHARE = 1.6  # times the half of the time left that a round plans for. Here a round's own cost is high
LEAST_ROUND_SHARE = 1.5  # no round begins with less time left than this times the shortest so far


class Done(NamedTuple):
    found: Found
    runs: int
    steps: int


class Recorder:
    """A backend that puts its launches in a queue, and leaves all else to the real one."""

    def __init__(self, backend: Backend) -> None:
        self._backend, self.queue, self.name = backend, list[Repeat](), backend.name
        self.allocate, self.free_bytes = backend.allocate, backend.free_bytes
        self.upload, self.download = backend.upload, backend.download
        if isinstance(backend, Threaded):
            self.threads = backend.threads

    def bind(self, kernel: Callable[..., None], *arguments: Any, integers: int = 0) -> "RecordedLaunch":
        return RecordedLaunch(self, self._backend.bind(kernel, *arguments, integers=integers))

    def cycle(self, phases: Sequence[Phase], runs: int, team_bits: int) -> Callable[[int], None]:
        real = [phase._replace(launch=vars(phase.launch)["launch"]) for phase in phases]
        calls = [phase.call(range(runs), team_bits) for phase in real]
        return lambda times: self.queue.append(Repeat(calls, times))

    def taken(self) -> list[Repeat]:
        queue, self.queue = self.queue, []
        return queue


@dataclass
class RecordedLaunch:
    recorder: Recorder
    launch: Launch

    @property
    def resident_blocks(self) -> int:
        return self.launch.resident_blocks

    def __call__(self, blocks: range, *integers: int) -> None:
        self.recorder.queue.append(Repeat([Call(self.launch, blocks, integers)]))


class Batch:
    """In a round, each search takes steps in proportion to its `default_steps`. Progress by the clock is the same for all."""

    def __init__(self, backend: Backend, memo: Memo, clock: Clock, sizer: RoundSizer, end: float) -> None:
        self._backend, self._memo, self._clock, self._sizer, self._end = backend, memo, clock, sizer, end
        self._quota, self._is_over = 1, False  # the steps of the largest search in the next round
        self._has_stepped = False  # whether any search has taken some in this round
        self._start, self._shortest_round = math.inf, math.inf  # of the steps

    def run(self, tasks: Sequence[Task], between_slices: Callable[[], bool]) -> list[Done]:
        """`between_slices` is called during constructions, and tells whether they must hurry."""
        recorders = [Recorder(self._backend) for _ in tasks]
        largest, done = max(task.search.default_steps for task in tasks), dict[int, Done]()
        going = {
            index: self._searching(task, recorder, len(tasks), task.search.default_steps / largest, between_slices)
            for index, (task, recorder) in enumerate(zip(tasks, recorders, strict=True))
        }
        while going:
            began, self._has_stepped = self._clock.seconds, False
            for index, search in list(going.items()):
                try:
                    next(search)
                except StopIteration as end:
                    done[index] = end.value
                    del going[index]
            self._backend.launch_together([queue for index in going if (queue := recorders[index].taken())])
            self._plan_round(began)
        return [done[index] for index in range(len(tasks))]

    def _plan_round(self, began: float) -> None:
        now = self._clock.seconds
        if self._has_stepped:
            self._sizer.learn(self._quota, now - began)
            self._shortest_round = min(self._shortest_round, now - began)
        self._quota = self._sizer.work_for(ROUND_SHARE * (self._end - now))
        reserve = LEAST_ROUND_SHARE * self._shortest_round if self._has_stepped else 0.0
        self._is_over = self._clock.is_past(self._end - reserve)

    def _searching(
        self, task: Task, backend: Any, tasks: int, weight: float, between_slices: Callable[[], bool]
    ) -> Generator[None, None, Done]:
        search, steps, runs = task.search, task.steps, task.runs
        if runs is None:
            if isinstance(backend, Threaded):
                resident = backend.threads
            else:
                resident = open_wave(backend, self._memo, search, task.seed, 1, steps, task.team_bits).resident
            runs = max(1, resident // tasks)
        wave = open_wave(backend, self._memo, search, task.seed, runs, steps, task.team_bits)
        runs, done, taken = MAX_RUNS if task.runs is None and steps == 0 else runs, 0, 0
        while True:
            count, first_run = min(wave.capacity, runs - done), task.first_run + done
            yield from wave.constructing(range(count), first_run, between_slices)
            if steps is None:
                taken += count * (yield from self._stepping_by_clock(wave, search, count, first_run, weight))
            elif steps:
                taken += count * (yield from self._stepping(wave, search, count, first_run, weight, steps))
            wave.reduce(count, is_final=True)
            yield
            wave.reduced_score(is_final=True)
            done += count
            if done == runs or self._is_over:
                return Done(Found(wave.incumbent_score, wave.incumbent()), done, taken)

    def _stepping(
        self, wave: Wave, search: Search, runs: int, first_run: int, weight: float, steps: int
    ) -> Generator[None, None, int]:
        restarts, per_step, done = search.restart_steps(steps) if runs > 1 else set(), FULL_PROGRESS // steps, 0
        while done < steps and not self._is_over:
            last, self._has_stepped = min(steps, done + math.ceil(self._quota * weight)), True
            for stop in sorted({last, *(stop for stop in restarts if done < stop < last)}):
                wave.improve(runs, first_run, Steps(done, stop - done, done * per_step, per_step))
                done = stop
                if stop in restarts:
                    wave.restart(runs)
            yield
        return done

    def _stepping_by_clock(
        self, wave: Wave, search: Search, runs: int, first_run: int, weight: float
    ) -> Generator[None, None, int]:
        self._start, done, level = min(self._start, self._clock.seconds), 0, 0
        per_second = FULL_PROGRESS / max(self._end - self._start, 1e-6)
        while not self._is_over:
            progress, count = int((self._clock.seconds - self._start) * per_second), math.ceil(self._quota * weight)
            if runs > 1 and any(level < restart <= progress >> PROGRESS_BITS for restart in search.restarts):
                wave.restart(runs)
            per_step = int(self._sizer.seconds_for(self._quota) * per_second) // count
            wave.improve(runs, first_run, Steps(done, count, progress, per_step))
            done, level, self._has_stepped = done + count, progress >> PROGRESS_BITS, True
            yield
        return done
