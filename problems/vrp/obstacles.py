"""Reasons, quick to see and certain, why a stop cannot be served."""

from typing import Any

import numpy as np

from agileopt.problems.routing.matrices import shortest
from agileopt.problems.vrp.model import TOLERANCE, Instance
from agileopt.slices import row_blocks

REASONS = (
    "no vehicle is of its zone",
    "it is too heavy for any vehicle",
    "no road leads there and on to the end",
    "it is too far for a shift",
    "no vehicle can meet its window",
)
MOST_ROUNDED_NODES = 2000  # for which the detours that rounding makes quicker are ruled out


def obstacles(instance: Instance, is_quick: bool = False) -> dict[int, str]:
    """`is_quick` leaves out what takes a search for the shortest ways."""
    stops, count = instance.stops, instance.node_count
    loads = np.maximum(stops.demand, stops.collection)
    for pair in instance.pairs:
        loads[list(pair[:2])] = pair.quantity
    times = instance.legs(np.full(count, instance.depot), np.arange(count))[1], instance.legs_home(np.arange(count))[1]
    passed = _tests_passed(instance, loads, *times)
    if (passed[instance.is_stop] < len(REASONS)).any() and (
        instance.distances is not None or instance.rounding != "none"
    ):
        if is_quick or (instance.distances is None and count > MOST_ROUNDED_NODES):
            passed = _tests_passed(instance, loads, np.zeros(count), np.zeros(count))
        else:
            matrix, nodes = np.empty((count, count)), np.arange(count)
            for rows in row_blocks(count, count):
                matrix[rows] = instance.legs(nodes[rows, None], nodes)[1]
            passed = _tests_passed(instance, loads, shortest(matrix, times[0]), shortest(matrix.T, times[1]))
    found = {
        node: REASONS[passed[node]] for node in np.flatnonzero((passed < len(REASONS)) & instance.is_stop).tolist()
    }
    if (stops.collection > 0)[instance.is_stop].all():
        found = dict.fromkeys(np.flatnonzero(instance.is_stop).tolist(), "no route may only collect") | found
    for one, other in (ends for pair in instance.pairs for ends in (pair[:2], pair[1::-1])):
        if one in found and other not in found:
            found[other] = f"its partner, {instance.name(one)}, cannot be served"
    return found


def _tests_passed(instance: Instance, loads: Any, outward: Any, homeward: Any) -> Any:
    """Return for each node how many of the tests in `REASONS`, in order, some vehicle passes."""
    stops, slack, most = instance.stops, 1 + TOLERANCE, np.zeros(instance.node_count, np.intp)
    for vehicle in {vehicle._replace(name="", number=1) for vehicle in instance.fleet if vehicle.number != 0}:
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
