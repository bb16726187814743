"""What the measurements share."""

import sys
import time
from collections.abc import Sequence
from typing import Any

import numpy as np
import psutil

import agileopt


def generated(problem: str, sizes: dict[str, Any], **options: Any) -> Any:
    """Return an instance, with its kernels loaded."""
    agileopt.solve(agileopt.read(problem, agileopt.generate(problem), **options), 0.05, backend="cpu")
    return agileopt.read(problem, agileopt.generate(problem, **sizes), **options)


def timed(instance: Any, limit: float | None, **options: Any) -> tuple[agileopt.Result, float]:
    started = time.perf_counter()
    result = agileopt.solve(instance, limit, backend="cpu", **options)
    return result, time.perf_counter() - started


def gap(result: agileopt.Result, reference: float | None) -> float:
    """Return the percentage by which a cost is above another."""
    return 100 * (result.objective / reference - 1) if result.feasible and result.objective and reference else np.inf


def milliseconds(seconds: Sequence[float]) -> str:
    middle, high, highest = 1000 * np.percentile(seconds, [50, 99, 100])
    return f"median {middle:.2f} ms, 99th percentile {high:.2f} ms, longest {highest:.2f} ms"


def peak() -> str:
    if sys.platform == "win32":
        return f"{psutil.Process().memory_info().peak_wset / 1e9:.2f} GB"
    import resource

    unit = 1 if sys.platform == "darwin" else 1024
    return f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9:.2f} GB"
