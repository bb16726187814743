"""Opens and closes facilities of one plan from many blocks at once, in three phases with a barrier after each.

`begin_switch` changes the set of open facilities, and marks the customers within their reach. `reassign` gives each
marked customer its two nearest facilities in the new set. `end_switch` tidies the list of open facilities and the tiles'
radii. Any switches of distinct facilities may go side by side, and the cost stays exact even if they share customers.
Only the order of `plan.opened` depends on the blocks' timing, so nothing that a team does may depend on that order.
"""

from typing import NamedTuple

from agileopt.kernel import Vector, atomic_add, atomic_store, block_max, block_sum, lane, part, spread, sync
from agileopt.kernel.tiles import TILE, TILE_BITS
from agileopt.problems.uflp.kernels.network import (
    FARTHER_THAN_ALL,
    Finds,
    Network,
    distance_beyond,
    find_reached,
    has_matrix,
    separation,
    service_cost,
)
from agileopt.problems.uflp.kernels.plan import CANNOT_CLOSE, CLOSED, Plan, find_stand_ins, offer_facility

OPENING_MARK, CLOSING_MARK = 1, 2
TAKEN = -1  # in place of a listed customer that another switch reassigns
VACANCIES, CURSOR = 0, 1  # of `plan.gaps`: the gaps in `opened`; a count of the places searched for their fillers
HOLE, FINAL_COUNT, FIRST_CURSOR, NOTES = range(4)  # what a closing notes for the last phase


class Switch(NamedTuple):
    """An opening, a closing or a swap, with the scratch that lasts through its phases."""

    entering: int  # either may be "no facility"
    leaving: int
    finds: Finds  # the lists of several searches
    first: int  # which of them is for the leaving facility; the next is for the entering one
    notes: Vector


def finds_at(network: Network, finds: Finds, index: int) -> Finds:
    """Return one of several searches' lists, which lie end to end."""
    tiles, customers = 0 if has_matrix(network) else network.tile_count, network.customer_count
    return Finds(
        part(finds.tiles, index * tiles, tiles),
        part(finds.tile_count, index, 1),
        part(finds.customers, index * customers, customers),
        part(finds.customer_count, index, 1),
    )


def begin_switch(network: Network, plan: Plan, switch: Switch) -> int:
    """Return the change in opening costs."""
    nobody, entering, leaving, change = network.facility_count, switch.entering, switch.leaving, 0
    for opens in range(2):
        facility, finds = entering if opens else leaving, finds_at(network, switch.finds, switch.first + opens)
        if facility != nobody:
            change += network.opening_cost[facility] * (2 * opens - 1)
            for slot in spread(find_reached(network, plan.reach, finds, facility)):
                if atomic_add(plan.marks, finds.customers[slot], OPENING_MARK if opens else CLOSING_MARK) != 0:
                    finds.customers[slot] = TAKEN
    if lane() == 0:
        atomic_add(plan.cost, 0, change)
        place = atomic_add(plan.open_count, 0, 1) if leaving == nobody else plan.slot[leaving]
        plan.opened[place] = entering
        if leaving != nobody:
            plan.slot[leaving] = CLOSED
            plan.closing_change[leaving] += CANNOT_CLOSE + network.opening_cost[leaving]
        if entering != nobody:
            plan.slot[entering] = place
            plan.closing_change[entering] = -network.opening_cost[entering]
        else:
            switch.notes[HOLE] = place
            atomic_add(plan.gaps, VACANCIES, 1)
    sync()
    return change


def reassign(network: Network, plan: Plan, switch: Switch) -> int:
    """Return the change in service costs."""
    change, gain = 0, 0
    for opens in range(2):
        facility = switch.entering if opens else switch.leaving
        finds = finds_at(network, switch.finds, switch.first + opens)
        if facility != network.facility_count:
            farthest = -1
            for slot in spread(finds.customer_count[0]):
                customer = finds.customers[slot]
                if customer != TAKEN:
                    if plan.marks[customer] == OPENING_MARK:
                        gain += offer_facility(network, plan, customer, facility)
                        finds.customers[slot] = TAKEN
                    else:
                        farthest = max(farthest, plan.reach.limit[customer])
                        change -= _book(plan, customer, -1)
                    plan.marks[customer] = 0
            farthest = block_max(farthest)
            if farthest >= 0:
                change += _assign_afresh(network, plan, finds, facility, farthest)
    gain = block_sum(gain)
    change = block_sum(change) - gain
    if lane() == 0:
        atomic_add(plan.cost, 0, change)
        atomic_add(plan.closing_change, switch.entering, gain)
        if switch.entering == network.facility_count:
            switch.notes[FINAL_COUNT] = plan.open_count[0] - plan.gaps[VACANCIES]
            switch.notes[FIRST_CURSOR] = plan.gaps[CURSOR]
    sync()
    return change


def end_switch(network: Network, plan: Plan, switch: Switch) -> None:
    nobody = network.facility_count
    if lane() == 0 and switch.entering == nobody:
        atomic_add(plan.open_count, 0, -1)
        atomic_add(plan.gaps, VACANCIES, -1)
        hole, count, filler = switch.notes[HOLE], switch.notes[FINAL_COUNT], nobody
        if hole < count:  # there are as many such holes as facilities past the list's new end
            while filler == nobody:
                filler = plan.opened[count + atomic_add(plan.gaps, CURSOR, 1) - switch.notes[FIRST_CURSOR]]
            plan.opened[hole], plan.slot[filler] = filler, hole
    for opens in range(0 if has_matrix(network) else 2):
        finds = finds_at(network, switch.finds, switch.first + opens)
        for slot in range(finds.tile_count[0] if (switch.entering if opens else switch.leaving) != nobody else 0):
            tile, limit = finds.tiles[slot], 0
            for place in spread(TILE):
                limit = max(limit, plan.reach.limit[(tile << TILE_BITS) + place])
            atomic_store(plan.reach.radius, tile, min(FARTHER_THAN_ALL, distance_beyond(block_max(limit))))
    sync()


def _book(plan: Plan, customer: int, sign: int) -> int:
    """Add a customer to its facility's closing change, or take it out. Return its service cost."""
    paid = plan.nearest_cost[customer]
    atomic_add(plan.closing_change, plan.nearest[customer], sign * (plan.second_cost[customer] - paid))
    return paid


def _assign_afresh(network: Network, plan: Plan, finds: Finds, centre: int, farthest: int) -> int:
    """Find the listed customers' two nearest facilities, ever farther from a centre. Return this lane's service costs."""
    nobody, radius = network.facility_count, min(FARTHER_THAN_ALL, 2 * distance_beyond(farthest))
    everywhere = has_matrix(network) or plan.open_count[0] <= TILE
    while True:
        candidates = plan.opened if everywhere else plan.stand_ins
        count = plan.open_count[0] if everywhere else find_stand_ins(network, plan, centre, radius)
        needed = 0
        for slot in spread(finds.customer_count[0]):
            customer = finds.customers[slot]
            if customer != TAKEN:
                nearest, least, second, limit = nobody, network.unserved, nobody, network.unserved
                for index in range(count):
                    candidate = candidates[index]
                    if candidate != nobody:
                        apart = separation(network, customer, candidate)
                        # Without a branch, which a CPU would mispredict; the lower index wins a tie.
                        leads = apart < least + int(candidate < nearest)
                        follows = apart < limit + int(candidate < second)
                        second, limit = candidate if follows else second, apart if follows else limit
                        second, limit = nearest if leads else second, least if leads else limit
                        nearest, least = candidate if leads else nearest, apart if leads else least
                plan.nearest[customer], plan.nearest_cost[customer] = nearest, service_cost(network, customer, least)
                plan.second[customer], plan.reach.limit[customer] = second, limit
                if not everywhere:
                    needed = max(
                        needed, distance_beyond(limit) + distance_beyond(separation(network, customer, centre))
                    )
        needed = min(FARTHER_THAN_ALL, block_max(needed))
        if needed <= radius:
            break
        radius = min(needed, 2 * radius)
    paid = 0
    for slot in spread(finds.customer_count[0]):
        customer = finds.customers[slot]
        if customer != TAKEN:
            plan.second_cost[customer] = service_cost(network, customer, plan.reach.limit[customer])
            paid += _book(plan, customer, 1)
    return paid
