"""The `cpu` backend: compiled kernels on a pool of threads, with the GIL released."""

import itertools
import math
import os
from collections.abc import Callable, Sequence
from typing import Any

from agileopt.cpu_fallback.host import HostMemory
from agileopt.cpu_fallback.launch import CpuLaunch
from agileopt.cpu_fallback.native import load
from agileopt.cpu_fallback.replayer import CallTable, TeamEpoch, load_loops
from agileopt.cpu_fallback.thread_pool import run_on_threads
from agileopt.kernel.backend import Phase, Repeat, loading
from agileopt.kernel.records import shape_of

MAX_THREADS = 1024
SHARES_PER_MEMBER = 4  # of an epoch's proposals, for each thread that works on the team


class CpuBackend(HostMemory):
    name = "cpu"

    def __init__(self, threads: int | None) -> None:
        self.threads = min(int(threads or usable_cores()), MAX_THREADS)

    def bind(self, kernel: Callable[..., None], *arguments: Any, integers: int = 0) -> CpuLaunch:
        shapes = (*map(shape_of, arguments), *[int] * integers)
        with loading(self):
            native = load(kernel, shapes)
        return CpuLaunch(native, arguments, integers, self.threads)

    def cycle(self, phases: Sequence[Phase], runs: int, team_bits: int) -> Callable[[int], None]:
        """A thread leads one team after another. Once none is left, it helps with those that others lead."""
        with loading(self):
            load_loops()
        members = [range(first, min(runs, first + (1 << team_bits))) for first in range(0, runs, 1 << team_bits)]
        shares = SHARES_PER_MEMBER * math.ceil(self.threads / len(members))
        teams = [TeamEpoch([phase.call(one, team_bits) for phase in phases], min(shares, len(one))) for one in members]

        def repeat(times: int) -> None:
            for team in teams:
                team.reset()
            unled, helpers = iter(teams), itertools.count()

            def work() -> None:
                try:
                    for team in unled:
                        team.lead(times)
                except BaseException:  # Ctrl-C may have left a team without its leader
                    for team in teams:
                        team.dismiss_helpers()
                    raise
                last_led, first = teams[-self.threads :], next(helpers)
                for turn in range(len(last_led)):
                    last_led[(first + turn) % len(last_led)].help()

            run_on_threads(work, min(self.threads, runs))

        return repeat

    def launch_together(self, queues: Sequence[Sequence[Repeat]]) -> None:
        """A thread takes a whole queue at a time, so that its memory stays in one core's cache."""
        if len(queues) < self.threads:
            for repeat in itertools.chain.from_iterable(queues):
                repeat.make()
            return
        with loading(self):
            load_loops()
        untaken = iter(queues)

        def work() -> None:
            for queue in untaken:
                for repeat in queue:
                    CallTable(repeat.calls).replay(repeat.times)

        run_on_threads(work, self.threads)


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
