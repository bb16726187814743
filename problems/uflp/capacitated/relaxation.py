"""Lagrangian relaxation of "serve each customer once", raised by the volume algorithm (Barahona and Anbil, 2000).

Any multipliers give a bound, as long as none exceeds its customer's `multiplier_limit`: the links that were left out
then have no profit. The running mean of the subproblems' solutions estimates how far the linear relaxation opens each
site, which guides the search. An iteration takes time linear in the links that have a profit, and sorts the sites.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from agileopt.engine.engine import Engine
from agileopt.kernel.backend import Host, upload_record
from agileopt.problems.uflp.capacitated.knapsacks import Knapsacks, solve_knapsacks
from agileopt.problems.uflp.capacitated.links import COST_BITS, Prepared

FIRST_STEP, SMALLEST_STEP, GREATEST_STEP = 0.02, 2e-5, 0.2  # the rise that a step aims at, as a share of the bound
LONGEST_MOVE = 0.5  # of a multiplier in one step, as a share of its scale
FIRST_AVERAGING, LAST_AVERAGING = 0.2, 0.05  # the weight of the newest solution in the running means
PATIENCE = 6  # failures in a row that shorten the step
STEP_GROWTH, STEP_DECAY = 1.1, 0.66  # factors on the step, after a success and after those failures
ROUNDING = 1e-12  # of the terms of a bound, that floating point may have added
SOLVE, TALLY = range(2)  # the two passes of `solve_knapsacks`


class Relaxed(NamedTuple):
    """A solution of the relaxation, in the kernels' units."""

    bound: float
    multipliers: NDArray[np.float64]
    # A plan costs at least the sum of the multipliers and of its sites' reduced costs.
    reduced_costs: NDArray[np.float64]
    open_fractions: NDArray[np.float64]  # by site: how far it opens
    capacity_prices: NDArray[np.float64]  # by site: what one more unit of capacity would be worth


class Subproblem:
    def __init__(self, host: Host, prepared: Prepared) -> None:
        self._prepared, links = prepared, prepared.links
        count, sites, items = links.customer_count, links.site_count, len(links.site)
        self._knapsacks = Knapsacks(
            multiplier=np.zeros(count),
            open_fraction=np.zeros(sites),
            gain=np.zeros(sites),
            served=np.zeros(count),
            critical_ratio=np.zeros(sites),
            critical_share=np.zeros(sites),
            item_end=np.zeros(sites + 1, np.int64),
            item_customer=np.empty(items, np.int32),
            item_ratio=np.empty(items),
            ratios=np.empty(count),
            weights=np.empty(count, np.int64),
        )
        shared = Knapsacks(*map(host.share, self._knapsacks))
        self._launch = host.bind(solve_knapsacks, upload_record(host, links), shared, integers=1)
        self._free = np.flatnonzero(~prepared.is_fixed)
        self._capacities = links.capacity[self._free] + 1.0
        self._shortfall = float(links.required_load - links.capacity[:-1][prepared.is_fixed].sum())

    def solve(self, multipliers: NDArray[np.float64]) -> tuple[Relaxed, NDArray[np.float64]]:
        """Return the solution at these multipliers, and a subgradient."""
        knapsacks = self._knapsacks
        knapsacks.multiplier[:] = multipliers
        self._launch(range(1), SOLVE)
        reduced = self._prepared.links.opening_cost[:-1] - knapsacks.gain
        knapsacks.open_fraction[:] = open_fractions = self._open(reduced)
        self._launch(range(1), TALLY)
        paid = float(multipliers.sum())
        bound = paid + float((reduced * open_fractions).sum()) - ROUNDING * paid
        relaxed = Relaxed(
            bound=bound,
            multipliers=multipliers,
            reduced_costs=reduced,
            open_fractions=open_fractions,
            capacity_prices=knapsacks.critical_ratio.copy(),
        )
        return relaxed, 1 - knapsacks.served

    def _open(self, reduced: NDArray[np.float64]) -> NDArray[np.float64]:
        """Open the best sites: as many as are asked for, or those that pay and enough to hold the total load."""
        open_fractions, costs = self._prepared.is_fixed.astype(np.float64), reduced[self._free]
        if wanted := self._prepared.open_exactly:
            open_fractions[self._free[costs.argsort(kind="stable")[: wanted - len(open_fractions) + len(costs)]]] = 1
            return open_fractions
        order = (costs / self._capacities).argsort(kind="stable")
        sizes = self._capacities[order]
        needed = np.minimum(np.maximum((self._shortfall - sizes.cumsum()) / sizes + 1, 0), 1)
        open_fractions[self._free[order]] = np.maximum(needed, costs[order] < 0)
        return open_fractions


def relax(engine: Engine, prepared: Prepared, iterations: int, seconds: float) -> Relaxed:
    """Return the best multipliers that so many iterations or seconds find, with the mean extents."""
    subproblem, multiplier_limit = Subproblem(engine.host, prepared), prepared.multiplier_limit
    began, first = engine.seconds, _first_multipliers(prepared)
    best, direction = subproblem.solve(first)
    open_fractions, step, failures = best.open_fractions.copy(), FIRST_STEP, 0
    least_rise = max(float(first.sum()) / 100, 1.0)
    for iteration in range(iterations):
        progress = max(iteration / iterations, (engine.seconds - began) / max(seconds, 1e-9))
        if progress >= 1 or step < SMALLEST_STEP or engine.stopped:
            break
        engine.checkpoint()
        multipliers = best.multipliers
        move = direction * (multipliers + multipliers.sum() / len(multipliers) + 1)
        move[(multipliers >= multiplier_limit) & (move > 0)] = 0
        slope = float((move * direction).sum())
        length = min(step * max(best.bound, least_rise) / max(slope, 1e-9), LONGEST_MOVE)
        trial, subgradient = subproblem.solve(np.minimum(np.maximum(multipliers + length * move, 0), multiplier_limit))
        averaging = max(LAST_AVERAGING, FIRST_AVERAGING * math.sqrt(min(1.0, step / FIRST_STEP)))
        direction += averaging * (subgradient - direction)
        open_fractions += averaging * (trial.open_fractions - open_fractions)
        if trial.bound > best.bound:
            best, failures, step = trial, 0, min(STEP_GROWTH * step, GREATEST_STEP)
        elif (failures := failures + 1) >= PATIENCE:
            step, failures = STEP_DECAY * step, 0
    return best._replace(open_fractions=open_fractions)


def _first_multipliers(prepared: Prepared) -> NDArray[np.float64]:
    """Charge each customer its cheapest link, with its share of the site when that is full."""
    links = prepared.links
    lengths = np.diff(links.row_start)
    per_load = links.opening_cost / (links.capacity + 1.0)
    charges = links.cost + per_load[links.site] * np.repeat(links.load + 1.0, lengths)
    multipliers = np.minimum.reduceat(charges, links.row_start[:-1])
    # However large the sites are, a customer can expect some of its nearest to stay closed.
    rank = links.site_count // (2 * prepared.open_exactly) if prepared.open_exactly else 1
    nearby = links.cost[links.row_start[:-1] + np.clip(lengths - 2, 0, max(1, rank))]
    typical = min(float(np.median(nearby)), 1 << COST_BITS)
    return np.minimum(np.maximum(multipliers, np.minimum(nearby, 4 * typical)), prepared.multiplier_limit)
