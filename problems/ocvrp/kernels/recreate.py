"""Greedy insertion with blinks, the recreate step of SISR (Christiaens and Vanden Berghe, 2020).

Each removed node goes to its cheapest feasible position. A few positions are skipped at random, which is called a
blink. The stores go first, since they decide what stock a route has; the inventory is then rebuilt, and the customers
follow. Every insertion keeps to the capacity, the stock and the number of vans, and to the longest duration plus
`overtime`. An insertion costs one scan of all nodes, which the lanes share.
"""

from typing import NamedTuple

from agileopt.kernel import NO_MOVE, below, block_min, fork, index_of, lane, pack, spread, sync, value_of, width
from agileopt.kernel.bits import lowest_bit, wrapping_multiply
from agileopt.kernel.block import INDEX_BITS, PACK_LIMIT
from agileopt.kernel.tiles import TILE
from agileopt.problems.ocvrp.kernels.plan import REMOVED, STALE, Plan, ProblemData, mark_dirty, rebuild_inventory
from agileopt.problems.ocvrp.kernels.risk import risk_cost, route_risk
from agileopt.problems.ocvrp.kernels.routes import ROUTE_COUNT, TRAVEL_TIME, Network, Routes, insert, time_between
from agileopt.problems.ocvrp.kernels.stock import Order, allocate_order, fits, order_of
from agileopt.problems.routing.kernels import DEPOT, FREE, SERVED, Queue, move_cost, pin_of, random_rank, sort_queue

WORD_BITS = 64
BLINK_BITS = 10  # a blink rate counts the positions skipped of 1,024
CUSTOMER_BLINK_RATE = 10
MAX_STORE_BLINK_RATE = 400  # each store draws its rate below this
# Cumulative weights of the orders of insertion: at random, farthest from the depot first, and nearest first.
RANDOM_ORDER, FARTHEST_FIRST, NEAREST_FIRST = 5, 7, 8
ORDER_DRAW = 0  # the label of that choice's stream; a node labels its rank's, and minus a store its blink rate's
STORES_FIRST = 1 << 41  # taken off a store's rank in the queue, and larger than the range of ranks
ROUNDING_MARGIN = 1 << 20  # units of time, far more than rounding can break the triangle inequality by
MAX_RISK_COST = 1 << 40  # of one insertion, so that its cost can be packed


class InsertionParams(NamedTuple):
    """How one step recreates."""

    stream: int
    cost_budget: int  # how much the insertions may add to the cost before annealing is bound to reject the step
    store_margin: int  # by which the stores may exceed that, since rebuilding the inventory may remove customers
    unserved_penalty: int  # for a node that finds no position
    risk_penalty: int  # for a unit of risk
    overtime: int  # by which a route may be too long for now; without the triangle inequality, a node may shorten it


def recreate(problem: ProblemData, plan: Plan, queue: Queue, params: InsertionParams) -> bool:
    """Reinsert the removed nodes. Give up, and return False, once the cost budget is spent."""
    budget = params.cost_budget + params.store_margin
    if budget < 0:
        return False
    turn, removed = 0, _sort_removed(problem, plan, queue, params.stream)
    while turn < removed and queue.nodes[turn] <= problem.goods.store_count:  # ends: the queue does
        budget -= _reinsert(problem, plan, queue.nodes[turn], params, budget, True)
        if budget < 0:
            return False
        turn += 1
    travel_time = plan.routes.totals[TRAVEL_TIME]
    rebuild_inventory(problem, plan)
    budget += travel_time - plan.routes.totals[TRAVEL_TIME] - params.store_margin
    if plan.changes.counts[REMOVED] > removed:
        removed = _sort_removed(problem, plan, queue, params.stream)
    while turn < removed:  # ends: the queue does
        budget -= _reinsert(problem, plan, queue.nodes[turn], params, budget, False)
        if budget < 0:
            return False
        turn += 1
    return True


def _reinsert(problem: ProblemData, plan: Plan, node: int, params: InsertionParams, limit: int, is_store: bool) -> int:
    """Insert a node at its cheapest position below the limit, if it has one, and return what that costs."""
    choice = cheapest_position(problem, plan, node, params, limit, is_store)
    if choice == NO_MOVE:
        return params.unserved_penalty
    insert_at(problem, plan, node, index_of(choice), is_store)
    return value_of(choice)


def _sort_removed(problem: ProblemData, plan: Plan, queue: Queue, stream: int) -> int:
    """Sort the removed stores, and then the removed customers, into the queue. Return how many there are."""
    changes, order = plan.changes, below(fork(stream, ORDER_DRAW), NEAREST_FIRST)
    removed = changes.counts[REMOVED]
    for slot in spread(removed):
        node = changes.removed[slot]
        distance = time_between(problem.network, DEPOT, node) >> 1  # halved, to stay within STORES_FIRST
        rank = random_rank(stream, node) if order < RANDOM_ORDER else -distance if order < FARTHEST_FIRST else distance
        queue.keys[slot] = pack(rank - (STORES_FIRST if node <= problem.goods.store_count else 0), node)
    return sort_queue(queue, removed)


def cheapest_position(
    problem: ProblemData, plan: Plan, node: int, params: InsertionParams, limit: int, is_store: bool
) -> int:
    """Return the packed cost and position of a node's cheapest insertion below the limit, or NO_MOVE.

    A position is the node to follow or, past the nodes' numbers, the route to begin. Only a store may begin one.
    """
    network, routes, row = problem.network, plan.routes, node * problem.network.node_count
    blink_rate = below(fork(params.stream, -node), MAX_STORE_BLINK_RATE) if is_store else CUSTOMER_BLINK_RATE
    order = Order(0, 0, 0, 0) if is_store else order_of(problem.goods, node)
    lowest, best, first = min(limit, PACK_LIMIT - 1), DEPOT, 0
    while first < network.node_count:  # ends: each turn passes a span
        begin = max(0, min(first, network.node_count - TILE * width()))  # the last span overlaps the one before
        mask, first = _promising_positions(network, routes, row, begin, lowest), first + TILE * width()
        while mask != 0:  # ends: each turn clears a bit
            previous, mask = begin + lowest_bit(mask) * width() + lane(), mask & (mask - 1)
            new_legs = network.times_into[row + previous] + network.times[row + routes.after[previous]]
            detour = new_legs - routes.leg[previous]
            if detour < lowest and (
                is_store or fits(problem.goods, plan.inventory, order, plan.inventory.segment[previous])
            ):
                cost = _insertion_cost(problem, routes, node, routes.route[previous], detour, params, is_store)
                is_open = pin_of(problem.warm_start, previous) != SERVED and not _blinks(
                    params.stream, row + previous, blink_rate
                )
                if cost < lowest and is_open:
                    lowest, best = cost, previous
    choice = NO_MOVE if best == DEPOT else max(lowest, -PACK_LIMIT) << INDEX_BITS | best
    if is_store:
        has_free_van = routes.totals[ROUTE_COUNT] < network.vehicles
        for route in spread(len(routes.first)):
            head, position = routes.first[route], network.node_count + route
            detour = network.times_into[row] + network.times[row + head] - time_between(network, DEPOT, head)
            cost = _insertion_cost(problem, routes, node, route, detour, params, True)
            is_open = has_free_van if head == DEPOT else not _blinks(params.stream, row + position, blink_rate)
            if cost < lowest and pin_of(problem.warm_start, head) == FREE and is_open:
                lowest, choice = cost, pack(cost, position)
    return block_min(choice)


def _blinks(stream: int, key: int, rate: int) -> bool:
    """Draw by multiply-shift hashing, which is far cheaper than a fork for each position."""
    return (wrapping_multiply(stream, key) >> (WORD_BITS - BLINK_BITS)) & ((1 << BLINK_BITS) - 1) < rate


def _promising_positions(network: Network, routes: Routes, row: int, begin: int, lowest: int) -> int:
    """Return a bit for each of this lane's next TILE positions, set if a lower bound on its detour is below `lowest`.

    A detour is at least the leg to the new node less the leg that it replaces, and in a metric at least twice that.
    On a CPU, the first loop is vectorized.
    """
    mask, threshold = 0, (lowest >> network.is_metric) + ROUNDING_MARGIN
    if network.node_count >= TILE * width():
        for offset in spread(TILE * width()):
            bound = network.times_into[row + begin + offset] - routes.leg[begin + offset]
            mask |= int(bound < threshold) << offset // width()
    else:
        for bit in range(TILE):
            offset = bit * width() + lane()
            if offset >= network.node_count:
                break
            mask |= int(network.times_into[row + offset] - routes.leg[offset] < threshold) << bit
    return mask


def _insertion_cost(
    problem: ProblemData, routes: Routes, node: int, route: int, detour: int, params: InsertionParams, is_store: bool
) -> int:
    """Return the detour plus the costs of a new route, of a change of route and of risk; or NO_MOVE past a limit."""
    network, risks, slack, stops = problem.network, problem.risks, routes.slack[route], routes.stops[route]
    if detour + network.service_time > slack + params.overtime:
        return NO_MOVE
    if is_store and routes.load[route] + network.demand[node] > network.capacity:
        return NO_MOVE
    cost = detour + (network.route_cost if is_store and stops == 0 else 0) + move_cost(problem.warm_start, node, route)
    if len(risks.table) > 0:
        new_slack = min(slack, slack - detour - network.service_time)
        added = route_risk(risks, stops + 1, new_slack) - route_risk(risks, stops, slack)
        cost += min(MAX_RISK_COST, risk_cost(max(0, added), params.risk_penalty))
    return cost


def insert_at(problem: ProblemData, plan: Plan, node: int, position: int, is_store: bool) -> None:
    """Insert a store and mark its route as dirty, or insert a customer and allocate its order."""
    network = problem.network
    sync()  # every lane has finished reading the routes
    if lane() == 0 and is_store:
        previous = position if position < network.node_count else DEPOT
        route = position - network.node_count if previous == DEPOT else plan.routes.route[previous]
        insert(network, plan.routes, node, route, previous)
        mark_dirty(plan, route)
    if lane() == 0 and not is_store:
        route, segment = plan.routes.route[position], plan.inventory.segment[position]
        insert(network, plan.routes, node, route, position)
        allocate_order(problem.goods, plan.inventory, node, segment, route)
        plan.inventory.segment[node], plan.changes.copied_version[route] = segment, STALE
    sync()  # lane 0's insertion is visible
