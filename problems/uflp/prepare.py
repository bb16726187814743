"""Turns an instance into the kernels' integers, with overflow ruled out.

Costs are scaled by a power of two, so that an upper bound on the optimum is just under 2^COST_BITS. A cost above that
bound is in no optimum, and counts as forbidden. Coordinates go onto an integer grid, and no matrix is built for them.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from agileopt.base.geometry import EARTH_RADIUS_KM, Places
from agileopt.base.scaling import power_of_two_scale
from agileopt.base.slices import checkpoint, row_blocks
from agileopt.kernel.tiles import TILE
from agileopt.model.memo import Memo, same
from agileopt.problem import Infeasible
from agileopt.problems.uflp.kernels.network import ARC_STEP_BITS, GRID_BITS, INFINITE_DISTANCE, Network, Points
from agileopt.problems.uflp.model import Instance
from agileopt.problems.uflp.tiling import tile_order, tiled_points

COST_BITS = 40  # no one cost exceeds 2^40, so a million of them add up safely
GRID_ERROR = 2  # grid units by which rounding both ends can lengthen a distance
NO_POINTS = Points(*[np.empty(0, np.int32)] * len(Points._fields))
WEIGHT_BITS = 12  # demands may drift by 2^this either way before a matrix is prepared anew
TIER_BITS = 12  # a compressed tier of costs stays 2^this times the sum of all cheaper ones
EXPONENT_RANGE = 1100  # a double's binary exponent is within this of zero
COARSE_BITS = 28  # a plan whose score has fewer bits is worth preparing the matrix anew for


@dataclass(frozen=True)
class Prepared:
    network: Network
    facilities: NDArray[np.intp]  # each of the kernels' facilities as an index of the instance
    customers: NDArray[np.intp]
    fixed: NDArray[np.int32]  # the kernels' facilities that must stay open
    scale: float  # the kernels' cost units per unit of the user's
    offset: float  # what every solution pays, and the kernels leave out
    rounding: float  # the most by which a score can overstate a solution's cost, in the kernels' units

    def objective_of(self, score: float) -> float:
        return self.offset + score / self.scale

    def in_kernel_units(self, paid: NDArray[np.float64], best: NDArray[np.int32]) -> NDArray[np.float64]:
        """Return each customer's service cost in a solution, in the kernels' order and units."""
        if not len(self.network.matrix):
            return paid[self.customers] * self.scale
        facilities = np.minimum(best[: len(paid)], len(self.facilities) - 1)
        return self.network.matrix[facilities, self.customers].astype(np.float64)


class CachedMatrix(NamedTuple):
    """A prepared matrix in which no cost was cut off, and what it takes to weigh it with other demands."""

    inputs: tuple[Any, ...]
    prepared: Prepared
    weights: NDArray[np.float64]
    cheapest: NDArray[np.float64]
    choices: NDArray[np.intp]  # a feasible assignment


def prepare(instance: Instance, memo: Memo) -> Prepared:
    usable = usable_facilities(instance)
    opening = np.where(instance.fixed_open, 0.0, instance.opening_costs)
    offset = float(instance.opening_costs[instance.fixed_open].sum())
    if instance.costs is None:
        return _with_coordinates(instance, usable, opening, offset, memo)
    inputs = instance.costs, usable, instance.fixed_open, instance.open_exactly
    cached = memo.notes.get("matrix")
    if cached and same(cached.inputs, inputs) and (found := _reweighed(cached, instance, opening, offset)):
        return found
    prepared, cheapest, choices = _with_matrix(instance, usable, opening, offset)
    weights = instance.demands * instance.unit_cost
    memo.notes["matrix"] = None if choices is None else CachedMatrix(inputs, prepared, weights, cheapest, choices)
    return prepared


def refined(instance: Instance, prepared: Prepared, cost: float) -> Prepared:
    """Prepare the matrix anew at a finer scale, once a plan is known whose `cost` is far below the first upper bound.

    With a fixed number open, no feasible plan is at hand before the search, so costs such as 1e15 for "never" set the
    scale and leave the others few digits. The facilities keep their indices.
    """
    upper_bound = cost - prepared.offset
    if (
        instance.costs is None
        or instance.open_exactly is None
        or not 0 < upper_bound * prepared.scale < 1 << COARSE_BITS
    ):
        return prepared
    upper_bound += cost * 2.0**-COST_BITS  # what the subtraction may have lost
    opening = np.where(instance.fixed_open, 0.0, np.minimum(instance.opening_costs, 2 * upper_bound))
    offset = float(instance.opening_costs[instance.fixed_open].sum())
    return _with_matrix(instance, prepared.facilities, opening, offset, upper_bound)[0]


def _reweighed(
    cached: CachedMatrix, instance: Instance, opening: NDArray[np.float64], offset: float
) -> Prepared | None:
    """Keep the matrix, and let the kernels apply the change in demands, unless that would cost range or digits."""
    prepared, network = cached.prepared, cached.prepared.network
    with np.errstate(all="ignore"):
        ratios = instance.demands * instance.unit_cost / cached.weights
        opening = opening[prepared.facilities] * prepared.scale
        paid = network.matrix[cached.choices, prepared.customers] * ratios
        upper_bound = opening[np.unique(cached.choices)].sum() + paid.sum()
        in_range = (np.abs(np.log2(ratios)) < WEIGHT_BITS).all()
    if not (
        in_range
        and network.unserved >> WEIGHT_BITS < upper_bound
        and max(upper_bound, opening.max()) < network.unserved
    ):
        return None
    network = network._replace(opening_cost=opening.astype(np.int64), weight=ratios)
    return replace(prepared, network=network, offset=offset + float(cached.cheapest @ ratios))


def usable_facilities(instance: Instance) -> NDArray[np.intp]:
    usable, fixed, wanted = np.flatnonzero(~instance.fixed_closed), instance.fixed_open.sum(), instance.open_exactly
    if not len(usable):
        raise Infeasible("every facility is fixed closed")
    if wanted is not None and wanted > len(usable):
        raise Infeasible(f"{wanted} facilities must open, but only {len(usable)} can")
    if wanted is not None and wanted < fixed:
        raise Infeasible(f"{wanted} facilities must open, but {fixed} are fixed open")
    return usable


def _with_matrix(
    instance: Instance,
    usable: NDArray[np.intp],
    opening: NDArray[np.float64],
    offset: float,
    upper_bound: float | None = None,
) -> tuple[Prepared, NDArray[np.float64], NDArray[np.intp] | None]:
    """Prepare an instance that has a matrix.

    Also return each customer's cheapest cost and, if no cost had to be cut off, a feasible assignment.
    """
    costs, cheapest = np.empty((instance.customer_count, len(usable))), np.empty(instance.customer_count)
    for rows in row_blocks(*costs.shape):
        costs[rows] = service_costs(instance, rows, usable)
        cheapest[rows] = costs[rows].min(axis=1)
    if np.isinf(cheapest).any():
        customer = instance.customer_name(int(np.isinf(cheapest).argmax()))
        raise Infeasible(f"no facility that may open can serve {customer}")
    opening, choices = opening[usable], None
    if upper_bound is not None:
        costs -= cheapest[:, None]
    elif instance.open_exactly is None:
        choices = np.empty(len(costs), np.intp)
        for rows in row_blocks(*costs.shape):
            costs[rows] -= cheapest[rows, None]
            choices[rows] = (costs[rows] + opening).argmin(axis=1)
        # A cost above that of a whole feasible solution is in no optimum, so it can count as "cannot serve".
        upper_bound = opening[np.unique(choices)].sum() + costs[np.arange(len(costs)), choices].sum()
        if not (is_affordable := opening <= upper_bound).all():
            for rows in row_blocks(*costs.shape):
                costs[rows, : is_affordable.sum()] = costs[rows][:, is_affordable]
            usable, opening = usable[is_affordable], opening[is_affordable]
            costs, choices = costs[:, : len(usable)], None
    else:
        _compress_tiers(costs, opening[:, None])
        upper_bound = np.sort(opening)[-instance.open_exactly :].sum()
        for block in (costs[rows] for rows in row_blocks(*costs.shape)):
            block -= block.min(axis=1, keepdims=True)
            upper_bound += block.max(axis=1, where=np.isfinite(block), initial=0).sum()
    unserved = 1 << COST_BITS
    scale = scale_for(2 * upper_bound)
    customers, tiles = len(costs), -(-len(costs) // TILE)
    matrix = np.empty((len(usable), tiles * TILE), np.int64)
    for rows in row_blocks(*matrix.shape):  # or the first columns would fault all of its pages in at once
        matrix[rows] = 0
    for rows in row_blocks(*costs.shape):
        block = costs[rows]
        if upper_bound == 0:
            block[block > 0] = np.inf
        with np.errstate(over="ignore"):
            block *= scale
        if block.max() >= unserved and (block.max(where=np.isfinite(block), initial=0) >= unserved or upper_bound == 0):
            choices = None
        # One more than "no facility", so that a forbidden pair is never within a customer's limit.
        matrix[:, rows] = np.minimum(block, unserved + 1, out=block).T
    network = Network(
        customer_count=customers,
        facility_count=len(usable),
        tile_count=tiles,
        opening_cost=(opening * scale).astype(np.int64),
        matrix=matrix,
        customers=NO_POINTS,
        facilities=NO_POINTS,
        weight=np.empty(0),
        arc_excess=np.empty(0, np.int32),
        unserved=unserved,
    )
    fixed = np.flatnonzero(instance.fixed_open[usable]).astype(np.int32)
    offset += float(cheapest.sum())
    return Prepared(network, usable, np.arange(customers), fixed, scale, offset, rounding=0.0), cheapest, choices


def service_costs(instance: Instance, rows: slice, facilities: NDArray[np.intp]) -> NDArray[np.float64]:
    """Return a copy of part of the matrix with demands applied; a forbidden pair stays so at no demand."""
    assert instance.costs is not None
    block, weights = instance.costs[rows], instance.demands[rows] * instance.unit_cost
    costs = block.copy() if len(facilities) == instance.facility_count else block[:, facilities]
    if (weights != 1).any():
        np.multiply(costs, weights[:, None], out=costs, where=np.isfinite(costs))
    return costs


def _compress_tiers(*arrays: NDArray[np.float64]) -> None:
    """Shrink the widest gap in the costs' magnitudes, such as that below 1e15 written for "never".

    The costly tier still outweighs all cheaper costs together, and those keep their digits.
    """
    present = np.zeros(2 * EXPONENT_RANGE, bool)  # by binary exponent; negative ones wrap around
    for values in (array[rows] for array in arrays for rows in row_blocks(*array.shape)):
        present[np.frexp(values[(values > 0) & (values < np.inf)])[1]] = True
    exponents = np.flatnonzero(np.roll(present, EXPONENT_RANGE)) - EXPONENT_RANGE
    if len(exponents) > 1:
        widest = int(np.diff(exponents).argmax())
        terms = sum(map(len, arrays))
        spare = int(exponents[widest + 1] - exponents[widest]) - TIER_BITS - terms.bit_length()
        for values in (array[rows] for array in arrays if spare > 0 for rows in row_blocks(*array.shape)):
            values[values >= 2.0 ** exponents[widest]] *= 2.0**-spare


class Frame(NamedTuple):
    """The points on the kernels' grid."""

    unit: float  # the grid's spacing, in the user's distances
    arc_excess: NDArray[np.int32]
    customer_order: NDArray[np.intp]
    customers: Points
    facilities: NDArray[np.int32]  # [axis, facility]


def _with_coordinates(
    instance: Instance, usable: NDArray[np.intp], opening: NDArray[np.float64], offset: float, memo: Memo
) -> Prepared:
    count, frame = instance.customer_count, memo(_frame, instance.customer_places, instance.facility_places)
    weights = instance.demands * instance.unit_cost * frame.unit
    # Serving everybody from "no facility" costs more than from any real one.
    service = float(weights.sum()) * (INFINITE_DISTANCE + (int(frame.arc_excess[-1]) if len(frame.arc_excess) else 0))
    upper_bound = np.sort(opening[usable])[: instance.open_exactly or 1].sum() + service
    checkpoint()
    kept, facilities = memo(_tiled, frame.facilities, usable[opening[usable] <= upper_bound])
    scale = scale_for(upper_bound)
    network = Network(
        customer_count=count,
        facility_count=len(kept),
        tile_count=-(-count // TILE),
        opening_cost=(opening[kept] * scale).astype(np.int64),
        matrix=np.empty(0, np.int64),
        customers=frame.customers,
        facilities=facilities,
        weight=weights[frame.customer_order] * scale,
        arc_excess=frame.arc_excess,
        unserved=INFINITE_DISTANCE**2,
    )
    fixed = np.flatnonzero(instance.fixed_open[kept]).astype(np.int32)
    rounding = GRID_ERROR * float(network.weight.sum())
    return Prepared(network, kept, frame.customer_order, fixed, scale, offset, rounding)


def _frame(customers: Places, facilities: Places) -> Frame:
    space = np.vstack([customers.in_space(), facilities.in_space()]).T.copy()
    if customers.geographic:
        space = _flattest_axis_last(space)
    space -= space.min(axis=1, keepdims=True)
    extent = float(space.max())
    unit = extent / (1 << GRID_BITS)
    grid = np.rint(space / extent * (1 << GRID_BITS) if extent else space).astype(np.int32)
    checkpoint()
    arc_excess = _arc_excess_table(unit) if customers.geographic and extent else np.empty(0, np.int32)
    return Frame(unit, arc_excess, *_tiled(grid, np.arange(len(customers))), grid[:, len(customers) :])


def _tiled(grid: NDArray[np.int32], members: NDArray[np.intp]) -> tuple[NDArray[np.intp], Points]:
    order = members[tile_order(grid[:, members])]
    return order, tiled_points(grid[:, order])


def _flattest_axis_last(space: NDArray[np.float64]) -> NDArray[Any]:
    """Order the axes so that the tiles' boxes, which ignore the last, see most of the spread."""
    return space[np.argsort(-np.ptp(space, axis=1), kind="stable")]


def _arc_excess_table(grid_unit: float) -> NDArray[np.int32]:
    """Tabulate arc minus chord, slightly low, so that interpolating it never overstates an arc."""
    diameter = 2 * EARTH_RADIUS_KM / grid_unit
    chords = np.minimum(np.arange((INFINITE_DISTANCE >> ARC_STEP_BITS) + 4) * float(1 << ARC_STEP_BITS), diameter)
    excesses = diameter * np.arcsin(chords / diameter) - chords
    slack = np.abs(np.diff(excesses, 2)) + GRID_ERROR * np.diff(excesses)[1:] / (1 << ARC_STEP_BITS)
    return np.minimum.accumulate(np.maximum(0, excesses[:-2] - slack)[::-1])[::-1].astype(np.int32)


def scale_for(upper_bound: float) -> float:
    """Return the power of two that brings `upper_bound` just under 2^COST_BITS."""
    return power_of_two_scale(upper_bound, COST_BITS, greatest_exponent=1000)
