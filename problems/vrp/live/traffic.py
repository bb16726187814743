"""Changes to travel times."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
from msgspec import structs

from agileopt.base.geometry import DEFAULT_KMH
from agileopt.files.sources import documents
from agileopt.model.changes import ORIGIN, Reference, Rows, refusal
from agileopt.problems.vrp.live.day import Day
from agileopt.problems.vrp.live.forms import ClockChange
from agileopt.problems.vrp.model.history import at_nearest_nodes, rescheduled
from agileopt.problems.vrp.model.instance import Instance, require_size
from agileopt.problems.vrp.model.journeys import Journey

Ends = tuple[int, int]


def change_traffic(day: Day, change: ClockChange, nodes: Rows) -> None:
    before = instance = day.instance
    if change.speed is not None:
        instance = _with_speed(instance, change.speed)

    def legs(ends: Sequence[Reference], key: str) -> Iterator[Ends]:
        starts, targets = (before.rows_of(before.parts.get(node, [node])) for node in nodes.all(ends, key))
        return product(map(int, starts), map(int, targets))

    restored = [leg for ends in change.restore_legs for leg in legs(ends, "restore_legs")]
    for start, end in (leg for leg in restored if leg not in instance.usual_legs):
        raise refusal(
            "restore_legs", f"no update has changed the leg from {instance.row_name(start)} to {instance.row_name(end)}"
        )
    if change.durations is not None or change.travel_times or restored:
        times = {leg: time for start, end, time in change.travel_times for leg in legs((start, end), "travel_times")}
        instance = _with_times(instance, change.durations, times, restored)
    for journey in list(day.journeys.values()):
        journey = _retimed(before, instance, journey)
        day.put(journey if instance.distances is None else at_nearest_nodes(instance, journey))
    day.adopt(instance)


def _retimed(before: Instance, after: Instance, journey: Journey) -> Journey:
    """The rest of the leg that a vehicle is on changes in proportion."""
    if after.now is None or len(journey.visits) < 2 or (last := journey.visits[-1]).is_reported:
        return journey
    ends = journey.visits[-2].position, last.position
    old, new = (instance.leg_between(journey.row, *ends)[1] for instance in (before, after))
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
    factor = (instance.speed or speed) / speed
    usual = {ends: (length, time * factor) for ends, (length, time) in instance.usual_legs.items()}
    return replace(instance, speed=speed, durations=instance.durations * factor, usual_legs=usual)


def _with_times(instance: Instance, matrix: Any, times: dict[Ends, float | None], restored: list[Ends]) -> Instance:
    """An instance that had coordinates alone gets matrices. A closed leg keeps its length in `usual_legs`."""
    by_place = instance.matrix_rows is not None
    everyone = np.arange(
        len(instance.distances) if by_place and instance.distances is not None else instance.node_count
    )
    require_size(ORIGIN, count := len(everyone if by_place else instance.listed), matrix=True)
    distances, durations = (
        legs.copy() for legs in replace(instance, matrix_rows=None).legs(everyone[:, None], everyone)
    )
    usual = dict(instance.usual_legs)
    for ends, (length, _) in usual.items():
        distances[ends] = length
    for ends in set(restored):
        durations[ends] = usual.pop(ends)[1]
    if matrix is not None:  # its times are the usual ones from now on, where it has any
        given = documents.matrix(matrix, (count, count), ORIGIN, "durations", gaps=True)
        given = given[np.ix_(*[instance.numbers(everyone)] * 2)] if instance.parts and not by_place else given
        closed = [(start, end) for start, end in np.argwhere(np.isinf(given) & np.isfinite(distances)).tolist()]
        usual, durations = (
            {ends: usual.get(ends, (distances.item(ends), durations.item(ends))) for ends in closed},
            given,
        )
    for ends, time in times.items():
        usual.setdefault(ends, (distances.item(ends), durations.item(ends)))
        durations[ends] = np.inf if time is None else time
    np.fill_diagonal(durations, 0)
    if instance.distances_are_times:
        return replace(instance, distances=durations, usual_legs=usual)
    is_new = np.isinf(distances) & np.isfinite(durations)
    distances[is_new] = durations[is_new] / instance.time_per_distance
    distances[np.isinf(durations)] = np.inf
    default = DEFAULT_KMH if instance.places and instance.places.geographic else 1.0
    speed = instance.speed or (default if instance.durations is None else None)
    return replace(instance, distances=distances, durations=durations, speed=speed, usual_legs=usual)
