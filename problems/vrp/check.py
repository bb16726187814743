"""Scores routes from the user's own numbers."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from agileopt.files.clock import clock_text
from agileopt.files.documents import Strict, solution_form
from agileopt.problem import Verdict
from agileopt.problems.routing.served import moved_stops
from agileopt.problems.vrp.model import TOLERANCE, Instance, Stops, Vehicle


class SolutionForm(Strict, kw_only=True):
    routes: list[list[int]]
    skipped: list[int] | None = None
    vehicles: list[int] | None = None  # each route's row of the fleet; by default, any that will do
    route_names: list[list[str]] | None = None
    # What follows from the routes, and is not read.
    skipped_names: Any = None
    reasons: Any = None
    distance: Any = None
    distances: Any = None
    durations: Any = None
    departures: Any = None
    arrivals: Any = None


def check(instance: Instance, solution: dict[str, Any]) -> Verdict:
    form = solution_form(solution, SolutionForm)
    visits = Counter(node for route in form.routes for node in route)
    if malformed := list(_malformed(instance, form, visits)):
        return Verdict(None, malformed)
    numbers = [number for number, route in enumerate(form.routes) if route]
    routes, rules = [form.routes[number] for number in numbers], RouteRules(instance)
    legs = instance.route_legs(routes)
    skipped = instance.is_stop.copy()
    skipped[list(visits)] = False
    mandatory = np.isinf(instance.stops.penalty)
    broken = [f"{instance.name(node)} is not served" for node in np.flatnonzero(skipped & mandatory).tolist()]
    broken += [f"{instance.name(node)} is visited {count} times" for node, count in visits.items() if count > 1]
    broken += [f"{instance.name(node)} is both on a route and skipped" for node in form.skipped or () if node in visits]
    broken += [*moved_stops(instance.served, routes, instance.name), *_pair_faults(instance, routes)]
    rows = [form.vehicles[number] for number in numbers] if form.vehicles else _matched(instance, rules, routes, legs)
    broken += _fleet_faults(instance, routes, rows)
    for number, route, row, (_, times) in zip(numbers, routes, rows, legs, strict=True):
        broken += [f"route {number + 1} {fault}" for fault in rules.faults(route, times, instance.fleet[row])]
    penalties = float(instance.stops.penalty[skipped & ~mandatory].sum())
    if instance.has_rewards:
        objective = float(instance.stops.reward[list(visits)].sum()) - penalties
    elif instance.balance:
        objective = penalties + max(
            (rules.duration(route, times) for route, (_, times) in zip(routes, legs, strict=True)), default=0
        )
    else:
        objective = penalties + sum(sum(lengths) for lengths, _ in legs)
    return Verdict(objective if math.isfinite(objective) else None, broken)


def _exceeds(amount: float, limit: float) -> bool:
    return amount > limit * (1 + TOLERANCE)


class RouteRules:
    def __init__(self, instance: Instance) -> None:
        self._instance, self._stops = instance, Stops._make(column.tolist() for column in instance.stops)
        self._parcels = {
            node: sign * pair.quantity for pair in instance.pairs for node, sign in zip(pair, (1, -1), strict=False)
        }
        self._has_windows = bool(instance.stops.earliest.any() or np.isfinite(instance.stops.latest).any())

    def duration(self, route: Sequence[int], times: list[float]) -> float:
        return sum(times) + sum(map(self._stops.service.__getitem__, route))

    def faults(self, route: Sequence[int], times: list[float], vehicle: Vehicle) -> Iterator[str]:
        stops, name, duration = self._stops, self._instance.name, self.duration(route, times)
        if math.isinf(duration):
            yield "has a leg that cannot be driven"
        elif _exceeds(duration, vehicle.max_duration):
            yield f"takes {duration:.10g}, and the limit is {vehicle.max_duration:.10g}"
        load = peak = sum(map(stops.demand.__getitem__, route))
        for node in route if self._parcels else ():
            load += self._parcels.get(node, 0) - stops.demand[node]
            peak = max(peak, load)
        collections = list(map(stops.collection.__getitem__, route))
        for verb, amount in ("carries", peak), ("collects", sum(collections)):
            if _exceeds(amount, vehicle.capacity):
                yield f"{verb} {amount:.10g}, and the capacity is {vehicle.capacity:.10g}"
        if all(collections):
            yield "only collects"
        elif any(collections) and list(map(bool, collections)) != sorted(map(bool, collections)):
            yield "delivers after it has collected"
        for node in (node for node in route if stops.zone[node] and stops.zone[node] != vehicle.zone):
            yield f'serves {name(node)} of zone "{stops.zone[node]}" with a vehicle from outside it'
        if math.isfinite(duration) and (self._has_windows or vehicle.back_by < math.inf):
            yield from self._delays(route, times, vehicle)

    def _delays(self, route: Sequence[int], times: list[float], vehicle: Vehicle) -> Iterator[str]:
        stops, clock = self._stops, vehicle.departure
        shown = clock_text if self._instance.by_clock else "{:.10g}".format
        for node, time in zip(route, times, strict=False):
            clock = max(clock + time, stops.earliest[node])
            if _exceeds(clock, stops.latest[node]):
                yield f"reaches {self._instance.name(node)} at {shown(clock)}, after {shown(stops.latest[node])}"
            clock += stops.service[node]
        if _exceeds(clock + times[-1], vehicle.back_by):
            yield f"ends at {shown(clock + times[-1])}, after {shown(vehicle.back_by)}"


def _malformed(instance: Instance, form: SolutionForm, visits: Counter[int]) -> Iterator[str]:
    count = instance.node_count
    for node in visits:
        if not 0 <= node < count or node in (instance.depot, instance.end):
            yield f"node {node} is on a route, and is " + (
                "a depot" if 0 <= node < count else f"not among 0 to {count - 1}"
            )
    if form.vehicles and (
        len(form.vehicles) != len(form.routes)
        or not 0 <= min(form.vehicles) <= max(form.vehicles) < len(instance.fleet)
    ):
        yield f'"vehicles" must give each route a row of the fleet, 0 to {len(instance.fleet) - 1}'


def _pair_faults(instance: Instance, routes: list[list[int]]) -> Iterator[str]:
    place = {
        node: (number, stop)
        for number, route in enumerate(routes if instance.pairs else ())
        for stop, node in enumerate(route)
    }
    for pickup, delivery, _ in instance.pairs:
        first, second = place.get(pickup), place.get(delivery)
        if (first or second) and not (first and second and first[0] == second[0] and first < second):
            yield f"{instance.name(pickup)} must come before {instance.name(delivery)}, on one route"


def _fleet_faults(instance: Instance, routes: list[list[int]], rows: list[int]) -> Iterator[str]:
    if instance.vehicles is not None and len(routes) > instance.vehicles:
        yield f"there are {len(routes)} routes and {instance.vehicles} vehicles"
    for row, used in Counter(rows).items():
        if (vehicle := instance.fleet[row]).number is not None and used > vehicle.number:
            yield f"{used} routes need {vehicle.name or f'a vehicle of row {row}'}, of which there are {vehicle.number}"
    row_of = {route[0]: row for route, row in zip(routes, rows, strict=True)}
    for start, row in zip(instance.served, instance.served_by, strict=True):
        if row_of.get(start[0], row) != row:
            yield f"{instance.name(start[0])} was served by a vehicle of row {row}"


def _matched(instance: Instance, rules: RouteRules, routes: list[list[int]], legs: list[Any]) -> list[int]:
    """Give as many routes as possible a vehicle that suits them, by augmenting paths."""
    fleet, rows = instance.fleet, [-1] * len(routes)
    if len(fleet) == 1:
        return [0] * len(routes)
    begun = {start[0]: [row] for start, row in zip(instance.served, instance.served_by, strict=True)}
    options = [
        begun.get(route[0])
        or [row for row, vehicle in enumerate(fleet) if not any(rules.faults(route, times, vehicle))]
        for route, (_, times) in zip(routes, legs, strict=True)
    ]

    def assign(number: int, tried: set[int]) -> bool:
        for row in (row for row in options[number] if row not in tried):
            tried.add(row)
            holders, count = [other for other, held in enumerate(rows) if held == row], fleet[row].number
            if count is None or len(holders) < count or any(assign(other, tried) for other in holders):
                rows[number] = row
                return True
        return False

    for number in range(len(routes)):
        assign(number, set())
    return [row if row >= 0 else (fitting or [0])[0] for row, fitting in zip(rows, options, strict=True)]
