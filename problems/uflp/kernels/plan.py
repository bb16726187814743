"""A run's solution, and the add and drop moves on it, with the bookkeeping of fast interchange (Whitaker, 1983).

Between moves, the following hold:

- `nearest` and `second` are each customer's two nearest open facilities, or "no facility";
- `closing_change` is what closing each open facility would add to `cost`, so a drop is priced by one lookup;
- a customer's `bounds.limit` is the distance key of its second facility, and a tile's radius exceeds its customers'
  limits.

A move updates only the affected customers, for whom the facility is or becomes one of the two nearest. An add costs a
range query and constant work for each of them. A drop also scans the open facilities nearby for each.
"""

from typing import NamedTuple

from agileopt.kernel import (
    Vector,
    atomic_add,
    atomic_max,
    block_max,
    block_sum,
    fill,
    lane,
    publish,
    spread,
    sync,
)
from agileopt.kernel.tiles import TILE, TILE_BITS, append_marked, spread_in_tile, spread_tiles
from agileopt.problems.uflp.kernels.network import (
    INFINITE_DISTANCE,
    Network,
    QueryBounds,
    QueryResult,
    box_distance,
    distance_above,
    distance_key,
    find_affected,
    has_matrix,
    service_cost,
    squared_distance,
)

# Added to the closing change of a facility that is closed or must stay open. No real change is half as large.
CANNOT_CLOSE = 1 << 62
CLOSED = -1
SWITCH_EFFORT, CUSTOMER_EFFORT = 3000, 12  # in units of `Slice.effort`: for a move, and for each affected customer


class Plan(NamedTuple):
    best: Vector  # the best solution so far: each customer's facility, then the number open, then those
    best_cost: Vector
    cost: Vector
    open_count: Vector
    opened: Vector  # the open facilities
    slot: Vector  # each facility's place in `opened`, or CLOSED
    closing_change: Vector  # what closing each facility would add to the cost
    nearest: Vector  # by customer, as are the next three
    nearest_cost: Vector
    second: Vector
    second_cost: Vector
    marks: Vector  # by customer: the moves of a team's epoch that affect it; see `switching.py`
    hole_counters: Vector  # for filling the holes that a team's drops leave in `opened`
    bounds: QueryBounds
    query: QueryResult
    candidates: Vector  # scratch: a list of facilities, such as the open ones near one that closes
    candidate_count: Vector
    candidate_tiles: Vector


def start_empty(network: Network, plan: Plan) -> None:
    """Start with nothing open, and every customer at "no facility"."""
    no_facility, total = network.facility_count, 0
    for customer in spread(len(plan.bounds.limit)):
        if customer < network.customer_count:
            cost = service_cost(network, customer, network.unserved)
            plan.nearest[customer] = plan.second[customer] = no_facility
            plan.nearest_cost[customer] = plan.second_cost[customer] = cost
            plan.bounds.limit[customer] = network.unserved
            total += cost
        else:
            plan.bounds.limit[customer] = -1
    for tile in spread(len(plan.bounds.radius)):
        plan.bounds.radius[tile] = INFINITE_DISTANCE if tile < network.tile_count else -1
    fill(plan.slot, CLOSED)
    fill(plan.closing_change, CANNOT_CLOSE)
    publish(plan.best_cost, 0, CANNOT_CLOSE)
    publish(plan.cost, 0, block_sum(total))


def switch_effort(network: Network, affected: int) -> int:
    """Return the effort of pricing a facility that affects so many customers, and of opening or closing it."""
    query_effort = network.customer_count if has_matrix(network) else network.tile_count
    return SWITCH_EFFORT + query_effort + CUSTOMER_EFFORT * affected


def may_close(plan: Plan, facility: int) -> bool:
    return plan.closing_change[facility] < CANNOT_CLOSE >> 1


def opening_gain(network: Network, plan: Plan, facility: int, affected: int) -> int:
    """Return what the customers that `find_affected` listed would save if the facility opened."""
    gain = 0
    for slot in spread(affected):
        customer = plan.query.customers[slot]
        cost = service_cost(network, customer, distance_key(network, customer, facility))
        gain += max(0, plan.nearest_cost[customer] - cost)
    return block_sum(gain)


def update_two_nearest(network: Network, plan: Plan, customer: int, facility: int) -> int:
    """Update a customer's two nearest facilities for one that opens. Return what the customer saves."""
    key = distance_key(network, customer, facility)
    cost = service_cost(network, customer, key)
    nearest, nearest_cost = plan.nearest[customer], plan.nearest_cost[customer]
    served = nearest != network.facility_count
    nearest_key = distance_key(network, customer, nearest) if served else network.unserved
    if key < nearest_key:
        atomic_add(plan.closing_change, nearest, nearest_cost - plan.second_cost[customer])
        plan.nearest[customer], plan.nearest_cost[customer] = facility, cost
        _set_second(plan, customer, nearest, nearest_key, nearest_cost)
        return nearest_cost - cost
    if key < plan.bounds.limit[customer]:
        atomic_add(plan.closing_change, nearest, cost - plan.second_cost[customer])
        _set_second(plan, customer, facility, key, cost)
    return 0


def open_facility(network: Network, plan: Plan, facility: int, affected: int) -> None:
    """Open a facility, whose customers `find_affected` has just listed."""
    gain = 0
    for slot in spread(affected):
        gain += update_two_nearest(network, plan, plan.query.customers[slot], facility)
    gain = block_sum(gain)
    sync()  # all lanes have read the old plan, and updated their customers
    if lane() == 0:
        # Each customer that it wins has its old facility as its second, so closing it would undo just this gain.
        plan.closing_change[facility] = gain - network.opening_cost[facility]
        plan.cost[0] += network.opening_cost[facility] - gain
        plan.slot[facility] = plan.open_count[0]
        plan.opened[plan.open_count[0]] = facility
        plan.open_count[0] += 1
    _refresh_radii(network, plan)


def close_facility(network: Network, plan: Plan, facility: int) -> None:
    """Close a facility: its customers move to their second, and all that it affected find a new second."""
    affected = find_affected(network, plan.bounds, plan.query, facility)
    if lane() == 0:
        plan.cost[0] += plan.closing_change[facility]
        plan.closing_change[facility] = CANNOT_CLOSE
        plan.open_count[0] -= 1
        last = plan.opened[plan.open_count[0]]
        plan.opened[plan.slot[facility]] = last
        plan.slot[last] = plan.slot[facility]
        plan.slot[facility] = CLOSED
    sync()  # the facility has left `opened`, which all lanes scan below
    farthest = 0
    for slot in spread(affected):
        customer = plan.query.customers[slot]
        farthest = max(farthest, plan.bounds.limit[customer])
        if plan.nearest[customer] == facility:
            plan.nearest[customer], plan.nearest_cost[customer] = plan.second[customer], plan.second_cost[customer]
        else:
            atomic_add(
                plan.closing_change, plan.nearest[customer], plan.nearest_cost[customer] - plan.second_cost[customer]
            )
    _find_seconds(network, plan, facility, affected, block_max(farthest))
    for slot in spread(affected):
        customer = plan.query.customers[slot]
        plan.second_cost[customer] = service_cost(network, customer, plan.bounds.limit[customer])
        atomic_add(
            plan.closing_change, plan.nearest[customer], plan.second_cost[customer] - plan.nearest_cost[customer]
        )
    _refresh_radii(network, plan)


def keep_if_best(network: Network, plan: Plan) -> int:
    """Record the solution if it is the best so far, and return the best cost."""
    cost = plan.cost[0]
    if cost < plan.best_cost[0]:
        for customer in spread(network.customer_count):
            plan.best[customer] = plan.nearest[customer]
        for slot in spread(plan.open_count[0]):
            plan.best[network.customer_count + 1 + slot] = plan.opened[slot]
        publish(plan.best, network.customer_count, plan.open_count[0])
        publish(plan.best_cost, 0, cost)
    return plan.best_cost[0]


def _set_second(plan: Plan, customer: int, facility: int, key: int, cost: int) -> None:
    plan.second[customer], plan.bounds.limit[customer], plan.second_cost[customer] = facility, key, cost


def _find_seconds(network: Network, plan: Plan, closed: int, affected: int, farthest: int) -> None:
    """Give each listed customer its second facility, from the open ones within a radius of the closed one.

    The radius grows until, by the triangle inequality, no facility outside it can be nearer to any of the customers.
    """
    radius = min(INFINITE_DISTANCE, 2 * distance_above(farthest))
    while True:  # ends: the radius is positive, and doubles up to a bound
        scans_all = has_matrix(network) or plan.open_count[0] <= TILE
        candidates = plan.opened if scans_all else plan.candidates
        count = plan.open_count[0] if scans_all else find_open_nearby(network, plan, closed, radius)
        needed = 0
        for slot in spread(affected):
            customer = plan.query.customers[slot]
            nearest, second, limit = plan.nearest[customer], network.facility_count, network.unserved
            for index in range(count):
                candidate = candidates[index]
                key = distance_key(network, customer, candidate)
                # Without a branch, which a CPU would mispredict; the lower index wins a tie.
                wins = (candidate != nearest) & (key < limit + int(candidate < second))
                second, limit = candidate if wins else second, key if wins else limit
            plan.second[customer], plan.bounds.limit[customer] = second, limit
            if not scans_all:
                needed = max(needed, distance_above(limit) + distance_above(distance_key(network, customer, closed)))
        needed = min(INFINITE_DISTANCE, block_max(needed))
        if needed <= radius:
            return
        radius = min(needed, 2 * radius)


def find_open_nearby(network: Network, plan: Plan, centre: int, radius: int) -> int:
    """List in `plan.candidates` the open facilities within a radius of another, and return how many there are."""
    sites = network.facilities
    x, y, z = sites.x[centre], sites.y[centre], sites.z[centre]
    publish(plan.candidate_count, 0, 0)
    for group in spread_tiles(len(sites.left) >> TILE_BITS):
        first, mask = group << TILE_BITS, 0
        for place in spread_in_tile():
            mask |= int(box_distance(sites, first + place, x, y) <= radius) << place
        append_marked(plan.candidate_tiles, plan.candidate_count, first, mask)
    sync()  # the list of tiles is complete, and its counter can be used again for the facilities
    tiles = plan.candidate_count[0]
    publish(plan.candidate_count, 0, 0)
    for slot in spread_tiles(tiles):
        first, mask = plan.candidate_tiles[slot] << TILE_BITS, 0
        for place in spread_in_tile():
            near = squared_distance(sites, first + place, x, y, z) <= radius * radius
            mask |= int(near & (plan.slot[first + place] != CLOSED)) << place
        append_marked(plan.candidates, plan.candidate_count, first, mask)
    sync()
    return plan.candidate_count[0]


def _refresh_radii(network: Network, plan: Plan) -> None:
    """Fit the radius of each tile that the last query visited to its customers' new limits."""
    sync()  # the move's writes, among them the limits
    if has_matrix(network):
        return
    tiles = plan.query.tile_count[0]
    for slot in spread(tiles):
        plan.bounds.radius[plan.query.tiles[slot]] = 0
    sync()  # the zeros, before any lane raises them
    for slot in spread_tiles(tiles):
        tile, limit = plan.query.tiles[slot], 0
        for place in spread_in_tile():
            limit = max(limit, plan.bounds.limit[(tile << TILE_BITS) + place])
        atomic_max(plan.bounds.radius, tile, min(INFINITE_DISTANCE, distance_above(limit)))
    sync()
