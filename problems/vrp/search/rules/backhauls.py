"""The order of backhauls: on each trip, collections come after all other stops, and there is such a stop."""

from typing import NamedTuple

import numpy as np

from agileopt.kernel import Vector
from agileopt.problems.vrp.search.kernels.violations import INCOMPLETE, INFEASIBLE
from agileopt.problems.vrp.search.rules.protocol import Leg, summarized_rule
from agileopt.problems.vrp.search.scaling import NOTHING, Scaled

AT_DEPOT, LINEHAUL, BACKHAUL = range(3)  # what a visit is


class Data(NamedTuple):
    visit: Vector  # by node
    last_visit: Vector  # by vehicle type: before its start


class Summary(NamedTuple):
    first_visit: int
    last_visit: int
    fault: int


def prepare(scaled: Scaled) -> tuple[int, Data] | None:
    collects = scaled.stops.collection.any(axis=1)
    states = [vehicle.under_way for vehicle in scaled.vehicles]
    last_visits = [AT_DEPOT if state is None else BACKHAUL if state.is_collecting else LINEHAUL for state in states]
    if not (collects.any() or BACKHAUL in last_visits):
        return None
    return 1, Data(np.where(scaled.is_reload, AT_DEPOT, np.where(collects, BACKHAUL, LINEHAUL)), np.array(last_visits))


def of_start(data: Data, channel: int, vehicle_type: int) -> Summary:
    return Summary(AT_DEPOT, data.last_visit[vehicle_type], 0)


def of_stop(data: Data, channel: int, vehicle_type: int, node: int) -> Summary:
    return Summary(data.visit[node], data.visit[node], 0)


def of_end(data: Data, channel: int, vehicle_type: int) -> Summary:
    return Summary(AT_DEPOT, AT_DEPOT, 0)


def merge(first: Summary, leg: Leg, second: Summary) -> Summary:
    fault = INCOMPLETE if first.last_visit == AT_DEPOT and second.first_visit == BACKHAUL else 0
    fault = INFEASIBLE if first.last_visit == BACKHAUL and second.first_visit == LINEHAUL else fault
    return Summary(first.first_visit, second.last_visit, max(first.fault, fault, second.fault))


def violation(data: Data, channel: int, vehicle_type: int, summary: Summary) -> int:
    return summary.fault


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
