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
    if malformed := _malformed(instance, form):
        return Verdict(None, malformed)
    is_open = np.zeros(instance.facility_count, bool)
    is_open[form.open] = True
    opened = np.flatnonzero(is_open)
    assignment = _cheapest(instance, opened) if form.assignment is None else np.array(form.assignment)
    paid = service_costs(instance, assignment)
    facility, customer = instance.facility_name, instance.customer_name
    broken = [f"{facility(index)} is listed twice" for index in np.flatnonzero(np.bincount(form.open) > 1).tolist()]
    broken += [f"{facility(index)} must be open" for index in np.flatnonzero(instance.fixed_open & ~is_open).tolist()]
    broken += [
        f"{facility(index)} must be closed" for index in np.flatnonzero(instance.fixed_closed & is_open).tolist()
    ]
    if instance.open_exactly not in (None, len(opened)):
        broken.append(f"{len(opened)} facilities are open, not {instance.open_exactly}")
    for index in np.flatnonzero(~is_open[assignment]).tolist():
        broken.append(f"{customer(index)} is assigned to {facility(assignment[index])}, which is not open")
    for index in np.flatnonzero(np.isinf(paid)).tolist():
        broken.append(f"{customer(index)} is assigned to {facility(assignment[index])}, which cannot serve it")
    objective = float(instance.opening_costs[opened].sum() + paid.sum())
    return Verdict(objective if math.isfinite(objective) else None, broken)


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


def _malformed(instance: Instance, form: SolutionForm) -> list[str]:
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
