"""Scores routes from the user's own numbers."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import chain, compress, zip_longest
from typing import Any

import numpy as np

from agileopt.files.documents import solution_form
from agileopt.problem import Verdict
from agileopt.problems.vrp.check.route_rules import RouteLegs, RouteRules
from agileopt.problems.vrp.formats.solutions import rows_by_line
from agileopt.problems.vrp.model.instance import Instance
from agileopt.problems.vrp.model.plan import Routes, SolutionForm, identify
from agileopt.problems.vrp.model.remaining import remaining
from agileopt.problems.vrp.model.solution import totals_of
from agileopt.problems.vrp.model.vehicle_names import VehicleNames


def check(instance: Instance, solution: dict[str, Any]) -> Verdict:
    """What vehicles have done counts as it happened. The rules hold for what is still to come."""
    form = solution_form(solution, SolutionForm)
    if form.by_line:
        form.vehicles = rows_by_line(instance, form.routes)
    visits = Counter(chain.from_iterable(form.routes))
    if malformed := list(_malformed(instance, form, visits)):
        return Verdict(None, malformed)
    for depot in instance.depots:
        del visits[depot]
    left, numbers = remaining(instance), [number for number, route in enumerate(form.routes) if route]
    routes, rules = [form.routes[number] for number in numbers], RouteRules(left.instance, left.scheduler)
    skipped, visited = instance.is_stop.copy(), np.fromiter(visits, np.intp, len(visits))
    skipped[visited] = False
    mandatory = np.isinf(left.instance.stops.penalty[: instance.node_count])
    broken = [f"{instance.name(node)} is not served" for node in np.flatnonzero(skipped & mandatory).tolist()]
    broken += [f"{instance.name(node)} is visited {count} times" for node, count in visits.items() if count > 1]
    broken += [f"{instance.name(node)} is both on a route and skipped" for node in form.skipped or () if node in visits]
    rows = [form.vehicles[number] for number in numbers] if form.vehicles else matched_rows(instance, routes)
    broken += _fleet_faults(instance, routes, rows)
    rests: Routes = {}
    if instance.journeys:
        names = [form.vehicle_names[number] for number in numbers] if form.vehicle_names else None
        whole = dict(zip(identify(instance, routes, rows, names), routes, strict=True))
        broken += _journey_faults(instance, whole)
        rests = {vehicle: left.rest_of(vehicle, route) for vehicle, route in whole.items()}
        routes, rows = list(rests.values()), list(map(left.row_of, rests))
    broken += _pair_faults(left.instance, routes)
    if instance.journeys:
        numbers, rows = list(compress(numbers, routes)), list(compress(rows, routes))
        drives = left.drives(routes := list(filter(None, routes)), rows)
        legs, shifts = [(drive.lengths, drive.times) for drive in drives], [drive.shift for drive in drives]
    else:
        legs, shifts = left.instance.route_legs(routes, [left.instance.fleet[row] for row in rows]), []
    driven = list(zip(routes, legs, rows, strict=True))
    for number, (route, own_legs, row), shift in zip_longest(numbers, driven, shifts):
        broken += [f"route {number + 1} {fault}" for fault in rules.faults(route, own_legs, row, shift)]
    penalties = float(instance.stops.penalty[skipped & ~mandatory].sum())
    days = totals_of(instance, rests) if instance.journeys else []
    if instance.has_rewards:
        objective = float(instance.stops.reward[visited].sum()) - penalties
    elif instance.balance:
        durations = [duration for _, duration in days] or [
            rules.duration(route, times) for route, (_, times), _ in driven
        ]
        objective = penalties + max(durations, default=0)
    else:
        objective = penalties + sum([cost for cost, _ in days] or [rules.cost(*one) for one in driven])
    return Verdict(objective if math.isfinite(objective) else None, broken)


def _journey_faults(instance: Instance, routes: Routes) -> Iterator[str]:
    left, names = remaining(instance), VehicleNames(instance.fleet)
    planned = {node: vehicle for vehicle, route in routes.items() for node in route}
    for row, journey in left.journeys.items():
        vehicle, route, begun = left.instance.fleet[row], routes.get(journey.vehicle, []), journey.route
        if route[: len(begun)] != begun:
            yield f"no route of {names[journey.vehicle]} begins with {', '.join(map(instance.name, begun))}, as was served"
        elif vehicle.number == 0 and len(route) > len(begun):
            yield f"{names[journey.vehicle]} {'is out of service' if journey.is_out_of_service else 'has ended its day'}"
        for node in vehicle.under_way.aboard if vehicle.under_way else ():
            if planned.get(node, journey.vehicle) != journey.vehicle:
                yield f"the goods for {instance.name(node)} are on {names[journey.vehicle]}, not on {names[planned[node]]}"


def _malformed(instance: Instance, form: SolutionForm, visits: Counter[int]) -> Iterator[str]:
    count = instance.node_count
    barred = set(instance.depots).difference(*(vehicle.reloads for vehicle in instance.fleet))
    for node in visits:
        if not 0 <= node < count or node in barred:
            yield f"node {node} is on a route, and is " + (
                "a depot" if 0 <= node < count else f"not among 0 to {count - 1}"
            )
    if form.vehicle_names and len(form.vehicle_names) != len(form.routes):
        yield '"vehicle_names" must name a vehicle for each route'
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
    begun = _begun(instance) if len(instance.fleet) > 1 else {}
    for route, row in zip(routes, rows, strict=True) if begun else ():
        if begun.get(first := _first_stop(instance, route), row) != row:
            yield f"{instance.name(first)} was served by a vehicle of row {begun[first]}"


def _first_stop(instance: Instance, route: Sequence[int]) -> int:
    return next((node for node in route if instance.is_stop[node]), route[0])


def _begun(instance: Instance) -> dict[int, int]:
    """Return the row of the fleet of each route that is under way, by its first stop."""
    return {_first_stop(instance, route): row for route, row in zip(instance.served, instance.served_by, strict=True)}


def matched_rows(instance: Instance, routes: list[list[int]]) -> list[int]:
    """Give as many routes as possible a vehicle that suits them, by augmenting paths that try cheaper rows first."""
    fleet, rows, begun = instance.fleet, [-1] * len(routes), _begun(instance)
    if len(fleet) == 1:
        return [0] * len(routes)
    rules = RouteRules(instance)
    suitable: list[list[tuple[float, int]]] = [[] for _ in routes]
    legs_by_way: dict[tuple[int, int, float], list[RouteLegs]] = {}
    for row, vehicle in enumerate(fleet):
        if (way := (vehicle.start, vehicle.end, vehicle.speed_factor)) not in legs_by_way:
            legs_by_way[way] = instance.route_legs(routes, [vehicle] * len(routes))
        for route, legs, own in zip(routes, legs_by_way[way], suitable, strict=True):
            if not rules.faults(route, legs, row):
                own.append((rules.cost(route, legs, row), row))
    options = [
        [begun[first]] if (first := _first_stop(instance, route)) in begun else [row for _, row in sorted(own)]
        for route, own in zip(routes, suitable, strict=True)
    ]
    holders: list[list[int]] = [[] for _ in fleet]

    def offers(number: int, tried: set[int]) -> Iterator[tuple[int, int | None]]:
        """Yield a route's rows, each with a route that would have to give way, or None if it has a vehicle free."""
        for row in (row for row in options[number] if row not in tried):
            tried.add(row)
            count = fleet[row].number
            for holder in [None] if count is None or len(holders[row]) < count else sorted(holders[row]):
                yield row, holder

    for number in range(len(routes)):
        tried: set[int] = set()
        path, wanted = [(number, offers(number, tried))], dict[int, int]()
        while path:
            if (offer := next(path[-1][1], None)) is None:
                path.pop()
                continue
            wanted[path[-1][0]], holder = offer
            if holder is None:
                break
            path.append((holder, offers(holder, tried)))
        for moved, _ in path:
            if rows[moved] >= 0:
                holders[rows[moved]].remove(moved)
            rows[moved] = wanted[moved]
            holders[rows[moved]].append(moved)
    return [row if row >= 0 else (fitting or [0])[0] for row, fitting in zip(rows, options, strict=True)]
