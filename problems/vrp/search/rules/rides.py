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
from agileopt.problems.vrp.search.kernels.moves import Link, Move, link_along
from agileopt.problems.vrp.search.kernels.problem_data import ProblemData
from agileopt.problems.vrp.search.kernels.routes import Plan, Routes
from agileopt.problems.vrp.search.kernels.violations import MOST_VIOLATION, Ceiling, Price, excess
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

# Kept of a node: the first pickup whose ride goes on past it, or DEPOT; the excess of the rides that have begun by then;
# when its service may start; and when that started and ended in the last pass.
OLDEST_RIDE, EXCESS_SO_FAR, OPENS, STARTED, LEFT = WORDS = range(5)
PASSED = -1  # as OPENS, while `refresh` looks for the oldest rides


class Data(NamedTuple):
    longest: Vector  # by node: a pickup's limit; else ENDLESS


def prepare(scaled: Scaled) -> tuple[int, Data] | None:
    if not (scaled.instance.limits_rides and scaled.pairs):
        return None
    longest = np.full(len(scaled.nodes), np.inf)
    for pickup, _, _ in scaled.pairs:
        longest[pickup] = scaled.instance.ride_limit(scaled.nodes[pickup])
    return 1, Data(scaled.time_limits(longest))


def price(problem: ProblemData, rule: Chain, plan: Plan, move: Move, ceiling: Ceiling) -> Price:
    """Only the rides that a move can change are walked. The excess of those before and after them is stored."""
    routes, words, start, too_long = plan.routes, plan.summaries, move.first.start, 0
    node = move.first.end
    if start != DEPOT:
        oldest = words[_address(problem, rule, start) + OLDEST_RIDE]
        node = node if oldest == DEPOT else oldest
        last_kept = start if oldest == DEPOT else routes.before[oldest]
        too_long = 0 if last_kept == DEPOT else words[_address(problem, rule, last_kept) + EXCESS_SO_FAR]
    while node > DEPOT and node != move.resume:
        onward = link_along(routes, move, node)
        too_long, node = too_long + _excess_of(problem, rule.data, routes, move, onward), onward.end
    if node > DEPOT:
        total = words[_address(problem, rule, routes.last[routes.route[node]]) + EXCESS_SO_FAR]
        before = routes.before[node]
        too_long += total - (0 if before == DEPOT else words[_address(problem, rule, before) + EXCESS_SO_FAR])
    return Price(0, at_least(problem, min(too_long, MOST_VIOLATION)))


def _excess_of(problem: ProblemData, data: Data, routes: Routes, move: Move, link: Link) -> int:
    """Return by how much the ride that begins with a leg is too long, if there is one."""
    pickup, vehicle_type, hours = link.start, move.vehicle_type, problem.walks.times.schedule
    if data.longest[pickup] >= ENDLESS:
        return 0
    ride, delivery = of_stop(hours, 0, vehicle_type, pickup), problem.partner[pickup]
    while link.end > DEPOT and link.start != delivery:  # ends: it follows the route
        ride = merge(ride, leg_of(problem, vehicle_type, link), of_stop(hours, 0, vehicle_type, link.end))
        link = link_along(routes, move, link.end)
    return excess(shift_of(ride) - hours.service[pickup] - hours.service[delivery], data.longest[pickup])


@out_of_line
def refresh(problem: ProblemData, rule: Chain, plan: Plan, move: Move, ceiling: Ceiling) -> Price:
    """Return the price of the rides by themselves, or else what the waits that they need add to the other rules'."""
    routes, words, too_long, oldest = plan.routes, plan.summaries, 0, DEPOT
    waiting, is_kept = _price_of_waits(problem, rule, plan, move)
    node = routes.first[move.route]
    while node != DEPOT:
        at = _address(problem, rule, node)
        too_long += 0 if is_kept else _excess_of(problem, rule.data, routes, move, link_along(routes, move, node))
        words[at + OPENS], oldest = PASSED, node if oldest == DEPOT else oldest
        while oldest != DEPOT and not _is_under_way(problem, rule, plan, oldest):  # ends: at this node
            oldest = DEPOT if oldest == node else routes.after[oldest]
        words[at + OLDEST_RIDE], words[at + EXCESS_SO_FAR], node = oldest, too_long, routes.after[node]
    return Price(0, at_least(problem, min(too_long, MOST_VIOLATION))) if too_long > 0 else waiting


def _price_of_waits(problem: ProblemData, rule: Chain, plan: Plan, move: Move) -> tuple[Price, bool]:
    """Also return whether some timetable keeps all rides and windows."""
    hours, words, vehicle_type, node = (
        problem.walks.times.schedule,
        plan.summaries,
        move.vehicle_type,
        plan.routes.first[move.route],
    )
    while node != DEPOT:
        at = _address(problem, rule, node)
        words[at + OPENS] = words[at + STARTED] = words[at + LEFT] = hours.earliest[node]
        node = plan.routes.after[node]
    plain_cost, charge, fault, is_kept = 0, 0, 0, False
    for turn in range(plan.routes.stops[move.route] // 2 + 2):  # one pass for each ride suffices
        label, too_long = _relaxed(problem, rule, plan, move)
        timing = label.timing
        if label.is_pushing:
            timing = Summary(timing.duration, timing.finish, hours.leaves_from[vehicle_type], timing.warp)
        charge, is_kept = cost(hours, 0, vehicle_type, timing) + label.lateness, too_long + timing.warp == 0
        if turn == 0:  # the other rules have priced this timetable
            plain_cost = charge
        else:
            fault = too_long + timing.warp + excess(shift_of(timing), hours.max_shift[vehicle_type])
        if too_long == 0 or timing.warp > 0:
            break
    return Price(max(0, charge - plain_cost), at_least(problem, min(fault, MOST_VIOLATION))), is_kept


def _is_under_way(problem: ProblemData, rule: Chain, plan: Plan, node: int) -> bool:
    """Tell whether a node is a pickup whose delivery `refresh` has not come to."""
    delivery = problem.partner[node]
    if delivery <= 0:
        return False
    is_elsewhere = plan.routes.route[delivery] != plan.routes.route[node]
    return is_elsewhere or plan.summaries[_address(problem, rule, delivery) + OPENS] != PASSED


def _relaxed(problem: ProblemData, rule: Chain, plan: Plan, move: Move) -> tuple[Label, int]:
    """Drive the route, and put off the pickups of the rides that are too long. Also return by how much those are."""
    hours, visits = problem.walks.times.schedule, problem.walks.visits
    data, times, vehicle_type, too_long = rule.data, plan.summaries, move.vehicle_type, 0
    leaving, link = hours.leaves_from[vehicle_type], link_along(plan.routes, move, DEPOT)
    label, driving, paused = first_label(leaving, hours.leaves_by[vehicle_type]), 0, 0
    while True:  # ends: with the route
        time, node = leg_of(problem, vehicle_type, link).time, link.end
        pausing = pause_time(visits, vehicle_type, driving + time) - paused
        label, driving, paused = (
            extended(label, Summary(time + pausing, 0, ENDLESS, 0)),
            driving + time,
            paused + pausing,
        )
        if node == DEPOT:
            return extended(label, of_end(hours, 0, vehicle_type)), too_long
        at, stay = _address(problem, rule, node), stay_at(visits, vehicle_type, link)
        label = served(visits, label, node, (times[at + OPENS], hours.latest[node]), stay, leaving)
        times[at + STARTED], times[at + LEFT] = label.timing.finish - stay, label.timing.finish
        if problem.partner[node] < 0:
            pickup = _address(problem, rule, -problem.partner[node])
            over = excess(times[at + STARTED] - times[pickup + LEFT], data.longest[-problem.partner[node]])
            if over > 0:
                times[pickup + OPENS], too_long = times[pickup + STARTED] + over, too_long + over
        link = link_along(plan.routes, move, node)


def _address(problem: ProblemData, rule: Chain, node: int) -> int:
    return node * problem.summary_words + rule.offset


RULE = Rule(prepare, Data(NOTHING), price, refresh, words=len(WORDS))
