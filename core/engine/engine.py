"""The engine: turns a solve's budget into searches on its backends, and accounts for their work."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict
from typing import Any

from agileopt.engine.batch import Batch, Done
from agileopt.engine.budget import MAX_RUNS, Budget
from agileopt.engine.clock import Clock, Progress
from agileopt.engine.interrupt import Interrupt
from agileopt.engine.migration import Migration
from agileopt.engine.pool import Encoded, Pool, Pooling
from agileopt.engine.replicas import ReplicaWave
from agileopt.engine.round_loop import HURRY_SECONDS, RoundLoop, Work
from agileopt.engine.round_sizer import CLOSING_SECONDS, RoundSizer
from agileopt.engine.search import Found, Search, Task
from agileopt.engine.teams import open_wave, team_bits_for
from agileopt.engine.wave import Wave
from agileopt.kernel import fork
from agileopt.kernel.backend import Backend, Host
from agileopt.model.memo import Memo

ROUND_SECONDS = 0.04
GPU_ROUND_SHARE = 0.2  # of that, for a round on a GPU, which keeps a run's launch under 20 million instructions
MOST_BATCH_ROUNDS = 6  # a round of a batch may take as long as so many of one search
MOST_RUNS_PER_THREAD = 16  # runs that share a CPU thread under a time limit
GPU_STEP_SECONDS = 5e-5  # a guess, which only sizes the teams under a time limit
GPU_SHARE = 0.98  # of the time, so that its answer is in when the CPU's is
GPU_WAIT_SECONDS = 0.002, 0.25  # for its round in flight: at least, and at most, so that Ctrl-C is answered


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
        self.clock = Clock(budget.seconds, interrupt, on_progress, {backend, host})
        self.pooling = Pooling()
        self.runs = self.steps = 0  # of a search without kernels, which counts its own
        self._work: dict[Backend, Work] = defaultdict(Work)
        self._wins: Counter[Backend] = Counter()  # the searches of both in which it had the better answer
        self._late_gpu_rounds = 0
        self._gpu_fault = host.gpu_fault
        self._wants_steps = self._was_late = False

    @property
    def seconds(self) -> float:
        """The time since the solve began, less that spent compiling and loading kernels."""
        return self.clock.seconds

    @property
    def seconds_left(self) -> float:
        """The time until the deadline, which is infinite without a time limit."""
        return self.clock.seconds_left

    @property
    def stopped(self) -> bool:
        """Whether Ctrl-C, the progress callback or the service has asked the solve to end."""
        return self.clock.stopped

    def give_way(self) -> None:
        """Let other solves have their turn."""
        self.clock.give_way()

    def checkpoint(self) -> None:
        """Between two slices of work before there is a solution: give way to other solves, or raise `OutOfTime`."""
        self.clock.checkpoint()

    def must_end(self, objective: float | None) -> bool:
        """For a search on the host, without kernels: report its progress, and tell whether to stop.

        Args:
            objective: That of its best solution so far, or None if it has no feasible one.
        """
        self.clock.interrupt.armed = True
        self.give_way()
        self.clock.report(lambda: objective)
        return self.stopped or self.seconds_left <= CLOSING_SECONDS

    def is_late(self, seconds: float) -> bool:
        """For a search on the host that has no solution yet: tell whether it is stopped, or well past its deadline.

        Args:
            seconds: How far past the deadline it may go.
        """
        self.give_way()
        return self.stopped or self.seconds_left < -seconds

    def leave_gpu(self, fault: str) -> None:
        """Go on with the CPU alone, on the same clock.

        Args:
            fault: What went wrong on the GPU, for the result's warning.
        """
        self.backend, self._gpu_fault = self.host, fault
        self.runs = self.steps = self._late_gpu_rounds = 0
        self._work.clear()
        self.pooling.pool = None
        self.pooling.close(self.clock)
        self.clock.interrupt.armed = False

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
        pool = self.pooling.pool_for(search, self.clock)
        is_timed = self.budget.runs is None and self.budget.steps is None
        if is_timed and not search.deterministic and self.backend.with_host:
            return self._run_on_both(search, share, first_run, pool)
        loop = self._open_loop(self.backend, self.clock, search, share, first_run, pool)
        return self._run_loop(self.backend, loop, self._end_of(search, share))

    def run_many(self, tasks: Sequence[Task], seconds: float) -> list[Done]:
        """Run searches side by side, in shared launches. They report no progress, and give no alternatives.

        Args:
            tasks: The searches with their own budgets, as from `task_of`.
            seconds: For all of them together; infinite under a work budget.

        Returns:
            What each has found, and the work that it did.
        """
        end, self.clock.interrupt.armed = self.seconds + seconds - CLOSING_SECONDS, True
        sizer = RoundSizer(1, min(len(tasks), MOST_BATCH_ROUNDS) * self._round_seconds(self.backend, self.clock))

        def must_hurry() -> bool:
            self.checkpoint()
            return self.stopped or self.seconds > end + HURRY_SECONDS

        done = Batch(self.backend, self.memo, self.clock, sizer, end).run(tasks, must_hurry)
        self._count_batch(tasks, done)
        return done

    def task_of(self, search: Search, share: float = 1.0, first_run: int = 0) -> Task:
        """Return a search with what the budget gives it.

        Args:
            search: What is to run.
            share: As for `run`.
            first_run: As for `run`.
        """
        return self._task_on(self.backend, search, share, first_run)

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

    def pooled(self) -> list[Encoded]:
        """Return the feasible solutions that the first search met, the best first, and free the time kept for them."""
        return self.pooling.close(self.clock)

    def statistics(self) -> dict[str, Any]:
        """Return the work done and the hardware, for the result's `stats`."""
        total, worker = self._total_work(), self.backend if self._work else self.host
        stats = {"backend": worker.name, "runs": total.runs, "steps": total.steps, "seconds": self.seconds}
        stats |= {"interrupted": self.stopped, **worker.describe()}
        if len(self._work) > 1:
            devices = {one.name: {**asdict(work), "wins": self._wins[one]} for one, work in self._work.items()}
            devices[self.backend.name]["late_rounds"] = self._late_gpu_rounds
            stats |= {**self.host.describe(), "devices": devices}
        if self._gpu_fault:
            stats["gpu_fault"] = self._gpu_fault
        return stats

    def notes(self) -> Iterator[str]:
        """Yield the result's notes on how the search ended."""
        if self._was_late:
            yield f"The time limit of {self.budget.seconds:g} s was too short: this is the first solution found."
        if self.stopped:
            yield "Stopped early: this is the best solution so far."
        elif self._late_gpu_rounds:
            yield "The GPU's last round did not end in time, so only its earlier rounds count."

    def warnings(self) -> Iterator[str]:
        """Yield the result's warnings on the search."""
        if self._gpu_fault:
            yield f"The CPU searched alone: {self._gpu_fault}"
        if self._wants_steps and (total := self._total_work()).runs and not total.steps:
            yield "No step of the search was taken in the time at hand, so this first solution may be far from the best."

    def _task_on(self, backend: Backend, search: Search, share: float, first_run: int) -> Task:
        runs, steps = 1 if search.deterministic else self.budget.runs, self.steps_of(search)
        is_for_threads = runs is None and steps != 0 and backend is self.host
        team_bits = 0 if is_for_threads or (runs, first_run) == (1, 0) else self.team_bits_of(search, share)
        return Task(search, self.seed, first_run, runs, steps, team_bits)

    def _open_loop(
        self, backend: Backend, clock: Clock, search: Search, share: float, first_run: int, pool: Pool | None
    ) -> RoundLoop:
        """Choose the number of runs, and the kind of wave that suits the budget."""
        task, threads = self._task_on(backend, search, share, first_run), self.host.threads
        wave: Wave | None = None
        if task.runs is None and task.steps == 0:
            task = task._replace(runs=MAX_RUNS)
        elif task.runs is None and backend is self.host:
            seconds = share * max(0, self.seconds_left)
            if task.steps is None and threads > 1 and self._threads_share(search, seconds):
                wave = ReplicaWave(backend, self.memo, search, fork(0, self.seed), threads, False)
            else:
                each = max(1, int(min(MOST_RUNS_PER_THREAD, seconds / search.run_seconds)))
                task = task._replace(runs=threads * each)
        wave = wave or open_wave(backend, self.memo, search, self.seed, task.runs, task.steps, task.team_bits)
        return RoundLoop(task, wave, clock, self._round_seconds(backend, clock), pool)

    def _threads_share(self, search: Search, seconds: float) -> bool:
        """Tell whether CPU threads should work on one solution."""
        if search.cooperation is None:
            return False
        return self.budget.team_size > 1 if self.budget.team_size else seconds < search.cooperation.shared_seconds

    def _run_loop(self, backend: Backend, loop: RoundLoop, end: float) -> Found:
        is_first, self.clock.interrupt.armed = not self._work, True
        found = loop.run(end)
        self._work[backend].add(loop.work)
        self._was_late |= is_first and loop.was_late
        return found

    def _run_on_both(self, search: Search, share: float, first_run: int, pool: Pool | None) -> Found:
        """Search on the CPU as if there were no GPU, and on the GPU from a thread that cannot make the answer late."""
        migration = Migration()
        gpu_clock, gpu_pool = self.clock.for_thread(migration.interrupt), pool and Pool(search, self.pooling.wanted)
        cpu = self._open_loop(self.host, self.clock, search, share, first_run, pool)
        gpu = self._open_loop(self.backend, gpu_clock, search, share, first_run + MAX_RUNS // 2, gpu_pool)
        for loop in cpu, gpu:
            loop.wave.load_migration()
            loop.migration = migration
        gpu_end = self._end_of(search, share * GPU_SHARE)
        migration.start_gpu_search(lambda: gpu.run(gpu_end))
        try:
            found = self._run_loop(self.host, cpu, self._end_of(search, share))
        finally:
            least, most = GPU_WAIT_SECONDS
            has_ended = migration.close(min(most, max(least, self.seconds_left - search.finishing_seconds)))
        self._work[self.backend].add(gpu.work)
        self._late_gpu_rounds += not has_ended
        self._gpu_fault = self._gpu_fault or migration.fault
        if has_ended and pool and gpu_pool:  # a GPU search that is late may still write to its pool
            pool.merge(gpu_pool)
        if (gpu_found := migration.gpu_found) and gpu_found.score < found.score:
            self._wins[self.backend] += 1
            return gpu_found
        self._wins[self.host] += 1
        return found

    def _end_of(self, search: Search, share: float) -> float:
        left = self.seconds_left - search.finishing_seconds
        return left if math.isinf(left) else self.seconds + share * left - CLOSING_SECONDS

    def _round_seconds(self, backend: Backend, clock: Clock) -> float:
        return min(ROUND_SECONDS * (1 if backend is self.host else GPU_ROUND_SHARE), clock.interrupt.round_seconds)

    def _count_batch(self, tasks: Sequence[Task], done: Sequence[Done]) -> None:
        self._wants_steps |= any(task.steps != 0 for task in tasks)
        self._work[self.backend].add(Work(sum(one.runs for one in done), sum(one.steps for one in done), 1))

    def _total_work(self) -> Work:
        total = Work(self.runs, self.steps)
        for work in self._work.values():
            total.add(work)
        return total
