"""What is left to plan once vehicles are under way, as an instance of its own.

Each vehicle with a journey becomes a row of the fleet that starts where it is, when it is free, with what is left of its
limits. The stops that have been reached count as depots, so nothing visits them again. Node numbers stay.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from agileopt.geometry import Places
from agileopt.problems.vrp.history import leg_between
from agileopt.problems.vrp.journeys import Journey, Point, VehicleId
from agileopt.problems.vrp.model import Instance, Stops, UnderWay, Vehicle
from agileopt.problems.vrp.timetable import route_cost


class Remaining(NamedTuple):
    instance: Instance
    journeys: dict[int, Journey]  # by their rows of its fleet, which follow the original rows
    rows: dict[VehicleId, int]  # the other way round
    reached: frozenset[int]

    def row_of(self, vehicle: VehicleId) -> int:
        return self.rows.get(vehicle, vehicle[0])

    def rest_of(self, vehicle: VehicleId, route: list[int]) -> list[int]:
        """Return the part of a vehicle's planned route that is still to come."""
        journey, is_stop = self.journeys.get(self.row_of(vehicle)), self.instance.is_stop
        reloads = sum(node not in self.reached for node in journey.route) if journey else 0
        rest = []
        for node in route:
            if is_stop[node] or (node not in self.reached and (reloads := reloads - 1) < 0):
                rest.append(node)
        while rest and not is_stop[rest[-1]]:
            rest.pop()
        return rest


_known: WeakKeyDictionary[Instance, Remaining] = WeakKeyDictionary()


def remaining(instance: Instance) -> Remaining:
    if instance.now is None and not instance.journeys:
        return Remaining(instance, {}, {}, frozenset())
    if instance not in _known:
        _known[instance] = _remaining(instance)
    return _known[instance]


def _remaining(instance: Instance) -> Remaining:
    is_stop = instance.is_stop.tolist()
    reached = frozenset(node for journey in instance.journeys for node in journey.route if is_stop[node])
    journeys = dict(enumerate(instance.journeys, len(instance.fleet)))
    positions = [one.visits[-1].position for one in instance.journeys if one.visits]
    points = list(dict.fromkeys(point for point in positions if not isinstance(point, int)))
    stops = Stops._make(np.concatenate([column, column[[instance.depot] * len(points)]]) for column in instance.stops)
    fleet = _fresh_rows(instance)
    for journey in instance.journeys:
        vehicle = instance.fleet[journey.row]._replace(number=int(not journey.is_out_of_service))
        vehicle = vehicle._replace(departure=max(vehicle.departure, journey.free_at, instance.now or 0))
        if journey.visits:
            vehicle = _under_way(instance, stops, journey, vehicle, reached, points)
        fleet.append(vehicle)
    extended: dict[Any, Any] = {None: None}
    for node, rows in enumerate(stops.vehicles.tolist()):
        if rows is not None:
            if rows not in extended:
                extended[rows] = rows | {row for row, journey in journeys.items() if journey.row in rows}
            stops.vehicles[node] = extended[rows]
    places = instance.places
    left = replace(
        instance,
        stops=stops,
        fleet=tuple(fleet),
        places=places.joined(Places(np.array(points), places.geographic)) if places and points else places,
        names=instance.names and instance.names + ("",) * len(points),
        depots=tuple(sorted({*instance.depots, *reached, *range(instance.node_count, len(stops.service))})),
        pairs=tuple(pair for pair in instance.pairs if reached.isdisjoint(pair[:2])),
        vehicles=None,
        now=None,
        journeys=(),
    )
    return Remaining(left, journeys, {journey.vehicle: row for row, journey in journeys.items()}, reached)


def _fresh_rows(instance: Instance) -> list[Vehicle]:
    """A limit on the number of routes is shared out among the rows, the largest vehicles first."""
    fleet, numbers = instance.fleet, [math.inf if one.number is None else one.number for one in instance.fleet]
    for journey in instance.journeys:
        numbers[journey.row] -= 1
    if instance.vehicles is not None:
        free = instance.vehicles - len(instance.journeys)
        for row in sorted(range(len(fleet)), key=lambda row: -fleet[row].capacity[0]):
            numbers[row] = max(0, min(numbers[row], free))
            free -= int(numbers[row])
    return [
        vehicle._replace(
            number=None if math.isinf(number) else max(0, int(number)),
            departure=max(vehicle.departure, instance.now or 0),
        )
        for vehicle, number in zip(fleet, numbers, strict=True)
    ]


def is_home(instance: Instance, journey: Journey) -> bool:
    """Tell whether a vehicle is at its end, or heading there."""
    last = journey.visits[-1]
    return len(journey.visits) > 1 and last.node is None and last.position == instance.fleet[journey.row].end


def _under_way(
    instance: Instance, stops: Stops, journey: Journey, vehicle: Vehicle, reached: frozenset[int], points: list[Point]
) -> Vehicle:
    """Also changes `stops`, which is a copy, for the goods on board."""
    visits, route, last = journey.visits, journey.route, journey.visits[-1]
    calls, departure = [node for node in route if node in reached], max(vehicle.departure, last.leaving)
    distance, driving = sum(visit.length for visit in visits), sum(visit.driving_time for visit in visits)
    duration = driving + float(instance.stops.service[route].sum())
    state = _cargo(instance, stops, journey, reached)._replace(duration=duration, is_overtime=journey.is_overtime)
    if journey.is_delayed:
        state = state._replace(due=tuple(stops.latest[list(state.aboard)].tolist()))
        for node in state.aboard:
            stops.latest[node], several = np.inf, stops.windows[node]
            stops.windows[node] = several and (*several[:-1], (several[-1][0], math.inf))
    pause, has_ended = vehicle.driver_break, is_home(instance, journey) and not state.aboard
    if pause and (journey.break_start is not None or not visits[0].leaving < pause.earliest + pause.duration):
        pause = None
    load = np.add(state.collected, stops.demand[list(state.aboard)].sum(axis=0)).tolist()
    left = {
        "back_by": min(vehicle.back_by, visits[0].leaving + vehicle.max_shift),
        "max_duration": max(0.0, vehicle.max_duration - duration),
        "max_distance": max(0.0, vehicle.max_distance - distance),
        "max_driving_time": max(0.0, vehicle.max_driving_time - driving),
        "max_stops": max(len(state.aboard), vehicle.max_stops - len(calls)),
    }
    length, time = leg_between(instance, journey.row, last.position, vehicle.end)
    if not (has_ended or journey.is_out_of_service):
        state = state._replace(idle_cost=route_cost(vehicle._replace(fixed_cost=0), length, time, time))
    return vehicle._replace(
        number=0 if has_ended and not vehicle.reloads else vehicle.number,
        capacity=tuple(map(max, vehicle.capacity, load, state.loaded_peak or load)),
        start=last.position if isinstance(last.position, int) else instance.node_count + points.index(last.position),
        departure=departure,
        max_shift=math.inf,
        fixed_cost=vehicle.cost_per_time * (departure - last.leaving) if has_ended else 0.0,
        driver_break=pause if pause and departure <= pause.latest else None,
        max_reloads=max(0, vehicle.max_reloads - (len(route) - len(calls))),
        under_way=state,
    )._replace(**(dict.fromkeys(left, math.inf) if journey.is_overtime else left))  # type: ignore[arg-type]


def _cargo(instance: Instance, stops: Stops, journey: Journey, reached: frozenset[int]) -> UnderWay:
    """The delivery of a parcel that is on board becomes a stop with that demand."""
    route = journey.route
    trip = route[max((index + 1 for index, node in enumerate(route) if node not in reached), default=0) :]
    aboard = [node for node in dict.fromkeys(journey.loaded()) if node not in reached]
    for pickup, delivery, quantity in instance.pairs:
        if pickup in reached and delivery not in reached and pickup in route:
            aboard.append(delivery)
            stops.demand[delivery], stops.penalty[delivery] = quantity, np.inf
    stops.release[aboard] = 0
    stops.priority[aboard] = instance.stops.priority.max() + 1  # no other vehicle can take them over
    taken = instance.stops.collection[trip] + instance.stops.pickup[trip]
    collected = taken.sum(axis=0) + (journey.surplus or 0)
    state = UnderWay(tuple(aboard), tuple(collected.tolist()), bool(instance.stops.collection[trip].any()))
    if journey.visits[0].loaded is not None:
        return state
    changes = taken - instance.stops.demand[trip]
    for pickup, delivery, quantity in instance.pairs:
        for node, sign in (pickup, 1), (delivery, -1):
            if node in trip:
                changes[trip.index(node)] = np.multiply(quantity, sign)
    peak = instance.stops.demand[trip].sum(axis=0) + np.cumsum(changes, axis=0).max(axis=0, initial=0)
    return state._replace(loaded_peak=tuple(peak.tolist()))
