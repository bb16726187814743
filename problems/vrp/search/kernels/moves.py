"""A move: a route as it would be with a few new legs. The rules price it without the plan being changed."""

from typing import NamedTuple

from agileopt.problems.routing.kernels import DEPOT
from agileopt.problems.vrp.search.kernels.problem_data import ProblemData, leg_length
from agileopt.problems.vrp.search.kernels.routes import Routes
from agileopt.problems.vrp.search.kernels.switches import has_pairs_or_reloads

NO_NODE = -1  # as the end of a link: only the stretch up to its start is priced


class Link(NamedTuple):
    start: int
    end: int
    length: int


class Move(NamedTuple):
    """The route is kept up to the start of `first`. From `resume` on, it is the end of a route of this vehicle type.

    Legs that are taken over from another route keep their lengths, so with another profile the price is an estimate.
    """

    route: int
    vehicle_type: int
    first: Link
    second: Link
    third: Link  # these two are used only for the delivery of a pair and for reloads
    fourth: Link
    resume: int


def no_link() -> Link:
    return Link(NO_NODE, NO_NODE, 0)


def link(problem: ProblemData, vehicle_type: int, start: int, end: int) -> Link:
    return Link(start, end, 0 if min(start, end) == NO_NODE else leg_length(problem, vehicle_type, start, end))


def relink(route: int, vehicle_type: int, new: Link, resume: int) -> Move:
    """Return the move that has one new leg."""
    return Move(route, vehicle_type, new, no_link(), no_link(), no_link(), resume)


def tail_move(problem: ProblemData, route: int, vehicle_type: int, new: Link, last: int) -> Move:
    """Return the move in which a vehicle takes a new leg, and then drives the stops up to `last` and on to its own end."""
    return Move(route, vehicle_type, new, link(problem, vehicle_type, last, DEPOT), no_link(), no_link(), DEPOT)


def link_from(routes: Routes, move: Move, node: int) -> Link:
    """Return the leg that leaves a node after the move. It is not the start of `move.first`."""
    if node == move.second.start:
        return move.second
    if has_pairs_or_reloads() and node == move.third.start:
        return move.third
    if has_pairs_or_reloads() and node == move.fourth.start:
        return move.fourth
    return Link(node, routes.after[node], routes.leg[node])


def link_along(routes: Routes, move: Move, node: int) -> Link:
    """As `link_from`, for any node from the route's start on."""
    if node == move.first.start:
        return move.first
    if node == DEPOT:
        return Link(DEPOT, routes.first[move.route], routes.leg_in[routes.first[move.route]])
    return link_from(routes, move, node)
