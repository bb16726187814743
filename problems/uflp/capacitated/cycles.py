"""The search: cycles that each build a plan, choose its sites under soft capacities, and anneal it under hard ones.

A plan is built from a randomized rounding of the relaxation, or from the run's best. Each cycle is a little longer than
the last, and none outlasts the budget. The last part of the budget anneals the best plan again.
"""

from typing import NamedTuple

from agileopt.engine.search import PROGRESS_LEVELS
from agileopt.kernel import (
    NO_MOVE,
    Slice,
    Vector,
    below,
    block_min,
    block_sum,
    fork,
    index_of,
    pack,
    publish,
    spread,
    sync,
    value_of,
)
from agileopt.kernel.streams import tolerated_loss
from agileopt.problems.uflp.capacitated.ejection import visit_customer
from agileopt.problems.uflp.capacitated.exchange import Journal, Sites, draw_exchange, try_exchange
from agileopt.problems.uflp.capacitated.links import STRANDED, UNIT_BITS, Links
from agileopt.problems.uflp.capacitated.plan import (
    BEST_SCORE,
    INFEASIBLE,
    IS_SOFT,
    MOST_PRICE,
    NOWHERE,
    OPEN_CAPACITY,
    OPEN_COUNT,
    STRANDED_VIOLATION,
    VIOLATION,
    Plan,
    assign,
    cheapest_link,
    clear,
    penalty_at,
    record,
    toggle,
)

# What the clock holds: the place in the building, the steps since, the progress at the cycle's start, and so on.
BUILT, TICK, BEGAN, CYCLE, ORIGIN, SEED, NEXT_CUSTOMER, SKIPPED = CLOCK = range(8)
ROUNDING, START, BEST = range(3)  # origins of a cycle's plan
EXTENT_BITS = 10
BATCH = 256  # customers in a step
BATCH_EFFORT = 200_000
SOFT_LEVELS = 640  # of a cycle's progress
FREEZING_LEVEL = 940  # from which prices only rise
LAST_LEVEL = 1000  # from which every step tries an exchange, and the temperature is zero
OVERTIME_LEVEL = 1200  # up to which a cycle goes on while its plan is infeasible
POLISHING_LEVEL = 900  # of the whole search's progress
LONG_CYCLE_LEVELS = 128
PROPOSALS = 32  # exchanges drawn in a step, until one is worth trying
EXCHANGE_PERIOD = 8  # steps under hard capacities for each exchange
SWEEP_PERIOD = 4  # steps under soft capacities for each batch of customers
MOST_REPAIRS = 8  # overloaded sites visited in a step
SITES_PER_GAP = 16  # an exchange may add in reduced costs what so many open sites have of the gap
SOFT_PRICE_BITS = 2  # a soft price is about 2^-this regrets, and a hard one starts at about one
MARGIN_BITS = 2  # a sweep adds 2^-this of a site's excess to its margin
RISE_BITS, FALL_BITS = 2, 6  # a sweep changes a hard price by 2^-this of itself
MOST_MARGIN = 14 << UNIT_BITS


class Cycles(NamedTuple):
    links: Links
    sites: Sites
    start: Vector  # laid out as `Plan.best`, with -1 for a customer without a site; empty if there is none
    extent: Vector  # by site: how far the relaxation opens it
    rounded_capacity: int  # that a rounding opens at least
    room_price: Vector  # by site: what the relaxation would pay for room for one more mean load
    multiplier_sum: int
    largest_first: Vector  # customers
    regret: int  # what a customer typically loses at its second site
    site_temperature: int
    cycle_steps: int
    cooling: Vector  # by progress under hard capacities: the temperature, in 2^-10 regrets
    quantiles: Vector


class Run(NamedTuple):
    plan: Plan
    journal: Journal
    clock: Vector


def construct(data: Cycles, run: Run, stream: int, index: int, limit: Slice) -> bool:
    if limit.is_first:
        publish(run.plan.totals, BEST_SCORE, NO_MOVE - 1)
        begin_cycle(data, run, stream, START if len(data.start) else ROUNDING, 0)
    for _ in range(1 + limit.effort // BATCH_EFFORT):
        if not is_built(data, run):
            build(data, run)
    return is_built(data, run)


def report(data: Cycles, run: Run) -> int:
    return run.plan.totals[BEST_SCORE]


def step(data: Cycles, run: Run, stream: int, progress: int) -> None:
    links, plan, clock = data.links, run.plan, run.clock
    if not is_built(data, run):
        build(data, run)
        return
    tick, began, skipped = clock[TICK], clock[BEGAN], clock[SKIPPED]
    by_steps = tick * PROGRESS_LEVELS * 64 // (data.cycle_steps * (64 + clock[CYCLE]))
    # A cycle that the budget cuts short speeds up instead.
    by_budget = (progress - began) * (PROGRESS_LEVELS - skipped) // (PROGRESS_LEVELS - began)
    level = skipped + max(by_steps, by_budget)
    if level >= (OVERTIME_LEVEL if plan.totals[VIOLATION] else PROGRESS_LEVELS):
        is_polishing = progress >= POLISHING_LEVEL
        # Where the budget has room for few cycles, each goes on from the last.
        continues = is_polishing or progress - began > LONG_CYCLE_LEVELS or below(fork(stream, 0), 4) == 0
        begin_cycle(data, run, fork(stream, 1), BEST if continues else ROUNDING, progress)
        publish(clock, SKIPPED, SOFT_LEVELS * int(is_polishing))
        return
    level = min(level, PROGRESS_LEVELS - 1)
    publish(clock, TICK, tick + 1)
    is_soft = int(level < SOFT_LEVELS)
    if tick == 0 or is_soft != plan.totals[IS_SOFT]:
        price = data.regret >> SOFT_PRICE_BITS * is_soft
        set_prices(data, plan, is_soft, 1 + (price * (512 + below(fork(stream, 2), 1024)) >> 10))
    is_settling = tick * BATCH < 2 * links.customer_count
    is_repairing = level >= FREEZING_LEVEL and plan.totals[VIOLATION] > 0
    if not is_settling and (is_soft or level >= LAST_LEVEL or tick % EXCHANGE_PERIOD == EXCHANGE_PERIOD - 1):
        troubled = NOWHERE
        if is_repairing or (plan.totals[VIOLATION] >= STRANDED_VIOLATION and below(fork(stream, 3), 2)):
            troubled = troubled_customer(links, plan, fork(stream, 4))
        temperature = data.site_temperature * max(0, SOFT_LEVELS - level) // SOFT_LEVELS
        exchange_sites(data, run, fork(stream, 5), troubled, temperature)
    if is_settling or not is_soft or tick % SWEEP_PERIOD == 0:
        # A sweep over many customers comes by an overload too seldom to end it in time.
        for turn in range(1 + min(MOST_REPAIRS, links.customer_count // (2 * BATCH)) * int(is_repairing)):
            focus = NOWHERE
            if turn > 0:
                if plan.totals[VIOLATION] == 0:
                    break
                focus = plan.site[troubled_customer(links, plan, fork(stream, 6 + 2 * turn))]
            anneal_customers(data, run, fork(stream, 7 + 2 * turn), level, focus)
    record(links, plan)


def begin_cycle(data: Cycles, run: Run, stream: int, origin: int, progress: int) -> None:
    clear(data.links, run.plan)
    publish(run.clock, BUILT, -1)
    publish(run.clock, TICK, 0)
    publish(run.clock, BEGAN, progress)
    publish(run.clock, CYCLE, run.clock[CYCLE] + 1)
    publish(run.clock, ORIGIN, origin)
    publish(run.clock, SEED, stream)


def is_built(data: Cycles, run: Run) -> bool:
    return run.clock[BUILT] >= data.links.customer_count


def inherited(data: Cycles, run: Run, index: int) -> int:
    """Return an entry of the plan that the cycle starts from."""
    if run.clock[ORIGIN] == ROUNDING:
        return -1
    return data.start[index] if run.clock[ORIGIN] == START else run.plan.best[index]


def build(data: Cycles, run: Run) -> None:
    """Open some more sites or, once they are enough, assign a batch of customers."""
    links, plan, built = data.links, run.plan, run.clock[BUILT]
    if built < 0:
        for _ in range(1 + (BATCH << 4) // links.site_count):
            if built < 0 and not open_next(data, run):
                built = 0
        publish(run.clock, BUILT, built)
        return
    end = min(built + BATCH, links.customer_count)
    for place in range(built, end):
        place_customer(data, run, data.largest_first[place])
    publish(run.clock, BUILT, end)
    if end == links.customer_count:
        record(links, plan)


def open_next(data: Cycles, run: Run) -> bool:
    """Open the next site: a fixed one, an inherited one, or the one of greatest biased extent, while more are needed."""
    links, plan, choice = data.links, run.plan, NO_MOVE
    noise = (1 + (run.clock[CYCLE] - 1) % 4) << EXTENT_BITS - 2  # from a quarter of a site to a whole one
    for site in spread(links.site_count):
        if not plan.is_open[site]:
            appeal = data.extent[site] + below(fork(run.clock[SEED], site), noise)
            appeal += (2 * data.sites.is_fixed[site] + int(inherited(data, run, links.customer_count + site) > 0)) << 20
            choice = min(choice, pack(-appeal, site))
    choice, count = block_min(choice), plan.totals[OPEN_COUNT]
    if data.sites.open_exactly:
        is_wanted = count < data.sites.open_exactly
    else:
        needed = data.rounded_capacity if run.clock[ORIGIN] == ROUNDING else links.required_load
        is_wanted = count == 0 or -value_of(choice) >= 1 << 20 or plan.totals[OPEN_CAPACITY] < needed
    if choice == NO_MOVE or not is_wanted:
        return False
    toggle(links, plan, index_of(choice))
    return True


def place_customer(data: Cycles, run: Run, customer: int) -> None:
    """Give a customer its inherited site, or the cheapest with room, which may have to open for it."""
    links, plan = data.links, run.plan
    first, site, choice = links.row_start[customer], inherited(data, run, customer), NO_MOVE
    length = links.row_start[customer + 1] - first
    for rank in spread(length if site >= 0 else 0):
        if links.site[first + rank] == site and plan.is_open[site] and links.cost[first + rank] < STRANDED:
            if run.clock[ORIGIN] == BEST or plan.excess[site] + links.load[customer] <= 0:
                choice = pack(0, rank)
            break
    choice = block_min(choice)
    if choice == NO_MOVE:
        choice = cheapest_link(links, plan, customer, NO_MOVE)
    site = links.site[first + index_of(choice)]
    # Only the first plan must be feasible at once. Later ones have time to repack.
    is_overloading = run.clock[CYCLE] == 1 and plan.excess[site] + links.load[customer] > 0
    if not data.sites.open_exactly and (is_overloading or value_of(choice) >= STRANDED):
        for rank in spread(length):
            site = links.site[first + rank]
            if not plan.is_open[site]:
                choice = min(choice, pack(links.cost[first + rank] + links.opening_cost[site], rank))
        choice = block_min(choice)
    link = first + index_of(choice)
    if not plan.is_open[links.site[link]]:
        toggle(links, plan, links.site[link])
    assign(links, plan, customer, links.site[link], links.cost[link])


def troubled_customer(links: Links, plan: Plan, stream: int) -> int:
    """Draw a customer who is stranded or at an overloaded site. There must be one."""
    choice = NO_MOVE
    for site in spread(links.site_count):
        if plan.excess[site] > 0:
            member = plan.members[
                links.column_start[site] + below(fork(stream, links.customer_count), plan.member_count[site])
            ]
            choice = min(choice, pack(below(fork(stream, member), 1 << 20), member))
    for place in spread(plan.member_count[links.site_count]):
        member = plan.members[links.column_start[links.site_count] + place]
        if plan.paid[member] == STRANDED:
            choice = min(choice, pack(below(fork(stream, member), 1 << 20), member))
    return index_of(block_min(choice))


def exchange_sites(data: Cycles, run: Run, stream: int, troubled: int, temperature: int) -> None:
    """Try the first random exchange whose Lagrangian bound leaves room for a better plan, or that may end a trouble."""
    links, plan, bound = data.links, run.plan, 0
    for site in spread(links.site_count):
        bound += data.sites.reduced_cost[site] * plan.is_open[site]
    bound = block_sum(bound) + data.multiplier_sum
    tolerated = tolerated_loss(fork(stream, 0), data.quantiles, temperature)
    slack = NO_MOVE
    if plan.totals[BEST_SCORE] < INFEASIBLE and troubled == NOWHERE:
        slack = max(0, plan.totals[BEST_SCORE] - bound)
        slack = slack // max(1, plan.totals[OPEN_COUNT] // SITES_PER_GAP) + tolerated
    for proposal in range(PROPOSALS):
        if draw_exchange(links, data.sites, plan, run.journal, fork(stream, 1 + proposal), troubled, slack):
            try_exchange(links, data.sites, plan, run.journal, tolerated)
            return


def anneal_customers(data: Cycles, run: Run, stream: int, level: int, focus: int) -> None:
    """Visit the next batch of customers, or the members of the site in `focus`; then adapt the prices that are due."""
    links, plan, first = data.links, run.plan, run.clock[NEXT_CUSTOMER]
    count = min(BATCH, links.customer_count - first if focus == NOWHERE else plan.member_count[focus])
    temperature = data.regret * data.cooling[level] >> 10
    for visit in range(count):
        customer = first + visit
        if focus != NOWHERE:
            if plan.excess[focus] <= 0:
                break
            place = below(fork(stream, 3 * visit), plan.member_count[focus])
            customer = plan.members[links.column_start[focus] + place]
        tolerated = tolerated_loss(fork(stream, 3 * visit + 1), data.quantiles, temperature)
        has_moved = visit_customer(links, plan, customer, fork(stream, 3 * visit + 2), tolerated)
        if has_moved and links.customer_count <= 2 * BATCH:
            record(links, plan)
    publish(run.clock, NEXT_CUSTOMER, (first + count) % links.customer_count if focus == NOWHERE else first)
    for site in spread(links.site_count):
        if site == focus or (focus == NOWHERE and first + count == links.customer_count):
            adapt_price(data, plan, site, level >= FREEZING_LEVEL)
    sync()


def set_prices(data: Cycles, plan: Plan, is_soft: int, price: int) -> None:
    """Start a phase with what room is worth at each site: by the relaxation, or by the soft phase just ended."""
    was_soft = plan.totals[IS_SOFT]
    publish(plan.totals, IS_SOFT, is_soft)
    for site in spread(data.links.site_count):
        worth = plan.margin[site] * plan.price[site] >> UNIT_BITS if was_soft else data.room_price[site]
        plan.margin[site] = min((worth << UNIT_BITS) // price, MOST_MARGIN)
        plan.price[site] = min(price if is_soft else price + worth, MOST_PRICE)
        plan.penalty[site] = penalty_at(data.links, plan, site, 0)
    sync()


def adapt_price(data: Cycles, plan: Plan, site: int, is_freezing: bool) -> None:
    links, price = data.links, plan.price[site]
    if plan.totals[IS_SOFT]:
        margin = plan.margin[site] + (plan.excess[site] >> links.unit_shift + MARGIN_BITS) * plan.is_open[site]
        plan.margin[site] = max(0, min(margin, MOST_MARGIN))
    elif plan.excess[site] > 0:
        plan.price[site] = min(MOST_PRICE, price + 1 + (price >> (1 if is_freezing else RISE_BITS)))
    elif plan.is_open[site] and not is_freezing:
        plan.price[site] = price - (price >> FALL_BITS)
    plan.penalty[site] = penalty_at(links, plan, site, 0)
