"""A run's plan: the open sites, their members and loads, and what an overload costs.

While capacities are *soft*, an overload costs its square, counted from a margin below the capacity: an augmented
Lagrangian, under which single shifts come close to the best assignment. While they are *hard*, it costs each site's own
price per unit.
"""

from typing import NamedTuple

from agileopt.kernel import NO_MOVE, Vector, block_min, copy, lane, pack, publish, spread, sync
from agileopt.problems.uflp.capacitated.links import STRANDED, UNIT_BITS, Links

COST, VIOLATION, OPEN_COUNT, OPEN_CAPACITY, IS_SOFT, BEST_SCORE = TOTALS = range(6)
INFEASIBLE = 1 << 62  # a score from here up counts the violation, not the cost
STRANDED_VIOLATION = 1 << 24
LEAST_OVERLOAD = 1 << UNIT_BITS - 2  # added to any, so that a slight one is not nearly free
MOST_OVERLOAD = 1 << 24
MOST_PRICE = 1 << 38
QUADRATIC_RANGE = 16 << UNIT_BITS  # beyond it, a soft overload costs in proportion
NOWHERE = -1


class Plan(NamedTuple):
    totals: Vector
    is_open: Vector  # by site
    excess: Vector  # its load less its capacity
    price: Vector  # of an overload of one mean load
    margin: Vector
    penalty: Vector  # what its overload costs now
    member_count: Vector
    members: Vector  # a site's start where its column does
    site: Vector  # by customer
    paid: Vector
    slot: Vector  # its place in `members`
    best: Vector  # each customer's site, and then whether each site is open


def overload(links: Links, excess: int) -> int:
    return (excess >> links.unit_shift) + LEAST_OVERLOAD if excess > 0 else 0


def penalty_at(links: Links, plan: Plan, site: int, change: int) -> int:
    """Return what a site's overload would cost after a change of its load."""
    excess = plan.excess[site] + change
    if plan.totals[IS_SOFT]:
        units = max(0, (excess >> links.unit_shift) + plan.margin[site])
        units = units * min(units, QUADRATIC_RANGE) >> UNIT_BITS + 1
    else:
        units = overload(links, excess)
    return min(units, MOST_OVERLOAD) * plan.price[site] >> UNIT_BITS


def relief_of(links: Links, plan: Plan, customer: int) -> int:
    """Return what is saved by taking a customer from its site."""
    site = plan.site[customer]
    if plan.penalty[site] == 0:
        return plan.paid[customer]
    return plan.paid[customer] + plan.penalty[site] - penalty_at(links, plan, site, -links.load[customer])


def cheapest_link(links: Links, plan: Plan, customer: int, limit: int) -> int:
    """Return the packed cost and rank of the best link to another open site, if it costs less than the limit."""
    first, own, choice = links.row_start[customer], plan.site[customer], NO_MOVE
    for rank in spread(links.row_start[customer + 1] - first):
        cost, site = links.cost[first + rank], links.site[first + rank]
        if cost >= limit:
            break
        if plan.is_open[site] and site != own:
            # Any overload is better than no site at all.
            cost += min(penalty_at(links, plan, site, links.load[customer]) - plan.penalty[site], STRANDED >> 1)
            if cost < limit:
                choice, limit = pack(cost, rank), cost
    return block_min(choice)


def add_load(links: Links, plan: Plan, site: int, change: int) -> None:
    plan.totals[VIOLATION] += overload(links, plan.excess[site] + change) - overload(links, plan.excess[site])
    plan.excess[site] += change
    plan.penalty[site] = penalty_at(links, plan, site, 0)


def assign(links: Links, plan: Plan, customer: int, site: int, cost: int) -> None:
    """Move a customer, who may be `NOWHERE` so far, to a site."""
    sync()
    if lane() == 0:
        old, paid = plan.site[customer], plan.paid[customer]
        if old != NOWHERE:
            plan.member_count[old] -= 1
            last = plan.members[links.column_start[old] + plan.member_count[old]]
            plan.members[plan.slot[customer]], plan.slot[last] = last, plan.slot[customer]
            add_load(links, plan, old, -links.load[customer])
        slot = links.column_start[site] + plan.member_count[site]
        plan.member_count[site] += 1
        plan.members[slot], plan.slot[customer] = customer, slot
        plan.site[customer], plan.paid[customer] = site, cost
        add_load(links, plan, site, links.load[customer])
        plan.totals[COST] += cost - paid
        plan.totals[VIOLATION] += STRANDED_VIOLATION * (int(cost == STRANDED) - int(paid == STRANDED))
    sync()


def toggle(links: Links, plan: Plan, site: int) -> None:
    """Open or close a site. Its members stay."""
    sync()
    if lane() == 0:
        sign = 1 - 2 * plan.is_open[site]
        plan.is_open[site] += sign
        plan.totals[COST] += sign * links.opening_cost[site]
        plan.totals[OPEN_COUNT] += sign
        plan.totals[OPEN_CAPACITY] += sign * links.capacity[site]
    sync()


def clear(links: Links, plan: Plan) -> None:
    """Close every site and unassign every customer, with hard capacities at the highest price."""
    sync()
    for total in spread(BEST_SCORE):
        plan.totals[total] = 0
    for site in spread(links.site_count + 1):
        plan.is_open[site], plan.excess[site] = int(site == links.site_count), -links.capacity[site]
        plan.price[site], plan.margin[site], plan.penalty[site], plan.member_count[site] = MOST_PRICE, 0, 0, 0
    for customer in spread(links.customer_count):
        plan.site[customer], plan.paid[customer] = NOWHERE, 0
    sync()


def record(links: Links, plan: Plan) -> None:
    """Keep the plan if it is the best so far."""
    score = INFEASIBLE + plan.totals[VIOLATION] if plan.totals[VIOLATION] else plan.totals[COST]
    if score < plan.totals[BEST_SCORE]:
        copy(plan.site, plan.best)
        for site in spread(links.site_count):
            plan.best[links.customer_count + site] = plan.is_open[site]
        publish(plan.totals, BEST_SCORE, score)
