"""The inner loops of the Lagrangian bound, which run on the host."""

from typing import NamedTuple

from agileopt.kernel import Reals, Vector
from agileopt.problems.uflp.kernels.network import Finds, Network, Reach, find_reached, separation, service_cost

BLOCKS = 4  # the same on every machine, so that sums of reals are


class Pricing(NamedTuple):
    network: Network
    reach: Reach  # takes in every facility that costs a customer less than its price
    prices: Vector
    listed: Vector  # the facilities to look at
    reduced_costs: Vector  # by facility
    extents: Reals  # by facility: how far it counts as open
    cover: Reals  # [block, customer]: how far the block's facilities would serve the customer


def price_facilities(block: int, data: Pricing, finds: Finds, count: int, tally: int) -> None:
    """Work out the listed facilities' reduced costs, or tally the customers that they would take."""
    network = data.network
    for index in range(count * block // BLOCKS, count * (block + 1) // BLOCKS):
        facility, income = data.listed[index], 0
        for slot in range(find_reached(network, data.reach, finds, facility)):
            customer = finds.customers[slot]
            profit = data.prices[customer] - service_cost(network, customer, separation(network, customer, facility))
            income += max(0, profit)
            if tally:
                data.cover[block * network.customer_count + customer] += data.extents[facility] * (profit > 0)
        data.reduced_costs[facility] = network.opening_cost[facility] - income
