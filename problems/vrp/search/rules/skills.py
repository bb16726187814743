"""Which vehicles may serve a stop: by its zone, its skills, its list of vehicles, and where its goods are."""

from typing import NamedTuple

import numpy as np

from agileopt.kernel import Vector
from agileopt.problems.vrp.search.kernels.violations import INFEASIBLE
from agileopt.problems.vrp.search.rules.protocol import Leg, summarized_rule
from agileopt.problems.vrp.search.scaling import Scaled


class Data(NamedTuple):
    first_entry: Vector  # by node: where its row of `is_refused` begins. Nodes with the same needs share one
    is_refused: Vector  # a row has an entry for each vehicle type


class Summary(NamedTuple):
    refused: int  # stops


def prepare(scaled: Scaled) -> tuple[int, Data] | None:
    access = scaled.access
    if access.may_serve.all():
        return None
    return 1, Data(access.group * len(scaled.vehicles), (~access.may_serve).astype(np.int8))


def of_terminal(data: Data, channel: int, vehicle_type: int) -> Summary:
    return Summary(0)


def of_stop(data: Data, channel: int, vehicle_type: int, node: int) -> Summary:
    return Summary(data.is_refused[data.first_entry[node] + vehicle_type])


def merge(first: Summary, leg: Leg, second: Summary) -> Summary:
    return Summary(first.refused + second.refused)


def violation(data: Data, channel: int, vehicle_type: int, summary: Summary) -> int:
    return INFEASIBLE if summary.refused > 0 else 0


RULE = summarized_rule(
    prepare,
    Data(np.empty(0, np.int64), np.empty(0, np.int8)),
    Summary,
    of_start=of_terminal,
    of_stop=of_stop,
    of_end=of_terminal,
    merge=merge,
    violation=violation,
)
