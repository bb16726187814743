"""Method `best` for a lone run: simulated annealing over add, drop and swap moves, in short reheated cycles.

A step visits one facility, and prices its best move by one range query: for a closed facility, the swaps with all open
ones at once, as in Resende and Werneck (2007). Facilities whose last move was nearly accepted are visited more often.

Each cycle cools linearly to zero. In its first half a random *opening bias*, added to every opening cost, pushes the
number of open facilities up or down, which no single move would pay for. At its end the solution is recombined with the
run's best by `crossover.py`, so a cycle keeps what it gained in one area even if it lost in another.

The run keeps the invariants of `plan.py`, and a running median of the loss from closing a facility, to which
temperatures are proportional. `plan.best` is brought up to date only before a move that may raise the cost.
"""

from typing import NamedTuple

from agileopt.kernel import (
    NO_MOVE,
    CoolingSchedule,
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
    temperature_at,
    tolerated_loss,
)
from agileopt.problems.uflp.kernels.crossover import Components, partition_crossover
from agileopt.problems.uflp.kernels.network import Network, distance_key, find_affected, has_matrix, service_cost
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
from agileopt.problems.uflp.kernels.savings import open_initial

QUEUE_BITS = 6  # facilities wait in queues of 64; a step takes the most overdue one of a random queue
PATIENCE = 16  # facilities in a row that are not worth opening, after which construction ends
FACTOR_BITS = 16  # binary places of the cooling factor, which falls from 1 to 0 in a cycle
LAST_LEVEL = 960  # of progress, by which whatever cycle is under way has been cooled, and ends
MAX_SCALE = 1 << 40  # in cost units; keeps the products with the temperature scale from overflowing
BIAS_BITS, MAX_BIAS = 8, 150  # the opening bias is up to 150/256 of the temperature scale, either way
KICKS = 4  # of a cycle's first steps, half accept any loss, to get across costs that dwarf every temperature
SCALE_STEP_BITS = 6  # a sample moves the temperature scale by 1/64 of itself
OPEN_WAIT, LONGEST_WAIT = 2, 32  # between two visits to a facility, where the most promising ones wait 1
# Entries of `Run.cursor`: the initial facilities opened, the others tried, and the rejections in a row.
OPENED_INITIAL, TRIED, REJECTIONS = CURSOR = range(3)
QUEUE_STREAM, ACCEPTANCE_STREAM, SAMPLE_STREAM, KICK_STREAM, WAIT_STREAM = range(5)


class Annealing(NamedTuple):
    network: Network
    initial: Vector  # the facilities to begin with; first those that must stay open
    fixed_count: int
    open_exactly: int  # 0: any number
    cycle_visits: int  # the length of an annealing cycle
    visit_decay: int  # the cooling factor's fall in one visit, with FACTOR_BITS further binary places
    quench_decay: int  # its fall in one level of progress, on the way to LAST_LEVEL
    queued: Vector  # the facilities that may move, shuffled, and repeated to fill whole queues
    movable_count: int
    cooling: CoolingSchedule  # the temperature at which a cycle starts, as a share of the temperature scale
    team_cooling: CoolingSchedule  # a team has no cycles, and cools once


class Run(NamedTuple):
    plan: Plan
    temperature_scale: Vector  # the median loss from closing an open facility
    opening_bias: Vector  # of this cycle, at its start
    cycle_step: Vector  # steps since the last recombination
    is_frozen: Vector  # whether the last cycle has ended
    components: Components
    inbox: Vector  # another run's best solution, after a restart; it opens nothing if there is none
    next_visit: Vector  # for each place in the queues, when its next visit is
    swap_savings: Vector  # by facility: how much less closing it costs once the visited one is open; zero between steps
    cursor: Vector  # of the construction


def construct(data: Annealing, run: Run, stream: int, index: int, limit: Slice) -> bool:
    """From a random place in the shuffled facilities, open those that pay until few do, or until there are enough."""
    network, plan, first = data.network, run.plan, below(stream, data.movable_count)
    effort = open_initial(network, plan, run.cursor, data.initial, data.fixed_count, limit)
    tried, rejections = run.cursor[TRIED], PATIENCE if limit.is_hurried else run.cursor[REJECTIONS]
    while effort > 0 and tried < data.movable_count and should_open_more(data, plan, rejections):
        place = first + tried
        facility = data.queued[place if place < data.movable_count else place - data.movable_count]
        if plan.slot[facility] == CLOSED:
            affected = find_affected(network, plan.bounds, plan.query, facility)
            pays = opening_gain(network, plan, facility, affected) > network.opening_cost[facility]
            rejections, effort = rejections + 1, effort - switch_effort(network, affected)
            if pays or data.open_exactly or plan.open_count[0] == 0:
                open_facility(network, plan, facility, affected)
                rejections = PATIENCE * limit.is_hurried
        tried += 1
    publish(run.cursor, TRIED, tried)
    publish(run.cursor, REJECTIONS, rejections)
    while effort > 0 and data.open_exactly and plan.open_count[0] > data.open_exactly:
        close_facility(network, plan, index_of(cheapest_closing(plan, run.swap_savings)))
        effort -= 2 * (plan.open_count[0] + switch_effort(network, plan.query.customer_count[0]))
    return effort > 0


def should_open_more(data: Annealing, plan: Plan, rejections: int) -> bool:
    """Tell whether construction goes on: while too few are open, somebody is unserved, or openings still pay."""
    if data.open_exactly:
        return plan.open_count[0] < data.open_exactly
    is_short = plan.open_count[0] == 0 or (has_matrix(data.network) and plan.cost[0] >= data.network.unserved)
    return is_short or rejections < PATIENCE


def step(data: Annealing, run: Run, stream: int, progress: int) -> None:
    is_frozen = int(progress >= LAST_LEVEL)
    has_inbox = run.inbox[data.network.customer_count] > 0
    if run.cycle_step[0] >= data.cycle_visits or has_inbox or is_frozen > run.is_frozen[0]:
        end_annealing_cycle(data, run, stream)
        publish(run.is_frozen, 0, is_frozen)
    elif data.movable_count > 0:
        visit(data, run, stream, progress)


def end_annealing_cycle(data: Annealing, run: Run, stream: int) -> None:
    """Recombine the solution with the run's best and with any in the inbox, and draw the next opening bias."""
    network, plan = data.network, run.plan
    for from_inbox in range(2 if run.inbox[network.customer_count] > 0 else 1):
        keep_if_best(network, plan)
        partition_crossover(network, plan, run.components, run.inbox if from_inbox else plan.best, data.open_exactly)
    publish(run.inbox, network.customer_count, 0)
    if lane() == 0:
        run.cycle_step[0] = 0
        run.opening_bias[0] = (run.temperature_scale[0] * (below(stream, 2 * MAX_BIAS + 1) - MAX_BIAS)) >> BIAS_BITS


def visit(data: Annealing, run: Run, stream: int, progress: int) -> None:
    """Visit one facility: close it if it is open; else open it, alone or in place of another."""
    network, plan = data.network, run.plan
    queue = below(fork(stream, QUEUE_STREAM), len(data.queued) >> QUEUE_BITS)
    place = most_overdue(run, queue << QUEUE_BITS, 1 << QUEUE_BITS)
    facility = data.queued[place]
    by_cycle = ((data.cycle_visits - run.cycle_step[0]) * data.visit_decay) >> FACTOR_BITS
    cooling_factor = min(by_cycle, max(0, LAST_LEVEL - progress) * data.quench_decay)
    temperature = (temperature_at(data.cooling, progress, run.temperature_scale[0]) * cooling_factor) >> FACTOR_BITS
    # The bias falls twice as fast as the temperature, so it is gone by the middle of the cycle.
    opening_bias = (run.opening_bias[0] * max(0, 2 * cooling_factor - (1 << FACTOR_BITS))) >> FACTOR_BITS
    opens = plan.slot[facility] == CLOSED
    change, leaving, affected = CANNOT_CLOSE, facility, 0
    if opens:
        affected = find_affected(network, plan.bounds, plan.query, facility)
        change, leaving = evaluate_opening(data, plan, run.swap_savings, facility, affected, opening_bias)
    elif plan.open_count[0] > 1 and not data.open_exactly:
        change = plan.closing_change[facility] - opening_bias
    is_kick = run.cycle_step[0] < KICKS and cooling_factor > 0 and below(fork(stream, KICK_STREAM), 2) == 0
    accepted = is_kick or change <= tolerated_loss(fork(stream, ACCEPTANCE_STREAM), data.cooling.quantiles, temperature)
    if accepted and change < CANNOT_CLOSE >> 1:
        if change + abs(opening_bias) >= 0:  # without the bias, the move may raise the cost
            keep_if_best(network, plan)
        if opens:
            open_facility(network, plan, facility, affected)
        if leaving != network.facility_count:
            close_facility(network, plan, leaving)
    sync()  # all lanes have read the cycle's state, which one now advances
    if lane() == 0:
        wait = wait_after(change, temperature) if opens else OPEN_WAIT
        # Without the jitter, moves that cost nothing can loop so that a facility always meets the same solution.
        run.next_visit[place] += wait + below(fork(stream, WAIT_STREAM), wait + 1)
        run.cycle_step[0] += 1
        sampled = plan.opened[below(fork(stream, SAMPLE_STREAM), plan.open_count[0])]
        run.temperature_scale[0] = nearer_median(run.temperature_scale[0], closing_loss(network, plan, sampled))


def report(data: Annealing, run: Run) -> int:
    return keep_if_best(data.network, run.plan)


def most_overdue(run: Run, first: int, count: int) -> int:
    """Return the place in one queue whose visit is due first."""
    earliest = NO_MOVE
    for offset in spread(count):
        earliest = min(earliest, (run.next_visit[first + offset] << QUEUE_BITS) | offset)
    return first + (block_min(earliest) & ((1 << QUEUE_BITS) - 1))


def evaluate_opening(
    data: Annealing, plan: Plan, swap_savings: Vector, facility: int, affected: int, opening_bias: int
) -> tuple[int, int]:
    """Price the best move that opens a facility, whose customers `find_affected` has just listed.

    Return its change in cost, with the opening bias, and the facility that closes in exchange, or "no facility".
    """
    network, gain = data.network, 0
    for slot in spread(affected):
        customer = plan.query.customers[slot]
        cost = service_cost(network, customer, distance_key(network, customer, facility))
        gain += max(0, plan.nearest_cost[customer] - cost)
        saving = plan.second_cost[customer] - max(cost, plan.nearest_cost[customer])
        atomic_add(swap_savings, plan.nearest[customer], saving)
    change = network.opening_cost[facility] - block_sum(gain)
    sync()  # the sums in `swap_savings` are complete
    # With a free number of facilities, a closing that this opening makes no cheaper is left to a drop of its own.
    by_customer = affected < plan.open_count[0] and not data.open_exactly
    leaving = index_of(
        cheapest_affected_closing(plan, swap_savings, affected) if by_customer else cheapest_closing(plan, swap_savings)
    )
    closing = plan.closing_change[leaving] - swap_savings[leaving] if leaving < network.facility_count else CANNOT_CLOSE
    sync()  # all lanes have read `swap_savings`
    clear_swap_savings(plan, swap_savings, affected)
    if closing < opening_bias or data.open_exactly:
        return change + closing, leaving
    return change + opening_bias, network.facility_count


def cheapest_closing(plan: Plan, swap_savings: Vector) -> int:
    """Return the packed change and index of the open facility that costs least to close, or NO_MOVE."""
    choice = NO_MOVE
    for slot in spread(plan.open_count[0]):
        choice = min(choice, closing_key(plan, swap_savings, plan.opened[slot]))
    return block_min(choice)


def cheapest_affected_closing(plan: Plan, swap_savings: Vector, affected: int) -> int:
    """As `cheapest_closing`, among the facilities that serve the listed customers."""
    choice = NO_MOVE
    for slot in spread(affected):
        choice = min(choice, closing_key(plan, swap_savings, plan.nearest[plan.query.customers[slot]]))
    return block_min(choice)


def closing_key(plan: Plan, swap_savings: Vector, facility: int) -> int:
    key = pack(plan.closing_change[facility] - swap_savings[facility], facility)
    return key if may_close(plan, facility) else NO_MOVE


def clear_swap_savings(plan: Plan, swap_savings: Vector, affected: int) -> None:
    """Zero the entries that `evaluate_opening` wrote, by customer or by open facility, whichever are fewer."""
    by_customer = affected < plan.open_count[0]
    for slot in spread(affected if by_customer else 0):
        atomic_store(swap_savings, plan.nearest[plan.query.customers[slot]], 0)
    for slot in spread(0 if by_customer else plan.open_count[0]):
        swap_savings[plan.opened[slot]] = 0
    if lane() == 0 and not by_customer:
        swap_savings[len(swap_savings) - 1] = 0  # that of "no facility"
    sync()


def wait_after(change: int, temperature: int) -> int:
    """Return how long a facility waits for its next visit: longer, the further its move was from being taken."""
    wait, threshold = 1, 2 * temperature
    while change > threshold and wait < LONGEST_WAIT:  # ends: the wait doubles
        wait, threshold = 2 * wait, threshold + (threshold >> 1) + 1
    return wait


def nearer_median(estimate: int, sample: int) -> int:
    """Move an estimate a little towards a sample. Over many samples it tracks their median, at any scale."""
    if estimate == 0:
        return sample
    stride = (estimate >> SCALE_STEP_BITS) + 1
    return estimate + stride if sample > estimate else estimate - stride


def closing_loss(network: Network, plan: Plan, facility: int) -> int:
    """Return what the customers of an open facility would lose without it, and at most the whole cost."""
    # The mask takes CANNOT_CLOSE off a facility that must stay open.
    loss = (plan.closing_change[facility] + network.opening_cost[facility]) & (CANNOT_CLOSE - 1)
    return min(loss, plan.cost[0], MAX_SCALE)
