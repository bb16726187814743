"""What the peers' models share. Each takes an instance in the JSON form that a session saves."""

import os
import shutil
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agileopt.base.geometry import Places
from agileopt.errors import InputError

Document = dict[str, Any]
PRECISION = 1000  # whole numbers for one of the instance's units, where a solver takes no others


class PeerRun:
    """A peer's clock, which starts once its model is built, and the solutions that it reports."""

    def __init__(
        self, seconds: float, seed: int, threads: int, record: Callable[[float, dict[str, Any]], None]
    ) -> None:
        self.seconds, self.seed, self.threads, self._record, self._started = seconds, seed, threads, record, 0.0

    def start(self) -> None:
        self._started = time.perf_counter()

    def report(self, solution: dict[str, Any]) -> None:
        self._record(time.perf_counter() - self._started, solution)


def program_path(name: str) -> str | None:
    """Return a peer's program: the one that the variable of its name in capitals gives, or else one on the path."""
    return shutil.which(os.environ.get(name.upper()) or name)


def places_of(rows: list[Document]) -> Places:
    axes = ("lon", "lat") if "lat" in rows[0] else ("x", "y")
    return Places(np.array([[row[axis] for axis in axes] for row in rows], np.float64), "lat" in rows[0])


def matrix_of(rows: list[list[float | None]]) -> NDArray[np.float64]:
    return np.nan_to_num(np.array(rows, np.float64), nan=np.inf)


def require(peer: str, **unmodelled: Any) -> None:
    for rule in (rule for rule, is_used in unmodelled.items() if is_used):
        raise InputError(f"our model for {peer} does not cover {rule.replace('_', ' ')}")
