"""Puts waiting nodes back, each at its cheapest place, with the lanes scoring the places."""

from typing import NamedTuple

from agileopt.kernel import (
    NO_MOVE,
    below,
    block_min,
    fork,
    index_of,
    lane,
    pack,
    spread,
    sync,
    value_of,
)
from agileopt.kernel.bits import lowest_bit
from agileopt.kernel.block import PACK_LIMIT
from agileopt.kernel.tiles import TILE, TILE_BITS, spread_in_tile, spread_tiles
from agileopt.problems.ocvrp.kernels.plan import WAITING, Plan, World, charge, restock, route_risk, set_shuffled
from agileopt.problems.ocvrp.kernels.routes import LENGTH, USED, Roads, Routes, insert, time_between
from agileopt.problems.ocvrp.kernels.stock import fits
from agileopt.problems.routing.kernels import (
    DEPOT,
    FREE,
    SERVED,
    Queue,
    move_cost,
    pin_of,
    random_rank,
    sort_queue,
)

BLINK_LEVELS = 1024
CUSTOMER_BLINKS, STORE_BLINKS = 10, 100  # of 1,024 places are passed over; for a store, a random number up to this


class Mood(NamedTuple):
    """How one step recreates."""

    stream: int
    allowance: int  # how much it may add to the cost before it is bound to be undone
    missing_fee: int  # for a node that finds no place
    risk_price: int
    overtime: int  # by which a route may pass its limit for now; where a detour is quicker, the next node may mend it


def recreate(world: World, plan: Plan, queue: Queue, mood: Mood) -> bool:
    """Place the stores, and then the customers. Give up, and return False, once the allowance is spent."""
    allowance = mood.allowance
    for stores in (True, False):
        if not stores:
            length = plan.routes.totals[LENGTH]
            restock(world, plan)
            allowance += length - plan.routes.totals[LENGTH]
        for turn in range(_line_up(world, plan, queue, mood.stream, stores)):
            node = queue.nodes[turn]
            choice = cheapest_place(world, plan, node, mood, allowance if not stores else NO_MOVE)
            if choice == NO_MOVE:
                allowance -= mood.missing_fee
                if allowance < 0:
                    return False
            else:
                allowance -= value_of(choice)
                place(world, plan, node, index_of(choice))
    return True


def _line_up(world: World, plan: Plan, queue: Queue, stream: int, stores: bool) -> int:
    """Sort the waiting stores, or customers, into the queue: at random, or by their distance from the depot."""
    lists, sorting = plan.lists, below(fork(stream, 0), 8)
    waiting = lists.counts[WAITING]
    for slot in spread(waiting):
        node = lists.waiting[slot]
        distance = time_between(world.roads, DEPOT, node)
        rank = random_rank(stream, node) if sorting < 5 else -distance if sorting < 7 else distance
        queue.keys[slot] = pack(rank, node) if (node <= world.goods.store_count) == stores else NO_MOVE
    return sort_queue(queue, waiting)


def cheapest_place(world: World, plan: Plan, node: int, mood: Mood, ceiling: int) -> int:
    """Return the packed cost and place: a node to follow or, past the nodes, a route to begin. Some places blink."""
    roads, goods, routes = world.roads, world.goods, plan.routes
    row, is_store = node * roads.node_count, node <= goods.store_count
    stream = fork(mood.stream, -node)
    blinks = below(fork(stream, -2), STORE_BLINKS) if is_store else CUSTOMER_BLINKS
    lowest, choice = min(ceiling, PACK_LIMIT - 1), NO_MOVE
    for tile in spread_tiles((roads.node_count + TILE - 1) >> TILE_BITS):
        begin = max(0, min(tile << TILE_BITS, roads.node_count - TILE))  # the last tile overlaps the one before
        mask = _within_reach(roads, routes, row, begin, lowest)
        while mask != 0:
            previous, mask = begin + lowest_bit(mask), mask & (mask - 1)
            detour = roads.times_back[row + previous] + roads.times[row + routes.after[previous]] - routes.leg[previous]
            if detour < lowest and (is_store or fits(goods, plan.shelves, node, plan.shelves.supplier[previous])):
                cost = _full_cost(world, routes, node, routes.route[previous], detour, mood)
                if (
                    cost < lowest
                    and pin_of(world.past, previous) != SERVED
                    and below(fork(stream, previous), BLINK_LEVELS) >= blinks
                ):
                    lowest, choice = cost, pack(cost, previous)
    if is_store:
        may_open = routes.totals[USED] < roads.vehicles
        for route in spread(len(routes.first)):
            first = routes.first[route]
            detour = roads.times_back[row] + roads.times[row + first] - time_between(roads, DEPOT, first)
            cost = _full_cost(world, routes, node, route, detour, mood)
            if (
                cost < lowest
                and pin_of(world.past, first) == FREE
                and (
                    may_open
                    if first == DEPOT
                    else below(fork(stream, roads.node_count + route), BLINK_LEVELS) >= blinks
                )
            ):
                lowest, choice = cost, pack(cost, roads.node_count + route)
    return block_min(choice)


def _within_reach(roads: Roads, routes: Routes, row: int, begin: int, lowest: int) -> int:
    """Mark the places of a tile that the way there alone does not rule out. On a CPU this is one vector loop."""
    mask = 0
    if roads.node_count >= TILE:
        for place in spread_in_tile():
            mask |= int(roads.times_back[row + begin + place] - routes.leg[begin + place] < lowest) << place
    else:
        for place in spread_in_tile():
            mask |= int(place < roads.node_count) << place
    return mask


def _full_cost(world: World, routes: Routes, node: int, route: int, detour: int, mood: Mood) -> int:
    roads, room, stops = world.roads, routes.room[route], routes.stops[route]
    if detour + roads.service > room + mood.overtime or routes.load[route] + roads.demand[node] > roads.capacity:
        return NO_MOVE
    cost = detour + (roads.route_fee if stops == 0 else 0) + move_cost(world.past, node, route)
    if len(world.risks.table) > 0:
        added = route_risk(world.risks, stops + 1, min(room, room - detour - roads.service)) - route_risk(
            world.risks, stops, room
        )
        cost += min(1 << 40, priced(max(0, added), mood.risk_price))
    return cost


def priced(risk: int, price: int) -> int:
    return min(risk, 1 << 30) * price


def place(world: World, plan: Plan, node: int, where: int) -> None:
    sync()
    if lane() == 0:
        previous = where if where < world.roads.node_count else DEPOT
        route = where - world.roads.node_count if previous == DEPOT else plan.routes.route[previous]
        insert(world.roads, plan.routes, node, route, previous)
        if node <= world.goods.store_count:
            set_shuffled(plan, route)
        else:
            plan.shelves.supplier[node] = plan.shelves.supplier[previous]
            charge(world, plan, node, 1)
    sync()
