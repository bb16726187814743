"""A facility location plan for each period, and the record of the best horizon."""

from typing import NamedTuple

from agileopt.kernel import Vector, block_sum, part, publish, spread, sync
from agileopt.kernel.tiles import TILE
from agileopt.problems.uflp.kernels.network import Network, Reach
from agileopt.problems.uflp.kernels.plan import CLOSED, Plan


class Horizon(NamedTuple):
    network: Network  # with the weights, and the costs of staying on, of one period after another
    periods: int
    start_cost: Vector  # what a unit pays on top in a period after one off
    on_before: Vector
    fixed: Vector  # by unit: whether it must stay on
    least_on: Vector  # by period: 1 if it has any demand, else 0
    initial: Vector  # [period, unit]; empty without a start
    order: Vector  # the units, shuffled
    favourite: Vector  # by unit: a customer that it serves well
    heat: Vector  # the temperature at each level of progress, as a fraction of 2^16 of a unit's cost
    quantiles: Vector


class Run(NamedTuple):
    plans: Plan  # each array that lasts holds one period after another
    cost: Vector
    best: Vector  # for each period: each customer's unit, then whether each unit is on
    best_cost: Vector
    trail: Vector  # scratch, by period
    cursor: Vector  # of the construction


def network_in(data: Horizon, period: int) -> Network:
    whole = data.network
    return Network(
        whole.customer_count,
        whole.facility_count,
        whole.tile_count,
        part(whole.opening_cost, period * whole.facility_count, whole.facility_count),
        whole.matrix,
        whole.customers,
        whole.facilities,
        part(whole.weight, period * whole.customer_count, whole.customer_count),
        whole.bulge,
        whole.unserved,
    )


def plan_in(data: Horizon, run: Run, period: int) -> Plan:
    plans, customers, units = run.plans, data.network.customer_count, data.network.facility_count
    padded, slots = data.network.tile_count * TILE, units + 1
    return Plan(
        plans.best,
        plans.best_cost,
        part(plans.cost, period, 1),
        part(plans.open_count, period, 1),
        part(plans.opened, period * units, units),
        part(plans.slot, period * slots, slots),
        part(plans.closing_change, period * slots, slots),
        part(plans.nearest, period * customers, customers),
        part(plans.nearest_cost, period * customers, customers),
        part(plans.second, period * customers, customers),
        part(plans.second_cost, period * customers, customers),
        part(plans.marks, period * customers, customers),
        part(plans.gaps, 2 * period, 2),
        Reach(part(plans.reach.limit, period * padded, padded), plans.reach.radius),
        plans.finds,
        plans.stand_ins,
        plans.stand_in_count,
        plans.stand_in_tiles,
    )


def is_on(data: Horizon, run: Run, period: int, unit: int) -> int:
    if period < 0:
        return data.on_before[unit]
    return int(run.plans.slot[period * (data.network.facility_count + 1) + unit] != CLOSED)


def start_costs(data: Horizon, run: Run, unit: int) -> int:
    starts = 0
    for period in spread(data.periods):
        starts += is_on(data, run, period, unit) & ~is_on(data, run, period - 1, unit)
    return data.start_cost[unit] * block_sum(starts)


def keep_if_best(data: Horizon, run: Run) -> int:
    customers, units = data.network.customer_count, data.network.facility_count
    sync()
    if run.cost[0] < run.best_cost[0]:
        for period in range(data.periods):
            first = period * (customers + units)
            for customer in spread(customers):
                run.best[first + customer] = run.plans.nearest[period * customers + customer]
            for unit in spread(units):
                run.best[first + customers + unit] = is_on(data, run, period, unit)
        publish(run.best_cost, 0, run.cost[0])
    return run.best_cost[0]
