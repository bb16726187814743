"""Changes to travel times."""

from dataclasses import replace

import numpy as np
from msgspec import structs

from agileopt.changes import ORIGIN, Rows, refusal
from agileopt.files import documents
from agileopt.geometry import DEFAULT_KMH
from agileopt.problems.vrp.history import leg_between
from agileopt.problems.vrp.live.day import Day
from agileopt.problems.vrp.live.forms import ClockChange
from agileopt.problems.vrp.model import Instance, require_size


def change_traffic(day: Day, change: ClockChange, nodes: Rows) -> None:
    instance = day.instance
    if change.speed is not None:
        instance = _with_speed(instance, change.speed)
    if change.durations is not None or change.travel_times:
        instance = _with_times(instance, change, nodes)
    day.instance = instance
    for journey in list(day.journeys.values()) if instance.now is not None else ():
        last, now = journey.visits[-1] if journey.visits[1:] else None, max(instance.now or 0, journey.free_at)
        if last and last.arrival > now and last.driving_time:  # the rest of its leg takes longer in proportion
            time = (
                leg_between(instance, journey.row, journey.visits[-2].position, last.position)[1] or last.driving_time
            )
            delay = min(last.arrival - now, last.driving_time) * (time / last.driving_time - 1)
            waited = max(0.0, last.arrival + delay - last.start) if last.start > last.arrival else max(0.0, delay)
            last = structs.replace(
                last,
                arrival=last.arrival + delay,
                start=last.start + waited,
                leaving=last.leaving + waited,
                driving_time=time,
            )
            day.put(structs.replace(journey, visits=(*journey.visits[:-1], last)))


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
