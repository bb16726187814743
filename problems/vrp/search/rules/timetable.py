"""The times that have no summary of a fixed size: several windows, breaks, priced lateness, varying stays, and traffic.

The route is walked; by then the schedule's rule has ruled out most moves. A walk from one time of leaving takes the first
open window at each stop, and the best leg for each break. Those choices stay the best up to some later time of leaving,
from which the next walk starts. A route that misses its windows or a break gets the time warp of such a walk.

A walk weighs only two counts of breaks at a time. Where the windows of breaks overlap, it may thus miss a timetable that
the checker finds; it never passes a route that the checker refuses.
"""

from typing import NamedTuple

import numpy as np

from agileopt.kernel import Reals, Vector
from agileopt.kernel.linker import out_of_line
from agileopt.problems.routing.kernels import DEPOT
from agileopt.problems.vrp.search.kernels.moves import NO_NODE, Link, Move, link_along
from agileopt.problems.vrp.search.kernels.problem_data import ProblemData
from agileopt.problems.vrp.search.kernels.routes import Plan
from agileopt.problems.vrp.search.kernels.switches import has_breaks, has_reloads
from agileopt.problems.vrp.search.kernels.violations import INFEASIBLE, MOST_VIOLATION, Ceiling, Price, excess, is_above
from agileopt.problems.vrp.search.rules import driving, releases, visits
from agileopt.problems.vrp.search.rules.driving import (
    driven,
    is_in_traffic,
    last_closing,
    leaving_for,
    limits_loads,
    overload_at_break,
    rested,
    window_for,
)
from agileopt.problems.vrp.search.rules.protocol import Chain, Rule, at_least, leg_of
from agileopt.problems.vrp.search.rules.releases import RELOAD
from agileopt.problems.vrp.search.rules.schedule import Summary, cost, of_end, shift_of
from agileopt.problems.vrp.search.rules.visits import Label, extended, first_label, pause_time, served, stay_at
from agileopt.problems.vrp.search.scaling import ENDLESS, NO_REALS, NOTHING, Scaled

MOST_WALKS = 64  # for one price
WITHOUT_BREAK, BREAK_EARLIER, BREAK_HERE = range(3)  # the ways along a leg
DRIVING_RATE, SERVICE_RATE, RATES = range(3)  # the columns of `Data.rates`


class OwnData(NamedTuple):
    windows: driving.Windows  # by node
    breaks: driving.Breaks
    traffic: driving.Traffic
    max_driving_time: Vector  # by vehicle type. Without traffic, the rule in `limits` sees to this and to its rate
    rates: Reals  # [vehicle type, column]


class Data(NamedTuple):
    """That, with `ProblemData.walks`."""

    times: releases.Data
    visits: visits.Visits
    windows: driving.Windows
    breaks: driving.Breaks
    traffic: driving.Traffic
    max_driving_time: Vector
    rates: Reals


class Walk(NamedTuple):
    label: Label
    paused: int
    serving: int


class Outcome(NamedTuple):
    cost: int
    violation: int
    duration: int  # of driving and service


def prepare(scaled: Scaled) -> tuple[int, OwnData] | None:
    if not scaled.is_walked:
        return None
    stops, has_traffic = scaled.stops, scaled.instance.traffic is not None
    outer = zip(stops.earliest, stops.latest, strict=True)
    rates = scaled.by_type("cost_per_driving_time") * has_traffic, scaled.by_type("cost_per_service_time")
    return 1, OwnData(
        windows=driving.windows_of(
            scaled, [several or [one] for several, one in zip(stops.windows, outer, strict=True)]
        ),
        breaks=driving.breaks_of(scaled),
        traffic=driving.traffic_of(scaled),
        max_driving_time=scaled.time_limits(np.where(has_traffic, scaled.by_type("max_driving_time"), np.inf)),
        rates=np.column_stack(rates) * (scaled.cost_scale / scaled.time_scale),
    )


def price(problem: ProblemData, rule: Chain, plan: Plan, move: Move, ceiling: Ceiling) -> Price:
    best = _cheapest(problem, rule.data, plan, move, ceiling)
    return Price(best.cost, at_least(problem, best.violation))


def refresh(problem: ProblemData, rule: Chain, plan: Plan, move: Move, ceiling: Ceiling) -> Price:
    best = _cheapest(problem, rule.data, plan, move, ceiling)
    if problem.balance.weight:
        plan.routes.duration[move.route] = problem.balance.elapsed[move.vehicle_type] + best.duration
    return Price(best.cost, at_least(problem, best.violation))


@out_of_line
def _cheapest(problem: ProblemData, own: OwnData, plan: Plan, move: Move, ceiling: Ceiling) -> Outcome:
    walks = problem.walks
    data = Data(walks.times, walks.visits, own.windows, own.breaks, own.traffic, own.max_driving_time, own.rates)
    vehicle_type, hours, best = move.vehicle_type, data.times.schedule, Outcome(0, INFEASIBLE, 0)
    leaving, end = _first_departure(problem, data, plan, move), _breaks_end(data, vehicle_type)
    for _ in range(MOST_WALKS):
        if leaving > hours.leaves_by[vehicle_type] or leaving >= ENDLESS:
            break
        pause = data.breaks.first[vehicle_type] if has_breaks() else 0
        while pause < end and data.breaks.rested_from[pause] <= leaving:  # ends: its breaks do
            if overload_at_break(problem, data.breaks, plan.routes, move, pause, DEPOT) > 0:
                break
            pause += 1
        walk = _walk(problem, data, plan, move, leaving, pause, ceiling)
        found = _judged(data, vehicle_type, walk, leaving)
        is_better = found.violation < best.violation or (found.violation == best.violation and found.cost < best.cost)
        best = found if is_better else best
        if is_in_traffic(data.traffic) or (found.violation == 0 and len(hours.shift_rate) == 0):
            break
        later = (
            ENDLESS
            if walk.label.is_pushing and not is_better
            else _next_departure(data, vehicle_type, walk.label, leaving)
        )
        leaving = (
            min(later, data.breaks.rested_from[pause])
            if pause < end and leaving < data.breaks.rested_from[pause]
            else later
        )
    return best


def _breaks_end(data: Data, vehicle_type: int) -> int:
    return data.breaks.first[vehicle_type + 1] if has_breaks() else 0


def _first_departure(problem: ProblemData, data: Data, plan: Plan, move: Move) -> int:
    """In traffic it is the only one: in time for the first stop, and not during a break."""
    vehicle_type, hours, link = move.vehicle_type, data.times.schedule, link_along(plan.routes, move, DEPOT)
    loaded = _trip_release(data, plan, move, DEPOT) + data.times.loading[vehicle_type]
    leaving = ready = max(loaded, hours.leaves_from[vehicle_type])
    if is_in_traffic(data.traffic) and hours.leaves_by[vehicle_type] >= ENDLESS and link.end > DEPOT:
        leaving = max(
            ready, leaving_for(data.traffic, hours.earliest[link.end], leg_of(problem, vehicle_type, link).time)
        )
        for pause in range(data.breaks.first[vehicle_type], _breaks_end(data, vehicle_type)):
            last_chance = window_for(data.breaks.windows, pause, 0)[1]
            if last_chance < leaving < data.breaks.rested_from[pause]:
                leaving = last_chance if last_chance >= ready else data.breaks.rested_from[pause]
    return leaving


def _next_departure(data: Data, vehicle_type: int, label: Label, leaving: int) -> int:
    """Return the next time of leaving from which the cost changes at another rate, or ENDLESS if no wait is left."""
    timing, hours = label.timing, data.times.schedule
    if timing.warp > 0 or timing.finish - (leaving if label.is_pushing else timing.latest) <= timing.duration:
        return ENDLESS
    if not label.is_pushing:
        return max(leaving, timing.latest) + 1
    later = min(timing.latest, timing.finish - timing.duration)
    for side in range(2):
        at_limit = timing.finish - (hours.max_shift[vehicle_type] if side else hours.overtime_after[vehicle_type])
        later = min(later, at_limit) if at_limit > leaving else later
    return max(later, leaving + 1)


def _judged(data: Data, vehicle_type: int, walk: Walk, leaving: int) -> Outcome:
    label, hours, timing = walk.label, data.times.schedule, walk.label.timing
    if label.is_pushing or is_in_traffic(data.traffic):
        timing = Summary(timing.duration, timing.finish, leaving, timing.warp)
    at_wheel, rates = label.driving - walk.paused, RATES * vehicle_type
    violation = timing.warp + excess(shift_of(timing), hours.max_shift[vehicle_type])
    violation += excess(at_wheel, data.max_driving_time[vehicle_type])
    violation += excess(at_wheel + walk.serving, hours.max_duration[vehicle_type])
    charge = cost(hours, 0, vehicle_type, timing) + label.lateness
    charge += int(float(at_wheel) * data.rates[rates + DRIVING_RATE])
    charge += int(float(walk.serving) * data.rates[rates + SERVICE_RATE])
    return Outcome(charge, violation, at_wheel + walk.serving)


def _walk(problem: ProblemData, data: Data, plan: Plan, move: Move, leaving: int, pause: int, ceiling: Ceiling) -> Walk:
    """Follow one label on which the break `pause` is still to come, and one on which it has been taken."""
    vehicle_type, end = move.vehicle_type, _breaks_end(data, move.vehicle_type)
    before, after = first_label(leaving, data.times.schedule.leaves_by[vehicle_type]), _no_way()
    link, usual, paused, serving = link_along(plan.routes, move, DEPOT), 0, 0, 0
    # ends: with the route
    while link.end != NO_NODE and not is_above(min(before.timing.warp, after.timing.warp), ceiling):
        time, stay, release = leg_of(problem, vehicle_type, link).time, 0, 0
        pausing = pause_time(data.visits, vehicle_type, usual + time) - paused
        if link.end != DEPOT:
            stay = stay_at(data.visits, vehicle_type, link)
            if has_reloads() and len(data.times.release) > 0 and data.times.release[link.end] == RELOAD:
                release = _trip_release(data, plan, move, link.end)
        usual, paused, serving = usual + time, paused + pausing, serving + stay
        unrested, resting, way = _on_leg(before, time + pausing), _on_leg(after, time + pausing), WITHOUT_BREAK
        while True:  # ends: it tries each way once for each break
            label = resting if way == BREAK_EARLIER else unrested
            if way == BREAK_HERE:
                label = rested(data.traffic, data.breaks, label, pause)
                label = _at_fault(label, overload_at_break(problem, data.breaks, plan.routes, move, pause, link.start))
            arrived = _arrived(data, vehicle_type, label, link, stay, release, leaving)
            if way == WITHOUT_BREAK:
                before = arrived
            elif way == BREAK_EARLIER or _is_better(arrived, after):
                after, resting = arrived, label
            if pause >= end:
                break
            if way == BREAK_EARLIER and _is_too_soon(data, before, pause):
                break
            if way == BREAK_HERE and before.timing.finish <= last_closing(data.breaks.windows, pause):
                break
            if way == BREAK_HERE:  # it can wait no longer, so the next one is weighed
                unrested, resting, after, pause = resting, _no_way(), _no_way(), pause + 1
            way = WITHOUT_BREAK if way == BREAK_HERE else way + 1
        if link.end == DEPOT:
            break
        link = link_along(plan.routes, move, link.end)
    for due in range(pause, end if link.end == DEPOT else pause):  # after the return
        fault = overload_at_break(problem, data.breaks, plan.routes, move, due, link.start)
        deadline = Summary(0, 0, last_closing(data.breaks.windows, due), fault)
        before, after = extended(before, deadline), after if due == pause else extended(after, deadline)
    return Walk(after if has_breaks() and after.timing.warp < before.timing.warp else before, paused, serving)


def _no_way() -> Label:
    return Label(Summary(0, 0, 0, MOST_VIOLATION), 0, 0, 0, 0)


def _on_leg(label: Label, time: int) -> Label:
    return Label(label.timing, time, label.driving, label.lateness, label.is_pushing)


def _at_fault(label: Label, violation: int) -> Label:
    return extended(label, Summary(0, 0, ENDLESS, violation)) if violation > 0 else label


def _is_better(one: Label, other: Label) -> bool:
    """Tell whether a label breaks the rules less, or else is ready sooner and less late, or else has driven less."""
    if one.timing.warp != other.timing.warp:
        return one.timing.warp < other.timing.warp
    lead = other.timing.finish + other.lateness - one.timing.finish - one.lateness
    return lead > 0 or (lead == 0 and one.driving < other.driving)


def _is_too_soon(data: Data, served: Label, pause: int) -> bool:
    """Tell whether a break loses nothing by coming after this service. In traffic, timetables then put it off."""
    if limits_loads(data.breaks) or not is_in_traffic(data.traffic):
        return False
    return served.timing.finish <= window_for(data.breaks.windows, pause, 0)[0]


def _arrived(data: Data, vehicle_type: int, label: Label, link: Link, stay: int, release: int, leaving: int) -> Label:
    """Drive to the end of the leg, and serve the node there."""
    label = driven(data.traffic, label, ENDLESS)
    if link.end == DEPOT:
        return extended(label, of_end(data.times.schedule, 0, vehicle_type))
    opens, closes = window_for(data.windows, link.end, label.timing.finish)
    return served(data.visits, label, link.end, (max(opens, release), closes), stay, leaving)


def _trip_release(data: Data, plan: Plan, move: Move, depot: int) -> int:
    """Return the last release among the stops of the trip that begins at this depot visit."""
    release, node = 0, link_along(plan.routes, move, depot).end if len(data.times.release) > 0 else DEPOT
    while node > DEPOT and data.times.release[node] != RELOAD:
        release, node = max(release, data.times.release[node]), link_along(plan.routes, move, node).end
    return release


UNUSED = OwnData(driving.NO_WINDOWS, driving.NO_BREAKS, driving.NO_TRAFFIC, NOTHING, NO_REALS)
RULE = Rule(prepare, UNUSED, price, refresh, words=0)
