"""Turns an instance's rules into the kernels' integers.

Times and loads are rounded up, and the limits widened by half the checker's tolerance. So a route exactly at a limit
passes, and none that the checker would refuse does.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agileopt.problem import Engine
from agileopt.problems.routing.kernels import Past
from agileopt.problems.routing.served import pins
from agileopt.problems.vrp.kernels.world import MANDATORY, NEAR_BITS, NO_ROAD, Fleet, Rules, World
from agileopt.problems.vrp.model import TOLERANCE, Instance, Stops
from agileopt.problems.vrp.roads import NOTHING, Geography, geography

LOAD_BITS = 40
ENDLESS = 1 << 60
MAX_AMOUNT = 1 << 42  # of a fee, a load or a service time
TYPICAL_RANK = 5  # the neighbour whose distance counts as a typical leg
REWARD_LEGS = 8  # a mean reward weighs as much as so many typical legs
BALANCE_PER_ROUTE, MOST_BALANCE = 2, 64


@dataclass(frozen=True)
class Prepared:
    world: World
    geography: Geography
    nodes: NDArray[np.intp]  # each of the kernels' nodes as one of the instance
    position: NDArray[np.intp]  # the other way round; 0 for one that is left out
    kinds: list[int]  # each of the kernels' kinds of vehicle as a row of the fleet
    leg: float  # a typical one
    objective_scale: float


def prepare(instance: Instance, engine: Engine, hopeless: Collection[int], change_price: float) -> Prepared:
    is_candidate = instance.is_stop.copy()
    is_candidate[list(hopeless)] = False
    nodes, position = (
        np.append(instance.depot, np.flatnonzero(is_candidate)),
        np.where(is_candidate, np.cumsum(is_candidate), 0),
    )
    stops = Stops._make(column[nodes] for column in instance.stops)
    finite_fees = 0 if instance.has_rewards else stops.penalty.max(where=stops.penalty < np.inf, initial=0)
    headroom = max(float(stops.service.max()) / instance.time_per_distance, float(finite_fees)) / 16
    land = geography(instance, engine, nodes, headroom)
    apart = land.near.apart[1:, min(TYPICAL_RANK, land.near.length - 1)].astype(np.int64) << NEAR_BITS
    legs = np.append(
        apart, land.outward[: 2 * TYPICAL_RANK * (len(nodes) <= 2 * TYPICAL_RANK)]
    )  # few stops have few neighbours
    leg = (
        float(np.mean(np.append(legs[legs < NO_ROAD], 1))) + float(np.median(land.outward[land.outward < NO_ROAD])) / 64
    )
    kinds = sorted(
        range(len(instance.fleet)), key=lambda row: (-instance.fleet[row].capacity, -instance.fleet[row].max_duration)
    )
    most_load = float(max(stops.demand.sum(), stops.collection.sum())) + sum(pair.quantity for pair in instance.pairs)
    load_scale = math.ldexp(1.0, min(600, LOAD_BITS - math.frexp(min(most_load, instance.fleet[kinds[0]].capacity))[1]))
    zones = {
        zone: number for number, zone in enumerate(dict.fromkeys(["", *(vehicle.zone for vehicle in instance.fleet)]))
    }
    fleet = _fleet(instance, kinds, len(nodes), load_scale, land.time_scale, zones)
    balance = instance.balance * min(MOST_BALANCE, BALANCE_PER_ROUTE * (1 + fleet.most_routes))
    objective_scale = land.time_scale * balance if balance else land.scale
    losses = stops.reward + stops.penalty
    if instance.has_rewards:
        worth = losses[(losses > 0) & (losses < np.inf)]
        objective_scale = (
            min(REWARD_LEGS * (1 + balance) * leg / worth.mean(), (1 << 40) / worth.max()) if len(worth) else 1.0
        )
        objective_scale = 2.0 ** math.floor(math.log2(objective_scale))  # so that equal sums of rewards stay equal
    has_windows = stops.earliest.any() or np.isfinite(stops.latest).any() or (fleet.end < ENDLESS).any()
    is_timed = has_windows or balance or (fleet.limit < ENDLESS).any()
    partner, parcel = _pairs(instance, position, len(nodes), load_scale)
    rules = Rules(
        any=0,
        service=_amounts(stops.service, land.time_scale) if is_timed else NOTHING,
        earliest=_amounts(stops.earliest, land.time_scale, ENDLESS >> 1) if has_windows else NOTHING,
        latest=_limits(stops.latest, land.time_scale) if has_windows else NOTHING,
        collected=_amounts(stops.collection, load_scale) if stops.collection.any() else NOTHING,
        partner=partner,
        parcel=parcel,
        zone=np.array([zones[zone] for zone in stops.zone] if any(stops.zone) else [], np.int32),
        fee=_fees(instance, losses, position, objective_scale),
        rewards=int(instance.has_rewards),
        balance=balance,
    )
    past = Past(
        pins(instance.served, position, len(nodes)),
        np.empty(0, np.int32),
        int(min(change_price * objective_scale, 1 << 39)),
    )
    is_ruled = land.has_gaps or len(kinds) > 1 or change_price or any(np.size(part) for part in (*rules[1:9], past.pin))
    world = World(
        land.roads, land.near, _amounts(stops.demand, load_scale), fleet, rules._replace(any=int(bool(is_ruled))), past
    )
    return Prepared(world, land, nodes, position, kinds, leg, objective_scale)


def _amounts(values: Any, scale: float, most: int = MAX_AMOUNT) -> NDArray[np.int64]:
    return np.ceil(np.minimum(np.asarray(values) * scale, most)).astype(np.int64)


def _limits(values: Any, scale: float) -> NDArray[np.int64]:
    return np.minimum(np.asarray(values) * (scale * (1 + TOLERANCE / 2)), ENDLESS).astype(np.int64)


def _fleet(
    instance: Instance, kinds: list[int], count: int, load_scale: float, time_scale: float, zones: dict[str, int]
) -> Fleet:
    vehicles = [instance.fleet[row] for row in kinds]
    numbers = [count if vehicle.number is None else min(count, vehicle.number) for vehicle in vehicles]
    return Fleet(
        np.array(numbers, np.int64),
        _limits([vehicle.capacity for vehicle in vehicles], load_scale),
        _limits([vehicle.max_duration for vehicle in vehicles], time_scale),
        _amounts([vehicle.departure for vehicle in vehicles], time_scale, ENDLESS >> 1),
        _limits([vehicle.back_by for vehicle in vehicles], time_scale),
        np.array([zones[vehicle.zone] for vehicle in vehicles], np.int32),
        min(sum(numbers), count, instance.vehicles or count),
    )


def _pairs(
    instance: Instance, position: NDArray[np.intp], count: int, scale: float
) -> tuple[NDArray[np.int32], NDArray[np.int64]]:
    pairs = [
        (position[pair.pickup], position[pair.delivery], pair.quantity)
        for pair in instance.pairs
        if position[pair.pickup]
    ]
    partner, parcel = np.zeros(count if pairs else 0, np.int32), np.zeros(count if pairs else 0, np.int64)
    for pickup, delivery, quantity in pairs:
        partner[pickup], partner[delivery] = delivery, -pickup
        parcel[pickup] = math.ceil(quantity * scale)
        parcel[delivery] = -parcel[pickup]
    return partner, parcel


def _fees(
    instance: Instance, losses: NDArray[np.float64], position: NDArray[np.intp], scale: float
) -> NDArray[np.int64]:
    """A pair is mandatory if either stop is, or has been served."""
    mandatory = np.isinf(losses)
    mandatory[position[[instance.depot, *(node for route in instance.served for node in route)]]] = True
    for pair in instance.pairs:
        mandatory[position[list(pair[:2])]] = mandatory[position[list(pair[:2])]].any()
    fees = np.rint(np.minimum(losses * scale, MAX_AMOUNT)).astype(np.int64)
    return NOTHING if mandatory.all() and not instance.has_rewards else np.where(mandatory, MANDATORY, fees)
