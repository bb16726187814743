"""A run's plan under capacities: the open sites, their customers (*members*), and the penalty for an overload.

The search passes through overloaded plans, with one of two penalties. The *quadratic* one is an augmented Lagrangian:
it counts the overload from a margin below the capacity, and under it single shifts come close to the best assignment.
The *linear* one charges each site's own weight per unit of overload, and serves to reach a feasible plan.

`assign` and `toggle` take constant time, and keep the totals, and each site's members, excess and penalty, up to date.
"""

from typing import NamedTuple

from agileopt.kernel import NO_MOVE, Vector, block_min, copy, lane, pack, publish, spread, sync
from agileopt.problems.uflp.capacitated.links import BIG_M, UNIT_BITS, Links

# Entries of `Plan.totals`. COST has no penalties in it, and VIOLATION is zero just if the plan is feasible.
COST, VIOLATION, OPEN_COUNT, OPEN_CAPACITY, IS_QUADRATIC, BEST_SCORE = TOTALS = range(6)
INFEASIBLE = 1 << 62  # a score from here up counts the violation, not the cost
# The next four are in units of overload, of which a mean load has about 2^UNIT_BITS.
UNSERVED_VIOLATION = 1 << 24  # for each customer who must be served and is not
LEAST_OVERLOAD = 1 << UNIT_BITS - 2  # added to any overload, so that a slight one is not nearly free
MOST_OVERLOAD = 1 << 24  # that is charged, so that its product with a weight fits
QUADRATIC_RANGE = 16 << UNIT_BITS  # beyond it, the quadratic penalty grows linearly
MOST_WEIGHT = 1 << 38  # in cost units
NOWHERE = -1


class Plan(NamedTuple):
    totals: Vector
    is_open: Vector  # by site
    excess: Vector  # its load less its capacity
    penalty_weight: Vector  # the linear penalty for an overload of one mean load
    margin: Vector  # in units of overload: the augmented Lagrangian's multiplier, over the weight
    penalty: Vector  # what its overload costs now
    member_count: Vector
    members: Vector  # a site's list starts at its `Links.column_start`
    site: Vector  # by customer
    paid: Vector  # the cost of its link
    slot: Vector  # its place in `members`
    best: Vector  # each customer's site, and then whether each site is open


def overload(links: Links, excess: int) -> int:
    return (excess >> links.unit_shift) + LEAST_OVERLOAD if excess > 0 else 0


def penalty_at(links: Links, plan: Plan, site: int, change: int) -> int:
    """Return what a site's overload would cost after a change of its load."""
    excess = plan.excess[site] + change
    if plan.totals[IS_QUADRATIC]:
        units = max(0, (excess >> links.unit_shift) + plan.margin[site])
        units = units * min(units, QUADRATIC_RANGE) >> UNIT_BITS + 1
    else:
        units = overload(links, excess)
    return min(units, MOST_OVERLOAD) * plan.penalty_weight[site] >> UNIT_BITS


def removal_gain(links: Links, plan: Plan, customer: int) -> int:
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
            cost += min(penalty_at(links, plan, site, links.load[customer]) - plan.penalty[site], BIG_M >> 1)
            if cost < limit:
                choice, limit = pack(cost, rank), cost
    best = block_min(choice)
    return best


def add_load(links: Links, plan: Plan, site: int, change: int) -> None:
    plan.totals[VIOLATION] += overload(links, plan.excess[site] + change) - overload(links, plan.excess[site])
    plan.excess[site] += change
    plan.penalty[site] = penalty_at(links, plan, site, 0)


def assign(links: Links, plan: Plan, customer: int, site: int, cost: int) -> None:
    """Move a customer, who may be `NOWHERE` so far, to a site."""
    sync()  # all lanes have read the plan, which one now changes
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
        plan.totals[VIOLATION] += UNSERVED_VIOLATION * (int(cost == BIG_M) - int(paid == BIG_M))
    sync()


def toggle(links: Links, plan: Plan, site: int) -> None:
    """Open or close a site. Its members stay."""
    sync()  # all lanes have read the plan, which one now changes
    if lane() == 0:
        sign = 1 - 2 * plan.is_open[site]
        plan.is_open[site] += sign
        plan.totals[COST] += sign * links.opening_cost[site]
        plan.totals[OPEN_COUNT] += sign
        plan.totals[OPEN_CAPACITY] += sign * links.capacity[site]
    sync()


def clear(links: Links, plan: Plan) -> None:
    """Close every site and unassign every customer, under the linear penalty at its highest weight."""
    sync()  # all lanes have read the old plan
    for total in spread(BEST_SCORE):  # all but the last
        plan.totals[total] = 0
    for site in spread(links.site_count + 1):
        plan.is_open[site], plan.excess[site] = int(site == links.site_count), -links.capacity[site]
        plan.penalty_weight[site], plan.margin[site], plan.penalty[site], plan.member_count[site] = MOST_WEIGHT, 0, 0, 0
    for customer in spread(links.customer_count):
        plan.site[customer], plan.paid[customer] = NOWHERE, 0
    sync()


def keep_if_best(links: Links, plan: Plan) -> None:
    """Keep the plan if it is the best so far."""
    score = INFEASIBLE + plan.totals[VIOLATION] if plan.totals[VIOLATION] else plan.totals[COST]
    if score < plan.totals[BEST_SCORE]:
        copy(plan.site, plan.best)
        for site in spread(links.site_count):
            plan.best[links.customer_count + site] = plan.is_open[site]
        publish(plan.totals, BEST_SCORE, score)
