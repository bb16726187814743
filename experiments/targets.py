"""Measures the speed and memory figures of the docs: python -m agileopt.experiments.targets [NAME ...]

Each measurement has a process of its own, so that the peak memory is its own too. Run `agileopt warmup` first.
"""

import json
import multiprocessing
import resource
import statistics
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import agileopt

SIZES: dict[str, dict[str, Any]] = {
    "uflp": {"customers": 3000},
    "ocvrp": {"stores": 25, "customers": 150, "stock": "tight"},
    "display": {"items": 2000, "tables": 10},
}
STEPS = {"uflp": 4000, "ocvrp": 4000, "display": 100}
REPEATS = 10


def generated(problem: str, sizes: dict[str, Any], **options: Any) -> Any:
    instance = agileopt.read(problem, agileopt.generate(problem, **sizes), **options)
    agileopt.solve(
        agileopt.read(problem, agileopt.generate(problem), **options), 0.05, backend="cpu"
    )  # loads the kernels
    return instance


def timed(instance: Any, limit: float, **options: Any) -> tuple[agileopt.Result, float]:
    started = time.perf_counter()
    result = agileopt.solve(instance, limit, backend="cpu", **options)
    return result, time.perf_counter() - started


def peak() -> str:
    return f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == 'darwin' else 1e9 / 1024):.2f} GB"


def deadlines() -> Iterator[str]:
    cases: list[tuple[str, str, dict[str, Any]]] = [(problem, problem, {}) for problem in SIZES]
    cases += [
        ("ocvrp", "ocvrp, too few vans", {"vehicles": 5}),
        ("ocvrp", "ocvrp, uncertain", {"sigma": 1.55, "reliability": 0.9}),
    ]
    for problem, label, options in cases:
        instance = generated(problem, SIZES[problem], **options)
        for limit in 0.05, 0.2, 1.0:
            taken = [timed(instance, limit, seed=seed)[1] for seed in range(REPEATS if limit < 1 else 2)]
            yield f"{label}: limit {limit} s, longest {max(taken):.4f} s, allowed {1.1 * limit + 0.005:.3f} s"


def threads() -> Iterator[str]:
    for problem, sizes in SIZES.items():
        instance = generated(problem, sizes)
        pairs = [
            [timed(instance, 0.5, threads=count, runs=2, seed=seed)[0].stats["steps"] for count in (1, 2)]
            for seed in range(5)
        ]
        budget: dict[str, Any] = {"runs": 32, "steps": STEPS[problem], "backend": "cpu"}
        times = [
            [agileopt.solve(instance, threads=count, **budget).stats["seconds"] for count in (1, 2)] for _ in range(5)
        ]
        yield f"{problem}: two threads do a work budget {statistics.median(one / two for one, two in times):.2f} times as fast"
        ratio = statistics.median(two / one for one, two in pairs)
        yield f"{problem}: in a time limit, two threads take {ratio:.2f} times the steps of one"


def large_uflp() -> Iterator[str]:
    for opening_cost in 316_000, 31_600, 3160:
        instance = generated("uflp", {"customers": 100_000, "facilities": 10_000, "opening_cost": opening_cost})
        result, seconds = timed(instance, 10, bound=True)
        assert result.objective and result.bound
        gap = 100 * (result.objective / result.bound - 1)
        yield f"uflp 100,000 × 10,000, {len(result.solution['open'])} open: {gap:.2f}% above the bound, {seconds:.2f} s, {peak()}"


def large_ocvrp() -> Iterator[str]:
    for stock in "tight", "relaxed", "abundant":
        result, seconds = timed(
            generated("ocvrp", {"stores": 200, "customers": 2000, "products": 500, "stock": stock}), 1.5
        )
        yield f"ocvrp 200 × 2,000 × 500, {stock}: feasible {result.feasible}, {seconds:.2f} s, {peak()}"
    result, _ = timed(generated("ocvrp", SIZES["ocvrp"]), 1, method="paper")
    yield f"ocvrp 25 × 150, paper: {result.stats['runs'] / result.stats['seconds']:,.0f} solutions a second"


def large_display() -> Iterator[str]:
    result, seconds = timed(generated("display", {"items": 20_000, "pairs": 50, "tables": 20, "periods": 52}), 3)
    yield f"display 20,000 × 20 × 52: feasible {result.feasible}, {seconds:.2f} s, {peak()}"
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "shop.json").write_text(json.dumps(agileopt.generate("display", **SIZES["display"])))
        started = time.perf_counter()
        agileopt.read("display", Path(folder, "shop.json"))
        yield f"display, 2,000 items with a full matrix: read in {time.perf_counter() - started:.2f} s"


MEASUREMENTS: dict[str, Callable[[], Iterator[str]]] = {
    measure.__name__: measure for measure in (deadlines, threads, large_uflp, large_ocvrp, large_display)
}


def show(name: str) -> None:
    for line in MEASUREMENTS[name]():
        print(line, flush=True)


if __name__ == "__main__":
    for wanted in sys.argv[1:] or MEASUREMENTS:
        process = multiprocessing.get_context("spawn").Process(target=show, args=[wanted])
        process.start()
        process.join()
