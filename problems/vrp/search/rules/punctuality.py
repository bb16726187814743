"""Each stop's chance to be on time, where the legs' times are uncertain.

A walk along the route keeps the mean of the clock, and how much later the clock is at the quantile that is asked for. As
in Cornish and Fisher's expansion, that has a *normal* part, for which the legs add up by their squares, and a part for the
*skew*, which goes by the longest leg. Waiting for a window cuts off the early days. That leaves the quantile where it is,
and lifts the mean as in Clark (1961) and Ehmke, Campbell and Urban (2015). The violation is the sum of the times by which
the quantiles are late.

This is an estimate, and it knows nothing of breaks, setups or traffic. A simulation has the last word; see `on_time`.
"""

from typing import NamedTuple

import numpy as np

from agileopt.kernel import Vector
from agileopt.kernel.bits import square_root
from agileopt.kernel.linker import out_of_line
from agileopt.problems.routing.kernels import DEPOT
from agileopt.problems.routing.lognormal import factor_at, normal_quantile
from agileopt.problems.vrp.search.kernels.moves import NO_NODE, Move, link_along, no_link
from agileopt.problems.vrp.search.kernels.problem_data import ProblemData, is_reload
from agileopt.problems.vrp.search.kernels.routes import Plan
from agileopt.problems.vrp.search.kernels.violations import Ceiling, Price, excess
from agileopt.problems.vrp.search.rules import schedule
from agileopt.problems.vrp.search.rules.protocol import Chain, Rule, at_least, leg_of
from agileopt.problems.vrp.search.rules.schedule import Summary, merge
from agileopt.problems.vrp.search.scaling import NOTHING, Scaled

SERVICE, EARLIEST, LATEST, RELEASE, DEADLINE, NODE_COLUMNS = range(6)
LOADING, LEAVES_FROM, LEAVES_BY, BACK_BY, FREE_SHIFT, TYPE_COLUMNS = range(6)
# `Data.by_type` begins with these. The first two are shares of a leg's time. LIFT is the most that waiting adds to the mean,
# as a share of the margin, and LEAVES_LATER tells whether releases or shifts may delay a departure.
NORMAL, SKEW, LIFT, LEAVES_LATER, FIRST_TYPE = range(5)
SHARE_BITS = 12  # the binary places of those shares
SQUARED_SHIFT, MOST_SQUARED = 12, 1 << 30  # a margin is shifted and capped, so that two squares fit 63 bits
NORMAL_DENSITY = 0.4  # at the mean: there, waiting lifts the mean by so many standard deviations


class Data(NamedTuple):
    by_node: Vector
    by_type: Vector


class Clock(NamedTuple):
    mean: int
    normal: int
    skew: int
    late: int  # the violation so far


def prepare(scaled: Scaled) -> tuple[int, Data] | None:
    instance, stops = scaled.instance, scaled.stops
    if not (instance.on_time and instance.travel_spread):
        return None
    times = scaled.once(schedule.data_of)
    is_shortest = instance.timetable == "shortest"
    free_shifts = np.array([0.0 if is_shortest else vehicle.free_shift for vehicle in scaled.vehicles])
    deadlines = np.where(scaled.is_reload, np.inf, scaled.deadlines)
    by_node = times.service, times.earliest, times.latest, scaled.times(stops.release), scaled.time_limits(deadlines)
    loading = scaled.durations(scaled.loading_times)
    by_type = loading, times.leaves_from, times.leaves_by, times.back_by, scaled.time_limits(free_shifts)
    margin, deviations = (
        max(0.0, factor_at(instance.on_time, instance.travel_spread) - 1),
        normal_quantile(instance.on_time),
    )
    normal = min(margin, max(0.0, deviations * instance.travel_spread))
    shares = np.array([normal, margin - normal, NORMAL_DENSITY / max(1.0, deviations)]) * (1 << SHARE_BITS)
    leaves_later = stops.release.any() or np.isfinite(free_shifts).any()
    settings = np.array([*np.ceil(shares), leaves_later], np.int64)
    return 1, Data(np.column_stack(by_node), np.append(settings, np.column_stack(by_type)))


@out_of_line
def price(problem: ProblemData, rule: Chain, plan: Plan, move: Move, ceiling: Ceiling) -> Price:
    link, clock = link_along(plan.routes, move, DEPOT), Clock(_departure(problem, rule.data, plan, move), 0, 0, 0)
    while link.end > DEPOT:
        clock = after_stop(rule.data, clock, leg_of(problem, move.vehicle_type, link).time, link.end)
        link = link_along(plan.routes, move, link.end)
    return Price(0, at_least(problem, excess(clock.late, 0)))


def after_stop(data: Data, clock: Clock, time: int, node: int) -> Clock:
    """Return the clock after a leg of this usual time, and the service at its end."""
    row, normal = node * NODE_COLUMNS, _combined(clock.normal, time * data.by_type[NORMAL] >> SHARE_BITS)
    skew = max(clock.skew, time * data.by_type[SKEW] >> SHARE_BITS)
    margin, opens = normal + skew, data.by_node[row + EARLIEST]
    too_late = excess(clock.mean + time + margin, data.by_node[row + DEADLINE])
    arrival = clock.mean + time - too_late  # as with a time warp, one late stop does not make all later ones late
    mean, overlap = max(arrival, opens), (margin - abs(arrival - opens)) >> SQUARED_SHIFT
    if overlap > 0:
        mean += (overlap * overlap // (margin >> SQUARED_SHIFT) * data.by_type[LIFT] >> SHARE_BITS) << SQUARED_SHIFT
    margin = max(0, arrival + margin - mean)
    skew = max(0, margin - normal)
    return Clock(mean + data.by_node[row + SERVICE], margin - skew, skew, clock.late + too_late)


def _combined(margin: int, added: int) -> int:
    one, other = min(margin >> SQUARED_SHIFT, MOST_SQUARED), min(added >> SQUARED_SHIFT, MOST_SQUARED)
    return int(square_root(one * one + other * other)) << SQUARED_SHIFT


def departure_of(data: Data, vehicle_type: int, day: Summary, release: int) -> int:
    """Return when the timetable lets a vehicle leave. Leaving later for the first stop changes hardly any chance."""
    vehicle = FIRST_TYPE + vehicle_type * TYPE_COLUMNS
    ready = max(data.by_type[vehicle + LEAVES_FROM], release + data.by_type[vehicle + LOADING])
    return max(ready, min(day.latest, day.finish - max(day.duration, data.by_type[vehicle + FREE_SHIFT])))


def _departure(problem: ProblemData, data: Data, plan: Plan, move: Move) -> int:
    vehicle, link = FIRST_TYPE + move.vehicle_type * TYPE_COLUMNS, link_along(plan.routes, move, DEPOT)
    day = Summary(0, data.by_type[vehicle + LEAVES_FROM], data.by_type[vehicle + LEAVES_BY], 0)
    release, is_first_trip = 0, True
    while link.end != NO_NODE and data.by_type[LEAVES_LATER]:  # ends: with the route
        row, stop = link.end * NODE_COLUMNS, Summary(0, 0, data.by_type[vehicle + BACK_BY], 0)
        if link.end != DEPOT:
            service, is_first_trip = data.by_node[row + SERVICE], is_first_trip and not is_reload(problem, link.end)
            stop = Summary(service, data.by_node[row + EARLIEST] + service, data.by_node[row + LATEST], 0)
            release = max(release, data.by_node[row + RELEASE] if is_first_trip else 0)
        day = merge(day, leg_of(problem, move.vehicle_type, link), stop)
        link = no_link() if link.end == DEPOT else link_along(plan.routes, move, link.end)
    return departure_of(data, move.vehicle_type, day, release)


RULE = Rule(prepare, Data(NOTHING, NOTHING), price, price, words=0)
