"""A change to a plan as a proposal's words: the routes that it touches, and its new legs.

The words are two counts, then a record for each route, then one for each leg. The records are in no fixed order, and
applying them does not depend on any. Changes to different routes meet only in the totals, so blocks apply them side by
side, each in time proportional to its records.
"""

from agileopt.kernel import Proposal, Vector, atomic_add, claim, lane, spread, sync
from agileopt.problems.routing.kernels import DEPOT
from agileopt.problems.vrp.search.kernels.problem_data import ProblemData
from agileopt.problems.vrp.search.kernels.routes import (
    LENGTH,
    UNASSIGNED,
    Routes,
    assign,
    change_spare,
    connect,
    count_route,
    successor,
)

ROUTE_COUNT, LEG_COUNT, FIRST_ROUTE = 0, 1, 2
ROUTE, VEHICLE_TYPE, STOPS, LOAD_HIGH, LOAD_LOW, ROUTE_WORDS = range(6)  # a route's record, and its length
LEG_ROUTE, START, END, LEG_WORDS = range(4)  # a leg's
MOST_ROUTES = 32  # in one change
FIRST_LEG = FIRST_ROUTE + MOST_ROUTES * ROUTE_WORDS
LOW_BITS = 31  # of a load in its low word. A spare capacity would not fit two words, since it may be endless
FLEET = UNASSIGNED  # claims the free vehicles. A route's number claims it, and `node_count + node` an unassigned node


def proposal_length(most_legs: int) -> int:
    return FIRST_LEG + most_legs * LEG_WORDS


def begin_change(proposal: Proposal) -> None:
    if lane() == 0:
        proposal.words[ROUTE_COUNT] = proposal.words[LEG_COUNT] = 0
    sync()


def is_new_leg(routes: Routes, route: int, start: int, end: int) -> bool:
    return (start != DEPOT and routes.route[start] != route) or (
        route != UNASSIGNED and successor(routes, route, start) != end
    )


def add_leg(proposal: Proposal, route: int, start: int, end: int) -> None:
    """A leg on the route UNASSIGNED leaves its start unserved."""
    words = proposal.words
    at = FIRST_LEG + LEG_WORDS * atomic_add(words, LEG_COUNT, 1)
    if at < len(words):
        words[at + LEG_ROUTE], words[at + START], words[at + END] = route, start, end


def add_route(
    problem: ProblemData, routes: Routes, proposal: Proposal, route: int, vehicle_type: int, stops: int, spare: int
) -> None:
    """Describe and claim a route that differs from the one in `routes`."""
    words, fleet = proposal.words, problem.fleet
    at = FIRST_ROUTE + ROUTE_WORDS * atomic_add(words, ROUTE_COUNT, 1)
    if at < FIRST_LEG:
        words[at + ROUTE], words[at + VEHICLE_TYPE], words[at + STOPS] = route, vehicle_type, stops
        load = fleet.capacity[vehicle_type] - spare
        words[at + LOAD_HIGH], words[at + LOAD_LOW] = load >> LOW_BITS, load & ((1 << LOW_BITS) - 1)
    claim(proposal, route)
    is_limited = len(fleet.number) > 1 or fleet.most_routes < problem.first_reload - 1
    if is_limited and stops > 0 and (routes.stops[route] == 0 or routes.vehicle_type[route] != vehicle_type):
        claim(proposal, FLEET)


def is_complete(words: Vector) -> bool:
    """Tell whether a change has any effect, and has fitted into its words."""
    return 0 < words[ROUTE_COUNT] <= MOST_ROUTES and proposal_length(words[LEG_COUNT]) <= len(words)


def changed_route(words: Vector, index: int) -> int:
    return words[FIRST_ROUTE + ROUTE_WORDS * index + ROUTE]


def leg_route(words: Vector, index: int) -> int:
    return words[FIRST_LEG + LEG_WORDS * index + LEG_ROUTE]


def leg_start(words: Vector, index: int) -> int:
    return words[FIRST_LEG + LEG_WORDS * index + START]


def apply_change(problem: ProblemData, routes: Routes, words: Vector) -> None:
    """Write a change to the routes and their totals. The caller evaluates the routes."""
    length = 0
    for index in spread(words[LEG_COUNT]):
        route, start = leg_route(words, index), leg_start(words, index)
        if start == DEPOT:
            length -= routes.leg_in[routes.first[route]] if routes.first[route] != DEPOT else 0
        elif routes.route[start] != UNASSIGNED:
            length -= routes.leg[start]
    for index in spread(words[ROUTE_COUNT]):
        at = FIRST_ROUTE + ROUTE_WORDS * index
        route, vehicle_type, stops = words[at + ROUTE], words[at + VEHICLE_TYPE], words[at + STOPS]
        if routes.stops[route] > 0:
            count_route(routes, route, -1)
        routes.vehicle_type[route], routes.stops[route] = vehicle_type, stops
        load = words[at + LOAD_HIGH] << LOW_BITS | words[at + LOAD_LOW]
        change_spare(routes, route, problem.fleet.capacity[vehicle_type] - load - routes.spare[route])
        if stops > 0:
            count_route(routes, route, 1)
    sync()  # the old legs have been read, and the new ones go by the vehicle types
    for index in spread(words[LEG_COUNT]):
        at = FIRST_LEG + LEG_WORDS * index
        route, start = words[at + LEG_ROUTE], words[at + START]
        if route != UNASSIGNED:
            length += connect(problem, routes, route, start, words[at + END])
        if start != DEPOT:
            assign(problem, routes, start, routes.route[start], route)
    if length:
        atomic_add(routes.totals, LENGTH, length)
    sync()
