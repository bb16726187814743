"""Exchanges the ends of two routes where a ruin has cut them, which moves more stops than a step could put back."""

from typing import NamedTuple

from agileopt.kernel import Vector, below, fork
from agileopt.problems.routing.kernels import DEPOT
from agileopt.problems.vrp.kernels.routes import ROUTES, Plan, Routes, cut, insert, successor
from agileopt.problems.vrp.kernels.world import World

NEVER, FORWARDS, EITHER_WAY = 0, 1, 2  # how the rules let routes cross
ODDS = 3  # one step in so many tries
MOST_WALKED = 16  # stops in a step, on average: long routes try less often


class Gap(NamedTuple):
    route: int
    previous: int
    stops: int  # up to the gap
    load: int  # of those


def cross_routes(world: World, plan: Plan, gaps: Vector, crossing: int, stream: int) -> None:
    """For one lane: cross the nearest route with another, if the loads fit. `gaps` has the node before each one's cut."""
    routes, journal = plan.routes, plan.journal
    if crossing == NEVER or journal.counts[ROUTES] < 2:
        return
    slot = 1 + below(fork(stream, 0), journal.counts[ROUTES] - 1)
    stops = routes.stops[journal.routes[0]] + routes.stops[journal.routes[slot]]
    if below(fork(stream, 1), max(ODDS * MOST_WALKED, stops)) >= MOST_WALKED:
        return
    ours, theirs = (
        _gap(world, routes, journal.routes[0], gaps[0]),
        _gap(world, routes, journal.routes[slot], gaps[slot]),
    )
    given = _load(world, routes, ours.route) - ours.load
    least, most = given - routes.spare[theirs.route], given + routes.spare[ours.route]
    tail_fits = least <= _load(world, routes, theirs.route) - theirs.load <= most
    head_fits = crossing == EITHER_WAY and least <= theirs.load <= most
    if tail_fits or head_fits:
        _exchange(world, plan, ours, theirs, head_fits and (not tail_fits or below(fork(stream, 2), 2) == 0))


def _load(world: World, routes: Routes, route: int) -> int:
    return world.fleet.capacity[routes.kind[route]] - routes.spare[route]


def _gap(world: World, routes: Routes, route: int, previous: int) -> Gap:
    stops, load, node = 0, 0, previous
    while node != DEPOT:
        stops, load, node = stops + 1, load + world.demand[node], routes.before[node]
    return Gap(route, previous, stops, load)


def _exchange(world: World, plan: Plan, ours: Gap, theirs: Gap, takes_head: bool) -> None:
    """Give our tail for theirs, or for their head; then both pieces turn round."""
    routes = plan.routes
    given, giving = successor(routes, ours.route, ours.previous), routes.stops[ours.route] - ours.stops
    their_previous = DEPOT if takes_head else theirs.previous
    taken = successor(routes, theirs.route, their_previous)
    taking = theirs.stops if takes_head else routes.stops[theirs.route] - theirs.stops
    for side in range(2):
        if giving if side else taking:
            cut(world, plan, given if side else taken, giving if side else taking, False)
    for side in range(2):
        node, route, previous = (given, theirs.route, their_previous) if side else (taken, ours.route, ours.previous)
        for _ in range(giving if side else taking):
            following = routes.after[node]  # a cut leaves the links within its string
            insert(world, plan, node, route, previous)
            previous, node = previous if takes_head else node, following
