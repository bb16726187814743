"""Adds visits to a vehicle's journey."""

from collections.abc import Iterable, Sequence

import numpy as np
from msgspec.structs import replace

from agileopt.base.geometry import Places
from agileopt.problems.vrp.model.instance import Instance
from agileopt.problems.vrp.model.journeys import Journey, Position, Visit
from agileopt.problems.vrp.model.path import first_start, pause_count
from agileopt.problems.vrp.model.timetable import earliest_departure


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


def departure_for(instance: Instance, journey: Journey, route: Sequence[int]) -> float:
    """Return when a vehicle that has not left could set out on a route, whatever the clock says."""
    vehicle = instance.fleet[journey.row]
    return earliest_departure(instance, vehicle._replace(departure=max(vehicle.departure, journey.free_at)), route)


def reported(
    instance: Instance, journey: Journey, node: int, start: float | None = None, leaving: float | None = None
) -> Journey:
    """Add a visit that has happened. Times that are not given are the earliest possible, and no later than now."""
    last, vehicle = journey.visits[-1], instance.fleet[journey.row]
    length, time, arrival = _next_leg(instance, journey, node)
    service, free = instance.stay(vehicle, last.position, node), last.leaving
    for pause in vehicle.breaks:
        if pause.number not in journey.break_starts and journey.visits[0].leaving <= pause.latest < arrival + service:
            begun = min(first_start(pause.windows, free), pause.latest)
            journey, free = journey.with_breaks(journey.break_starts | {pause.number: begun}), begun + pause.duration
            arrival = max(arrival, pause.earliest) + pause.duration
    if start is None and leaving is not None:
        start = leaving - service
    if start is None:
        start = first_start(instance.windows(node), arrival)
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


def _next_leg(instance: Instance, journey: Journey, position: Position) -> tuple[float, float, float]:
    """Return the length, the driving time and the end of a leg that follows the last visit at once."""
    last, rule = journey.visits[-1], instance.fleet[journey.row].break_after
    length, time = instance.leg_between(journey.row, last.position, position)
    time = instance.traffic.arrival(last.leaving, time) - last.leaving if instance.traffic else time
    pauses = pause_count(rule, journey.driven[1] + time) - pause_count(rule, journey.driven[1]) if rule else 0
    return length, time, last.leaving + time + (pauses * rule.duration if rule else 0.0)


def _ended_by(visit: Visit, time: float) -> Visit:
    """A fact cuts short the visits that were only assumed before it. A start moves only if the fact is earlier still."""
    if visit.is_reported or visit.leaving <= time:
        return visit
    start = min(visit.start, time)
    return replace(visit, arrival=min(visit.arrival, start), start=start, leaving=time)


def moved_to(instance: Instance, journey: Journey, position: Position, time: float | None) -> Journey:
    """Add a waypoint, which is reached at a given time or else as soon as can be."""
    length, driving, arrival = _next_leg(instance, journey, position)
    time = arrival if time is None else time
    visit = Visit(
        node=None, position=position, arrival=time, start=time, leaving=time, length=length, driving_time=driving
    )
    return replace(journey, visits=(*(_ended_by(one, time) for one in journey.visits), visit))


def at_nearest_nodes(instance: Instance, journey: Journey) -> Journey:
    """A matrix has no legs from a point, so a vehicle that is at one first drives to the nearest node."""
    visits = list(journey.visits)
    for index, visit in enumerate(visits):
        if not isinstance(visit.position, int):
            assert instance.places is not None
            point = Places(np.array(visit.position), instance.places.geographic)
            node = int(instance.listed[instance.places[instance.listed].distances(point).argmin()])
            is_last = index == len(visits) - 1
            visits[index] = _driven_on(instance, journey, node) if is_last else replace(visit, position=node)
    return replace(journey, visits=tuple(visits))


def without_place(instance: Instance, journey: Journey, node: int, gone: Sequence[int]) -> Journey:
    """For one of the nodes that move or go. With a matrix, a vehicle that is there drives to the nearest that stays."""
    visits = list(journey.visits)
    for index, visit in enumerate(visits):
        if visit.position == node and instance.distances is None and instance.places is not None:
            visits[index] = replace(visit, position=tuple(instance.places.points[node].tolist()))
        elif visit.position == node:
            others = np.setdiff1d(instance.listed, gone)
            nearest, is_last = int(others[instance.legs(node, others)[1].argmin()]), index == len(visits) - 1
            visits[index] = _driven_on(instance, journey, nearest) if is_last else replace(visit, position=nearest)
    return replace(journey, visits=tuple(visits))


def _driven_on(instance: Instance, journey: Journey, node: int) -> Visit:
    """Return the last visit so that it ends at a node, which the vehicle drives on to once it is free."""
    visit = journey.visits[-1]
    length, time = instance.leg_between(journey.row, visit.position, node)
    free = max(visit.leaving, instance.now or 0, journey.free_at)
    time = instance.traffic.arrival(free, time) - free if instance.traffic else time
    return replace(
        visit,
        position=node,
        leaving=free + time,
        length=visit.length + length,
        driving_time=visit.driving_time + time,
    )


def has_begun(visit: Visit, now: float | None) -> bool:
    return visit.is_reported or now is None or visit.start < now


def rescheduled(instance: Instance, journey: Journey, arrival: float) -> Journey:
    """Give the visit that a vehicle is heading for another arrival, and its service the first start that allows."""
    last, breaks = journey.visits[-1], instance.fleet[journey.row].breaks
    start = max(arrival, journey.free_at, instance.now or 0)
    if last.node is not None:
        starts, free = journey.break_starts, arrival
        for number in (number for number, begun in journey.break_starts.items() if last.arrival <= begun < last.start):
            starts[number] = max(free, starts[number])
            free = starts[number] + breaks[number].duration
        journey, start = journey.with_breaks(starts), first_start(instance.windows(last.node), max(start, free))
        if instance.limits_rides and any(pair.pickup == last.node for pair in instance.pairs):
            start = max(start, last.start)  # it may have been put off to keep its ride short
    last = replace(last, arrival=arrival, start=start, leaving=start + last.leaving - last.start)
    return replace(journey, visits=(*journey.visits[:-1], last))


def cut_back(journey: Journey, length: int, now: float | None) -> Journey:
    """Keep so many visits. A break after them is still to come, unless it has begun."""
    visits = journey.visits[:length]
    taken = {
        number: start for number, start in journey.break_starts.items() if start < max(visits[-1].leaving, now or 0)
    }
    return replace(journey, visits=visits).with_breaks(taken)


def journeys_of(instance: Instance, served: Sequence[Sequence[int]], rows: Sequence[int]) -> tuple[Journey, ...]:
    """Return the journeys of vehicles that have served these stops, and whose cargo is not known."""
    journeys: list[Journey] = []
    for route, row in zip(served, rows, strict=True):
        journey = Journey(row=row, unit=sum(other.row == row for other in journeys))
        journey = departed(instance, journey, departure_for(instance, journey, route), None)
        for node in route:
            journey = reported(instance, journey, node)
        journeys.append(journey)
    return tuple(journeys)
