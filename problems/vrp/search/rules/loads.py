"""The load on board along a route, with a channel for each kind.

Deliveries come from the depot before them, and what is collected goes to the depot after. A parcel goes from one stop to
another, or is on board from the start, and stays there through a reload. The summary extends the load segment of
Vidal et al. (2014) to several trips.
"""

from typing import NamedTuple

import numpy as np

from agileopt.kernel import Reals, Vector
from agileopt.problems.vrp.search.kernels.violations import INFEASIBLE, excess
from agileopt.problems.vrp.search.rules.protocol import Leg, summarized_rule
from agileopt.problems.vrp.search.scaling import NO_REALS, NOTHING, Scaled

OVERLOAD_LEGS = 2  # a mean load too many is a violation of so many typical legs
MOST_LENGTH_PER_LOAD = 1 << 16  # so that the product fits 63 bits
AWAY = -1  # as `first_peak`: the vehicle has left its depot, and its cargo is known


class Data(NamedTuple):
    kinds: int
    first_reload: int
    delivered: Vector  # [node, kind], as are the next two
    collected: Vector
    parcel: Vector  # negative where it leaves the vehicle
    capacity: Vector  # [vehicle type, kind], as are the next three
    first_peak: Vector  # the most that it has carried since it left
    first_collected: Vector
    first_parcels: Vector
    length_per_load: Reals  # by kind: turns an overload into a violation


class Summary(NamedTuple):
    """Each peak leaves out what was on board before the stretch, and deliveries for the stops after it."""

    has_depot: int
    delivered: int  # before its first depot
    collected: int  # after its last
    parcels: int  # taken on, less those handed over
    first_peak: int  # up to its first depot
    last_peak: int  # from its last
    peak: int


def prepare(scaled: Scaled) -> tuple[int, Data] | None:
    """The search's own capacity is enough for deliveries of one kind on a single trip."""
    stops, kinds = scaled.stops, scaled.stops.demand.shape[1]
    taken, parcels = stops.collection + stops.pickup, np.zeros_like(stops.demand)
    for pickup, delivery, quantity in scaled.pairs:
        parcels[pickup], parcels[delivery] = quantity, np.negative(quantity)
    if not (taken.any() or parcels.any() or stops.demand[:, 1:].any() or scaled.is_reload.any()):
        return None
    is_aboard = (scaled.carrier >= 0)[:, None]
    delivered = scaled.loads(np.where(is_aboard, 0, stops.demand))
    delivered[:, 0] = np.maximum(delivered[:, 0], scaled.needs_depot)  # a stop with a release needs one, load or not
    parcel = np.sign(parcels).astype(np.int64) * scaled.loads(abs(parcels)) - is_aboard * scaled.loads(stops.demand)
    first_peak, first_collected, first_parcels = np.zeros((3, len(scaled.vehicles), kinds), np.int64)
    np.add.at(first_parcels, scaled.carrier[is_aboard[:, 0]], -parcel[is_aboard[:, 0]])
    for vehicle_type, state in enumerate(vehicle.under_way for vehicle in scaled.vehicles):
        if state:
            first_peak[vehicle_type] = scaled.loads(state.loaded_peak) if state.loaded_peak else AWAY
            first_collected[vehicle_type] = scaled.loads(state.collected)
    collected = scaled.loads(taken)
    sizes = np.maximum(np.maximum(delivered, collected), abs(parcel))
    mean_size = np.maximum(1, sizes.sum(axis=0) / np.maximum(1, np.count_nonzero(sizes, axis=0)))
    return kinds, Data(
        kinds=kinds,
        first_reload=scaled.first_reload,
        delivered=delivered,
        collected=collected,
        parcel=parcel,
        capacity=scaled.capacities,
        first_peak=first_peak,
        first_collected=first_collected,
        first_parcels=first_parcels,
        length_per_load=np.minimum(MOST_LENGTH_PER_LOAD, OVERLOAD_LEGS * scaled.leg / mean_size),
    )


def of_start(data: Data, channel: int, vehicle_type: int) -> Summary:
    at = vehicle_type * data.kinds + channel
    collected, parcels, earlier_peak = data.first_collected[at], data.first_parcels[at], data.first_peak[at]
    peak = max(collected + parcels, earlier_peak)
    return Summary(int(earlier_peak != AWAY), 0, collected, parcels, peak, peak, peak)


def of_stop(data: Data, channel: int, vehicle_type: int, node: int) -> Summary:
    at = node * data.kinds + channel
    delivered, collected, parcel = data.delivered[at], data.collected[at], data.parcel[at]
    peak = max(delivered, collected + parcel)
    return Summary(int(node >= data.first_reload), delivered, collected, parcel, peak, peak, peak)


def of_end(data: Data, channel: int, vehicle_type: int) -> Summary:
    return Summary(1, 0, 0, 0, 0, 0, 0)


def merge(first: Summary, leg: Leg, second: Summary) -> Summary:
    joint_peak = max(first.last_peak + second.delivered, first.collected + first.parcels + second.first_peak)
    return Summary(
        first.has_depot | second.has_depot,
        first.delivered + (0 if first.has_depot else second.delivered),
        second.collected + (0 if second.has_depot else first.collected),
        first.parcels + second.parcels,
        first.first_peak if first.has_depot else joint_peak,
        first.parcels + second.last_peak if second.has_depot else joint_peak,
        max(first.peak, joint_peak, first.parcels + second.peak),
    )


def violation(data: Data, channel: int, vehicle_type: int, summary: Summary) -> int:
    """Only a vehicle that is under way can have deliveries before its first depot, and it lacks their goods."""
    if summary.delivered > 0:
        return INFEASIBLE
    overload = excess(summary.peak, data.capacity[vehicle_type * data.kinds + channel])
    return excess(1 + int(float(overload) * data.length_per_load[channel]), 0) if overload else 0


RULE = summarized_rule(
    prepare,
    Data(0, 0, NOTHING, NOTHING, NOTHING, NOTHING, NOTHING, NOTHING, NOTHING, NO_REALS),
    Summary,
    of_start=of_start,
    of_stop=of_stop,
    of_end=of_end,
    merge=merge,
    violation=violation,
)
