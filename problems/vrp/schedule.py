"""What follows from routes: their lengths, their times, and why the other stops are skipped."""

import math
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from agileopt.files.clock import clock_text
from agileopt.problems.vrp.journeys import Journey
from agileopt.problems.vrp.model import Instance, Vehicle
from agileopt.problems.vrp.plans import Routes, identify
from agileopt.problems.vrp.remaining import is_home, remaining
from agileopt.problems.vrp.timetable import SLACK, Scheduler, route_cost
from agileopt.problems.vrp.vehicle_names import VehicleNames

NO_ROOM, NOT_WORTH_IT = "no room was found", "it is optional, and no place was found where it pays"
MOST_NAMED = 5  # in one warning


class Figures(NamedTuple):
    """Of one route. The solution has a list of each, under the same name."""

    routes: list[int]
    distances: float
    durations: float
    departures: float
    arrivals: list[float]
    costs: float
    shifts: float
    breaks: float | None
    starts: list[float]
    waits: list[float]
    fixed: int  # how many of its entries have been reached or are being headed for


def figures_of(instance: Instance, rests: Routes) -> dict[tuple[int, int], Figures]:
    """Return the whole day of each vehicle that has left or has a route, given what is still to come."""
    left = remaining(instance)
    rests = {one.vehicle: [] for one in instance.journeys if one.visits} | {
        key: rest for key, rest in rests.items() if rest
    }
    scheduler, vehicles = Scheduler(left.instance), [left.instance.fleet[left.row_of(vehicle)] for vehicle in rests]
    found = {}
    for (key, rest), vehicle, legs in zip(
        rests.items(), vehicles, left.instance.route_legs(list(rests.values()), vehicles), strict=True
    ):
        found[key] = _planned(scheduler, rest, vehicle, *legs)
        if vehicle.under_way:
            found[key] = _after_journey(instance, left.journeys[left.row_of(key)], found[key], sum(legs[1]))
    return dict(sorted(found.items())) if instance.journeys or instance.now is not None else found


def full_solution(instance: Instance, rests: Routes, obstacles: dict[int, str]) -> dict[str, Any]:
    stops, is_skipped, figures = instance.stops, instance.is_stop.copy(), figures_of(instance, rests)
    by_route = {key: [getattr(route, key) for route in figures.values()] for key in Figures._fields}
    routes, names = by_route.pop("routes"), VehicleNames(instance.fleet)
    is_skipped[list(chain.from_iterable(routes))] = False
    skipped = np.flatnonzero(is_skipped).tolist()
    may_not_pay = np.isfinite(stops.penalty) & (not instance.has_rewards or stops.reward + stops.penalty == 0)
    solution = {
        "routes": routes,
        "skipped": skipped,
        "reasons": [obstacles.get(node) or (NOT_WORTH_IT if may_not_pay[node] else NO_ROOM) for node in skipped],
        "vehicles": [row for row, _ in figures],
        "vehicle_names": [names[vehicle] for vehicle in figures],
        "distance": math.fsum(by_route["distances"]),
        **by_route,
    }
    if instance.names:
        solution["route_names"] = [list(map(instance.name, route)) for route in routes]
        solution["skipped_names"] = list(map(instance.name, skipped))
    return solution


def solution_of_routes(instance: Instance, routes: Sequence[list[int]], rows: Sequence[int]) -> dict[str, Any]:
    """As `full_solution`, for whole routes with their rows of the fleet."""
    left, whole = remaining(instance), zip(identify(instance, routes, rows, None), routes, strict=True)
    return full_solution(instance, {vehicle: left.rest_of(vehicle, route) for vehicle, route in whole}, {})


def past_cost(instance: Instance) -> float:
    """Return the part of the objective that no plan can change: what the search's own objective leaves out."""
    left, total = remaining(instance), 0.0
    if instance.has_rewards or instance.balance:
        return float(instance.stops.reward[list(left.reached)].sum())
    for row, journey in left.journeys.items():
        if journey.visits:
            distance, driving = _driven(journey)
            end = journey.visits[-1].leaving if _has_stopped(instance, journey) else left.instance.fleet[row].departure
            total += route_cost(instance.fleet[journey.row], distance, driving, end - journey.visits[0].leaving)
    return total


def _planned(
    scheduler: Scheduler, route: list[int], vehicle: Vehicle, lengths: list[float], times: list[float]
) -> Figures:
    shift, distance, driving = scheduler.shift(route, times, vehicle), sum(lengths), sum(times)
    arrivals, starts, waits, break_start = scheduler.timetable(route, times, vehicle, shift)
    duration = driving + sum(map(scheduler.service.__getitem__, route))
    cost = route_cost(vehicle, distance, driving, shift.length)
    return Figures(
        route, distance, duration, shift.departure, arrivals, cost, shift.length, break_start, starts, waits, 0
    )


def _driven(journey: Journey) -> tuple[float, float]:
    return sum(visit.length for visit in journey.visits), sum(visit.driving_time for visit in journey.visits)


def _has_stopped(instance: Instance, journey: Journey) -> bool:
    return journey.is_out_of_service or is_home(instance, journey)


def _after_journey(instance: Instance, journey: Journey, rest: Figures, driving_left: float) -> Figures:
    if not rest.routes and (_has_stopped(instance, journey) or math.isinf(driving_left)):
        rest = rest._replace(distances=0.0, durations=0.0, arrivals=[journey.visits[-1].leaving], breaks=None)
        driving_left = 0.0
    calls, (distance, driving) = [visit for visit in journey.visits if visit.node is not None], _driven(journey)
    departure, route, pause = journey.visits[0].leaving, journey.route, instance.fleet[journey.row].driver_break
    shift, distance = rest.arrivals[-1] - departure, distance + rest.distances
    waits = [visit.start - visit.arrival for visit in calls]
    for index, visit in enumerate(calls if pause and journey.break_start is not None else ()):
        if pause and visit.arrival <= (journey.break_start or 0) < visit.start:
            waits[index] = max(0.0, waits[index] - pause.duration)
    return Figures(
        route + rest.routes,
        distance,
        driving + float(instance.stops.service[route].sum()) + rest.durations,
        departure,
        [visit.arrival for visit in calls] + rest.arrivals,
        route_cost(instance.fleet[journey.row], distance, driving + driving_left, shift),
        shift,
        rest.breaks if journey.break_start is None else journey.break_start,
        [visit.start for visit in calls] + rest.starts,
        waits + rest.waits,
        len(calls),
    )


def warnings_of(instance: Instance, solution: dict[str, Any]) -> tuple[str, ...]:
    """Return what a feasible solution's reader should know: long days, lateness, and rules that facts have broken."""
    return *_long_days(instance, solution), *(_live_warnings(instance, solution) if instance.journeys else ())


def _long_days(instance: Instance, solution: dict[str, Any]) -> Iterator[str]:
    """`max_duration` does not count waiting."""
    long_days = []
    for index, (row, duration) in enumerate(zip(solution["vehicles"], solution["durations"], strict=True)):
        limit = instance.fleet[row].max_duration
        if duration <= limit * SLACK < math.inf and (day := duration + sum(solution["waits"][index])) > limit * SLACK:
            long_days.append((day - limit, index, limit))
    if long_days:
        _, index, limit = max(long_days, key=lambda day: day[0])
        unit, others = " minutes" * instance.by_clock, len(long_days) - 1
        yield (
            f"Route {index + 1} lasts {solution['shifts'][index]:.6g}{unit} from leaving to return, past its max_duration "
            f"of {limit:.6g}, which does not count waiting"
            + f"; {others} more {'routes run' if others > 1 else 'route runs'} over too" * bool(others)
            + ". Set max_shift to limit the whole day."
        )


def _live_warnings(instance: Instance, solution: dict[str, Any]) -> Iterator[str]:
    shown, names = clock_text if instance.by_clock else "{:.6g}".format, VehicleNames(instance.fleet)
    latest, numbers = instance.stops.latest.tolist(), {name: at for at, name in enumerate(solution["vehicle_names"])}
    for journey in (journey for journey in instance.journeys if journey.visits):
        name, vehicle = names[journey.vehicle], instance.fleet[journey.row]
        day = Figures._make(solution[key][numbers[name]] for key in Figures._fields)
        yield from (f"{name} {fault}." for fault in journey.faults)
        late = [
            f"{instance.name(node)} at {shown(start)}, after {shown(latest[node])}"
            for node, start in zip(day.routes, day.starts, strict=True)
            if start > latest[node] * SLACK
        ]
        if late:
            yield f"{name} is late: it serves {_listed(late)}."
        if day.arrivals[-1] > vehicle.back_by * SLACK:
            yield f"{name} ends at {shown(day.arrivals[-1])}, after {shown(vehicle.back_by)}."
        pause = vehicle.driver_break if day.breaks is None and not journey.is_out_of_service else None
        if pause and day.departures < pause.earliest + pause.duration and day.arrivals[-1] > pause.latest * SLACK:
            yield f"{name} has no break in its plan; it was to begin by {shown(pause.latest)}."
        amounts = {
            "max_shift": day.shifts,
            "max_duration": day.durations,
            "max_driving_time": day.durations - float(instance.stops.service[day.routes].sum()),
            "max_distance": day.distances,
        }
        for key, amount in amounts.items():
            if amount > getattr(vehicle, key) + (SLACK - 1) * (amount + day.arrivals[-1]):
                yield f"{name} comes to {amount:.6g}, past its {key} of {getattr(vehicle, key):.6g}."


def _listed(parts: Sequence[str]) -> str:
    return "; ".join(parts[:MOST_NAMED]) + f"; and {len(parts) - MOST_NAMED} more" * (len(parts) > MOST_NAMED)
