"""Live changes: those of facility location, new forecasts, and periods that pass."""

from dataclasses import replace
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from agileopt.files.sources import documents
from agileopt.files.sources.documents import Amount, Count, Matrix
from agileopt.model.changes import ORIGIN, Amounts, Reference, Rows, refusal
from agileopt.problem import Solution
from agileopt.problems.iov.check import PeriodForm
from agileopt.problems.iov.formats.document import Capacity, by_period
from agileopt.problems.iov.model import Instance, Links, require_size
from agileopt.problems.uflp import live as uflp
from agileopt.problems.uflp.check import SolutionForm


class Change(uflp.NetworkChange, kw_only=True):
    demands: dict[Reference, Amounts] | None = None  # by period
    add_periods: Matrix = None
    capacities: Amount | list[Capacity] | dict[Reference, Capacity] | None = None  # one for all, or by unit
    elapsed: Count = 0


def period_plan(instance: Instance, period: PeriodForm) -> Solution:
    """Return the units that are on and, if capacities make it a choice, who is served by which."""
    network = instance.network
    plan: Solution = {"open": uflp.still_there(network, SolutionForm(open=period.open, open_names=period.open_names))}
    if instance.capacities is not None and period.assignment and len(period.assignment) == network.customer_count:
        now: dict[int | None, int] = dict(zip(period.open, plan["open"], strict=False))
        if len(period.open) == len(plan["open"]):
            plan["assignment"] = [now.get(unit) for unit in period.assignment]
    return plan


def changed(instance: Instance, plan: Solution | None, change: Change) -> tuple[Instance, Solution | None]:
    network, kept = uflp.changed(instance.network, change)
    customers, demands = uflp.customers_of(instance.network), instance.demands.copy()
    for period, given in (change.demands or {}).items():
        row = Rows("period", range(instance.periods)).find(period, "demands")
        demands[row] = customers.revised(demands[row], given, f"demands[{period}]")
    added = 0 if change.add_periods is None else documents.row_count(change.add_periods, ORIGIN, "add_periods")
    if change.elapsed > instance.periods or change.elapsed == instance.periods + added:
        raise refusal("elapsed", f'{instance.periods} periods are planned, and one must be left; see "add_periods"')
    require_size(ORIGIN, network.facility_count, network.customer_count, instance.periods + added - change.elapsed)
    if added:
        demands = np.vstack([demands, documents.matrix(change.add_periods, (added, len(kept)), ORIGIN, "add_periods")])
    demands = np.hstack([demands[:, kept], np.tile(network.demands[kept.sum() :], (len(demands), 1))])
    network, capacities = (
        replace(network, demands=np.ones(network.customer_count)),
        _capacities(instance, change, added),
    )
    instance = replace(instance, network=network, demands=demands, capacities=capacities)
    if plan and (change.add_customers or change.remove_customers):
        plan = {"periods": [_renumbered(period, kept, len(change.add_customers)) for period in plan["periods"]]}
    if instance.measured and (change.costs or change.add_customers):
        instance = replace(instance, measured=None, service=None)  # they no longer account for the costs
    elif instance.measured and change.remove_customers:
        instance = replace(instance, measured=Links(*(matrix[kept] for matrix in instance.measured)))
    return _after(instance, plan, change.elapsed) if change.elapsed else (instance, plan)


def _capacities(instance: Instance, change: Change, added: int) -> NDArray[np.float64] | None:
    """Return the capacities of the periods so far and of the added ones, which by default have those of the last."""
    given, count, periods = change.capacities, instance.network.facility_count, instance.periods + added
    if given is None and (instance.capacities is None or not added):
        return instance.capacities
    if instance.capacities is None:
        capacities = np.full((periods, count), np.inf)
    else:
        capacities = np.pad(instance.capacities, ((0, added), (0, 0)), "edge")
    if isinstance(given, list) and len(given) != count:
        raise refusal("capacities", f"has {len(given)} entries for {count} units; it goes by unit, then period")
    if isinstance(given, list | dict):
        units = Rows("unit", range(count), instance.network.facility_names)
        for unit, capacity in given.items() if isinstance(given, dict) else enumerate(given):
            capacities[:, units.find(unit, "capacities")] = by_period(
                capacity, periods, f"{ORIGIN}, capacities[{unit}]"
            )
    elif given is not None:
        capacities[:] = given
    return capacities if np.isfinite(capacities).any() else None


def _renumbered(period: Solution, kept: NDArray[np.bool_], added: int) -> Solution:
    if "assignment" not in period:
        return period
    return {**period, "assignment": [*compress(period["assignment"], kept), *[None] * added]}


def _after(instance: Instance, plan: Solution | None, elapsed: int) -> tuple[Instance, Solution]:
    if plan is None or len(plan["periods"]) < elapsed:
        raise refusal("elapsed", "those periods have no plan yet; solve first")
    instance = replace(
        instance,
        demands=instance.demands[elapsed:],
        capacities=None if instance.capacities is None else instance.capacities[elapsed:],
        on_before=np.isin(np.arange(len(instance.on_before)), plan["periods"][elapsed - 1]["open"]),
        first_period=instance.first_period + elapsed,
    )
    return instance, {"periods": plan["periods"][elapsed:]}
