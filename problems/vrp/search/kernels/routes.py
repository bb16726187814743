"""Routes as doubly linked lists, with a journal of the nodes and routes that a step has changed.

A plan holds two copies of the routes: the working one and the committed one. They differ only where the journal says,
so a commit or a rollback takes time proportional to the change, whatever the instance's size. Every function here keeps
the links, the legs' lengths, each route's spare capacity and the totals up to date. Prices by the rules are left to
`evaluation`.

Routes are numbered from 1, with as many numbers as nodes, and route 0 holds the unassigned nodes. Lanes may change
different routes side by side, so the totals and the journal's lists grow by atomics, in no fixed order.
"""

from typing import NamedTuple

from agileopt.kernel import Vector, atomic_add, copy, spread, sync
from agileopt.problems.routing.kernels import DEPOT
from agileopt.problems.vrp.search.kernels.problem_data import (
    Fleet,
    ProblemData,
    has_groups,
    is_reload,
    leg_length,
    legs_go_by_type,
    move_cost,
    next_alternative,
    next_companion,
    penalty_of,
)
from agileopt.problems.vrp.search.kernels.switches import is_general

UNASSIGNED = 0
NO_TYPE = -1
# The totals. PENALTIES has the price of moves too, MISSING counts mandatory stops, and a count for each type comes last.
LENGTH, VEHICLE_COST, PENALTIES, MISSING, OVERLOAD, VIOLATION, USED, USED_OF_TYPE = range(8)
NODES, ROUTES, PENDING = JOURNAL_COUNTS = range(3)  # the journal's counts
OVERLOAD_BITS = 20  # dropped from an overload, so that it can be multiplied by a price
LEAST_OVERLOAD = 1 << 10  # a thousandth of a vehicle is added to any, or no price would drive out a tiny one
NO_ROOM = -(1 << 50)  # a spare capacity that no stop fits into


class Routes(NamedTuple):
    after: Vector
    before: Vector
    route: Vector
    leg: Vector  # the distance to the node after
    leg_in: Vector  # the distance from the node before
    first: Vector  # by route, as is the rest
    last: Vector
    stops: Vector  # reloads included
    vehicle_type: Vector
    spare: Vector  # capacity; NO_ROOM for the unserved, so that nothing joins them
    charge: Vector  # the rules' cost; this and the next three are as `evaluate_route` left them
    violation: Vector
    vehicle_cost: Vector  # what the route costs beyond its length
    duration: Vector  # only where the longest counts
    totals: Vector


class Journal(NamedTuple):
    """What differs from the committed routes."""

    nodes: Vector
    routes: Vector
    pending: Vector  # the stops that the step has still to insert
    counts: Vector
    has_node: Vector  # these two mark what the lists hold
    has_route: Vector


class Plan(NamedTuple):
    routes: Routes
    committed: Routes
    journal: Journal
    summaries: Vector  # by node: what the rules keep of the stretches that end and that begin with it


def note_node(journal: Journal, node: int) -> None:
    if node != DEPOT and not journal.has_node[node]:
        journal.nodes[atomic_add(journal.counts, NODES, 1)], journal.has_node[node] = node, 1


def note_route(journal: Journal, route: int) -> None:
    if not journal.has_route[route]:
        journal.routes[atomic_add(journal.counts, ROUTES, 1)], journal.has_route[route] = route, 1


def add_pending(journal: Journal, node: int) -> None:
    journal.pending[atomic_add(journal.counts, PENDING, 1)] = node


def connect(problem: ProblemData, routes: Routes, route: int, start: int, end: int) -> int:
    """Make `end` follow `start`, and return the leg's length. The caller updates the totals."""
    leg = leg_length(problem, routes.vehicle_type[route], start, end)
    if start == DEPOT:
        routes.first[route] = end
    else:
        routes.after[start], routes.leg[start] = end, leg
    if end == DEPOT:
        routes.last[route] = start
    else:
        routes.before[end], routes.leg_in[end] = start, leg
    return leg


def successor(routes: Routes, route: int, node: int) -> int:
    return routes.first[route] if node == DEPOT else routes.after[node]


def leg_between(routes: Routes, start: int, end: int) -> int:
    return routes.leg[start] if start != DEPOT else routes.leg_in[end] if end != DEPOT else 0


def count_on_route(problem: ProblemData, routes: Routes, node: int, route: int, sign: int) -> None:
    """Add to the totals what a node costs on this route or as UNASSIGNED. A `sign` of -1 subtracts it."""
    penalty = penalty_of(problem, node) if route == UNASSIGNED else move_cost(problem, node, route)
    if penalty != 0:
        atomic_add(routes.totals, MISSING if penalty < 0 else PENALTIES, sign * abs(penalty))


def assign(problem: ProblemData, routes: Routes, node: int, old_route: int, route: int) -> None:
    count_on_route(problem, routes, node, old_route, -1)
    count_on_route(problem, routes, node, route, 1)
    routes.route[node] = route


def overload_of(spare: int) -> int:
    """Return a route's excess load, in the units that the overload price is for."""
    return LEAST_OVERLOAD - (spare >> OVERLOAD_BITS) if spare < 0 else 0


def faults_of(routes: Routes) -> int:
    """Return a measure that is zero exactly if no route breaks a rule."""
    return routes.totals[OVERLOAD] + routes.totals[VIOLATION]


def change_spare(routes: Routes, route: int, change: int) -> None:
    spare = routes.spare[route]
    routes.spare[route] = spare + change
    if min(spare, spare + change) < 0:
        atomic_add(routes.totals, OVERLOAD, overload_of(spare + change) - overload_of(spare))


def count_route(routes: Routes, route: int, sign: int) -> None:
    atomic_add(routes.totals, USED, sign)
    atomic_add(routes.totals, USED_OF_TYPE + routes.vehicle_type[route], sign)


def has_vehicle(fleet: Fleet, routes: Routes, vehicle_type: int, returned_type: int) -> bool:
    """Tell whether a vehicle of this type is free, once one of another type, or of NO_TYPE, is returned."""
    new = 0
    if is_general() and len(fleet.is_new) > 0 and fleet.is_new[vehicle_type]:
        for other in range(len(fleet.is_new)):
            new += fleet.is_new[other] * (routes.totals[USED_OF_TYPE + other] - int(other == returned_type))
        if new >= fleet.most_new:
            return False
    return routes.totals[USED_OF_TYPE + vehicle_type] - int(vehicle_type == returned_type) < fleet.number[vehicle_type]


def is_replaced(problem: ProblemData, routes: Routes, node: int) -> bool:
    """Tell whether another stop of a node's group is on a route."""
    other = next_alternative(problem, node)
    while other != node and routes.route[other] == UNASSIGNED:  # ends: a ring leads back to its node
        other = next_alternative(problem, other)
    return other != node


def is_left_out(problem: ProblemData, routes: Routes, node: int) -> bool:
    return routes.route[node] == UNASSIGNED and not (has_groups(problem) and is_replaced(problem, routes, node))


def has_companion_elsewhere(problem: ProblemData, routes: Routes, node: int, route: int) -> bool:
    other = next_companion(problem, node)
    # Ends: a ring leads back to its node.
    while other != node and (routes.route[other] == UNASSIGNED or routes.route[other] == route):
        other = next_companion(problem, other)
    return other != node


def empty_route(routes: Routes, hint: int) -> int:
    """Return the first unused route number from `hint` on."""
    route = hint
    while routes.stops[route] > 0:  # ends: the stop to be served leaves a number free
        route = route + 1 if route + 1 < len(routes.stops) else 1
    return route


def free_reload(problem: ProblemData, routes: Routes, pool: int, hint: int) -> int:
    """Return a node of the pool that is on no route, or DEPOT. The pool's first node is only for pricing moves."""
    size = problem.reloads.pool_size - 1
    for offset in range(size):
        node = problem.first_reload + pool * (size + 1) + 1 + (hint + offset) % size
        if routes.route[node] == UNASSIGNED:
            return node
    return DEPOT


def begin_route(problem: ProblemData, routes: Routes, route: int, vehicle_type: int) -> None:
    routes.vehicle_type[route], routes.spare[route] = vehicle_type, problem.fleet.capacity[vehicle_type]


def route_load(problem: ProblemData, routes: Routes, route: int) -> int:
    return problem.fleet.capacity[routes.vehicle_type[route]] - routes.spare[route]


def set_vehicle_type(problem: ProblemData, plan: Plan, route: int, vehicle_type: int) -> None:
    """Give a route that has nodes another vehicle, which may start and end elsewhere, and travel otherwise."""
    routes, capacity = plan.routes, problem.fleet.capacity
    first, last = routes.first[route], routes.last[route]
    note_route(plan.journal, route)
    count_route(routes, route, -1)
    change_spare(routes, route, capacity[vehicle_type] - capacity[routes.vehicle_type[route]])
    routes.vehicle_type[route] = vehicle_type
    count_route(routes, route, 1)
    atomic_add(routes.totals, LENGTH, -routes.leg_in[first] - routes.leg[last])
    for side in range(2):
        attach(problem, plan, DEPOT, route, last if side else first, side == 0)
    node = first if legs_go_by_type(problem) else last
    while node != last:  # ends: it follows the route
        atomic_add(routes.totals, LENGTH, -routes.leg[node])
        attach(problem, plan, node, route, routes.after[node], True)
        node = routes.after[node]


def insert(problem: ProblemData, plan: Plan, node: int, route: int, previous: int) -> None:
    following = successor(plan.routes, route, previous)
    note_node(plan.journal, node)
    account_for_insertion(problem, plan, node, route, leg_between(plan.routes, previous, following))
    attach(problem, plan, node, route, previous, False)
    attach(problem, plan, node, route, following, True)


def account_for_insertion(problem: ProblemData, plan: Plan, node: int, route: int, replaced_leg: int) -> None:
    """Update the totals and the route's figures for a new node. `attach` then links it."""
    routes = plan.routes
    note_route(plan.journal, route)
    atomic_add(routes.totals, LENGTH, -replaced_leg)
    assign(problem, routes, node, UNASSIGNED, route)
    change_spare(routes, route, -problem.demand[node])
    if routes.stops[route] == 0:
        count_route(routes, route, 1)
    routes.stops[route] += 1


def attach(problem: ProblemData, plan: Plan, node: int, route: int, other: int, is_next: bool) -> None:
    """Link a new node to one of its two neighbours. Two lanes may do both sides at once."""
    start, end = (node, other) if is_next else (other, node)
    note_node(plan.journal, other)
    atomic_add(plan.routes.totals, LENGTH, connect(problem, plan.routes, route, start, end))


def cut(problem: ProblemData, plan: Plan, node: int, most: int, reinserts: bool) -> int:
    """Take out a string of up to `most` nodes, from this one on, and return the node after it.

    With `reinserts` the stops become pending, and the string ends at a reload. Such stops enter the journal's list of
    nodes only in `sort_pending`, where the lanes share that work.
    """
    routes, route, previous = plan.routes, plan.routes.route[node], plan.routes.before[node]
    length, load, taken = routes.leg_in[node], 0, 0
    while node != DEPOT and taken < most and not (reinserts and is_reload(problem, node)):
        if reinserts:
            add_pending(plan.journal, node)
        else:
            note_node(plan.journal, node)
        assign(problem, routes, node, route, UNASSIGNED)
        length, load, taken, node = (
            length + routes.leg[node],
            load + problem.demand[node],
            taken + 1,
            routes.after[node],
        )
    note_node(plan.journal, previous)
    note_node(plan.journal, node)
    note_route(plan.journal, route)
    atomic_add(routes.totals, LENGTH, connect(problem, routes, route, previous, node) - length)
    change_spare(routes, route, load)
    routes.stops[route] -= taken
    if routes.stops[route] == 0:
        count_route(routes, route, -1)
    return node


def copy_node(source: Routes, target: Routes, node: int) -> None:
    target.after[node], target.before[node] = source.after[node], source.before[node]
    target.leg[node], target.leg_in[node] = source.leg[node], source.leg_in[node]
    target.route[node] = source.route[node]


def copy_route(source: Routes, target: Routes, route: int) -> None:
    target.first[route], target.last[route] = source.first[route], source.last[route]
    target.stops[route], target.spare[route] = source.stops[route], source.spare[route]
    if is_general():
        target.vehicle_type[route], target.duration[route] = source.vehicle_type[route], source.duration[route]
        target.charge[route], target.vehicle_cost[route] = source.charge[route], source.vehicle_cost[route]
        target.violation[route] = source.violation[route]


def copy_journaled(plan: Plan, source: Routes, target: Routes) -> None:
    """Keep or undo what the journal lists, by copying it one way or the other. The lists themselves stay to be read."""
    journal = plan.journal
    sync()  # every lane's changes and journal entries are written
    for slot in spread(journal.counts[NODES]):
        node = journal.nodes[slot]
        copy_node(source, target, node)
        journal.has_node[node] = 0
    for slot in spread(journal.counts[ROUTES]):
        route = journal.routes[slot]
        copy_route(source, target, route)
        journal.has_route[route] = 0
    copy(source.totals, target.totals)
    sync()
