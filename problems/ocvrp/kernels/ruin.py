"""Takes part of a plan apart. A ruin touches a handful of nodes whatever the instance's size, so one lane does it."""

from typing import NamedTuple

from agileopt.kernel import Vector, below, fork
from agileopt.problems.ocvrp.kernels.plan import Plan, World, charge, set_shuffled, set_waiting
from agileopt.problems.ocvrp.kernels.routes import exchange_tails, remove, reverse
from agileopt.problems.routing.kernels import (
    DEPOT,
    FREE,
    UNSERVED,
    pin_of,
    random_rank,
    string_start,
)

LONGEST_STRING, MOST_STRINGS = 8, 4
MOST_RIVALS, MOST_STORES = 12, 3
# Of 100 steps, those up to each mark begin with this kind of ruin; the rest only cut strings of customers.
RIVALS, STORES, MIXED, TAILS, REVERSAL = 15, 30, 50, 60, 65


class Neighbours(NamedTuple):
    """For each node its nearest others, in rows of equal length."""

    nodes: Vector  # the node itself comes first
    node_count: int
    stores: Vector
    store_count: int
    rivals: Vector  # the node, and customers who order its first product; DEPOT where there are no more
    rival_count: int


def ruin(world: World, near: Neighbours, plan: Plan, seed: int, stream: int) -> None:
    kind = below(fork(stream, 0), 100)
    strings, with_stores = 1 + below(fork(stream, 1), MOST_STRINGS), STORES <= kind < MIXED
    if kind < RIVALS and seed > world.goods.store_count:
        take_nearest(
            world, plan, near.rivals, near.rival_count, seed, 2 + below(fork(stream, 2), MOST_RIVALS - 1), stream
        )
        strings = below(fork(stream, 1), 2)
    elif RIVALS <= kind < STORES:
        take_nearest(world, plan, near.stores, near.store_count, seed, 1 + below(fork(stream, 2), MOST_STORES), stream)
        strings = below(fork(stream, 1), 3)
    elif MIXED <= kind < REVERSAL:
        other = near.nodes[seed * near.node_count + below(fork(stream, 2), 1 + below(fork(stream, 3), near.node_count))]
        reconnect(world, plan, seed, other, kind < TAILS, fork(stream, 4))
        strings = below(fork(stream, 1), 3)
    cut_strings(world, near, plan, seed, strings, with_stores, fork(stream, 5))


def take(world: World, plan: Plan, node: int) -> None:
    route = plan.routes.route[node]
    if pin_of(world.past, node) != FREE:
        return
    if node <= world.goods.store_count:
        set_shuffled(plan, route)
    elif not plan.lists.is_shuffled[route]:
        charge(world, plan, node, -1)
    remove(world.roads, plan.routes, node)
    set_waiting(plan, node)


def take_nearest(world: World, plan: Plan, rows: Vector, row_length: int, seed: int, count: int, stream: int) -> None:
    """Take about `count` nodes from the seed's row, passing over one in four."""
    for rank in range(row_length):
        node = rows[seed * row_length + rank]
        if count == 0:
            return
        if plan.routes.route[node] != UNSERVED and below(fork(stream, 8 + rank), 4) > 0:
            take(world, plan, node)
            count -= 1


def cut_strings(
    world: World, near: Neighbours, plan: Plan, seed: int, strings: int, with_stores: bool, stream: int
) -> None:
    """Cut a string of neighbouring stops out of each of the nearest routes (Christiaens and Vanden Berghe)."""
    routes, cut = plan.routes, 0  # a mask of routes modulo 63
    for rank in range(near.node_count):
        if strings == 0:
            return
        node = near.nodes[seed * near.node_count + rank]
        route = routes.route[node]
        if route == UNSERVED or (cut >> (route % 63)) & 1:
            continue
        length = 1 + below(fork(stream, 2 * rank), min(LONGEST_STRING, routes.stops[route]))
        node = string_start(routes.before, node, length, fork(stream, 2 * rank + 1))
        while node != DEPOT and length > 0:
            upcoming = routes.after[node]
            if with_stores or node > world.goods.store_count:
                take(world, plan, node)
            node, length = upcoming, length - 1
        cut, strings = cut | (1 << (route % 63)), strings - 1


def reconnect(world: World, plan: Plan, node: int, other: int, across: bool, stream: int) -> None:
    """Join two nearby stops, by a reversal within a route or an exchange of tails. Restocking then mends the stock."""
    routes = plan.routes
    ours, theirs = routes.route[node], routes.route[other]
    if ours == UNSERVED or theirs == UNSERVED or pin_of(world.past, node) + pin_of(world.past, other) != FREE:
        return
    set_shuffled(plan, ours)
    if ours != theirs and across:
        set_shuffled(plan, theirs)
        exchange_tails(world.roads, routes, node, other)
        shed_load(world, plan, ours, stream)
        shed_load(world, plan, theirs, stream)
        return
    tail = node
    while routes.after[tail] != DEPOT and (tail != other or tail == node):
        tail = routes.after[tail]
    whole = below(stream, 2) == 0 and pin_of(world.past, routes.first[ours]) == FREE
    head = routes.after[node] if tail == other and tail != node else routes.first[ours] if whole else node
    reverse(world.roads, routes, head, tail)


def shed_load(world: World, plan: Plan, route: int, stream: int) -> None:
    """Take random stores off a route until the van can carry the rest."""
    while plan.routes.load[route] > world.roads.capacity:
        node, chosen, lowest = plan.routes.first[route], DEPOT, 1 << 31
        while node != DEPOT:
            if world.roads.demand[node] > 0 and pin_of(world.past, node) == FREE and random_rank(stream, node) < lowest:
                chosen, lowest = node, random_rank(stream, node)
            node = plan.routes.after[node]
        if chosen == DEPOT:
            return
        take(world, plan, chosen)
