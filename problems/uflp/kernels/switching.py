"""Commits a team's add, drop and swap moves (*switches*) to one plan from many blocks at once.

There are three phases, with a barrier over all blocks after each. `begin_switch` changes the set of open facilities,
and marks the affected customers. `reassign` gives each marked customer its two nearest facilities in the new set.
`end_switch` compacts the list of open facilities and refits the tiles' radii. After that, the invariants of `plan.py`
hold again, and a switch has cost about as much as it does there.

Any switches of distinct facilities may go side by side, and the cost stays exact even if they share customers. Only the
order of `plan.opened` depends on the blocks' timing, so nothing that a team does may depend on that order.
"""

from typing import NamedTuple

from agileopt.kernel import Vector, atomic_add, atomic_store, block_max, block_sum, lane, part, spread, sync
from agileopt.kernel.tiles import TILE, TILE_BITS
from agileopt.problems.uflp.kernels.network import (
    INFINITE_DISTANCE,
    Network,
    QueryResult,
    distance_above,
    distance_key,
    find_affected,
    has_matrix,
    service_cost,
)
from agileopt.problems.uflp.kernels.plan import CANNOT_CLOSE, CLOSED, Plan, find_open_nearby, update_two_nearest

OPENING_MARK, CLOSING_MARK = 1, 2  # marks add up, so a sum of 1 means that a single add affects the customer
REASSIGNED = -1  # in place of a listed customer that another switch reassigns
# Entries of `plan.hole_counters`: the holes in `opened`, and a running count of the places searched to fill holes.
HOLES, CURSOR, HOLE_COUNTERS = range(3)
# Entries of a drop's `drop_state`: its hole, the length of `opened` without holes, and CURSOR before the last phase.
HOLE, FINAL_COUNT, FIRST_CURSOR, DROP_STATE_LENGTH = range(4)
QUERIES_PER_SWITCH = 2  # one for the leaving facility, then one for the entering facility


class Switch(NamedTuple):
    """An add, a drop or a swap, with the scratch that lasts through its phases."""

    entering: int  # either may be "no facility"
    leaving: int
    query: QueryResult  # the lists of several queries, end to end
    first_query: int  # the first of this switch's queries among them
    drop_state: Vector


def query_at(network: Network, query: QueryResult, index: int) -> QueryResult:
    """Return one of several queries' lists, which lie end to end."""
    tiles, customers = 0 if has_matrix(network) else network.tile_count, network.customer_count
    return QueryResult(
        part(query.tiles, index * tiles, tiles),
        part(query.tile_count, index, 1),
        part(query.customers, index * customers, customers),
        part(query.customer_count, index, 1),
    )


def begin_switch(network: Network, plan: Plan, switch: Switch) -> int:
    """Open and close the facilities, and mark their customers. Return the change in opening costs."""
    no_facility, entering, leaving, change = network.facility_count, switch.entering, switch.leaving, 0
    for opens in range(2):
        facility, query = entering if opens else leaving, query_at(network, switch.query, switch.first_query + opens)
        if facility != no_facility:
            change += network.opening_cost[facility] * (2 * opens - 1)
            for slot in spread(find_affected(network, plan.bounds, query, facility)):
                if atomic_add(plan.marks, query.customers[slot], OPENING_MARK if opens else CLOSING_MARK) != 0:
                    query.customers[slot] = REASSIGNED
    if lane() == 0:
        atomic_add(plan.cost, 0, change)
        place = atomic_add(plan.open_count, 0, 1) if leaving == no_facility else plan.slot[leaving]
        plan.opened[place] = entering
        if leaving != no_facility:
            plan.slot[leaving] = CLOSED
            plan.closing_change[leaving] += CANNOT_CLOSE + network.opening_cost[leaving]
        if entering != no_facility:
            plan.slot[entering] = place
            plan.closing_change[entering] = -network.opening_cost[entering]
        else:
            switch.drop_state[HOLE] = place
            atomic_add(plan.hole_counters, HOLES, 1)
    sync()
    return change


def reassign(network: Network, plan: Plan, switch: Switch) -> int:
    """Update the customers that this switch marked first. Return the change in service costs."""
    change, gain = 0, 0
    for opens in range(2):
        facility = switch.entering if opens else switch.leaving
        query = query_at(network, switch.query, switch.first_query + opens)
        if facility != network.facility_count:
            farthest = -1
            for slot in spread(query.customer_count[0]):
                customer = query.customers[slot]
                if customer != REASSIGNED:
                    if plan.marks[customer] == OPENING_MARK:
                        gain += update_two_nearest(network, plan, customer, facility)
                        query.customers[slot] = REASSIGNED
                    else:
                        farthest = max(farthest, plan.bounds.limit[customer])
                        change -= _count_customer(plan, customer, -1)
                    plan.marks[customer] = 0
            farthest = block_max(farthest)
            if farthest >= 0:
                change += _find_two_nearest(network, plan, query, facility, farthest)
    gain = block_sum(gain)
    change = block_sum(change) - gain
    if lane() == 0:
        atomic_add(plan.cost, 0, change)
        atomic_add(plan.closing_change, switch.entering, gain)
        if switch.entering == network.facility_count:
            switch.drop_state[FINAL_COUNT] = plan.open_count[0] - plan.hole_counters[HOLES]
            switch.drop_state[FIRST_CURSOR] = plan.hole_counters[CURSOR]
    sync()
    return change


def end_switch(network: Network, plan: Plan, switch: Switch) -> None:
    """Fill a drop's hole from the end of `opened`, and refit the radii of the tiles that the switch visited."""
    no_facility = network.facility_count
    if lane() == 0 and switch.entering == no_facility:
        atomic_add(plan.open_count, 0, -1)
        atomic_add(plan.hole_counters, HOLES, -1)
        hole, count, replacement = switch.drop_state[HOLE], switch.drop_state[FINAL_COUNT], no_facility
        if hole < count:  # there are as many such holes as facilities past the list's new end
            while replacement == no_facility:  # ends: one of those facilities is left for this hole
                offset = atomic_add(plan.hole_counters, CURSOR, 1) - switch.drop_state[FIRST_CURSOR]
                replacement = plan.opened[count + offset]
            plan.opened[hole], plan.slot[replacement] = replacement, hole
    for opens in range(0 if has_matrix(network) else 2):
        query = query_at(network, switch.query, switch.first_query + opens)
        for slot in range(query.tile_count[0] if (switch.entering if opens else switch.leaving) != no_facility else 0):
            tile, limit = query.tiles[slot], 0
            for place in spread(TILE):
                limit = max(limit, plan.bounds.limit[(tile << TILE_BITS) + place])
            atomic_store(plan.bounds.radius, tile, min(INFINITE_DISTANCE, distance_above(block_max(limit))))
    sync()


def _count_customer(plan: Plan, customer: int, sign: int) -> int:
    """Add a customer to its facility's closing change (sign 1), or take it out (-1). Return its service cost."""
    paid = plan.nearest_cost[customer]
    atomic_add(plan.closing_change, plan.nearest[customer], sign * (plan.second_cost[customer] - paid))
    return paid


def _find_two_nearest(network: Network, plan: Plan, query: QueryResult, centre: int, farthest: int) -> int:
    """Find the listed customers' two nearest facilities from scratch. Return the sum of this lane's service costs.

    The search widens from the `centre` facility, as it does in `plan.close_facility`.
    """
    no_facility, radius = network.facility_count, min(INFINITE_DISTANCE, 2 * distance_above(farthest))
    scans_all = has_matrix(network) or plan.open_count[0] <= TILE
    while True:  # ends: the radius is positive, and doubles up to a bound
        candidates = plan.opened if scans_all else plan.candidates
        count = plan.open_count[0] if scans_all else find_open_nearby(network, plan, centre, radius)
        needed = 0
        for slot in spread(query.customer_count[0]):
            customer = query.customers[slot]
            if customer != REASSIGNED:
                nearest, least, second, limit = no_facility, network.unserved, no_facility, network.unserved
                for index in range(count):
                    candidate = candidates[index]
                    if candidate != no_facility:
                        key = distance_key(network, customer, candidate)
                        # Without a branch, which a CPU would mispredict; the lower index wins a tie.
                        is_nearest = key < least + int(candidate < nearest)
                        is_second = key < limit + int(candidate < second)
                        second, limit = candidate if is_second else second, key if is_second else limit
                        second, limit = nearest if is_nearest else second, least if is_nearest else limit
                        nearest, least = candidate if is_nearest else nearest, key if is_nearest else least
                plan.nearest[customer], plan.nearest_cost[customer] = nearest, service_cost(network, customer, least)
                plan.second[customer], plan.bounds.limit[customer] = second, limit
                if not scans_all:
                    to_centre = distance_above(distance_key(network, customer, centre))
                    needed = max(needed, distance_above(limit) + to_centre)
        needed = min(INFINITE_DISTANCE, block_max(needed))
        if needed <= radius:
            break
        radius = min(needed, 2 * radius)
    paid = 0
    for slot in spread(query.customer_count[0]):
        customer = query.customers[slot]
        if customer != REASSIGNED:
            plan.second_cost[customer] = service_cost(network, customer, plan.bounds.limit[customer])
            paid += _count_customer(plan, customer, 1)
    return paid
