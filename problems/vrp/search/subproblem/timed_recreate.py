"""Greedy insertion with blinks within a subproblem that has times.

For each removed stop, one pass over the slots finds the legs to and from it. A second one, without a branch and in 32
bits, bounds each slot's cost by its detour and its time warp. Only the slots with the least bounds are priced in full:
with the overload, the shift and the vehicle's fixed cost.
"""

from typing import NamedTuple

from agileopt.kernel import NO_MOVE, below, block_sum, fork, lane, spread, sync
from agileopt.kernel.bits import narrow
from agileopt.kernel.block import NO_MOVE_NARROW, block_min_narrow
from agileopt.problems.vrp.search.kernels.problem_data import ProblemData, is_optional, move_cost, penalty_of
from agileopt.problems.vrp.search.kernels.record import Data, Prices
from agileopt.problems.vrp.search.kernels.recreate import SORTING, RepairBudget
from agileopt.problems.vrp.search.kernels.routes import UNASSIGNED, Routes, overload_of
from agileopt.problems.vrp.search.kernels.violations import RATE_BITS
from agileopt.problems.vrp.search.rules.schedule import Summary
from agileopt.problems.vrp.search.rules.skills import of_stop as access_of
from agileopt.problems.vrp.search.subproblem.layout import (
    LENGTH_BITS,
    SLOT_BITS,
    SLOTS,
    Extent,
    Subproblem,
    length_cost,
)
from agileopt.problems.vrp.search.subproblem.legs import find_legs
from agileopt.problems.vrp.search.subproblem.risk import Detour, route_risk
from agileopt.problems.vrp.search.subproblem.ruin import sort_removed
from agileopt.problems.vrp.search.subproblem.timing import (
    DISTANCE_RATE_BITS,
    DispatchWindow,
    Timed,
    Times,
    Visit,
    cost_of_summary,
    dispatch_window,
    narrowed,
    push_apart,
    store_summary,
)

# In a bound, the rate has so many binary places, and it and the time warp are capped so that their product fits 31 bits.
BOUND_RATE_BITS, MOST_BOUND_RATE, MOST_BOUND_WARP = 4, 1 << 10, 1 << LENGTH_BITS - 1
MOST_BOUND_PENALTY = 3 << LENGTH_BITS  # so that with a detour and a slot it fits 31 bits too
LEAST_KEY = -NO_MOVE_NARROW
SHIFT_MASK = 31  # tells the compiler that a shift stays within 32 bits


class Stop(NamedTuple):
    node: int
    demand: int
    earliest: int
    latest: int
    service: int
    window: DispatchWindow


class Insertion(NamedTuple):
    previous: int  # the slot that the stop follows
    cost: int
    certain: int  # the part of that which `time_segments` does not count: lengths, overloads and the price of a move
    visit: Visit
    summary: Summary  # of the route with the stop, as are the next two
    window: DispatchWindow
    summary_cost: int


def recreate(
    data: Data,
    routes: Routes,
    subproblem: Subproblem,
    times: Times,
    extent: Extent,
    budget: RepairBudget,
    prices: Prices,
    stream: int,
) -> int:
    """Return the certain change in cost, or NO_MOVE as soon as the estimated one passes the allowance."""
    problem, slots, own, count = data.problem, subproblem.slots, times.slots, subproblem.removed[0]
    sort_removed(problem, data.metric, subproblem, count, fork(stream, SORTING))
    certain = -_cost_of_assignments(problem, routes, subproblem)
    allowance = budget.allowance - certain
    for turn in range(count):
        slot = subproblem.queue[turn]
        node = slots.node[slot]
        stop = Stop(
            node,
            problem.demand[node],
            own.earliest[slot],
            own.latest[slot],
            own.service[slot],
            dispatch_window(data.timed, node),
        )
        may_skip, penalty = is_optional(problem, node), penalty_of(problem, node)
        most = min(allowance, penalty) if may_skip and not budget.inserts_at_a_loss else allowance
        find_legs(data.metric, slots, times.legs, extent.slots, slot, slot)
        admitting = _admitting_segments(data, subproblem, times, extent, stop)
        blink = below(fork(stream, turn), SLOTS)
        least = _bound_costs(data.timed, subproblem, times, extent.slots, stop, admitting, prices.rate, blink)
        sync()  # every slot has its legs
        found = _cheapest_insertion(data, routes, subproblem, times, extent.slots, stop, prices, most, least)
        sync()  # all lanes have read what the next lines change
        if found.cost <= most:
            allowance, certain = allowance - found.cost, certain + found.certain
            _insert(subproblem, times, extent.slots, slot, stop, found)
        elif may_skip and penalty <= allowance:
            allowance, certain = allowance - penalty, certain + penalty
        else:
            return NO_MOVE
    return certain


def _cost_of_assignments(problem: ProblemData, routes: Routes, subproblem: Subproblem) -> int:
    """Return what the plan pays for the removed stops, since they are unserved or on another route than at first."""
    if len(problem.penalty) + len(problem.warm_start.earlier_route) == 0:
        return 0
    cost = 0
    for index in spread(subproblem.removed[0]):
        node = subproblem.slots.node[subproblem.queue[index]]
        route = routes.route[node]
        cost += penalty_of(problem, node) if route == UNASSIGNED else move_cost(problem, node, route)
    return block_sum(cost)


def _added_warp(subproblem: Subproblem, times: Times, slot: int, stop: Stop) -> int:
    """Every value is narrowed, or a CPU's vectors would be half as long."""
    ready, leave_by = times.slots.ready[slot], times.slots.leave_by[slot]
    start = max(narrow(ready + times.legs.time_into[slot]), narrow(stop.earliest))
    start_by = narrow(leave_by + subproblem.slots.time[slot] - times.legs.time_out_of[slot] - stop.service)
    warp = max(narrow(start - min(start_by, narrow(stop.latest))), narrow(0))
    return max(narrow(warp - max(narrow(ready - leave_by), narrow(0))), narrow(0))


def _bound_costs(
    timed: Timed, subproblem: Subproblem, times: Times, count: int, stop: Stop, admitting: int, rate: int, blink: int
) -> int:
    """Give each slot a bound on its cost, packed with the slot, and return the least. `admitting` has a bit by segment."""
    slots, legs, least = subproblem.slots, times.legs, narrow(NO_MOVE_NARROW)
    bound_rate = narrow(min(rate >> RATE_BITS - BOUND_RATE_BITS, MOST_BOUND_RATE))
    for slot in spread(count):
        warp = min(_added_warp(subproblem, times, slot, stop), narrow(MOST_BOUND_WARP))
        detour = narrow(legs.into[slot] + legs.out_of[slot] - slots.length[slot])
        detour = narrow(narrow(detour * narrow(timed.least_distance_rate)) >> DISTANCE_RATE_BITS)
        bound = detour + min(narrow(narrow(warp * bound_rate) >> BOUND_RATE_BITS), narrow(MOST_BOUND_PENALTY))
        is_admitted = narrow(narrow(admitting) & narrow(1 << (slots.segment[slot] & SHIFT_MASK))) != narrow(0)
        is_open = is_admitted & (narrow(slot) != narrow(blink))
        key = max(narrow(narrow(bound << SLOT_BITS) + narrow(slot)), narrow(LEAST_KEY if is_open else NO_MOVE_NARROW))
        legs.bound[slot], least = key, min(least, key)
    return block_min_narrow(least)


def _cheapest_insertion(
    data: Data,
    routes: Routes,
    subproblem: Subproblem,
    times: Times,
    count: int,
    stop: Stop,
    prices: Prices,
    most: int,
    least: int,
) -> Insertion:
    """Price slots in the order of their bounds, from the `least` on. Mostly the first costs no more than its bound."""
    best, shift = Insertion(0, NO_MOVE, 0, Visit(0, 0, 0, 0, 0), Summary(0, 0, 0, 0), stop.window, 0), data.timed.shift
    # Ends: each turn takes a greater bound.
    while least != NO_MOVE_NARROW and least >> SLOT_BITS << shift <= most:
        found = _price(data, subproblem, times, least & (SLOTS - 1), stop, prices)
        if data.timed.punctuality.channels > 0 and found.cost <= most:
            found = _with_risk(data, routes, subproblem, times, stop, found, prices.rate)
        if found.cost <= most:
            best, most = found, found.cost - 1
        if found.cost <= least >> SLOT_BITS << shift:
            break
        following = narrow(NO_MOVE_NARROW)
        for slot in spread(count):
            key = narrow(times.legs.bound[slot])
            following = min(following, max(key, narrow(LEAST_KEY if key > narrow(least) else NO_MOVE_NARROW)))
        least = block_min_narrow(following)
    return best


def _admitting_segments(data: Data, subproblem: Subproblem, times: Times, extent: Extent, stop: Stop) -> int:
    """Return a bit for each segment whose vehicle has the skills for a stop and nearly the room, and may leave with it."""
    segments, skills, own = subproblem.segments, data.timed.skills, times.segments
    admitting = refused = 0
    for segment in spread(extent.segments):
        if skills.channels > 0:
            refused = access_of(skills.data, 0, segments.vehicle_type[segment], stop.node).refused
        has_room = segments.spare[segment] >= stop.demand - data.relaxation.slack
        may_leave = True
        if data.timed.dispatch.channels > 0:
            last_release = max(own.release[segment], min(own.latest[segment], own.leave_by[segment]))
            may_leave = stop.window.release <= last_release and own.release[segment] <= stop.window.leave_by
        admitting += int(has_room & may_leave & (refused == 0)) << segment
    return block_sum(admitting)


def _visit(subproblem: Subproblem, times: Times, slot: int, stop: Stop) -> Visit:
    """All time warp is taken at the new stop, so that it pushes no other past its window."""
    own, into, out_of = times.slots, times.legs.time_into[slot], times.legs.time_out_of[slot]
    leave_by = own.leave_by[slot] + subproblem.slots.time[slot] - out_of
    start_by = min(stop.latest, leave_by - stop.service)
    start = max(own.ready[slot] + into, stop.earliest)
    return Visit(
        into + stop.service + out_of - subproblem.slots.time[slot],
        own.elapsed[slot] + into + stop.service,
        min(start, start_by) + stop.service,
        leave_by,
        max(start, start_by) - into,
    )


def _price(data: Data, subproblem: Subproblem, times: Times, slot: int, stop: Stop, prices: Prices) -> Insertion:
    problem, segments, before, legs = data.problem, subproblem.segments, times.segments, times.legs
    segment, visit = subproblem.slots.segment[slot], _visit(subproblem, times, slot, stop)
    spare, vehicle_type = segments.spare[segment], segments.vehicle_type[segment]
    detour = legs.into[slot] + legs.out_of[slot] - subproblem.slots.length[slot]
    certain = length_cost(problem, data.metric, vehicle_type, detour)
    certain += prices.overload * (overload_of(spare - stop.demand) - overload_of(spare))
    certain += move_cost(problem, stop.node, segments.route[segment])
    duration = before.duration[segment] + visit.delay
    summary = Summary(
        duration,
        max(before.finish[segment], visit.ready + duration - visit.elapsed),
        min(before.latest[segment], visit.leave_previous_by - times.slots.elapsed[slot]),
        before.warp[segment] + _added_warp(subproblem, times, slot, stop),
    )
    window = narrowed(DispatchWindow(before.release[segment], before.leave_by[segment]), stop.window)
    summary_cost = cost_of_summary(problem, data.timed, vehicle_type, summary, window, prices.rate)
    cost = certain + max(0, summary_cost - before.cost[segment])
    if segments.stops[segment] == 0:
        cost += problem.fleet.fixed_cost[vehicle_type]
    return Insertion(slot, cost, certain, visit, summary, window, summary_cost)


def _with_risk(
    data: Data, routes: Routes, subproblem: Subproblem, times: Times, stop: Stop, found: Insertion, rate: int
) -> Insertion:
    slot, cost, certain, visit, summary, window, summary_cost = found
    segment, detour = (
        subproblem.slots.segment[slot],
        Detour(slot, stop.node, times.legs.time_into[slot], times.legs.time_out_of[slot]),
    )
    risk = route_risk(data.problem, data.timed, routes, subproblem, segment, summary, window.release, detour, rate)
    added = summary_cost - times.segments.cost[segment]
    return Insertion(
        slot, cost - max(0, added) + max(0, added + risk), certain, visit, summary, window, summary_cost + risk
    )


def _insert(subproblem: Subproblem, times: Times, count: int, slot: int, stop: Stop, found: Insertion) -> None:
    slots, segments, own, legs = subproblem.slots, subproblem.segments, times.slots, times.legs
    previous, visit = found.previous, found.visit
    segment, at = slots.segment[previous], visit.elapsed - stop.service - legs.time_into[previous]
    push_apart(subproblem, times, count, segment, at, visit)
    sync()
    if lane() == 0:
        slots.next[slot], slots.next[previous] = slots.next[previous], slot
        slots.next_x[slot], slots.next_x[previous] = slots.next_x[previous], slots.x[slot]
        slots.next_y[slot], slots.next_y[previous] = slots.next_y[previous], slots.y[slot]
        slots.length[previous], slots.length[slot] = legs.into[previous], legs.out_of[previous]
        slots.time[previous], slots.time[slot] = legs.time_into[previous], legs.time_out_of[previous]
        own.leave_by[previous] = visit.leave_previous_by
        own.elapsed[slot], own.ready[slot], own.leave_by[slot] = visit.elapsed, visit.ready, visit.leave_by
        slots.segment[slot] = segment
        segments.spare[segment] -= stop.demand
        segments.stops[segment] += 1
        store_summary(times.segments, segment, found.summary, found.window, found.summary_cost)
    sync()
