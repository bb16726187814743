"""Cheapest insertion where one capacity is the only rule, in fewer instructions than `insertion` takes.

It has that module's positions and blinks, and does not change the plan. A position costs two distances.

Inserting v between a and b adds d(a, v) + d(v, b) - d(a, b). If a is the nearer end, that is at least 2 d(a, v) - d(a,
b), and this bound rules out most legs unpriced. It need not hold at a leg's farther end, so each price is raised to it.
"""

from typing import NamedTuple

from agileopt.kernel import block_min, lane, pack, spread, value_of, width
from agileopt.kernel.block import stride
from agileopt.kernel.tiles import TILE
from agileopt.problems.routing.kernels import DEPOT
from agileopt.problems.vrp.search.kernels.insertion import UNBOUNDED, blinks_at, overload_penalty, route_end
from agileopt.problems.vrp.search.kernels.pricing import InsertionParams
from agileopt.problems.vrp.search.kernels.problem_data import NEIGHBOUR_SHIFT, ProblemData, distance
from agileopt.problems.vrp.search.kernels.routes import ROUTES, USED, Plan, Routes


class Side(NamedTuple):
    """The position just before or after a stop."""

    stop: int
    is_after: bool
    link: int  # the leg between that stop and the new one
    twice_distance: int  # twice their distance by the list of neighbours, or UNBOUNDED


def cheapest_plain(
    problem: ProblemData, plan: Plan, node: int, params: InsertionParams, limit: int, everywhere: bool
) -> int:
    """Return the packed cost and position, or `limit` if none is less. Only loads count.

    The nearest stops fill a warp, a lane for each. The others and the routes' ends are few, so each side gets a lane.
    """
    routes, roads, neighbours, demand = plan.routes, problem.roads, problem.neighbours, problem.demand[node]
    choice, row, nearest = limit, node * neighbours.length + 1, min(TILE, neighbours.length - 1)
    for rank in spread(nearest):
        other, twice_distance = neighbours.nodes[row + rank], neighbours.distances[row + rank] << (NEIGHBOUR_SHIFT + 1)
        if _is_promising(routes, other, twice_distance, demand - params.slack, choice):
            inward = distance(roads, other, node)
            outward = distance(roads, node, other) if len(roads.matrix) > 0 else inward
            choice = _beside(problem, routes, node, Side(other, False, outward, twice_distance), params, choice)
            choice = _beside(problem, routes, node, Side(other, True, inward, twice_distance), params, choice)
    farther = neighbours.length - 1 - nearest
    others = farther + (problem.node_count if everywhere else 2 * plan.journal.counts[ROUTES])
    for index in stride(lane() >> 1, others, max(1, width() >> 1)):
        if index < farther:
            entry = row + nearest + index
            other, twice_distance = neighbours.nodes[entry], neighbours.distances[entry] << (NEIGHBOUR_SHIFT + 1)
        else:
            end, twice_distance = index - farther, UNBOUNDED
            other = end if everywhere else route_end(routes, plan.journal.routes[end >> 1], end & 1)
        if _is_promising(routes, other, twice_distance, demand - params.slack, choice):
            for side in stride(lane() & 1, 2, min(2, width())):
                link = distance(roads, other if side else node, node if side else other)
                choice = _beside(problem, routes, node, Side(other, side == 1, link, twice_distance), params, choice)
    choice, homeward = block_min(choice), distance(roads, node, DEPOT)
    if homeward > value_of(choice) or routes.totals[USED] >= params.most_routes:
        return choice
    return min(choice, pack(distance(roads, DEPOT, node) + homeward, 2 * problem.node_count))


def _is_promising(routes: Routes, other: int, twice_distance: int, demand: int, choice: int) -> bool:
    is_near = twice_distance - max(routes.leg[other], routes.leg_in[other]) <= value_of(choice)
    return is_near & (routes.spare[routes.route[other]] >= demand)


def _beside(problem: ProblemData, routes: Routes, node: int, side: Side, params: InsertionParams, choice: int) -> int:
    """Return the better of `choice` and this position."""
    leg = routes.leg[side.stop] if side.is_after else routes.leg_in[side.stop]
    leg -= overload_penalty(params, routes.spare[routes.route[side.stop]], problem.demand[node])
    if side.twice_distance - leg > value_of(choice):
        return choice
    far = routes.after[side.stop] if side.is_after else routes.before[side.stop]
    through = side.link + distance(problem.roads, node if side.is_after else far, far if side.is_after else node)
    position = side.stop if side.is_after else far if far != DEPOT else problem.node_count + routes.route[side.stop]
    key = pack(max(through, side.twice_distance) - leg, position)
    return key if key < choice and not blinks_at(params, node, position) else choice
