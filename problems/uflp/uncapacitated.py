"""Solves an instance without capacities."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from agileopt.memo import Memo
from agileopt.problem import Engine
from agileopt.problems.uflp import check
from agileopt.problems.uflp.bound import Ascent
from agileopt.problems.uflp.model import Instance
from agileopt.problems.uflp.prepare import prepare
from agileopt.problems.uflp.search import PAPER_THRESHOLDS, build_search, decode_arrays

SEARCH_SHARE = 0.5  # of the time, when a bound is wanted too
SAME_COST = 1e-9  # a bound this close to the objective differs from it by the rounding of the costs alone

Indices = NDArray[np.intp]
Start = tuple[Indices, Indices | None] | None


class Outcome(NamedTuple):
    opened: Indices
    assignment: Indices
    bound: float | None
    # For alternatives: the open facilities and the assignment in any `best` buffer of the first search.
    decode: Callable[[NDArray[np.int32]], tuple[Indices, Indices]] | None


def solve(
    instance: Instance,
    engine: Engine,
    start: Start,
    prove_bound: bool,
    share: float = 1.0,
    method: str = "best",
    thresholds: Any = PAPER_THRESHOLDS,
) -> tuple[Indices, Indices, float | None]:
    """Return the open facilities, each customer's, and a bound if one is asked for, in a share of the time left."""
    return solve_with_decoder(instance, engine, start, prove_bound, share, method, thresholds)[:3]


def solve_with_decoder(
    instance: Instance,
    engine: Engine,
    start: Start,
    prove_bound: bool,
    share: float = 1.0,
    method: str = "best",
    thresholds: Any = PAPER_THRESHOLDS,
) -> Outcome:
    """As `solve`, with the means to decode alternatives too."""
    prepared = prepare(instance, Memo() if prove_bound else engine.memo)
    kept = None if start is None else np.asarray(start[0]).tolist()
    search = build_search(prepared, method, kept, instance.open_exactly or 0, engine.budget.seconds, thresholds)
    found = engine.run(search, share * (SEARCH_SHARE if prove_bound else 1.0))
    decode = partial(decode_arrays, instance, prepared)
    opened, assignment = decode(found.best)
    if not prove_bound:
        return Outcome(opened, assignment, None, decode)
    proven = Ascent(engine, prepared, instance.open_exactly, found, search.finishing_seconds)
    paid = check.service_costs(instance, assignment)
    objective = float(instance.opening_costs[opened].sum() + paid.sum())
    lowest = proven.run(prepared.in_kernel_units(paid, found.best))
    bound = objective if math.isclose(lowest, objective, rel_tol=SAME_COST) else min(lowest, objective)
    return Outcome(opened, assignment, bound, decode)
