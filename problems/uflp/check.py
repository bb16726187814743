"""Scores a solution from the user's own numbers."""

import math
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from agileopt.files.sources.documents import Strict, solution_form
from agileopt.problem import Verdict
from agileopt.problems.uflp.model import TOLERANCE, UNSERVED, Instance


class CountForm(Strict, kw_only=True):
    facilities: int
    objective: float | None  # None: no feasible plan was found
    open: list[int]
    assignment: list[int | None] | None = None  # only where capacities make it a choice
    reason: str | None = None  # why there can be no plan, where that is proven


class SolutionForm(Strict, kw_only=True):
    open: list[int]
    assignment: list[int | None] | None = None  # null or -1: unserved. By default, the cheapest for each customer
    open_names: list[str] | None = None
    unserved: list[int] | None = None  # these three are for the reader, and are not checked
    loads: list[float] | None = None
    counts: list[CountForm] | None = None


def check(instance: Instance, solution: dict[str, Any]) -> Verdict:
    form = solution_form(solution, SolutionForm)
    # With a facility in place of each gap, the rest of the assignment can be judged as a full one.
    filled = form.assignment
    if filled is not None and (None in filled or UNSERVED in filled):
        filled = [0 if index in (None, UNSERVED) else index for index in filled]
    opens = form.open or ([0] if instance.may_go_unserved.all() else [])
    if faults := malformed(instance, opens, cast("list[int] | None", filled)):
        return Verdict(None, faults)
    opened = np.unique(np.array(form.open, np.intp))
    assignment = cheapest_assignment(instance, opened) if form.assignment is None else as_array(form.assignment)
    return judge(instance, form.open, assignment)


def judge(instance: Instance, opened: list[int], assignment: NDArray[np.intp]) -> Verdict:
    is_served, rates = assignment != UNSERVED, unit_rates(instance, assignment)
    served, customer, facility = np.flatnonzero(is_served), instance.customer_name, instance.facility_name
    broken = broken_rules(instance, opened, served, assignment[served], rates[served])
    if (counts := instance.open_counts) and len(set(opened)) not in counts:
        broken.append(f"{len(set(opened))} facilities are open, not {counts[0]} to {counts[-1]}")
    broken += [
        f"{customer(index)} is {rates[index]:.10g} from {facility(assignment[index])}, "
        f"past the limit of {instance.max_distance:.10g}"
        for index in np.flatnonzero(np.isfinite(rates) & ~instance.reaches(rates)).tolist()
    ]
    missed = np.flatnonzero(~is_served & ~instance.may_go_unserved)
    broken += [f"{customer(index)} is not served" for index in missed.tolist()]
    broken += overloads(instance, assignment, instance.capacities)
    if instance.objective == "cover":
        objective = float(instance.demands[is_served & instance.reaches(rates)].sum())
    elif instance.objective == "center":
        objective = math.inf if len(missed) else float(rates.max())
    else:
        paid = _weighted(instance, rates).sum() + penalties_paid(instance, assignment).sum()
        objective = float(instance.opening_costs[sorted(set(opened))].sum() + paid)
    return Verdict(objective if math.isfinite(objective) else None, broken)


def broken_rules(
    instance: Instance,
    opened: list[int],
    customers: NDArray[np.intp],
    chosen: NDArray[np.intp],
    paid: NDArray[np.float64],
) -> list[str]:
    listings = np.bincount(opened, minlength=instance.facility_count)
    is_open, facility = listings > 0, instance.facility_name
    faults = {
        "is listed twice": listings > 1,
        "must be open": instance.fixed_open & ~is_open,
        "must be closed": instance.fixed_closed & is_open,
    }
    broken = [f"{facility(index)} {fault}" for fault, mask in faults.items() for index in np.flatnonzero(mask).tolist()]
    if instance.open_exactly not in (None, is_open.sum()):
        broken.append(f"{is_open.sum()} facilities are open, not {instance.open_exactly}")
    for fault, mask in ("is not open", ~is_open[chosen]), ("cannot serve it", np.isinf(paid)):
        broken += [
            f"{instance.customer_name(customers[index])} is assigned to {facility(chosen[index])}, which {fault}"
            for index in np.flatnonzero(mask).tolist()
        ]
    return broken


def overloads(instance: Instance, assignment: NDArray[np.intp], capacities: NDArray[np.float64] | None) -> list[str]:
    if capacities is None:
        return []
    loads = by_facility(instance, assignment, instance.loads)
    return [
        f"{instance.facility_name(index)} has a load of {loads[index]:.10g}, past its capacity of {capacities[index]:.10g}"
        for index in np.flatnonzero(loads > capacities * (1 + TOLERANCE)).tolist()
    ]


def as_array(assignment: list[Any]) -> NDArray[np.intp]:
    if None in assignment:
        assignment = [UNSERVED if index is None else index for index in assignment]
    return np.array(assignment, np.intp)


def by_facility(instance: Instance, assignment: NDArray[np.intp], values: NDArray[np.float64] | None) -> NDArray[Any]:
    """Add up the customers' values, or count the customers, at each facility."""
    return np.bincount(assignment - UNSERVED, values, instance.facility_count + 1)[1:]


def penalties_paid(instance: Instance, assignment: NDArray[np.intp]) -> NDArray[np.float64]:
    return np.where(assignment == UNSERVED, np.inf if instance.penalties is None else instance.penalties, 0)


def service_costs(instance: Instance, assignment: NDArray[np.intp]) -> NDArray[np.float64]:
    """Return what each customer costs; infinity where its facility cannot serve it, and 0 if it has none."""
    return _weighted(instance, unit_rates(instance, assignment))


def _weighted(instance: Instance, rates: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.multiply(rates, instance.demands * instance.unit_cost, out=rates.copy(), where=np.isfinite(rates))


def unit_rates(instance: Instance, assignment: NDArray[np.intp]) -> NDArray[np.float64]:
    """Return each customer's matrix entry, or its distance; 0 if it is unserved."""
    customers = slice(None) if instance.costs is None else np.arange(instance.customer_count)
    return np.where(assignment == UNSERVED, 0, instance.rates(customers, assignment))


def malformed(instance: Instance, opened: list[int], assignment: list[int] | None) -> list[str]:
    count = instance.facility_count
    faults = [] if opened else ["no facility is open"]
    for key, indices in ("open", opened), ("assignment", assignment):
        if indices and not 0 <= min(indices) <= max(indices) < count:
            faults += [
                f"{key}[{place}] is {index}, and the facilities are 0 to {count - 1}"
                for place, index in enumerate(indices)
                if not 0 <= index < count
            ]
    if assignment is not None and len(assignment) != instance.customer_count:
        faults.append(f"the assignment has {len(assignment)} entries for {instance.customer_count} customers")
    return faults


def cheapest_assignment(instance: Instance, opened: NDArray[np.intp]) -> NDArray[np.intp]:
    """Give each customer its cheapest open facility, whatever the capacities, or none if that is allowed and pays."""
    count = instance.customer_count
    assignment, lowest = np.full(count, opened[0] if len(opened) else UNSERVED), np.full(count, np.inf)
    for facility in opened:
        rates = instance.rates(slice(None), facility)
        assignment[rates < lowest] = facility
        lowest = np.minimum(lowest, rates)
    is_left = ~instance.reaches(lowest)
    if instance.penalties is not None:
        is_left |= _weighted(instance, lowest) > instance.penalties
    return np.where(is_left & instance.may_go_unserved, UNSERVED, assignment)
