"""The p-center problem, as a series of set-covering problems with an ever smaller radius.

The farthest-first rule gives a start, and `weighting.py` shrinks its radius, so the plan always has P facilities and
never gets worse. The lower bound bisects on the radius, with one greedy packing of the customers for each trial.
"""

import math

import numpy as np
from numpy.typing import NDArray

from agileopt.base.slices import OutOfTime, row_blocks
from agileopt.problem import Engine
from agileopt.problems.uflp.covering import search
from agileopt.problems.uflp.search import shuffled

STAGE_SHARES = (0.1, 0.3, 1.0)  # of the time left. Each stage lists only the links within the radius reached so far
LINKS_PER_SECOND = 500_000  # of a time limit, so that sorting them leaves time to search
LEAST_LINKS = 100_000  # that are kept however short the time is
BISECTIONS = 24  # for the bound, at most


def least_radius(
    engine: Engine,
    distances: NDArray[np.float64],
    count: int,
    is_fixed: NDArray[np.bool_],
    is_open: NDArray[np.bool_],
    share: float,
) -> NDArray[np.bool_]:
    """Improve on the open facilities, so that the longest of the [customer, facility] distances in use is least."""
    is_timed = engine.budget.steps is None and engine.budget.seconds is not None
    most_links = search.MOST_LINKS
    if is_timed:
        most_links = min(most_links, max(LEAST_LINKS, int(LINKS_PER_SECOND * share * engine.seconds_left)))
    reserve = (1 - share) * engine.seconds_left if share < 1 and engine.budget.seconds is not None else 0.0
    lower_bound, order = distances.min(axis=1).max(), shuffled(len(is_open))
    for stage, part in enumerate(STAGE_SHARES):
        radius = radius_of(distances, is_open)
        if radius <= lower_bound or count == is_fixed.sum() or engine.stopped or engine.seconds_left <= reserve:
            break
        is_link = distances <= radius if radius < math.inf else np.isfinite(distances)
        if radius < math.inf and (links := int(is_link.sum())) > most_links:
            is_candidate = is_open.copy()
            is_candidate[
                np.roll(order, stage * len(order) // len(STAGE_SHARES))[: len(order) * most_links // links]
            ] = True
            is_link &= is_candidate
        tightest = search.tightest_cover(search.graph_of(is_link, distances), count, is_fixed, is_open)
        try:
            found, is_cover = search.find_cover(
                engine, tightest, part * (1 - reserve / max(engine.seconds_left, reserve, 1e-9)), stage
            )
        except OutOfTime:
            break
        if is_cover:
            is_open = farthest_first(distances, count, found)
    return is_open


def radius_of(distances: NDArray[np.float64], is_open: NDArray[np.bool_]) -> float:
    return float(distances[:, is_open].min(axis=1, initial=math.inf).max())


def farthest_first(distances: NDArray[np.float64], count: int, is_open: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Open the nearest closed facility of the farthest customer until there are `count` (Gonzalez, 1985)."""
    is_open = is_open.copy()
    nearest = distances[:, is_open].min(axis=1, initial=math.inf)
    for _ in range(count - int(is_open.sum())):
        closed = np.flatnonzero(~is_open)
        facility = closed[distances[nearest.argmax(), closed].argmin()]
        is_open[facility], nearest = True, np.minimum(nearest, distances[:, facility])
    return is_open


def radius_bound(engine: Engine, distances: NDArray[np.float64], count: int, radius: float) -> float:
    """Return a lower bound. A radius is too small if `count` + 1 customers have no facility in common within it."""
    low, high = float(distances.min(axis=1).max()), radius
    for turn in range(BISECTIONS if radius < math.inf else 0):
        if low >= high or engine.stopped or engine.seconds_left <= 0:
            break
        trial = (low + high) / 2 if turn else high
        is_link = distances < trial
        if _packing_size(is_link) > count:
            low = min(distances[rows].min(where=~is_link[rows], initial=radius) for rows in row_blocks(*is_link.shape))
        else:
            high = trial
    return float(low)


def _packing_size(is_link: NDArray[np.bool_]) -> int:
    """Count customers that share no facility, taking those with the fewest first."""
    is_taken, size = np.zeros(is_link.shape[1], bool), 0
    for customer in np.argsort(is_link.sum(axis=1), kind="stable"):
        if not (is_link[customer] & is_taken).any():
            is_taken, size = is_taken | is_link[customer], size + 1
    return size
