"""Chooses the solver for an instance's rules, and restates the objectives that the capacitated one lacks."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from agileopt.base.slices import OutOfTime
from agileopt.errors import InputError
from agileopt.problem import Engine, Infeasible
from agileopt.problems.uflp import uncapacitated
from agileopt.problems.uflp.capacitated import solver
from agileopt.problems.uflp.check import judge
from agileopt.problems.uflp.counts import time_share
from agileopt.problems.uflp.model import UNSERVED, Instance
from agileopt.problems.uflp.obstacles import require_possible
from agileopt.problems.uflp.uncapacitated import Outcome, Start

MOST_DENSE_CELLS = 20_000_000  # of a matrix that is built from coordinates
MOST_RADII = 250_000  # distances among which the bisection chooses; of more, a sample is taken
FIRST_SHARE = 0.2  # of the time, for the plan from which the bisection starts
BISECTION_SOLVES = 12  # among which the time is shared; the last ones each take a part of what is left


class EmptyPlan(NamedTuple):
    outcome: Outcome
    cost: float  # all the penalties


def solve(instance: Instance, engine: Engine, start: Start, prove_bound: bool, method: str, thresholds: Any) -> Outcome:
    """Solve for one count of facilities."""
    rules = _rules(instance)
    if rules and method != "best":
        raise InputError(f"method {method} cannot keep {' or '.join(rules)}; use method best")
    if instance.fixed_closed.all() and (empty := _nothing_open(instance)):
        return empty.outcome._replace(bound=empty.cost if prove_bound else None)
    if rules:
        require_possible(instance)
    is_large = instance.costs is None and instance.customer_count * instance.facility_count > MOST_DENSE_CELLS
    if not instance.capacity_can_bind and not (rules and is_large):
        free = instance if instance.capacities is None else replace(instance, capacities=None)
        return uncapacitated.solve(free, engine, start, prove_bound, method=method, thresholds=thresholds)
    restated = {"cost": _least_cost, "cover": _most_covered, "center": _least_radius}[instance.objective]
    return restated(instance, engine, start, prove_bound)


def _rules(instance: Instance) -> list[str]:
    rules = {
        "capacities": instance.capacity_can_bind,
        "penalties": instance.penalties is not None and instance.may_go_unserved.any(),
        "a maximum distance": instance.max_distance is not None,
        f"the objective {instance.objective}": instance.objective != "cost",
    }
    return [rule for rule, applies in rules.items() if applies]


def _least_cost(instance: Instance, engine: Engine, start: Start, prove_bound: bool) -> Outcome:
    if instance.capacities is None:
        instance = replace(instance, capacities=np.full(instance.facility_count, np.inf))
    found = Outcome(*solver.solve(instance, engine, start, prove_bound), decode=None)
    if not (empty := _nothing_open(instance)):
        return found
    # The search always opens a facility.
    bound = None if found.bound is None else min(found.bound, empty.cost)
    return (empty.outcome if empty.cost < _objective(instance, found) else found)._replace(bound=bound)


def _nothing_open(instance: Instance) -> EmptyPlan | None:
    """Return the plan that serves nobody and its cost, if the rules allow it."""
    if instance.penalties is None or instance.open_exactly or instance.fixed_open.any():
        return None
    cost = float(instance.penalties.sum())
    plan = Outcome(np.empty(0, np.intp), np.full(instance.customer_count, UNSERVED), bound=None, decode=None)
    return EmptyPlan(plan, cost) if cost < math.inf else None


def _most_covered(instance: Instance, engine: Engine, start: Start, prove_bound: bool) -> Outcome:
    """Solve maximal covering as least cost, where the only cost is the demand that stays uncovered."""
    free = np.zeros(instance.facility_count)
    priced = replace(instance, objective="cost", opening_costs=free, unit_cost=0.0, penalties=instance.demands)
    found = _least_cost(priced, engine, start, prove_bound)
    return found._replace(bound=None if found.bound is None else float(instance.demands.sum()) - found.bound)


def _least_radius(instance: Instance, engine: Engine, start: Start, prove_bound: bool) -> Outcome:
    """Solve the p-center problem by bisection on the maximum distance.

    A search that fails proves nothing, so any time that is left goes to the next radius below the best.
    """
    median = replace(
        instance,
        objective="cost",
        opening_costs=np.zeros(instance.facility_count),
        demands=np.ones(instance.customer_count),
        stated_loads=instance.loads,
        unit_cost=1.0,
    )
    is_timed = engine.budget.runs is None and engine.budget.steps is None
    with time_share(engine, FIRST_SHARE):
        best = _least_cost(median, engine, start, prove_bound=False)
    radii = _radii(instance)
    radius, low, solves = _objective(instance, best), 0, 1
    while (high := int(np.searchsorted(radii, radius))) and not engine.stopped and engine.seconds_left > 0:
        if low >= high and not is_timed:
            break
        middle = min((low + high) // 2, high - 1)
        try:
            with time_share(engine, 1 / max(2, BISECTION_SOLVES - solves)):
                found = _least_cost(
                    replace(median, max_distance=float(radii[middle])), engine, best.as_start(), prove_bound=False
                )
        except (Infeasible, OutOfTime):
            found = best
        solves += 1
        if (reached := _objective(instance, found)) < radius:
            best, radius = found, reached
        else:
            low = middle + 1
    return best._replace(bound=float(radii[0]) if prove_bound and len(radii) else None, decode=None)


def _objective(instance: Instance, found: Outcome) -> float:
    objective, violations = judge(instance, found.opened.tolist(), found.assignment)
    return math.inf if violations or objective is None else objective


def _radii(instance: Instance) -> NDArray[np.float64]:
    """Return the distances that the longest may be, in order. The first is a lower bound."""
    usable = np.flatnonzero(~instance.fixed_closed)
    customers = np.arange(0, instance.customer_count, -(-instance.customer_count * len(usable) // MOST_RADII))
    rates = instance.rates(customers[:, None], usable)
    return np.unique(rates[instance.reaches(rates) & (rates >= rates.min(axis=1).max())])
