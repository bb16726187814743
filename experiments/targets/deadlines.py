"""Each problem at its stated limits: how late a solve ends, and how soon it stops when asked to."""

import signal
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import agileopt
from agileopt.experiments.targets.tools import peak, timed

LIMIT, INTERRUPT_SECONDS = 1, (0.3, 1.5, 4)
SHOP = {"items": 20_000, "pairs": 50, "periods": 52}
LARGEST: list[tuple[str, dict[str, Any]]] = [
    ("display", {**SHOP, "tables": 200}),
    ("display", {**SHOP, "tables": 20, "slots": 500}),
    ("display", {"items": 500_000, "pairs": 4, "tables": 1000, "periods": 100}),
    ("display", {"items": 3000, "tables": 4, "slots": 500, "periods": 1000}),
    ("iov", {"side": 100, "periods": 100}),
    ("iov", {"side": 30, "periods": 2000}),
    ("shelf", {"items": 640, "max_facings": 120}),
    ("shelf", {"items": 100_000}),
    ("uflp", {"customers": 1_000_000, "facilities": 1_000_000, "opening_cost": 1000}),
    ("vrp", {"stops": 99_999}),
    ("vrp", {"stops": 99_999, "rules": "shift,windows"}),
    ("vrp", {"stops": 99_999, "rules": "balance"}),
    ("ocvrp", {"stores": 999, "customers": 9000, "products": 500}),
    ("tpp", {"markets": 4999, "products": 4000, "highest_price": 1000}),
    ("flowshop", {"jobs": 2000, "stages": 50, "customers": 2000}),
]


def _matrices() -> Iterator[tuple[str, str, Callable[[], Any]]]:
    """As arrays, since lists of this size would take gigabytes."""
    random = np.random.default_rng(0)

    def costs() -> Any:
        return {"opening_costs": np.full(10_000, 300.0), "costs": random.random((20_000, 10_000)) * 1000}

    def roads() -> Any:
        nodes = [{}, *({"demand": 1} for _ in range(9999))]
        return {"capacity": 10, "nodes": nodes, "distances": random.random((10_000, 10_000))}

    yield "uflp", "a matrix of 200,000,000", costs
    yield "vrp", "a matrix of 10,000 nodes", roads


def _largest() -> Iterator[tuple[str, Any]]:
    for problem, sizes in LARGEST:
        yield f"{problem} {sizes}", agileopt.read(problem, agileopt.generate(problem, **sizes))
    for problem, label, document in _matrices():
        yield f"{problem}, {label}", agileopt.read(problem, document())


def largest_deadlines() -> Iterator[str]:
    for label, instance in _largest():
        for method in "best", "paper":
            if (instance.problem, method) != ("flowshop", "paper"):  # which takes fewer jobs
                result, seconds = timed(instance, LIMIT, method=method)
                outcome = (
                    f"feasible {result.feasible}, {result.stats['steps']:,} steps, {len(result.warnings)} warning(s)"
                )
                yield f"{label}, {method}: {seconds:.2f} s of {LIMIT}, {outcome}, {peak()} so far"


def largest_interrupts() -> Iterator[str]:
    for label, instance in _largest():
        yield f"{label}: Ctrl-C took {', '.join(f'{_interrupted(instance, at):.2f}' for at in INTERRUPT_SECONDS)} s"


def _interrupted(instance: Any, seconds: float) -> float:
    """Return how long a solve goes on after Ctrl-C."""
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a job in the background starts with it ignored
    timer, started = threading.Timer(seconds, signal.raise_signal, [signal.SIGINT]), time.perf_counter()
    timer.start()
    try:
        timed(instance, 60)
    except KeyboardInterrupt:
        pass
    finally:
        timer.cancel()
    return max(0, time.perf_counter() - started - seconds)


def largest_workbook() -> Iterator[str]:
    result = timed(agileopt.read("vrp", agileopt.generate("vrp", stops=99_999, rules="shift,windows")), LIMIT)[0]
    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        result.write(f"{folder}/plan.xlsx")
        yield f"the workbook of 99,999 stops with windows: {time.perf_counter() - started:.1f} s"


MEASUREMENTS = largest_deadlines, largest_workbook, largest_interrupts
