"""A solve that looks ahead: it plans the known orders, and says which routes leave now and which wait for the next decision."""

import math
from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from agileopt.base.slices import OutOfTime
from agileopt.problem import Engine
from agileopt.problems.vrp.check.reasons import too_risky_alone, unservable_alone
from agileopt.problems.vrp.check.route_rules import judge
from agileopt.problems.vrp.live.consensus import Decision, decide
from agileopt.problems.vrp.live.futures import TIED_KEYS, Futures, Samples
from agileopt.problems.vrp.live.on_time import keeps_chances
from agileopt.problems.vrp.live.planner import DispatchWindows, Planner, open_stops
from agileopt.problems.vrp.live.remaining import Remaining
from agileopt.problems.vrp.model.instance import TOLERANCE, Instance
from agileopt.problems.vrp.model.journeys import VehicleId
from agileopt.problems.vrp.model.plan import Plan

# Of the time that is left at each stage. Only the routes that leave are driven as they are planned now.
FUTURES_SHARE, MENDING_SHARE = 0.75, 0.6
ROUTING_SHARES, LIMITED_FLEET_SHARES = (0.88, 0.8), (0.55, 0.4)  # for the routes that leave, and for those that wait


class Dispatch(NamedTuple):
    plan: Plan  # in which the vehicles that wait are held
    decision: Decision


def present_time(instance: Instance) -> float:
    """Return the clock, or else the time from which the first vehicle may leave."""
    return min(vehicle.departure for vehicle in instance.fleet) if instance.now is None else instance.now


def look_ahead(
    planner: Planner, remaining: Remaining, unservable: Collection[int], samples: Samples, time: float
) -> Dispatch:
    engine, everyone = planner.engine, list(remaining.plan.routes)
    left, start = remaining.for_search(everyone)
    orders = open_stops(remaining, everyone, unservable)
    futures, urgent = Futures(left, samples, time), _urgent(left, orders, time)
    decision = Decision(set(urgent), set(), np.ones(left.node_count), 0)
    if samples.orders and len(urgent) < len(orders):
        with suppress(OutOfTime):
            decision = decide(engine, futures, orders, urgent, start, time, FUTURES_SHARE)
    optional = _optional(left, decision, time)
    shares = LIMITED_FLEET_SHARES if left.has_limited_fleet else ROUTING_SHARES
    excluded = {*unservable, *decision.later.difference(optional)}
    plan = planner.search(remaining, everyone, excluded, shares[0], reheats=True, penalties=optional).plan
    waiting, rest = _may_wait(engine, plan, plan.routes, urgent, time), Remaining(plan)
    windows = DispatchWindows((), open_stops(rest, waiting, unservable), time)
    plan = planner.search(rest, waiting, unservable, shares[1], windows, reheats=True).plan
    # Where the vehicles left do not suffice, all routes are planned together; at last, without regard to the decision.
    for kept in DispatchWindows(decision.now, decision.later, time), None:
        if _misses_orders(plan, unservable):
            plan = planner.search(
                Remaining(plan), list(plan.routes), unservable, MENDING_SHARE, kept, reheats=True
            ).plan
    return Dispatch(plan.holding(dict.fromkeys(_may_wait(engine, plan, plan.routes, urgent, time), time)), decision)


def _optional(left: Instance, decision: Decision, time: float) -> dict[int, float]:
    """An order that may wait goes along now if that costs less than it does in the futures."""
    if left.has_rewards or left.balance or left.pairs or not left.stated_keys.isdisjoint(TIED_KEYS):
        return {}
    return {node: cost for node, cost in decision.later_costs.items() if cost > 0 and left.stops.release[node] < time}


def _urgent(left: Instance, orders: list[int], time: float) -> set[int]:
    """Return the orders that are on board, or that no vehicle could serve if it left only at the next decision."""
    fleet = tuple(one._replace(departure=max(one.departure, time)) for one in left.fleet if not one.under_way)
    later = replace(left, fleet=fleet)
    urgent = {*unservable_alone(later, orders), *too_risky_alone(later, orders)}
    urgent.update(node for one in left.fleet if one.under_way for node in one.under_way.aboard if node in orders)
    urgent.update([node for one in urgent if one in left.pair_of for node in left.pair_of[one].nodes])
    return {node for node in urgent if left.stops.release[node] < time}


def _misses_orders(plan: Plan, unservable: Collection[int]) -> bool:
    return any(math.isinf(plan.instance.stops.penalty[node]) and node not in unservable for node in plan.unplanned)


def _may_wait(
    engine: Engine, plan: Plan, among: Collection[VehicleId], urgent: Collection[int], time: float
) -> list[VehicleId]:
    """Return those vehicles that have not left, and whose routes keep every rule and their cost if they wait."""
    instance, free = plan.instance, plan.holding({})
    keys = [
        key
        for key in among
        if not plan.routes[key].vehicle.under_way and not any(map(urgent.__contains__, plan.nodes[key]))
    ]
    held = free.holding(dict.fromkeys(keys, time))

    def keeps_rules(key: VehicleId) -> bool:
        route, cost = held.routes[key], free.routes[key].figures.costs
        if not route.table.is_on_time or route.figures.costs > cost + TOLERANCE * (cost + time):
            return False
        return not judge(
            instance, route.vehicle, route.rest, instance.route_legs([route.rest], [route.vehicle])[0]
        ).faults

    keys = list(filter(keeps_rules, keys))
    return list(compress(keys, keeps_chances(engine, held, keys)))


def still_held(engine: Engine, plan: Plan) -> Plan:
    """After a solve that does not look ahead, a vehicle goes on waiting as long as its route allows."""
    now, held = plan.instance.now or 0.0, dict[VehicleId, float]()
    for time in {time for time in plan.held.values() if time > now}:
        waiting = [key for key, own in plan.held.items() if own == time]
        held |= dict.fromkeys(_may_wait(engine, plan, waiting, (), time), time)
    return plan if held == plan.held else plan.holding(held)


def dispatch_keys(plan: Plan, decision: Decision, time: float) -> dict[str, Any]:
    """Return the solution's keys on the decision. A reload, and a stop that a vehicle has reached, have a share of 1."""
    routes = plan.routes.items()
    return {
        "dispatch": [at for at, (key, route) in enumerate(routes) if not (route.vehicle.under_way or key in plan.held)],
        "dispatch_share": [decision.shares[list(nodes)].tolist() for nodes in plan.nodes.values()],
        "decided_at": present_time(plan.instance),
        "next_decision": time,
    }
