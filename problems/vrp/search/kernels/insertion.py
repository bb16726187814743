"""Cheapest insertion of one stop, or one pair, over a granular neighbourhood (Toth and Vigo, 2003).

A lane prices one position: a leg at one of the stop's nearest neighbours, an end of a trip that the step has touched, or
a new route of some vehicle type. Nothing here changes the plan.

A position is one integer. Below `node_count` it is the node that the stop is to follow; `node_count + r` is the start
of route r; and `2 * node_count + t` is a new route of vehicle type t.

A bound on the detour rules out most legs unpriced. Each price is raised to the bound that it was tested by, so that the
choice does not depend on how the lanes share the work, even where a bound does not hold.
"""

from agileopt.kernel import NO_MOVE, below, block_min, fork, lane, pack, value_of, width
from agileopt.kernel.block import INDEX_BITS, stride
from agileopt.problems.routing.kernels import DEPOT
from agileopt.problems.vrp.search.kernels.pricing import (
    ANY_TYPE,
    BLINK_LEVELS,
    Insertion,
    InsertionParams,
    InsertionPosition,
    price_position,
    seeks_shortcuts,
)
from agileopt.problems.vrp.search.kernels.problem_data import (
    LONGEST_LEG,
    NEIGHBOUR_SHIFT,
    ProblemData,
    distance_cost,
    leg_length,
    move_cost,
    next_companion,
    partner_of,
)
from agileopt.problems.vrp.search.kernels.routes import (
    NO_TYPE,
    ROUTES,
    UNASSIGNED,
    USED,
    Plan,
    Routes,
    has_companion_elsewhere,
    has_vehicle,
    overload_of,
    successor,
)
from agileopt.problems.vrp.search.kernels.switches import has_pairs_or_reloads, has_reloads, is_extended

UNBOUNDED = -32 * LONGEST_LEG  # in place of a bound
# The scopes of an insertion. Only the last may part a stop from its companions, since nothing else would bring together
# the stops that a third one needs before it.
NEARBY, NEW_ROUTE, EVERYWHERE, APART = range(4)
MOST_SCANNED_TRIPS = 12  # for one insertion, besides the routes that the step has touched


def blinks_at(params: InsertionParams, node: int, position: int) -> bool:
    return below(fork(params.stream, (node << INDEX_BITS) + position), BLINK_LEVELS) < params.blinks


def overload_penalty(params: InsertionParams, spare: int, demand: int) -> int:
    return params.prices.overload * (overload_of(spare - demand) - overload_of(spare))


def route_end(routes: Routes, route: int, is_last: int) -> int:
    if routes.stops[route] == 0:
        return DEPOT
    return routes.last[route] if is_last else routes.first[route]


def cheapest_insertion(
    problem: ProblemData, plan: Plan, node: int, params: InsertionParams, limit: int, scope: int
) -> Insertion:
    """Return the least cost packed with its position, or `limit` if none is less."""
    nearby = 2 * (problem.neighbours.length - 1) if scope == NEARBY else 0
    others = _trip_end_count(problem, plan) if scope == NEARBY else 0
    if scope >= EVERYWHERE:
        others = 2 * problem.node_count
    count, best, own = nearby + others + len(problem.fleet.number), limit, Insertion(limit, NO_MOVE)
    for first in stride(0, count, width()):
        index, position, least = first + lane(), DEPOT, NO_MOVE
        if index < nearby:
            position, least = _beside_neighbour(problem, plan.routes, node, index, params, value_of(best))
        elif index < nearby + others:
            position = index if scope >= EVERYWHERE else _trip_end(problem, plan, index - nearby, params.stream)
            least = UNBOUNDED
        elif index < count:
            position, least = 2 * problem.node_count + index - nearby - others, UNBOUNDED
        if least <= value_of(best) and (scope == APART or not _parts_companions(problem, plan.routes, node, position)):
            found = _price_candidate(problem, plan, node, position, least, params, value_of(best))
            if found.cost < best and not blinks_at(params, node, position):
                own = found
        best = block_min(own.cost)  # the nearest come first, so this rules out most of the rest for all lanes
    secondary = block_min(own.secondary if own.cost == best else NO_MOVE) if has_pairs_or_reloads() else 0
    return Insertion(best, secondary)


def _parts_companions(problem: ProblemData, routes: Routes, node: int, position: int) -> bool:
    if next_companion(problem, node) == node:
        return False
    return has_companion_elsewhere(problem, routes, node, _locate(problem, routes, position).route)


def _price_candidate(
    problem: ProblemData, plan: Plan, node: int, position: int, least: int, params: InsertionParams, most: int
) -> Insertion:
    """Return the cost packed with the position. NO_MOVE means that the stop cannot go there, or not for `most`."""
    routes, at = plan.routes, _locate(problem, plan.routes, position)
    if position >= 2 * problem.node_count:
        is_open = _may_open(problem, routes, node, at.vehicle_type, params)
        extra = problem.fleet.fixed_cost[at.vehicle_type]
    else:
        is_open = routes.stops[at.route] > 0 and routes.spare[at.route] >= problem.demand[node] - params.slack
        extra = overload_penalty(params, routes.spare[at.route], problem.demand[node])
    extra += move_cost(problem, node, at.route)
    if not is_open or least > most - extra:
        return Insertion(NO_MOVE, 0)
    found = price_position(problem, plan, node, at, params, most - extra)
    if found.cost == NO_MOVE:
        return found
    return Insertion(pack(max(found.cost, least) + extra, position), found.secondary)


def _beside_neighbour(
    problem: ProblemData, routes: Routes, node: int, index: int, params: InsertionParams, most: int
) -> tuple[int, int]:
    """Return the position before a neighbour, or for an odd index after it, and a bound on its cost.

    A leg between two stops is left to its nearer end. So the detour is at least twice the distance less the leg, which
    mostly is above `most` already. A delivery or a reload may cut the way to the other end short.
    """
    entry, is_after = node * problem.neighbours.length + 1 + (index >> 1), index & 1
    other, near = problem.neighbours.nodes[entry], problem.neighbours.distances[entry] << NEIGHBOUR_SHIFT
    route, end = routes.route[other], routes.after[other] if is_after else routes.before[other]
    vehicle_type, replaced = routes.vehicle_type[route], routes.leg[other] if is_after else routes.leg_in[other]
    is_direct = not is_extended() or not (partner_of(problem, node) > 0 or seeks_shortcuts(params))
    is_stop = (end != DEPOT) & (end < problem.first_reload)
    least = distance_cost(problem.fleet, vehicle_type, (2 * near if is_stop & is_direct else near) - replaced)
    if (least > most) | (routes.spare[route] < problem.demand[node] - params.slack):
        return DEPOT, NO_MOVE
    far = leg_length(problem, vehicle_type, node if is_after else end, end if is_after else node)
    if is_stop and far < near:
        return DEPOT, NO_MOVE
    position = other if is_after else end if end != DEPOT else problem.node_count + route
    return position, distance_cost(problem.fleet, vehicle_type, near + far - replaced) if is_direct else least


def _may_open(problem: ProblemData, routes: Routes, node: int, vehicle_type: int, params: InsertionParams) -> bool:
    is_free = has_vehicle(problem.fleet, routes, vehicle_type, NO_TYPE)
    is_offered = params.opened_type == ANY_TYPE or params.opened_type == vehicle_type
    fits = problem.demand[node] <= problem.fleet.capacity[vehicle_type]
    return is_free and is_offered and fits and routes.totals[USED] < params.most_routes


def _locate(problem: ProblemData, routes: Routes, position: int) -> InsertionPosition:
    count = problem.node_count
    if position >= 2 * count:
        return InsertionPosition(UNASSIGNED, position - 2 * count, DEPOT, DEPOT)
    previous, route = (position, routes.route[position]) if position < count else (DEPOT, position - count)
    return InsertionPosition(route, routes.vehicle_type[route], previous, successor(routes, route, previous))


def _trip_end_count(problem: ProblemData, plan: Plan) -> int:
    return 2 * (plan.journal.counts[ROUTES] + min(MOST_SCANNED_TRIPS, _other_trips(problem)))


def _other_trips(problem: ProblemData) -> int:
    return problem.reloads.scanned_routes + problem.node_count - problem.first_reload if has_reloads() else 0


def _trip_end(problem: ProblemData, plan: Plan, index: int, stream: int) -> int:
    """Return the position at which a trip begins, or for an odd index that at which one ends. DEPOT stands for none.

    The routes that this step has touched come first, since those have room. Then come a small fleet's routes and the
    reloads, from a random one on.
    """
    routes, is_last = plan.routes, index & 1
    rank = (index >> 1) - plan.journal.counts[ROUTES]
    if has_reloads() and rank >= 0:
        trips = _other_trips(problem)
        rank += below(stream, trips)
        rank -= trips if rank >= trips else 0
        if rank >= problem.reloads.scanned_routes:
            reload = problem.first_reload + rank - problem.reloads.scanned_routes
            return routes.before[reload] if is_last and routes.route[reload] != UNASSIGNED else reload
    route = 1 + rank if has_reloads() and rank >= 0 else plan.journal.routes[index >> 1]
    return route_end(routes, route, is_last) if is_last else problem.node_count + route
