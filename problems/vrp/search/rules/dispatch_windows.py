"""When a route without reloads may leave: after its stops' last release, and by the first of their `leave_by` times.

These are the dispatch windows of Lan, van Doorn, Wouda, Rijal and Bhulai (2024). A route's shift is shortest if it leaves
as late as its windows allow, so a release changes no cost, and only has to come before that time. The rule therefore
stands beside `schedule`, which need not know of it.
"""

from typing import Any, NamedTuple

import numpy as np

from agileopt.kernel import Vector
from agileopt.problems.vrp.search.kernels.violations import excess
from agileopt.problems.vrp.search.rules import schedule
from agileopt.problems.vrp.search.rules.protocol import Leg, summarized_rule
from agileopt.problems.vrp.search.scaling import ENDLESS, NOTHING, Scaled

COLUMNS = 4
SERVICE, LATEST, RELEASE, LEAVE_BY = range(COLUMNS)  # of `Data.by_node`
LOADING, LEAVES_FROM, LEAVES_BY, BACK_BY = range(COLUMNS)  # of `Data.by_type`


class Data(NamedTuple):
    by_node: Vector
    by_type: Vector


class Summary(NamedTuple):
    duration: int  # of driving and service
    latest: int  # that the stretch may begin, for its windows
    release: int
    leave_by: int


def prepare(scaled: Scaled) -> tuple[int, Data] | None:
    """With reloads, the rule in `releases` applies instead."""
    binds = scaled.stops.release.max() > scaled.by_type("departure").min() or scaled.instance.is_future
    if scaled.is_reload.any() or not (binds and (schedule.is_timed(scaled) or scaled.instance.is_future)):
        return None
    times, releases = scaled.once(schedule.data_of), scaled.times(scaled.stops.release)
    by_node = times.service, times.latest, releases, np.full(len(releases), ENDLESS)
    by_type = scaled.durations(scaled.loading_times), times.leaves_from, times.leaves_by, times.back_by
    return 1, Data(np.column_stack(by_node), np.column_stack(by_type))


def of_start(data: Data, channel: int, vehicle_type: int) -> Summary:
    return Summary(0, data.by_type[vehicle_type * COLUMNS + LEAVES_BY], 0, ENDLESS)


def of_stop(data: Data, channel: int, vehicle_type: int, node: int) -> Summary:
    row, values = node * COLUMNS, data.by_node
    return Summary(values[row + SERVICE], values[row + LATEST], values[row + RELEASE], values[row + LEAVE_BY])


def of_end(data: Data, channel: int, vehicle_type: int) -> Summary:
    return Summary(0, data.by_type[vehicle_type * COLUMNS + BACK_BY], 0, ENDLESS)


def merge(first: Summary, leg: Leg, second: Summary) -> Summary:
    return Summary(
        first.duration + leg.time + second.duration,
        min(first.latest, second.latest - leg.time - first.duration),
        max(first.release, second.release),
        min(first.leave_by, second.leave_by),
    )


def loading_time(data: Data, vehicle_type: int) -> int:
    return data.by_type[vehicle_type * COLUMNS + LOADING]


def violation(data: Data, channel: int, vehicle_type: int, summary: Summary) -> int:
    """Lateness that a route has even if it leaves at once is for `schedule` to count."""
    latest = max(summary.latest, data.by_type[vehicle_type * COLUMNS + LEAVES_FROM])
    return excess(summary.release, min(latest - loading_time(data, vehicle_type), summary.leave_by))


RULE = summarized_rule(
    prepare,
    Data(NOTHING, NOTHING),
    Summary,
    of_start=of_start,
    of_stop=of_stop,
    of_end=of_end,
    merge=merge,
    violation=violation,
)
prefix: Any = RULE.prefix
suffix: Any = RULE.suffix
