"""Time windows, a vehicle's hours, the limits on its duration and its shift, and the cost of that shift.

A vehicle that is late for a window goes back in time to its end, and the sum of those jumps is the *time warp* (Nagata,
Bräysy and Dullaert, 2010). So one late stop does not make all later ones late. A stretch that is begun at time t, no later
than `latest`, ends at max(t + `duration` - `warp`, `finish`). This is the duration segment of Vidal et al. (2013). Its
shortest span, waiting included, comes of beginning at `latest`.
"""

from typing import Any, NamedTuple

import numpy as np

from agileopt.kernel import Reals, Vector
from agileopt.problems.vrp.search.kernels.violations import MOST_VIOLATION, excess
from agileopt.problems.vrp.search.rules.protocol import Leg, summarized_rule
from agileopt.problems.vrp.search.scaling import ENDLESS, NO_REALS, NOTHING, Scaled


class Data(NamedTuple):
    service: Vector  # these three, by node
    earliest: Vector
    latest: Vector
    leaves_from: Vector  # the rest, by vehicle type
    leaves_by: Vector
    back_by: Vector
    max_duration: Vector
    max_shift: Vector
    overtime_after: Vector
    overtime_rate: Reals
    shift_rate: Reals  # empty if no shift costs anything here, not even overtime


class Summary(NamedTuple):
    duration: int  # of driving and service
    finish: int
    latest: int
    warp: int


def data_of(scaled: Scaled) -> Data:
    """Where stops have several windows, these are the outer bounds."""
    stops, per_time = scaled.stops, scaled.cost_scale / scaled.time_scale
    leaves_from = scaled.times(scaled.by_type("departure") + scaled.loading_times)
    return Data(
        service=scaled.durations(stops.service),
        earliest=scaled.times(stops.earliest),
        latest=scaled.time_limits(stops.latest),
        leaves_from=leaves_from,
        leaves_by=np.where(scaled.is_under_way, leaves_from, ENDLESS),
        back_by=scaled.time_limits(scaled.by_type("back_by")),
        max_duration=scaled.time_limits(scaled.by_type("max_duration")),
        max_shift=scaled.time_limits(scaled.by_type("max_shift")),
        overtime_after=scaled.time_limits(scaled.by_type("overtime_after")),
        overtime_rate=scaled.by_type("overtime_cost") * per_time,
        shift_rate=scaled.by_type("cost_per_time") * per_time if scaled.pays_for_time else NO_REALS,
    )


def summarized_data(scaled: Scaled) -> Data:
    """Where the rule in `timetable` is in use, it prices the shifts, so a summary must not price them too."""
    data = scaled.once(data_of)
    return data._replace(shift_rate=NO_REALS) if scaled.is_walked else data


def is_timed(scaled: Scaled) -> bool:
    limits = (scaled.stops.latest, *map(scaled.by_type, ("back_by", "max_duration", "max_shift")))
    return any(np.isfinite(limit).any() for limit in limits) or scaled.pays_for_time


def prepare(scaled: Scaled) -> tuple[int, Data] | None:
    """Where there are release times and reloads, the rule in `releases` includes this one."""
    if not is_timed(scaled) or scaled.has_released_trips:
        return None
    return 1, summarized_data(scaled)


def of_start(data: Data, channel: int, vehicle_type: int) -> Summary:
    return Summary(0, data.leaves_from[vehicle_type], data.leaves_by[vehicle_type], 0)


def of_stop(data: Data, channel: int, vehicle_type: int, node: int) -> Summary:
    return Summary(data.service[node], data.earliest[node] + data.service[node], data.latest[node], 0)


def of_end(data: Data, channel: int, vehicle_type: int) -> Summary:
    return Summary(0, 0, data.back_by[vehicle_type], 0)


def merge(first: Summary, leg: Leg, second: Summary) -> Summary:
    arrival = first.finish + leg.time
    late = max(0, arrival - second.latest)
    return Summary(
        first.duration + leg.time + second.duration,
        max(arrival - late + second.duration - second.warp, second.finish),
        min(first.latest, second.latest + late - leg.time - first.duration + first.warp),
        min(first.warp + late + second.warp, MOST_VIOLATION),
    )


def shift_of(summary: Any) -> int:
    return max(summary.duration, summary.finish - summary.latest + summary.warp)


def violation(data: Data, channel: int, vehicle_type: int, summary: Any) -> int:
    too_long = max(shift_of(summary) - data.max_shift[vehicle_type], summary.duration - data.max_duration[vehicle_type])
    return summary.warp + excess(too_long, 0)


def cost(data: Data, channel: int, vehicle_type: int, summary: Any) -> int:
    if len(data.shift_rate) == 0:
        return 0
    shift = shift_of(summary)
    overtime = int(float(max(0, shift - data.overtime_after[vehicle_type])) * data.overtime_rate[vehicle_type])
    return int(float(shift) * data.shift_rate[vehicle_type]) + overtime


UNUSED = Data._make([*[NOTHING] * (len(Data._fields) - 2), NO_REALS, NO_REALS])
RULE = summarized_rule(
    prepare,
    UNUSED,
    Summary,
    of_start=of_start,
    of_stop=of_stop,
    of_end=of_end,
    merge=merge,
    violation=violation,
    cost=cost,
)
prefix: Any = RULE.prefix
suffix: Any = RULE.suffix
