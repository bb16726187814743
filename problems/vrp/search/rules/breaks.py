"""Several windows for a stop, a driver's break, and lateness for goods that are on board.

These have no summary of a fixed size, so the route is walked; by then the schedule's rule has ruled out most moves. A walk
from one time of leaving takes the first open window at each stop, and the best leg for the break. Those choices stay the
best up to some later time of leaving, from which the next walk starts. So the shortest shift is found exactly.
A route that misses its windows or its break gets the time warp of such a walk.
"""

from typing import NamedTuple

import numpy as np

from agileopt.kernel import Vector
from agileopt.problems.routing.kernels import DEPOT
from agileopt.problems.vrp.model.instance import Break
from agileopt.problems.vrp.search.kernels.moves import NO_NODE, Move, link_along
from agileopt.problems.vrp.search.kernels.problem_data import ProblemData
from agileopt.problems.vrp.search.kernels.routes import Plan
from agileopt.problems.vrp.search.kernels.violations import INFEASIBLE, MOST_VIOLATION, Ceiling, Price, excess, is_above
from agileopt.problems.vrp.search.rules import releases
from agileopt.problems.vrp.search.rules.protocol import Chain, Leg, Rule, at_least, leg_of
from agileopt.problems.vrp.search.rules.releases import RELOAD
from agileopt.problems.vrp.search.rules.schedule import Summary, cost, merge, of_end, shift_of
from agileopt.problems.vrp.search.scaling import ENDLESS, LATENESS_WEIGHT, NOTHING, Scaled

NO_BREAK = Break(earliest=0, latest=np.inf, duration=0)
MOST_LATENESS = 1 << 44  # any more costs the same, so that a plan's cost fits 63 bits


class Data(NamedTuple):
    times: releases.Data
    first_window: Vector  # by node, and one more
    opens: Vector  # by window
    closes: Vector
    due: Vector  # by node: service that starts after this is late, but allowed
    break_earliest: Vector  # the rest, by vehicle type
    break_latest: Vector
    break_duration: Vector
    rested_from: Vector  # a driver who leaves no sooner has had the break


class Label(NamedTuple):
    """A way through the route so far."""

    timing: Summary
    lateness: int


def prepare(scaled: Scaled) -> tuple[int, Data] | None:
    if not scaled.is_walked:
        return None
    stops = scaled.stops
    windows = [
        several or [one]
        for several, one in zip(stops.windows, zip(stops.earliest, stops.latest, strict=True), strict=True)
    ]
    first_window = np.cumsum([0, *map(len, windows)])
    opens, closes = np.array([window for own in windows for window in own]).T
    earliest, latest, duration = np.array([vehicle.driver_break or NO_BREAK for vehicle in scaled.vehicles], float).T
    return 1, Data(
        times=scaled.once(releases.data_of),
        first_window=first_window,
        opens=scaled.times(opens),
        closes=scaled.time_limits(closes),
        due=scaled.time_limits(scaled.due),
        break_earliest=scaled.times(earliest),
        break_latest=scaled.time_limits(latest),
        break_duration=scaled.durations(duration),
        rested_from=np.where(scaled.is_under_way & (duration > 0), ENDLESS, scaled.times(earliest + duration)),
    )


def price(problem: ProblemData, rule: Chain, plan: Plan, move: Move, ceiling: Ceiling) -> Price:
    data, vehicle_type = rule.data, move.vehicle_type
    hours, rested_from = data.times.schedule, data.rested_from[vehicle_type]
    leaving = _trip_release(data, plan, move, DEPOT) + data.times.loading[vehicle_type]
    leaving, lowest, least = max(leaving, hours.leaves_from[vehicle_type]), 0, INFEASIBLE
    # Ends: each later start passes the end of a window or of the break.
    while leaving <= hours.leaves_by[vehicle_type] and leaving < ENDLESS:
        found = _walk(problem, data, plan, move, leaving, ceiling)
        violation = found.timing.warp + excess(shift_of(found.timing), hours.max_shift[vehicle_type])
        charge = cost(hours, 0, vehicle_type, found.timing) + LATENESS_WEIGHT * min(found.lateness, MOST_LATENESS)
        if violation < least or (violation == least and charge < lowest):
            lowest, least = charge, violation
        if violation == 0 and len(hours.shift_rate) == 0:
            break
        has_waited = found.timing.warp == 0 and shift_of(found.timing) > found.timing.duration
        later = max(leaving, found.timing.latest) + 1 if has_waited else ENDLESS
        leaving = min(later, rested_from) if leaving < rested_from else later
    return Price(lowest, at_least(problem, least))


def _walk(problem: ProblemData, data: Data, plan: Plan, move: Move, leaving: int, ceiling: Ceiling) -> Label:
    """Follow one label on which the break is still to come, and one on which it has been taken."""
    vehicle_type, hours = move.vehicle_type, data.times.schedule
    start = Label(Summary(0, leaving, hours.leaves_by[vehicle_type], 0), 0)
    no_way = Label(Summary(0, 0, 0, MOST_VIOLATION), 0)
    before_break, after_break = (start, no_way) if leaving < data.rested_from[vehicle_type] else (no_way, start)
    pause, link = data.break_duration[vehicle_type], link_along(plan.routes, move, DEPOT)
    # Ends: it follows the route.
    while link.end != NO_NODE and not is_above(min(before_break.timing.warp, after_break.timing.warp), ceiling):
        time, node = leg_of(problem, vehicle_type, link).time, link.end
        rested = data.break_earliest[vehicle_type] + pause
        with_break, driving = (
            Summary(time + pause, rested, data.break_latest[vehicle_type], 0),
            Summary(time, 0, ENDLESS, 0),
        )
        after_break = _better(_extended(after_break, driving), _extended(before_break, with_break))
        before_break = _extended(before_break, driving)
        if node == DEPOT:
            end = of_end(hours, 0, vehicle_type)
            after_break, before_break = _extended(after_break, end), _extended(before_break, end)
            break
        release = _trip_release(data, plan, move, node) if data.times.release[node] == RELOAD else 0
        after_break = _served(data, after_break, node, release)
        before_break = _served(data, before_break, node, release)
        link = link_along(plan.routes, move, node)
    before_break = _extended(before_break, Summary(0, 0, data.break_latest[vehicle_type], 0))
    return before_break if before_break.timing.warp <= after_break.timing.warp else after_break


def _extended(label: Label, stretch: Summary) -> Label:
    return Label(merge(label.timing, Leg(0, 0), stretch), label.lateness)


def _better(one: Label, other: Label) -> Label:
    if one.timing.warp != other.timing.warp:
        return one if one.timing.warp < other.timing.warp else other
    return one if one.timing.finish + one.lateness <= other.timing.finish + other.lateness else other


def _served(data: Data, label: Label, node: int, release: int) -> Label:
    window, arrival, service = data.first_window[node], label.timing.finish, data.times.schedule.service[node]
    while window + 1 < data.first_window[node + 1] and data.closes[window] < arrival:  # ends: the stop's windows do
        window += 1
    opens, closes = max(release, data.opens[window]), data.closes[window]
    timing = merge(label.timing, Leg(0, 0), Summary(service, opens + service, closes, excess(release, closes)))
    return Label(timing, label.lateness + max(0, arrival - data.due[node]))


def _trip_release(data: Data, plan: Plan, move: Move, depot: int) -> int:
    """Return the last release among the stops of the trip that begins at this depot visit."""
    release, node = 0, link_along(plan.routes, move, depot).end
    while node > DEPOT and data.times.release[node] != RELOAD:
        release, node = max(release, data.times.release[node]), link_along(plan.routes, move, node).end
    return release


RULE = Rule(prepare, Data._make([releases.UNUSED, *[NOTHING] * (len(Data._fields) - 1)]), price, price, words=0)
