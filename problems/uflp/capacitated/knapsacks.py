"""The Lagrangian subproblem: each site packs the customers whose multiplier exceeds their link's cost.

These are continuous knapsacks, solved by a weighted quickselect in time linear in those links. They run on the host.
"""

from typing import NamedTuple

from agileopt.kernel import Reals, Vector
from agileopt.problems.uflp.capacitated.links import Links


class Knapsacks(NamedTuple):
    multiplier: Reals  # by customer
    extent: Reals  # by site: how far it opens
    gain: Reals  # by site: the value of its knapsack
    served: Reals  # by customer: how often the open sites pack it
    critical_ratio: Reals  # by site: the profit per load of the item that fits in part, or 0
    critical_share: Reals  # how much of the items with that ratio fits
    item_end: Vector  # by site; its items start where its column does
    item_customer: Vector
    item_ratio: Reals
    ratios: Reals  # scratch for the selection
    weights: Vector


def solve_knapsacks(block: int, links: Links, sacks: Knapsacks, tally: int) -> None:
    """Work out each site's `gain`; or, with `tally`, `served` from the last knapsacks and `extent`."""
    if tally:
        tally_served(links, sacks)
        return
    for site in range(links.site_count + 1):
        sacks.item_end[site] = links.column_start[site]
    for customer in range(links.customer_count):
        multiplier, per_load = sacks.multiplier[customer], 1.0 / float(links.load[customer] + 1)
        for link in range(links.row_start[customer], links.row_start[customer + 1]):
            profit = multiplier - float(links.cost[link])
            if profit <= 0.0:
                break
            item = sacks.item_end[links.site[link]]
            sacks.item_end[links.site[link]] = item + 1
            sacks.item_customer[item], sacks.item_ratio[item] = customer, profit * per_load
    for site in range(links.site_count):
        # Loads count one more, so that none is zero, and the capacity makes room for that.
        capacity = links.capacity[site] + sacks.item_end[site] - links.column_start[site]
        select_critical(links, sacks, site, capacity)
        critical = sacks.critical_ratio[site]
        gain = critical * float(capacity)
        for item in range(links.column_start[site], sacks.item_end[site]):
            gain += max(0.0, sacks.item_ratio[item] - critical) * float(links.load[sacks.item_customer[item]] + 1)
        sacks.gain[site] = gain


def select_critical(links: Links, sacks: Knapsacks, site: int, room: int) -> None:
    first, total = links.column_start[site], 0
    count = sacks.item_end[site] - first
    for item in range(count):
        sacks.ratios[item] = sacks.item_ratio[first + item]
        sacks.weights[item] = links.load[sacks.item_customer[first + item]] + 1
        total += sacks.weights[item]
    sacks.critical_ratio[site], sacks.critical_share[site] = 0.0, 0.0
    while total > room and count > 0:
        pivot, above, level = sacks.ratios[count >> 1], 0, 0
        for item in range(count):
            above += sacks.weights[item] * int(sacks.ratios[item] > pivot)
            level += sacks.weights[item] * int(sacks.ratios[item] == pivot)
        if above <= room < above + level:
            sacks.critical_ratio[site], sacks.critical_share[site] = pivot, float(room - above) / float(level)
            return
        side, kept = 1.0 if above > room else -1.0, 0
        if above <= room:
            room -= above + level
        for item in range(count):
            ratio = sacks.ratios[item]
            sacks.ratios[kept], sacks.weights[kept] = ratio, sacks.weights[item]
            kept += int((ratio - pivot) * side > 0.0)
        count = kept


def tally_served(links: Links, sacks: Knapsacks) -> None:
    for customer in range(links.customer_count):
        sacks.served[customer] = 0.0
    for site in range(links.site_count):
        extent, critical = sacks.extent[site], sacks.critical_ratio[site]
        if extent > 0.0:
            for item in range(links.column_start[site], sacks.item_end[site]):
                if sacks.item_ratio[item] >= critical:
                    share = 1.0 if sacks.item_ratio[item] > critical else sacks.critical_share[site]
                    sacks.served[sacks.item_customer[item]] += extent * share
