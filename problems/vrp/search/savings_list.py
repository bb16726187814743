"""The sorted list of savings that a construction merges routes by (Clarke and Wright, 1964).

Driving from stop i straight to stop j, instead of ending one route at i and starting another at j, saves
c(i, depot) + c(depot, j) - c(i, j). Only arcs between near neighbours are listed, so the list grows linearly with the stops.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from agileopt.base.slices import checkpoint
from agileopt.problems.vrp.search.geography import Geography
from agileopt.problems.vrp.search.kernels.problem_data import NEIGHBOUR_SHIFT, NO_ROAD
from agileopt.problems.vrp.search.kernels.record import Savings

# A sorting key holds, from its high bits down: whether an arc saves nothing, its saving, and its index.
SAVING_BITS, ARC_INDEX_BITS = 36, 24
TIE_BITS = 8  # dropped from a saving: legs are rounded up, so two equal savings may differ in these
# λ in Martins's thesis: the share of the greatest saving that an arc from a delivery to a collection loses.
LEAST_DELAY, MOST_DELAY, DELAY_LEVELS = 0.05, 0.2, 16
TAIL_HASH, HEAD_HASH = 7, 13  # a hash of the arc picks its level, in place of the thesis's random draw
NO_SAVINGS = Savings(np.empty(0, np.int32), np.empty(0, np.int32), 0, 0, np.empty(0, np.int32))


class Arcs(NamedTuple):
    tails: NDArray[np.int32]
    heads: NDArray[np.int32]
    saved: NDArray[np.int64]  # in the kernels' unit of distance


def distance_savings(geography: Geography, collects: NDArray[np.bool_], reversible: bool) -> Savings:
    """Return the classic list. `collects` marks the backhaul stops."""
    return sorted_savings(neighbour_arcs(geography, reversible), collects, reversible)


def neighbour_arcs(geography: Geography, reversible: bool) -> Arcs:
    """List the pairs of neighbours, each once if routes can be reversed and else both ways."""
    neighbours, matrix = geography.neighbours, geography.roads.matrix
    tails = np.repeat(np.arange(1, len(neighbours.nodes), dtype=np.int32), neighbours.length - 1)
    heads, lengths = neighbours.nodes[1:, 1:].ravel(), neighbours.distances[1:, 1:].ravel()
    once = (tails < heads) | (lengths >= neighbours.distances[heads, -1])
    tails, heads, lengths = tails[once], heads[once], lengths[once].astype(np.int64) << NEIGHBOUR_SHIFT
    checkpoint()
    if not reversible:
        tails, heads, lengths = np.append(tails, heads), np.append(heads, tails), np.tile(lengths, 2)
    if len(matrix):
        lengths = matrix[rows[tails], rows[heads]] if len(rows := geography.roads.rows) else matrix[tails, heads]
    return Arcs(tails, heads, geography.homeward[tails] + geography.outward[heads] - lengths)


def sorted_savings(arcs: Arcs, collects: NDArray[np.bool_], reversible: bool) -> Savings:
    """Sort the arcs, the greatest saving first. The caller fills in the distribution of positions.

    An arc from a delivery to a collection is delayed, so that both halves of a route grow before they are joined.
    """
    tails, heads, saved = arcs
    positive = saved > 0
    if collects.any():
        is_interface = ~collects[tails] & collects[heads]
        level = (TAIL_HASH * tails + HEAD_HASH * heads) % DELAY_LEVELS
        delays = LEAST_DELAY + (MOST_DELAY - LEAST_DELAY) * (level / (DELAY_LEVELS - 1))
        saved = saved - (is_interface * delays * saved.max(where=saved < NO_ROAD, initial=0)).astype(np.int64)
        positive |= is_interface
    checkpoint()
    # The index makes every key distinct, so the fast unstable sort gives the same order everywhere.
    keys = ((~positive << SAVING_BITS) - (saved >> TIE_BITS)) << ARC_INDEX_BITS | np.arange(len(saved))
    order = np.sort(keys) & ((1 << ARC_INDEX_BITS) - 1)
    return NO_SAVINGS._replace(
        tails=tails[order], heads=heads[order], positive=int(positive.sum()), reversible=int(reversible)
    )
