"""One vehicle's whole day: what it has done, what it is still to do, and the times and figures of both."""

import math
from collections.abc import Container, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate, compress, pairwise
from operator import add
from typing import NamedTuple

from agileopt.base.collector import collector_paused
from agileopt.problems.vrp.model.instance import TOLERANCE, WITH_TOLERANCE, Instance, RouteLegs
from agileopt.problems.vrp.model.journeys import Journey, VehicleId
from agileopt.problems.vrp.model.path import Path, Timetable, path_of, pause_count
from agileopt.problems.vrp.model.slack import forward_slack, slack_in_traffic
from agileopt.problems.vrp.model.timetable import timetable
from agileopt.problems.vrp.model.under_way import has_stopped, locked_stops, rest_of, vehicles_now
from agileopt.problems.vrp.model.vehicle import Vehicle, Windows

MOST_NAMED = 5  # in one warning


class Figures(NamedTuple):
    """Of a whole day. The solution has a list of each, under the same name."""

    distances: float
    durations: float
    departures: float
    costs: float
    shifts: float
    breaks: float | None  # when its first begins
    pauses: list[list[float]]  # the start and the end of every break, and of every pause for `break_after`
    fixed: int  # how many of its entries have been reached or are being headed for
    arrivals: list[float]
    starts: list[float]
    waits: list[float]
    slack: list[float | None]
    lateness: list[float]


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


@collector_paused()
def timed_routes(
    instance: Instance, routes: Mapping[VehicleId, Sequence[int]], held: Mapping[VehicleId, float] = {}
) -> dict[VehicleId, Route]:
    """Each route is made to begin with what its vehicle has done, and then with the stops that are locked.

    A vehicle that is `held` begins to load no sooner than that time.
    """
    vehicles, rests = vehicles_now(instance, list(routes)), []
    for index, key in enumerate(routes if held else ()):
        if not vehicles[index].under_way and held.get(key, 0.0) > vehicles[index].departure:
            vehicles[index] = vehicles[index]._replace(departure=held[key])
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
        table, holds_until = Timetable(path.ready, [path.ready], [], [], [0.0], (), {}, True), math.inf
    else:
        table = timetable(path, vehicle, instance.timetable == "shortest")
        holds_until = table.departure - instance.loading_time(vehicle)
    nodes = (*state.journey.route, *rest) if state else rest
    figures = _figures(instance, vehicle, nodes, path, table)
    undelivered = tuple([node for node in state.aboard if node not in rest]) if state else ()
    has_warnings = bool(state and next(live_warnings(instance, state.journey, nodes, figures, table.break_starts), ""))
    return Route(vehicle, journey, nodes, rest, path, table, figures, holds_until, undelivered, has_warnings)


def _figures(instance: Instance, vehicle: Vehicle, nodes: tuple[int, ...], path: Path, table: Timetable) -> Figures:
    stated, state, done = instance.fleet[vehicle.row], vehicle.under_way, len(nodes) - len(path.services)
    departure, arrivals, starts, waits, _, _, break_starts, _ = table
    distance, driving = sum(path.lengths), sum(table.driving)
    duration = driving + sum(path.services)
    if state:
        journey, break_starts = state.journey, state.journey.break_starts | break_starts
        calls = [visit for visit in journey.visits if visit.node is not None]
        arrivals = [visit.arrival for visit in calls] + arrivals
        starts = [visit.start for visit in calls] + starts
        waits = [visit.start - visit.arrival for visit in calls] + waits
        for number, start in journey.break_starts.items():
            for index, visit in enumerate(calls):
                if visit.arrival <= start < visit.start:
                    waits[index] = max(0.0, waits[index] - stated.breaks[number].duration)
        departure, duration = journey.visits[0].leaving, state.duration + duration
        distance, driving = journey.driven[0] + distance, journey.driven[1] + driving
    shift, lateness = arrivals[-1] - departure, _lateness(instance, nodes, starts)
    cost = stated.fixed_cost + stated.running_cost(distance, driving, shift, duration - driving)
    if instance.prices_lateness:
        priced = (instance.stops.due.item(node) < math.inf for node in nodes)
        cost += sum(
            instance.stops.late_cost.item(node) * late
            for node, late in compress(zip(nodes, lateness, strict=True), priced)
            if late
        )
    pauses = sorted([start, start + stated.breaks[number].duration] for number, start in break_starts.items())
    return Figures(
        distances=distance,
        durations=duration,
        departures=departure,
        costs=cost,
        shifts=shift,
        breaks=pauses[0][0] if pauses else None,
        pauses=_with_driving_pauses(vehicle, path, table, pauses) if vehicle.break_after else pauses,
        fixed=done,
        arrivals=arrivals,
        starts=starts,
        waits=waits,
        slack=_slack(instance, vehicle, nodes, path, table._replace(departure=departure), starts, waits),
        lateness=lateness,
    )


def _lateness(instance: Instance, nodes: Sequence[int], starts: list[float]) -> list[float]:
    ends = map(instance.stops.latest.item, nodes)
    ends = map(min, ends, map(instance.stops.due.item, nodes)) if instance.prices_lateness else ends
    return [
        start - end if end * WITH_TOLERANCE < start < math.inf else 0.0 for start, end in zip(starts, ends, strict=True)
    ]


def _with_driving_pauses(
    vehicle: Vehicle, path: Path, table: Timetable, breaks: list[list[float]]
) -> list[list[float]]:
    """A break that begins during a pause interrupts it."""
    rule, visits = vehicle.break_after, vehicle.under_way.journey.visits if vehicle.under_way else ()
    leaving = [*(visit.leaving for visit in visits[:-1]), table.departure, *map(add, table.starts, path.services)]
    driven = list(accumulate([*(visit.driving_time for visit in visits[1:]), *table.driving], initial=0.0))
    if rule is None or math.isinf(driven[-1]):
        return breaks

    def after(clock: float, span: float) -> float:
        for start, end in breaks:
            span += end - start if clock <= start < clock + span else 0.0
        return clock + span

    pauses = []
    for clock, (before, at_end) in zip(leaving, pairwise(driven), strict=True):
        for earlier, count in enumerate(range(pause_count(rule, before), pause_count(rule, at_end))):
            span = (count + 1) * rule.driving - before + earlier * rule.duration
            pauses.append([after(clock, span), after(clock, span + rule.duration)])
    return sorted(breaks + pauses)


def _slack(
    instance: Instance,
    vehicle: Vehicle,
    nodes: tuple[int, ...],
    path: Path,
    table: Timetable,
    starts: list[float],
    waits: list[float],
) -> list[float | None]:
    """`table` has the day's departure, and `starts` and `waits` are of the whole day too."""
    stated, state, end = instance.fleet[vehicle.row], vehicle.under_way, table.arrivals[-1]
    deadlines, done = _deadlines(instance, nodes, starts), len(nodes) - len(table.starts)
    for pause, leg in zip(vehicle.breaks, table.break_legs, strict=False):
        if leg >= 0 and (before := done + leg - 1) >= 0:
            stay = path.services[leg - 1] if leg else instance.stops.service.item(nodes[before])
            deadlines[before] = min(deadlines[before], _end_of(pause.windows, table.break_starts[pause.number]) - stay)
    for index, begun, limit in _rides(instance, stated, state.journey if state else None, nodes, starts):
        deadlines[index] = min(deadlines[index], begun + limit)
    back_by = min(stated.back_by, table.departure + stated.max_shift)
    taken = {*table.break_starts, *(state.journey.break_starts if state else ())}
    for pause in (pause for pause in stated.breaks if pause.number not in taken):
        if table.departure < pause.rested_from and end <= pause.latest * WITH_TOLERANCE:
            back_by = min(back_by, pause.latest)  # any later, and the break would be due
    if not (path.traffic and table.starts and end < math.inf):
        return forward_slack(deadlines, starts, waits, back_by - end)
    rest = slack_in_traffic(path.traffic, path, table, deadlines[done:], back_by - end)
    spare = math.inf if rest[0] is None else rest[0] + waits[done]
    return forward_slack(deadlines[:done], starts[:done], waits[:done], spare) + rest


def _deadlines(instance: Instance, nodes: tuple[int, ...], starts: list[float]) -> list[float]:
    """Return the latest start of each service that keeps it in its window."""
    stops = instance.stops
    deadlines = list(map(stops.latest.item, nodes))
    for index, several in enumerate(map(stops.windows.item, nodes)):
        if several:
            deadlines[index] = _end_of(several, starts[index])
    return list(map(min, deadlines, map(stops.due.item, nodes))) if instance.prices_lateness else deadlines


def _end_of(windows: Windows, start: float) -> float:
    return next((end for _, end in windows if start <= end * WITH_TOLERANCE), windows[-1][1])


def _rides(
    instance: Instance, vehicle: Vehicle, journey: Journey | None, nodes: Sequence[int], starts: list[float]
) -> Iterator[tuple[int, float, float]]:
    """Yield each delivery's position, when its ride begins, and that ride's limit."""
    if instance.limits_rides:
        place, stays = {node: at for at, node in enumerate(nodes)}, instance.stays(vehicle, nodes)
        left = {one.node: one.leaving for one in journey.visits} if journey else {}
        for pickup, delivery, _ in instance.pairs:
            if pickup in place and delivery in place:
                planned = starts[place[pickup]] + stays[place[pickup]]
                yield place[delivery], left.get(pickup, planned), instance.ride_limit(pickup)


def late_starts(instance: Instance, nodes: Sequence[int], day: Figures) -> list[tuple[int, float, float]]:
    """Return each node that is served after a last window that binds, with that time and the window's end."""
    visits = zip(nodes, day.starts, map(instance.stops.latest.item, nodes), strict=True)
    return [(node, start, latest) for node, start, latest in visits if latest * WITH_TOLERANCE < start < math.inf]


def live_warnings(
    instance: Instance, journey: Journey, nodes: Sequence[int], day: Figures, planned_breaks: Container[int]
) -> Iterator[str]:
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
    for index, begun, limit in _rides(instance, vehicle, journey, nodes, day.starts):
        if day.starts[index] > (begun + limit) * WITH_TOLERANCE:
            ride = f"a ride of {day.starts[index] - begun:.6g}, past its max_ride_time of {limit:.6g}"
            yield f"is late: it reaches {instance.name(nodes[index])} after {ride}"
    if end > vehicle.back_by * WITH_TOLERANCE:
        yield f"ends at {instance.shown(end, 6)}, after {instance.shown(vehicle.back_by, 6)}"
    for pause in () if journey.is_out_of_service else vehicle.breaks:
        is_taken = pause.number in journey.break_starts or pause.number in planned_breaks
        if not is_taken and day.departures < pause.rested_from and end > pause.latest * WITH_TOLERANCE:
            yield f"has no break in its plan; it was to begin by {instance.shown(pause.latest, 6)}"
    if min(vehicle.max_shift, vehicle.max_duration, vehicle.max_driving_time, vehicle.max_distance) < math.inf:
        amounts = {
            "max_shift": day.shifts,
            "max_duration": day.durations,
            "max_driving_time": day.durations - sum(instance.stays(vehicle, nodes)),
            "max_distance": day.distances,
        }
        for key, amount in amounts.items():
            if amount > getattr(vehicle, key) + TOLERANCE * (amount + end):
                yield f"comes to {amount:.6g}, past its {key} of {getattr(vehicle, key):.6g}"
