"""Runs one search on one backend in short rounds, and serves the deadline, progress and Ctrl-C between them."""

from dataclasses import dataclass

from agileopt.base.slices import OutOfTime
from agileopt.engine.clock import Clock
from agileopt.engine.kernels import FULL_PROGRESS
from agileopt.engine.migration import Migration
from agileopt.engine.pool import Pool, sampled_steps, steps_to_next_sample
from agileopt.engine.round_sizer import CLOSING_SECONDS, LAST_ROUND_SECONDS, RoundSizer
from agileopt.engine.search import PROGRESS_LEVELS, Found, Task
from agileopt.engine.wave import Steps, Wave
from agileopt.kernel import NO_MOVE

HURRY_SECONDS = 0.1  # by which a construction may be late before it cuts corners
RESTART_SECONDS = 0.004  # between two restarts at least, since each ends a round
SLICE_SECONDS = 0.001  # of a round: about as long as one CPU thread may wait for another


@dataclass
class Work:
    """What one device has done."""

    runs: int = 0
    steps: int = 0
    rounds: int = 0

    def add(self, other: "Work") -> None:
        self.runs += other.runs
        self.steps += other.steps
        self.rounds += other.rounds


class RoundLoop:
    """Takes a task's runs through a wave, as many at a time as it holds."""

    def __init__(self, task: Task, wave: Wave, clock: Clock, round_seconds: float, pool: Pool | None) -> None:
        self.wave, self.pool, self.work = wave, pool, Work()
        self.migration: Migration | None = None  # with a search on another backend
        self.was_late = False  # the time was up before there was any solution
        self._task, self._clock, self._round_seconds = task, clock, round_seconds
        self._first_run = task.first_run  # of those in the wave

    def run(self, end: float) -> Found:
        """Search until the task is done, or the clock shows `end`."""
        task, wave, clock = self._task, self.wave, self._clock
        runs, sizer, done = task.runs or wave.capacity, RoundSizer(wave.resident, self._round_seconds), 0
        while count := self._construct(min(wave.capacity, runs - done), end, sizer):
            self.work.runs += count
            self._sample(count, 0)
            if task.steps is None:
                self._improve_until(count, clock.seconds + (end - clock.seconds) * count / (runs - done))
            elif task.steps:
                self._improve_for(count, task.steps, end)
            wave.best_score(count, is_final=True)
            done += count
            self._first_run += count
            if done == runs or clock.is_past(end - sizer.seconds_for(wave.resident)):
                break
        return Found(wave.incumbent_score, wave.incumbent())

    def _construct(self, runs: int, end: float, sizer: RoundSizer) -> int:
        """Construct up to `runs` runs, and return how many. Without a solution so far, that is one launch or more."""
        wave, clock = self.wave, self._clock
        built, hurry_from = 0, max(end, clock.seconds) + HURRY_SECONDS

        def has_solution() -> bool:
            return built > 0 or wave.incumbent_score != NO_MOVE

        def must_hurry() -> bool:
            if has_solution() and clock.is_past(end):
                raise OutOfTime
            clock.checkpoint()
            return clock.stopped or clock.seconds > hurry_from

        while True:
            began = clock.seconds
            count = min(runs - built, sizer.work_for(end - began))
            try:
                wave.construct(range(built, built + count), self._first_run, must_hurry)
            except OutOfTime:
                if has_solution():
                    return built
                raise
            built += count
            self._end_round(built)
            sizer.learn(count, clock.seconds - began)
            if self.work.rounds == 1:
                self.was_late = clock.seconds > clock.limit
            if built == runs or clock.is_past(end - sizer.seconds_for(wave.resident)):
                return built

    def _improve_for(self, runs: int, steps: int, end: float) -> None:
        """Take `steps` steps. Progress and restarts go by the step, so the rounds' lengths change nothing."""
        clock, sizer, per_step, done = self._clock, RoundSizer(1, self._round_seconds), FULL_PROGRESS // steps, 0
        restarts = self._task.search.restart_steps(steps)
        samples = sampled_steps(steps) if self.pool else set()
        for stop in sorted((restarts | samples | {steps}) - {0}):
            while done < stop:
                if clock.is_past(end - sizer.seconds_for(1)):
                    return
                began = clock.seconds
                count = min(stop - done, sizer.work_for(end - began))
                self.wave.improve(runs, self._first_run, Steps(done, count, done * per_step, per_step))
                self._end_round(runs)
                sizer.learn(count, clock.seconds - began)
                done += count
                self.work.steps += count * runs
            self._sample(runs, done)
            if done in restarts:
                self.wave.restart(runs)

    def _improve_until(self, runs: int, end: float) -> None:
        """Step until `end`. Progress and restarts go by the clock."""
        wave, clock, sizer = self.wave, self._clock, RoundSizer(1, self._round_seconds)
        start, done, score = clock.seconds, 0, NO_MOVE
        restarts, per_second = self._restart_times(start, end), FULL_PROGRESS / max(end - start, CLOSING_SECONDS)
        while not clock.is_past(end - sizer.seconds_for(1)):
            began = clock.seconds
            has_adopted = (
                self.migration and done and self.migration.migrate(wave, runs, score, (began - start) / (end - start))
            )
            if restarts and restarts[0] <= began and done and not has_adopted:
                wave.restart(runs)
                restarts = [moment for moment in restarts if moment > began]
            count = sizer.work_for(end - began)
            if restarts:
                count = min(count, sizer.work_for(2 * (restarts[0] - began) + LAST_ROUND_SECONDS))
            if self.pool:
                count = min(count, steps_to_next_sample(done))
            progress, per_step = int((began - start) * per_second), int(sizer.seconds_for(1) * per_second)
            slices = min(count, int(sizer.seconds_for(count) / SLICE_SECONDS))
            steps = Steps(done * runs, count, progress, per_step)
            taken = wave.improve_load_balanced(runs, self._first_run, steps, slices)
            score = self._end_round(runs)
            sizer.learn(max(1, taken // runs), clock.seconds - began)
            done += count
            self.work.steps += taken
            self._sample(runs, done)

    def _restart_times(self, start: float, end: float) -> list[float]:
        moments: list[float] = []
        for level in sorted(self._task.search.restarts, reverse=True):
            moment = start + (end - start) * level / PROGRESS_LEVELS
            if not moments or moments[0] - moment >= RESTART_SECONDS:
                moments.insert(0, moment)
        return moments

    def _sample(self, runs: int, steps: int) -> None:
        if self.pool:
            self.pool.sample(self.wave, runs, self._first_run, steps)

    def _end_round(self, runs: int) -> int:
        score = self.wave.best_score(runs)
        self.work.rounds += 1
        best = self.migration.note(self.wave, runs, score) if self.migration else score
        self._clock.report(lambda: self._task.search.objective_of(best))
        return score
