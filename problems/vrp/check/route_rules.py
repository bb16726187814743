"""The rules that hold for one route by itself, from the user's own numbers."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import accumulate, pairwise, takewhile
from operator import sub
from typing import NamedTuple

import numpy as np

from agileopt.base.wording import counted
from agileopt.problems.vrp.check.chances import risky_stops
from agileopt.problems.vrp.check.timing import Miss, Timing
from agileopt.problems.vrp.model.instance import NO_PLACE, TOLERANCE, WITH_TOLERANCE, Instance, RouteLegs
from agileopt.problems.vrp.model.under_way import has_stopped, late_cost_so_far
from agileopt.problems.vrp.model.vehicle import Break, UnderWay, Vehicle
from agileopt.problems.vrp.model.vehicle_names import vehicle_names


class RouteVerdict(NamedTuple):
    faults: list[str]  # each worded to follow "route 3"
    cost: float  # these two, of the vehicle's whole day
    duration: float
    holds_until: float  # a later clock may change this verdict


def judge(instance: Instance, vehicle: Vehicle, route: Sequence[int], legs: RouteLegs) -> RouteVerdict:
    """Judge what a vehicle, as it is now, has still to do. What it has done counts as it happened."""
    stated, state = instance.fleet[vehicle.row], vehicle.under_way
    distance, driving = sum(legs[0]), sum(legs[1])
    faults = untimed_faults(instance, vehicle, route) if route else []
    if state and not route and (has_stopped(instance, state.journey) or math.isinf(driving)):
        distance = driving = duration = late_cost = 0.0
        end, holds_until = state.journey.visits[-1].leaving, math.inf
    elif math.isinf(driving):
        return RouteVerdict(["has a leg that cannot be driven", *faults], math.inf, math.inf, vehicle.departure)
    else:
        timing = Timing(instance, vehicle, route, legs[1], partial(_is_light_enough, instance, vehicle, route))
        if (first := timing.drive) is None:
            timing = Timing(instance, vehicle, route, legs[1], lambda *_: True)
            first = timing.drive
            faults += ["carries too much for a break at the times when that may be taken"] if route else []
        assert first
        drive, holds_until = timing.cheapest(first), vehicle.departure
        end, shift, late_cost, driving = drive.clock, drive.shift, drive.late_cost, driving + drive.delay
        duration = driving + timing.serving
        if route:
            faults += _limit_faults(vehicle, distance, driving, duration)
            faults += [_delay(instance, miss) for miss in drive.misses]
            if timing.long_ride:
                pickup, delivery = map(instance.name, timing.long_ride)
                limit = instance.ride_limit(timing.long_ride[0])
                faults.append(f"cannot keep the ride from {pickup} to {delivery} within {limit:.10g}")
            if not drive.misses and shift > vehicle.max_shift + TOLERANCE * end:
                faults.append(f"has a shift of {shift:.10g}, and the limit is {vehicle.max_shift:.10g}")
            if instance.on_time and not drive.misses:
                # It leaves as early as its shift allows. Goods on board are delivered at any risk.
                departure = max(first.departure, first.clock - max(shift, vehicle.free_shift))
                faults += risky_stops(instance, timing.calls, legs[1], departure, state.aboard if state else ())
        if not (state or faults or instance.on_time or vehicle.free_shift < math.inf):
            holds_until = max(holds_until, timing.waits_until - instance.loading_time(vehicle))
    if state:
        distance, driving = state.journey.driven[0] + distance, state.journey.driven[1] + driving
        shift, duration = end - state.journey.visits[0].leaving, state.duration + duration
        late_cost += late_cost_so_far(instance, state.journey)
    cost = stated.fixed_cost + stated.running_cost(distance, driving, shift, duration - driving) + late_cost
    return RouteVerdict(faults, cost, duration, holds_until)


def _is_light_enough(instance: Instance, vehicle: Vehicle, route: Sequence[int], pause: Break, leg: int) -> bool:
    """A vehicle with such a break does not reload."""
    state = vehicle.under_way
    for kind, most in enumerate(pause.max_load or ()):
        load = sum(instance.stops.demand.item(node, kind) for node in route[leg:])
        load += sum(_returned(instance, node, kind) + _parcel(instance, node, kind) for node in route[:leg])
        if state:
            load += state.collected[kind] - sum(_parcel(instance, node, kind) for node in state.aboard)
        if load > most * WITH_TOLERANCE:
            return False
    return True


def untimed_faults(instance: Instance, vehicle: Vehicle, route: Sequence[int]) -> list[str]:
    """Return those faults that do not depend on the legs."""
    reloads = [at for at, is_stop in enumerate(map(instance.is_stop.item, route)) if not is_stop]
    found = [] if len(reloads) < len(route) else ["has no stop"]
    if reloads:
        found += _reload_faults(instance, vehicle, [route[at] for at in reloads])
    if len(route) - len(reloads) > vehicle.max_stops:
        found.append(f"has {len(route) - len(reloads)} stops, and the limit is {vehicle.max_stops:.10g}")
    if vehicle.under_way:
        found += _cargo_faults(instance, vehicle, vehicle.under_way, route)
    else:
        found += _load_faults(instance, vehicle, route, reloads)
    if instance.stated_keys:
        found += _order_faults(instance, vehicle.under_way, route)
    stops = instance.stops
    if (
        any(map(stops.zone.item, route))
        or any(map(stops.skills.item, route))
        or {*map(stops.vehicles.item, route)} != {None}
    ):
        found += _access_faults(instance, vehicle, route)
    return found


def _order_faults(instance: Instance, state: UnderWay | None, route: Sequence[int]) -> Iterator[str]:
    """Goods on board are delivered, even if what the vehicle has done takes their position."""
    stops, done, aboard = instance.stops, state.journey.route if state else [], state.aboard if state else ()
    whole = [*done, *route]
    if done and stops.position[done[-1]] == "last" and not aboard:
        yield f"goes on after {instance.name(done[-1])}, which must be last"
    for at, node in enumerate(route, len(done)):
        if stops.position[node] == "first" and at and not (done and node in aboard):
            yield f"does not begin with {instance.name(node)}, which must be first"
        if stops.position[node] == "last" and at < len(whole) - 1:
            yield f"goes on after {instance.name(node)}, which must be last"
        for earlier in stops.after[node]:
            if earlier not in whole[:at]:
                yield f"serves {instance.name(node)} without {instance.name(earlier)} before it"


def _limit_faults(vehicle: Vehicle, distance: float, driving: float, duration: float) -> Iterator[str]:
    for verb, amount, limit in (
        ("takes", duration, vehicle.max_duration),
        ("covers a distance of", distance, vehicle.max_distance),
        ("drives for", driving, vehicle.max_driving_time),
    ):
        if amount > limit * WITH_TOLERANCE:
            yield f"{verb} {amount:.10g}, and the limit is {limit:.10g}"


def _delay(instance: Instance, miss: Miss) -> str:
    what = "ends"
    if miss.node != NO_PLACE:
        what = f"{'reaches' if instance.is_stop[miss.node] else 'reloads at'} {instance.name(miss.node)}"
    cause = "" if miss.break_start is None else f", with its break at {instance.shown(miss.break_start)}"
    return f"{what} at {instance.shown(miss.time)}, after {instance.shown(miss.deadline)}{cause}"


def _reload_faults(instance: Instance, vehicle: Vehicle, depots: list[int]) -> Iterator[str]:
    for depot in sorted(set(depots).difference(vehicle.reloads)):
        yield f"reloads at {instance.name(depot)}, which its vehicle may not"
    if len(depots) > vehicle.max_reloads:
        yield f"has {counted(len(depots), 'reload')}, and the limit is {vehicle.max_reloads:.10g}"


def _parcel(instance: Instance, node: int, kind: int) -> float:
    """Return what a stop's pair adds to the load there."""
    pair = instance.pair_of.get(node)
    return 0.0 if pair is None else pair.quantity[kind] if node == pair.pickup else -pair.quantity[kind]


def _returned(instance: Instance, node: int, kind: int) -> float:
    return instance.stops.pickup.item(node, kind) + instance.stops.collection.item(node, kind)


def _collects(instance: Instance, route: Sequence[int]) -> list[bool]:
    return np.any(instance.stops.collection[list(route)], axis=1).tolist()


def _load_faults(instance: Instance, vehicle: Vehicle, route: Sequence[int], reloads: list[int]) -> Iterator[str]:
    trips = [route[one + 1 : other] for one, other in pairwise([-1, *reloads, len(route)])]
    parcels = [0.0] * len(vehicle.capacity)  # which stay through a reload
    for number, trip in enumerate(trips, 1):
        where, collects = (
            f"on trip {number} " if reloads else "",
            _collects(instance, trip) if instance.has_returns else [],
        )
        for kind, capacity in enumerate(vehicle.capacity):
            demands = [instance.stops.demand.item(node, kind) for node in trip]
            peak, verb = parcels[kind] + sum(demands), "carries"
            if instance.has_returns or instance.pair_of:
                changes = (_returned(instance, node, kind) + _parcel(instance, node, kind) for node in trip)
                loads = list(accumulate(map(sub, changes, demands), initial=peak))
                fullest = loads.index(peak := max(loads))
                verb = "collects" if fullest and collects and collects[fullest - 1] else verb
                parcels[kind] += sum(_parcel(instance, node, kind) for node in trip if reloads)
            if peak > capacity * WITH_TOLERANCE:
                name = instance.load_names[kind] or (f"of kind {kind + 1}" if len(parcels) > 1 else "")
                yield f"{where}{verb} {peak:.10g}{name and ' '}{name}, and the capacity is {capacity:.10g}"
        if collects and all(collects):
            yield f"{where}only collects"
        if collects != sorted(collects):
            yield f"{where}delivers after it has collected"


def _cargo_faults(instance: Instance, vehicle: Vehicle, state: UnderWay, route: Sequence[int]) -> Iterator[str]:
    """Follow the load of a vehicle that is under way, from where it is."""
    aboard, is_stop, demand = set(state.aboard), instance.is_stop.item, instance.stops.demand.item
    if not (has_others := not aboard.issuperset(route)) and not instance.has_returns:
        return
    if has_others and state.journey.is_overtime:
        yield "is past its limits, and takes further stops"
    for node in takewhile(is_stop, route if state.loaded_peak is None else ()):
        if node not in aboard and instance.has_goods[node]:
            yield f"serves {instance.name(node)}, and has left without its goods"
    if instance.has_returns:
        visits = [
            "collects" if collects else "delivers" if is_stop(node) else "loads"
            for node, collects in zip(route, _collects(instance, route), strict=True)
        ]
        orders = set(pairwise(["collects" if state.is_collecting else "delivers", *visits]))
        if ("collects", "delivers") in orders:
            yield "delivers after it has collected"
        if ("loads", "collects") in orders:
            yield "has a trip that only collects"
    for kind, capacity in enumerate(vehicle.capacity):
        fresh = [0.0]  # the goods for each trip that are not on board yet
        for node in route:
            if not is_stop(node):
                fresh.append(0.0)
            elif node not in aboard:
                fresh[-1] += demand(node, kind)
        kept, first = sum(demand(node, kind) - min(0.0, _parcel(instance, node, kind)) for node in aboard), fresh.pop(0)
        of_trip = state.collected[kind] + first  # unlike what is kept, it ends at a reload
        peak = max(kept + of_trip, state.loaded_peak[kind] + first if state.loaded_peak else 0)
        for node in route:
            own, delivered = (demand(node, kind), 0.0) if node in aboard else (0.0, demand(node, kind))
            kept += _parcel(instance, node, kind) - own
            of_trip = of_trip + _returned(instance, node, kind) - delivered if is_stop(node) else fresh.pop(0)
            peak = max(peak, kept + of_trip)
        if peak > capacity * WITH_TOLERANCE:
            yield f"carries {peak:.10g}, and the capacity is {capacity:.10g}"


def _access_faults(instance: Instance, vehicle: Vehicle, route: Sequence[int]) -> Iterator[str]:
    for node in route:
        zone, skills, allowed = instance.needs(node)
        if zone and zone != vehicle.zone:
            yield f'serves {instance.name(node)} of zone "{zone}" with a vehicle from outside it'
        for skill in sorted(skills - vehicle.skills):
            yield f'serves {instance.name(node)} with a vehicle that lacks the skill "{skill}"'
        if allowed is not None and allowed.isdisjoint([vehicle.row, (vehicle.row, vehicle.unit)]):
            name = vehicle_names(instance.fleet)[vehicle.row, vehicle.unit or 0]
            yield f"serves {instance.name(node)} with {name}, which may not serve it"
