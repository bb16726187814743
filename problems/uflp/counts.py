"""Solves each count of facilities in a range, each from its own earlier plan, or else from that of the one before."""

import math
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Any

import numpy as np
from msgspec import to_builtins

from agileopt.base.slices import OutOfTime
from agileopt.files.sources.documents import solution_form
from agileopt.problem import Engine, Infeasible
from agileopt.problems.uflp.check import SolutionForm, as_array, by_facility, cheapest_assignment, judge, malformed
from agileopt.problems.uflp.model import UNSERVED, Instance
from agileopt.problems.uflp.uncapacitated import Indices, Outcome, Start

Row = dict[str, Any]  # of a solution's `counts`
LATE_SECONDS = 0.25  # past the deadline, after which no further count is begun


def time_share(engine: Engine, share: float) -> AbstractContextManager[None]:
    """Bring the deadline forward for all that runs inside, bounds included. Giving up still goes by the real one."""
    left = 0.0 if engine.budget.seconds is None else max(0.0, engine.seconds_left)
    return engine.clock.keeping_back((1 - share) * left)


def solve_each(
    instance: Instance,
    engine: Engine,
    start: Start,
    earlier: Sequence[Row],
    solve: Callable[[Instance, Start, bool], Outcome],
    surcharge: Callable[[list[int]], float],
) -> tuple[Outcome, list[Row], list[str]]:
    """Return the best plan (of equals, the one with the fewest facilities), a row for each count, and warnings.

    No count gets a worse plan than its `earlier` one. `solve` is told whether it begins from that.
    """
    assert instance.open_counts
    first, last = instance.open_counts[0], instance.open_counts[-1]
    counts = range(first, max(first, min(last, int((~instance.fixed_closed).sum()))) + 1)
    warnings = [f"Only {counts[-1]} facilities may open, so no greater count was solved."] if counts[-1] < last else []
    sign = -1 if instance.objective == "cover" else 1
    known = {
        row["facilities"]: Outcome(*plan_of(instance, row), None, None)
        for row in earlier
        if row["facilities"] in counts
    }
    best, lowest, reason = None, math.inf, Infeasible()
    rows: list[Row] = []
    bounds: list[float | None] = []
    for count in counts:
        single, own = replace(instance, open_exactly=count, open_counts=None), known.get(count)
        plans = [own] if own else []
        try:
            if (own or lowest < math.inf) and (engine.stopped or engine.seconds_left < -LATE_SECONDS):
                raise OutOfTime
            with time_share(engine, 1 / (counts.stop - count)):
                plans.insert(0, solve(single, own.as_start() if own else start, own is not None))
        except Infeasible as error:
            reason = error
            rows.append({"facilities": count, "objective": None, "open": [], "reason": str(error)})
            continue
        except OutOfTime:
            if not own and max(known, default=0) > count:
                rows.append({"facilities": count, "objective": None, "open": []})
                bounds.append(None)
                continue
            if not own and best is None:
                raise
            if not own:
                warnings.append(f"The solve ended before it came to {count} or more facilities.")
                bounds.append(None)
                break
        scores = [sign * _objective(single, plan, sign * math.inf) for plan in plans]
        found, score = plans[scores.index(min(scores))], min(scores)
        start = found.as_start()
        rows.append(_row(instance, count, found, None if score == math.inf else sign * score))
        bounds.append(plans[0].bound)
        if (score := score + surcharge(found.opened.tolist())) < lowest or lowest == math.inf:
            best, lowest = found, score
    if best is None:
        raise reason
    proven = [sign * bound for bound in bounds if bound is not None]
    return best._replace(bound=sign * min(proven) if len(proven) == len(bounds) else None, decode=None), rows, warnings


def _objective(instance: Instance, plan: Outcome, if_infeasible: float) -> float:
    objective, violations = judge(instance, plan.opened.tolist(), plan.assignment)
    return if_infeasible if violations or objective is None else objective


def _row(instance: Instance, count: int, plan: Outcome, objective: float | None) -> Row:
    row: Row = {"facilities": count, "objective": objective, "open": [] if objective is None else plan.opened.tolist()}
    if objective is not None and instance.capacity_can_bind:
        row["assignment"] = [None if site == UNSERVED else site for site in plan.assignment.tolist()]
    return row


def earlier_rows(instance: Instance, solution: dict[str, Any]) -> list[Row]:
    """Return those of a solution's rows that have a plan which fits the instance."""
    rows = [to_builtins(row) for row in solution_form(solution, SolutionForm).counts or () if instance.open_counts]
    for row in rows:
        if len(sites := row["assignment"] or ()) != instance.customer_count or not {*sites} <= {*row["open"], None}:
            row["assignment"] = None
    return [
        {key: value for key, value in row.items() if key != "reason"}
        for row in rows
        if len(set(row["open"])) == row["facilities"] and not malformed(instance, row["open"], None)
    ]


def plan_of(instance: Instance, row: Row) -> tuple[Indices, Indices]:
    """Return a row's facilities and assignment. A customer who is new goes to the cheapest of them that has room."""
    opened = np.unique(np.array(row["open"], np.intp))
    if instance.capacities is None or not row.get("assignment"):
        return opened, cheapest_assignment(instance, opened)
    assignment = as_array(row["assignment"])
    room = (instance.capacities - by_facility(instance, assignment, instance.loads))[opened]
    for customer in np.flatnonzero((assignment == UNSERVED) & ~instance.may_go_unserved).tolist():
        rates = instance.rates(customer, opened)
        if (fits := instance.reaches(rates) & (room >= instance.loads[customer])).any():
            place = np.where(fits, rates, np.inf).argmin()
            assignment[customer] = opened[place]
            room[place] -= instance.loads[customer]
    return opened, assignment


def without_plan(row: Row) -> str:
    return "no feasible plan" if row.get("reason") is not None else "none found yet"
