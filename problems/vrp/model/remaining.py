"""What is left to plan once vehicles are under way, as an instance of its own.

Each vehicle with a journey becomes a row of the fleet that starts where it is, when it is free, with what is left of its
limits. The stops that have been reached count as depots, so nothing visits them again. Node numbers stay.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from msgspec import structs

from agileopt.geometry import Places
from agileopt.problems.vrp.model.history import leg_between
from agileopt.problems.vrp.model.instance import Instance, Loads, Stops, UnderWay, Vehicle
from agileopt.problems.vrp.model.journeys import Journey, VehicleId
from agileopt.problems.vrp.model.timetable import Drive, Scheduler, running_cost

MOST_KEPT_DRIVES = 1024
LIMITS = "back_by", "max_duration", "max_distance", "max_driving_time", "max_stops"  # that overtime lifts


@dataclass(eq=False)
class Remaining:
    instance: Instance
    journeys: dict[int, Journey]  # by their rows of its fleet, which follow the original rows
    rows: dict[VehicleId, int]  # the other way round
    reached: frozenset[int]

    def __post_init__(self) -> None:
        self._drives: dict[tuple[int, ...], Drive] = {}

    @cached_property
    def scheduler(self) -> Scheduler:
        return Scheduler(self.instance)

    @cached_property
    def _depots(self) -> frozenset[int]:
        return frozenset(self.instance.depots) - self.reached

    def row_of(self, vehicle: VehicleId) -> int:
        return self.rows.get(vehicle, vehicle[0])

    def rest_of(self, vehicle: VehicleId, route: list[int]) -> list[int]:
        """Return the part of a vehicle's planned route that is still to come."""
        reached, depots = self.reached, self._depots
        rest = [node for node in route if node not in reached]
        if depots.isdisjoint(rest):
            return rest
        journey = self.journeys.get(self.row_of(vehicle))
        reloads = sum(node not in reached for node in journey.route) if journey else 0
        rest = [node for node in rest if node not in depots or (reloads := reloads - 1) < 0]
        while rest and rest[-1] in depots:
            rest.pop()
        return rest

    def drives(self, routes: Sequence[Sequence[int]], rows: Sequence[int]) -> list[Drive]:
        """A solution, its check and the next update ask for the same routes, so these are kept. Do not alter them."""
        known = self._drives = self._drives if len(self._drives) < MOST_KEPT_DRIVES else {}
        keys = [(row, *route) for row, route in zip(rows, routes, strict=True)]
        if new := [key for key in keys if key not in known]:
            rests, vehicles = [key[1:] for key in new], [self.instance.fleet[key[0]] for key in new]
            scheduler = self.scheduler
            legs = self.instance.route_legs(rests, vehicles)
            for key, rest, vehicle, (lengths, times) in zip(new, rests, vehicles, legs, strict=True):
                shift = scheduler.shift(rest, times, vehicle)
                known[key] = Drive(lengths, times, shift, scheduler.timetable(rest, times, vehicle, shift))
        return [known[key] for key in keys]


_known: WeakKeyDictionary[Instance, Remaining] = WeakKeyDictionary()


def remaining(instance: Instance) -> Remaining:
    if instance.now is None and not instance.journeys:
        return Remaining(instance, {}, {}, frozenset())
    if instance not in _known:
        _known[instance] = _with_delays(_on_time(instance), instance.journeys)
    return _known[instance]


def delayed(instance: Instance, is_overtime: Mapping[VehicleId, bool]) -> Instance:
    """Mark these vehicles as delayed, in an instance where none is. What remains of it is amended, not built anew."""
    journeys = tuple(
        structs.replace(one, is_delayed=True, is_overtime=is_overtime[one.vehicle])
        if one.vehicle in is_overtime
        else one
        for one in instance.journeys
    )
    marked = replace(instance, journeys=journeys)
    _known[marked] = _with_delays(remaining(instance), journeys)
    return marked


def _with_delays(left: Remaining, journeys: Sequence[Journey]) -> Remaining:
    """Let the goods on board of delayed vehicles be late, and lift the limits of those that work overtime."""
    if not any(journey.is_delayed or journey.is_overtime for journey in journeys):
        return left
    by_row = dict(zip(left.journeys, journeys, strict=True))
    fleet, stops = list(left.instance.fleet), left.instance.stops
    latest, windows = stops.latest.copy(), stops.windows.copy()
    for row, journey in by_row.items():
        if (journey.is_delayed or journey.is_overtime) and (state := fleet[row].under_way):
            late = state.aboard if journey.is_delayed else ()
            state = state._replace(due=tuple(latest[list(late)].tolist()), is_overtime=journey.is_overtime)
            for node in late:
                latest[node], several = np.inf, windows[node]
                windows[node] = several and (*several[:-1], (several[-1][0], math.inf))
            lifted: dict[str, Any] = dict.fromkeys(LIMITS if journey.is_overtime else (), math.inf)
            fleet[row] = fleet[row]._replace(under_way=state, **lifted)
    relaxed = replace(left.instance, stops=stops._replace(latest=latest, windows=windows), fleet=tuple(fleet))
    return Remaining(relaxed, by_row, left.rows, left.reached)


def _on_time(instance: Instance) -> Remaining:
    """Return what remains as if no vehicle were marked as delayed."""
    reached = frozenset().union(*[journey.route for journey in instance.journeys]).difference(instance.depots)
    journeys = dict(enumerate(instance.journeys, len(instance.fleet)))
    out = {row: journey for row, journey in journeys.items() if journey.visits}
    positions = [journey.visits[-1].position for journey in out.values()]
    points = list(dict.fromkeys(point for point in positions if not isinstance(point, int)))
    starts = [at if isinstance(at, int) else instance.node_count + points.index(at) for at in positions]
    stops = Stops._make(
        np.concatenate([column, column[[instance.depot] * len(points)]]) if points else column.copy()
        for column in instance.stops
    )
    cargo, fleet, now = _Cargo(instance, reached), _fresh_rows(instance), instance.now or 0
    fleet += [instance.fleet[journey.row] for journey in instance.journeys]
    for (row, journey), start, way_home in zip(
        out.items(), starts, _ways_home(instance, list(out.values())), strict=True
    ):
        fleet[row] = _under_way(instance, journey, cargo, start, way_home)
    for row in journeys.keys() - out.keys():
        departure = max(fleet[row].departure, journeys[row].free_at, now)
        fleet[row] = fleet[row]._replace(number=int(not journeys[row].is_out_of_service), departure=departure)
    cargo.mark(stops)
    extended: dict[Any, Any] = {None: None}
    allowed = stops.vehicles.tolist()
    for node, rows in enumerate(allowed if allowed.count(None) < len(allowed) else ()):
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
        pairs=tuple(pair for pair in instance.pairs if reached.isdisjoint(pair.nodes)),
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


def _ways_home(instance: Instance, journeys: list[Journey]) -> list[tuple[float, float]]:
    """As `leg_between` for each vehicle's position and its end, with those from nodes worked out at once."""
    legs = [(one.row, one.visits[-1].position, instance.fleet[one.row].end) for one in journeys]
    origins = np.array([at if isinstance(at, int) else end for _, at, end in legs], np.intp)
    lengths, times = instance.open_legs(origins, np.array([end for _, _, end in legs], np.intp))
    return [
        (length, time / instance.fleet[row].speed_factor)
        if isinstance(at, int) and at != end and length < math.inf
        else leg_between(instance, row, at, end)
        for (row, at, end), length, time in zip(legs, lengths.tolist(), times.tolist(), strict=True)
    ]


def _under_way(
    instance: Instance, journey: Journey, cargo: "_Cargo", start: int, way_home: tuple[float, float]
) -> Vehicle:
    vehicle, route, first, last = instance.fleet[journey.row], journey.route, journey.visits[0], journey.visits[-1]
    departure = max(vehicle.departure, journey.free_at, instance.now or 0, last.leaving)
    distance, driving = journey.driven
    duration, calls = driving + sum(map(cargo.service.__getitem__, route)), len(cargo.reached.intersection(route))
    trip = (
        route
        if calls == len(route)
        else route[1 + max(at for at, node in enumerate(route) if node not in cargo.reached) :]
    )
    aboard, collected = cargo.aboard(journey), cargo.collected(journey, trip)
    loaded_peak = None if first.loaded is not None else _loaded_peak(instance, trip)
    capacity = tuple(map(max, vehicle.capacity, cargo.load(aboard, collected), loaded_peak or vehicle.capacity))
    pause, has_ended = vehicle.driver_break, not aboard and is_home(instance, journey)
    if pause and (journey.break_start is not None or not first.leaving < pause.earliest + pause.duration):
        pause = None
    length, time = way_home
    idle_cost = 0.0 if has_ended or journey.is_out_of_service else running_cost(vehicle, length, time, time)
    is_collecting = not cargo.collections.isdisjoint(trip)
    return vehicle._replace(
        number=int(not (journey.is_out_of_service or (has_ended and not vehicle.reloads))),
        capacity=capacity,
        start=start,
        departure=departure,
        back_by=min(vehicle.back_by, first.leaving + vehicle.max_shift),
        max_duration=max(0.0, vehicle.max_duration - duration),
        max_shift=math.inf,
        max_distance=max(0.0, vehicle.max_distance - distance),
        max_driving_time=max(0.0, vehicle.max_driving_time - driving),
        max_stops=max(len(aboard), vehicle.max_stops - calls),
        fixed_cost=vehicle.cost_per_time * (departure - last.leaving) if has_ended else 0.0,
        driver_break=pause if pause and departure <= pause.latest else None,
        max_reloads=max(0, vehicle.max_reloads - (len(route) - calls)),
        under_way=UnderWay(aboard, collected, is_collecting, duration, idle_cost, loaded_peak=loaded_peak),
    )


class _Cargo:
    """What the vehicles have on board. A route has few stops, so lists are quicker here than arrays."""

    def __init__(self, instance: Instance, reached: frozenset[int]) -> None:
        stops, self.reached = instance.stops, reached
        self.service: list[float] = stops.service.tolist()
        self.collections = frozenset(stops.collection.nonzero()[0].tolist())
        self._parcels = [pair for pair in instance.pairs if pair.pickup in reached and pair.delivery not in reached]
        demand, taken = stops.demand.copy(), stops.collection + stops.pickup
        for _, delivery, quantity in self._parcels:
            demand[delivery] = quantity
        self._demands: list[list[float]] = demand.T.tolist()  # [kind][node], as is the next
        self._taken: list[list[float]] = taken.T.tolist() if taken.any() else []
        self._nothing = (0.0,) * len(self._demands)
        self._all_aboard: list[int] = []

    def aboard(self, journey: Journey) -> tuple[int, ...]:
        found = [node for node in journey.loaded() if node not in self.reached]
        if self._parcels:
            found += [pair.delivery for pair in self._parcels if pair.pickup in journey.route]
        self._all_aboard += found
        return tuple(found)

    def collected(self, journey: Journey, trip: list[int]) -> Loads:
        surplus = journey.surplus or self._nothing
        return _with_amounts(surplus, self._taken, trip) if self._taken else surplus

    def load(self, aboard: Sequence[int], collected: Loads) -> Loads:
        return _with_amounts(collected, self._demands, aboard) if aboard else collected

    def mark(self, stops: Stops) -> None:
        """Change a copy of the stops for all that was found on board. A parcel's delivery gets that as its demand."""
        for _, delivery, quantity in self._parcels:
            stops.demand[delivery], stops.penalty[delivery] = quantity, np.inf
        aboard = np.array(self._all_aboard, np.intp)
        stops.release[aboard] = 0
        stops.priority[aboard] = stops.priority.max() + 1  # no other vehicle can take them over


def _with_amounts(loads: Loads, amounts: list[list[float]], nodes: Sequence[int]) -> Loads:
    return tuple([load + sum(map(own.__getitem__, nodes)) for load, own in zip(loads, amounts, strict=True)])


def _loaded_peak(instance: Instance, trip: list[int]) -> Loads:
    stops = instance.stops
    changes = stops.collection[trip] + stops.pickup[trip] - stops.demand[trip]
    for pickup, delivery, quantity in instance.pairs:
        for node, sign in (pickup, 1), (delivery, -1):
            if node in trip:
                changes[trip.index(node)] = np.multiply(quantity, sign)
    return tuple((stops.demand[trip].sum(axis=0) + np.cumsum(changes, axis=0).max(axis=0, initial=0)).tolist())
