"""Writes a reach, penalties and the objective "cover" into the matrix of a plain instance.

A link past the reach is forbidden, and no link costs more than its customer's penalty. To cover the most demand is to
pay the least penalties, where each is the customer's demand and nothing else has a cost.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agileopt.base.memory import require_memory
from agileopt.base.slices import row_blocks
from agileopt.errors import InputError
from agileopt.problems.uflp.model import BYTES_PER_CELL, MAX_MATRIX_CELLS, UNSERVED, Instance


def is_plain(instance: Instance) -> bool:
    return instance.objective == "cost" and instance.max_distance is None and not instance.may_go_unserved.any()


def plain_instance(instance: Instance) -> Instance:
    """Return an instance without these rules, in which any open facilities cost what they do with them."""
    costs, is_cover = rates_in_reach(instance, np.arange(instance.facility_count)), instance.objective == "cover"
    weights = instance.demands * (0.0 if is_cover else instance.unit_cost)
    penalties = instance.demands if is_cover else instance.penalties
    for rows in row_blocks(*costs.shape):
        block = costs[rows]
        np.multiply(block, weights[rows, None], out=block, where=np.isfinite(block))
        if penalties is not None:
            np.minimum(block, penalties[rows, None], out=block)
    return replace(
        instance,
        opening_costs=np.zeros(instance.facility_count) if is_cover else instance.opening_costs,
        demands=np.ones(instance.customer_count),
        costs=costs,
        unit_cost=1.0,
        penalties=None,
        max_distance=None,
        objective="cost",
    )


def rates_in_reach(instance: Instance, facilities: NDArray[np.intp]) -> NDArray[np.float64]:
    """Return each customer's matrix entries or distances for these facilities; infinity where they are out of reach."""
    shape = instance.customer_count, len(facilities)
    size = f"{shape[1]:,} facilities and {shape[0]:,} customers"
    if shape[0] * shape[1] > MAX_MATRIX_CELLS:
        raise InputError(
            f"max_distance, penalties and the objectives cover and center need a matrix, and {size} are past its "
            f"limit of {MAX_MATRIX_CELLS:,} costs; give fewer candidate facilities"
        )
    require_memory(BYTES_PER_CELL * shape[0] * shape[1], f"a matrix of {size}")
    rates = np.empty(shape)
    for rows in row_blocks(*shape):
        block = _rates(instance, rows, facilities)
        rates[rows] = np.where(instance.reaches(block), block, np.inf)
    return rates


def assignment_to(instance: Instance, opened: NDArray[np.intp]) -> NDArray[np.intp]:
    """Give each customer its nearest open facility, or none where that is allowed and pays."""
    rates = _rates(instance, slice(None), opened)
    assignment, lowest = opened[rates.argmin(axis=1)], rates.min(axis=1)
    is_served = instance.reaches(lowest)
    if instance.penalties is not None:
        is_served &= np.where(is_served, lowest, 0) * instance.demands * instance.unit_cost <= instance.penalties
    return np.where(is_served | ~instance.may_go_unserved, assignment, UNSERVED)


def _rates(instance: Instance, customers: slice, facilities: NDArray[np.intp]) -> NDArray[Any]:
    if instance.costs is not None:
        return instance.costs[customers].take(facilities, axis=1)
    assert instance.customer_places is not None and instance.facility_places is not None
    return instance.customer_places[customers].distance_matrix(instance.facility_places[facilities])
