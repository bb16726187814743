"""Compiles on every core. The compiler holds the interpreter's lock, so that takes processes."""

import json
import subprocess
import sys
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from agileopt import registry
from agileopt.machine import diagnostics


def warm_up_all(problems: Sequence[str], hardware: dict[str, Any]) -> Iterator[tuple[str, str]]:
    """Yield each problem once it is ready, with the name of the backend."""
    for problem in problems:
        registry.find_problem(problem)
    cores = registry.open_backends("cpu", hardware["threads"])[1].threads
    # With cores to spare, lone runs, teams and threads that share a solution compile side by side too.
    budgets = range(len(diagnostics.WARMING_BUDGETS))
    shares = [[one] for one in budgets] if len(problems) < cores else [list(budgets)]
    pool = ThreadPoolExecutor(cores)
    try:
        jobs: dict[str, list[Future[None]]] = {problem: [] for problem in problems}
        samples = {problem: registry.find_problem(problem).samples() for problem in problems}
        # The longest jobs go first: the costly ones, and then those of the problems with the most samples.
        for is_costly in (True, False) if cores > 1 else ():
            for problem in sorted(samples, key=lambda problem: -len(samples[problem])):
                if any(sample.is_costly == is_costly for sample in samples[problem]):
                    jobs[problem] += [pool.submit(_in_process, problem, share, is_costly, hardware) for share in shares]
        for problem, futures in jobs.items():
            for future in futures:
                future.result()
            # This loads what they compiled, and raises any error that they met.
            yield problem, diagnostics.warm_up(problem, **hardware)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def command(problem: str, budgets: list[int], is_costly: bool, hardware: dict[str, Any]) -> list[str]:
    """Return what compiles a problem's costly samples, or its others, for those of the `WARMING_BUDGETS`."""
    return [sys.executable, "-m", __name__, json.dumps([problem, budgets, {**hardware, "is_costly": is_costly}])]


def _in_process(problem: str, budgets: list[int], is_costly: bool, hardware: dict[str, Any]) -> None:
    subprocess.run(command(problem, budgets, is_costly, hardware), capture_output=True)


if __name__ == "__main__":
    name, numbers, options = json.loads(sys.argv[1])
    diagnostics.warm_up(name, **options, budgets=[diagnostics.WARMING_BUDGETS[number] for number in numbers])
