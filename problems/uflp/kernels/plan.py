"""A run's solution, with each customer's two nearest open facilities kept up to date as facilities open and close."""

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
from agileopt.kernel.tiles import TILE_BITS, append_marked, spread_in_tile, spread_tiles
from agileopt.problems.uflp.kernels.network import (
    FARTHER_THAN_ALL,
    Finds,
    Network,
    Reach,
    box_gap,
    distance_beyond,
    find_reached,
    has_matrix,
    separation,
    service_cost,
    squared_distance,
)

# Added to the closing change of a facility that is closed or must stay open. No real change is half as large.
CANNOT_CLOSE = 1 << 62
CLOSED = -1


class Plan(NamedTuple):
    best: Vector  # the best solution so far: each customer's facility, then the number open, then those
    best_cost: Vector
    cost: Vector
    open_count: Vector
    opened: Vector  # the open facilities
    slot: Vector  # each facility's place in `opened`, or CLOSED
    closing_change: Vector  # what closing each facility would add to the cost
    nearest: Vector
    nearest_cost: Vector
    second: Vector
    second_cost: Vector
    marks: Vector  # by customer; this and `gaps` serve a team's commits, see `switching.py`
    gaps: Vector
    reach: Reach  # each customer's limit is its separation from its second facility
    finds: Finds
    stand_ins: Vector  # scratch: a list of facilities, such as the open ones near one that closes
    stand_in_count: Vector
    stand_in_tiles: Vector


def start_empty(network: Network, plan: Plan) -> None:
    nobody, total = network.facility_count, 0
    for customer in spread(len(plan.reach.limit)):
        if customer < network.customer_count:
            cost = service_cost(network, customer, network.unserved)
            plan.nearest[customer] = plan.second[customer] = nobody
            plan.nearest_cost[customer] = plan.second_cost[customer] = cost
            plan.reach.limit[customer] = network.unserved
            total += cost
        else:
            plan.reach.limit[customer] = -1
    for tile in spread(len(plan.reach.radius)):
        plan.reach.radius[tile] = FARTHER_THAN_ALL if tile < network.tile_count else -1
    fill(plan.slot, CLOSED)
    fill(plan.closing_change, CANNOT_CLOSE)
    publish(plan.best_cost, 0, CANNOT_CLOSE)
    publish(plan.cost, 0, block_sum(total))


def switch_effort(network: Network, reached: int) -> int:
    """Return the effort of pricing a facility that reaches so many customers, and of opening or closing it."""
    return 3000 + (network.customer_count if has_matrix(network) else network.tile_count) + 12 * reached


def may_close(plan: Plan, facility: int) -> bool:
    return plan.closing_change[facility] < CANNOT_CLOSE >> 1


def opening_gain(network: Network, plan: Plan, facility: int, reached: int) -> int:
    """Return what the customers that `find_reached` listed would save if the facility opened."""
    gain = 0
    for slot in spread(reached):
        customer = plan.finds.customers[slot]
        gain += max(
            0, plan.nearest_cost[customer] - service_cost(network, customer, separation(network, customer, facility))
        )
    return block_sum(gain)


def offer_facility(network: Network, plan: Plan, customer: int, facility: int) -> int:
    """Make a facility that opens a customer's nearest or second, if it is. Return what the customer saves."""
    apart = separation(network, customer, facility)
    cost = service_cost(network, customer, apart)
    nearest, nearest_cost = plan.nearest[customer], plan.nearest_cost[customer]
    served = nearest != network.facility_count
    nearest_apart = separation(network, customer, nearest) if served else network.unserved
    if apart < nearest_apart:
        atomic_add(plan.closing_change, nearest, nearest_cost - plan.second_cost[customer])
        plan.nearest[customer], plan.nearest_cost[customer] = facility, cost
        _set_second(plan, customer, nearest, nearest_apart, nearest_cost)
        return nearest_cost - cost
    if apart < plan.reach.limit[customer]:
        atomic_add(plan.closing_change, nearest, cost - plan.second_cost[customer])
        _set_second(plan, customer, facility, apart, cost)
    return 0


def open_facility(network: Network, plan: Plan, facility: int, reached: int) -> None:
    """Open a facility, whose customers `find_reached` has just listed."""
    gain = 0
    for slot in spread(reached):
        gain += offer_facility(network, plan, plan.finds.customers[slot], facility)
    gain = block_sum(gain)
    sync()
    if lane() == 0:
        # Whoever it wins falls back on the facility that it left, so closing it would undo just this gain.
        plan.closing_change[facility] = gain - network.opening_cost[facility]
        plan.cost[0] += network.opening_cost[facility] - gain
        plan.slot[facility] = plan.open_count[0]
        plan.opened[plan.open_count[0]] = facility
        plan.open_count[0] += 1
    _refresh_radii(network, plan)


def close_facility(network: Network, plan: Plan, facility: int) -> None:
    reached = find_reached(network, plan.reach, plan.finds, facility)
    if lane() == 0:
        plan.cost[0] += plan.closing_change[facility]
        plan.closing_change[facility] = CANNOT_CLOSE
        plan.open_count[0] -= 1
        last = plan.opened[plan.open_count[0]]
        plan.opened[plan.slot[facility]] = last
        plan.slot[last] = plan.slot[facility]
        plan.slot[facility] = CLOSED
    sync()
    farthest = 0
    for slot in spread(reached):
        customer = plan.finds.customers[slot]
        farthest = max(farthest, plan.reach.limit[customer])
        if plan.nearest[customer] == facility:
            plan.nearest[customer], plan.nearest_cost[customer] = plan.second[customer], plan.second_cost[customer]
        else:
            atomic_add(
                plan.closing_change, plan.nearest[customer], plan.nearest_cost[customer] - plan.second_cost[customer]
            )
    _find_seconds(network, plan, facility, reached, block_max(farthest))
    for slot in spread(reached):
        customer = plan.finds.customers[slot]
        plan.second_cost[customer] = service_cost(network, customer, plan.reach.limit[customer])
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


def _set_second(plan: Plan, customer: int, facility: int, apart: int, cost: int) -> None:
    plan.second[customer], plan.reach.limit[customer], plan.second_cost[customer] = facility, apart, cost


def _find_seconds(network: Network, plan: Plan, closed: int, reached: int, farthest: int) -> None:
    """Give each listed customer its second facility, looking ever farther from the closed one until that is certain."""
    radius = min(FARTHER_THAN_ALL, 2 * distance_beyond(farthest))
    while True:
        everywhere = has_matrix(network) or plan.open_count[0] <= 1 << TILE_BITS
        candidates = plan.opened if everywhere else plan.stand_ins
        count = plan.open_count[0] if everywhere else find_stand_ins(network, plan, closed, radius)
        needed = 0
        for slot in spread(reached):
            customer = plan.finds.customers[slot]
            nearest, second, limit = plan.nearest[customer], network.facility_count, network.unserved
            for index in range(count):
                candidate = candidates[index]
                apart = separation(network, customer, candidate)
                # Without a branch, which a CPU would mispredict; the lower index wins a tie.
                wins = (candidate != nearest) & (apart < limit + int(candidate < second))
                second, limit = candidate if wins else second, apart if wins else limit
            plan.second[customer], plan.reach.limit[customer] = second, limit
            if not everywhere:
                needed = max(needed, distance_beyond(limit) + distance_beyond(separation(network, customer, closed)))
        needed = min(FARTHER_THAN_ALL, block_max(needed))
        if needed <= radius:
            return
        radius = min(needed, 2 * radius)


def find_stand_ins(network: Network, plan: Plan, closed: int, radius: int) -> int:
    """List the open facilities within a distance of the closed one."""
    sites = network.facilities
    x, y, z = sites.x[closed], sites.y[closed], sites.z[closed]
    publish(plan.stand_in_count, 0, 0)
    for group in spread_tiles(len(sites.left) >> TILE_BITS):
        first, mask = group << TILE_BITS, 0
        for place in spread_in_tile():
            mask |= int(box_gap(sites, first + place, x, y) <= radius) << place
        append_marked(plan.stand_in_tiles, plan.stand_in_count, first, mask)
    sync()
    tiles = plan.stand_in_count[0]
    publish(plan.stand_in_count, 0, 0)
    for slot in spread_tiles(tiles):
        first, mask = plan.stand_in_tiles[slot] << TILE_BITS, 0
        for place in spread_in_tile():
            near = squared_distance(sites, first + place, x, y, z) <= radius * radius
            mask |= int(near & (plan.slot[first + place] != CLOSED)) << place
        append_marked(plan.stand_ins, plan.stand_in_count, first, mask)
    sync()
    return plan.stand_in_count[0]


def _refresh_radii(network: Network, plan: Plan) -> None:
    """Fit the radius of each tile that the last search visited to its customers' new limits."""
    sync()
    if has_matrix(network):
        return
    tiles = plan.finds.tile_count[0]
    for slot in spread(tiles):
        plan.reach.radius[plan.finds.tiles[slot]] = 0
    sync()
    for slot in spread_tiles(tiles):
        tile, limit = plan.finds.tiles[slot], 0
        for place in spread_in_tile():
            limit = max(limit, plan.reach.limit[(tile << TILE_BITS) + place])
        atomic_max(plan.reach.radius, tile, min(FARTHER_THAN_ALL, distance_beyond(limit)))
    sync()
