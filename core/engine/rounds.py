"""The engine: runs a search in short rounds, and serves the deadline, progress and Ctrl-C between them."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from agileopt.backend import Backend, Host
from agileopt.engine.batch import Batch, Done, Task
from agileopt.engine.budget import MAX_RUNS, Budget
from agileopt.engine.interrupt import Interrupt
from agileopt.engine.kernels import FULL_PROGRESS
from agileopt.engine.migration import Migration
from agileopt.engine.pool import Encoded, Pool, sampled_steps, steps_to_next_sample
from agileopt.engine.replicas import ReplicaWave
from agileopt.engine.round_sizer import CLOSING_SECONDS, LAST_ROUND_SECONDS, RoundSizer
from agileopt.engine.search import PROGRESS_LEVELS, Found, Search
from agileopt.engine.teams import open_wave, team_bits_for
from agileopt.engine.wave import Steps, Wave
from agileopt.kernel import NO_MOVE, fork
from agileopt.memo import Memo
from agileopt.slices import OutOfTime

ROUND_SECONDS = 0.04
GPU_ROUND_SHARE = 0.2  # of that, for a round on a GPU, which keeps a run's launch under 20 million instructions
HURRY_SECONDS = 0.1  # by which a construction may be late before it cuts corners
RESTART_SECONDS = 0.004  # between two restarts at least, since each ends a round
SLICE_SECONDS = 0.001  # of a round: about as long as one CPU thread may wait for another
MOST_RUNS_PER_THREAD = 16  # runs that share a CPU thread under a time limit
GPU_STEP_SECONDS = 5e-5  # a guess, which only sizes the teams under a time limit
GPU_SHARE = 0.98  # of the time, so that its answer is in when the CPU's is
GPU_WAIT_SECONDS = 0.002  # for that answer
DECODINGS_PER_ALTERNATIVE = 8  # candidates decoded for each, since most of a pool are too like a better solution
LEAST_DECODING_SECONDS = 0.0005
MOST_CHOOSING_SHARE = 0.25  # of a time limit, for choosing alternatives
MOST_BATCH_ROUNDS = 6  # a round of a batch may take as long as so many of one search


class Progress(NamedTuple):
    """What a `progress` callback gets after each round. Returning True from it ends the solve."""

    seconds: float  # since the solve began, less the time spent compiling
    objective: float | None  # of the best solution so far, to the search's precision; None if it is infeasible


class Engine:
    """One solve. A problem calls `run` with each of its searches, usually just one. `agileopt.solve` makes the engine.

    Args:
        backend: Where the searches run.
        host: The CPU, for a problem's own preparation kernels.
        budget: The time limit, or the runs and steps.
        seed: That of every random stream.
        interrupt: Tells whether the solve is to stop.
        on_progress: Is called after each round, and ends the solve by returning True.
        memo: What a session has prepared and uploaded in earlier solves.
    """

    def __init__(
        self,
        backend: Backend,
        host: Host,
        budget: Budget,
        seed: int,
        interrupt: Interrupt,
        on_progress: Callable[[Progress], object] | None = None,
        memo: Memo | None = None,
    ) -> None:
        self.memo = memo or Memo()
        self.backend, self.budget, self.seed = backend, budget, seed
        self.host = host  # for a problem's own preparation kernels, on the CPU
        self.runs = self.steps = self.rounds = 0
        self.late = False  # the time was up before there was any solution
        self.cancelled = False
        self.alternatives = 0  # how many solutions are wanted. For more than one, the first search fills a pool
        self.choosing_share = MOST_CHOOSING_SHARE
        self.pool: Pool | None = None
        self._pooled_search: Search | None = None
        self._sampling: Pool | None = None  # the pool, while its search runs
        self._choosing_seconds = 0.0  # hidden from `seconds_left` until the pool is asked for
        self._interrupt, self._on_progress = interrupt, on_progress
        self._migration: Migration | None = None  # with a search on another backend
        self._beside: dict[str, Any] = {}  # the hardware of that search
        self._gpu_fault = host.gpu_fault
        self._wants_steps = False
        self.gives_up: Callable[[Engine], bool] = lambda engine: False  # whether there is another answer to give now
        self._started = time.perf_counter() - self._loading_seconds()

    @property
    def seconds(self) -> float:
        """The time since the solve began, less that spent compiling and loading kernels."""
        return time.perf_counter() - self._loading_seconds() - self._started

    @property
    def seconds_left(self) -> float:
        """The time until the deadline, which is infinite without a time limit."""
        return math.inf if self.budget.seconds is None else self.budget.seconds - self._choosing_seconds - self.seconds

    @property
    def stopped(self) -> bool:
        """Whether Ctrl-C, the progress callback or the service has asked the solve to end."""
        return self.cancelled or self._interrupt.is_requested()

    def give_way(self) -> None:
        """Let other solves have their turn."""
        self._interrupt.give_way(self.seconds_left)

    def checkpoint(self) -> None:
        """Between two slices of work before there is a solution: give way to other solves, or raise `OutOfTime`."""
        self.give_way()
        if self.gives_up(self):
            raise OutOfTime

    def leave_gpu(self, fault: str) -> None:
        """Go on with the CPU alone, on the same clock.

        Args:
            fault: What went wrong on the GPU, for the result's warning.
        """
        seconds, self.backend, self._gpu_fault = self.seconds, self.host, fault
        self._started += self.seconds - seconds
        self.runs = self.steps = self.rounds = 0
        self.pool = None
        self._interrupt.armed = False

    def run(self, search: Search, share: float = 1.0, first_run: int = 0) -> Found:
        """Search within the budget.

        Args:
            search: What to run.
            share: The part of the time left that this search may take. A work budget is not divided.
            first_run: The number of the first run. A later search gets other random streams from another number.

        Returns:
            The best score, and the `best` buffer that has it.
        """
        self._wants_steps |= self.steps_of(search) != 0
        self._open_pool(search)
        is_timed = self.budget.runs is None and self.budget.steps is None
        if is_timed and not search.deterministic and getattr(self.backend, "with_host", False):
            return self._run_on_both(search, share, first_run)
        return self._run_wave(search, *self._open_wave(search, share, first_run), share, first_run)

    def run_many(self, tasks: Sequence[Task], seconds: float) -> list[Done]:
        """Run searches side by side, in shared launches. They report no progress, and give no alternatives.

        Args:
            tasks: The searches with their own budgets, as from `task_of`.
            seconds: For all of them together; infinite under a work budget.

        Returns:
            What each has found, and the work that it did.
        """
        end, self._interrupt.armed = self.seconds + seconds - CLOSING_SECONDS, True
        sizer = self._round_sizer(1, min(len(tasks), MOST_BATCH_ROUNDS))

        def must_hurry() -> bool:
            self.checkpoint()
            return self.stopped or self.seconds > end + HURRY_SECONDS

        done = Batch(self.backend, self.memo, self, sizer, end).run(tasks, must_hurry)
        self._count_work(tasks, done)
        return done

    def _count_work(self, tasks: Sequence[Task], done: Sequence[Done]) -> None:
        self._wants_steps |= any(task.steps != 0 for task in tasks)
        self.runs += sum(one.runs for one in done)
        self.steps += sum(one.steps for one in done)
        self.rounds += 1

    def task_of(self, search: Search, share: float = 1.0, first_run: int = 0) -> Task:
        """Return a search with what the budget gives it.

        Args:
            search: What is to run.
            share: As for `run`.
            first_run: As for `run`.
        """
        runs, steps = 1 if search.deterministic else self.budget.runs, self.steps_of(search)
        is_for_threads = runs is None and steps != 0 and self.backend is self.host
        team_bits = 0 if is_for_threads or (runs, first_run) == (1, 0) else self.team_bits_of(search, share)
        return Task(search, self.seed, first_run, runs, steps, team_bits)

    def pooled(self) -> list[Encoded]:
        """Return the feasible solutions that the first search met, the best first, and free the time kept for them."""
        search, self._choosing_seconds = self._pooled_search, 0.0
        if self.pool is None or search is None:
            return []
        return self.pool.ranked(lambda score: search.objective_of(score) is not None)

    def steps_of(self, search: Search) -> int | None:
        """Return each run's steps, or None if the clock decides.

        Args:
            search: The search that would take them.
        """
        steps = self.budget.steps if search.step else 0
        return search.default_steps if steps is None and self.budget.seconds is None else steps

    def team_bits_of(self, search: Search, share: float = 1.0) -> int:
        """Return the base-2 logarithm of a team's size, where 0 stands for independent runs.

        Args:
            search: The search that the teams would run.
            share: As for `run`.
        """
        steps = self.steps_of(search)
        depth = max(1.0, share * self.seconds_left / GPU_STEP_SECONDS) if steps is None else steps
        return team_bits_for(search, depth, self.budget.team_size)

    def _open_pool(self, search: Search) -> None:
        """The first search fills the pool, and so does a later one that shares its own `objective_of`."""
        first = self._pooled_search
        is_alike = first is not None and search.objective_of == first.objective_of and search.objective_of is not float
        self._sampling = self.pool if is_alike else None
        if self.alternatives > 1 and self.pool is None:
            self._sampling = self.pool = Pool(search, self.alternatives)
            self._pooled_search = search
            needed = DECODINGS_PER_ALTERNATIVE * self.alternatives * (search.finishing_seconds + LEAST_DECODING_SECONDS)
            self._choosing_seconds = min(needed, self.choosing_share * (self.budget.seconds or 0.0))

    def _open_wave(self, search: Search, share: float, first_run: int) -> tuple[Wave, int]:
        """Return the kind of wave that suits the budget, and the number of runs in all."""
        _, _, _, runs, steps, team_bits = self.task_of(search, share, first_run)
        if runs is None and steps == 0:
            runs = MAX_RUNS
        elif runs is None and self.backend is self.host:
            seconds, threads = share * max(0, self.seconds_left), self.host.threads
            if search.cooperation and steps is None and threads > 1:
                size = self.budget.team_size
                if size > 1 if size else seconds < search.cooperation.shared_seconds:
                    replicas = ReplicaWave(self.backend, self.memo, search, fork(0, self.seed), threads, False)
                    return replicas, replicas.capacity
            runs = threads * max(1, int(min(MOST_RUNS_PER_THREAD, seconds / search.run_seconds)))
        wave = open_wave(self.backend, self.memo, search, self.seed, runs, steps, team_bits)
        return wave, runs or wave.capacity

    def _run_wave(self, search: Search, wave: Wave, runs: int, share: float, first_run: int) -> Found:
        steps = self.steps_of(search)
        self._interrupt.armed = True
        end = self.seconds + share * (self.seconds_left - search.finishing_seconds) - CLOSING_SECONDS
        construction_sizer, done = self._round_sizer(wave.resident), 0
        while count := self._construct(
            wave, search, min(wave.capacity, runs - done), first_run + done, end, construction_sizer
        ):
            if self._sampling:
                self._sampling.sample(wave, count, first_run + done, 0)
            if steps is None:
                self._improve_until(
                    wave, search, count, first_run + done, self.seconds + (end - self.seconds) * count / (runs - done)
                )
            elif steps:
                self._improve_for(wave, search, count, first_run + done, steps, end)
            wave.best_score(count, is_final=True)
            done += count
            if done == runs or self.is_past(end - construction_sizer.seconds_for(wave.resident)):
                break
        self.runs += done
        return Found(wave.incumbent_score, wave.incumbent())

    def _run_on_both(self, search: Search, share: float, first_run: int) -> Found:
        """Search on the CPU as if there were no GPU, and on the GPU from a thread that the answer never waits long for."""
        migration = Migration()

        def report(progress: Progress) -> object:
            objective = search.objective_of(migration.best_score)
            return self._on_progress and self._on_progress(Progress(self.seconds, objective))

        cpu = Engine(self.host, self.host, self.budget, self.seed, self._interrupt, report, self.memo)
        gpu = Engine(self.backend, self.host, self.budget, self.seed, migration.interrupt, None, self.memo)
        cpu.gives_up, gpu.gives_up = lambda _: self.gives_up(self), lambda engine: engine.stopped
        for engine in cpu, gpu:
            engine._started, engine._migration = self._started, migration
            engine._loading_seconds = self._loading_seconds  # type: ignore[method-assign]
            engine._choosing_seconds = self._choosing_seconds
        if self._sampling:
            cpu._sampling, gpu._sampling = self._sampling, Pool(search, self.alternatives)
        on_cpu, on_gpu = cpu._open_wave(search, share, first_run), gpu._open_wave(search, share, first_run)
        for wave, _ in on_cpu, on_gpu:
            wave.load_migration()
        migration.start_gpu_search(lambda: gpu._run_wave(search, *on_gpu, share * GPU_SHARE, first_run + MAX_RUNS // 2))
        try:
            found = cpu._run_wave(search, *on_cpu, share, first_run)
        finally:
            gpu_found = migration.close(GPU_WAIT_SECONDS)
        self.runs, self.steps = self.runs + cpu.runs + gpu.runs, self.steps + cpu.steps + gpu.steps
        self.rounds += cpu.rounds + gpu.rounds
        self.late, self.cancelled = self.late or cpu.late, cpu.cancelled
        self._beside = self.host.describe()
        self._gpu_fault = self._gpu_fault or migration.fault
        if gpu_found and self._sampling and gpu._sampling:  # a GPU search that is late may still write to its pool
            self._sampling.merge(gpu._sampling)
        return gpu_found if gpu_found and gpu_found.score < found.score else found

    def must_end(self, objective: float | None) -> bool:
        """For a search on the host, without kernels: report its progress, and tell whether to stop.

        Args:
            objective: That of its best solution so far, or None if it has no feasible one.
        """
        self._interrupt.armed = True
        self.give_way()
        if self._on_progress and self._on_progress(Progress(self.seconds, objective)) is True:
            self.cancelled = True
        return self.stopped or self.seconds_left <= CLOSING_SECONDS

    def is_late(self, seconds: float) -> bool:
        """For a search on the host that has no solution yet: tell whether it is stopped, or well past its deadline.

        Args:
            seconds: How far past the deadline it may go.
        """
        self.give_way()
        return self.stopped or self.seconds_left < -seconds

    def statistics(self) -> dict[str, Any]:
        """Return the work done and the hardware, for the result's `stats`."""
        worker = self.backend if self.rounds else self.host
        work = {"runs": self.runs, "steps": self.steps, "seconds": self.seconds, "interrupted": self.stopped}
        fault = {"gpu_fault": self._gpu_fault} if self._gpu_fault else {}
        return {"backend": worker.name, **work, **worker.describe(), **self._beside, **fault}

    def notes(self) -> Iterator[str]:
        """Yield the result's notes on how the search ended."""
        if self.late:
            yield f"The time limit of {self.budget.seconds:g} s was too short: this is the first solution found."
        if self.stopped:
            yield "Stopped early: this is the best solution so far."

    def warnings(self) -> Iterator[str]:
        """Yield the result's warnings on the search."""
        if self._gpu_fault:
            yield f"The CPU searched alone: {self._gpu_fault}"
        if self._wants_steps and self.runs and not self.steps:
            yield "No step of the search was taken in the time at hand, so this first solution may be far from the best."

    def _round_sizer(self, unit: int, rounds: int = 1) -> RoundSizer:
        seconds = rounds * ROUND_SECONDS * (1 if self.backend is self.host else GPU_ROUND_SHARE)
        return RoundSizer(unit, min(seconds, rounds * self._interrupt.round_seconds))

    def _construct(self, wave: Wave, search: Search, runs: int, first_run: int, end: float, sizer: RoundSizer) -> int:
        """Construct up to `runs` runs, and return how many. Without a solution so far, that is one launch or more."""
        built, hurry_from = 0, max(end, self.seconds) + HURRY_SECONDS

        def has_solution() -> bool:
            return built > 0 or wave.incumbent_score != NO_MOVE

        def must_hurry() -> bool:
            if has_solution() and self.is_past(end):
                raise OutOfTime
            self.checkpoint()
            return self.stopped or self.seconds > hurry_from

        while True:
            began = self.seconds
            count = min(runs - built, sizer.work_for(end - began))
            try:
                wave.construct(range(built, built + count), first_run, must_hurry)
            except OutOfTime:
                if has_solution():
                    return built
                raise
            built += count
            self._end_round(wave, search, built)
            sizer.learn(count, self.seconds - began)
            if self.rounds == 1:
                self.late = self.seconds_left < 0
            if built == runs or self.is_past(end - sizer.seconds_for(wave.resident)):
                return built

    def _improve_for(self, wave: Wave, search: Search, runs: int, first_run: int, steps: int, end: float) -> None:
        """Take `steps` steps. Progress and restarts go by the step, so the rounds' lengths change nothing."""
        sizer, per_step, done = self._round_sizer(1), FULL_PROGRESS // steps, 0
        restarts = search.restart_steps(steps)
        samples = sampled_steps(steps) if self._sampling else set()
        for stop in sorted((restarts | samples | {steps}) - {0}):
            while done < stop:
                if self.is_past(end - sizer.seconds_for(1)):
                    return
                began = self.seconds
                count = min(stop - done, sizer.work_for(end - began))
                wave.improve(runs, first_run, Steps(done, count, done * per_step, per_step))
                self._end_round(wave, search, runs)
                sizer.learn(count, self.seconds - began)
                done += count
                self.steps += count * runs
            if self._sampling:
                self._sampling.sample(wave, runs, first_run, done)
            if done in restarts:
                wave.restart(runs)

    def _improve_until(self, wave: Wave, search: Search, runs: int, first_run: int, end: float) -> None:
        """Step until `end`. Progress and restarts go by the clock."""
        sizer, start, done, score = self._round_sizer(1), self.seconds, 0, NO_MOVE
        restarts: list[float] = []
        for level in sorted(search.restarts, reverse=True):
            moment = start + (end - start) * level / PROGRESS_LEVELS
            if not restarts or restarts[0] - moment >= RESTART_SECONDS:
                restarts.insert(0, moment)
        while not self.is_past(end - sizer.seconds_for(1)):
            began = self.seconds
            has_adopted = (
                self._migration and done and self._migration.migrate(wave, runs, score, (began - start) / (end - start))
            )
            if restarts and restarts[0] <= began and done and not has_adopted:
                wave.restart(runs)
                restarts = [moment for moment in restarts if moment > began]
            count = sizer.work_for(end - began)
            if restarts:
                count = min(count, sizer.work_for(2 * (restarts[0] - began) + LAST_ROUND_SECONDS))
            if self._sampling:
                count = min(count, steps_to_next_sample(done))
            per_second = FULL_PROGRESS / max(end - start, CLOSING_SECONDS)
            first_progress, per_step = int((began - start) * per_second), int(sizer.seconds_for(1) * per_second)
            slices = min(count, int(sizer.seconds_for(count) / SLICE_SECONDS))
            taken = wave.improve_load_balanced(
                runs, first_run, Steps(done * runs, count, first_progress, per_step), slices
            )
            score = self._end_round(wave, search, runs)
            sizer.learn(max(1, taken // runs), self.seconds - began)
            done, self.steps = done + count, self.steps + taken
            if self._sampling:
                self._sampling.sample(wave, runs, first_run, done)

    def _end_round(self, wave: Wave, search: Search, runs: int) -> int:
        score = wave.best_score(runs)
        self.rounds += 1
        if self._migration:
            self._migration.note(score)
        if self._on_progress and self._on_progress(Progress(self.seconds, search.objective_of(score))) is True:
            self.cancelled = True
        return score

    def is_past(self, end: float) -> bool:
        """Let other solves have their turn, and tell whether to begin no further round.

        Args:
            end: The value of `seconds` at which the search is to end.
        """
        self._interrupt.give_way(end - self.seconds)
        return self.stopped or self.seconds >= end

    def _loading_seconds(self) -> float:
        return self.backend.loading_seconds + (0 if self.host is self.backend else self.host.loading_seconds)
