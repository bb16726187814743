"""Scores a plan from the user's own numbers."""

import math
from dataclasses import replace
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from agileopt.files.sources.documents import Strict, solution_form
from agileopt.problem import Verdict
from agileopt.problems.iov.model import Instance
from agileopt.problems.iov.radio import link_costs, links_in_use
from agileopt.problems.uflp import check as uflp


class PeriodForm(Strict, kw_only=True):
    open: list[int]
    # By default, the cheapest unit that is on. An entry may be null where there is no demand.
    assignment: list[int | None] | None = None
    open_names: list[str] | None = None


class SolutionForm(Strict, kw_only=True):
    periods: list[PeriodForm]


def check(instance: Instance, solution: dict[str, Any]) -> Verdict:
    periods, network = solution_form(solution, SolutionForm).periods, instance.network
    if len(periods) != instance.periods:
        return Verdict(None, [f"there are {len(periods)} periods, not {instance.periods}"])
    if faults := [
        f"{instance.period_name(period)}: {fault}"
        for period, form in enumerate(periods)
        for fault in _malformed(instance, form, instance.demands[period])
    ]:
        return Verdict(None, faults)
    total, broken, was_on = 0.0, [], instance.on_before
    for period, (form, demands) in enumerate(zip(periods, instance.demands, strict=True)):
        is_on = np.bincount(form.open, minlength=network.facility_count) > 0
        present = np.flatnonzero(demands)
        if not len(present):
            units = present
        elif form.assignment is None:
            options = [link_rates(instance, present, np.full(len(present), unit)) for unit in form.open]
            units = np.array(form.open)[np.argmin(options, axis=0)]
        else:
            units = np.array(form.assignment)[present].astype(np.intp)
        paid = demands[present] * link_rates(instance, present, units)
        total += energy(instance, was_on, is_on) + float(paid.sum())
        faults = uflp.broken_rules(network, form.open, present, units, paid)
        if instance.capacities is not None:
            faults += uflp.overloads(replace(network, demands=demands[present]), units, instance.capacities[period])
        broken += [f"{instance.period_name(period)}: {fault}" for fault in faults]
        was_on = is_on
    return Verdict(total if math.isfinite(total) else None, broken)


def _malformed(instance: Instance, form: PeriodForm, demands: NDArray[np.float64]) -> list[str]:
    """Judge a period as facility location does, except that a customer or a period without demand needs no unit."""
    opened, assignment, gaps = form.open or ([] if demands.any() else [0]), form.assignment, []
    if assignment and None in assignment:
        gaps = [
            customer for customer, unit in enumerate(assignment[: len(demands)]) if unit is None and demands[customer]
        ]
        assignment = [unit or 0 for unit in assignment]
    name = instance.network.customer_name
    return uflp.malformed(instance.network, opened, cast("list[int] | None", assignment)) or [
        f"{name(customer)} has demand, and no unit" for customer in gaps
    ]


def energy(instance: Instance, was_on: NDArray[np.bool_], is_on: NDArray[np.bool_]) -> float:
    return float((instance.network.opening_costs * np.where(was_on, instance.keep_factor, 1))[is_on].sum())


def link_rates(instance: Instance, customers: NDArray[np.intp], units: NDArray[np.intp]) -> NDArray[np.float64]:
    """Return the cost of one unit of demand on each of the links."""
    network = instance.network
    if network.costs is not None:
        return network.costs[customers, units]
    if instance.service and (links := links_in_use(instance, customers, units)):
        return link_costs(links, instance.service)
    assert network.customer_places is not None and network.facility_places is not None
    return network.customer_places[customers].distances(network.facility_places[units]) * network.unit_cost
