"""Routes as linked lists, in arrays by node, so that lanes can score every place at once and a move costs O(1).

Nothing here knows about stock. Functions that change routes are for one lane at a time on any one route.
"""

from typing import NamedTuple

from agileopt.kernel import Vector, atomic_add, fill
from agileopt.problems.routing.kernels import DEPOT, UNSERVED

NO_LEG = -(1 << 58)  # as the leg of an unserved node, it prices the place after it out of any choice
LENGTH, USED, MISSING, RISK = range(4)  # the totals: travel time, routes with a stop, unserved nodes; see `note_risk`


class Roads(NamedTuple):
    node_count: int
    times: Vector  # [from, to]
    times_back: Vector  # [to, from], so that lanes read the times into a node side by side
    demand: Vector
    service: int
    limit: int
    capacity: int
    vehicles: int
    route_fee: int  # what a route costs beyond its travel time
    is_metric: int  # 1 if the times are symmetric and obey the triangle inequality, else 0


class Routes(NamedTuple):
    after: Vector
    before: Vector
    route: Vector  # or UNSERVED
    leg: Vector  # the time to the node after
    first: Vector  # by route, as are the next three
    room: Vector  # the time left within the limit
    load: Vector
    stops: Vector
    totals: Vector


def time_between(roads: Roads, start: int, end: int) -> int:
    return roads.times[start * roads.node_count + end]


def start_empty(roads: Roads, routes: Routes) -> None:
    """The caller syncs, and counts the unserved nodes."""
    fill(routes.route, UNSERVED)
    fill(routes.leg, NO_LEG)
    fill(routes.room, roads.limit)


def successor(routes: Routes, route: int, node: int) -> int:
    return routes.first[route] if node == DEPOT else routes.after[node]


def connect(roads: Roads, routes: Routes, route: int, start: int, end: int) -> int:
    """Make `end` follow `start`, and return the leg's time."""
    time = time_between(roads, start, end)
    if start == DEPOT:
        routes.first[route] = end
    else:
        routes.after[start], routes.leg[start] = end, time
    if end != DEPOT:
        routes.before[end] = start
    return time


def insert(roads: Roads, routes: Routes, node: int, route: int, previous: int) -> None:
    following = successor(routes, route, previous)
    detour = connect(roads, routes, route, previous, node) + connect(roads, routes, route, node, following)
    routes.route[node] = route
    account(roads, routes, route, detour - time_between(roads, previous, following), roads.demand[node], 1)


def remove(roads: Roads, routes: Routes, node: int) -> None:
    route, previous = routes.route[node], routes.before[node]
    detour = time_between(roads, previous, node) + routes.leg[node]
    routes.route[node], routes.leg[node] = UNSERVED, NO_LEG
    account(
        roads,
        routes,
        route,
        connect(roads, routes, route, previous, routes.after[node]) - detour,
        -roads.demand[node],
        -1,
    )


def account(roads: Roads, routes: Routes, route: int, time: int, load: int, stops: int) -> None:
    """Add to a route's sums and to the totals. Several lanes may do so for one route."""
    before = atomic_add(routes.stops, route, stops)
    atomic_add(routes.room, route, -time - stops * roads.service)
    atomic_add(routes.load, route, load)
    atomic_add(routes.totals, LENGTH, time)
    atomic_add(routes.totals, MISSING, -stops)
    if before == 0 or before + stops == 0:
        atomic_add(routes.totals, USED, int(before + stops > 0) - int(before > 0))


def unlink_string(roads: Roads, routes: Routes, route: int, node: int) -> None:
    """Close the gap of the nodes in a row, from this one, that are marked UNSERVED. Lanes may share a route."""
    previous = routes.before[node]
    time, load, stops = time_between(roads, previous, node), 0, 0
    while node != DEPOT and routes.route[node] == UNSERVED:
        time, load, stops = time + routes.leg[node], load + roads.demand[node], stops + 1
        routes.leg[node] = NO_LEG
        node = routes.after[node]
    account(roads, routes, route, connect(roads, routes, route, previous, node) - time, -load, -stops)


def evaluate_route(roads: Roads, routes: Routes, route: int) -> None:
    """Work out all else of a route from `first` and `after`."""
    node, previous = routes.first[route], DEPOT
    time, load, stops = time_between(roads, DEPOT, node), 0, 0
    while node != DEPOT:
        following = routes.after[node]
        leg = time_between(roads, node, following)
        routes.route[node], routes.before[node], routes.leg[node] = route, previous, leg
        time, load, stops = time + leg, load + roads.demand[node], stops + 1
        previous, node = node, following
    old_time = roads.limit - routes.room[route] - roads.service * routes.stops[route]
    account(roads, routes, route, time - old_time, load - routes.load[route], stops - routes.stops[route])


def reverse(roads: Roads, routes: Routes, head: int, tail: int) -> None:
    """Reverse the stretch of a route from `head` to `tail`."""
    route, previous, following = routes.route[head], routes.before[head], routes.after[tail]
    change, node, onward = -time_between(roads, previous, head), head, following
    while node != following:
        upcoming = routes.after[node]
        change -= routes.leg[node]
        change += connect(roads, routes, route, node, onward)
        node, onward = upcoming, node
    account(roads, routes, route, change + connect(roads, routes, route, previous, tail), 0, 0)


def exchange_tails(roads: Roads, routes: Routes, node: int, other: int) -> None:
    """Let `other` and the rest of its route follow `node`, and what followed `node` take their place."""
    ours, theirs, our_tail, their_end = (
        routes.route[node],
        routes.route[other],
        routes.after[node],
        routes.before[other],
    )
    our_change, their_change = -routes.leg[node], -time_between(roads, their_end, other)
    _hand_over(roads, routes, our_tail, ours, theirs)
    _hand_over(roads, routes, other, theirs, ours)
    account(roads, routes, ours, our_change + connect(roads, routes, ours, node, other), 0, 0)
    account(roads, routes, theirs, their_change + connect(roads, routes, theirs, their_end, our_tail), 0, 0)


def _hand_over(roads: Roads, routes: Routes, node: int, giver: int, taker: int) -> None:
    time, load, stops = 0, 0, 0
    while node != DEPOT:
        routes.route[node] = taker
        time, load, stops = time + routes.leg[node], load + roads.demand[node], stops + 1
        node = routes.after[node]
    account(roads, routes, giver, -time, -load, -stops)
    account(roads, routes, taker, time, load, stops)
