"""Routes by vehicle: how a solution states them, whose each is, and how two sets of them differ."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import accumulate, chain, count, pairwise
from typing import Any

import numpy as np

from agileopt.base.instance import Solution
from agileopt.files.sources.documents import Amount, Strict, solution_form
from agileopt.problems.routing.served import still_there
from agileopt.problems.vrp.model.instance import Instance
from agileopt.problems.vrp.model.journeys import VehicleId
from agileopt.problems.vrp.model.parts import Split, splits_form, told_apart
from agileopt.problems.vrp.model.vehicle import Vehicle
from agileopt.problems.vrp.model.vehicle_names import vehicle_names

MOST_LINES = 100_000  # of a .sol file that has one for each vehicle
ROWS_LABEL = "Fleet rows:"  # begins the line that such a file has instead, if a row has no count

Routes = dict[VehicleId, tuple[int, ...]]
Announced = Mapping[VehicleId, tuple[int | str, ...]]  # the last solution's; a stop that is gone stands as its name


class SolutionForm(Strict, kw_only=True):
    routes: list[list[int]]
    skipped: list[int] | None = None
    vehicles: list[int] | None = None  # each route's row of the fleet; by default, any that will do
    vehicle_names: list[str] | None = None
    by_line: bool = False  # as in a .sol file: the routes are in the order of the fleet's vehicles
    route_names: list[list[str]] | None = None
    splits: tuple[Split, ...] = ()
    announced: dict[str, list[int | str]] | None = None  # in a session's plan that has been updated since it was solved
    held_until: tuple[Amount | None, ...] = ()  # by route: the decision that its vehicle waits for
    # What follows from the routes, and is not read.
    ids: Any = None
    skipped_ids: Any = None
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
    slack: Any = None
    lateness: Any = None
    pauses: Any = None
    fixed: Any = None
    changes: Any = None
    on_time: Any = None
    at_risk: Any = None
    dispatch: Any = None
    dispatch_share: Any = None
    decided_at: Any = None
    next_decision: Any = None


def split_like(routes: Iterable[Sequence[Any]], values: Any) -> list[Any]:
    """Cut values, one for each entry of the routes, into a part for each route."""
    return [values[first:end] for first, end in pairwise(accumulate(map(len, routes), initial=0))]


def read_routes(instance: Instance, solution: Solution) -> tuple[Routes, Announced | None]:
    """Return a solution's routes without what does not fit the instance, and those that were announced before them."""
    form, listed = solution_form(solution, SolutionForm), instance.listed.tolist()
    names = list(map(instance.name, listed)) if instance.names and form.route_names else None
    reloads = set(instance.numbers([depot for vehicle in instance.fleet for depot in vehicle.reloads]))
    stops = set(np.flatnonzero(instance.is_stop[instance.listed]).tolist())
    repeated = set(instance.numbers(list(instance.parts)))
    kept = still_there(form.routes, form.route_names, names, stops - repeated, len(listed), reloads | repeated)
    routes = [tuple(map(listed.__getitem__, route)) for route in kept]
    stated = rows_by_line(instance, form.routes) if form.by_line else form.vehicles
    rows = [row if 0 <= row < len(instance.fleet) else 0 for row in stated or ()]
    rows = (rows + [0] * len(routes))[: len(routes)]
    if instance.parts:
        routes = _without_repeats(instance, told_apart(instance, routes, form.splits, rows))
    vehicles = identify(instance, routes, rows, form.vehicle_names)
    directory = vehicle_names(instance.fleet)
    announced = {
        vehicle: tuple(
            node if isinstance(node, str) else listed[node]
            for node in route
            if isinstance(node, str) or 0 <= node < len(listed)
        )
        for name, route in (form.announced or {}).items()
        if (vehicle := directory.find(name))
    }
    return dict(zip(vehicles, routes, strict=True)), None if form.announced is None else announced


def _without_repeats(instance: Instance, routes: list[tuple[int, ...]]) -> list[tuple[int, ...]]:
    """A stop may now have fewer parts than it had visits."""
    last = {node: (number, at) for number, route in enumerate(routes) for at, node in enumerate(route)}
    return [
        tuple(node for at, node in enumerate(route) if node not in instance.parts or last[node] == (number, at))
        for number, route in enumerate(routes)
    ]


def written_routes(instance: Instance, routes: Routes, announced: Announced | None = None) -> Solution:
    """Return what `read_routes` reads."""
    names, number = vehicle_names(instance.fleet), instance.numbers(np.arange(instance.node_count))
    form: Solution = {
        "routes": split_like(routes.values(), list(map(number.__getitem__, chain.from_iterable(routes.values())))),
        "vehicles": [row for row, _ in routes],
        "vehicle_names": [names[vehicle] for vehicle in routes],
    }
    form |= {"splits": splits_form(instance, routes.values())} if instance.parts else {}
    if announced is None:
        return form
    earlier = {
        names[vehicle]: [node if isinstance(node, str) else number[node] for node in route]
        for vehicle, route in announced.items()
    }
    return {**form, "announced": earlier}


def rows_by_line(instance: Instance, routes: Sequence[Sequence[int]]) -> list[int] | None:
    """Return each line's row of the fleet, or None if the lines do not tell."""
    if not is_numbered(instance):
        return None
    rows = [row for row, vehicle in enumerate(instance.fleet) for _ in range(vehicle.number or 0)]
    # A plain list of routes for vehicles that differ only in their limits leaves the choice among them open.
    is_plain_list = len(routes) < len(rows) and all(routes) and len(set(map(_without_limits, instance.fleet))) == 1
    if any(routes[len(rows) :]) or (is_plain_list and all(allowed is None for allowed in instance.stops.vehicles)):
        return None
    return (rows + [0] * len(routes))[: len(routes)]


def is_numbered(instance: Instance) -> bool:
    return sum(MOST_LINES if vehicle.number is None else vehicle.number for vehicle in instance.fleet) < MOST_LINES


def _without_limits(vehicle: Vehicle) -> Vehicle:
    return vehicle._replace(name="", number=None, capacity=(), departure=0, back_by=0, max_duration=0, zone="", row=0)


def pinned_units(instance: Instance, route: Sequence[int], row: int) -> list[int]:
    """Return the vehicles of a row that a route's stops ask for, if they do not take any of that row."""
    stated = [
        allowed for node in route if (allowed := instance.stops.vehicles[node]) is not None and row not in allowed
    ]
    return [
        unit for own, unit in instance.pinned if stated and own == row and all((row, unit) in one for one in stated)
    ]


def identify(
    instance: Instance, routes: Sequence[Sequence[int]], rows: Sequence[int], names: Sequence[str] | None
) -> list[VehicleId]:
    """Return each route's vehicle: by its name, by a stop that is bound to it, or else the next free one of its row."""
    found = list(map(vehicle_names(instance.fleet).find, names or (), rows))
    found += [None] * (len(routes) - len(found))
    if None in found or any(journey.visits and journey.visits[0].loaded is None for journey in instance.journeys):
        stops = {
            node: one.vehicle for one in instance.journeys for node in (*(one.locked or ()), *one.loaded, *one.route)
        }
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
    asked = {
        number: pinned_units(instance, routes[number], rows[number])
        for number in range(len(routes) * bool(instance.pinned))
    }
    for number in sorted(asked, key=lambda number: len(asked[number])):
        free = ((rows[number], unit) for unit in asked[number] if (rows[number], unit) not in found)
        found[number] = found[number] or next(free, None)
    return _filled(
        found, rows, {journey.vehicle for journey in instance.journeys if journey.visits or journey.is_out_of_service}
    )


def _filled(found: Sequence[VehicleId | None], rows: Sequence[int], busy: Collection[VehicleId]) -> list[VehicleId]:
    taken, units = {*found, *busy}, {row: count() for row in rows}
    return [
        vehicle or (row, next(unit for unit in units[row] if (row, unit) not in taken))
        for vehicle, row in zip(found, rows, strict=True)
    ]


def assign_vehicles(
    instance: Instance,
    routes: Sequence[Sequence[int]],
    rows: Sequence[int],
    earlier: Routes,
    busy: Collection[VehicleId],
) -> list[VehicleId]:
    """A route takes the vehicle of its row that had most of its stops, of those that are not busy."""
    had = {node: vehicle for vehicle, route in earlier.items() if vehicle not in busy for node in route}
    shared = Counter(
        [(number, had[node]) for number, route in enumerate(routes if had else ()) for node in route if node in had]
    )
    found: list[VehicleId | None] = [None] * len(routes)
    for (number, vehicle), _ in shared.most_common():
        exists = vehicle[1] < (instance.fleet[vehicle[0]].number or vehicle[1] + 1)
        if found[number] is None and vehicle[0] == rows[number] and exists and vehicle not in found:
            found[number] = vehicle
    return _filled(found, rows, busy)


def changes_between(instance: Instance, earlier: Announced, later: Routes) -> dict[str, Any]:
    """Return, for each vehicle whose stops differ, those `added` and `removed`, and whether the others are `reordered`."""
    names, changes, depots = vehicle_names(instance.fleet), {}, set(instance.depots)

    def whole(stop: int | str) -> int | str:
        return int(instance.wholes(stop)) if instance.parts and isinstance(stop, int) else stop

    def named(stops: Iterable[int | str]) -> list[str]:
        return [stop if isinstance(stop, str) else instance.name(stop) for stop in stops]

    for vehicle in [vehicle for vehicle in {**later, **earlier} if later.get(vehicle) != earlier.get(vehicle)]:
        old, new = (
            {whole(stop): None for stop in one.get(vehicle, ()) if stop not in depots} for one in (earlier, later)
        )
        added = named(stop for stop in new if stop not in old)
        removed = named(stop for stop in old if stop not in new)
        is_reordered = [stop for stop in old if stop in new] != [stop for stop in new if stop in old]
        if added or removed or is_reordered:
            changes[names[vehicle]] = {"added": added, "removed": removed, "reordered": is_reordered}
    return changes
