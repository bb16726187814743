"""A quick rule that moves customers off overloaded units, for periods that the search has no time for.

An overloaded unit keeps its largest customers. In each round the others bid for their cheapest unit with room, and each
unit accepts the largest bids that fit. A round costs the bidders times the units, and every unit that has bids accepts
one.
"""

import numpy as np
from numpy.typing import NDArray

from agileopt.base.slices import row_blocks
from agileopt.problems.uflp.first import Rates
from agileopt.problems.uflp.model import TOLERANCE


def repair_overloads(
    rates: Rates,
    demands: NDArray[np.float64],
    capacities: NDArray[np.float64],
    opening: NDArray[np.float64],
    chosen: NDArray[np.intp],
) -> NDArray[np.intp]:
    """Return each customer's unit. `opening` is infinite for a unit that must stay off. Whoever fits nowhere stays put."""
    chosen, units, opening = chosen.copy(), np.arange(len(capacities)), np.maximum(opening, 0)
    room = np.where(np.isinf(opening), 0, capacities * (1 + TOLERANCE / 2))
    bidders = np.argsort(-demands, kind="stable")[: np.count_nonzero(demands)]
    bids, total = chosen[bidders], demands.sum()
    while len(bidders):
        is_accepted = _running_loads(bids, demands[bidders]) <= room[bids]
        winners, won, bidders = bidders[is_accepted], bids[is_accepted], bidders[~is_accepted]
        chosen[winners], opening[won] = won, 0
        room -= np.bincount(won, demands[winners], len(room))
        shared = opening / np.clip(room, 1e-100, total)  # as if the unit were filled
        bids, has_offer = np.empty_like(bidders), np.empty(len(bidders), bool)
        for rows in row_blocks(len(bidders), len(units)):
            customers = bidders[rows, None]
            offers = np.where(demands[customers] <= room, rates(customers, units) + shared, np.inf)
            bids[rows], has_offer[rows] = offers.argmin(axis=1), offers.min(axis=1) < np.inf
        bidders, bids = bidders[has_offer], bids[has_offer]
    return chosen


def _running_loads(units: NDArray[np.intp], loads: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return each load plus the earlier ones on the same unit. A unit's first is exact, so that it is sure to fit."""
    order = np.argsort(units, kind="stable")
    before, running = np.cumsum(loads[order]) - loads[order], loads.copy()
    running[order] += before - before[np.searchsorted(units[order], units[order])]
    return running
