"""The times along a subproblem's segments, by the summaries of `rules.schedule`.

Each slot knows when its service ends at the earliest, and when the vehicle must leave it at the latest. That prices an
insertion there in a few instructions. One lane works these out for a segment by walking it. After an insertion they are
instead pushed apart in all slots at once, which is exact while the route is on time and no detour is a shortcut.
"""

from typing import NamedTuple

from agileopt.kernel import Vector, block_sum, spread, sync
from agileopt.kernel.bits import narrow
from agileopt.problems.vrp.search.kernels.problem_data import ProblemData
from agileopt.problems.vrp.search.kernels.routes import Plan
from agileopt.problems.vrp.search.kernels.violations import violation_cost
from agileopt.problems.vrp.search.rules.dispatch_windows import Summary as DispatchSummary
from agileopt.problems.vrp.search.rules.dispatch_windows import loading_time
from agileopt.problems.vrp.search.rules.dispatch_windows import of_stop as dispatch_of_stop
from agileopt.problems.vrp.search.rules.dispatch_windows import prefix as dispatch_prefix
from agileopt.problems.vrp.search.rules.dispatch_windows import suffix as dispatch_suffix
from agileopt.problems.vrp.search.rules.dispatch_windows import violation as dispatch_violation
from agileopt.problems.vrp.search.rules.protocol import Chain, Leg, at_least
from agileopt.problems.vrp.search.rules.schedule import Summary, cost, merge, prefix, suffix, violation
from agileopt.problems.vrp.search.subproblem.layout import CLOSED, Extent, Subproblem

TIME_BITS = 27  # of the last opening, and of a stretch of route outside the subproblem
DISTANCE_RATE_BITS = 8  # its binary places
NEVER = 1 << 30  # as a latest time. No segment ends so late, and sums with it fit 32 bits


class Timed(NamedTuple):
    """What the timed step needs to know of an instance."""

    applies: int
    shift: int  # as the metric's
    least_distance_rate: int  # of any vehicle, for bounds. The greatest is 1
    schedule: Chain
    skills: Chain
    dispatch: Chain
    punctuality: Chain


class SlotTimes(NamedTuple):
    earliest: Vector  # these three are the stop's own
    latest: Vector
    service: Vector
    ready: Vector  # the earliest end of its service
    leave_by: Vector
    elapsed: Vector  # in driving and service, from the route's start until it leaves
    previous: Vector  # a slot; only while its segment is walked


class SegmentTimes(NamedTuple):
    duration: Vector  # these four are the `Summary` of the whole route
    finish: Vector
    latest: Vector
    warp: Vector
    cost: Vector  # of that summary
    release: Vector  # these two are its `DispatchWindow`
    leave_by: Vector


class DispatchWindow(NamedTuple):
    """When loading may begin; see `rules.dispatch_windows`."""

    release: int
    leave_by: int


class Legs(NamedTuple):
    """By slot: the two legs that an insertion or an exchange of tails would make there."""

    into: Vector
    out_of: Vector
    time_into: Vector
    time_out_of: Vector
    bound: Vector  # on an insertion's cost, packed with the slot


class Visit(NamedTuple):
    """The times of a stop that is inserted."""

    delay: int  # what it adds to the route's duration
    elapsed: int  # these three are as a slot's
    ready: int
    leave_by: int
    leave_previous_by: int


class Times(NamedTuple):
    slots: SlotTimes
    segments: SegmentTimes
    legs: Legs


def copy_windows(timed: Timed, subproblem: Subproblem, times: Times, extent: Extent) -> None:
    """Also mark every segment as changed, so that `time_segments` walks all."""
    data, slots = timed.schedule.data, times.slots
    for segment in spread(extent.segments):
        subproblem.segments.is_changed[segment] = 1
    for slot in spread(extent.slots):
        node = subproblem.slots.node[slot]
        slots.earliest[slot] = data.earliest[node] >> timed.shift
        slots.latest[slot] = min(data.latest[node] >> timed.shift, NEVER)
        slots.service[slot] = data.service[node] >> timed.shift
        slots.ready[slot] = slots.leave_by[slot] = slots.elapsed[slot] = 0
    sync()


def time_segments(
    problem: ProblemData, timed: Timed, plan: Plan, subproblem: Subproblem, times: Times, extent: Extent, rate: int
) -> int:
    """Walk the segments that are marked as changed, and return how much more their routes cost than in the plan.

    That leaves out their lengths and loads. The plan's costs are exact, so that a violation which is too small to be seen
    here is still worth a change.
    """
    segments, routes, change = subproblem.segments, plan.routes, 0
    for segment in spread(extent.segments):
        if segments.is_changed[segment]:
            route, vehicle_type = segments.route[segment], segments.vehicle_type[segment]
            change += time_segment(problem, timed, plan, subproblem, times, segment, rate)
            change += problem.fleet.fixed_cost[vehicle_type] if segments.stops[segment] > 0 else 0
            if segment > 0:  # the first is an unused vehicle's, even once it has a route's number
                change -= problem.fleet.fixed_cost[vehicle_type] + routes.charge[route]
                change -= violation_cost(routes.violation[route], rate)
    sync()
    return block_sum(change)


def time_segment(
    problem: ProblemData, timed: Timed, plan: Plan, subproblem: Subproblem, times: Times, segment: int, rate: int
) -> int:
    """For one lane: work out the times of a segment and its slots, and return their cost."""
    slots, own = subproblem.slots, times.slots
    first, vehicle_type = subproblem.segments.first[segment], subproblem.segments.vehicle_type[segment]
    summary = _rounded(prefix(problem, timed.schedule, plan, 0, vehicle_type, slots.node[first]), timed.shift)
    slot, following = first, slots.next[first]
    own.ready[slot], own.elapsed[slot] = summary.finish, summary.duration
    while slots.segment[following] != CLOSED:  # ends: so does the segment
        service = own.service[following]
        stop = Summary(service, own.earliest[following] + service, own.latest[following], 0)
        summary = merge(summary, Leg(0, slots.time[slot]), stop)
        own.ready[following], own.elapsed[following], own.previous[following] = summary.finish, summary.duration, slot
        slot, following = following, slots.next[following]
    rest = _rounded(suffix(problem, timed.schedule, plan, 0, vehicle_type, slots.node[following]), timed.shift)
    summary = merge(summary, Leg(0, slots.time[slot]), rest)
    leave_by = own.leave_by[slot] = rest.latest - slots.time[slot]
    while slot != first:  # ends: it walks back the way that it came
        arrive_by = min(own.latest[slot], max(own.earliest[slot], leave_by - own.service[slot]))
        slot = own.previous[slot]
        leave_by = own.leave_by[slot] = arrive_by - slots.time[slot]
    window = DispatchWindow(0, NEVER)
    if timed.dispatch.channels > 0:
        window = _wait_for_releases(problem, timed, plan, subproblem, times, segment, summary.latest)
    is_driven = subproblem.segments.stops[segment] > 0
    summary_cost = cost_of_summary(problem, timed, vehicle_type, summary, window, rate) if is_driven else 0
    store_summary(times.segments, segment, summary, window, summary_cost)
    return summary_cost


def _wait_for_releases(
    problem: ProblemData, timed: Timed, plan: Plan, subproblem: Subproblem, times: Times, segment: int, latest: int
) -> DispatchWindow:
    """Return a route's dispatch window, and delay its slots by the last release, as far as its windows allow."""
    slots, own, rule = subproblem.slots, times.slots, timed.dispatch
    first, vehicle_type = subproblem.segments.first[segment], subproblem.segments.vehicle_type[segment]
    window = _window_of(dispatch_prefix(problem, rule, plan, 0, vehicle_type, slots.node[first]), timed.shift)
    slot = slots.next[first]
    while slots.segment[slot] != CLOSED:  # ends: so does the segment
        window, slot = narrowed(window, dispatch_window(timed, slots.node[slot])), slots.next[slot]
    rest = dispatch_suffix(problem, rule, plan, 0, vehicle_type, slots.node[slot])
    window = narrowed(window, _window_of(rest, timed.shift))
    departure, slot = min(latest, window.release + (loading_time(rule.data, vehicle_type) >> timed.shift)), first
    while slots.segment[slot] != CLOSED:  # ends: likewise
        own.ready[slot], slot = max(own.ready[slot], departure + own.elapsed[slot]), slots.next[slot]
    return window


def dispatch_window(timed: Timed, node: int) -> DispatchWindow:
    if timed.dispatch.channels == 0:
        return DispatchWindow(0, NEVER)
    return _window_of(dispatch_of_stop(timed.dispatch.data, 0, 0, node), timed.shift)


def _window_of(summary: DispatchSummary, shift: int) -> DispatchWindow:
    return DispatchWindow(summary.release >> shift, min(summary.leave_by >> shift, NEVER))


def narrowed(window: DispatchWindow, other: DispatchWindow) -> DispatchWindow:
    return DispatchWindow(max(window.release, other.release), min(window.leave_by, other.leave_by))


def _rounded(summary: Summary, shift: int) -> Summary:
    most = 1 << TIME_BITS
    duration, finish = min(summary.duration >> shift, most), min(summary.finish >> shift, 2 * most)
    return Summary(duration, finish, max(-most, min(summary.latest >> shift, NEVER)), summary.warp >> shift)


def store_summary(
    segments: SegmentTimes, segment: int, summary: Summary, window: DispatchWindow, summary_cost: int
) -> None:
    segments.release[segment], segments.leave_by[segment] = window.release, window.leave_by
    segments.duration[segment], segments.finish[segment] = summary.duration, summary.finish
    segments.latest[segment], segments.warp[segment] = summary.latest, summary.warp
    segments.cost[segment] = summary_cost


def cost_of_summary(
    problem: ProblemData, timed: Timed, vehicle_type: int, summary: Summary, window: DispatchWindow, rate: int
) -> int:
    """Return what a route's shift and its violation cost."""
    data, shift = timed.schedule.data, timed.shift
    whole = Summary(summary.duration << shift, summary.finish << shift, summary.latest << shift, summary.warp << shift)
    fault = at_least(problem, violation(data, 0, vehicle_type, whole))
    if timed.dispatch.channels > 0:
        leaving = DispatchSummary(0, whole.latest, window.release << shift, window.leave_by << shift)
        fault += at_least(problem, dispatch_violation(timed.dispatch.data, 0, vehicle_type, leaving))
    return cost(data, 0, vehicle_type, whole) + violation_cost(fault, rate)


def push_apart(subproblem: Subproblem, times: Times, count: int, segment: int, at: int, visit: Visit) -> None:
    """Delay the slots after an insertion, and hurry those before it. `at` is the time elapsed at the slot that it follows.

    Every value is narrowed, or a CPU's vectors would be half as long.
    """
    own = times.slots
    delay, soonest, last = (
        narrow(visit.delay),
        narrow(visit.ready - visit.elapsed),
        narrow(visit.leave_previous_by - at),
    )
    for slot in spread(count):
        elapsed, ready, leave_by = narrow(own.elapsed[slot]), narrow(own.ready[slot]), narrow(own.leave_by[slot])
        is_on_route = narrow(subproblem.slots.segment[slot]) == narrow(segment)
        is_later = is_on_route & (elapsed > narrow(at))
        later, earlier = narrow(-int(is_later)), narrow(-int(is_on_route ^ is_later))  # as masks
        elapsed = narrow(elapsed + narrow(delay & later))
        own.elapsed[slot] = elapsed
        own.ready[slot] = narrow(ready + narrow(max(narrow(soonest + elapsed - ready), narrow(0)) & later))
        own.leave_by[slot] = narrow(leave_by + narrow(min(narrow(last + elapsed - leave_by), narrow(0)) & earlier))
