"""Reasons, quick to see and certain, why a stop cannot be served.

Each stop, and each pair, is tried on a route of its own with each type of vehicle. The tests come in a fixed order, and
the reason is the first test that no vehicle passes along with those before it.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from agileopt.problems.routing.matrices import shortest
from agileopt.problems.vrp.model.instance import NO_PLACE, TOLERANCE, WITH_TOLERANCE, Instance, Vehicle
from agileopt.slices import row_blocks

ZONE, SKILLS, ALLOWED, STOPS, LOAD, ROAD, DISTANCE, DRIVING, DURATION, WINDOW, RELEASE, SHIFT, PASSED = range(13)
FOR_STOP, FOR_PAIR = range(2)
REASONS = (  # by test, in those two wordings
    ("no vehicle is of its zone", "no vehicle is of the zones of both {pickup} and {delivery}"),
    ("no vehicle has the skills that it needs", "no vehicle has the skills for both {pickup} and {delivery}"),
    ("no vehicle that suits it is allowed there", "no vehicle is allowed at both {pickup} and {delivery}"),
    ("no vehicle for it may make enough stops", "no vehicle for {pickup} and {delivery} may make two stops"),
    (
        "it is too heavy for any vehicle",
        "the load from {pickup} to {delivery} is too heavy for any vehicle of their zone",
    ),
    ("no road leads there and on to the end", "no road leads from {pickup} to {delivery}"),
    ("it is too far for any vehicle's max_distance", "the way by {pickup} to {delivery} is past any max_distance"),
    ("it is too far for any max_driving_time", "the way by {pickup} to {delivery} is past any max_driving_time"),
    ("it is too far for a shift", "the way by {pickup} to {delivery} is too far for a shift"),
    (
        "no vehicle can meet its window",
        "no vehicle can call at {pickup} and then at {delivery} within their windows and its shift",
    ),
    ("its goods are released too late", "the goods from {pickup} to {delivery} are released too late"),
    ("it is too far for a shift", "the wait between {pickup} and {delivery} is too long for a shift"),
)
MOST_SEARCHED_LEGS = 1 << 28  # in all the searches for detours from and to depots, and in those within pairs
LEAST_SEARCHES = 4  # for distance and time, from one depot and back to it, however large the matrix
MOST_ROUNDED_NODES = 2000  # for which the detours that rounding makes quicker are ruled out
LENGTH, TIME = range(2)


class Requests(NamedTuple):
    """Single stops, whose first and last node are the same, or pairs."""

    first: NDArray[np.intp]
    last: NDArray[np.intp]
    loads: NDArray[np.float64]  # [request, kind of load]
    between: Any  # distances and times from first to last; None for single stops


class DirectLegs:
    """Distances and times between depots and all nodes, which no detour beats where straight lines are driven."""

    def __init__(self, instance: Instance) -> None:
        self.instance = instance
        self._known: dict[tuple[int, bool], Any] = {}

    def of(self, depot: int, is_outward: bool) -> Any:
        if (depot, is_outward) not in self._known:
            is_open, count = depot == NO_PLACE, self.instance.node_count
            self._known[depot, is_outward] = np.zeros((2, count)) if is_open else self._found(depot, is_outward)
        return self._known[depot, is_outward]

    def _found(self, depot: int, is_outward: bool) -> Any:
        if not is_outward and self.instance.distances is None:
            return self.of(depot, is_outward=True)
        nodes = np.arange(self.instance.node_count)
        return self.instance.legs(depot, nodes) if is_outward else self.instance.legs(nodes, depot)


class LowerBounds(DirectLegs):
    """The shortest ways by any detours; zero where finding those would take too long."""

    def __init__(self, instance: Instance, is_quick: bool) -> None:
        super().__init__(instance)
        count, nodes = instance.node_count, np.arange(instance.node_count)
        self._matrices: dict[int, Any] = {}
        self._searches_left = max(LEAST_SEARCHES, MOST_SEARCHED_LEGS // count**2)
        if not is_quick and (instance.distances is not None or count <= MOST_ROUNDED_NODES):
            has_distance_limit = any(vehicle.max_distance < math.inf for vehicle in instance.fleet)
            self._matrices = {part: np.empty((count, count)) for part in (TIME, LENGTH)[: 1 + has_distance_limit]}
            for rows in row_blocks(count, count):
                legs = instance.legs(nodes[rows, None], nodes)
                for part, matrix in self._matrices.items():
                    matrix[rows] = legs[part]

    def _found(self, depot: int, is_outward: bool) -> Any:
        self._searches_left -= len(self._matrices)
        return self._shortest(depot, is_outward) if self._searches_left >= 0 else self.of(NO_PLACE, is_outward)

    def _shortest(self, node: int, is_outward: bool) -> Any:
        found = np.zeros((2, self.instance.node_count))
        for part, matrix in self._matrices.items():
            found[part] = shortest(matrix, matrix[node]) if is_outward else shortest(matrix.T, matrix[:, node])
        return found

    def within(self, pairs: Requests, failed: NDArray[np.intp]) -> Requests:
        between = np.array(pairs.between)
        between[:, failed] = 0
        most = MOST_SEARCHED_LEGS // (len(self._matrices) * self.instance.node_count**2) if self._matrices else 0
        for index in failed[:most]:
            between[:, index] = self._shortest(pairs.first[index], is_outward=True)[:, pairs.last[index]]
        return pairs._replace(between=between)


def obstacles(instance: Instance, is_quick: bool = False) -> dict[int, str]:
    """Return why each unservable stop is so. `is_quick` leaves out what takes a search for the shortest ways."""
    is_tested = instance.is_stop.copy()
    states = [one.under_way for one in instance.fleet if one.under_way and one.number]
    is_tested[[node for state in states for node in state.aboard]] = False
    stops, nodes, legs = instance.stops, np.flatnonzero(is_tested), DirectLegs(instance)
    loads = np.maximum(np.maximum(stops.demand, stops.collection), stops.pickup)
    for pair in instance.pairs:
        loads[[pair.pickup, pair.delivery]] = pair.quantity
    singles, pairs = Requests(nodes, nodes, loads[nodes], None), None
    passed, paired = _tests_passed(legs, singles), np.zeros(0, np.intp)
    if instance.pairs:
        pickups, deliveries = np.array([pair.nodes for pair in instance.pairs], np.intp).T
        pairs = Requests(pickups, deliveries, loads[pickups], instance.legs(pickups, deliveries))
        paired = _tests_passed(legs, pairs)
    has_shortcuts = instance.distances is not None or instance.rounding != "none"
    if has_shortcuts and any(((tests >= ROAD) & (tests < PASSED)).any() for tests in (passed, paired)):
        # A detour may be quicker than the direct leg, so only lower bounds make a failure certain.
        legs = LowerBounds(instance, is_quick)
        passed = _tests_passed(legs, singles)
        if pairs:
            paired = _tests_passed(legs, legs.within(pairs, np.flatnonzero(paired < PASSED)))
    found = {
        node: _load_reason(instance, loads[node]) if test == LOAD else REASONS[test][FOR_STOP]
        for node, test in zip(nodes[passed < PASSED].tolist(), passed[passed < PASSED].tolist(), strict=True)
    }
    if not any(vehicle.number != 0 for vehicle in instance.fleet):
        return dict.fromkeys(nodes.tolist(), "no vehicle is left")
    if not any(vehicle.number != 0 and _can_load(vehicle) for vehicle in instance.fleet):
        found |= dict.fromkeys(
            nodes[instance.has_goods[nodes]].tolist(), "every vehicle has left without its goods, and none reloads"
        )
    if not states and stops.collection.any() and stops.collection[nodes].any(axis=1).all():
        found = dict.fromkeys(nodes.tolist(), "no route may only collect") | found
    for (pickup, delivery, _), test in zip(instance.pairs, paired.tolist(), strict=True):
        if test < PASSED and pickup not in found and delivery not in found:
            reason = REASONS[test][FOR_PAIR].format(pickup=instance.name(pickup), delivery=instance.name(delivery))
            found[pickup] = found[delivery] = reason
    for one, other in (both for pair in instance.pairs for both in (pair.nodes, pair.nodes[::-1])):
        if one in found and other not in found:
            found[other] = f"its partner, {instance.name(one)}, cannot be served"
    return found


def _can_load(vehicle: Vehicle) -> bool:
    return bool(not vehicle.under_way or vehicle.under_way.loaded_peak or vehicle.reloads)


def _load_reason(instance: Instance, loads: NDArray[np.float64]) -> str:
    capacities = [vehicle.capacity for vehicle in instance.fleet if vehicle.number != 0]
    too_much = np.flatnonzero(loads > np.max(capacities, axis=0) * WITH_TOLERANCE).tolist()
    if not too_much:
        return "no vehicle that may serve it has room for its load"
    if len(loads) == 1:
        return REASONS[LOAD][FOR_STOP]
    return f"its load of {instance.load_names[too_much[0]] or f'kind {too_much[0] + 1}'} is too much for any vehicle"


def _tests_passed(legs: DirectLegs, requests: Requests) -> NDArray[np.intp]:
    """Return for each request the first test that the vehicle which gets furthest fails, or PASSED."""
    rows_by_type: dict[Vehicle, list[int]] = {}
    for row, vehicle in enumerate(fleet := legs.instance.fleet):
        if vehicle.number != 0:
            rows_by_type.setdefault(vehicle._replace(name="", number=None), []).append(row)
    most = np.zeros(len(requests.first), np.intp)
    for rows in rows_by_type.values():
        if not len(waiting := np.flatnonzero(most < PASSED)):
            break
        first, last, loads, between = requests
        some = Requests(
            first[waiting],
            last[waiting],
            loads[waiting],
            between if between is None else [part[waiting] for part in between],
        )
        failed = np.full(len(waiting), PASSED)
        vehicle = fleet[rows[0]]
        for test, fails in (*_access_tests(legs.instance, some, vehicle, rows), *_travel_tests(legs, some, vehicle)):
            if fails.any():
                failed[fails & (failed > test)] = test
        most[waiting] = np.maximum(most[waiting], failed)
    return most


def _access_tests(
    instance: Instance, requests: Requests, vehicle: Vehicle, rows: list[int]
) -> Iterator[tuple[int, Any]]:
    """Yield tests, each with the requests that fail it."""
    stops, is_pair = instance.stops, requests.between is not None
    ends = (requests.first, requests.last)[: 1 + is_pair]
    for nodes in ends:
        if any(zones := stops.zone[nodes].tolist()):
            yield ZONE, np.array([zone not in ("", vehicle.zone) for zone in zones])
        if any(skills := stops.skills[nodes].tolist()):
            yield SKILLS, np.array([not needed <= vehicle.skills for needed in skills])
    allowed = [stops.vehicles[nodes].tolist() for nodes in ends]
    if any(end.count(None) < len(end) for end in allowed):
        stated = ([one for one in both if one is not None] for both in zip(*allowed, strict=True))
        yield ALLOWED, np.array([not set(rows).intersection(*sets) for sets in stated])
    if vehicle.max_stops < 2 and not vehicle.under_way:  # a collection needs a delivery before it
        yield STOPS, 1 + (is_pair | stops.collection[requests.first].any(axis=1)) > vehicle.max_stops
    yield LOAD, (requests.loads > np.multiply(vehicle.capacity, WITH_TOLERANCE)).any(axis=1)


def _travel_tests(legs: DirectLegs, requests: Requests, vehicle: Vehicle) -> Iterator[tuple[int, Any]]:
    stops, speed, (first, last, _, between) = legs.instance.stops, vehicle.speed_factor, requests
    out, home = legs.of(vehicle.start, is_outward=True), legs.of(vehicle.end, is_outward=False)
    outward, homeward = out[TIME][first] / speed, home[TIME][last] / speed
    length, time = (0.0, 0.0) if between is None else (between[LENGTH], between[TIME] / speed)
    carrying = 0.0 if between is None else stops.service[first] + time
    returning, loading = stops.service[last] + homeward, legs.instance.loading_time(vehicle)
    trip, back_by = outward + carrying + returning, vehicle.back_by * WITH_TOLERANCE
    yield ROAD, np.isinf(trip)
    if vehicle.max_distance < math.inf:
        yield DISTANCE, out[LENGTH][first] + length + home[LENGTH][last] > vehicle.max_distance * WITH_TOLERANCE
    if vehicle.max_driving_time < math.inf:
        yield DRIVING, outward + time + homeward > vehicle.max_driving_time * WITH_TOLERANCE
    yield DURATION, trip > min(vehicle.max_duration * WITH_TOLERANCE, back_by - vehicle.departure - loading)

    def is_late(arrivals: Any) -> tuple[Any, Any]:
        starts = _starts(legs.instance, first, arrivals)
        late = starts > stops.latest[first] * WITH_TOLERANCE
        if between is not None:
            starts = _starts(legs.instance, last, starts + carrying)
            late |= starts > stops.latest[last] * WITH_TOLERANCE
        return late | (starts + returning > back_by), starts + returning

    late, finish = is_late(arrivals := vehicle.departure + loading + outward)
    yield WINDOW, late
    if stops.release.any() and not vehicle.under_way:
        # With reloads the goods may come from a nearer depot, and a pair's two ends may be on different trips.
        reloads = vehicle.reloads if vehicle.max_reloads else ()
        release = stops.release[first] if reloads else np.maximum(stops.release[first], stops.release[last])
        ways = [
            _loading(legs.instance, depot) + legs.of(depot, True)[TIME][first] / speed
            for depot in (vehicle.start, *reloads)
        ]
        yield RELEASE, is_late(np.maximum(arrivals, release + np.min(ways, axis=0)))[0]
    if vehicle.max_shift < math.inf:
        limit = vehicle.max_shift + TOLERANCE * finish  # as in the check
        yield DURATION, trip > limit
        if between is not None:
            yield SHIFT, stops.earliest[last] + returning + outward > stops.latest[first] * WITH_TOLERANCE + limit


def _loading(instance: Instance, depot: int) -> float:
    return 0.0 if depot == NO_PLACE else float(instance.stops.service[depot])


def _starts(instance: Instance, nodes: NDArray[np.intp], arrivals: NDArray[np.float64]) -> NDArray[np.float64]:
    starts = np.maximum(arrivals, instance.stops.earliest[nodes])
    if any(windows := instance.stops.windows[nodes].tolist()):
        for index, (own, start) in enumerate(zip(windows, starts.tolist(), strict=True)):
            starts[index] = next(
                (max(start, opens) for opens, closes in own if start <= closes * WITH_TOLERANCE), start
            )
    return starts
