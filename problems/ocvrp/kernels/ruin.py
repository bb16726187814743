"""The ruin operators of the large neighbourhood search.

Each works around one seed node. They are the adjacent string removal of SISR (Christiaens and Vanden Berghe, 2020),
related removal (Shaw, 1998) of nearby stores or of nearby customers who order the same product, and a random 2-opt or
2-opt* move. Lanes first mark the nodes to remove, and then unlink all marked strings in parallel. Afterwards the routes'
sums are up to date, and so is the inventory of each route that is not dirty. Served stops never move. A ruin costs time
in proportion to the routes that it touches, whatever the instance's size.
"""

from typing import NamedTuple

from agileopt.kernel import Vector, atomic_store, below, block_prefix_count, fork, lane, spread, sync, width
from agileopt.kernel.block import block_min_narrow
from agileopt.problems.ocvrp.kernels.plan import REMOVED, STALE, Plan, ProblemData, mark_dirty, mark_removed
from agileopt.problems.ocvrp.kernels.routes import remove, reverse, two_opt_star, unlink_string
from agileopt.problems.ocvrp.kernels.stock import lines_of, release_order, update_spare
from agileopt.problems.routing.kernels import DEPOT, FREE, UNSERVED, pin_of, random_rank, string_start

# The longest strings, in stops. A route's customers depend on its stores, so only a long string can regroup the stores.
SHORT_STRING, LONG_STRING = 8, 25
MOST_LONG_STRINGS = 3
MOST_RELATED_CUSTOMERS, MOST_RELATED_STORES = 8, 3
SKIP_ODDS = 4  # related removal skips one node in so many
# Cumulative percentages of the steps that begin with each operator. The rest only remove short strings of customers.
RELATED_CUSTOMERS, RELATED_STORES, LONG_STRINGS, TWO_OPT_STAR, TWO_OPT = 10, 40, 60, 88, 95
ROUTE_MASK = 31  # a set of routes is a word with a bit for each, modulo 32
NO_RANK = 1 << 31  # above every `random_rank`

# The labels of a ruin's random streams.
OPERATOR_DRAW, STRING_COUNT_DRAW, SIZE_DRAW, RADIUS_DRAW, RECONNECT_DRAW, STRINGS_DRAW = range(6)
FIRST_SKIP_DRAW = 8  # and one more for each rank of a neighbour


class Neighbours(NamedTuple):
    """For each node its nearest others, in rows of equal length."""

    nodes: Vector  # the node itself comes first
    node_count: int
    stores: Vector
    store_count: int
    same_product: Vector  # the node, and customers who order its first product; DEPOT where there are no more
    same_product_count: int


def ruin(problem: ProblemData, near: Neighbours, plan: Plan, seed: int, stream: int) -> None:
    """Apply a random operator, and then remove strings, which makes room for the nodes that the operator displaced."""
    operator, size_stream = below(fork(stream, OPERATOR_DRAW), 100), fork(stream, SIZE_DRAW)
    strings, longest, with_stores = below(fork(stream, STRING_COUNT_DRAW), 2), SHORT_STRING, False
    if operator < RELATED_CUSTOMERS and seed > problem.goods.store_count:
        count = 2 + below(size_stream, MOST_RELATED_CUSTOMERS - 1)
        remove_related(problem, plan, near.same_product, near.same_product_count, seed, count, stream)
    elif RELATED_CUSTOMERS <= operator < RELATED_STORES:
        count = 1 + below(size_stream, MOST_RELATED_STORES)
        remove_related(problem, plan, near.stores, near.store_count, seed, count, stream)
    elif RELATED_STORES <= operator < LONG_STRINGS:
        strings, longest, with_stores = 1 + below(size_stream, MOST_LONG_STRINGS), LONG_STRING, True
    elif LONG_STRINGS <= operator < TWO_OPT:
        radius = 1 + below(fork(stream, RADIUS_DRAW), near.node_count)  # drawing twice favours the nearest neighbours
        other = near.nodes[seed * near.node_count + below(size_stream, radius)]
        if lane() == 0:
            reconnect(problem, plan, seed, other, operator < TWO_OPT_STAR, fork(stream, RECONNECT_DRAW))
    else:
        strings += 1
    sync()  # the operator's marks and links are visible
    remove_strings(problem, near, plan, seed, strings, longest, with_stores, fork(stream, STRINGS_DRAW))
    unlink_removed(problem, plan)


def mark_if_free(problem: ProblemData, plan: Plan, node: int) -> None:
    """Mark a node as removed, unless it is on no route or has been served."""
    route = plan.routes.route[node]
    if route != UNSERVED and pin_of(problem.warm_start, node) == FREE:
        if node <= problem.goods.store_count:
            mark_dirty(plan, route)
        mark_removed(plan, node)


def remove_related(
    problem: ProblemData, plan: Plan, rows: Vector, row_length: int, seed: int, count: int, stream: int
) -> None:
    """Mark up to `count` nodes of the seed's row of neighbours, nearest first, skipping some at random."""
    first = 0
    while first < row_length and count > 0:  # ends: the row does
        rank = first + lane()
        node = rows[seed * row_length + rank] if rank < row_length else DEPOT
        is_wanted = plan.routes.route[node] != UNSERVED and below(fork(stream, FIRST_SKIP_DRAW + rank), SKIP_ODDS) > 0
        ahead, wanted = block_prefix_count(is_wanted)
        if is_wanted and ahead < count:
            mark_if_free(problem, plan, node)
        first, count = first + width(), count - wanted


def remove_strings(
    problem: ProblemData,
    near: Neighbours,
    plan: Plan,
    seed: int,
    strings: int,
    longest: int,
    with_stores: bool,
    stream: int,
) -> None:
    """Mark a string of consecutive stops on each of the `strings` routes that come nearest to the seed."""
    routes, seeds = plan.routes, plan.changes.string_seeds
    row, first, found, chosen_routes = seed * near.node_count, 0, 0, 0
    while first < near.node_count and found < strings:  # ends: the row does
        rank = first + lane()
        route = routes.route[near.nodes[row + rank]] if rank < near.node_count else UNSERVED
        is_new_route = route != UNSERVED and not (chosen_routes >> (route & ROUTE_MASK)) & 1
        rank = block_min_narrow(rank if is_new_route else near.node_count)
        if rank < near.node_count:
            neighbour = near.nodes[row + rank]
            if lane() == 0:
                seeds[found] = neighbour
            first, found = rank + 1, found + 1
            chosen_routes |= 1 << (routes.route[neighbour] & ROUTE_MASK)
        else:
            first += width()
    sync()  # the strings' seeds are visible
    for string in spread(found):
        length = 1 + below(fork(stream, 2 * string), min(longest, routes.stops[routes.route[seeds[string]]]))
        node = string_start(routes.before, seeds[string], length, fork(stream, 2 * string + 1))
        while node != DEPOT and length > 0:
            if with_stores or node > problem.goods.store_count:
                mark_if_free(problem, plan, node)
            node, length = routes.after[node], length - 1
    sync()  # all marks are visible


def unlink_removed(problem: ProblemData, plan: Plan) -> None:
    """Unlink the marked nodes, and release their orders on the routes whose inventory will not be rebuilt anyway."""
    goods, routes, changes = problem.goods, plan.routes, plan.changes
    for slot in spread(changes.counts[REMOVED]):
        node, route = changes.removed[slot], changes.origin[slot]
        if route != UNSERVED:
            if routes.before[node] == DEPOT or routes.route[routes.before[node]] != UNSERVED:  # it begins a string
                unlink_string(problem.network, routes, route, node)
            if not changes.is_dirty[route]:
                release_order(goods, plan.inventory, node, route)
                atomic_store(changes.copied_version, route, STALE)
    sync()  # every released order is in the balances
    for slot in spread(changes.counts[REMOVED]):
        route = changes.origin[slot]
        if route != UNSERVED and not changes.is_dirty[route]:
            for line in lines_of(goods, changes.removed[slot]):
                update_spare(goods, plan.inventory, route, goods.product[line])
    sync()  # the spare stock is visible


def reconnect(problem: ProblemData, plan: Plan, node: int, other: int, between_routes: bool, stream: int) -> None:
    """Make `other` follow `node` by a 2-opt* move, if `between_routes` allows one, or by a 2-opt move. For one lane.

    If neither move can do that, reverse the route from `node` on, or all of it. The changed routes become dirty.
    """
    routes, warm_start = plan.routes, problem.warm_start
    ours, theirs = routes.route[node], routes.route[other]
    if ours == UNSERVED or theirs == UNSERVED or pin_of(warm_start, node) + pin_of(warm_start, other) != FREE:
        return
    mark_dirty(plan, ours)
    if ours != theirs and between_routes:
        mark_dirty(plan, theirs)
        two_opt_star(problem.network, routes, node, other)
        remove_overload(problem, plan, ours, stream)
        remove_overload(problem, plan, theirs, stream)
        return
    tail = node
    while routes.after[tail] != DEPOT and (tail != other or tail == node):
        tail = routes.after[tail]
    whole = below(stream, 2) == 0 and pin_of(warm_start, routes.first[ours]) == FREE
    head = routes.after[node] if tail == other and tail != node else routes.first[ours] if whole else node
    reverse(problem.network, routes, head, tail)


def remove_overload(problem: ProblemData, plan: Plan, route: int, stream: int) -> None:
    """Remove random stores from a route until the van can carry the rest."""
    network = problem.network
    while plan.routes.load[route] > network.capacity:  # ends: each turn takes a store out
        node, chosen, lowest = plan.routes.first[route], DEPOT, NO_RANK
        while node != DEPOT:
            is_removable = network.demand[node] > 0 and pin_of(problem.warm_start, node) == FREE
            if is_removable and random_rank(stream, node) < lowest:
                chosen, lowest = node, random_rank(stream, node)
            node = plan.routes.after[node]
        if chosen == DEPOT:
            return
        remove(network, plan.routes, chosen)
        mark_removed(plan, chosen)
