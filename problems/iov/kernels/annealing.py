"""Our method: give two neighbouring units their best schedules over the whole horizon, by dynamic programming.

In each period a *flip* is a mask: 1 switches the first unit, 2 the second, and 3 swaps one that is on for one that is
off. A random reward for flipping within a random stretch of periods makes it annealing.
"""

from agileopt.kernel import NO_MOVE, Slice, below, block_sum, fork, publish, spread, sync
from agileopt.kernel.streams import tolerated_loss
from agileopt.problems.iov.kernels.horizon import Horizon, Run, is_on, keep_if_best, network_in, plan_in, start_costs
from agileopt.problems.uflp.kernels.annealing import HEAT_BITS, PATIENCE
from agileopt.problems.uflp.kernels.network import Network, find_reached, separation, service_cost
from agileopt.problems.uflp.kernels.plan import (
    CANNOT_CLOSE,
    CLOSED,
    Plan,
    close_facility,
    open_facility,
    opening_gain,
    start_empty,
    switch_effort,
)

BARRED = 1 << 47  # as a flip's change; sums of it over all periods still fit
KICK_ODDS = 16  # per unit: one step in so many flips at nearly any loss, for costs that dwarf every temperature
KICKS_UNTIL = 512  # a level of progress
PERIOD, TURN, REFUSALS = CURSOR = range(3)
TURN_EFFORT = 50


def construct(data: Horizon, run: Run, stream: int, index: int, limit: Slice) -> bool:
    effort, period = limit.effort, run.cursor[PERIOD]
    while period < data.periods and effort > 0:
        effort = build_period(data, run, period, below(fork(stream, period), len(data.order)), effort, limit.is_hurried)
        period += int(run.cursor[TURN] == 0)
    publish(run.cursor, PERIOD, period)
    publish(run.best_cost, 0, NO_MOVE)
    return period == data.periods


def build_period(data: Horizon, run: Run, period: int, first: int, effort: int, is_hurried: bool) -> int:
    """Lay the start or carry over the period before, and switch on more units while they pay.

    Return the effort that is left. The cursor's turn is 0 again once the period is whole.
    """
    network, plan, units = network_in(data, period), plan_in(data, run, period), data.network.facility_count
    turn, refusals, starts = run.cursor[TURN], run.cursor[REFUSALS], 0
    if turn == 0:
        start_empty(network, plan)
        for customer in spread(network.customer_count):
            if service_cost(network, customer, network.unserved) == 0:
                plan.reach.limit[customer] = -1  # it has no demand, so no search need find it
        refusals = PATIENCE if len(data.initial) or (period and run.plans.open_count[period - 1]) else 0
    while effort > 0 and turn < 2 * units:
        lays, is_short = turn < units, plan.open_count[0] < data.least_on[period]
        is_served = not is_short and plan.cost[0] < network.unserved >> 1
        if not lays and (refusals >= PATIENCE or is_hurried) and is_served:
            turn = 2 * units
            break
        unit, turn, effort = data.order[(first + 1 + turn) % units], turn + 1, effort - TURN_EFFORT
        was_on = is_on(data, run, period - 1, unit)
        laid = data.fixed[unit] or (data.initial[period * units + unit] if len(data.initial) else was_on)
        if plan.slot[unit] == CLOSED and (laid or not lays):
            reached, start = find_reached(network, plan.reach, plan.finds, unit), 0 if was_on else data.start_cost[unit]
            refusals, effort = refusals + 1, effort - switch_effort(network, reached)
            if lays or is_short or opening_gain(network, plan, unit, reached) > network.opening_cost[unit] + start:
                open_facility(network, plan, unit, reached)
                starts, refusals = starts + start, refusals if lays else 0
    publish(run.cost, 0, run.cost[0] + starts + (plan.cost[0] if turn == 2 * units else 0))
    publish(run.cursor, TURN, 0 if turn == 2 * units else turn)
    publish(run.cursor, REFUSALS, refusals)
    return effort


def step(data: Horizon, run: Run, stream: int, progress: int) -> None:
    first, second = choose_pair(data, run, fork(stream, 0))
    temperature = temperature_of(data, first, data.heat[progress])
    flip, change = best_flips(data, run, first, second, temperature, progress, fork(stream, 1))
    if flip == NO_MOVE:
        return
    if change >= 0:
        keep_if_best(data, run)
    change = -start_costs(data, run, first) - (0 if second == first else start_costs(data, run, second))
    for periods_after in range(data.periods):
        period = data.periods - 1 - periods_after
        if flip:
            change += apply_flip(network_in(data, period), plan_in(data, run, period), first, second, flip)
        flip = (run.trail[period] >> (2 * flip)) & 3
    change += start_costs(data, run, first) + (0 if second == first else start_costs(data, run, second))
    publish(run.cost, 0, run.cost[0] + change)


def report(data: Horizon, run: Run) -> int:
    return keep_if_best(data, run)


def choose_pair(data: Horizon, run: Run, stream: int) -> tuple[int, int]:
    """Return any unit, and mostly one that serves its neighbourhood in some period."""
    units, plan = data.network.facility_count, plan_in(data, run, below(fork(stream, 0), data.periods))
    first, kind = below(fork(stream, 1), units), below(fork(stream, 2), 16)
    customer = data.favourite[first]
    second = plan.second[customer] if kind < 4 or plan.nearest[customer] == first else plan.nearest[customer]
    if second == units or kind == 0:
        second = plan.nearest[below(fork(stream, 3), data.network.customer_count)]
    return first, first if second == units else second


def temperature_of(data: Horizon, unit: int, heat: int) -> int:
    return ((max(0, data.network.opening_cost[unit]) + data.start_cost[unit]) * heat) >> HEAT_BITS


def best_flips(
    data: Horizon, run: Run, first: int, second: int, temperature: int, progress: int, stream: int
) -> tuple[int, int]:
    """Return the last period's flip, with the trail back from it, or NO_MOVE; and a bound above the change in cost."""
    reward = tolerated_loss(fork(stream, 0), data.quantiles, temperature)
    if progress < KICKS_UNTIL and below(fork(stream, 1), KICK_ODDS * data.network.facility_count) == 0:
        reward = data.network.unserved >> 2
    rewarded = 1 + below(fork(stream, 2), 3)
    middle, reach = (
        below(fork(stream, 3), data.periods),
        below(fork(stream, 4), 1 + below(fork(stream, 5), data.periods)),
    )
    starts = data.start_cost[first], data.start_cost[second] if second != first else 0
    was_on, unchanged, rewards = data.on_before[first] | (data.on_before[second] << 1), 0, 0
    paths = 0, BARRED, BARRED, BARRED
    for period in range(data.periods):
        on = is_on(data, run, period, first) | (is_on(data, run, period, second) << 1)
        one, other, swap = flip_changes(data, run, period, first, second)
        bonus = reward if abs(period - middle) <= reach else 0
        keys = (
            arrival(paths, was_on, on, starts),
            arrival(paths, was_on, on ^ 1, starts),
            arrival(paths, was_on, on ^ 2, starts),
            arrival(paths, was_on, on ^ 3, starts),
        )
        publish(run.trail, period, (keys[0] & 3) | (keys[1] & 3) << 2 | (keys[2] & 3) << 4 | (keys[3] & 3) << 6)
        paths = (
            keys[0] >> 2,
            (keys[1] >> 2) + one - (bonus if rewarded == 1 else 0),
            (keys[2] >> 2) + other - (bonus if rewarded == 2 else 0),
            (keys[3] >> 2) + swap - (bonus if rewarded == 3 else 0),
        )
        unchanged, was_on, rewards = unchanged + starting(on & ~was_on, starts), on, rewards + bonus
    last = arrival(paths, 0, 0, starts)
    return last & 3 if last >> 2 < unchanged else NO_MOVE, (last >> 2) - unchanged + rewards


def starting(mask: int, starts: tuple[int, int]) -> int:
    return (mask & 1) * starts[0] + (mask >> 1) * starts[1]


def arrival(paths: tuple[int, int, int, int], was_on: int, on: int, starts: tuple[int, int]) -> int:
    """Return the least cost of getting to have these units on, with the flip before it in the low bits."""
    return min(
        (paths[0] + starting(on & ~was_on, starts)) << 2,
        (paths[1] + starting(on & ~(was_on ^ 1), starts)) << 2 | 1,
        (paths[2] + starting(on & ~(was_on ^ 2), starts)) << 2 | 2,
        (paths[3] + starting(on & ~(was_on ^ 3), starts)) << 2 | 3,
    )


def flip_changes(data: Horizon, run: Run, period: int, first: int, second: int) -> tuple[int, int, int]:
    network, plan = network_in(data, period), plan_in(data, run, period)
    has_spare = plan.open_count[0] > data.least_on[period]
    one, other, swap = BARRED, BARRED, BARRED
    for turn in range(1 if second == first else 2):
        unit, partner = (second, first) if turn else (first, second)
        change = plan.closing_change[unit] if has_spare and not data.fixed[unit] else CANNOT_CLOSE
        if plan.slot[unit] == CLOSED:
            gain, relief = 0, 0
            for slot in spread(find_reached(network, plan.reach, plan.finds, unit)):
                customer = plan.finds.customers[slot]
                cost, paid = (
                    service_cost(network, customer, separation(network, customer, unit)),
                    plan.nearest_cost[customer],
                )
                gain += max(0, paid - cost)
                relief += (plan.second_cost[customer] - max(cost, paid)) * int(plan.nearest[customer] == partner)
            change, relief = network.opening_cost[unit] - block_sum(gain), block_sum(relief)
            if plan.slot[partner] != CLOSED and not data.fixed[partner]:
                swap = min(BARRED, change + plan.closing_change[partner] - relief)
        one, other = (one, min(BARRED, change)) if turn else (min(BARRED, change), other)
    return one, other, swap


def switched_by(network: Network, plan: Plan, first: int, second: int, flip: int) -> tuple[int, int]:
    """Return the unit that a flip switches on and the one that it switches off. Either may be "no facility"."""
    entering, leaving = network.facility_count, network.facility_count
    for turn in range(2):
        unit = second if turn else first
        if (flip >> turn) & 1:
            entering, leaving = (unit, leaving) if plan.slot[unit] == CLOSED else (entering, unit)
    return entering, leaving


def apply_flip(network: Network, plan: Plan, first: int, second: int, flip: int) -> int:
    """Return the change in the period's cost."""
    before = plan.cost[0]
    entering, leaving = switched_by(network, plan, first, second, flip)
    if entering != network.facility_count:
        open_facility(network, plan, entering, find_reached(network, plan.reach, plan.finds, entering))
    if leaving != network.facility_count:
        close_facility(network, plan, leaving)
    sync()
    return plan.cost[0] - before
