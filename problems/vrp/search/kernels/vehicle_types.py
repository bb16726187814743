"""Moves that give routes other vehicles, for a heterogeneous fleet.

Summaries depend on the vehicle type, so pricing a route with another type walks the whole route. The moves keep within
each type's number of vehicles and its capacity; the caller evaluates the routes for the other rules.
"""

from agileopt.kernel import NO_MOVE, below, fork, index_of, pack
from agileopt.problems.routing.kernels import DEPOT
from agileopt.problems.vrp.search.kernels.evaluation import route_length, strict_price_of
from agileopt.problems.vrp.search.kernels.moves import link, tail_move
from agileopt.problems.vrp.search.kernels.problem_data import ProblemData, distance_cost, legs_go_by_type
from agileopt.problems.vrp.search.kernels.repair import empty, remove
from agileopt.problems.vrp.search.kernels.routes import NO_TYPE, ROUTES, Plan, has_vehicle, route_load, set_vehicle_type

EMPTYING_ODDS = 4  # one change in so many also empties a nearby route, so that one vehicle can replace two
MOST_EMPTIED = 40  # stops
DISTANT_ODDS = 4  # one exchange in so many is with any route, not a nearby one
COST_SHIFT = 8  # low bits dropped from a route's cost, so that it can be packed
NEW_TYPE, EMPTIES, IS_DISTANT, DISTANT_STOP = range(4)  # the labels of a change's random streams


def cost_with_type(problem: ProblemData, plan: Plan, route: int, vehicle_type: int) -> int:
    """Return what a route that has nodes would cost with a vehicle of this type, or NO_MOVE. Its load may not fit."""
    routes, fleet = plan.routes, problem.fleet
    first, last = routes.first[route], routes.last[route]
    move = tail_move(problem, route, vehicle_type, link(problem, vehicle_type, DEPOT, first), last)
    price, outward, homeward = strict_price_of(problem, plan, move), move.first.length, move.second.length
    if price.violation > 0:
        return NO_MOVE
    length = route_length(plan, route) - routes.leg_in[first] - routes.leg[last] + outward + homeward
    return fleet.fixed_cost[vehicle_type] + distance_cost(fleet, vehicle_type, length) + price.cost


def cheapest_free_type(problem: ProblemData, plan: Plan, route: int) -> int:
    """Return the type that takes the route for least, among its own and those with a vehicle left; or NO_TYPE."""
    routes, fleet, choice = plan.routes, problem.fleet, NO_MOVE
    for vehicle_type in range(len(fleet.number)):
        is_free = has_vehicle(fleet, routes, vehicle_type, routes.vehicle_type[route])
        # A route's legs have their lengths by its own profile.
        travels_alike = (
            not legs_go_by_type(problem) or fleet.first_row[vehicle_type] == fleet.first_row[routes.vehicle_type[route]]
        )
        if is_free and travels_alike and fleet.capacity[vehicle_type] >= route_load(problem, routes, route):
            cost = cost_with_type(problem, plan, route, vehicle_type)
            choice = choice if cost == NO_MOVE else min(choice, pack(cost >> COST_SHIFT, vehicle_type))
    return NO_TYPE if choice == NO_MOVE else index_of(choice)


def change_vehicle(problem: ProblemData, plan: Plan, gap: int, stream: int) -> None:
    """For one lane: give the journal's first route a spare vehicle of a random type, or else another route's vehicle.

    A route that is then overloaded loses stops, the first of them at `gap`.
    """
    routes, fleet, journal = plan.routes, problem.fleet, plan.journal
    route, other = journal.routes[0], journal.routes[journal.counts[ROUTES] - 1]
    if below(fork(stream, EMPTIES), EMPTYING_ODDS) == 0 and 0 < routes.stops[other] <= MOST_EMPTIED:
        empty(problem, plan, other)
    if below(fork(stream, IS_DISTANT), DISTANT_ODDS) == 0:
        other = routes.route[1 + below(fork(stream, DISTANT_STOP), problem.first_reload - 1)]
    own, vehicle_type = routes.vehicle_type[route], below(fork(stream, NEW_TYPE), len(fleet.number) - 1)
    vehicle_type += int(vehicle_type >= own)
    exchanges = not has_vehicle(fleet, routes, vehicle_type, own)
    if routes.stops[route] == 0 or (exchanges and routes.stops[other] == 0):
        return
    vehicle_type = routes.vehicle_type[other] if exchanges else vehicle_type
    for turn in range(2 if exchanges else 1):
        changed, node = other if turn else route, gap
        set_vehicle_type(problem, plan, changed, own if turn else vehicle_type)
        while routes.spare[changed] < 0 < routes.stops[changed]:  # ends: each turn takes a stop out
            node = node if routes.route[node] == changed else routes.last[changed]
            previous = routes.before[node]
            remove(problem, plan, node)
            node = previous
