"""Release times with reloads: loading for a trip begins only when the goods of all its stops are there.

A stop can thus delay the depot visit before it. The summary is the schedule's, with three more fields that let `merge`
apply such a delay to a stretch that has already been summarized. How late a release makes a trip is an estimate, but
whether it does is exact.
"""

from typing import NamedTuple

import numpy as np

from agileopt.kernel import Vector
from agileopt.problems.vrp.search.rules import schedule
from agileopt.problems.vrp.search.rules.protocol import Leg, summarized_rule
from agileopt.problems.vrp.search.rules.schedule import Summary as Timing
from agileopt.problems.vrp.search.rules.schedule import cost as shift_cost
from agileopt.problems.vrp.search.rules.schedule import merge as merge_timings
from agileopt.problems.vrp.search.rules.schedule import of_end as timing_of_end
from agileopt.problems.vrp.search.rules.schedule import of_start as timing_of_start
from agileopt.problems.vrp.search.rules.schedule import of_stop as timing_of_stop
from agileopt.problems.vrp.search.rules.schedule import violation as timing_violation
from agileopt.problems.vrp.search.scaling import NOTHING, Scaled

NO_DEPOT = -1  # as `trip_duration`
RELOAD = -1  # as a node's release


class Data(NamedTuple):
    schedule: schedule.Data
    release: Vector  # by node
    loading: Vector  # by vehicle type: the time that it takes at its start


class Summary(NamedTuple):
    duration: int
    finish: int
    latest: int
    warp: int
    release: int  # the last among the stops before the stretch's first depot
    trip_duration: int  # since loading began at its last depot, without waiting
    trip_latest: int  # that this loading may begin


def data_of(scaled: Scaled) -> Data:
    release = np.where(scaled.is_reload, RELOAD, scaled.times(scaled.stops.release))
    return Data(scaled.once(schedule.data_of), release, scaled.durations(scaled.loading_times))


def prepare(scaled: Scaled) -> tuple[int, Data] | None:
    if not (scaled.has_released_trips and schedule.is_timed(scaled)):
        return None
    return 1, scaled.once(data_of)._replace(schedule=schedule.summarized_data(scaled))


def of_start(data: Data, channel: int, vehicle_type: int) -> Summary:
    timing, loading = timing_of_start(data.schedule, channel, vehicle_type), data.loading[vehicle_type]
    return Summary(timing.duration, timing.finish, timing.latest, 0, 0, loading, timing.latest - loading)


def of_stop(data: Data, channel: int, vehicle_type: int, node: int) -> Summary:
    timing, release = timing_of_stop(data.schedule, channel, vehicle_type, node), data.release[node]
    trip_duration = timing.duration if release == RELOAD else NO_DEPOT
    return Summary(timing.duration, timing.finish, timing.latest, 0, max(0, release), trip_duration, timing.latest)


def of_end(data: Data, channel: int, vehicle_type: int) -> Summary:
    timing = timing_of_end(data.schedule, channel, vehicle_type)
    return Summary(timing.duration, timing.finish, timing.latest, 0, 0, 0, timing.latest)


def merge(first: Summary, leg: Leg, second: Summary) -> Summary:
    finish, late, release = first.finish, 0, max(first.release, second.release)
    trip_duration, trip_latest = second.trip_duration, second.trip_latest
    if first.trip_duration != NO_DEPOT:
        late = max(0, second.release - max(0, first.trip_latest))
        finish, release = max(finish, second.release - late + first.trip_duration), first.release
        if second.trip_duration == NO_DEPOT:
            trip_duration = first.trip_duration + leg.time + second.duration
            trip_latest = min(first.trip_latest, second.latest - leg.time - first.trip_duration) + late
    head = Timing(first.duration, finish, first.latest, first.warp)
    both = merge_timings(head, leg, Timing(second.duration, second.finish, second.latest, second.warp))
    return Summary(both.duration, both.finish, both.latest, both.warp + late, release, trip_duration, trip_latest)


def violation(data: Data, channel: int, vehicle_type: int, summary: Summary) -> int:
    return timing_violation(data.schedule, channel, vehicle_type, summary)


def cost(data: Data, channel: int, vehicle_type: int, summary: Summary) -> int:
    return shift_cost(data.schedule, channel, vehicle_type, summary)


UNUSED = Data(schedule.UNUSED, NOTHING, NOTHING)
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
