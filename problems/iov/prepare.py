"""Turns an instance into the facility location kernels' integers: one matrix, which each period weighs anew."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agileopt.base.geometry import Places
from agileopt.base.slices import row_blocks
from agileopt.kernel.tiles import TILE
from agileopt.model.memo import Memo
from agileopt.problem import Infeasible
from agileopt.problems.iov.model import Instance, Service
from agileopt.problems.iov.radio import link_costs, modelled_links
from agileopt.problems.uflp.kernels.network import Network
from agileopt.problems.uflp.prepare import COST_BITS, NO_POINTS, scale_for, usable_facilities

UNSERVED = 1 << COST_BITS
LEAST_WEIGHT = 2.0 ** (1 - COST_BITS)  # the least weight at which a forbidden link's cost does not round to zero
GREATEST_WEIGHT = 2.0**21  # the greatest at which no cost overflows


@dataclass(frozen=True)
class Prepared:
    network: Network  # with the weights of all periods, and each unit's whole opening cost
    units: NDArray[np.intp]  # each of the kernels' units as one of the instance
    rates: NDArray[np.float64]  # [customer, kernels' unit], in the user's numbers
    scale: float  # the kernels' cost units per unit of the user's
    offset: float  # what every plan pays, and the kernels leave out

    def scaled(self, costs: NDArray[np.float64]) -> NDArray[np.int64]:
        return np.clip(costs * self.scale, -2 * UNSERVED, 2 * UNSERVED).astype(np.int64)


def prepare(instance: Instance, change_price: float, memo: Memo) -> Prepared:
    given, demands = instance.network, instance.demands
    units = usable_facilities(given)
    places = given.customer_places, given.facility_places
    rates, cheapest, spread = memo(_rates, given.costs, *places, given.unit_cost, instance.service, units)
    busiest = demands.max(axis=0)
    if (unservable := np.isinf(cheapest) & (busiest > 0)).any():
        raise Infeasible(f"no unit in service can serve {given.customer_name(int(unservable.argmax()))}")
    cheapest = np.nan_to_num(cheapest, posinf=0)
    opening = given.opening_costs[units] + 2 * change_price
    choices = memo(_choices, rates, opening, 2.0 ** np.frexp(busiest)[1])
    excess = np.nan_to_num(rates[np.arange(len(rates)), choices] - cheapest, posinf=0)
    # An upper bound on any period of one feasible plan. A link that alone costs twice as much is in no optimum.
    upper_bound = opening[np.union1d(choices, np.flatnonzero(given.fixed_open[units]))].sum() + float(excess @ busiest)
    scale = scale_for(4 * upper_bound) if upper_bound else 1.0
    useful = np.minimum(spread, 2 * upper_bound / demands.min(axis=0, where=demands > 0, initial=np.inf))
    # Rounded up to a power of two, so that most changes of demand leave the matrix as it is.
    spans = np.maximum(2.0 ** np.frexp(useful)[1] * (useful > 0), 1e-150)
    with np.errstate(over="ignore"):
        weights = np.where(
            demands > 0, np.clip(demands * spans * (2 * scale / UNSERVED), LEAST_WEIGHT, GREATEST_WEIGHT), 0
        )
    matrix = memo(_matrix, rates, cheapest, spans)
    network = Network(
        customer_count=len(rates),
        facility_count=len(units),
        tile_count=matrix.shape[1] // TILE,
        opening_cost=np.minimum(given.opening_costs[units] * scale, 2 * UNSERVED).astype(np.int64),
        matrix=matrix,
        customers=NO_POINTS,
        facilities=NO_POINTS,
        weight=weights,
        arc_excess=np.empty(0, np.int32),
        unserved=UNSERVED,
    )
    return Prepared(network, units, rates, scale, offset=float((demands @ cheapest).sum()))


def _rates(
    costs: Any, customers: Places, sites: Places, unit_cost: float, service: Service | None, units: NDArray[np.intp]
) -> tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.float64]]:
    """Return the cost of each link, each customer's least, and how far its greatest is above that."""
    count = len(customers if costs is None else costs)
    rates, cheapest, greatest = np.empty((count, len(units))), np.empty(count), np.empty(count)
    for rows in row_blocks(*rates.shape):
        if costs is not None:
            block = costs[rows][:, units]
        else:
            distances = customers[rows].distance_matrix(sites[units])
            block = (
                link_costs(modelled_links(distances, sites.geographic, service), service)
                if service
                else distances * unit_cost
            )
        rates[rows], cheapest[rows] = block, block.min(axis=1)
        greatest[rows] = block.max(axis=1, where=block < np.inf, initial=0)
    return rates, cheapest, np.maximum(0, greatest - cheapest)


def _choices(
    rates: NDArray[np.float64], opening: NDArray[np.float64], demands: NDArray[np.float64]
) -> NDArray[np.intp]:
    """Return the unit that would be cheapest for each customer alone, with its opening cost."""
    blocks = (rates[rows] * demands[rows, None] + opening for rows in row_blocks(*rates.shape))
    return np.concatenate([block.argmin(axis=1) for block in blocks])


def _matrix(rates: NDArray[np.float64], cheapest: NDArray[np.float64], spans: NDArray[np.float64]) -> NDArray[np.int64]:
    """Return the kernels' matrix. Each customer has a scale of its own, on which its span is half of UNSERVED."""
    matrix = np.zeros((rates.shape[1], -(-len(rates) // TILE) * TILE), np.int64)
    for rows in row_blocks(*rates.shape):
        with np.errstate(over="ignore"):
            shares = (rates[rows] - cheapest[rows, None]) / spans[rows, None] * (UNSERVED // 2)
        matrix[:, rows] = np.minimum(shares, UNSERVED + 1, out=shares).T
    return matrix
