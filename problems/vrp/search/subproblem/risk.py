"""The rule in `rules.punctuality` for a subproblem's routes. It has no summary, so a whole route is walked."""

from typing import NamedTuple

from agileopt.kernel import block_sum, spread
from agileopt.problems.routing.kernels import DEPOT
from agileopt.problems.vrp.search.kernels.problem_data import ProblemData, travel_time
from agileopt.problems.vrp.search.kernels.routes import Routes
from agileopt.problems.vrp.search.kernels.violations import excess, violation_cost
from agileopt.problems.vrp.search.rules.protocol import at_least
from agileopt.problems.vrp.search.rules.punctuality import Clock, after_stop, departure_of
from agileopt.problems.vrp.search.rules.schedule import Summary
from agileopt.problems.vrp.search.subproblem.layout import CLOSED, Extent, Subproblem
from agileopt.problems.vrp.search.subproblem.timing import Timed, Times

NO_SLOT = -1


class Detour(NamedTuple):
    """A stop that a route would have besides."""

    previous: int  # the slot that it follows, or NO_SLOT
    node: int
    time_into: int
    time_out_of: int


def risk_cost(
    problem: ProblemData, timed: Timed, routes: Routes, subproblem: Subproblem, times: Times, extent: Extent, rate: int
) -> int:
    """Return what the rule charges for the routes of the segments that are marked as changed, once those are timed."""
    cost, own = 0, times.segments
    for segment in spread(extent.segments):
        if subproblem.segments.is_changed[segment] and subproblem.segments.stops[segment] > 0:
            day = Summary(own.duration[segment], own.finish[segment], own.latest[segment], 0)
            cost += route_risk(
                problem, timed, routes, subproblem, segment, day, own.release[segment], Detour(NO_SLOT, 0, 0, 0), rate
            )
    return block_sum(cost)


def route_risk(
    problem: ProblemData,
    timed: Timed,
    routes: Routes,
    subproblem: Subproblem,
    segment: int,
    day: Summary,
    release: int,
    detour: Detour,
    rate: int,
) -> int:
    """`day` and `release` are of the whole route. Its stops before and after the segment are as the plan has them."""
    slots, data, shift = subproblem.slots, timed.punctuality.data, timed.shift
    node, slot, vehicle_type = DEPOT, subproblem.segments.first[segment], subproblem.segments.vehicle_type[segment]
    day = Summary(day.duration << shift, day.finish << shift, day.latest << shift, 0)
    clock = Clock(departure_of(data, vehicle_type, day, release << shift), 0, 0, 0)
    while True:  # ends: with the route
        is_inside = slots.segment[slot] != CLOSED and node == slots.node[slot]
        if is_inside and slot == detour.previous:
            time, following = detour.time_into << shift, detour.node
        elif is_inside or (slot == detour.previous and node == detour.node):
            time, slot = (slots.time[slot] if is_inside else detour.time_out_of) << shift, slots.next[slot]
            following = slots.node[slot]
        else:
            following = routes.first[subproblem.segments.route[segment]] if node == DEPOT else routes.after[node]
            length = routes.leg_in[following] if node == DEPOT else routes.leg[node]
            time = travel_time(problem, vehicle_type, node, following, length)
        if following == DEPOT:
            return violation_cost(at_least(problem, excess(clock.late, 0)), rate)
        node, clock = following, after_stop(data, clock, time, following)
