"""Reasons, quick to see and certain, why a stop cannot be served.

Each stop, and each pair, is tried on a route of its own with each type of vehicle. The tests come in a fixed order, and
the reason is the first test that no vehicle passes along with those before it.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import reduce
from itertools import pairwise
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from agileopt.base.slices import CELLS_AT_ONCE, row_blocks
from agileopt.problems.routing.lognormal import factor_at
from agileopt.problems.routing.matrices import shortest
from agileopt.problems.vrp.model.instance import NO_PLACE, TOLERANCE, WITH_TOLERANCE, Instance, Pair
from agileopt.problems.vrp.model.vehicle import Vehicle
from agileopt.problems.vrp.model.vehicle_names import vehicle_names

ZONE, SKILLS, ALLOWED, STOPS, LOAD, ROAD, DISTANCE, DRIVING, DURATION, WINDOW, RELEASE, SHIFT, RIDE, PASSED = range(14)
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
    ("", "the ride from {pickup} to {delivery} cannot be kept within its max_ride_time"),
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
    """Distances and times between depots and stops, which no detour beats where straight lines are driven."""

    def __init__(self, instance: Instance) -> None:
        self.instance = instance

    def of(self, depots: NDArray[np.intp], nodes: NDArray[np.intp], is_outward: bool) -> Any:
        """Return [LENGTH or TIME][depot, node]."""
        column = depots[:, None]
        return self.instance.open_legs(*((column, nodes) if is_outward else (nodes, column)))


class LowerBounds(DirectLegs):
    """The shortest ways by any detours; zero where finding those would take too long."""

    def __init__(self, instance: Instance, is_quick: bool) -> None:
        super().__init__(instance)
        count, nodes = instance.node_count, np.arange(instance.node_count)
        self._known: dict[tuple[int, bool], Any] = {}
        self._matrices: dict[int, Any] = {}
        self._searches_left = max(LEAST_SEARCHES, MOST_SEARCHED_LEGS // count**2)
        if not is_quick and (instance.distances is not None or count <= MOST_ROUNDED_NODES):
            has_distance_limit = any(vehicle.max_distance < math.inf for vehicle in instance.fleet)
            self._matrices = {part: np.empty((count, count)) for part in (TIME, LENGTH)[: 1 + has_distance_limit]}
            for rows in row_blocks(count, count):
                legs = instance.legs(nodes[rows, None], nodes)
                for part, matrix in self._matrices.items():
                    matrix[rows] = legs[part]

    def of(self, depots: NDArray[np.intp], nodes: NDArray[np.intp], is_outward: bool) -> Any:
        return np.stack([self._ways(depot, is_outward)[:, nodes] for depot in depots.tolist()], axis=1)

    def _ways(self, depot: int, is_outward: bool) -> Any:
        if (depot, is_outward) not in self._known:
            self._searches_left -= len(self._matrices) * (depot != NO_PLACE)
            self._known[depot, is_outward] = self._shortest(depot if self._searches_left >= 0 else NO_PLACE, is_outward)
        return self._known[depot, is_outward]

    def _shortest(self, node: int, is_outward: bool) -> Any:
        found, is_passable = np.zeros((2, self.instance.node_count)), np.ones(self.instance.node_count, bool)
        is_passable[list(self.instance.cancelled)] = False
        for part, matrix in self._matrices.items() if node != NO_PLACE else ():
            oriented = matrix if is_outward else matrix.T
            found[part] = shortest(oriented, oriented[node], is_passable)
        return found

    def within(self, pairs: Requests, failed: NDArray[np.intp]) -> Requests:
        between = np.array(pairs.between)
        between[:, failed] = 0
        most = MOST_SEARCHED_LEGS // (len(self._matrices) * self.instance.node_count**2) if self._matrices else 0
        for index in failed[:most]:
            between[:, index] = self._shortest(pairs.first[index], is_outward=True)[:, pairs.last[index]]
        return pairs._replace(between=between)


def obstacles(instance: Instance, among: Sequence[int] | None = None, is_quick: bool = False) -> dict[int, str]:
    """Return why each unservable one of some stops is so. `is_quick` leaves out what takes a search for the shortest ways."""
    nodes = np.flatnonzero(instance.is_stop) if among is None else np.array(among, np.intp)
    stops, fleet = instance.stops, [one for one in instance.fleet if one.number != 0]
    if not fleet:
        return dict.fromkeys(nodes.tolist(), "no vehicle is left")
    loads = np.maximum(np.maximum(stops.demand[nodes], stops.collection[nodes]), stops.pickup[nodes])
    index = {node: at for at, node in enumerate(nodes.tolist() if instance.pairs else ())}
    tested_pairs = [pair for pair in instance.pairs if pair.pickup in index and pair.delivery in index]
    for pair in tested_pairs:
        loads[[index[pair.pickup], index[pair.delivery]]] = pair.quantity
    singles = Requests(nodes, nodes, loads, None)
    by_profile = [
        _furthest_tests(
            instance.for_profile(name), [one for one in fleet if one.profile == name], singles, tested_pairs, is_quick
        )
        for name in {one.profile for one in fleet}
    ]
    passed, paired = (reduce(np.maximum, tests) for tests in zip(*by_profile, strict=True))
    found = {
        nodes.item(at): _load_reason(instance, loads[at]) if passed[at] == LOAD else REASONS[passed[at]][FOR_STOP]
        for at in np.flatnonzero(passed < PASSED).tolist()
    }
    if not any(vehicle.can_load for vehicle in fleet):
        without_goods = nodes[instance.has_goods[nodes]].tolist()
        found |= dict.fromkeys(without_goods, "every vehicle has left without its goods, and none reloads")
    if (
        instance.has_returns
        and not any(one.under_way for one in fleet)
        and stops.collection[instance.is_stop].any(axis=1).all()
    ):
        found = dict.fromkeys(nodes.tolist(), "no route may only collect") | found
    for (pickup, delivery, _), test in zip(tested_pairs, paired.tolist(), strict=True):
        if test < PASSED and pickup not in found and delivery not in found:
            reason = REASONS[test][FOR_PAIR].format(pickup=instance.name(pickup), delivery=instance.name(delivery))
            found[pickup] = found[delivery] = reason
    for node in nodes.tolist() if "after" in instance.stated_keys else ():
        for earlier in (one for one in stops.after[node] if one in found and node not in found):
            found[node] = f"it comes after {instance.name(earlier)}, which cannot be served"
    for one, other in (both for pair in instance.pairs for both in (pair.nodes, pair.nodes[::-1])):
        if one in found and other not in found:
            found[other] = f"its partner, {instance.name(one)}, cannot be served"
    return found


def unservable_alone(instance: Instance, among: Sequence[int]) -> list[int]:
    """Return those of some stops that no vehicle can serve by driving straight there and on to its end."""
    nodes, stops, fleet = np.array(among, np.intp), instance.stops, [one for one in instance.fleet if one.number != 0]
    loads = np.maximum(np.maximum(stops.demand[nodes], stops.collection[nodes]), stops.pickup[nodes])
    fails = np.ones(len(nodes), bool)
    for name in {one.profile for one in fleet}:
        legs, vehicles = DirectLegs(instance.for_profile(name)), [one for one in fleet if one.profile == name]
        fails &= _tests_passed(legs, vehicles, Requests(nodes, nodes, loads, None)) < PASSED
    return nodes[fails].tolist()


def too_risky_alone(instance: Instance, among: Sequence[int], legs: int = 1) -> list[int]:
    """Return those of some stops that miss the chance `on_time` even if a vehicle drives straight there.

    A way that has several equal `legs` is less uncertain, since their delays partly cancel.
    """
    if not (instance.on_time and instance.travel_spread):
        return []
    slowdown = max(1.0, factor_at(instance.on_time, instance.travel_spread / math.sqrt(legs)))
    unlimited = dict.fromkeys(("back_by", "max_duration", "max_shift", "max_driving_time"), math.inf)
    fleet = tuple(one._replace(speed_factor=one.speed_factor / slowdown, **unlimited) for one in instance.fleet)  # type: ignore[arg-type]
    stops = instance.stops._replace(latest=instance.deadlines)
    return unservable_alone(replace(instance, fleet=fleet, stops=stops), among)


def _furthest_tests(
    instance: Instance, fleet: list[Vehicle], singles: Requests, tested_pairs: list[Pair], is_quick: bool
) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Return `_tests_passed` for single stops and for pairs, by vehicles of one profile."""
    legs, pairs = DirectLegs(instance), None
    passed, paired = _tests_passed(legs, fleet, singles), np.zeros(0, np.intp)
    if tested_pairs:
        pickups, deliveries = np.array([pair.nodes for pair in tested_pairs], np.intp).T
        quantities = np.array([pair.quantity for pair in tested_pairs])
        pairs = Requests(pickups, deliveries, quantities, np.array(instance.legs(pickups, deliveries)))
        paired = _tests_passed(legs, fleet, pairs)
    has_shortcuts = instance.distances is not None or instance.rounding != "none"
    if has_shortcuts and any(((tests >= ROAD) & (tests < PASSED)).any() for tests in (passed, paired)):
        # A detour may be quicker than the direct leg, so only lower bounds make a failure certain.
        legs = LowerBounds(instance, is_quick)
        passed = _tests_passed(legs, fleet, singles)
        if pairs:
            paired = _tests_passed(legs, fleet, legs.within(pairs, np.flatnonzero(paired < PASSED)))
    return passed, paired


def reasons_today(instance: Instance, reasons: dict[int, str]) -> dict[int, str]:
    """Add what the day so far has to do with each stop's reason, which may be empty."""
    if not reasons:
        return reasons
    found, names = dict(reasons), vehicle_names(instance.fleet)
    by_row = replace(instance, matrix_rows=None) if instance.usual_legs else instance
    for start, end in (ends for ends in instance.usual_legs if math.isinf(by_row.legs(*ends)[TIME])):
        for node in (node for node in reasons if instance.rows_of(node) in (start, end)):
            if found[node] == reasons[node]:
                closure = f"the road from {instance.row_name(start)} to {instance.row_name(end)} is closed"
                found[node] = f"{reasons[node] or 'no way to it and on was found'}; {closure}"
    for node in reasons:
        if (latest := instance.stops.latest.item(node)) < (instance.now or 0):
            found[node] = f'its window closed at {instance.shown(latest, 6)}; "change_stops" can give it another'
    for journey in instance.journeys:
        for pair in filter(None, map(instance.pair_of.get, journey.pickups)):
            if found.get(pair.delivery):
                found[pair.delivery] = f"its goods are still on {names[journey.vehicle]}, and {found[pair.delivery]}"
    return found


def _load_reason(instance: Instance, loads: NDArray[np.float64]) -> str:
    capacities = [vehicle.capacity for vehicle in instance.fleet if vehicle.number != 0]
    too_much = np.flatnonzero(loads > np.max(capacities, axis=0) * WITH_TOLERANCE).tolist()
    if not too_much:
        return "no vehicle that may serve it has room for its load"
    if len(loads) == 1:
        return REASONS[LOAD][FOR_STOP]
    return f"its load of {instance.load_names[too_much[0]] or f'kind {too_much[0] + 1}'} is too much for any vehicle"


def _tests_passed(legs: DirectLegs, fleet: list[Vehicle], requests: Requests) -> NDArray[np.intp]:
    """Return for each request the first test that the vehicle which gets furthest fails, or PASSED.

    The first vehicle mostly passes all, so it is tried alone.
    """
    most, tried = np.zeros(len(requests.first), np.intp), 0
    while tried < len(fleet) and len(waiting := np.flatnonzero(most < PASSED)):
        vehicles = fleet[tried : tried + (max(1, CELLS_AT_ONCE // len(waiting)) if tried else 1)]
        first, last, loads, between = requests
        some = Requests(
            first[waiting], last[waiting], loads[waiting], between if between is None else between[:, waiting]
        )
        failed = np.full((len(vehicles), len(waiting)), PASSED)
        for test, fails in (*_access_tests(legs.instance, some, vehicles), *_travel_tests(legs, some, vehicles)):
            if fails.any():
                failed[fails & (failed > test)] = test
        most[waiting], tried = np.maximum(most[waiting], failed.max(axis=0)), tried + len(vehicles)
    return most


def _column(vehicles: list[Vehicle], field: str) -> NDArray[Any]:
    return np.array(list(map(attrgetter(field), vehicles)))[:, None]


def _access_tests(instance: Instance, requests: Requests, vehicles: list[Vehicle]) -> Iterator[tuple[int, Any]]:
    """Yield tests, each with the [vehicle, request] that fail it."""
    stops, is_pair = instance.stops, requests.between is not None

    def refused(needs: list[Any], refuses: Callable[[Vehicle, Any], bool]) -> NDArray[np.bool_]:
        distinct = {need: index for index, need in enumerate(set(needs))}
        by_need = np.array([[refuses(vehicle, need) for need in distinct] for vehicle in vehicles])
        return by_need[:, list(map(distinct.__getitem__, needs))]

    ends = (requests.first, requests.last)[: 1 + is_pair]
    for nodes in ends:
        if any(zones := stops.zone[nodes].tolist()):
            yield ZONE, refused(zones, lambda vehicle, zone: zone not in ("", vehicle.zone))
        if any(skills := stops.skills[nodes].tolist()):
            yield SKILLS, refused(skills, lambda vehicle, needed: not needed <= vehicle.skills)
        if (allowed := stops.vehicles[nodes].tolist()).count(None) < len(allowed):
            yield ALLOWED, refused(allowed, lambda vehicle, own: not vehicle.suits("", frozenset(), own))
    if any(vehicle.max_stops < 2 for vehicle in vehicles):  # a collection needs a delivery before it
        most = np.array([[math.inf if vehicle.under_way else vehicle.max_stops] for vehicle in vehicles])
        yield STOPS, 1 + (is_pair | stops.collection[requests.first].any(axis=1)) > most
    yield LOAD, (requests.loads > _column(vehicles, "capacity") * WITH_TOLERANCE).any(axis=2)


def _travel_tests(legs: DirectLegs, requests: Requests, vehicles: list[Vehicle]) -> Iterator[tuple[int, Any]]:
    instance, stops, (first, last, _, between) = legs.instance, legs.instance.stops, requests
    speed, departure = _column(vehicles, "speed_factor") * instance.top_speed, _column(vehicles, "departure")
    out = legs.of(_column(vehicles, "start")[:, 0], first, is_outward=True)
    home = legs.of(_column(vehicles, "end")[:, 0], last, is_outward=False)
    outward, homeward = out[TIME] / speed, home[TIME] / speed
    length, time = (0.0, 0.0) if between is None else (between[LENGTH], between[TIME] / speed)
    carrying = 0.0 if between is None else stops.service[first] + time
    returning, loading = stops.service[last] + homeward, np.array([[instance.loading_time(one)] for one in vehicles])
    limits = [
        (one.back_by, one.max_distance, one.max_driving_time, one.max_duration, one.max_shift) for one in vehicles
    ]
    back_by, max_distance, max_driving_time, max_duration, max_shift = np.array(limits).T[:, :, None] * WITH_TOLERANCE
    trip = outward + carrying + returning
    yield ROAD, np.isinf(trip)
    yield DISTANCE, out[LENGTH] + length + home[LENGTH] > max_distance
    yield DRIVING, outward + time + homeward > max_driving_time
    yield DURATION, trip > np.minimum(max_duration, back_by - departure - loading)

    def is_late(arrivals: Any) -> tuple[Any, Any]:
        starts = _starts(instance, first, arrivals)
        late = starts > stops.latest[first] * WITH_TOLERANCE
        if between is not None:
            starts = _starts(instance, last, starts + carrying)
            late |= starts > stops.latest[last] * WITH_TOLERANCE
        return late | (starts + returning > back_by), starts + returning

    late, finish = is_late(arrivals := departure + loading + outward)
    yield WINDOW, late
    if stops.release[first].any() or stops.release[last].any():
        released = [_released_arrivals(legs, requests, vehicle) for vehicle in vehicles]
        yield RELEASE, is_late(np.maximum(arrivals, released))[0]
    if between is not None and instance.limits_rides:
        longest = np.array(list(map(instance.ride_limit, first.tolist())))
        waited = stops.earliest[last] - stops.latest[first] * WITH_TOLERANCE - stops.service[first]
        waited = np.where(instance.has_varying_stays, 0.0, waited)  # a longer stay would shorten it
        yield RIDE, np.maximum(time, waited) > longest + TOLERANCE * finish
    if max_shift.min() < math.inf:
        limit = max_shift + TOLERANCE * finish  # at least as in the check
        yield DURATION, trip > limit
        if between is not None:
            yield SHIFT, stops.earliest[last] + returning + outward > stops.latest[first] * WITH_TOLERANCE + limit


def _released_arrivals(legs: DirectLegs, requests: Requests, vehicle: Vehicle) -> NDArray[np.float64]:
    """With reloads the goods may come from a nearer depot, and a pair's two ends may be on different trips."""
    stops, (first, last, _, _) = legs.instance.stops, requests
    if vehicle.under_way:
        return np.zeros(len(first))
    depots = np.array([vehicle.start, *(vehicle.reloads if vehicle.max_reloads else ())])
    release = stops.release[first] if len(depots) > 1 else np.maximum(stops.release[first], stops.release[last])
    loading = np.where(depots == NO_PLACE, 0, stops.service[depots])[:, None]
    return release + (
        loading + legs.of(depots, first, is_outward=True)[TIME] / (vehicle.speed_factor * legs.instance.top_speed)
    ).min(axis=0)


def _starts(instance: Instance, nodes: NDArray[np.intp], arrivals: NDArray[np.float64]) -> NDArray[np.float64]:
    starts = np.maximum(arrivals, instance.stops.earliest[nodes])
    for index in np.flatnonzero(instance.stops.windows[nodes]).tolist():
        for (_, closes), (opens, _) in pairwise(instance.stops.windows[nodes[index]]):
            np.maximum(own := starts[:, index], opens, out=own, where=own > closes * WITH_TOLERANCE)
    return starts
