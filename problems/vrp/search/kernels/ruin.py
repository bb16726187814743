"""Adjacent string removal, the ruin of SISR (Christiaens and Vanden Berghe, 2020).

One lane picks the routes nearest to a seed stop, and then one lane for each of them removes a string. The first route may
then change its vehicle, or exchange its tail with another. The removed stops are left pending in the journal, with both
halves of any pair, and the touched routes are evaluated. That takes time proportional to those routes.
"""

from typing import NamedTuple

from agileopt.kernel import Vector, below, fork, lane, spread, sync
from agileopt.problems.routing.kernels import DEPOT, Queue, string_start
from agileopt.problems.vrp.search.kernels.problem_data import ProblemData, is_reload, may_reload_at, partner_of
from agileopt.problems.vrp.search.kernels.repair import empty, remove, repair_route, retry
from agileopt.problems.vrp.search.kernels.routes import (
    PENDING,
    ROUTES,
    UNASSIGNED,
    USED,
    Plan,
    Routes,
    cut,
    free_reload,
    insert,
    is_left_out,
    note_route,
)
from agileopt.problems.vrp.search.kernels.switches import has_pairs, has_reloads, has_ties, is_general
from agileopt.problems.vrp.search.kernels.two_opt_star import Exchange, two_opt_star
from agileopt.problems.vrp.search.kernels.vehicle_types import change_vehicle

LONGEST_STRING, MEAN_REMOVED = 10, 10  # stops in a string, and in a step
STRINGS_PER_ROUTE = 2  # so many of the longest fit into a mean route, since rules leave few places for a long one
SPLIT_ODDS = 2  # one string in so many is split: it preserves some stops in its middle
MOST_PRESERVED = 3 * LONGEST_STRING  # stops
MOST_RETRIED = 12  # unserved stops near the seed that a step tries to place
MOST_OPENED = 100  # likewise, for a step that puts a vehicle to work
# A step may take the seed's vehicle out, put one to work, or send the seed's vehicle to reload.
EMPTIES, OPENS, RELOADS, NO_FLEET_MOVE = range(4)
EXCHANGE_PERCENT = 75  # of the steps try 2-opt*
LONG_ROUTE = 40  # stops. An exchange walks both routes, so a longer one tries it less often
VEHICLE_CHANGE_ODDS = 4  # one step in so many gives a route another type of vehicle

# The labels of a ruin's random streams. Those from 0 up are the strings', by the rank of their stop among the neighbours.
ROUTE_COUNT, CHANGES_VEHICLE, RETRIED, TAIL_EXCHANGE, VEHICLE_CHANGE, REPAIR, RELOAD_POOL, COMPANIONS = range(
    -1, -9, -1
)
STRING_LENGTH, IS_SPLIT, PRESERVED, STRING_START, SPLIT_POINT = range(5)  # the labels within a string's stream


class RuinParams(NamedTuple):
    exchange: Exchange
    fleet_move: int
    tolerated: int  # the violation beyond which a route loses more stops


def ruin(problem: ProblemData, plan: Plan, scratch: Queue, seed: int, params: RuinParams, stream: int) -> None:
    """Remove strings near the seed."""
    ranks, gaps, journal = scratch.nodes, scratch.keys, plan.journal
    longest = longest_string(problem, plan.routes)
    emptied = plan.routes.route[seed] if params.fleet_move == EMPTIES else UNASSIGNED
    sync()  # all lanes have read the plan as it was
    if lane() == 0:
        retry_unserved(problem, plan, seed, params.fleet_move == OPENS, stream)
        if params.fleet_move != RELOADS:
            mean_removed = problem.ruin_size.mean_removed if has_pairs() else MEAN_REMOVED
            strings = string_count(longest, mean_removed, fork(stream, ROUTE_COUNT))
            pick_routes(problem, plan, ranks, seed, strings)
    sync()  # the routes are picked
    for slot in spread(journal.counts[ROUTES]):
        node = problem.neighbours.nodes[seed * problem.neighbours.length + ranks[slot]]
        gaps[slot] = remove_string(problem, plan, node, longest, fork(stream, ranks[slot]))
    sync()  # the strings are out, and `gaps` says where
    if lane() == 0:
        for slot in range(journal.counts[PENDING] if has_pairs() and len(problem.partner) > 0 else 0):
            remove(problem, plan, abs(partner_of(problem, journal.pending[slot])))
        if has_ties() and len(problem.ties.companion) > 0 and below(fork(stream, COMPANIONS), 2) == 0:
            remove_companions(problem, plan)
        if emptied != UNASSIGNED:
            empty(problem, plan, emptied)
        changes_vehicle = is_general() and below(fork(stream, CHANGES_VEHICLE), VEHICLE_CHANGE_ODDS) == 0
        if changes_vehicle and len(problem.fleet.number) > 1 and journal.counts[ROUTES] > 0:
            change_vehicle(problem, plan, gaps[0], fork(stream, VEHICLE_CHANGE))
        if has_reloads() and params.fleet_move == RELOADS:
            gaps[0] = seed
            add_reload(problem, plan, seed, fork(stream, RELOAD_POOL))
    sync()  # lane 0 has made its changes, and the journal lists every touched route
    changed, other = journal.counts[ROUTES], UNASSIGNED
    gap = gaps[0] if changed > 0 else DEPOT
    for turn in range(2):  # the touched routes, and then the two of an exchange
        for slot in spread(changed if is_general() else 0):
            route = other if turn and slot else journal.routes[slot]
            repair_route(problem, plan, route, params.tolerated, fork(stream, REPAIR))
        sync()
        if turn or changed == 0 or not _tries_exchange(plan, journal.routes[0], gap, fork(stream, TAIL_EXCHANGE)):
            break
        other = two_opt_star(problem, plan, journal.routes[0], gap, params.exchange)
        changed = 0 if other == UNASSIGNED else 2


def remove_companions(problem: ProblemData, plan: Plan) -> None:
    """For one lane: take out all stops that must share a route with a pending one, so that they can move together."""
    for slot in range(plan.journal.counts[PENDING]):
        first = plan.journal.pending[slot]
        node = problem.ties.companion[first]
        while node != first:  # ends: a ring leads back to its node
            remove(problem, plan, node)
            node = problem.ties.companion[node]


def add_reload(problem: ProblemData, plan: Plan, stop: int, stream: int) -> None:
    """For one lane: reload at a random depot after a stop. An insertion offers that only beside a single stop."""
    routes, route, pool = plan.routes, plan.routes.route[stop], below(stream, problem.reloads.pools)
    if route != UNASSIGNED and may_reload_at(problem, routes.vehicle_type[route], pool):
        reload = free_reload(problem, routes, pool, stop)
        if reload != DEPOT and routes.after[stop] != DEPOT:
            insert(problem, plan, reload, route, stop)


def _tries_exchange(plan: Plan, route: int, gap: int, stream: int) -> bool:
    stops = plan.routes.stops[route]
    is_cut = stops > 0 and (gap == DEPOT or plan.routes.route[gap] == route)
    return is_cut and below(stream, 100 * max(stops, LONG_ROUTE)) < EXCHANGE_PERCENT * LONG_ROUTE


def longest_string(problem: ProblemData, routes: Routes) -> int:
    mean_route = (problem.first_reload - 1) // max(1, routes.totals[USED])
    longest = problem.ruin_size.longest_string if has_pairs() else LONGEST_STRING
    return max(2, min(longest, mean_route // STRINGS_PER_ROUTE if is_general() else mean_route))


def string_count(longest: int, mean_removed: int, stream: int) -> int:
    """Draw how many routes lose a string, so that about `mean_removed` stops go.

    The count and a string's length each average half of their greatest value, hence the factor of 4.
    """
    return 1 + below(stream, 4 * mean_removed // (1 + longest))


def pick_routes(problem: ProblemData, plan: Plan, ranks: Vector, seed: int, wanted: int) -> None:
    """Note the nearest routes in the journal, and in `ranks` which of the seed's neighbours is on each."""
    journal, neighbours = plan.journal, problem.neighbours
    for rank in range(neighbours.length):
        route = plan.routes.route[neighbours.nodes[seed * neighbours.length + rank]]
        if route != UNASSIGNED and not journal.has_route[route]:
            ranks[journal.counts[ROUTES]] = rank
            note_route(journal, route)
            if journal.counts[ROUTES] == wanted:
                break


def retry_unserved(problem: ProblemData, plan: Plan, seed: int, opens: bool, stream: int) -> None:
    """Make some of the unassigned stops near the seed pending, each with its partner.

    A vehicle that starts out may need more than the seed's neighbours to pay, so the search goes on from theirs.
    """
    if len(problem.penalty) == 0 and not is_left_out(problem, plan.routes, seed):
        return
    journal, neighbours = plan.journal, problem.neighbours
    wanted = 1 + below(fork(stream, RETRIED), MOST_OPENED if opens else MOST_RETRIED)
    for turn in range(wanted if opens else 1):
        if turn > journal.counts[PENDING] or journal.counts[PENDING] >= wanted:
            break
        row = (journal.pending[turn - 1] if turn else seed) * neighbours.length
        for rank in range(neighbours.length):
            node = neighbours.nodes[row + rank]
            if (
                is_left_out(problem, plan.routes, node)
                and journal.counts[PENDING] < wanted
                and not journal.has_node[node]
            ):
                retry(problem, journal, node)


def remove_string(problem: ProblemData, plan: Plan, node: int, longest: int, stream: int) -> int:
    """Remove a random string that holds this node, and return the node before it. Reloads stay on the route."""
    routes, stops = plan.routes, plan.routes.stops[plan.routes.route[node]]
    length, preserved = 1 + below(fork(stream, STRING_LENGTH), min(longest, stops)), 0
    if 1 < length < stops and below(fork(stream, IS_SPLIT), SPLIT_ODDS) == 0:
        preserved = 1 + below(fork(stream, PRESERVED), min(stops - length, MOST_PRESERVED))
    node = string_start(routes.before, node, length + preserved, fork(stream, STRING_START))
    node = routes.after[node] if is_reload(problem, node) else node
    previous = routes.before[node]
    piece = 1 + below(fork(stream, SPLIT_POINT), length - 1) if preserved else length
    while node != DEPOT and length > 0:
        node = cut(problem, plan, node, piece, True)
        length = piece = length - piece
        while node != DEPOT and preserved > 0:
            node, preserved = routes.after[node], preserved - 1
    return previous
