"""The rules that hold for one route by itself, from the user's own numbers."""

import math
from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise, takewhile

import numpy as np

from agileopt.files.clock import clock_text
from agileopt.problems.vrp.model.instance import TOLERANCE, WITH_TOLERANCE, Instance, UnderWay, Vehicle
from agileopt.problems.vrp.model.timetable import Scheduler, Shift, route_cost

RouteLegs = tuple[list[float], list[float]]  # distances and times, as `Instance.route_legs` gives them


class RouteRules:
    """What holds for one route by itself, given its legs and its row of the fleet."""

    def __init__(self, instance: Instance, scheduler: Scheduler | None = None) -> None:
        stops, self._scheduler = instance.stops, scheduler or Scheduler(instance)
        self._instance, self._depots = instance, frozenset(instance.depots)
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
        self._restricted = frozenset[int]()
        if any(stops.zone.tolist()) or any(stops.skills.tolist()) or set(stops.vehicles.tolist()) != {None}:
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

    def faults(self, route: Sequence[int], legs: RouteLegs, row: int, shift: Shift | None = None) -> list[str]:
        """Return what the route breaks, each worded to follow "route 3". `shift` is its own, if that is at hand."""
        return self._travel_faults(route, legs, self._instance.fleet[row], shift, self.untimed_faults(route, row))

    def untimed_faults(self, route: Sequence[int], row: int) -> list[str]:
        """Return those faults that do not depend on the legs."""
        vehicle = self._instance.fleet[row]
        reloads = (
            [] if self._depots.isdisjoint(route) else [at for at, node in enumerate(route) if node in self._depots]
        )
        found = [] if len(reloads) < len(route) else ["has no stop"]
        if reloads:
            found += self._reload_faults([route[at] for at in reloads], vehicle)
        if len(route) - len(reloads) > vehicle.max_stops:
            found.append(f"has {len(route) - len(reloads)} stops, and the limit is {vehicle.max_stops:.10g}")
        if vehicle.under_way:
            found += self._cargo_faults(route, vehicle, vehicle.under_way)
        else:
            found += self._load_faults(route, reloads, vehicle)
        if self._restricted:
            found += self._access_faults(route, row)
        return found

    def _travel_faults(
        self, route: Sequence[int], legs: RouteLegs, vehicle: Vehicle, shift: Shift | None, found: list[str]
    ) -> list[str]:
        lengths, times = legs
        if math.isinf(driving := sum(times)):
            return ["has a leg that cannot be driven", *found]
        if (
            vehicle.max_duration < math.inf
            and (duration := self.duration(route, times)) > vehicle.max_duration * WITH_TOLERANCE
        ):
            found.insert(0, f"takes {duration:.10g}, and the limit is {vehicle.max_duration:.10g}")
        if vehicle.max_distance < math.inf and (distance := sum(lengths)) > vehicle.max_distance * WITH_TOLERANCE:
            found.append(f"covers a distance of {distance:.10g}, and the limit is {vehicle.max_distance:.10g}")
        if driving > vehicle.max_driving_time * WITH_TOLERANCE:
            found.append(f"drives for {driving:.10g}, and the limit is {vehicle.max_driving_time:.10g}")
        if self._scheduler.has_windows or vehicle.back_by < math.inf or vehicle.max_shift < math.inf:
            shift = shift or self._scheduler.shift(route, times, vehicle)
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
                if peak > capacity * WITH_TOLERANCE:
                    name = self._instance.load_names[kind] or f"of kind {kind + 1}" * (len(aboard) > 1)
                    faults.append(f"{verb} {peak:.10g}{name and ' '}{name}, and the capacity is {capacity:.10g}")
                if reloads and self._parcels:
                    aboard[kind] += sum(self._parcels[node][kind] for node in trip if node in self._parcels)
            if self._collections and any(collects := [node in self._collections for node in trip]):
                faults += ["only collects"] * all(collects)
                faults += ["delivers after it has collected"] * (collects != sorted(collects))
            found += [f"on trip {number} {fault}" for fault in faults] if reloads else faults
        return found

    def _cargo_faults(self, route: Sequence[int], vehicle: Vehicle, state: UnderWay) -> Iterator[str]:
        """Follow the load of a vehicle that is under way, from where it is."""
        instance, aboard = self._instance, set(state.aboard)
        has_others = not aboard.issuperset(route)
        if has_others and state.is_overtime:
            yield "is past its limits, and takes further stops"
        for node in takewhile(
            lambda node: node not in self._depots, route if has_others and state.loaded_peak is None else ()
        ):
            if node not in aboard and instance.has_goods[node]:
                yield f"serves {instance.name(node)}, and has left without its goods"
        if self._collections or state.is_collecting:
            visits = [
                "collects" if node in self._collections else "loads" if node in self._depots else "delivers"
                for node in route
            ]
            orders = set(pairwise(["collects" if state.is_collecting else "delivers", *visits]))
            yield from ["delivers after it has collected"] * (("collects", "delivers") in orders)
            yield from ["has a trip that only collects"] * (("loads", "collects") in orders)
        for kind, capacity in enumerate(vehicle.capacity if self._changes or has_others else ()):
            demands, fresh = self._demands[kind], [0.0]  # the goods for each trip that are not on board yet
            for node in route:
                fresh += [0.0] * (node in self._depots)
                fresh[-1] += 0 if node in aboard else demands[node]
            parcels, first = sum(map(demands.__getitem__, aboard)), fresh.pop(0)
            rest = state.collected[kind] + first
            peak = max(parcels + rest, state.loaded_peak[kind] + first if state.loaded_peak else 0)
            for node in route:
                parcel = -demands[node] if node in aboard else self._parcels[node][kind] if node in self._parcels else 0
                change = self._changes[kind][node] if self._changes else -demands[node]
                parcels, rest = parcels + parcel, fresh.pop(0) if node in self._depots else rest + change - parcel
                peak = max(peak, parcels + rest)
            if peak > capacity * WITH_TOLERANCE:
                yield f"carries {peak:.10g}, and the capacity is {capacity:.10g}"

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
            if start > (latest := float(instance.stops.latest[node])) * WITH_TOLERANCE:
                verb, cause = "reaches" if instance.is_stop[node] else "reloads at", pause * (leg >= shift.break_leg)
                yield f"{verb} {instance.name(node)} at {shown(start)}, after {shown(latest)}{cause}"
        if table.arrivals[-1] > vehicle.back_by * WITH_TOLERANCE:
            yield f"ends at {shown(table.arrivals[-1])}, after {shown(vehicle.back_by)}{pause}"
