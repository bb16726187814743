"""The five policies of Martins's thesis (section 7.1.3.2).

They are single-open, all-open, keep-the-first, partially dynamic and fully dynamic. The last three are myopic: they
solve one period at a time as facility location, with the units that were on at their lower cost. Only the choice of the
single open unit looks at the whole horizon.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from agileopt.base.slices import row_blocks
from agileopt.problem import Engine, Infeasible
from agileopt.problems.iov.capacitated.feasibility import may_overload
from agileopt.problems.iov.capacitated.periods import Periods
from agileopt.problems.iov.model import Instance
from agileopt.problems.iov.prepare import Prepared
from agileopt.problems.iov.search import UNCAPACITATED_SHARE, Period, finishing_seconds
from agileopt.problems.uflp import prepare as uflp
from agileopt.problems.uflp.model import TOLERANCE
from agileopt.problems.uflp.search import build_search, opened_in

POLICIES = ("horizon", "one", "all", "first", "every", "each")
LATE_SECONDS = 0.3  # past the deadline, when re-planning ends


def follow_policy(
    instance: Instance, prepared: Prepared, engine: Engine, method: str, policy: str, every: int
) -> tuple[list[Period], tuple[str, ...]]:
    """Return each period's plan, and warnings where the policy could not be followed to the letter."""
    fixed = np.flatnonzero(instance.network.fixed_open[prepared.units])
    on = np.flatnonzero(instance.on_before[prepared.units])
    interval, replans = {"each": 1, "every": every}.get(policy, instance.periods), policy not in ("one", "all")
    period_solver = Periods(instance, prepared, engine) if may_overload(instance) else None
    plan: Period | None = None
    if not replans:
        plan = _nearest(
            prepared, _best_single(instance, prepared) if policy == "one" else np.arange(len(prepared.units))
        )
    periods: list[Period] = []
    is_due, warnings = False, dict[str, str]()
    for period, demands in enumerate(instance.demands):
        is_due, left = is_due or (replans and period % interval == 0), instance.periods - period
        is_late = engine.stopped or engine.seconds_left < -LATE_SECONDS
        if is_due and not demands.any():  # the plan is made in the next period that has demand
            on = fixed
            periods.append(Period(on, np.zeros(len(demands), np.intp)))
            continue
        opening = instance.network.opening_costs[prepared.units]
        opening[on] *= instance.keep_factor
        if is_due and is_late and plan:
            warnings.setdefault(
                "late", f"The time was up before {instance.period_name(period)}; the plan before it goes on."
            )
        elif is_due:
            share = UNCAPACITATED_SHARE / left if period_solver else interval / left
            plan = _nearest(prepared, _replanned(instance, prepared, engine, method, period, on, opening, share))
        assert plan
        fitted = plan
        if period_solver:
            share = 0 if is_late else 1 / left
            if not is_due:
                fitted, is_due = _reassigned(period_solver, period, plan, share / (1 + replans))
                if is_due := is_due and replans:
                    cause = f"The units that were on could not carry the demand of {instance.period_name(period)}"
                    warnings.setdefault(
                        "early", f"{cause}, so the policy planned again, as it did whenever that recurred."
                    )
            if is_due:
                fitted = _refitted(period_solver, period, plan, opening, share)
                plan = _nearest(prepared, fitted.on)
        periods.append(fitted)
        on, is_due = fitted.on, False
    return periods, tuple(warnings.values())


def _nearest(prepared: Prepared, on: NDArray[np.intp]) -> Period:
    chosen = [prepared.rates[rows][:, on].argmin(axis=1) for rows in row_blocks(len(prepared.rates), len(on))]
    return Period(on, on[np.concatenate(chosen)])


def _reassigned(period_solver: Periods, period: int, plan: Period, share: float) -> tuple[Period, bool]:
    """Share the demand among the units that are on. Also tell whether they are still overloaded."""
    opening = np.full(len(period_solver.is_fixed), np.inf)
    opening[plan.on] = 0
    assignment = period_solver.fitted(period, opening, plan.chosen, share)
    return Period(plan.on, assignment.chosen), assignment.excess > 0


def _refitted(period_solver: Periods, period: int, plan: Period, opening: NDArray[np.float64], share: float) -> Period:
    """Choose the units anew, if the plan overloads any."""
    assignment = period_solver.fitted(period, opening, plan.chosen, share)
    return Period(np.flatnonzero(assignment.is_used), assignment.chosen)


def _best_single(instance: Instance, prepared: Prepared) -> NDArray[np.intp]:
    """Return the best unit that can carry all demand, unless some are fixed on."""
    if len(fixed := np.flatnonzero(instance.network.fixed_open[prepared.units])):
        return fixed
    totals, keep = instance.demands.sum(axis=0), instance.keep_factor
    shares = np.where(instance.on_before, keep, 1) + keep * (instance.periods - 1)
    costs = (instance.network.opening_costs * shares)[prepared.units] + totals[totals > 0] @ prepared.rates[totals > 0]
    if instance.capacities is None:
        return costs.argmin(keepdims=True)
    loads = instance.demands.sum(axis=1, keepdims=True)
    able = np.flatnonzero((loads <= instance.capacities[:, prepared.units] * (1 + TOLERANCE)).all(axis=0))
    if not len(able):
        raise Infeasible("policy one keeps a single unit on, and none has the capacity for the demand of every period")
    return able[costs[able].argmin(keepdims=True)]


def _replanned(
    instance: Instance,
    prepared: Prepared,
    engine: Engine,
    method: str,
    period: int,
    was_on: NDArray[np.intp],
    costs: NDArray[np.float64],
    share: float,
) -> NDArray[np.intp]:
    """Solve one period as facility location, with the units that were on at their lower cost."""
    fixed = instance.network.fixed_open[prepared.units]
    network = prepared.network._replace(
        opening_cost=prepared.scaled(costs * ~fixed), weight=prepared.network.weight[period]
    )
    count, units = network.customer_count, np.arange(network.facility_count)
    alone = uflp.Prepared(
        network=network,
        facilities=units,
        customers=np.arange(count),
        fixed=np.flatnonzero(fixed).astype(np.int32),
        scale=1,
        offset=0,
        rounding=0,
    )
    search = build_search(alone, method, was_on.tolist())
    search = replace(search, finishing_seconds=finishing_seconds(instance), objective_of=lambda score: None)
    best = engine.run(search, min(1, share)).best
    return np.sort(opened_in(best, count)).astype(np.intp)
