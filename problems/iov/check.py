"""Scores a plan from the user's own numbers."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agileopt.files.documents import Strict, solution_form
from agileopt.problem import Verdict
from agileopt.problems.iov.model import Instance
from agileopt.problems.iov.radio import link_costs, links_in_use
from agileopt.problems.uflp import check as uflp


class SolutionForm(Strict, kw_only=True):
    periods: list[uflp.SolutionForm]


def check(instance: Instance, solution: dict[str, Any]) -> Verdict:
    periods, network = solution_form(solution, SolutionForm).periods, instance.network
    if len(periods) != instance.periods:
        return Verdict(None, [f"there are {len(periods)} periods, not {instance.periods}"])
    labels = [f"period {instance.first_period + 1 + period}: " for period in range(len(periods))]
    if faults := [
        label + fault for label, form in zip(labels, periods, strict=True) for fault in uflp.malformed(network, form)
    ]:
        return Verdict(None, faults)
    total, broken, was_on = 0.0, [], instance.on_before
    for label, form, demands in zip(labels, periods, instance.demands, strict=True):
        is_on = np.bincount(form.open, minlength=network.facility_count) > 0
        present = np.flatnonzero(demands)
        if form.assignment is None:
            options = [link_rates(instance, present, np.full(len(present), unit)) for unit in form.open]
            units = np.array(form.open)[np.argmin(options, axis=0)]
        else:
            units = np.array(form.assignment)[present]
        paid = demands[present] * link_rates(instance, present, units)
        total += energy(instance, was_on, is_on) + float(paid.sum())
        broken += [label + fault for fault in uflp.broken_rules(network, form.open, present, units, paid)]
        was_on = is_on
    return Verdict(total if math.isfinite(total) else None, broken)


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
