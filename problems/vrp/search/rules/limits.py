"""A vehicle's limits on distance, driving time, stops and reloads, and the cost of driving time."""

from typing import NamedTuple

import numpy as np

from agileopt.kernel import Reals, Vector
from agileopt.problems.vrp.search.kernels.violations import MOST_VIOLATION, excess
from agileopt.problems.vrp.search.rules.protocol import Leg, summarized_rule
from agileopt.problems.vrp.search.scaling import NO_REALS, NOTHING, Scaled, limits_of

VISIT_LEGS = 2  # typical legs


class Data(NamedTuple):
    first_reload: int
    visit: int  # the violation of one stop or reload too many
    max_distance: Vector  # by vehicle type, as is the rest
    max_driving_time: Vector
    max_stops: Vector
    max_reloads: Vector
    driving_rate: Reals  # 0 where the cost of distance has it, or the rule in `timetable`


class Summary(NamedTuple):
    distance: int
    driving_time: int
    stops: int
    reloads: int


def prepare(scaled: Scaled) -> tuple[int, Data] | None:
    distance, time, stops, reloads = map(
        scaled.by_type, ("max_distance", "max_driving_time", "max_stops", "max_reloads")
    )
    rates = scaled.by_type("cost_per_driving_time") * (scaled.instance.has_own_times and not scaled.instance.traffic)
    if not (rates.any() or np.isfinite([distance, time, stops, reloads]).any()):
        return None
    return 1, Data(
        first_reload=scaled.first_reload,
        visit=1 + int(VISIT_LEGS * scaled.leg),
        max_distance=limits_of(distance, scaled.distance_scale),
        max_driving_time=scaled.time_limits(time),
        max_stops=limits_of(stops, 1),
        max_reloads=limits_of(reloads, 1),
        driving_rate=rates * (scaled.cost_scale / scaled.time_scale),
    )


def of_terminal(data: Data, channel: int, vehicle_type: int) -> Summary:
    return Summary(0, 0, 0, 0)


def of_stop(data: Data, channel: int, vehicle_type: int, node: int) -> Summary:
    return Summary(0, 0, int(node < data.first_reload), int(node >= data.first_reload))


def merge(first: Summary, leg: Leg, second: Summary) -> Summary:
    return Summary(
        first.distance + leg.length + second.distance,
        first.driving_time + leg.time + second.driving_time,
        first.stops + second.stops,
        first.reloads + second.reloads,
    )


def violation(data: Data, channel: int, vehicle_type: int, summary: Summary) -> int:
    visits = excess(summary.stops, data.max_stops[vehicle_type]) + excess(
        summary.reloads, data.max_reloads[vehicle_type]
    )
    distance = excess(summary.distance, data.max_distance[vehicle_type])
    driving = excess(summary.driving_time, data.max_driving_time[vehicle_type])
    return min(visits * data.visit + distance + driving, MOST_VIOLATION)


def cost(data: Data, channel: int, vehicle_type: int, summary: Summary) -> int:
    return int(float(summary.driving_time) * data.driving_rate[vehicle_type])


RULE = summarized_rule(
    prepare,
    Data(0, 0, NOTHING, NOTHING, NOTHING, NOTHING, NO_REALS),
    Summary,
    of_start=of_terminal,
    of_stop=of_stop,
    of_end=of_terminal,
    merge=merge,
    violation=violation,
    cost=cost,
)
