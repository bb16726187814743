"""Changes to travel times."""

from dataclasses import replace

import numpy as np
from msgspec import structs

from agileopt.changes import ORIGIN, Rows, refusal
from agileopt.files import documents
from agileopt.geometry import DEFAULT_KMH
from agileopt.problems.vrp.live.day import Day
from agileopt.problems.vrp.live.forms import ClockChange
from agileopt.problems.vrp.model.history import at_nearest_nodes, leg_between, rescheduled
from agileopt.problems.vrp.model.instance import Instance, require_size
from agileopt.problems.vrp.model.journeys import Journey


def change_traffic(day: Day, change: ClockChange, nodes: Rows) -> None:
    instance = day.instance
    if change.speed is not None:
        instance = _with_speed(instance, change.speed)
    if change.durations is not None or change.travel_times:
        instance = _with_times(instance, change, nodes)
    for journey in list(day.journeys.values()):
        journey = _retimed(day.instance, instance, journey)
        day.put(journey if instance.distances is None else at_nearest_nodes(instance, journey))
    day.instance = instance


def _retimed(before: Instance, after: Instance, journey: Journey) -> Journey:
    """The rest of the leg that a vehicle is on changes in proportion."""
    if after.now is None or len(journey.visits) < 2 or (last := journey.visits[-1]).is_reported:
        return journey
    ends = journey.visits[-2].position, last.position
    old, new = (leg_between(instance, journey.row, *ends)[1] for instance in (before, after))
    ahead = min(last.arrival - max(after.now, journey.free_at), last.driving_time)
    if ahead <= 0 or not old or not new:
        return journey
    delay = ahead * (new / old - 1)
    last = structs.replace(last, driving_time=last.driving_time + delay)
    return rescheduled(after, structs.replace(journey, visits=(*journey.visits[:-1], last)), last.arrival + delay)


def _with_speed(instance: Instance, speed: float) -> Instance:
    if instance.distances_are_times or (instance.durations is not None and instance.speed is None):
        raise refusal("speed", 'the times come from a matrix; change them with "travel_times" or "durations"')
    if instance.durations is None:
        return replace(instance, speed=speed)
    return replace(instance, speed=speed, durations=instance.durations * ((instance.speed or speed) / speed))


def _with_times(instance: Instance, change: ClockChange, nodes: Rows) -> Instance:
    """An instance that had coordinates alone gets matrices."""
    count, everyone = instance.node_count, np.arange(instance.node_count)
    require_size(ORIGIN, count, matrix=True)
    distances, durations = (matrix.copy() for matrix in instance.legs(everyone[:, None], everyone))
    if change.durations is not None:
        durations = documents.matrix(change.durations, (count, count), ORIGIN, "durations", gaps=True)
    for start, end, time in change.travel_times:
        durations[tuple(nodes.all((start, end), "travel_times"))] = np.inf if time is None else time
    np.fill_diagonal(durations, 0)
    if instance.distances_are_times:
        return replace(instance, distances=durations)
    is_reopened = np.isinf(distances) & np.isfinite(durations)
    distances[is_reopened] = durations[is_reopened] / instance.time_per_distance
    distances[np.isinf(durations)] = np.inf
    usual = DEFAULT_KMH if instance.places and instance.places.geographic else 1.0
    speed = instance.speed or (usual if instance.durations is None else None)
    return replace(instance, distances=distances, durations=durations, speed=speed)
