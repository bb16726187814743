"""One vehicle's whole day: what it has done, what it is still to do, and the times and figures of both."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from agileopt.problems.vrp.model.instance import TOLERANCE, WITH_TOLERANCE, Instance, RouteLegs, Vehicle
from agileopt.problems.vrp.model.journeys import Journey, VehicleId
from agileopt.problems.vrp.model.timetable import Path, Timetable, forward_slack, path_of, timetable
from agileopt.problems.vrp.model.under_way import has_stopped, locked_stops, rest_of, vehicles_now

MOST_NAMED = 5  # in one warning


class Figures(NamedTuple):
    """Of a whole day. The solution has a list of each, under the same name."""

    distances: float
    durations: float
    departures: float
    costs: float
    shifts: float
    breaks: float | None
    fixed: int  # how many of its entries have been reached or are being headed for
    arrivals: list[float]
    starts: list[float]
    waits: list[float]
    slack: list[float | None]


@dataclass(eq=False, slots=True, weakref_slot=True)
class Route:
    """It never changes, so the plans of a session share the routes that no event has touched."""

    vehicle: Vehicle  # as it is now
    journey: Journey | None
    nodes: tuple[int, ...]
    rest: tuple[int, ...]  # those still to come, to which the next two apply
    path: Path
    table: Timetable
    figures: Figures
    holds_until: float  # a later clock changes what its vehicle has done
    undelivered: tuple[int, ...]  # the stops that it has goods for, and is not to visit
    has_warnings: bool


def timed_routes(instance: Instance, routes: Mapping[VehicleId, Sequence[int]]) -> dict[VehicleId, Route]:
    """Each route is made to begin with what its vehicle has done, and then with the stops that are locked."""
    vehicles, rests = vehicles_now(instance, list(routes)), []
    for key, nodes in routes.items():
        rest = rest_of(instance, journey := instance.journey_of.get(key), nodes)
        if (locked := locked_stops(instance, journey)) != rest[: len(locked)]:
            rest = (*locked, *(node for node in rest if node not in locked))
        rests.append(rest)
    return {
        key: timed_route(instance, vehicle, instance.journey_of.get(key), rest, legs)
        for key, vehicle, rest, legs in zip(routes, vehicles, rests, instance.route_legs(rests, vehicles), strict=True)
    }


def timed_route(
    instance: Instance, vehicle: Vehicle, journey: Journey | None, rest: tuple[int, ...], legs: RouteLegs
) -> Route:
    path, state = path_of(instance, vehicle, rest, legs), vehicle.under_way
    if state and not rest and (has_stopped(instance, state.journey) or math.isinf(path.times[0])):
        path = Path([0.0], [0.0], [], [], state.journey.visits[-1].leaving)  # it stays where it is
        table, holds_until = Timetable(path.ready, [path.ready], [], [], None, -1, True), math.inf
    else:
        table = timetable(path, vehicle, instance.timetable == "shortest")
        holds_until = table.departure - instance.loading_time(vehicle)
    nodes = (*state.journey.route, *rest) if state else rest
    figures = _figures(instance, vehicle, nodes, path, table)
    undelivered = tuple([node for node in state.aboard if node not in rest]) if state else ()
    has_warnings = bool(state and next(live_warnings(instance, state.journey, nodes, figures), ""))
    return Route(vehicle, journey, nodes, rest, path, table, figures, holds_until, undelivered, has_warnings)


def _figures(instance: Instance, vehicle: Vehicle, nodes: tuple[int, ...], path: Path, table: Timetable) -> Figures:
    stated, distance, driving = instance.fleet[vehicle.row], sum(path.lengths), sum(path.times)
    departure, arrivals, starts, waits, break_start, _, _ = table
    duration = driving + sum(path.services)
    if state := vehicle.under_way:
        journey, pause = state.journey, stated.driver_break
        calls = [visit for visit in journey.visits if visit.node is not None]
        arrivals = [visit.arrival for visit in calls] + arrivals
        starts = [visit.start for visit in calls] + starts
        waits = [visit.start - visit.arrival for visit in calls] + waits
        if pause and journey.break_start is not None:
            break_start = journey.break_start
            for index, visit in enumerate(calls):
                if visit.arrival <= break_start < visit.start:
                    waits[index] = max(0.0, waits[index] - pause.duration)
        departure, duration = journey.visits[0].leaving, state.duration + duration
        distance, driving = journey.driven[0] + distance, journey.driven[1] + driving
    shift = arrivals[-1] - departure
    deadlines, back_by = _deadlines(instance, vehicle, nodes, starts, table), stated.back_by
    pause = stated.driver_break if break_start is None else None
    if pause and departure < pause.earliest + pause.duration and arrivals[-1] <= pause.latest * WITH_TOLERANCE:
        back_by = min(back_by, pause.latest)  # any later, and the break would be due
    return Figures(
        distances=distance,
        durations=duration,
        departures=departure,
        costs=stated.fixed_cost + stated.running_cost(distance, driving, shift),
        shifts=shift,
        breaks=break_start,
        fixed=len(nodes) - len(path.services),
        arrivals=arrivals,
        starts=starts,
        waits=waits,
        slack=forward_slack(deadlines, starts, waits, min(back_by, departure + stated.max_shift) - arrivals[-1]),
    )


def _deadlines(
    instance: Instance, vehicle: Vehicle, nodes: tuple[int, ...], starts: list[float], table: Timetable
) -> list[float]:
    """Return the latest start of each service that keeps it in its window, and the break in time."""
    stops = instance.stops
    deadlines = list(map(stops.latest.item, nodes))
    for index, several in enumerate(map(stops.windows.item, nodes)):
        if several:
            deadlines[index] = next(
                (end for _, end in several if starts[index] <= end * WITH_TOLERANCE), deadlines[index]
            )
    before = len(nodes) - len(table.starts) + table.break_leg - 1
    if (pause := vehicle.driver_break) and table.break_leg >= 0 and before >= 0:
        deadlines[before] = min(deadlines[before], pause.latest - stops.service.item(nodes[before]))
    return deadlines


def late_starts(instance: Instance, nodes: Sequence[int], day: Figures) -> list[tuple[int, float, float]]:
    """Return each node that is served after its last window, with that time and the window's end."""
    visits = zip(nodes, day.starts, map(instance.stops.latest.item, nodes), strict=True)
    return [(node, start, latest) for node, start, latest in visits if latest * WITH_TOLERANCE < start < math.inf]


def live_warnings(instance: Instance, journey: Journey, nodes: Sequence[int], day: Figures) -> Iterator[str]:
    """Yield a vehicle's lateness and the rules that facts have broken, each worded to follow its name."""
    vehicle, end = instance.fleet[journey.row], day.arrivals[-1]
    yield from journey.faults
    if late := late_starts(instance, nodes, day):
        parts = [
            f"{instance.name(node)} at {instance.shown(start, 6)}, after {instance.shown(latest, 6)}"
            for node, start, latest in late[:MOST_NAMED]
        ]
        parts += [f"and {len(late) - MOST_NAMED} more"] if late[MOST_NAMED:] else []
        yield f"is late: it serves {'; '.join(parts)}"
    if math.isinf(end):
        return
    if end > vehicle.back_by * WITH_TOLERANCE:
        yield f"ends at {instance.shown(end, 6)}, after {instance.shown(vehicle.back_by, 6)}"
    pause = vehicle.driver_break if day.breaks is None and not journey.is_out_of_service else None
    if pause and day.departures < pause.earliest + pause.duration and end > pause.latest * WITH_TOLERANCE:
        yield f"has no break in its plan; it was to begin by {instance.shown(pause.latest, 6)}"
    if min(vehicle.max_shift, vehicle.max_duration, vehicle.max_driving_time, vehicle.max_distance) < math.inf:
        amounts = {
            "max_shift": day.shifts,
            "max_duration": day.durations,
            "max_driving_time": day.durations - sum(map(instance.stops.service.item, nodes)),
            "max_distance": day.distances,
        }
        for key, amount in amounts.items():
            if amount > getattr(vehicle, key) + TOLERANCE * (amount + end):
                yield f"comes to {amount:.6g}, past its {key} of {getattr(vehicle, key):.6g}"
