"""Our method: anneal over opening, closing and swapping, in short spells, and keep what each region gains.

A spell starts warm and ends frozen. In its first half a random toll on every open facility pushes their number up or
down, which no single move pays for. Then the solution is recombined with the best one, region by region.
"""

from typing import NamedTuple

from agileopt.kernel import (
    NO_MOVE,
    Slice,
    Vector,
    atomic_add,
    atomic_store,
    below,
    block_min,
    block_sum,
    fork,
    index_of,
    lane,
    pack,
    publish,
    spread,
    sync,
)
from agileopt.kernel.streams import tolerated_loss
from agileopt.problems.uflp.kernels.network import Network, find_reached, has_matrix, separation, service_cost
from agileopt.problems.uflp.kernels.plan import (
    CANNOT_CLOSE,
    CLOSED,
    Plan,
    close_facility,
    keep_if_best,
    may_close,
    open_facility,
    opening_gain,
    switch_effort,
)
from agileopt.problems.uflp.kernels.recombine import Regions, absorb
from agileopt.problems.uflp.kernels.savings import open_initial

QUEUE_BITS = 6  # facilities wait in queues of 64; a step takes the most overdue one of a random queue
PATIENCE = 16  # facilities in a row that are not worth opening, after which construction ends
HEAT_BITS = 16  # heat is a fraction of 2^16 of the stake
LAST_LEVEL = 960  # of progress, by which whatever spell is under way has been cooled, and ends
MAX_STAKE = 1 << 40
TOLL_BITS, MAX_TOLL = 8, 150  # a toll is up to 150/256 of the stake, either way
KICKS = 4  # half of a spell's first moves are made at any loss, for costs that dwarf every temperature
STAKE_BITS = 6  # a sample moves the stake by 1/64
LONGEST_WAIT = 32  # times the wait of the most promising facilities
OPENED_INITIAL, TURN, REFUSALS = CURSOR = range(3)


class Annealing(NamedTuple):
    network: Network
    initial: Vector  # the facilities to begin with; first those that must stay open
    fixed_count: int
    open_exactly: int  # 0: any number
    spell: int  # in visits
    fade: int  # 2^32 / spell
    last_fade: int  # the loss of heat for each level of progress towards LAST_LEVEL
    queued: Vector  # the facilities that may move, shuffled, and repeated to fill whole queues
    movable_count: int
    heat: Vector  # the temperature at each level of progress
    team_heat: Vector  # the same for a team
    quantiles: Vector


class Run(NamedTuple):
    plan: Plan
    stake: Vector  # the median loss from closing an open facility: the unit of temperature
    toll: Vector
    clock: Vector  # steps since the last recombination
    is_cold: Vector  # whether the last spell has ended
    regions: Regions
    inbox: Vector  # another run's best solution, unless it opens nothing
    due: Vector  # for each place in the queues, when its next visit is
    relief: Vector  # zero between steps; within one, by how much the visited facility would ease each closing
    cursor: Vector  # of the construction


def construct(data: Annealing, run: Run, stream: int, index: int, limit: Slice) -> bool:
    """From a random place in the shuffled facilities, open those that pay until few do, or until there are enough."""
    network, plan, first = data.network, run.plan, below(stream, data.movable_count)
    effort = open_initial(network, plan, run.cursor, data.initial, data.fixed_count, limit)
    turn, refusals = run.cursor[TURN], PATIENCE if limit.is_hurried else run.cursor[REFUSALS]
    while effort > 0 and turn < data.movable_count and wants_more(data, plan, refusals):
        facility = data.queued[first + turn if first + turn < data.movable_count else first + turn - data.movable_count]
        if plan.slot[facility] == CLOSED:
            reached = find_reached(network, plan.reach, plan.finds, facility)
            pays = opening_gain(network, plan, facility, reached) > network.opening_cost[facility]
            refusals, effort = refusals + 1, effort - switch_effort(network, reached)
            if pays or data.open_exactly or plan.open_count[0] == 0:
                open_facility(network, plan, facility, reached)
                refusals = PATIENCE * limit.is_hurried
        turn += 1
    publish(run.cursor, TURN, turn)
    publish(run.cursor, REFUSALS, refusals)
    while effort > 0 and data.open_exactly and plan.open_count[0] > data.open_exactly:
        close_facility(network, plan, index_of(cheapest_closing(plan, run.relief)))
        effort -= 2 * (plan.open_count[0] + switch_effort(network, plan.finds.customer_count[0]))
    return effort > 0


def wants_more(data: Annealing, plan: Plan, refusals: int) -> bool:
    if data.open_exactly:
        return plan.open_count[0] < data.open_exactly
    is_short = plan.open_count[0] == 0 or (has_matrix(data.network) and plan.cost[0] >= data.network.unserved)
    return is_short or refusals < PATIENCE


def step(data: Annealing, run: Run, stream: int, progress: int) -> None:
    is_cold = int(progress >= LAST_LEVEL)
    if run.clock[0] >= data.spell or run.inbox[data.network.customer_count] > 0 or is_cold > run.is_cold[0]:
        end_spell(data, run, stream)
        publish(run.is_cold, 0, is_cold)
    elif data.movable_count > 0:
        visit(data, run, stream, progress)


def end_spell(data: Annealing, run: Run, stream: int) -> None:
    network, plan = data.network, run.plan
    for turn in range(2 if run.inbox[network.customer_count] > 0 else 1):
        keep_if_best(network, plan)
        absorb(network, plan, run.regions, run.inbox if turn else plan.best, data.open_exactly)
    publish(run.inbox, network.customer_count, 0)
    if lane() == 0:
        run.clock[0] = 0
        run.toll[0] = (run.stake[0] * (below(stream, 2 * MAX_TOLL + 1) - MAX_TOLL)) >> TOLL_BITS


def visit(data: Annealing, run: Run, stream: int, progress: int) -> None:
    """Visit one facility: close it if it is open; else open it, alone or in place of another."""
    network, plan = data.network, run.plan
    place = most_overdue(run, below(fork(stream, 0), len(data.queued) >> QUEUE_BITS) << QUEUE_BITS, 1 << QUEUE_BITS)
    facility = data.queued[place]
    youth = min(((data.spell - run.clock[0]) * data.fade) >> HEAT_BITS, max(0, LAST_LEVEL - progress) * data.last_fade)
    temperature = (((run.stake[0] * data.heat[progress]) >> HEAT_BITS) * youth) >> HEAT_BITS
    toll = (run.toll[0] * max(0, 2 * youth - (1 << HEAT_BITS))) >> HEAT_BITS
    opens = plan.slot[facility] == CLOSED
    change, leaving, reached = CANNOT_CLOSE, facility, 0
    if opens:
        reached = find_reached(network, plan.reach, plan.finds, facility)
        change, leaving = appraise(data, plan, run.relief, facility, reached, toll)
    elif plan.open_count[0] > 1 and not data.open_exactly:
        change = plan.closing_change[facility] - toll
    kicks = run.clock[0] < KICKS and youth > 0 and below(fork(stream, 3), 2) == 0
    accepted = kicks or change <= tolerated_loss(fork(stream, 1), data.quantiles, temperature)
    if accepted and change < CANNOT_CLOSE >> 1:
        if change + abs(toll) >= 0:
            keep_if_best(network, plan)
        if opens:
            open_facility(network, plan, facility, reached)
        if leaving != network.facility_count:
            close_facility(network, plan, leaving)
    sync()
    if lane() == 0:
        wait = wait_after(change, temperature) if opens else 2
        # In a fixed order, free moves can cycle so that a facility is always visited from the same solution.
        run.due[place] += wait + below(fork(stream, 4), wait + 1)
        run.clock[0] += 1
        sampled = plan.opened[below(fork(stream, 2), plan.open_count[0])]
        run.stake[0] = nearer_median(run.stake[0], stake_of(network, plan, sampled))


def report(data: Annealing, run: Run) -> int:
    return keep_if_best(data.network, run.plan)


def most_overdue(run: Run, first: int, count: int) -> int:
    """Return the place in one queue whose visit is due first."""
    earliest = NO_MOVE
    for offset in spread(count):
        earliest = min(earliest, (run.due[first + offset] << QUEUE_BITS) | offset)
    return first + (block_min(earliest) & ((1 << QUEUE_BITS) - 1))


def appraise(data: Annealing, plan: Plan, relief: Vector, facility: int, reached: int, toll: int) -> tuple[int, int]:
    """Return the change in cost from opening a facility, and the one that should close for it, if any."""
    network, gain = data.network, 0
    for slot in spread(reached):
        customer = plan.finds.customers[slot]
        cost = service_cost(network, customer, separation(network, customer, facility))
        gain += max(0, plan.nearest_cost[customer] - cost)
        atomic_add(relief, plan.nearest[customer], plan.second_cost[customer] - max(cost, plan.nearest_cost[customer]))
    change = network.opening_cost[facility] - block_sum(gain)
    sync()
    # With a free number of facilities, a closing that this opening does not ease is a move of its own.
    by_customer = reached < plan.open_count[0] and not data.open_exactly
    leaving = index_of(cheapest_eased_closing(plan, relief, reached) if by_customer else cheapest_closing(plan, relief))
    closing = plan.closing_change[leaving] - relief[leaving] if leaving < network.facility_count else CANNOT_CLOSE
    sync()
    clear_relief(plan, relief, reached)
    if closing < toll or data.open_exactly:
        return change + closing, leaving
    return change + toll, network.facility_count


def cheapest_closing(plan: Plan, relief: Vector) -> int:
    choice = NO_MOVE
    for slot in spread(plan.open_count[0]):
        choice = min(choice, closing_key(plan, relief, plan.opened[slot]))
    return block_min(choice)


def cheapest_eased_closing(plan: Plan, relief: Vector, reached: int) -> int:
    choice = NO_MOVE
    for slot in spread(reached):
        choice = min(choice, closing_key(plan, relief, plan.nearest[plan.finds.customers[slot]]))
    return block_min(choice)


def closing_key(plan: Plan, relief: Vector, facility: int) -> int:
    key = pack(plan.closing_change[facility] - relief[facility], facility)
    return key if may_close(plan, facility) else NO_MOVE


def clear_relief(plan: Plan, relief: Vector, reached: int) -> None:
    if reached < plan.open_count[0]:
        for slot in spread(reached):
            atomic_store(relief, plan.nearest[plan.finds.customers[slot]], 0)
    else:
        for slot in spread(plan.open_count[0]):
            relief[plan.opened[slot]] = 0
        if lane() == 0:
            relief[len(relief) - 1] = 0
    sync()


def wait_after(change: int, temperature: int) -> int:
    """Return how long a facility waits for its next visit: longer, the further its move was from being taken."""
    wait, threshold = 1, 2 * temperature
    while change > threshold and wait < LONGEST_WAIT:
        wait, threshold = 2 * wait, threshold + (threshold >> 1) + 1
    return wait


def nearer_median(stake: int, sample: int) -> int:
    """Move an estimate a little towards a sample. Over many samples it tracks their median, at any scale."""
    if stake == 0:
        return sample
    return stake + (stake >> STAKE_BITS) + 1 if sample > stake else stake - (stake >> STAKE_BITS) - 1


def stake_of(network: Network, plan: Plan, facility: int) -> int:
    """Return what the customers of an open facility would lose without it, and at most the whole cost."""
    loss = (plan.closing_change[facility] + network.opening_cost[facility]) & (CANNOT_CLOSE - 1)
    return min(loss, plan.cost[0], MAX_STAKE)
