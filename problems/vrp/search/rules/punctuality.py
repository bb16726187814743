"""Each stop's chance to be on time, where the legs' times are uncertain.

A walk along the route keeps the mean of the clock and its *margin*: how much later it is at the quantile that is asked
for. The margins of independent legs add up by their squares. Waiting for a window cuts off the early days, which leaves
the quantile where it is, and lifts the mean as in Clark (1961) and Ehmke, Campbell and Urban (2015). The violation is the
sum of the times by which the quantiles are late.

This is an estimate, and it knows nothing of breaks, setups or traffic. A simulation has the last word; see `on_time`.
"""

from typing import NamedTuple

import numpy as np

from agileopt.kernel import Vector
from agileopt.kernel.bits import square_root
from agileopt.problems.routing.kernels import DEPOT
from agileopt.problems.routing.lognormal import factor_at, normal_quantile
from agileopt.problems.vrp.search.kernels.moves import Move, link_along
from agileopt.problems.vrp.search.kernels.problem_data import ProblemData, is_reload
from agileopt.problems.vrp.search.kernels.routes import Plan
from agileopt.problems.vrp.search.kernels.violations import Ceiling, Price, excess
from agileopt.problems.vrp.search.rules import schedule
from agileopt.problems.vrp.search.rules.protocol import Chain, Leg, Rule, at_least, leg_of
from agileopt.problems.vrp.search.rules.schedule import Summary, merge
from agileopt.problems.vrp.search.scaling import ENDLESS, NOTHING, Scaled

SERVICE, EARLIEST, LATEST, RELEASE, DEADLINE, NODE_COLUMNS = range(6)
LOADING, LEAVES_FROM, LEAVES_BY, BACK_BY, FREE_SHIFT, TYPE_COLUMNS = range(6)
SHARE_BITS = 10  # the binary places of `Data.margin` and `Data.lift`
SQUARED_SHIFT, MOST_SQUARED = 12, 1 << 30  # a margin is shifted and capped, so that two squares fit 63 bits
NORMAL_DENSITY = 0.4  # at the mean: there, waiting lifts the mean by so many standard deviations


class Data(NamedTuple):
    by_node: Vector
    by_type: Vector
    margin: int  # of one leg, as a share of its time
    lift: int  # the most that waiting adds to the mean, as a share of the margin
    leaves_later: int  # whether releases or shifts may delay a departure


def prepare(scaled: Scaled) -> tuple[int, Data] | None:
    instance, stops, times = scaled.instance, scaled.stops, scaled.once(schedule.data_of)
    if not (instance.on_time and instance.travel_spread):
        return None
    is_shortest = instance.timetable == "shortest"
    free_shifts = np.array([0.0 if is_shortest else vehicle.free_shift for vehicle in scaled.vehicles])
    deadlines = np.where(scaled.is_reload, np.inf, scaled.deadlines)
    by_node = times.service, times.earliest, times.latest, scaled.times(stops.release), scaled.time_limits(deadlines)
    loading = scaled.durations(scaled.loading_times)
    by_type = loading, times.leaves_from, times.leaves_by, times.back_by, scaled.time_limits(free_shifts)
    margin = max(0.0, factor_at(instance.on_time, instance.travel_spread) - 1)
    lift = NORMAL_DENSITY / max(1.0, normal_quantile(instance.on_time))
    return 1, Data(
        by_node=np.column_stack(by_node),
        by_type=np.column_stack(by_type),
        margin=int(margin * (1 << SHARE_BITS)),
        lift=int(lift * (1 << SHARE_BITS)),
        leaves_later=int(stops.release.any() or np.isfinite(free_shifts).any()),
    )


def price(problem: ProblemData, rule: Chain, plan: Plan, move: Move, ceiling: Ceiling) -> Price:
    data, vehicle_type, link = rule.data, move.vehicle_type, link_along(plan.routes, move, DEPOT)
    mean, margin, late = _departure(problem, data, plan, move), 0, 0
    while link.end > DEPOT:
        time, row = leg_of(problem, vehicle_type, link).time, link.end * NODE_COLUMNS
        mean, margin = mean + time, _combined(margin, time * data.margin >> SHARE_BITS)
        too_late = excess(mean + margin, data.by_node[row + DEADLINE])
        mean, late = mean - too_late, late + too_late  # as a time warp does
        opens, quantile = data.by_node[row + EARLIEST], mean + margin
        overlap = (margin - abs(mean - opens)) >> SQUARED_SHIFT
        mean = max(mean, opens)
        if overlap > 0:
            mean += (overlap * overlap // (margin >> SQUARED_SHIFT) * data.lift >> SHARE_BITS) << SQUARED_SHIFT
        mean, margin = mean + data.by_node[row + SERVICE], max(0, quantile - mean)
        link = link_along(plan.routes, move, link.end)
    return Price(0, at_least(problem, excess(late, 0)))


def _combined(margin: int, added: int) -> int:
    one, other = min(margin >> SQUARED_SHIFT, MOST_SQUARED), min(added >> SQUARED_SHIFT, MOST_SQUARED)
    return int(square_root(one * one + other * other)) << SQUARED_SHIFT


def _departure(problem: ProblemData, data: Data, plan: Plan, move: Move) -> int:
    """Return when the timetable lets the vehicle leave. Leaving later for the first stop changes hardly any chance."""
    vehicle = move.vehicle_type * TYPE_COLUMNS
    ready = data.by_type[vehicle + LEAVES_FROM]
    if not data.leaves_later:
        return ready
    day, link = Summary(0, ready, data.by_type[vehicle + LEAVES_BY], 0), link_along(plan.routes, move, DEPOT)
    is_first_trip = True
    while link.end > DEPOT:
        row = link.end * NODE_COLUMNS
        service, is_first_trip = data.by_node[row + SERVICE], is_first_trip and not is_reload(problem, link.end)
        stop = Summary(service, data.by_node[row + EARLIEST] + service, data.by_node[row + LATEST], 0)
        day = merge(day, leg_of(problem, move.vehicle_type, link), stop)
        ready = max(ready, data.by_node[row + RELEASE] + data.by_type[vehicle + LOADING] if is_first_trip else 0)
        link = link_along(plan.routes, move, link.end)
    last_leg = leg_of(problem, move.vehicle_type, link) if link.end == DEPOT else Leg(0, 0)
    day = merge(day, last_leg, Summary(0, 0, data.by_type[vehicle + BACK_BY] if link.end == DEPOT else ENDLESS, 0))
    return max(ready, min(day.latest, day.finish - max(day.duration, data.by_type[vehicle + FREE_SHIFT])))


RULE = Rule(prepare, Data(NOTHING, NOTHING, 0, 0, 0), price, price, words=0)
