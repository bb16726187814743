"""Adds visits to a vehicle's journey."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
from msgspec.structs import replace

from agileopt.geometry import Places
from agileopt.problems.vrp.journeys import Journey, Position, Visit
from agileopt.problems.vrp.model import NO_PLACE, Instance


def leg_between(instance: Instance, row: int, origin: Position, destination: Position) -> tuple[float, float]:
    """Return the distance and the time for a vehicle of a row. What was driven had a road, so a gap counts as nothing."""
    if NO_PLACE in (origin, destination) or origin == destination:
        return 0.0, 0.0
    if isinstance(origin, int) and isinstance(destination, int):
        length, time = map(float, instance.legs(origin, destination))
    else:
        assert instance.places is not None
        points = [instance.places.points[end] if isinstance(end, int) else end for end in (origin, destination)]
        ends = Places(np.array(points), instance.places.geographic)
        length = float(ends[0].distances(ends[1]))
        time = length * instance.time_per_distance
    return (length, time / instance.fleet[row].speed_factor) if math.isfinite(length) else (0.0, 0.0)


def goods_of_trip(instance: Instance, route: Iterable[int]) -> tuple[int, ...]:
    """Return the stops up to a route's first reload that need goods from a depot."""
    found = []
    for node in route:
        if not instance.is_stop[node]:
            break
        if instance.has_goods[node]:
            found.append(node)
    return tuple(found)


def departed(instance: Instance, journey: Journey, time: float, loaded: tuple[int, ...] | None) -> Journey:
    vehicle = instance.fleet[journey.row]
    begun = time - instance.loading_time(vehicle)
    visit = Visit(node=None, position=vehicle.start, arrival=begun, start=begun, leaving=time, loaded=loaded)
    return replace(journey, visits=(visit,))


def earliest_departure(instance: Instance, journey: Journey, route: Sequence[int]) -> float:
    """It is better to wait at the depot than at the first stop."""
    vehicle, stops = instance.fleet[journey.row], instance.stops
    ready = max(vehicle.departure, journey.free_at, *stops.release[list(goods_of_trip(instance, route))].tolist())
    wanted = (
        float(stops.earliest[route[0]]) - leg_between(instance, journey.row, vehicle.start, route[0])[1] if route else 0
    )
    return max(ready + instance.loading_time(vehicle), wanted)


def reported(
    instance: Instance, journey: Journey, node: int, start: float | None = None, leaving: float | None = None
) -> Journey:
    """Add a visit that has happened. Times that are not given are the earliest possible, and no later than now."""
    last, stops, pause = journey.visits[-1], instance.stops, instance.fleet[journey.row].driver_break
    length, time = leg_between(instance, journey.row, last.position, node)
    arrival, service = last.leaving + time, float(stops.service[node])
    if pause and journey.break_start is None and journey.visits[0].leaving <= pause.latest < arrival + service:
        journey = replace(journey, break_start=min(max(last.leaving, pause.earliest), pause.latest))
        arrival = max(arrival, pause.earliest) + pause.duration
    if start is None and leaving is not None:
        start = leaving - service
    if start is None:
        windows = stops.windows[node] or [(float(stops.earliest[node]), math.inf)]
        start = next((max(arrival, opens) for opens, closes in windows if arrival <= closes), arrival)
        start = start if instance.now is None else min(start, instance.now)
        leaving = start + service if instance.now is None else min(start + service, instance.now)
    leaving = start + service if leaving is None else max(start, leaving)
    visit = Visit(
        node=node,
        position=node,
        arrival=min(arrival, start),
        start=start,
        leaving=leaving,
        length=length,
        driving_time=time,
        is_reported=True,
    )
    earlier = tuple(_ended_by(one, visit.arrival - time) for one in journey.visits)
    return replace(journey, visits=(*earlier, visit))


def _ended_by(visit: Visit, time: float) -> Visit:
    """A fact corrects the times that were only assumed before it."""
    if visit.is_reported or visit.leaving <= time:
        return visit
    start = min(visit.start, time - (visit.leaving - visit.start))
    return replace(visit, arrival=min(visit.arrival, start), start=start, leaving=time)


def moved_to(instance: Instance, journey: Journey, position: Position, time: float | None) -> Journey:
    """Add a waypoint, which is reached at a given time or else as soon as can be."""
    last = journey.visits[-1]
    length, driving = leg_between(instance, journey.row, last.position, position)
    time = last.leaving + driving if time is None else time
    visit = Visit(
        node=None, position=position, arrival=time, start=time, leaving=time, length=length, driving_time=driving
    )
    return replace(journey, visits=(*(_ended_by(one, time) for one in journey.visits), visit))


def cut_back(journey: Journey, length: int, now: float | None) -> Journey:
    """Keep so many visits. A break after them is still to come, unless it has begun."""
    visits, rest = journey.visits[:length], journey.break_start
    is_taken = rest is not None and (rest < visits[-1].leaving or (now is not None and rest < now))
    return replace(journey, visits=visits, break_start=rest if is_taken else None)


def journeys_of(instance: Instance, served: Sequence[Sequence[int]], rows: Sequence[int]) -> tuple[Journey, ...]:
    """Return the journeys of vehicles that have served these stops, and whose cargo is not known."""
    journeys: list[Journey] = []
    for route, row in zip(served, rows, strict=True):
        journey = Journey(row=row, unit=sum(other.row == row for other in journeys))
        journey = departed(instance, journey, earliest_departure(instance, journey, route), None)
        for node in route:
            journey = reported(instance, journey, node)
        journeys.append(journey)
    return tuple(journeys)
