"""A stop's place on its route: first, last, or after certain others.

The route is walked, and once more for each stop that another comes after.
"""

from typing import NamedTuple

import numpy as np

from agileopt.kernel import Vector
from agileopt.problems.routing.kernels import DEPOT
from agileopt.problems.vrp.search.kernels.moves import Move, link_along
from agileopt.problems.vrp.search.kernels.problem_data import ProblemData
from agileopt.problems.vrp.search.kernels.routes import Plan
from agileopt.problems.vrp.search.kernels.violations import INCOMPLETE, INFEASIBLE, Ceiling, Price
from agileopt.problems.vrp.search.rules.protocol import Chain, Rule
from agileopt.problems.vrp.search.scaling import NOTHING, Scaled

ANYWHERE, FIRST, LAST = range(3)
AT_START, UNDER_WAY, FINISHED = range(3)  # how far a route has come


class Data(NamedTuple):
    position: Vector  # by node
    first_earlier: Vector  # by node, and one more: where its entries begin
    earlier: Vector
    stage: Vector  # by vehicle type


def prepare(scaled: Scaled) -> tuple[int, Data] | None:
    if scaled.instance.stated_keys.isdisjoint(["position", "after"]):
        return None
    stops, stage = scaled.stops, np.full(len(scaled.vehicles), AT_START)
    for index, vehicle in enumerate(scaled.vehicles):
        if (state := vehicle.under_way) and (done := state.journey.route):
            is_finished = scaled.instance.stops.position[done[-1]] == "last" and not state.aboard
            stage[index] = FINISHED if is_finished else UNDER_WAY
    is_too_late = (scaled.carrier >= 0) & (stage[scaled.carrier] != AT_START)  # such goods are delivered all the same
    position = FIRST * ((stops.position == "first") & ~is_too_late) + LAST * (stops.position == "last")
    earlier = np.array([node for own in stops.after for node in own], np.int64)
    return 1, Data(position, np.cumsum([0, *map(len, stops.after)]), earlier, stage)


def price(problem: ProblemData, rule: Chain, plan: Plan, move: Move, ceiling: Ceiling) -> Price:
    data, routes, fault = rule.data, plan.routes, 0
    stage, node = data.stage[move.vehicle_type], link_along(routes, move, DEPOT).end
    while node > DEPOT:
        if stage == FINISHED or (stage == UNDER_WAY and data.position[node] == FIRST):
            return Price(0, INFEASIBLE)
        for entry in range(data.first_earlier[node], data.first_earlier[node + 1]):
            other = link_along(routes, move, DEPOT).end
            while other != node and other != data.earlier[entry]:  # ends: the route leads to the node
                other = link_along(routes, move, other).end
            fault = INCOMPLETE if other == node else fault
        stage, node = (
            FINISHED if data.position[node] == LAST else UNDER_WAY,
            link_along(routes, move, node).end,
        )
    return Price(0, fault)


RULE = Rule(prepare, Data(NOTHING, NOTHING, NOTHING, NOTHING), price, price, words=0)
