"""Recombines two solutions region by region.

Facilities that are open in just one of the two form a region wherever a customer links them, being served by one here
and by the other there. Regions do not affect each other, so each can take the cheaper of its two forms.
"""

from typing import NamedTuple

from agileopt.kernel import Vector, atomic_add, atomic_max, block_max, block_sum, publish, spread, sync
from agileopt.kernel.tiles import TILE_BITS, append_marked, spread_in_tile, spread_tiles
from agileopt.problems.uflp.kernels.network import Network, find_reached, separation, service_cost
from agileopt.problems.uflp.kernels.plan import CLOSED, Plan, close_facility, open_facility

NO_REGION = -1


class Regions(NamedTuple):
    """Scratch, by facility. A region is named by its highest facility."""

    name: Vector
    next_name: Vector
    change: Vector  # in the cost, if the region took the rival's form
    surplus: Vector  # in the number of open facilities, likewise


def absorb(network: Network, plan: Plan, regions: Regions, rival: Vector, keep_count: int) -> None:
    """Take over each region in which `rival`, laid out as `plan.best`, is cheaper. The result is no worse than both."""
    listed = network.customer_count + 1
    _find_regions(network, plan, regions, rival)
    _price_regions(network, plan, regions, rival)
    if keep_count:
        _price_uneven_together(regions)
    for slot in range(listed, listed + rival[listed - 1]):
        if _changes(regions, rival[slot]):
            open_facility(network, plan, rival[slot], find_reached(network, plan.reach, plan.finds, rival[slot]))
            publish(regions.name, rival[slot], NO_REGION)
    slot = plan.open_count[0]
    while slot > 0:
        slot -= 1
        if _changes(regions, plan.opened[slot]):
            close_facility(network, plan, plan.opened[slot])
    # The caller may overwrite the rival, and the next call the regions.
    sync()


def _changes(regions: Regions, facility: int) -> bool:
    return regions.name[facility] != NO_REGION and regions.change[regions.name[facility]] < 0


def _find_regions(network: Network, plan: Plan, regions: Regions, rival: Vector) -> None:
    for facility in spread(len(regions.name)):
        regions.name[facility] = NO_REGION if plan.slot[facility] == CLOSED else facility
        regions.next_name[facility] = NO_REGION
        regions.change[facility] = regions.surplus[facility] = 0
    sync()
    for slot in spread(rival[network.customer_count]):
        facility = rival[network.customer_count + 1 + slot]
        regions.name[facility] = facility if plan.slot[facility] == CLOSED else NO_REGION
    links = _list_links(network, plan, regions, rival)
    spreading = links > 0
    while spreading:
        for slot in spread(links):
            here, there = plan.nearest[plan.finds.customers[slot]], rival[plan.finds.customers[slot]]
            atomic_max(regions.next_name, here, regions.name[regions.name[there]])
            atomic_max(regions.next_name, there, regions.name[regions.name[here]])
        sync()
        renamed = 0
        for facility in spread(network.facility_count):
            renamed |= int(regions.next_name[facility] > regions.name[facility])
            regions.name[facility] = max(regions.name[facility], regions.next_name[facility])
        spreading = block_max(renamed) > 0
        sync()


def _list_links(network: Network, plan: Plan, regions: Regions, rival: Vector) -> int:
    publish(plan.finds.customer_count, 0, 0)
    for tile in spread_tiles(network.tile_count):
        first, mask = tile << TILE_BITS, 0
        for place in spread_in_tile():
            customer = first + place
            if customer < network.customer_count:
                mask |= (
                    int(min(regions.name[plan.nearest[customer]], regions.name[rival[customer]]) != NO_REGION) << place
                )
        append_marked(plan.finds.customers, plan.finds.customer_count, first, mask)
    sync()
    return plan.finds.customer_count[0]


def _price_regions(network: Network, plan: Plan, regions: Regions, rival: Vector) -> None:
    for customer in spread(network.customer_count):
        there = rival[customer]
        region = max(regions.name[plan.nearest[customer]], regions.name[there])
        if region != NO_REGION:
            apart = network.unserved if there == network.facility_count else separation(network, customer, there)
            atomic_add(regions.change, region, service_cost(network, customer, apart) - plan.nearest_cost[customer])
    for facility in spread(network.facility_count):
        if regions.name[facility] != NO_REGION:
            sign = 1 if plan.slot[facility] == CLOSED else -1
            atomic_add(regions.change, regions.name[facility], sign * network.opening_cost[facility])
            atomic_add(regions.surplus, regions.name[facility], sign)
    sync()


def _price_uneven_together(regions: Regions) -> None:
    """Regions that change the number of open facilities keep it only if all of them change, or none."""
    together = 0
    for region in spread(len(regions.change)):
        if regions.surplus[region] != 0:
            together += regions.change[region]
    together = block_sum(together)
    for region in spread(len(regions.change)):
        if regions.surplus[region] != 0:
            regions.change[region] = together
    sync()
