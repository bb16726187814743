"""Limits on the time from a pair's pickup to its delivery, as in the dial-a-ride problem (Cordeau and Laporte, 2003).

A move is priced by each ride's least length by itself, which takes a walk from each pickup to its delivery. That is
necessary, but a wait before one pickup may also lengthen another ride. So a route that is evaluated gets the exact test too:
pickups are put off until no ride is too long, by Bellman and Ford's relaxation, and the schedule then has to hold.
"""

from typing import NamedTuple

import numpy as np

from agileopt.kernel import Vector
from agileopt.kernel.linker import out_of_line
from agileopt.problems.routing.kernels import DEPOT
from agileopt.problems.vrp.search.kernels.moves import Move, link_along
from agileopt.problems.vrp.search.kernels.problem_data import ProblemData
from agileopt.problems.vrp.search.kernels.routes import Plan
from agileopt.problems.vrp.search.kernels.violations import Ceiling, Price, excess
from agileopt.problems.vrp.search.rules import schedule, visits
from agileopt.problems.vrp.search.rules.protocol import Chain, Rule, at_least, leg_of
from agileopt.problems.vrp.search.rules.schedule import (
    Summary,
    cost,
    merge,
    of_end,
    of_stop,
    shift_of,
)
from agileopt.problems.vrp.search.rules.visits import Label, extended, first_label, pause_time, served, stay_at
from agileopt.problems.vrp.search.scaling import ENDLESS, NOTHING, Scaled

OPENS, STARTED, LEFT = WORDS = range(3)  # kept of a node: when its service may start; and its times in the last pass


class Data(NamedTuple):
    hours: schedule.Data
    visits: visits.Visits
    longest: Vector  # by node: a pickup's limit; else ENDLESS


def prepare(scaled: Scaled) -> tuple[int, Data] | None:
    if not (scaled.instance.limits_rides and scaled.pairs):
        return None
    longest = np.full(len(scaled.nodes), np.inf)
    for pickup, _, _ in scaled.pairs:
        longest[pickup] = scaled.instance.ride_limit(scaled.nodes[pickup])
    return 1, Data(scaled.once(schedule.data_of), scaled.once(visits.visits_of), scaled.time_limits(longest))


def price(problem: ProblemData, rule: Chain, plan: Plan, move: Move, ceiling: Ceiling) -> Price:
    data, routes, vehicle_type, too_long = rule.data, plan.routes, move.vehicle_type, 0
    node = link_along(routes, move, DEPOT).end
    while node > DEPOT:
        onward = link_along(routes, move, node)
        if data.longest[node] < ENDLESS:
            ride, link = of_stop(data.hours, 0, vehicle_type, node), onward
            while link.end > DEPOT and link.start != problem.partner[node]:  # ends: it follows the route
                ride = merge(ride, leg_of(problem, vehicle_type, link), of_stop(data.hours, 0, vehicle_type, link.end))
                link = link_along(routes, move, link.end)
            ends = data.hours.service[node] + data.hours.service[problem.partner[node]]
            too_long += excess(shift_of(ride) - ends, data.longest[node])
        node = onward.end
    return Price(0, at_least(problem, too_long))


@out_of_line
def refresh(problem: ProblemData, rule: Chain, plan: Plan, move: Move, ceiling: Ceiling) -> Price:
    """Return the price of the rides by themselves, or else what the waits that they need add to the schedule's."""
    hours, routes, vehicle_type = rule.data.hours, plan.routes, move.vehicle_type
    alone, node = price(problem, rule, plan, move, ceiling), routes.first[move.route]
    while node != DEPOT:
        at = _address(problem, rule, node)
        plan.summaries[at + OPENS] = plan.summaries[at + STARTED] = plan.summaries[at + LEFT] = hours.earliest[node]
        node = routes.after[node]
    if alone.violation > 0:
        return alone
    plain_cost, charge, fault = 0, 0, 0
    for turn in range(routes.stops[move.route] + 1):
        label, too_long = _relaxed(problem, rule, plan, move)
        timing = label.timing
        if label.is_pushing:
            timing = Summary(timing.duration, timing.finish, hours.leaves_from[vehicle_type], timing.warp)
        charge = cost(hours, 0, vehicle_type, timing) + label.lateness
        plain_cost = charge if turn == 0 else plain_cost
        if turn == 0 and (too_long == 0 or timing.warp > 0):  # the other rules have priced this timetable
            break
        fault = too_long + timing.warp + excess(shift_of(timing), hours.max_shift[vehicle_type])
        if too_long == 0 or timing.warp > 0:
            break
    return Price(max(0, charge - plain_cost), at_least(problem, fault))


def _relaxed(problem: ProblemData, rule: Chain, plan: Plan, move: Move) -> tuple[Label, int]:
    """Drive the route, and put off the pickups of the rides that are too long. Also return by how much those are."""
    data, times, vehicle_type, too_long = rule.data, plan.summaries, move.vehicle_type, 0
    leaving, link = data.hours.leaves_from[vehicle_type], link_along(plan.routes, move, DEPOT)
    label, driving, paused = first_label(leaving, data.hours.leaves_by[vehicle_type]), 0, 0
    while True:  # ends: with the route
        time, node = leg_of(problem, vehicle_type, link).time, link.end
        pausing = pause_time(data.visits, vehicle_type, driving + time) - paused
        label, driving, paused = (
            extended(label, Summary(time + pausing, 0, ENDLESS, 0)),
            driving + time,
            paused + pausing,
        )
        if node == DEPOT:
            return extended(label, of_end(data.hours, 0, vehicle_type)), too_long
        at, stay = _address(problem, rule, node), stay_at(data.visits, vehicle_type, link)
        label = served(data.visits, label, node, (times[at + OPENS], data.hours.latest[node]), stay, leaving)
        times[at + STARTED], times[at + LEFT] = label.timing.finish - stay, label.timing.finish
        if problem.partner[node] < 0:
            pickup = _address(problem, rule, -problem.partner[node])
            over = excess(times[at + STARTED] - times[pickup + LEFT], data.longest[-problem.partner[node]])
            if over > 0:
                times[pickup + OPENS], too_long = times[pickup + STARTED] + over, too_long + over
        link = link_along(plan.routes, move, node)


def _address(problem: ProblemData, rule: Chain, node: int) -> int:
    return node * problem.summary_words + rule.offset


RULE = Rule(prepare, Data(schedule.UNUSED, visits.UNUSED, NOTHING), price, refresh, words=len(WORDS))
