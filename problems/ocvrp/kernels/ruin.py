"""Takes part of a plan apart. Lanes mark the nodes to remove, and then unlink all marked strings side by side."""

from typing import NamedTuple

from agileopt.kernel import Vector, atomic_store, below, block_prefix_count, fork, lane, spread, sync, width
from agileopt.kernel.block import block_min_narrow
from agileopt.problems.ocvrp.kernels.plan import STALE, WAITING, Plan, World, set_shuffled, set_waiting
from agileopt.problems.ocvrp.kernels.routes import exchange_tails, remove, reverse, unlink_string
from agileopt.problems.ocvrp.kernels.stock import lines_of, refund, settle
from agileopt.problems.routing.kernels import DEPOT, FREE, UNSERVED, pin_of, random_rank, string_start

# Only long strings with their stores regroup the stores; a route's customers hold each of them in place.
SHORT_STRING, LONG_STRING, MOST_STRINGS = 8, 25, 3
MOST_RIVALS, MOST_STORES = 8, 3
# Of 100 steps, those up to each mark begin with this kind of ruin; the rest only cut strings of customers.
RIVALS, STORES, MIXED, TAILS, REVERSAL = 10, 40, 60, 88, 95
ROUTE_MASK = 31


class Neighbours(NamedTuple):
    """For each node its nearest others, in rows of equal length."""

    nodes: Vector  # the node itself comes first
    node_count: int
    stores: Vector
    store_count: int
    rivals: Vector  # the node, and customers who order its first product; DEPOT where there are no more
    rival_count: int


def ruin(world: World, near: Neighbours, plan: Plan, seed: int, stream: int) -> None:
    kind, count = below(fork(stream, 0), 100), fork(stream, 2)
    strings = below(fork(stream, 1), 2)  # of customers, which make room for what another ruin displaces
    longest, with_stores = SHORT_STRING, False
    if kind < RIVALS and seed > world.goods.store_count:
        take_nearest(world, plan, near.rivals, near.rival_count, seed, 2 + below(count, MOST_RIVALS - 1), stream)
    elif RIVALS <= kind < STORES:
        take_nearest(world, plan, near.stores, near.store_count, seed, 1 + below(count, MOST_STORES), stream)
    elif STORES <= kind < MIXED:
        strings, longest, with_stores = 1 + below(count, MOST_STRINGS), LONG_STRING, True
    elif MIXED <= kind < REVERSAL:
        other = near.nodes[seed * near.node_count + below(count, 1 + below(fork(stream, 3), near.node_count))]
        if lane() == 0:
            reconnect(world, plan, seed, other, kind < TAILS, fork(stream, 4))
    else:
        strings += 1
    sync()
    take_strings(world, near, plan, seed, strings, longest, with_stores, fork(stream, 5))
    unlink_taken(world, plan)


def take(world: World, plan: Plan, node: int) -> None:
    route = plan.routes.route[node]
    if route != UNSERVED and pin_of(world.past, node) == FREE:
        if node <= world.goods.store_count:
            set_shuffled(plan, route)
        set_waiting(plan, node)


def take_nearest(world: World, plan: Plan, rows: Vector, row_length: int, seed: int, count: int, stream: int) -> None:
    """Take about `count` nodes from the seed's row, passing over one in four."""
    first = 0
    while first < row_length and count > 0:
        rank = first + lane()
        node = rows[seed * row_length + rank] if rank < row_length else DEPOT
        is_wanted = plan.routes.route[node] != UNSERVED and below(fork(stream, 8 + rank), 4) > 0
        ahead, wanted = block_prefix_count(is_wanted)
        if is_wanted and ahead < count:
            take(world, plan, node)
        first, count = first + width(), count - wanted


def take_strings(
    world: World, near: Neighbours, plan: Plan, seed: int, strings: int, longest: int, with_stores: bool, stream: int
) -> None:
    """Take a string of neighbouring stops from each of the nearest routes (Christiaens and Vanden Berghe)."""
    routes, anchors = plan.routes, plan.lists.anchors
    row, first, found, chosen = seed * near.node_count, 0, 0, 0  # `chosen` is a mask of routes modulo 32
    while first < near.node_count and found < strings:
        rank = first + lane()
        route = routes.route[near.nodes[row + rank]] if rank < near.node_count else UNSERVED
        rank = block_min_narrow(
            rank if route != UNSERVED and not (chosen >> (route & ROUTE_MASK)) & 1 else near.node_count
        )
        if rank < near.node_count:
            anchor = near.nodes[row + rank]
            if lane() == 0:
                anchors[found] = anchor
            first, found, chosen = rank + 1, found + 1, chosen | 1 << (routes.route[anchor] & ROUTE_MASK)
        else:
            first += width()
    sync()
    for string in spread(found):
        length = 1 + below(fork(stream, 2 * string), min(longest, routes.stops[routes.route[anchors[string]]]))
        node = string_start(routes.before, anchors[string], length, fork(stream, 2 * string + 1))
        while node != DEPOT and length > 0:
            if with_stores or node > world.goods.store_count:
                take(world, plan, node)
            node, length = routes.after[node], length - 1
    sync()


def unlink_taken(world: World, plan: Plan) -> None:
    """Close the gaps, and give the orders back on the routes that will not be restocked anyway."""
    goods, routes, lists = world.goods, plan.routes, plan.lists
    for slot in spread(lists.counts[WAITING]):
        node, route = lists.waiting[slot], lists.origin[slot]
        if route != UNSERVED:
            if routes.before[node] == DEPOT or routes.route[routes.before[node]] != UNSERVED:
                unlink_string(world.roads, routes, route, node)
            if not lists.is_shuffled[route]:
                refund(goods, plan.shelves, node, route)
                atomic_store(lists.copied_version, route, STALE)
    sync()  # the balances are whole
    for slot in spread(lists.counts[WAITING]):
        route = lists.origin[slot]
        if route != UNSERVED and not lists.is_shuffled[route]:
            for line in lines_of(goods, lists.waiting[slot]):
                settle(goods, plan.shelves, route, goods.product[line])
    sync()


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
        remove(world.roads, plan.routes, chosen)
        set_waiting(plan, chosen)
