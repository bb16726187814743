"""What a journey means for the rest of the day: where its vehicle is, what it has on board, and what it may still do."""

import math
from collections.abc import Sequence
from itertools import accumulate
from typing import Any

from agileopt.problems.vrp.model.instance import NO_PLACE, Instance
from agileopt.problems.vrp.model.journeys import Journey, VehicleId
from agileopt.problems.vrp.model.keys import VEHICLE_KEYS
from agileopt.problems.vrp.model.vehicle import Loads, UnderWay, Vehicle

USED_UP = {key.name: key.used_up_by for key in VEHICLE_KEYS if key.used_up_by}
# A vehicle whose goods on board take it past one of these has them all lifted.
LIFTED = dict.fromkeys(("back_by", "max_duration", "max_distance", "max_driving_time", "max_stops"), math.inf)


def rest_of(instance: Instance, journey: Journey | None, route: Sequence[int]) -> tuple[int, ...]:
    """Return the part of a planned route that a vehicle has still to drive."""
    if journey is None or not journey.route:
        rest = list(route)
    elif list(route[: len(journey.route)]) == journey.route:
        rest = list(route[len(journey.route) :])
    else:
        reached, is_stop = set(journey.route), instance.is_stop.item
        reloads = len(journey.route) - sum(map(is_stop, journey.route))
        rest = [node for node in route if (node not in reached if is_stop(node) else (reloads := reloads - 1) < 0)]
    while rest and not instance.is_stop[rest[-1]]:
        rest.pop()
    return tuple(rest)


def locked_stops(instance: Instance, journey: Journey | None) -> tuple[int, ...]:
    return rest_of(instance, journey, journey.locked) if journey and journey.locked else ()


def is_home(instance: Instance, journey: Journey) -> bool:
    """Tell whether a vehicle is at its end, or heading there."""
    last = journey.visits[-1]
    return len(journey.visits) > 1 and last.node is None and last.position == instance.fleet[journey.row].end


def has_stopped(instance: Instance, journey: Journey) -> bool:
    """Tell whether a vehicle's day ends with its last visit, unless it gets further stops."""
    return journey.is_out_of_service or instance.fleet[journey.row].end == NO_PLACE or is_home(instance, journey)


def aboard_of(instance: Instance, journey: Journey) -> tuple[int, ...]:
    """Return the stops whose demand or parcel a vehicle has on board."""
    reached, pair_of = set(journey.route), instance.pair_of
    parcels = [pair_of[node].delivery for node in journey.route if node in pair_of] if pair_of else []
    return (*[node for node in journey.loaded if node not in reached], *parcels)


def goods_for(instance: Instance, node: int) -> Sequence[float]:
    """Return what a stop is brought: its demand, or the parcel of its pair."""
    pair = instance.pair_of.get(node)
    return pair.quantity if pair and pair.delivery == node else instance.stops.demand[node].tolist()


def vehicles_now(instance: Instance, vehicles: Sequence[VehicleId]) -> list[Vehicle]:
    """Return each as a row of its own, which starts where and when it is free, with what is left of its limits."""
    found = [_vehicle_now(instance, vehicle) for vehicle in vehicles]
    if not any(vehicle.under_way for vehicle in found):
        return found
    for index, (vehicle, (lengths, times)) in enumerate(
        zip(found, instance.route_legs([()] * len(found), found), strict=True)
    ):
        if vehicle.under_way and lengths[0] < math.inf and not has_stopped(instance, vehicle.under_way.journey):
            idle_cost = vehicle.running_cost(lengths[0], times[0], times[0])
            found[index] = vehicle._replace(under_way=vehicle.under_way._replace(idle_cost=idle_cost))
    return found


def at_time(vehicle: Vehicle, now: float | None) -> Vehicle:
    """Return a vehicle that has been standing at its start, or at the end of its day, until now."""
    if now is None or now <= vehicle.departure:
        return vehicle
    if not vehicle.under_way:
        return vehicle._replace(departure=now)
    return vehicle._replace(
        departure=now,
        fixed_cost=vehicle.fixed_cost + vehicle.time_cost(now - vehicle.departure),
        overtime_after=max(0.0, vehicle.overtime_after - (now - vehicle.departure)),
        breaks=tuple(pause for pause in vehicle.breaks if now <= pause.latest),
    )


def _vehicle_now(instance: Instance, key: VehicleId) -> Vehicle:
    vehicle, journey = instance.fleet[key[0]], instance.journey_of.get(key)
    departure = max(vehicle.departure, instance.now or 0, journey.free_at if journey else 0)
    if journey is None or not journey.visits:
        return vehicle._replace(
            unit=key[1], number=int(not (journey and journey.is_out_of_service)), departure=departure
        )
    stops, route, first, last = instance.stops, journey.route, journey.visits[0], journey.visits[-1]
    reloads = [at for at, node in enumerate(route) if not instance.is_stop.item(node)]
    trip = route[reloads[-1] + 1 :] if reloads else route
    collected, is_collecting = journey.surplus or (0.0,) * len(vehicle.capacity), False
    if instance.has_returns:
        collected = tuple((collected + (stops.collection[trip] + stops.pickup[trip]).sum(axis=0)).tolist())
        is_collecting = bool(stops.collection[trip].any())
    distance, driving = journey.driven
    state = UnderWay(
        journey=journey,
        point=None if isinstance(last.position, int) else last.position,
        aboard=(aboard := aboard_of(instance, journey)),
        collected=collected,
        is_collecting=is_collecting,
        duration=driving + sum(instance.stays(vehicle, route)),
        idle_cost=0.0,
        loaded_peak=None if first.loaded is not None else peak_load(instance, vehicle, trip),
        ride_deadlines=_ride_deadlines(instance, journey) if instance.limits_rides else (),
    )
    load = map(sum, zip(collected, *[goods_for(instance, node) for node in aboard], strict=True))
    departure = max(departure, last.leaving)
    due = [one for one in vehicle.breaks if one.number not in journey.break_starts and first.leaving < one.rested_from]
    has_ended = not (aboard or vehicle.reloads) and is_home(instance, journey)
    standing_cost = vehicle.time_cost(departure - first.leaving) - vehicle.time_cost(last.leaving - first.leaving)
    used = {
        "distance": distance,
        "driving_time": driving,
        "duration": state.duration,
        "shift": departure - first.leaving,
        "stops": len(route) - len(reloads),
        "reloads": len(reloads),
    }
    limits: dict[str, Any] = {key: max(0.0, getattr(vehicle, key) - used[figure]) for key, figure in USED_UP.items()}
    limits["back_by"] = min(vehicle.back_by, first.leaving + vehicle.max_shift)
    limits["max_stops"] = max(len(aboard), limits["max_stops"])
    return vehicle._replace(
        unit=key[1],
        number=int(not (journey.is_out_of_service or has_ended)),
        capacity=tuple(map(max, vehicle.capacity, load, state.loaded_peak or vehicle.capacity)),
        start=last.position if isinstance(last.position, int) else NO_PLACE,
        departure=departure,
        max_shift=math.inf,
        fixed_cost=standing_cost if has_stopped(instance, journey) else 0.0,
        breaks=tuple(pause for pause in due if departure <= pause.latest),
        under_way=state,
        **(limits | LIFTED if journey.is_overtime else limits),
    )


def late_cost_so_far(instance: Instance, journey: Journey) -> float:
    stops, calls = instance.stops, journey.visits if instance.prices_lateness else ()
    late = [(one.node, one.start - stops.due.item(one.node)) for one in calls if one.node is not None]
    return sum(stops.late_cost.item(node) * time for node, time in late if time > 0)


def _ride_deadlines(instance: Instance, journey: Journey) -> tuple[tuple[int, float], ...]:
    pickups = [(visit, instance.pair_of[visit.node or 0]) for visit in journey.visits if visit.node in instance.pair_of]
    return tuple((pair.delivery, visit.leaving + instance.ride_limit(pair.pickup)) for visit, pair in pickups)


def loads_along(
    instance: Instance, vehicle: Vehicle, route: Sequence[int], kind: int
) -> tuple[list[float], list[float]]:
    """By leg, return the load on board, and the part of it that is on its way to a depot."""
    stops, state, pair_of = instance.stops, vehicle.under_way, instance.pair_of
    aboard = state.aboard if state else ()
    returns = [state.collected[kind] if state else 0.0]
    changes, trip = [returns[0] + sum([goods_for(instance, node)[kind] for node in aboard])], 0
    for node in route:
        if not instance.is_stop.item(node):
            trip = len(changes)
            changes.append(-returns[-1])
            returns.append(0.0)
            continue
        demand = stops.demand.item(node, kind)
        taken = stops.pickup.item(node, kind) + stops.collection.item(node, kind) if instance.has_returns else 0.0
        parcel = pair.quantity[kind] * (1 if node == pair.pickup else -1) if (pair := pair_of.get(node)) else 0.0
        changes[trip] += 0.0 if node in aboard else demand
        changes.append(taken + parcel - demand)
        returns.append(returns[-1] + taken)
    return list(accumulate(changes)), returns


def peak_load(instance: Instance, vehicle: Vehicle, route: Sequence[int]) -> Loads:
    """Return the most that is on board on a route's last trip."""
    first = max((leg for leg, node in enumerate(route, 1) if not instance.is_stop[node]), default=0)
    return tuple(max(loads_along(instance, vehicle, route, kind)[0][first:]) for kind in range(len(vehicle.capacity)))
