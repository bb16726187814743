"""What follows from routes: their lengths, their times, and why the other stops are skipped."""

import math
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from agileopt.files.clock import clock_text
from agileopt.problems.vrp.model.instance import TOLERANCE, WITH_TOLERANCE, Instance, UnderWay, Vehicle
from agileopt.problems.vrp.model.journeys import Journey, VehicleId
from agileopt.problems.vrp.model.plan import Routes, identify
from agileopt.problems.vrp.model.remaining import Remaining, is_home, remaining
from agileopt.problems.vrp.model.timetable import Drive, Timetable, route_cost
from agileopt.problems.vrp.model.vehicle_names import VehicleNames

NO_ROOM, NOT_WORTH_IT = "no room was found", "it is optional, and no place was found where it pays"
MOST_NAMED = 5  # in one warning

Totals = tuple[float, float]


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


_last_totals: WeakKeyDictionary[Remaining, tuple[Routes, list[Totals]]] = WeakKeyDictionary()


def totals_of(instance: Instance, rests: Routes) -> list[Totals]:
    """Return each vehicle's cost and duration. A check usually follows `figures_of` for the same routes."""
    known = _last_totals.get(remaining(instance))
    if known and known[0] == {vehicle: rest for vehicle, rest in rests.items() if rest}:
        return known[1]
    return _totals(figures_of(instance, rests))


def _totals(figures: dict[VehicleId, Figures]) -> list[Totals]:
    return [(day.costs, day.durations) for day in figures.values()]


def figures_of(instance: Instance, rests: Routes) -> dict[VehicleId, Figures]:
    """Return the whole day of each vehicle that has left or has a route, given what is still to come."""
    left = remaining(instance)
    rests = {one.vehicle: [] for one in instance.journeys if one.visits} | {
        key: rest for key, rest in rests.items() if rest
    }
    rows = {key: left.row_of(key) for key in rests}
    moving = {key: rest for key, rest in rests.items() if rest or not _has_stopped(instance, left.journeys[rows[key]])}
    drives = dict(zip(moving, left.drives(list(moving.values()), [rows[key] for key in moving]), strict=True))
    found, service = {}, left.scheduler.service
    for key, rest in rests.items():
        vehicle, services = left.instance.fleet[rows[key]], sum(map(service.__getitem__, rest))
        if state := vehicle.under_way:
            found[key] = _after_journey(instance, left.journeys[rows[key]], state, rest, services, drives.get(key))
        else:
            found[key] = _planned(vehicle, rest, services, drives[key])
    if instance.journeys or instance.now is not None:
        found = dict(sorted(found.items()))
        _last_totals[left] = {key: rest[:] for key, rest in rests.items() if rest}, _totals(found)
    return found


def full_solution(instance: Instance, rests: Routes, obstacles: dict[int, str]) -> dict[str, Any]:
    stops, is_skipped, figures = instance.stops, instance.is_stop.copy(), figures_of(instance, rests)
    by_route: dict[str, list[Any]] = {
        key: [route[at] for route in figures.values()] for at, key in enumerate(Figures._fields)
    }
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
    if known := instance.names:
        solution["route_names"] = [[known[node] or instance.name(node) for node in route] for route in routes]
        solution["skipped_names"] = list(map(instance.name, skipped))
    return solution


def solution_of_routes(instance: Instance, routes: Sequence[list[int]], rows: Sequence[int]) -> dict[str, Any]:
    """As `full_solution`, for whole routes with their rows of the fleet."""
    left, whole = remaining(instance), zip(identify(instance, routes, rows, None), routes, strict=True)
    rests = {vehicle: left.rest_of(vehicle, route) if left.journeys else list(route) for vehicle, route in whole}
    return full_solution(instance, rests, {})


def past_cost(instance: Instance) -> float:
    """Return the part of the objective that no plan can change: what the search's own objective leaves out."""
    left, total = remaining(instance), 0.0
    if instance.has_rewards or instance.balance:
        return float(instance.stops.reward[list(left.reached)].sum())
    for row, journey in left.journeys.items():
        if journey.visits:
            distance, driving = journey.driven
            end = journey.visits[-1].leaving if _has_stopped(instance, journey) else left.instance.fleet[row].departure
            total += route_cost(instance.fleet[journey.row], distance, driving, end - journey.visits[0].leaving)
    return total


def _planned(vehicle: Vehicle, route: list[int], services: float, drive: Drive) -> Figures:
    lengths, times, shift, (arrivals, starts, waits, break_start) = drive
    distance, driving = sum(lengths), sum(times)
    cost = route_cost(vehicle, distance, driving, shift.length)
    return Figures(
        routes=route,
        distances=distance,
        durations=driving + services,
        departures=shift.departure,
        arrivals=arrivals[:],
        costs=cost,
        shifts=shift.length,
        breaks=break_start,
        starts=starts[:],
        waits=waits[:],
        fixed=0,
    )


def _has_stopped(instance: Instance, journey: Journey) -> bool:
    return journey.is_out_of_service or is_home(instance, journey)


def _after_journey(
    instance: Instance, journey: Journey, state: UnderWay, rest: list[int], services: float, drive: Drive | None
) -> Figures:
    """Without a drive, or a road to its end, the vehicle stays where it is."""
    vehicle, (distance, driving) = instance.fleet[journey.row], journey.driven
    arrivals, starts, waits = journey.call_times
    if drive and (rest or drive.times[0] < math.inf):
        table, distance, driving_left = drive.table, distance + sum(drive.lengths), sum(drive.times)
    else:
        table, driving_left = Timetable([journey.visits[-1].leaving], [], [], None), 0.0
    departure, waits, break_start = journey.visits[0].leaving, waits + table.waits, journey.break_start
    if vehicle.driver_break and break_start is not None:
        for index, (arrival, start) in enumerate(zip(arrivals, starts, strict=True)):
            if arrival <= break_start < start:
                waits[index] = max(0.0, waits[index] - vehicle.driver_break.duration)
    shift = table.arrivals[-1] - departure
    return Figures(
        routes=journey.route + rest,
        distances=distance,
        durations=state.duration + (driving_left + services),
        departures=departure,
        arrivals=arrivals + table.arrivals,
        costs=route_cost(vehicle, distance, driving + driving_left, shift),
        shifts=shift,
        breaks=table.break_start if break_start is None else break_start,
        starts=starts + table.starts,
        waits=waits,
        fixed=len(starts),
    )


def warnings_of(instance: Instance, solution: dict[str, Any]) -> tuple[str, ...]:
    """Return what a feasible solution's reader should know: long days, lateness, and rules that facts have broken."""
    return *_long_days(instance, solution), *(_live_warnings(instance, solution) if instance.journeys else ())


def _long_days(instance: Instance, solution: dict[str, Any]) -> Iterator[str]:
    """`max_duration` does not count waiting."""
    long_days = []
    for index, (row, duration) in enumerate(zip(solution["vehicles"], solution["durations"], strict=True)):
        limit = instance.fleet[row].max_duration
        if (
            duration <= limit * WITH_TOLERANCE < math.inf
            and (day := duration + sum(solution["waits"][index])) > limit * WITH_TOLERANCE
        ):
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
    days = list(map(Figures, *(solution[key] for key in Figures._fields)))
    for journey in (journey for journey in instance.journeys if journey.visits):
        name, vehicle = names[journey.vehicle], instance.fleet[journey.row]
        day = days[numbers[name]]
        for fault in journey.faults:
            yield f"{name} {fault}."
        late = [
            f"{instance.name(node)} at {shown(start)}, after {shown(latest[node])}"
            for node, start in zip(day.routes, day.starts, strict=True)
            if start > latest[node] * WITH_TOLERANCE
        ]
        if late:
            yield f"{name} is late: it serves {_listed(late)}."
        if day.arrivals[-1] > vehicle.back_by * WITH_TOLERANCE:
            yield f"{name} ends at {shown(day.arrivals[-1])}, after {shown(vehicle.back_by)}."
        pause = vehicle.driver_break if day.breaks is None and not journey.is_out_of_service else None
        if (
            pause
            and day.departures < pause.earliest + pause.duration
            and day.arrivals[-1] > pause.latest * WITH_TOLERANCE
        ):
            yield f"{name} has no break in its plan; it was to begin by {shown(pause.latest)}."
        if min(vehicle.max_shift, vehicle.max_duration, vehicle.max_driving_time, vehicle.max_distance) == math.inf:
            continue
        amounts = {
            "max_shift": day.shifts,
            "max_duration": day.durations,
            "max_driving_time": day.durations - float(instance.stops.service[day.routes].sum()),
            "max_distance": day.distances,
        }
        for key, amount in amounts.items():
            if amount > getattr(vehicle, key) + TOLERANCE * (amount + day.arrivals[-1]):
                yield f"{name} comes to {amount:.6g}, past its {key} of {getattr(vehicle, key):.6g}."


def _listed(parts: Sequence[str]) -> str:
    return "; ".join(parts[:MOST_NAMED]) + f"; and {len(parts) - MOST_NAMED} more" * (len(parts) > MOST_NAMED)
