"""Takes stops out of a route until it breaks the rules by no more than it may, and drops the reloads that it does not need.

Removing a string can break a rule: a collection may lose the delivery before it, or the direct leg may be slower than
the detour was. The route is evaluated anew after each node that goes.
"""

from agileopt.kernel import below, fork
from agileopt.problems.routing.kernels import DEPOT
from agileopt.problems.vrp.search.kernels.evaluation import evaluate_route, price_of
from agileopt.problems.vrp.search.kernels.moves import NO_NODE, link, relink
from agileopt.problems.vrp.search.kernels.problem_data import ProblemData, is_reload, partner_of
from agileopt.problems.vrp.search.kernels.routes import UNASSIGNED, Journal, Plan, add_pending, cut, note_node
from agileopt.problems.vrp.search.kernels.switches import has_reloads
from agileopt.problems.vrp.search.kernels.violations import RATE_BITS, Ceiling

TRIP_MERGE_ODDS = 4  # one reload in so many goes if the trips on its two sides fit into one


def remove(problem: ProblemData, plan: Plan, node: int) -> None:
    """Take out a node. A stop becomes pending, and so does its partner."""
    while plan.routes.route[node] != UNASSIGNED:  # ends: the partner's partner has just been taken out
        cut(problem, plan, node, 1, not is_reload(problem, node))
        node = abs(partner_of(problem, node))


def retry(problem: ProblemData, journal: Journal, stop: int) -> None:
    """Make an unserved stop pending, and its partner too."""
    for half in range(2 if partner_of(problem, stop) else 1):
        node = abs(partner_of(problem, stop)) if half else stop
        add_pending(journal, node)
        note_node(journal, node)


def empty(problem: ProblemData, plan: Plan, route: int) -> None:
    while plan.routes.stops[route] > 0:  # ends: each turn takes a node out
        remove(problem, plan, plan.routes.first[route])


def repair_route(problem: ProblemData, plan: Plan, route: int, tolerated: int, stream: int) -> int:
    """For one lane: evaluate a route, and take out what it cannot keep or does not need. Return how many nodes went.

    The route may keep a violation up to `tolerated`.
    """
    removed = 0
    while True:  # ends: each turn takes a node out
        is_broken = evaluate_route(problem, plan, route, DEPOT, DEPOT) > tolerated
        may_reload = has_reloads() and problem.reloads.pools > 0
        node = _next_to_remove(problem, plan, route, tolerated, stream) if is_broken or may_reload else DEPOT
        if node == DEPOT:
            return removed
        remove(problem, plan, node)
        removed += 1


def _next_to_remove(problem: ProblemData, plan: Plan, route: int, tolerated: int, stream: int) -> int:
    """Return the node at which a broken route first fails, or else a reload that the route can do without."""
    routes, vehicle_type, node = plan.routes, plan.routes.vehicle_type[route], plan.routes.first[route]
    is_broken, most = routes.violation[route] > tolerated, min(routes.violation[route], tolerated)
    while node != DEPOT:
        previous, following = routes.before[node], routes.after[node]
        if is_broken or (
            is_reload(problem, node) and _may_merge_trips(problem, previous, following, fork(stream, node))
        ):
            new = link(problem, vehicle_type, node if is_broken else previous, NO_NODE if is_broken else following)
            move = relink(route, vehicle_type, new, new.end)
            fails = price_of(problem, plan, move, Ceiling(1 << RATE_BITS, most)).violation > most
            if (fails or following == DEPOT) if is_broken else (not fails or routes.stops[route] == 1):
                return node
        node = following
    return DEPOT


def _may_merge_trips(problem: ProblemData, previous: int, following: int, stream: int) -> bool:
    has_empty_trip = min(previous, following) == DEPOT or is_reload(problem, max(previous, following))
    return has_empty_trip or below(stream, TRIP_MERGE_ODDS) == 0
