"""Legs that cannot be driven. Each has the length NO_ROAD, and is a violation of one typical leg."""

from typing import NamedTuple

from agileopt.problems.vrp.search.kernels.problem_data import NO_ROAD
from agileopt.problems.vrp.search.kernels.violations import excess
from agileopt.problems.vrp.search.rules.protocol import Leg, summarized_rule
from agileopt.problems.vrp.search.scaling import Scaled


class Data(NamedTuple):
    leg: int


class Summary(NamedTuple):
    missing: int  # roads


def prepare(scaled: Scaled) -> tuple[int, Data] | None:
    return (1, Data(1 + int(scaled.leg))) if scaled.has_missing_roads else None


def of_terminal(data: Data, channel: int, vehicle_type: int) -> Summary:
    return Summary(0)


def of_stop(data: Data, channel: int, vehicle_type: int, node: int) -> Summary:
    return Summary(0)


def merge(first: Summary, leg: Leg, second: Summary) -> Summary:
    return Summary(first.missing + int(leg.length == NO_ROAD) + second.missing)


def violation(data: Data, channel: int, vehicle_type: int, summary: Summary) -> int:
    return excess(summary.missing * data.leg, 0)


RULE = summarized_rule(
    prepare,
    Data(0),
    Summary,
    of_start=of_terminal,
    of_stop=of_stop,
    of_end=of_terminal,
    merge=merge,
    violation=violation,
)
