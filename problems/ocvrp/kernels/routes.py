"""Routes as doubly linked lists in arrays by node, so that the lanes can price every insertion position at once.

Every move keeps these up to date: each node's route and leg, each route's slack, load and number of stops, and the
totals other than RISK. An insertion or a removal costs O(1), and a 2-opt or 2-opt* move is linear in the stops that it
moves. Nothing here knows about stock. Unless a function says otherwise, only one lane at a time may change a route.
"""

from typing import NamedTuple

from agileopt.kernel import Vector, atomic_add, fill
from agileopt.problems.routing.kernels import DEPOT, UNSERVED

NO_LEG = -(1 << 58)  # the leg of an unserved node, which makes an insertion after that node too dear to be chosen
TRAVEL_TIME, ROUTE_COUNT, UNSERVED_COUNT, RISK = TOTALS = range(4)  # the indices of `Routes.totals`


class Network(NamedTuple):
    """The travel times, the demands and the limits on a route, in the integers of `prepare`."""

    node_count: int
    times: Vector  # [from, to]
    times_into: Vector  # [to, from], so that neighbouring lanes read neighbouring words
    demand: Vector
    service_time: int
    max_duration: int
    capacity: int
    vehicles: int
    route_cost: int  # beyond its travel time: the mean delay of the one more leg that each route adds to a plan
    is_metric: int  # 1 if the times are symmetric and obey the triangle inequality, else 0


class Routes(NamedTuple):
    after: Vector  # by node, as are the next three
    before: Vector
    route: Vector  # or UNSERVED
    leg: Vector  # the time to the node after
    first: Vector  # by route, as are the next three
    slack: Vector  # the longest duration allowed, less the route's own
    load: Vector
    stops: Vector
    totals: Vector  # ROUTE_COUNT counts the routes that have a stop


def time_between(network: Network, start: int, end: int) -> int:
    return network.times[start * network.node_count + end]


def start_empty(network: Network, routes: Routes) -> None:
    """Turn zeroed buffers into empty routes. The caller syncs, and counts the unserved nodes."""
    fill(routes.route, UNSERVED)
    fill(routes.leg, NO_LEG)
    fill(routes.slack, network.max_duration)


def successor(routes: Routes, route: int, node: int) -> int:
    return routes.first[route] if node == DEPOT else routes.after[node]


def connect(network: Network, routes: Routes, route: int, start: int, end: int) -> int:
    """Make `end` follow `start`, and return the leg's time."""
    time = time_between(network, start, end)
    if start == DEPOT:
        routes.first[route] = end
    else:
        routes.after[start], routes.leg[start] = end, time
    if end != DEPOT:
        routes.before[end] = start
    return time


def insert(network: Network, routes: Routes, node: int, route: int, previous: int) -> None:
    following = successor(routes, route, previous)
    new_legs = connect(network, routes, route, previous, node) + connect(network, routes, route, node, following)
    routes.route[node] = route
    add_to_sums(network, routes, route, new_legs - time_between(network, previous, following), network.demand[node], 1)


def remove(network: Network, routes: Routes, node: int) -> None:
    route, previous = routes.route[node], routes.before[node]
    old_legs = time_between(network, previous, node) + routes.leg[node]
    routes.route[node], routes.leg[node] = UNSERVED, NO_LEG
    new_leg = connect(network, routes, route, previous, routes.after[node])
    add_to_sums(network, routes, route, new_leg - old_legs, -network.demand[node], -1)


def add_to_sums(network: Network, routes: Routes, route: int, time: int, load: int, stops: int) -> None:
    """Add to a route's sums and to the totals. Several lanes may do so for one route."""
    before = atomic_add(routes.stops, route, stops)
    atomic_add(routes.slack, route, -time - stops * network.service_time)
    atomic_add(routes.load, route, load)
    atomic_add(routes.totals, TRAVEL_TIME, time)
    atomic_add(routes.totals, UNSERVED_COUNT, -stops)
    if before == 0 or before + stops == 0:
        atomic_add(routes.totals, ROUTE_COUNT, int(before + stops > 0) - int(before > 0))


def unlink_string(network: Network, routes: Routes, route: int, node: int) -> None:
    """Unlink the consecutive nodes, from this one on, that are marked UNSERVED. Lanes may share a route."""
    previous = routes.before[node]
    time, load, stops = time_between(network, previous, node), 0, 0
    while node != DEPOT and routes.route[node] == UNSERVED:
        time, load, stops = time + routes.leg[node], load + network.demand[node], stops + 1
        routes.leg[node] = NO_LEG
        node = routes.after[node]
    add_to_sums(network, routes, route, connect(network, routes, route, previous, node) - time, -load, -stops)


def evaluate_route(network: Network, routes: Routes, route: int) -> None:
    """Recompute everything else about a route from `first` and `after`."""
    node, previous = routes.first[route], DEPOT
    time, load, stops = time_between(network, DEPOT, node), 0, 0
    while node != DEPOT:
        following = routes.after[node]
        leg = time_between(network, node, following)
        routes.route[node], routes.before[node], routes.leg[node] = route, previous, leg
        time, load, stops = time + leg, load + network.demand[node], stops + 1
        previous, node = node, following
    old_time = network.max_duration - routes.slack[route] - network.service_time * routes.stops[route]
    add_to_sums(network, routes, route, time - old_time, load - routes.load[route], stops - routes.stops[route])


def reverse(network: Network, routes: Routes, head: int, tail: int) -> None:
    """Reverse the part of a route from `head` to `tail`: a 2-opt move."""
    route, previous, following = routes.route[head], routes.before[head], routes.after[tail]
    change, node, new_next = -time_between(network, previous, head), head, following
    while node != following:  # ends: it follows the stretch
        old_next = routes.after[node]
        change -= routes.leg[node]
        change += connect(network, routes, route, node, new_next)
        node, new_next = old_next, node
    add_to_sums(network, routes, route, change + connect(network, routes, route, previous, tail), 0, 0)


def two_opt_star(network: Network, routes: Routes, node: int, other: int) -> None:
    """Exchange two routes' tails, so that `other` and the rest of its route follow `node`."""
    ours, theirs = routes.route[node], routes.route[other]
    our_tail, their_end = routes.after[node], routes.before[other]
    our_change, their_change = -routes.leg[node], -time_between(network, their_end, other)
    _transfer_tail(network, routes, our_tail, ours, theirs)
    _transfer_tail(network, routes, other, theirs, ours)
    add_to_sums(network, routes, ours, our_change + connect(network, routes, ours, node, other), 0, 0)
    add_to_sums(network, routes, theirs, their_change + connect(network, routes, theirs, their_end, our_tail), 0, 0)


def _transfer_tail(network: Network, routes: Routes, node: int, source: int, target: int) -> None:
    """Count the nodes from this one to the route's end towards another route. The caller links them to it."""
    time, load, stops = 0, 0, 0
    while node != DEPOT:
        routes.route[node] = target
        time, load, stops = time + routes.leg[node], load + network.demand[node], stops + 1
        node = routes.after[node]
    add_to_sums(network, routes, source, -time, -load, -stops)
    add_to_sums(network, routes, target, time, load, stops)
