"""Partition crossover (after Whitley, Hains and Howe, 2009) of the plan with another solution.

Take the facilities that are open in just one of the two, and link two of them wherever a customer is served by one here
and by the other there. The connected components do not affect each other, so each can take the cheaper of its two
forms, and the offspring is no worse than either parent. Components are found by label propagation, which takes a few
passes over the customers and facilities. The changes are then made by the moves of `plan.py`.
"""

from typing import NamedTuple

from agileopt.kernel import Vector, atomic_add, atomic_max, block_max, block_sum, publish, spread, sync
from agileopt.kernel.tiles import TILE_BITS, append_marked, spread_in_tile, spread_tiles
from agileopt.problems.uflp.kernels.network import Network, distance_key, find_affected, service_cost
from agileopt.problems.uflp.kernels.plan import CLOSED, Plan, close_facility, open_facility

NO_COMPONENT = -1


class Components(NamedTuple):
    """Scratch, by facility. A component's label is its highest facility, where its two sums are kept too."""

    label: Vector  # NO_COMPONENT for a facility that is open in both solutions, or in neither
    next_label: Vector
    change: Vector  # in the cost, if the component took the other solution's form
    count_change: Vector  # in the number of open facilities, likewise


def partition_crossover(network: Network, plan: Plan, components: Components, other: Vector, keep_count: int) -> None:
    """Take over each component in which `other`, laid out as `plan.best`, is cheaper.

    With `keep_count`, the number of open facilities stays as it is.
    """
    listed = network.customer_count + 1
    _find_components(network, plan, components, other)
    _price_components(network, plan, components, other)
    if keep_count:
        _price_uneven_together(components)
    for slot in range(listed, listed + other[listed - 1]):
        if _is_taken_over(components, other[slot]):
            open_facility(network, plan, other[slot], find_affected(network, plan.bounds, plan.query, other[slot]))
            publish(components.label, other[slot], NO_COMPONENT)
    slot = plan.open_count[0]
    while slot > 0:  # ends: the slot falls
        slot -= 1
        if _is_taken_over(components, plan.opened[slot]):
            close_facility(network, plan, plan.opened[slot])
    sync()  # all lanes have read the other solution and the components, which may now be overwritten


def _is_taken_over(components: Components, facility: int) -> bool:
    return components.label[facility] != NO_COMPONENT and components.change[components.label[facility]] < 0


def _find_components(network: Network, plan: Plan, components: Components, other: Vector) -> None:
    for facility in spread(len(components.label)):
        components.label[facility] = NO_COMPONENT if plan.slot[facility] == CLOSED else facility
        components.next_label[facility] = NO_COMPONENT
        components.change[facility] = components.count_change[facility] = 0
    sync()  # the labels of this plan's facilities, which other lanes now correct
    for slot in spread(other[network.customer_count]):
        facility = other[network.customer_count + 1 + slot]
        components.label[facility] = facility if plan.slot[facility] == CLOSED else NO_COMPONENT
    links = _list_links(network, plan, components, other)
    spreading = links > 0
    while spreading:  # ends: labels only rise, and no new one appears
        for slot in spread(links):
            here, there = plan.nearest[plan.query.customers[slot]], other[plan.query.customers[slot]]
            atomic_max(components.next_label, here, components.label[components.label[there]])
            atomic_max(components.next_label, there, components.label[components.label[here]])
        sync()  # the neighbours' highest labels
        relabelled = 0
        for facility in spread(network.facility_count):
            relabelled |= int(components.next_label[facility] > components.label[facility])
            components.label[facility] = max(components.label[facility], components.next_label[facility])
        spreading = block_max(relabelled) > 0
        sync()


def _list_links(network: Network, plan: Plan, components: Components, other: Vector) -> int:
    """List the customers that link two labelled facilities, and return how many there are."""
    publish(plan.query.customer_count, 0, 0)
    for tile in spread_tiles(network.tile_count):
        first, mask = tile << TILE_BITS, 0
        for place in spread_in_tile():
            customer = first + place
            if customer < network.customer_count:
                lower_label = min(components.label[plan.nearest[customer]], components.label[other[customer]])
                mask |= int(lower_label != NO_COMPONENT) << place
        append_marked(plan.query.customers, plan.query.customer_count, first, mask)
    sync()
    return plan.query.customer_count[0]


def _price_components(network: Network, plan: Plan, components: Components, other: Vector) -> None:
    for customer in spread(network.customer_count):
        there = other[customer]
        component = max(components.label[plan.nearest[customer]], components.label[there])
        if component != NO_COMPONENT:
            key = network.unserved if there == network.facility_count else distance_key(network, customer, there)
            atomic_add(components.change, component, service_cost(network, customer, key) - plan.nearest_cost[customer])
    for facility in spread(network.facility_count):
        if components.label[facility] != NO_COMPONENT:
            sign = 1 if plan.slot[facility] == CLOSED else -1
            atomic_add(components.change, components.label[facility], sign * network.opening_cost[facility])
            atomic_add(components.count_change, components.label[facility], sign)
    sync()


def _price_uneven_together(components: Components) -> None:
    """Components that change the number of open facilities keep it only if all of them change, or none."""
    together = 0
    for component in spread(len(components.change)):
        if components.count_change[component] != 0:
            together += components.change[component]
    together = block_sum(together)
    for component in spread(len(components.change)):
        if components.count_change[component] != 0:
            components.change[component] = together
    sync()
