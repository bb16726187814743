"""A plan: each vehicle's route, as a session keeps it between solves, and how two plans differ."""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from itertools import count
from typing import Any

import numpy as np

from agileopt.files.documents import Strict, solution_form
from agileopt.problem import Solution
from agileopt.problems.routing.served import still_there
from agileopt.problems.vrp.formats.solutions import rows_by_line
from agileopt.problems.vrp.model.instance import Instance
from agileopt.problems.vrp.model.journeys import VehicleId
from agileopt.problems.vrp.model.vehicle_names import VehicleNames

Routes = dict[VehicleId, list[int]]
Announced = dict[str, list[int | str]]  # the last solution's stops by vehicle; a stop that is gone stands as its name


class SolutionForm(Strict, kw_only=True):
    routes: list[list[int]]
    skipped: list[int] | None = None
    vehicles: list[int] | None = None  # each route's row of the fleet; by default, any that will do
    vehicle_names: list[str] | None = None
    by_line: bool = False  # as in a .sol file: the routes are in the order of the fleet's vehicles
    route_names: list[list[str]] | None = None
    announced: Announced | None = None  # in a session's plan that has been updated since it was solved
    # What follows from the routes, and is not read.
    skipped_names: Any = None
    reasons: Any = None
    distance: Any = None
    distances: Any = None
    durations: Any = None
    departures: Any = None
    arrivals: Any = None
    costs: Any = None
    shifts: Any = None
    breaks: Any = None
    starts: Any = None
    waits: Any = None
    fixed: Any = None
    changes: Any = None


def plan_of(instance: Instance, solution: Solution) -> Solution:
    """Return what a later solve needs of a solution, without what does not fit the instance."""
    form, nodes = solution_form(solution, SolutionForm), instance.node_count
    known = instance.names if form.route_names else None
    names = known and [name or instance.name(node) for node, name in enumerate(known)]
    reloads = {depot for vehicle in instance.fleet for depot in vehicle.reloads}
    stops = set(np.flatnonzero(instance.is_stop).tolist())
    routes = still_there(form.routes, form.route_names, names, stops, nodes, reloads)
    stated = rows_by_line(instance, form.routes) if form.by_line else form.vehicles
    rows = [row if 0 <= row < len(instance.fleet) else 0 for row in stated or ()]
    vehicles = identify(instance, routes, (rows + [0] * len(routes))[: len(routes)], form.vehicle_names)
    return as_plan(instance, dict(zip(vehicles, routes, strict=True)), form.announced)


def as_plan(instance: Instance, routes: Routes, announced: Announced | None = None) -> Solution:
    names = VehicleNames(instance.fleet)
    return {
        "routes": list(routes.values()),
        "vehicles": [row for row, _ in routes],
        "vehicle_names": [names[vehicle] for vehicle in routes],
        **({} if announced is None else {"announced": announced}),
    }


def routes_of(instance: Instance, plan: Solution | None) -> Routes:
    if not plan:
        return {}
    vehicles = identify(instance, plan["routes"], plan["vehicles"], plan.get("vehicle_names"))
    return dict(zip(vehicles, map(list, plan["routes"]), strict=True))


def identify(
    instance: Instance, routes: Sequence[Sequence[int]], rows: Sequence[int], names: Sequence[str] | None
) -> list[VehicleId]:
    """Return each route's vehicle: by its name, by a stop that is bound to it, or else the next free one of its row."""
    directory = VehicleNames(instance.fleet)
    found = [directory.find(name, row) for name, row in zip(names or (), rows, strict=False)]
    found += [None] * (len(routes) - len(found))
    if None in found or any(journey.visits and journey.visits[0].loaded is None for journey in instance.journeys):
        stops = {node: one.vehicle for one in instance.journeys for node in (*one.loaded(), *one.route)}
        for number, route in enumerate(routes if stops else ()):
            bound = (stops[node] for node in route if node in stops and instance.is_stop[node])
            vehicle = next(bound, None)
            found[number] = vehicle or (None if found[number] in stops.values() else found[number])
    if None not in found and len(set(found)) == len(found):
        return list(filter(None, found))
    seen: set[VehicleId | None] = set()
    for number, vehicle in enumerate(found):
        found[number] = None if vehicle in seen else vehicle
        seen.add(vehicle)
    return _filled(found, rows, {journey.vehicle for journey in instance.journeys})


def _filled(found: Sequence[VehicleId | None], rows: Sequence[int], busy: Collection[VehicleId]) -> list[VehicleId]:
    taken, units = {*found, *busy}, {row: count() for row in rows}
    return [
        vehicle or (row, next(unit for unit in units[row] if (row, unit) not in taken))
        for vehicle, row in zip(found, rows, strict=True)
    ]


def assign_vehicles(
    instance: Instance, routes: Sequence[Sequence[int]], rows: Sequence[int], earlier: Routes
) -> list[VehicleId]:
    """For vehicles without a journey: a route takes the one of its row that had most of its stops."""
    busy = {journey.vehicle for journey in instance.journeys}
    had = {node: vehicle for vehicle, route in earlier.items() if vehicle not in busy for node in route}
    shared = Counter(
        (number, had[node]) for number, route in enumerate(routes if had else ()) for node in route if node in had
    )
    found: list[VehicleId | None] = [None] * len(routes)
    for (number, vehicle), _ in shared.most_common():
        exists = vehicle[1] < (instance.fleet[vehicle[0]].number or len(had) + len(busy) + vehicle[1])
        if found[number] is None and vehicle[0] == rows[number] and exists and vehicle not in found:
            found[number] = vehicle
    return _filled(found, rows, busy)


def announced_of(instance: Instance, plan: Solution) -> Announced:
    if plan.get("announced") is not None:
        return plan["announced"]
    return dict(zip(plan["vehicle_names"], plan["routes"], strict=True))


def changes_between(instance: Instance, earlier: Announced, solution: Solution) -> dict[str, Any]:
    """Return, for each vehicle whose stops differ, those `added` and `removed`, and whether the others are `reordered`."""
    later, changes = dict(zip(solution["vehicle_names"], solution["routes"], strict=True)), {}
    nodes, depots = range(instance.node_count), set(instance.depots)

    def stops_in(route: Iterable[int | str]) -> dict[int | str, None]:
        return {node: None for node in route if isinstance(node, str) or (node in nodes and node not in depots)}

    def named(stops: Iterable[int | str]) -> list[str]:
        return [stop if isinstance(stop, str) else instance.name(stop) for stop in stops]

    for name in {**later, **earlier}:
        if later.get(name) != earlier.get(name):
            old, new = stops_in(earlier.get(name, ())), stops_in(later.get(name, ()))
            added, removed = (
                named(stop for stop in new if stop not in old),
                named(stop for stop in old if stop not in new),
            )
            is_reordered = [stop for stop in old if stop in new] != [stop for stop in new if stop in old]
            if added or removed or is_reordered:
                changes[name] = {"added": added, "removed": removed, "reordered": is_reordered}
    return changes
