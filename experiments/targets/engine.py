"""Deadlines, threads, runs and workers."""

import cProfile
import pstats
import statistics
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from agileopt.experiments.scaling import WORKLOADS
from agileopt.experiments.targets.tools import generated, peak, timed

SIZES: dict[str, dict[str, Any]] = {
    "uflp": {"customers": 3000},
    "ocvrp": {"stores": 25, "customers": 150, "stock": "tight"},
    "display": {"items": 2000, "tables": 10},
    "iov": {"side": 16},
    "vrp": {"stops": 1000},
    "tpp": {"markets": 250, "products": 200},
    "flowshop": {"jobs": 100, "stages": 10},
}
STEPS = {"uflp": 4000, "ocvrp": 4000, "display": 100}
REPEATS = 10
RUN_COUNTS = 64, 512, 4096
STEP_FACTOR = 5  # so that 64 runs take about 0.1 s, and outweigh the few ms of preparing and checking
WORKER_SECONDS = 10


def deadlines() -> Iterator[str]:
    cases: list[tuple[str, str, dict[str, Any], dict[str, Any]]] = [
        *((problem, problem, sizes, {}) for problem, sizes in SIZES.items()),
        ("ocvrp", "ocvrp, too few vans", SIZES["ocvrp"], {"vehicles": 5}),
        ("ocvrp", "ocvrp, uncertain", SIZES["ocvrp"], {"sigma": 1.55, "reliability": 0.9}),
        ("vrp", "vrp, too few vehicles", {"stops": 500}, {"vehicles": 20}),
        ("vrp", "vrp, many rules", {"stops": 500, "rules": "shift,skips,pairs,zones,windows"}, {}),
    ]
    for problem, label, sizes, options in cases:
        instance = generated(problem, sizes, **options)
        for limit in 0.05, 0.2, 1.0:
            taken = [timed(instance, limit, seed=seed)[1] for seed in range(REPEATS if limit < 1 else 2)]
            yield f"{label}: limit {limit} s, longest {max(taken):.4f} s, allowed {1.1 * limit + 0.005:.3f} s"


def threads() -> Iterator[str]:
    for problem, steps in STEPS.items():
        instance = generated(problem, SIZES[problem])
        budgets = {
            "a work budget": {"runs": 32, "steps": steps, "team_size": 1},
            "the work of one team of 16": {"runs": 16, "steps": 2 * steps, "team_size": 16},
        }
        for label, budget in budgets.items():
            times = [[timed(instance, None, threads=n, **budget)[1] for n in (1, 2)] for _ in range(5)]
            ratio = statistics.median(one / two for one, two in times)
            yield f"{problem}: two threads do {label} {ratio:.2f} times as fast"
        work = [[timed(instance, 0.5, threads=n, seed=seed)[0].stats["steps"] for n in (1, 2)] for seed in range(5)]
        ratio = statistics.median(two / one for one, two in work)
        yield f"{problem}: in a time limit, two threads take {ratio:.2f} times the steps of one"


def runs() -> Iterator[str]:
    for problem, (sizes, steps) in WORKLOADS.items():
        instance = generated(problem, sizes)
        turns = [
            [timed(instance, None, runs=count, steps=STEP_FACTOR * steps)[1] / count for count in RUN_COUNTS]
            for _ in range(3)
        ]
        each = dict(zip(RUN_COUNTS, map(min, zip(*turns, strict=True)), strict=True))
        times = ", ".join(f"{1000 * seconds:.3f} ms at {count:,}" for count, seconds in each.items())
        yield f"{problem}: a run takes {times}: within {100 * (max(each.values()) / min(each.values()) - 1):.0f}%"


def many_runs() -> Iterator[str]:
    for problem, (sizes, _) in WORKLOADS.items():
        seconds = timed(generated(problem, sizes), None, runs=65_536, steps=2)[1]
        yield f"{problem}: 65,536 runs of 2 steps in {seconds:.1f} s; peak so far {peak()}"


def overhead() -> Iterator[str]:
    """Split a solve's time into kernels that search, the rest of the engine, and the problem's own Python."""
    for problem, sizes in SIZES.items():
        instance, shares = generated(problem, sizes), []
        for seed in range(REPEATS):
            with cProfile.Profile(builtins=False) as profile:
                seconds = timed(instance, 0.1, seed=seed)[1]
            spent = {(Path(key[0]).stem, key[2]): row[3] for key, row in pstats.Stats(profile).stats.items()}  # type: ignore[attr-defined]
            searching = spent["wave", "construct"] + sum(
                took for (_, function), took in spent.items() if function == "improve_load_balanced"
            )
            shares.append(((spent["engine", "run"] - searching) / seconds, 1 - spent["engine", "run"] / seconds))
        own, around = (100 * statistics.median(column) for column in zip(*shares, strict=True))
        yield f"{problem}: of 0.1 s under the profiler, the engine takes {own:.1f}%, preparing and checking {around:.1f}%"


def workers() -> Iterator[str]:
    from distributed import Client, LocalCluster

    instance, steps = generated("ocvrp", SIZES["ocvrp"]), []
    for count in 1, 2:
        with (
            LocalCluster(n_workers=count, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
            Client(cluster) as client,
        ):
            timed(instance, 0.5, cluster=client)
            result, seconds = timed(
                instance, WORKER_SECONDS, cluster=client, runs=16, team_size=1
            )  # a team is not split
            steps.append(result.stats["steps"])
            yield f"{count} worker(s) of one thread: {steps[-1]:,} steps in {seconds:.2f} s"
    yield f"two workers take {steps[1] / steps[0]:.2f} times the steps of one"


MEASUREMENTS = deadlines, threads, runs, many_runs, overhead, workers
