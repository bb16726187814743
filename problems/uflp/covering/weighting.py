"""Row-weighting local search for set covering (RWLS; Gao, Yao, Weise and Li, 2015).

The open facilities always cost less than a limit. A step opens the best facility for a random uncovered customer,
closes those that lose least until the limit holds again, and raises the weight of each customer who is left uncovered.
Once all are covered, either the limit falls or the radius does, which cuts off the longest links. A step reads the
links of one customer's facilities, and each open facility's loss, which is kept up to date.
"""

from typing import NamedTuple

from agileopt.kernel import (
    NO_MOVE,
    Vector,
    atomic_add,
    below,
    block_max,
    block_min,
    copy,
    fill,
    fork,
    index_of,
    lane,
    pack,
    publish,
    spread,
    sync,
)

INCOMPLETE = 1 << 61  # a score is this plus the number of uncovered customers, until there is a cover
TABU = 1 << 61  # added to a move's value, so that it is made only if there is no other
TENURE = 3  # a facility that closes stays so for 1 to this many steps
TIE_BREAK_RANGE = 1 << 30  # of the random keys by which an uncovered customer is chosen
# Entries of `Cover.search_state`. SIDE is where the list starts in `uncovered`, and CHOSEN the customer to cover next.
ITERATION, COST, COST_LIMIT, OPEN_COUNT, UNCOVERED_COUNT, LIST_START, CHOSEN, SCORE, IS_DONE = STATE_ENTRIES = range(9)
OPENING_STREAM, CUSTOMER_STREAM = range(2)  # of a step
OFFSET_STREAM, TENURE_STREAM = range(2)  # of `best_opening`


class Links(NamedTuple):
    """Sparse rows, each with its shortest link first."""

    first: Vector  # by row, and then the end of the last
    target: Vector
    length: Vector  # a rank among the distances


class SetCover(NamedTuple):
    of_customer: Links
    of_facility: Links
    cost: Vector  # a facility without one never closes
    inverse_cost: Vector  # in proportion to 1 / cost
    initial: Vector  # whether each facility is open at the start
    cost_limit: int
    radius: int  # only shorter links count
    shrinks_radius: int  # else the cost limit falls
    most_candidates: int  # that one step prices


class Cover(NamedTuple):
    best: Vector  # `is_open` at the best score
    is_open: Vector
    opened: Vector
    slot: Vector  # each open facility's place in `opened`
    moved_at: Vector  # the step at which each facility last opened or closed
    loss: Vector  # by open facility: the weight of the customers that it alone covers
    weight: Vector
    uncovered_weight: Vector  # by customer: its weight, or 0 while it is covered
    cover_count: Vector
    cover_sum: Vector  # of the indices of a customer's open facilities, which names the one that covers it alone
    uncovered: Vector  # two halves, of which one holds an unordered list; some in it may have been covered since
    is_listed: Vector
    customer_end: Vector  # of each row's links within the radius
    facility_end: Vector
    search_state: Vector


def construct(data: SetCover, run: Cover, stream: int, index: int) -> None:
    """Open the initial facilities. The first steps then add others greedily."""
    fill(run.weight, 1)
    for customer in spread(len(run.weight)):
        run.customer_end[customer] = data.of_customer.first[customer + 1]
    for facility in spread(len(run.is_open)):
        run.facility_end[facility] = data.of_facility.first[facility + 1]
        run.is_open[facility] = data.initial[facility]
        if data.initial[facility]:
            run.slot[facility] = atomic_add(run.search_state, OPEN_COUNT, 1)
            run.opened[run.slot[facility]] = facility
            atomic_add(run.search_state, COST, data.cost[facility])
    publish(run.search_state, SCORE, NO_MOVE)
    publish(run.search_state, COST_LIMIT, data.cost_limit)
    publish(run.search_state, ITERATION, TENURE + 1)
    set_radius(data, run, data.radius)
    weigh_uncovered(run, stream)
    keep_if_best(data, run)


def step(data: SetCover, run: Cover, stream: int, progress: int) -> None:
    if run.search_state[IS_DONE]:
        # The engine sizes its rounds by the time that a step takes, so this one may not compile to nothing.
        weigh_uncovered(run, stream)
        return
    if run.search_state[UNCOVERED_COUNT] > 0:
        switch(data, run, best_opening(data, run, run.search_state[CHOSEN], fork(stream, OPENING_STREAM)), 1)
    elif data.shrinks_radius:
        set_radius(data, run, run.search_state[SCORE])
    else:
        publish(run.search_state, COST_LIMIT, run.search_state[SCORE])
    while run.search_state[COST] >= run.search_state[COST_LIMIT]:
        switch(data, run, best_closing(data, run), -1)
    weigh_uncovered(run, fork(stream, CUSTOMER_STREAM))
    keep_if_best(data, run)


def report(data: SetCover, run: Cover) -> int:
    return run.search_state[SCORE]


def best_opening(data: SetCover, run: Cover, customer: int, stream: int) -> int:
    """Return the facility of an uncovered customer that covers the most weight for its cost."""
    first = data.of_customer.first[customer]
    count = run.customer_end[customer] - first
    offset = below(fork(stream, OFFSET_STREAM), count)
    recent = run.search_state[ITERATION] - 1 - below(fork(stream, TENURE_STREAM), TENURE)
    least, oldest = NO_MOVE, NO_MOVE
    for turn in spread(min(count, data.most_candidates)):
        facility, gain = data.of_customer.target[first + offset + turn - count * int(offset + turn >= count)], 0
        for link in range(data.of_facility.first[facility], run.facility_end[facility]):
            gain += run.uncovered_weight[data.of_facility.target[link]]
        value = TABU * int(run.moved_at[facility] >= recent) - gain * data.inverse_cost[facility]
        age = pack(run.moved_at[facility], facility)
        if value < least or (value == least and age < oldest):
            least, oldest = value, age
    return oldest_of_least(least, oldest)


def best_closing(data: SetCover, run: Cover) -> int:
    """Return the open facility that uncovers the least weight for its cost."""
    least, oldest, recent = NO_MOVE, NO_MOVE, run.search_state[ITERATION]
    for slot in spread(run.search_state[OPEN_COUNT]):
        facility = run.opened[slot]
        value = TABU * int(run.moved_at[facility] >= recent) + run.loss[facility] * data.inverse_cost[facility]
        if value <= least and data.cost[facility] > 0:
            age = pack(run.moved_at[facility], facility)
            if value < least or age < oldest:
                least, oldest = value, age
    return oldest_of_least(least, oldest)


def oldest_of_least(value: int, age: int) -> int:
    """Return the facility of the least value among all lanes; of equals, the one that moved longest ago."""
    least = block_min(value)
    oldest = block_min(age if value == least else NO_MOVE)
    return index_of(oldest)


def switch(data: SetCover, run: Cover, facility: int, sign: int) -> None:
    """Open a facility if the sign is 1, and close it if it is -1."""
    sync()  # all lanes have read the state that changes below
    for turn in spread(run.facility_end[facility] - data.of_facility.first[facility]):
        customer = data.of_facility.target[data.of_facility.first[facility] + turn]
        others = run.cover_count[customer] - int(sign < 0)
        other = run.cover_sum[customer] - facility * int(sign < 0)
        run.cover_count[customer] += sign
        run.cover_sum[customer] += sign * facility
        if others == 1:
            atomic_add(run.loss, other, -sign * run.weight[customer])
        elif others == 0:
            atomic_add(run.loss, facility, sign * run.weight[customer])
            run.uncovered_weight[customer] = run.weight[customer] * int(sign < 0)
            if not run.is_listed[customer]:
                list_uncovered(run, customer)
    if lane() == 0:
        last = run.search_state[OPEN_COUNT]
        if sign > 0:
            run.opened[last], run.slot[facility] = facility, last
        else:
            moved = run.opened[last - 1]
            run.opened[run.slot[facility]] = moved
            run.slot[moved] = run.slot[facility]
        run.is_open[facility], run.moved_at[facility] = int(sign > 0), run.search_state[ITERATION]
        run.search_state[OPEN_COUNT] += sign
        run.search_state[COST] += sign * data.cost[facility]
    sync()


def list_uncovered(run: Cover, customer: int) -> None:
    run.uncovered[run.search_state[LIST_START] + atomic_add(run.search_state, UNCOVERED_COUNT, 1)] = customer
    run.is_listed[customer] = 1


def weigh_uncovered(run: Cover, stream: int) -> None:
    """List the uncovered customers anew, raise their weights, and choose one, whatever the order of the list."""
    list_start, count, choice = run.search_state[LIST_START], run.search_state[UNCOVERED_COUNT], NO_MOVE
    sync()  # all lanes have read where the old list is
    if lane() == 0:
        run.search_state[LIST_START], run.search_state[UNCOVERED_COUNT] = len(run.weight) - list_start, 0
        run.search_state[ITERATION] += 1
    sync()  # the new, empty list in the other half
    for slot in spread(count):
        customer = run.uncovered[list_start + slot]
        run.is_listed[customer] = 0
        if run.cover_count[customer] == 0:
            list_uncovered(run, customer)
            run.weight[customer] += 1
            run.uncovered_weight[customer] = run.weight[customer]
            choice = min(choice, pack(below(fork(stream, customer), TIE_BREAK_RANGE), customer))
    publish(run.search_state, CHOSEN, index_of(block_min(choice)))


def keep_if_best(data: SetCover, run: Cover) -> None:
    """Record the best solution so far. A cover scores its cost or its longest link, and a score of 0 ends the search."""
    score = INCOMPLETE + run.search_state[UNCOVERED_COUNT]
    if score == INCOMPLETE:
        score = longest_link(data, run) if data.shrinks_radius else run.search_state[COST]
    if score < run.search_state[SCORE]:
        copy(run.is_open, run.best)
        publish(run.search_state, SCORE, score)
        if score == 0:
            publish(run.search_state, IS_DONE, 1)


def longest_link(data: SetCover, run: Cover) -> int:
    """Return the greatest length of any customer's shortest link to an open facility."""
    longest = 0
    for customer in spread(len(run.weight)):
        link = data.of_customer.first[customer]
        while not run.is_open[data.of_customer.target[link]]:
            link += 1
        longest = max(longest, data.of_customer.length[link])
    return block_max(longest)


def set_radius(data: SetCover, run: Cover, radius: int) -> None:
    """Cut off the links that are not shorter, and count anew who covers whom."""
    publish(run.search_state, UNCOVERED_COUNT, 0)
    for facility in spread(len(run.is_open)):
        run.facility_end[facility] = end_within(data.of_facility, facility, run.facility_end[facility], radius)
        run.loss[facility] = 0
    sync()  # the zeroed losses, before any lane adds to them
    for customer in spread(len(run.weight)):
        end, count, total = end_within(data.of_customer, customer, run.customer_end[customer], radius), 0, 0
        for link in range(data.of_customer.first[customer], end):
            facility = data.of_customer.target[link]
            count, total = count + run.is_open[facility], total + facility * run.is_open[facility]
        run.customer_end[customer], run.cover_count[customer], run.cover_sum[customer] = end, count, total
        if count == 1:
            atomic_add(run.loss, total, run.weight[customer])
        elif count == 0:
            list_uncovered(run, customer)
        if end == data.of_customer.first[customer]:
            atomic_add(run.search_state, IS_DONE, 1)  # no facility is within this radius
    sync()


def end_within(links: Links, row: int, end: int, radius: int) -> int:
    """Return where a row ends without its links of the radius or longer."""
    while end > links.first[row] and links.length[end - 1] >= radius:
        end -= 1
    return end
