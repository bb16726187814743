"""Scores routes from the user's own numbers."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import accumulate, chain, pairwise
from typing import Any

import numpy as np

from agileopt.files.clock import clock_text
from agileopt.files.documents import Strict, solution_form
from agileopt.problem import Verdict
from agileopt.problems.routing.served import moved_stops
from agileopt.problems.vrp.formats.solutions import rows_by_line
from agileopt.problems.vrp.model import TOLERANCE, Instance, Vehicle
from agileopt.problems.vrp.timetable import SLACK, Scheduler, Shift, route_cost

RouteLegs = tuple[list[float], list[float]]  # distances and times, as `Instance.route_legs` gives them


class SolutionForm(Strict, kw_only=True):
    routes: list[list[int]]
    skipped: list[int] | None = None
    vehicles: list[int] | None = None  # each route's row of the fleet; by default, any that will do
    by_line: bool = False  # as in a .sol file: the routes are in the order of the fleet's vehicles
    route_names: list[list[str]] | None = None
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


def check(instance: Instance, solution: dict[str, Any]) -> Verdict:
    form = solution_form(solution, SolutionForm)
    if form.by_line:
        form.vehicles = rows_by_line(instance, form.routes)
    visits = Counter(chain.from_iterable(form.routes))
    if malformed := list(_malformed(instance, form, visits)):
        return Verdict(None, malformed)
    for depot in instance.depots:
        del visits[depot]
    numbers = [number for number, route in enumerate(form.routes) if route]
    routes, rules = [form.routes[number] for number in numbers], RouteRules(instance)
    rows = [form.vehicles[number] for number in numbers] if form.vehicles else matched_rows(instance, rules, routes)
    legs = instance.route_legs(routes, [instance.fleet[row] for row in rows])
    skipped, visited = instance.is_stop.copy(), np.fromiter(visits, np.intp, len(visits))
    skipped[visited] = False
    mandatory = np.isinf(instance.stops.penalty)
    broken = [f"{instance.name(node)} is not served" for node in np.flatnonzero(skipped & mandatory).tolist()]
    broken += [f"{instance.name(node)} is visited {count} times" for node, count in visits.items() if count > 1]
    broken += [f"{instance.name(node)} is both on a route and skipped" for node in form.skipped or () if node in visits]
    broken += [*moved_stops(instance.served, routes, instance.name), *_pair_faults(instance, routes)]
    broken += _fleet_faults(instance, routes, rows)
    driven = list(zip(routes, legs, rows, strict=True))
    for number, (route, own_legs, row) in zip(numbers, driven, strict=True):
        broken += [f"route {number + 1} {fault}" for fault in rules.faults(route, own_legs, row)]
    penalties = float(instance.stops.penalty[skipped & ~mandatory].sum())
    if instance.has_rewards:
        objective = float(instance.stops.reward[visited].sum()) - penalties
    elif instance.balance:
        objective = penalties + max((rules.duration(route, times) for route, (_, times), _ in driven), default=0)
    else:
        objective = penalties + sum(rules.cost(*one) for one in driven)
    return Verdict(objective if math.isfinite(objective) else None, broken)


class RouteRules:
    """What holds for one route by itself, given its legs and its row of the fleet."""

    def __init__(self, instance: Instance) -> None:
        stops = instance.stops
        self._instance, self._scheduler, self._depots = instance, Scheduler(instance), frozenset(instance.depots)
        self._demands: list[list[float]] = stops.demand.T.tolist()  # [kind][node], as are the changes
        self._changes: list[list[float]] = []  # of the load; empty if it only ever falls
        self._parcels = {
            node: [sign * amount for amount in pair.quantity]
            for pair in instance.pairs
            for node, sign in ((pair.pickup, 1), (pair.delivery, -1))
        }
        self._collections = frozenset(stops.collection.nonzero()[0].tolist())
        if self._parcels or self._collections or stops.pickup.any():
            changes = stops.pickup + stops.collection - stops.demand
            for node, parcel in self._parcels.items():
                changes[node] = parcel
            self._changes = changes.T.tolist()
        is_restricted = (
            stops.zone.astype(bool) | stops.skills.astype(bool) | np.not_equal(stops.vehicles, np.array(None))
        )
        self._restricted = frozenset(np.flatnonzero(is_restricted).tolist())

    def duration(self, route: Sequence[int], times: Sequence[float]) -> float:
        return sum(times) + sum(map(self._scheduler.service.__getitem__, route))

    def cost(self, route: Sequence[int], legs: RouteLegs, row: int) -> float:
        vehicle = self._instance.fleet[row]
        shift = self._scheduler.shift(route, legs[1], vehicle).length if vehicle.cost_per_time else 0.0
        return route_cost(vehicle, sum(legs[0]), sum(legs[1]), shift)

    def faults(self, route: Sequence[int], legs: RouteLegs, row: int) -> list[str]:
        """Return what the route breaks, each worded to follow "route 3"."""
        vehicle, (lengths, times) = self._instance.fleet[row], legs
        reloads = (
            [] if self._depots.isdisjoint(route) else [at for at, node in enumerate(route) if node in self._depots]
        )
        found = [] if len(reloads) < len(route) else ["has no stop"]
        if reloads:
            found += self._reload_faults([route[at] for at in reloads], vehicle)
        if len(route) - len(reloads) > vehicle.max_stops:
            found.append(f"has {len(route) - len(reloads)} stops, and the limit is {vehicle.max_stops:.10g}")
        found += self._load_faults(route, reloads, vehicle)
        if self._restricted:
            found += self._access_faults(route, row)
        if math.isinf(driving := sum(times)):
            return ["has a leg that cannot be driven", *found]
        if vehicle.max_duration < math.inf and (duration := self.duration(route, times)) > vehicle.max_duration * SLACK:
            found.insert(0, f"takes {duration:.10g}, and the limit is {vehicle.max_duration:.10g}")
        if vehicle.max_distance < math.inf and (distance := sum(lengths)) > vehicle.max_distance * SLACK:
            found.append(f"covers a distance of {distance:.10g}, and the limit is {vehicle.max_distance:.10g}")
        if driving > vehicle.max_driving_time * SLACK:
            found.append(f"drives for {driving:.10g}, and the limit is {vehicle.max_driving_time:.10g}")
        if self._scheduler.has_windows or vehicle.back_by < math.inf or vehicle.max_shift < math.inf:
            shift = self._scheduler.shift(route, times, vehicle)
            if not shift.is_on_time:
                found += list(self._delays(route, times, vehicle, shift)) or ["cannot keep its windows"]
            elif shift.length > vehicle.max_shift + TOLERANCE * (shift.departure + shift.length):
                found.append(f"has a shift of {shift.length:.10g}, and the limit is {vehicle.max_shift:.10g}")
        return found

    def _reload_faults(self, depots: list[int], vehicle: Vehicle) -> Iterator[str]:
        for depot in sorted(set(depots).difference(vehicle.reloads)):
            yield f"reloads at {self._instance.name(depot)}, which its vehicle may not"
        if len(depots) > vehicle.max_reloads:
            yield f"has {len(depots)} reload{'s' * (len(depots) > 1)}, and the limit is {vehicle.max_reloads:.10g}"

    def _load_faults(self, route: Sequence[int], reloads: list[int], vehicle: Vehicle) -> list[str]:
        trips = [route[one + 1 : other] for one, other in pairwise([-1, *reloads, len(route)])] if reloads else [route]
        found, aboard = [], [0.0] * len(self._demands)  # the parcels of pairs stay through a reload
        for number, trip in enumerate(trips, 1):
            faults = []
            for kind, capacity in enumerate(vehicle.capacity):
                peak, verb = aboard[kind] + sum(map(self._demands[kind].__getitem__, trip)), "carries"
                if self._changes:
                    loads = list(accumulate(map(self._changes[kind].__getitem__, trip), initial=peak))
                    fullest = loads.index(peak := max(loads))
                    verb = "collects" if fullest and trip[fullest - 1] in self._collections else verb
                if peak > capacity * SLACK:
                    name = self._instance.load_names[kind] or f"of kind {kind + 1}" * (len(aboard) > 1)
                    faults.append(f"{verb} {peak:.10g}{name and ' '}{name}, and the capacity is {capacity:.10g}")
                if reloads and self._parcels:
                    aboard[kind] += sum(self._parcels[node][kind] for node in trip if node in self._parcels)
            if self._collections and any(collects := [node in self._collections for node in trip]):
                faults += ["only collects"] * all(collects)
                faults += ["delivers after it has collected"] * (collects != sorted(collects))
            found += [f"on trip {number} {fault}" for fault in faults] if reloads else faults
        return found

    def _access_faults(self, route: Sequence[int], row: int) -> Iterator[str]:
        stops, name, vehicle = self._instance.stops, self._instance.name, self._instance.fleet[row]
        for node in filter(self._restricted.__contains__, route):
            if stops.zone[node] and stops.zone[node] != vehicle.zone:
                yield f'serves {name(node)} of zone "{stops.zone[node]}" with a vehicle from outside it'
            for skill in sorted(stops.skills[node] - vehicle.skills):
                yield f'serves {name(node)} with a vehicle that lacks the skill "{skill}"'
            if stops.vehicles[node] is not None and row not in stops.vehicles[node]:
                yield f"serves {name(node)} with {vehicle.name or f'a vehicle of row {row}'}, which may not serve it"

    def _delays(self, route: Sequence[int], times: list[float], vehicle: Vehicle, shift: Shift) -> Iterator[str]:
        instance, table = self._instance, self._scheduler.timetable(route, times, vehicle, shift)
        shown = clock_text if instance.by_clock else "{:.10g}".format
        pause = "" if table.break_start is None else f", with its break at {shown(table.break_start)}"
        for leg, (node, start) in enumerate(zip(route, table.starts, strict=True)):
            if start > (latest := float(instance.stops.latest[node])) * SLACK:
                verb, cause = "reaches" if instance.is_stop[node] else "reloads at", pause * (leg >= shift.break_leg)
                yield f"{verb} {instance.name(node)} at {shown(start)}, after {shown(latest)}{cause}"
        if table.arrivals[-1] > vehicle.back_by * SLACK:
            yield f"ends at {shown(table.arrivals[-1])}, after {shown(vehicle.back_by)}{pause}"


def _malformed(instance: Instance, form: SolutionForm, visits: Counter[int]) -> Iterator[str]:
    count = instance.node_count
    barred = set(instance.depots).difference(*(vehicle.reloads for vehicle in instance.fleet))
    for node in visits:
        if not 0 <= node < count or node in barred:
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
    begun = _begun(instance)
    for route, row in zip(routes, rows, strict=True) if begun else ():
        if begun.get(first := _first_stop(instance, route), row) != row:
            yield f"{instance.name(first)} was served by a vehicle of row {begun[first]}"


def _first_stop(instance: Instance, route: Sequence[int]) -> int:
    return next((node for node in route if instance.is_stop[node]), route[0])


def _begun(instance: Instance) -> dict[int, int]:
    """Return the row of the fleet of each route that is under way, by its first stop."""
    return {_first_stop(instance, route): row for route, row in zip(instance.served, instance.served_by, strict=True)}


def matched_rows(instance: Instance, rules: RouteRules, routes: list[list[int]]) -> list[int]:
    """Give as many routes as possible a vehicle that suits them, by augmenting paths that try cheaper rows first."""
    fleet, rows, begun = instance.fleet, [-1] * len(routes), _begun(instance)
    if len(fleet) == 1:
        return [0] * len(routes)
    offers: list[list[tuple[float, int]]] = [[] for _ in routes]
    legs_by_way: dict[tuple[int, int, float], list[RouteLegs]] = {}
    for row, vehicle in enumerate(fleet):
        if (way := (vehicle.start, vehicle.end, vehicle.speed_factor)) not in legs_by_way:
            legs_by_way[way] = instance.route_legs(routes, [vehicle] * len(routes))
        for route, legs, offered in zip(routes, legs_by_way[way], offers, strict=True):
            if not rules.faults(route, legs, row):
                offered.append((rules.cost(route, legs, row), row))
    options = [
        [begun[first]] if (first := _first_stop(instance, route)) in begun else [row for _, row in sorted(offered)]
        for route, offered in zip(routes, offers, strict=True)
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
