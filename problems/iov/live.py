"""Live changes: those of facility location, new forecasts, and periods that pass."""

from dataclasses import replace

import numpy as np

from agileopt.changes import ORIGIN, Amounts, Reference, Rows, refusal
from agileopt.files import documents
from agileopt.files.documents import Count, Matrix
from agileopt.problem import Solution
from agileopt.problems.iov.model import Instance, Links, require_size
from agileopt.problems.uflp import live as uflp


class Change(uflp.NetworkChange, kw_only=True):
    demands: dict[Reference, Amounts] | None = None  # by period
    add_periods: Matrix = None
    elapsed: Count = 0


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
    instance = replace(instance, network=replace(network, demands=np.ones(network.customer_count)), demands=demands)
    if instance.measured and (change.costs or change.add_customers):
        instance = replace(instance, measured=None, service=None)  # they no longer account for the costs
    elif instance.measured and change.remove_customers:
        instance = replace(instance, measured=Links(*(matrix[kept] for matrix in instance.measured)))
    return _after(instance, plan, change.elapsed) if change.elapsed else (instance, plan)


def _after(instance: Instance, plan: Solution | None, elapsed: int) -> tuple[Instance, Solution]:
    if plan is None or len(plan["periods"]) < elapsed:
        raise refusal("elapsed", "those periods have no plan yet; solve first")
    instance = replace(
        instance,
        demands=instance.demands[elapsed:],
        on_before=np.isin(np.arange(len(instance.on_before)), plan["periods"][elapsed - 1]["open"]),
        first_period=instance.first_period + elapsed,
    )
    return instance, {"periods": plan["periods"][elapsed:]}
