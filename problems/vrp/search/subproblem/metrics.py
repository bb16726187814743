"""Decides whether an instance can take a step in a subproblem, and gives that step its units."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agileopt.base.geometry import ROUNDINGS, Places
from agileopt.base.scaling import power_of_two_scale
from agileopt.model.memo import Memo
from agileopt.problems.routing.matrices import transposed
from agileopt.problems.vrp.model.instance import NO_PLACE
from agileopt.problems.vrp.search.geography import LEG_BITS, NO_MASK
from agileopt.problems.vrp.search.kernels.problem_data import NEIGHBOURS, ProblemData, Roads
from agileopt.problems.vrp.search.prepare import Prepared
from agileopt.problems.vrp.search.rules import dispatch_windows, punctuality, schedule, skills
from agileopt.problems.vrp.search.rules.kernel_sets import CAPACITY_ONLY, COMMON, link_of
from agileopt.problems.vrp.search.subproblem.layout import DIRECTIONS, INWARD, LENGTH_BITS, OUTWARD, Metric
from agileopt.problems.vrp.search.subproblem.timing import DISTANCE_RATE_BITS, TIME_BITS, Timed

NO_VALUES = np.empty(0, np.int32)
NO_METRIC = Metric(NO_VALUES, NO_VALUES, NO_VALUES, NO_VALUES, places=0, shift=0)
MOST_TABULATED = 2048  # places, whose table takes 34 MB
LONGEST_MEAN_ROUTE = 30  # stops; the planar step sees too little of longer routes
WIDEST_KM = 400  # up to which a tangent plane is true to a part in a thousand
LEAST_LEG = 1 << 8  # in a subproblem's units. A typical leg is shorter only if a few stops lie very far out


def planar_metric(prepared: Prepared) -> tuple[Metric, float]:
    """Return NO_METRIC where the planar step does not apply. Also return the ratio as `_plane` does."""
    problem = prepared.problem
    if prepared.kernels != CAPACITY_ONLY or problem.neighbours.length < NEIGHBOURS or not _has_ample_fleet(problem):
        return NO_METRIC, 1.0
    return _plane(prepared, 0)


def timed_metric(prepared: Prepared, memo: Memo) -> Metric:
    """Return NO_METRIC where the timed step does not apply."""
    problem, fleet = prepared.problem, prepared.problem.fleet
    if prepared.kernels != COMMON or schedule.RULE not in prepared.used_rules or problem.neighbours.length < NEIGHBOURS:
        return NO_METRIC
    if len(fleet.time_factor) or problem.balance.weight or problem.has_rewards or prepared.geography.has_missing_roads:
        return NO_METRIC
    times = prepared.scaled.once(schedule.data_of)
    last_release = prepared.scaled.times(prepared.scaled.stops.release.max())
    last_opening = int(max(times.earliest.max(), times.leaves_from.max(), last_release))
    shift = max(int(times.service.max()).bit_length() - LENGTH_BITS, last_opening.bit_length() - TIME_BITS)
    if len(problem.roads.matrix):
        shift = max(shift, LEG_BITS - LENGTH_BITS)
        fits = prepared.leg >= LEAST_LEG << shift and problem.roads.place_count <= MOST_TABULATED
        return _tabulated(problem.roads, shift, memo) if fits else NO_METRIC
    return NO_METRIC if NO_PLACE in fleet.end or NO_PLACE in fleet.start else _plane(prepared, shift)[0]


def timed_data(prepared: Prepared, metric: Metric) -> Timed:
    """Only the common set of kernels reads this, so the others get no rules in it."""
    if prepared.kernels != COMMON:
        unread: Any = 0
        return Timed(0, 0, 0, unread, unread, unread, unread)
    chain, rules, applies = prepared.problem.rules, COMMON.rules, metric is not NO_METRIC
    least_rate = int(prepared.problem.fleet.distance_rate.min(initial=1) * (1 << DISTANCE_RATE_BITS))
    links = (link_of(chain, rules, module.RULE) for module in (schedule, skills, dispatch_windows, punctuality))
    return Timed(int(applies), metric.shift, least_rate, *links)


def _tabulated(roads: Roads, shift: int, memo: Memo) -> Metric:
    matrix, by_shift = memo.notes.get("subproblem tables", (None, {}))
    if matrix is not roads.matrix:
        matrix, by_shift = memo.notes["subproblem tables"] = roads.matrix, {}
    if shift not in by_shift:
        lengths, times = (_table(matrix, shift) if len(matrix) else NO_VALUES for matrix in (roads.matrix, roads.times))
        by_shift[shift] = NO_METRIC._replace(lengths=lengths, times=times, places=len(lengths), shift=shift)
    return by_shift[shift]


def _table(matrix: NDArray[np.int64], shift: int) -> NDArray[np.int32]:
    count = len(matrix) - NO_PLACE
    table = np.zeros((count, len(DIRECTIONS), count), np.int32)
    outward = table[-NO_PLACE:, OUTWARD, -NO_PLACE:]
    np.right_shift(matrix, shift, out=outward, casting="unsafe")
    table[-NO_PLACE:, INWARD, -NO_PLACE:] = transposed(outward)
    return table


def _plane(prepared: Prepared, least_shift: int) -> tuple[Metric, float]:
    """Also return the ratio of the metric's costs to the other kernels' distances. It is 1 where those have no matrix."""
    instance, scale = prepared.scaled.instance, prepared.geography.scale
    if instance.places is None or instance.distances is not None or instance.end != instance.depot:
        return NO_METRIC, 1.0
    points, rule = _flattened(instance.places[prepared.places]), ROUNDINGS[instance.rounding]
    span, (steps, offset) = math.hypot(*points.max(axis=0)), rule or (1, 0.0)
    step = power_of_two_scale(steps * span + bool(rule), LENGTH_BITS)
    shift = math.ceil(math.log2(scale / (steps * step)))
    if least_shift > max(0, shift):
        step, shift = math.ldexp(step, shift - least_shift), least_shift
    if (instance.places.geographic and span > WIDEST_KM) or shift < 0 or prepared.leg < LEAST_LEG << shift:
        return NO_METRIC, 1.0
    rounding = (int(offset * step), -int(step)) if rule and step > 1 else (0, NO_MASK)
    grid = np.rint(points * (steps * step)).astype(np.int32)
    metric = NO_METRIC._replace(points=grid, rounding=np.array(rounding, np.int32), shift=shift)
    return metric, math.ldexp(steps * step / scale, shift)


def _has_ample_fleet(problem: ProblemData) -> bool:
    """The step never leaves a stop unserved, so a construction must be sure to serve all. Routes must be short, too."""
    stops, capacity, total = problem.node_count - 1, int(problem.fleet.capacity[0]), int(problem.demand.sum())
    most_routes, largest = problem.fleet.most_routes, int(problem.demand.max())
    serves_all = most_routes >= stops or most_routes * (capacity - largest) >= total
    return serves_all and largest <= capacity and stops * capacity <= LONGEST_MEAN_ROUTE * total


def _flattened(places: Places) -> NDArray[np.float64]:
    points = places.points
    if places.geographic:
        space = places.in_space()
        up = space[0] / np.linalg.norm(space[0])
        east = np.cross(up, np.eye(3)[np.argmin(abs(up))])
        east /= np.linalg.norm(east)
        points = np.column_stack([space @ east, space @ np.cross(up, east)])
        if np.ptp(space @ up) > WIDEST_KM:  # the far side of the Earth would fold onto the near one
            points[0] += WIDEST_KM * 2
    return points - points.min(axis=0)
