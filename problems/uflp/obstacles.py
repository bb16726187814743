"""Why an instance has no solution, where that can be seen without a search."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from agileopt.base.slices import row_blocks
from agileopt.problem import Infeasible
from agileopt.problems.uflp.model import TOLERANCE, Instance
from agileopt.problems.uflp.prepare import usable_facilities

MOST_DISTANCES = 2_000_000  # that are worked out to find a reason
MOST_NAMED = 3  # customers in a message


def require_possible(instance: Instance, suspects: NDArray[np.intp] | None = None) -> None:
    """Raise `Infeasible` with the reasons. Of very many customers by coordinates, only the first suspects are tried."""
    usable, must_be_served = usable_facilities(instance), ~instance.may_go_unserved
    reasons = []
    if instance.capacity_can_bind or instance.max_distance is not None:
        customers = np.flatnonzero(must_be_served) if suspects is None else suspects[must_be_served[suspects]]
        reasons += _unservable(instance, customers, usable)
    if instance.capacities is not None:
        reasons += _shortfall(instance, instance.capacities, float(instance.loads[must_be_served].sum()))
    if reasons:
        raise Infeasible("; ".join(reasons))


def _shortfall(instance: Instance, capacities: NDArray[np.float64], load: float) -> Iterator[str]:
    free = np.sort(capacities[~instance.fixed_closed & ~instance.fixed_open])[::-1]
    fixed, wanted = capacities[instance.fixed_open], instance.open_exactly
    total = fixed.sum() + free[: None if wanted is None else wanted - len(fixed)].sum()
    if load > total * (1 + TOLERANCE):
        which = (
            "all facilities that may open hold"
            if wanted is None
            else f"with {wanted} open, the facilities hold at most"
        )
        yield f"too little capacity: the customers need {load:.10g}, and {which} {total:.10g}"


def _unservable(instance: Instance, customers: NDArray[np.intp], usable: NDArray[np.intp]) -> list[str]:
    room = np.full(len(usable), np.inf) if instance.capacities is None else instance.capacities[usable]
    room, loads = room * (1 + TOLERANCE), instance.loads
    is_unservable = loads[customers] > room.max()
    if instance.costs is not None or instance.max_distance is not None:
        tried = customers[: None if instance.costs is not None else max(1, MOST_DISTANCES // len(usable))]
        for rows in row_blocks(len(tried), len(usable)):
            fits = instance.reaches(instance.rates(tried[rows, None], usable)) & (loads[tried[rows], None] <= room)
            is_unservable[: len(tried)][rows] = ~fits.any(axis=1)
    unservable = customers[is_unservable].tolist()
    reasons = [_reason(instance, customer, usable) for customer in unservable[:MOST_NAMED]]
    if len(unservable) > MOST_NAMED:
        reasons.append(f"nor can {len(unservable) - MOST_NAMED:,} more be served")
    return reasons


def _reason(instance: Instance, customer: int, usable: NDArray[np.intp]) -> str:
    name, rates = instance.customer_name(customer), instance.rates(customer, usable)
    if np.isinf(rates).all():
        return f"no facility that may open can serve {name}"
    if not (in_reach := instance.reaches(rates)).any():
        nearest = f"the nearest, {instance.facility_name(usable[rates.argmin()])}, is {rates.min():.10g} away"
        return f"{name} is out of every facility's reach: {nearest}, and the limit is {instance.max_distance:.10g}"
    assert instance.capacities is not None
    which = "any facility" if in_reach.all() else "any facility that can serve it"
    largest = instance.capacities[usable[in_reach]].max()
    return f"{name} is larger than {which}: its load is {instance.loads[customer]:.10g}, and the largest holds {largest:.10g}"
