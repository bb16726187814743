"""Puts waiting nodes back, each at its cheapest place, with the lanes scoring the places."""

from typing import NamedTuple

from agileopt.kernel import NO_MOVE, below, block_min, fork, index_of, lane, pack, spread, sync, value_of, width
from agileopt.kernel.bits import lowest_bit, wrapping_multiply
from agileopt.kernel.block import INDEX_BITS, PACK_LIMIT
from agileopt.kernel.tiles import TILE
from agileopt.problems.ocvrp.kernels.plan import STALE, WAITING, Plan, World, restock, route_risk, set_shuffled
from agileopt.problems.ocvrp.kernels.routes import LENGTH, USED, Roads, Routes, insert, time_between
from agileopt.problems.ocvrp.kernels.stock import Order, book, fits, order_of
from agileopt.problems.routing.kernels import DEPOT, FREE, SERVED, Queue, move_cost, pin_of, random_rank, sort_queue

BLINK_BITS = 10
CUSTOMER_BLINKS, STORE_BLINKS = 10, 400  # of 1,024 places are passed over; for a store, a random number up to this
STORES_FIRST = 1 << 41  # taken off a store's rank in the queue
ROUNDING_MARGIN = 1 << 20  # units of time, far more than rounding can break the triangle inequality by


class InsertionParams(NamedTuple):
    """How one step recreates."""

    stream: int
    allowance: int  # how much it may add to the cost before it is bound to be undone
    lenience: int  # by which the stores may pass that, since restocking may remove customers
    missing_penalty: int  # for a node that finds no place
    risk_price: int
    overtime: int  # by which a route may pass its limit for now; where a detour is quicker, the next node may mend it


def recreate(world: World, plan: Plan, queue: Queue, params: InsertionParams) -> bool:
    """Place the stores, restock, and place the customers. Give up, and return False, once the allowance is spent."""
    allowance = params.allowance + params.lenience
    if allowance < 0:
        return False
    turn, waiting = 0, _line_up(world, plan, queue, params.stream)
    while turn < waiting and queue.nodes[turn] <= world.goods.store_count:
        allowance -= _reinsert(world, plan, queue.nodes[turn], params, allowance, True)
        if allowance < 0:
            return False
        turn += 1
    length = plan.routes.totals[LENGTH]
    restock(world, plan)
    allowance += length - plan.routes.totals[LENGTH] - params.lenience
    if plan.lists.counts[WAITING] > waiting:
        waiting = _line_up(world, plan, queue, params.stream)
    while turn < waiting:
        allowance -= _reinsert(world, plan, queue.nodes[turn], params, allowance, False)
        if allowance < 0:
            return False
        turn += 1
    return True


def _reinsert(world: World, plan: Plan, node: int, params: InsertionParams, limit: int, is_store: bool) -> int:
    """Put a node in its cheapest place below the limit, if it has one, and return what that costs."""
    choice = cheapest_place(world, plan, node, params, limit, is_store)
    if choice == NO_MOVE:
        return params.missing_penalty
    place(world, plan, node, index_of(choice), is_store)
    return value_of(choice)


def _line_up(world: World, plan: Plan, queue: Queue, stream: int) -> int:
    """Sort the waiting stores, and then the customers, into the queue: at random, or by their time from the depot."""
    lists, sorting = plan.lists, below(fork(stream, 0), 8)
    waiting = lists.counts[WAITING]
    for slot in spread(waiting):
        node = lists.waiting[slot]
        distance = time_between(world.roads, DEPOT, node) >> 1
        rank = random_rank(stream, node) if sorting < 5 else -distance if sorting < 7 else distance
        queue.keys[slot] = pack(rank - (STORES_FIRST if node <= world.goods.store_count else 0), node)
    return sort_queue(queue, waiting)


def cheapest_place(world: World, plan: Plan, node: int, params: InsertionParams, limit: int, is_store: bool) -> int:
    """Return the packed cost and place: a node to follow or, past the nodes, a route to begin. Some places blink."""
    roads, routes, row = world.roads, plan.routes, node * world.roads.node_count
    blinks = below(fork(params.stream, -node), STORE_BLINKS) if is_store else CUSTOMER_BLINKS
    order = Order(0, 0, 0, 0) if is_store else order_of(world.goods, node)
    lowest, best, first = min(limit, PACK_LIMIT - 1), DEPOT, 0
    while first < roads.node_count:
        begin = max(0, min(first, roads.node_count - TILE * width()))  # the last span overlaps the one before
        mask, first = _within_reach(roads, routes, row, begin, lowest), first + TILE * width()
        while mask != 0:
            previous, mask = begin + lowest_bit(mask) * width() + lane(), mask & (mask - 1)
            detour = roads.times_back[row + previous] + roads.times[row + routes.after[previous]] - routes.leg[previous]
            if detour < lowest and (
                is_store or fits(world.goods, plan.shelves, order, plan.shelves.supplier[previous])
            ):
                cost = _full_cost(world, routes, node, routes.route[previous], detour, params, is_store)
                is_open = pin_of(world.past, previous) != SERVED and not _blinks(params.stream, row + previous, blinks)
                if cost < lowest and is_open:
                    lowest, best = cost, previous
    choice = NO_MOVE if best == DEPOT else max(lowest, -PACK_LIMIT) << INDEX_BITS | best
    if is_store:
        may_open = routes.totals[USED] < roads.vehicles
        for route in spread(len(routes.first)):
            head, where = routes.first[route], roads.node_count + route
            detour = roads.times_back[row] + roads.times[row + head] - time_between(roads, DEPOT, head)
            cost = _full_cost(world, routes, node, route, detour, params, True)
            is_open = may_open if head == DEPOT else not _blinks(params.stream, row + where, blinks)
            if cost < lowest and pin_of(world.past, head) == FREE and is_open:
                lowest, choice = cost, pack(cost, where)
    return block_min(choice)


def _blinks(stream: int, key: int, rate: int) -> bool:
    """Draw by multiply-shift hashing, which is far cheaper than a fork for each place."""
    return (wrapping_multiply(stream, key) >> (64 - BLINK_BITS)) & ((1 << BLINK_BITS) - 1) < rate


def _within_reach(roads: Roads, routes: Routes, row: int, begin: int, lowest: int) -> int:
    """Mark those of this lane's next 32 places that the way there does not rule out. On a CPU this is a vector loop.

    A detour is at least the way there less the leg that it replaces, and in a metric it is at least twice that.
    """
    mask, reach = 0, (lowest >> roads.is_metric) + ROUNDING_MARGIN
    if roads.node_count >= TILE * width():
        for offset in spread(TILE * width()):
            mask |= (
                int(roads.times_back[row + begin + offset] - routes.leg[begin + offset] < reach) << offset // width()
            )
    else:
        for bit in range(TILE):
            offset = bit * width() + lane()
            if offset >= roads.node_count:
                break
            mask |= int(roads.times_back[row + offset] - routes.leg[offset] < reach) << bit
    return mask


def _full_cost(
    world: World, routes: Routes, node: int, route: int, detour: int, params: InsertionParams, is_store: bool
) -> int:
    roads, room, stops = world.roads, routes.room[route], routes.stops[route]
    if detour + roads.service > room + params.overtime:
        return NO_MOVE
    if is_store and routes.load[route] + roads.demand[node] > roads.capacity:
        return NO_MOVE
    cost = detour + (roads.route_fee if is_store and stops == 0 else 0) + move_cost(world.past, node, route)
    if len(world.risks.table) > 0:
        added = route_risk(world.risks, stops + 1, min(room, room - detour - roads.service)) - route_risk(
            world.risks, stops, room
        )
        cost += min(1 << 40, priced(max(0, added), params.risk_price))
    return cost


def priced(risk: int, price: int) -> int:
    return min(risk, 1 << 30) * price


def place(world: World, plan: Plan, node: int, where: int, is_store: bool) -> None:
    sync()
    if lane() == 0 and is_store:
        previous = where if where < world.roads.node_count else DEPOT
        route = where - world.roads.node_count if previous == DEPOT else plan.routes.route[previous]
        insert(world.roads, plan.routes, node, route, previous)
        set_shuffled(plan, route)
    elif lane() == 0:
        route, supplier = plan.routes.route[where], plan.shelves.supplier[where]
        insert(world.roads, plan.routes, node, route, where)
        book(world.goods, plan.shelves, node, supplier, route)
        plan.shelves.supplier[node], plan.lists.copied_version[route] = supplier, STALE
    sync()
