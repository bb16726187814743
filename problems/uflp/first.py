"""A cheap first solution: again and again, open the facility that best serves the customer who pays most."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agileopt.problems.uflp.model import Instance

Rates = Callable[[Any, Any], NDArray[np.float64]]  # from customers and facilities, broadcast, to costs per demand
MOST_RATES = 8_000_000  # that are worked out in all


def first_solution(instance: Instance) -> dict[str, Any]:
    def rates(customers: Any, facilities: Any) -> NDArray[np.float64]:
        if instance.costs is not None:
            return instance.costs[customers, facilities]
        assert instance.customer_places is not None and instance.facility_places is not None
        return instance.customer_places[customers].distances(instance.facility_places[facilities])

    return solution_with(instance, *first_choice(instance, rates, instance.demands * instance.unit_cost))


def solution_with(instance: Instance, opened: NDArray[np.intp], assignment: NDArray[np.intp]) -> dict[str, Any]:
    solution: dict[str, Any] = {"open": opened.tolist(), "assignment": assignment.tolist()}
    if instance.facility_names:
        solution["open_names"] = [instance.facility_names[facility] for facility in solution["open"]]
    return solution


def first_choice(
    instance: Instance, rates: Rates, weights: NDArray[np.float64], most_rates: int = MOST_RATES
) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Return the open facilities, and each customer's."""
    is_open, usable, everyone = instance.fixed_open.copy(), ~instance.fixed_closed, slice(None)
    wanted, opening = instance.open_exactly, np.where(instance.fixed_open, 0, instance.opening_costs)
    lowest, assignment = np.full(len(weights), np.inf), np.zeros(len(weights), np.intp)
    weights, is_tried = np.maximum(weights, 1e-200), np.zeros(len(weights), bool)
    for _ in range(max(2, most_rates // (len(weights) + len(opening) + 5000))):
        customer = int(np.where(is_tried, -1, lowest * weights).argmax())
        may_serve = usable if wanted is None or is_open.sum() < wanted else is_open
        # A facility is taken for the customer's neighbours too, so its cost is shared.
        offers = rates(customer, everyone) * weights[customer] + opening / len(weights)
        facility, is_tried[customer] = int(np.where(may_serve, np.minimum(offers, 1e300), np.inf).argmin()), True
        offered = rates(everyone, facility)
        closer = np.flatnonzero(offered < lowest)
        if wanted or is_open[facility] or (lowest[closer] - offered[closer]) @ weights[closer] > opening[facility]:
            is_open[facility], lowest[closer], assignment[closer] = True, offered[closer], facility
    for customer in np.flatnonzero(np.isinf(lowest)).tolist():
        may_serve = usable if wanted is None or is_open.sum() < wanted else is_open
        assignment[customer] = np.where(may_serve, np.minimum(rates(customer, everyone), 1e300), np.inf).argmin()
        is_open[assignment[customer]] = True
    spare = np.flatnonzero(usable & ~is_open)
    is_open[spare[np.argsort(opening[spare], kind="stable")[: max(0, (wanted or 0) - int(is_open.sum()))]]] = True
    return np.flatnonzero(is_open), assignment
