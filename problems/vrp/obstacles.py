"""Reasons, quick to see and certain, why a stop cannot be served."""

from typing import Any

import numpy as np

from agileopt.problems.routing.matrices import shortest
from agileopt.problems.vrp.model import TOLERANCE, Instance, Vehicle
from agileopt.slices import row_blocks

REASONS = (
    "no vehicle is of its zone",
    "it is too heavy for any vehicle",
    "no road leads there and on to the end",
    "it is too far for a shift",
    "no vehicle can meet its window",
)
PAIR_REASONS = (
    "no vehicle is of the zones of both {pickup} and {delivery}",
    "the load from {pickup} to {delivery} is too heavy for any vehicle of their zone",
    "no road leads from {pickup} to {delivery}",
    "the way by {pickup} to {delivery} is too far for a shift",
    "no vehicle can call at {pickup} and then at {delivery} within their windows and its shift",
)
MOST_SEARCHED_LEGS = 1 << 28  # in all the searches for detours between the two ends of a pair
MOST_ROUNDED_NODES = 2000  # for which the detours that rounding makes quicker are ruled out


def obstacles(instance: Instance, is_quick: bool = False) -> dict[int, str]:
    """`is_quick` leaves out what takes a search for the shortest ways."""
    stops, count = instance.stops, instance.node_count
    loads = np.maximum(stops.demand, stops.collection)
    for pair in instance.pairs:
        loads[list(pair[:2])] = pair.quantity
    times = instance.legs(np.full(count, instance.depot), np.arange(count))[1], instance.legs_home(np.arange(count))[1]
    passed = _tests_passed(instance, loads, *times)
    ends = np.array([pair[:2] for pair in instance.pairs], np.intp).reshape(-1, 2).T
    between = instance.legs(*ends)[1]
    paired = _pair_tests_passed(instance, ends, loads, between, *times)
    fails = (passed[instance.is_stop] < len(REASONS)).any() or (paired < len(PAIR_REASONS)).any()
    if fails and (instance.distances is not None or instance.rounding != "none"):
        # A detour may be quicker than the direct leg, so only lower bounds make a failure certain.
        doubted = np.flatnonzero(paired < len(PAIR_REASONS))
        between[doubted] = 0
        if is_quick or (instance.distances is None and count > MOST_ROUNDED_NODES):
            times = np.zeros(count), np.zeros(count)
        else:
            matrix, nodes = np.empty((count, count)), np.arange(count)
            for rows in row_blocks(count, count):
                matrix[rows] = instance.legs(nodes[rows, None], nodes)[1]
            times = shortest(matrix, times[0]), shortest(matrix.T, times[1])
            for index in doubted[: MOST_SEARCHED_LEGS // matrix.size]:
                between[index] = shortest(matrix, matrix[ends[0, index]])[ends[1, index]]
        passed = _tests_passed(instance, loads, *times)
        paired = _pair_tests_passed(instance, ends, loads, between, *times)
    found = {
        node: REASONS[passed[node]] for node in np.flatnonzero((passed < len(REASONS)) & instance.is_stop).tolist()
    }
    if (stops.collection > 0)[instance.is_stop].all():
        found = dict.fromkeys(np.flatnonzero(instance.is_stop).tolist(), "no route may only collect") | found
    for (pickup, delivery, _), tests in zip(instance.pairs, paired.tolist(), strict=True):
        if tests < len(PAIR_REASONS) and pickup not in found and delivery not in found:
            reason = PAIR_REASONS[tests].format(pickup=instance.name(pickup), delivery=instance.name(delivery))
            found[pickup] = found[delivery] = reason
    for one, other in (both for pair in instance.pairs for both in (pair[:2], pair[1::-1])):
        if one in found and other not in found:
            found[other] = f"its partner, {instance.name(one)}, cannot be served"
    return found


def _tests_passed(instance: Instance, loads: Any, outward: Any, homeward: Any) -> Any:
    """Return for each node how many of the tests in `REASONS`, in order, some vehicle passes."""
    stops, slack, most = instance.stops, 1 + TOLERANCE, np.zeros(instance.node_count, np.intp)
    for vehicle in _vehicle_types(instance):
        begins, trip = np.maximum(vehicle.departure + outward, stops.earliest), outward + stops.service + homeward
        tests = [
            (stops.zone == "") | (stops.zone == vehicle.zone),
            loads <= vehicle.capacity * slack,
            np.isfinite(trip),
            (trip <= vehicle.max_duration * slack) & (vehicle.departure + trip <= vehicle.back_by * slack),
            (begins <= stops.latest * slack) & (begins + stops.service + homeward <= vehicle.back_by * slack),
        ]
        most = np.maximum(most, np.logical_and.accumulate(tests).sum(axis=0))
    return most


def _pair_tests_passed(instance: Instance, ends: Any, loads: Any, between: Any, outward: Any, homeward: Any) -> Any:
    """Return for each pair how many of the tests in `PAIR_REASONS` some vehicle passes, on a route of its own."""
    stops, slack, most = instance.stops, 1 + TOLERANCE, np.zeros(len(between), np.intp)
    pickups, deliveries = ends
    carrying, returning = stops.service[pickups] + between, stops.service[deliveries] + homeward[deliveries]
    trip = outward[pickups] + carrying + returning
    for vehicle in _vehicle_types(instance):
        loading = np.maximum(vehicle.departure + outward[pickups], stops.earliest[pickups])
        unloading = np.maximum(loading + carrying, stops.earliest[deliveries])
        tests = [
            ((stops.zone[ends] == "") | (stops.zone[ends] == vehicle.zone)).all(axis=0),
            loads[pickups] <= vehicle.capacity * slack,
            np.isfinite(trip),
            (trip <= vehicle.max_duration * slack) & (vehicle.departure + trip <= vehicle.back_by * slack),
            (loading <= stops.latest[pickups] * slack)
            & (unloading <= stops.latest[deliveries] * slack)
            & (unloading + returning <= vehicle.back_by * slack),
        ]
        most = np.maximum(most, np.logical_and.accumulate(tests).sum(axis=0))
    return most


def _vehicle_types(instance: Instance) -> set[Vehicle]:
    return {vehicle._replace(name="", number=1) for vehicle in instance.fleet if vehicle.number != 0}
