"""2-opt* (Potvin and Rousseau, 1995): a route that a ruin has cut exchanges its tail with another route.

That moves more stops than a step could reinsert. The lanes price the exchanges that link either side of the cut to one
of its neighbours. The best is made unless it costs much, and is accepted or rejected with the rest of the step.
"""

from typing import NamedTuple

from agileopt.kernel import NO_MOVE, block_min, index_of, lane, pack, spread, sync, value_of
from agileopt.problems.routing.kernels import DEPOT
from agileopt.problems.vrp.search.kernels.evaluation import price_of
from agileopt.problems.vrp.search.kernels.moves import Move, link, relink, tail_move
from agileopt.problems.vrp.search.kernels.problem_data import ProblemData, leg_length, partner_of
from agileopt.problems.vrp.search.kernels.record import Prices
from agileopt.problems.vrp.search.kernels.routes import (
    UNASSIGNED,
    Plan,
    Routes,
    cut,
    insert,
    leg_between,
    overload_of,
    route_load,
    successor,
)
from agileopt.problems.vrp.search.kernels.switches import is_general
from agileopt.problems.vrp.search.kernels.violations import INCOMPLETE, Ceiling, violation_cost

MOST_TRIED = 16  # neighbours of each side of the cut, which together fill a warp
AFTER_CUT, TAKES_HEAD, OPTION_BITS = 1, 2, 2  # an option's lowest bits; the others are the neighbour's rank


class Cut(NamedTuple):
    route: int
    previous: int
    following: int


class Head(NamedTuple):
    """A route up to a cut."""

    stops: int
    load: int
    open_pairs: int


class Exchange(NamedTuple):
    is_reversible: int  # whether a route may be driven backwards, so that a tail can be exchanged for a head
    most: int  # that it may cost
    prices: Prices


def two_opt_star(problem: ProblemData, plan: Plan, route: int, previous: int, terms: Exchange) -> int:
    """Exchange what follows a node, or DEPOT, on an evaluated route. Return the other route, or UNASSIGNED."""
    routes = plan.routes
    ours = Cut(route, previous, successor(routes, route, previous))
    choice = pack(terms.most, 0)
    our_head = _head(problem, routes, ours)
    options = 2 * min(MOST_TRIED, problem.neighbours.length - 1) if our_head.open_pairs == 0 else 0
    for index in spread(options << terms.is_reversible):
        option = (
            (1 + (index % options >> 1)) << OPTION_BITS | (TAKES_HEAD if index >= options else 0) | index & AFTER_CUT
        )
        theirs = _their_cut(problem, routes, ours, option)
        if theirs.route != UNASSIGNED and theirs.route != route:
            cost = _price(
                problem, plan, ours, our_head, theirs, option & TAKES_HEAD > 0, terms.prices, value_of(choice)
            )
            choice = choice if cost == NO_MOVE else min(choice, pack(cost, option))
    option = index_of(block_min(choice))
    if option == 0:
        return UNASSIGNED
    theirs = _their_cut(problem, routes, ours, option)
    sync()  # all lanes have read the routes
    if lane() == 0:
        _exchange(problem, plan, ours, theirs, option & TAKES_HEAD > 0)
    sync()
    return theirs.route


def _their_cut(problem: ProblemData, routes: Routes, ours: Cut, option: int) -> Cut:
    """Return the cut beside a neighbour that links it to our side."""
    node = ours.following if option & AFTER_CUT else ours.previous
    other = DEPOT
    if DEPOT < node < problem.first_reload:
        other = problem.neighbours.nodes[node * problem.neighbours.length + (option >> OPTION_BITS)]
    if (option & AFTER_CUT > 0) != (option & TAKES_HEAD > 0):
        return Cut(routes.route[other], other, routes.after[other])
    return Cut(routes.route[other], routes.before[other], other)


def _head(problem: ProblemData, routes: Routes, at: Cut) -> Head:
    stops, load, open_pairs, node = 0, 0, 0, at.previous
    while node != DEPOT:
        open_pairs += int(partner_of(problem, node) > 0) - int(partner_of(problem, node) < 0)
        stops, load, node = stops + 1, load + problem.demand[node], routes.before[node]
    return Head(stops, load, open_pairs)


def _price(
    problem: ProblemData,
    plan: Plan,
    ours: Cut,
    our_head: Head,
    theirs: Cut,
    takes_head: bool,
    prices: Prices,
    bound: int,
) -> int:
    """Return the change in length plus what is added to violations, or NO_MOVE if that is above the bound.

    The other route is walked for its load only if all else has passed.
    """
    routes, cost = plan.routes, 0
    for side in range(2):
        head, tail = (theirs, ours) if side else (ours, theirs)
        cost += _added_length(problem, routes, head, tail, side, takes_head)
    before = violation_cost(routes.violation[ours.route] + routes.violation[theirs.route], prices.rate)
    after = 0
    for side in range(2 if is_general() and not takes_head else 0):
        head, tail = (theirs, ours) if side else (ours, theirs)
        most = bound - cost + before - after
        if cost > bound or most < 0:
            return NO_MOVE
        violation = price_of(problem, plan, _joined(problem, routes, head, tail), Ceiling(prices.rate, most)).violation
        if violation >= INCOMPLETE:
            return NO_MOVE
        after += violation_cost(violation, prices.rate)
    cost += max(0, after - before)
    if cost > bound:
        return NO_MOVE
    their_head = _head(problem, routes, theirs)
    taken = their_head.load if takes_head else route_load(problem, routes, theirs.route) - their_head.load
    gained = taken - route_load(problem, routes, ours.route) + our_head.load
    our_spare, their_spare = routes.spare[ours.route], routes.spare[theirs.route]
    overload = overload_of(our_spare - gained) + overload_of(their_spare + gained)
    cost += prices.overload * max(0, overload - overload_of(our_spare) - overload_of(their_spare))
    changes = max(ours.following, theirs.previous if takes_head else theirs.following) != DEPOT
    changes = changes and max(ours.previous, theirs.following if takes_head else theirs.previous) != DEPOT
    return cost if changes and their_head.open_pairs == 0 else NO_MOVE


def _added_length(problem: ProblemData, routes: Routes, head: Cut, tail: Cut, side: int, takes_head: bool) -> int:
    """Return by how much one of the two cut legs grows, with the way home if the vehicles' ends may differ."""
    vehicle_type, old = routes.vehicle_type[head.route], leg_between(routes, head.previous, head.following)
    if takes_head:
        start, end = (head.following, tail.following) if side else (head.previous, tail.previous)
        return leg_length(problem, vehicle_type, start, end) - old
    added, last = leg_length(problem, vehicle_type, head.previous, tail.following) - old, routes.last[tail.route]
    if is_general() and vehicle_type != routes.vehicle_type[tail.route] and tail.following != DEPOT:
        added += leg_length(problem, vehicle_type, last, DEPOT) - routes.leg[last]
    return added


def _joined(problem: ProblemData, routes: Routes, head: Cut, tail: Cut) -> Move:
    """A tail's summaries hold for its own type of vehicle. For another, it is walked."""
    vehicle_type = routes.vehicle_type[head.route]
    is_walked = vehicle_type != routes.vehicle_type[tail.route] and tail.following != DEPOT
    new = link(problem, vehicle_type, head.previous, tail.following)
    if is_walked:
        return tail_move(problem, head.route, vehicle_type, new, routes.last[tail.route])
    return relink(head.route, vehicle_type, new, tail.following)


def _exchange(problem: ProblemData, plan: Plan, ours: Cut, theirs: Cut, takes_head: bool) -> None:
    """Exchange our tail for theirs, or with `takes_head` for their head, which reverses both pieces."""
    routes, their_stops = plan.routes, _head(problem, plan.routes, theirs).stops
    given, giving = ours.following, routes.stops[ours.route] - _head(problem, routes, ours).stops
    their_previous = DEPOT if takes_head else theirs.previous
    taken = successor(routes, theirs.route, their_previous)
    taking = their_stops if takes_head else routes.stops[theirs.route] - their_stops
    for side in range(2):
        if giving if side else taking:
            cut(problem, plan, given if side else taken, giving if side else taking, False)
    for side in range(2):
        node, route, previous = (given, theirs.route, their_previous) if side else (taken, ours.route, ours.previous)
        for _ in range(giving if side else taking):
            following = routes.after[node]  # a cut leaves the links within its string
            insert(problem, plan, node, route, previous)
            previous, node = previous if takes_head else node, following
