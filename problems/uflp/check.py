"""Scores a solution from the user's own numbers."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agileopt.files.documents import Strict, solution_form
from agileopt.problem import Verdict
from agileopt.problems.uflp.model import Instance


class SolutionForm(Strict, kw_only=True):
    open: list[int]
    assignment: list[int] | None = None  # by default, each customer's cheapest open facility
    open_names: list[str] | None = None


def check(instance: Instance, solution: dict[str, Any]) -> Verdict:
    form = solution_form(solution, SolutionForm)
    if faults := malformed(instance, form):
        return Verdict(None, faults)
    opened = np.unique(form.open)
    assignment = _cheapest(instance, opened) if form.assignment is None else np.array(form.assignment)
    paid = service_costs(instance, assignment)
    objective = float(instance.opening_costs[opened].sum() + paid.sum())
    broken = broken_rules(instance, form.open, np.arange(len(paid)), assignment, paid)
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


def service_costs(instance: Instance, assignment: NDArray[np.intp]) -> NDArray[np.float64]:
    """Return what each customer costs; infinity where its facility cannot serve it."""
    rates = unit_rates(instance, assignment)
    return np.multiply(rates, instance.demands * instance.unit_cost, out=rates, where=np.isfinite(rates))


def unit_rates(instance: Instance, assignment: NDArray[np.intp]) -> NDArray[np.float64]:
    """Return each customer's matrix entry, or its distance."""
    if instance.costs is not None:
        return instance.costs[np.arange(instance.customer_count), assignment]
    assert instance.customer_places is not None and instance.facility_places is not None
    return instance.customer_places.distances(instance.facility_places[assignment])


def malformed(instance: Instance, form: SolutionForm) -> list[str]:
    count = instance.facility_count
    faults = [] if form.open else ["no facility is open"]
    for key, indices in ("open", form.open), ("assignment", form.assignment):
        if indices and not 0 <= min(indices) <= max(indices) < count:
            faults += [
                f"{key}[{place}] is {index}, and the facilities are 0 to {count - 1}"
                for place, index in enumerate(indices)
                if not 0 <= index < count
            ]
    if form.assignment is not None and len(form.assignment) != instance.customer_count:
        faults.append(f"the assignment has {len(form.assignment)} entries for {instance.customer_count} customers")
    return faults


def _cheapest(instance: Instance, opened: NDArray[np.intp]) -> NDArray[np.intp]:
    assignment, lowest = np.full(instance.customer_count, opened[0]), np.full(instance.customer_count, np.inf)
    for facility in opened:
        rates = unit_rates(instance, np.full(instance.customer_count, facility))
        assignment[rates < lowest] = facility
        lowest = np.minimum(lowest, rates)
    return assignment
