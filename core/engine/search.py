"""What a problem hands to the engine."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from agileopt.kernel import Buffer

PROGRESS_LEVELS = 1024


@dataclass(frozen=True)
class Search:
    """One search: its data, a run's state, and three functions that all lanes of a block call together.

    - `construct(data, state, stream, run)` builds a solution.
    - `step(data, state, stream, progress)` tries to improve it; progress rises from 0 to `PROGRESS_LEVELS - 1`.
    - `report(data, state)` brings the `best` buffer up to date and returns its score: lower is better.
      It is called after any number of steps, and must not change what later steps do.
    """

    data: Any
    state: Any
    best: Buffer  # one of the state's buffers, of int32
    construct: Callable[..., None]
    report: Callable[..., int]
    step: Callable[..., None] | None = None  # None: as many constructions as the budget allows
    default_steps: int = 1000  # for a work budget that gives only the runs
    deterministic: bool = False  # every run would give the same solution, so one is enough
    restarts: tuple[int, ...] = ()  # levels of progress at which the worse half of an island restarts from its best
    inbox: Buffer | None = None  # if given, a restart only copies the island's `best` here, for `step` to use
    objective_of: Callable[[int], float | None] = float  # a score as the user's objective; None if infeasible
    run_seconds: float = math.inf  # what one run can use of a CPU core; a longer time limit buys more runs
    finishing_seconds: float = 0.0  # kept back from a time limit for decoding and checking the solution


class Found(NamedTuple):
    score: int
    best: NDArray[np.int32]
