"""What an order would cost: its cheapest feasible insertion into what remains of the plan.

Positions are tried in the order of their lower bounds, until none can beat the best that `RouteRules` has confirmed.
The stops and pairs of a larger order are inserted one after another.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import count
from typing import NamedTuple

import numpy as np

from agileopt.changes import refusal
from agileopt.files.documents import Count, Strict
from agileopt.memo import Memo
from agileopt.problem import Solution
from agileopt.problems.vrp.check.route_rules import RouteRules
from agileopt.problems.vrp.formats.forms import Load
from agileopt.problems.vrp.live.day import with_known_cargo
from agileopt.problems.vrp.live.forms import NewStop
from agileopt.problems.vrp.live.insertion import NO_VEHICLE, PASSED, REASONS, Candidates, Detour, Legs
from agileopt.problems.vrp.live.stops import with_new_stops
from agileopt.problems.vrp.model.instance import TOLERANCE, WITH_TOLERANCE, Instance, Pair
from agileopt.problems.vrp.model.journeys import VehicleId
from agileopt.problems.vrp.model.plan import Routes, routes_of
from agileopt.problems.vrp.model.remaining import remaining
from agileopt.problems.vrp.model.timetable import Scheduler
from agileopt.problems.vrp.model.vehicle_names import VehicleNames
from agileopt.quote import Quote, QuotedStop

# A further rule. From a vehicle's whole route, numbered as after the update, it gives what that breaks.
RouteTest = Callable[[list[int]], Iterable[str]]
Placement = tuple[list[int], Candidates]  # the nodes to insert, and where they may go


class Order(Strict, kw_only=True):
    add_stops: tuple[NewStop, ...] = ()
    add_pairs: tuple[tuple[Count, Count, Load], ...] = ()  # by position in `add_stops`


class Insertion(NamedTuple):
    cost: float
    vehicle: VehicleId
    rest: list[int]
    to_beat: float  # the cost, less what may be rounding


class OpenRoutes:
    """What is still to come of each route, and an empty route for each row of the fleet that has a vehicle left."""

    def __init__(self, instance: Instance, left: Instance, rests: Routes) -> None:
        """`left` is what remains of the instance, perhaps with the stops of an order."""
        self.instance, self._remaining = instance, remaining(instance)
        self.rests = {vehicle: rest for vehicle, rest in rests.items() if rest}
        idle = {vehicle: list[int]() for vehicle in (*self._remaining.rows, *self._unused())}
        routes = {key: rest for key, rest in (idle | self.rests).items() if left.fleet[self.row_of(key)].number != 0}
        self.vehicles, self.routes = list(routes), list(routes.values())
        self.legs = Legs(left, self.routes, list(map(self.row_of, routes))) if routes else None

    def row_of(self, vehicle: VehicleId) -> int:
        return self._remaining.row_of(vehicle)

    def whole_route(self, vehicle: VehicleId, rest: list[int]) -> list[int]:
        """Only what remains has nodes for the points where vehicles are, so the order's stops move up past those."""
        journey, known = self._remaining.journeys.get(self.row_of(vehicle)), self.instance.node_count
        points = self._remaining.instance.node_count - known
        return (journey.route if journey else []) + [node - points * (node >= known) for node in rest]

    def _unused(self) -> Iterator[VehicleId]:
        taken, used = {*self.rests, *self._remaining.rows}, Counter(map(self.row_of, self.rests))
        if self.instance.vehicles is not None and len(taken) >= self.instance.vehicles:
            return
        for row, vehicle in enumerate(self._remaining.instance.fleet[: len(self.instance.fleet)]):
            if vehicle.number is None or used[row] < vehicle.number:
                yield row, next(unit for unit in count() if (row, unit) not in taken)


def quote(instance: Instance, plan: Solution, order: Order, memo: Memo, route_test: RouteTest | None = None) -> Quote:
    if not order.add_stops:
        raise refusal("add_stops", "a quote needs at least one stop")
    routes = memo(_open_routes, instance, plan)
    instance, known = routes.instance, remaining(routes.instance).instance.node_count
    left, changed, cost = _with_order(instance, order), Routes(), 0.0
    added, pairs = range(known, left.node_count), [pair for pair in left.pairs if pair.pickup >= known]
    paired, scheduler = {node for pair in pairs for node in pair.nodes}, Scheduler(left)
    rules = RouteRules(left, scheduler)
    requests: list[int | Pair] = [*(node for node in added if node not in paired), *pairs]
    for request in requests:
        routes = OpenRoutes(instance, left, routes.rests | changed) if changed else routes
        found = _cheapest(left, routes, request, rules, scheduler, route_test)
        if isinstance(found, str):
            stop = request if isinstance(request, int) else request.delivery
            return Quote(False, reason=f"{left.name(stop)} cannot be served: {found}")
        changed[found.vehicle], cost = found.rest, cost + found.cost
    names, visits = VehicleNames(instance.fleet), {}
    for vehicle, rest in changed.items():
        for node, start in _starts(left, scheduler, rest, routes.row_of(vehicle)).items():
            visits[node] = QuotedStop(left.name(node), names[vehicle], start)
    stops = tuple(visits[node] for node in added)
    whole = {names[vehicle]: routes.whole_route(vehicle, rest) for vehicle, rest in changed.items()}
    return Quote(True, cost, stops[-1].vehicle, stops[-1].start, stops, whole)


def _open_routes(instance: Instance, plan: Solution) -> OpenRoutes:
    routes = routes_of(instance, plan)
    left = remaining(instance := with_known_cargo(instance, routes))
    return OpenRoutes(instance, left.instance, {key: left.rest_of(key, route) for key, route in routes.items()})


def _with_order(instance: Instance, order: Order) -> Instance:
    """Return what remains, with the order. Its `vehicles` name rows of the whole day's fleet."""
    left = remaining(instance)
    known = left.instance.node_count
    added = with_new_stops(replace(left.instance, fleet=instance.fleet), order.add_stops, order.add_pairs)
    for node, rows in enumerate(added.stops.vehicles[known:].tolist(), known):
        if rows is not None:
            added.stops.vehicles[node] = rows | {row for row, one in left.journeys.items() if one.row in rows}
    return replace(added, fleet=left.instance.fleet)


def _with_reloads(left: Instance, legs: Legs, way: Detour, to_beat: float) -> Iterator[Placement]:
    for depot in sorted({depot for vehicle in left.fleet if vehicle.max_reloads for depot in vehicle.reloads}):
        yield [depot, way.node], legs.of_stop_with_reload(left, way, depot, True, to_beat)
        yield [way.node, depot], legs.of_stop_with_reload(left, way, depot, False, to_beat)


def _cheapest(
    left: Instance,
    routes: OpenRoutes,
    request: int | Pair,
    rules: RouteRules,
    scheduler: Scheduler,
    route_test: RouteTest | None,
) -> Insertion | str:
    """Return the insertion, or why there is none. The best without a new reload rules out most of those with one."""
    if (legs := routes.legs) is None:
        return REASONS[NO_VEHICLE]
    best_of = partial(_confirmed, left, routes, legs, rules, scheduler, route_test)
    if isinstance(request, Pair):
        return best_of([([request.pickup, request.delivery], legs.of_pair(left, *request))], None)
    way = legs.detour(left, request)
    plain = [request], legs.of_stop(left, way)
    found = best_of([plain], None)
    if isinstance(found, str):
        others = list(_with_reloads(left, legs, way, math.inf))
        return best_of([plain, *others], None) if others else found
    others = [(nodes, places) for nodes, places in _with_reloads(left, legs, way, found.cost) if len(places.bounds)]
    return best_of(others, found) if others else found


def _confirmed(
    left: Instance,
    routes: OpenRoutes,
    legs: Legs,
    rules: RouteRules,
    scheduler: Scheduler,
    route_test: RouteTest | None,
    candidates: list[Placement],
    best: Insertion | None,
) -> Insertion | str:
    """Return the cheapest candidate that breaks no rule, if it beats `best`."""
    entries, positions = zip(*candidates, strict=True)
    if (failed_test := max(one.failed_test for one in positions)) < PASSED:
        return best or REASONS[failed_test]
    bounds, firsts, seconds = map(
        np.concatenate, zip(*((one.bounds, one.first, one.second) for one in positions), strict=True)
    )
    placement_of = np.repeat(np.arange(len(positions)), [len(one.bounds) for one in positions])
    to_beat, reason = best.to_beat if best else math.inf, ""
    for index in np.argsort(bounds, kind="stable"):
        if bounds[index] >= to_beat:
            break
        number, first, second = legs.route[firsts[index]], legs.position[firsts[index]], legs.position[seconds[index]]
        vehicle, old, nodes = routes.vehicles[number], routes.routes[number], entries[placement_of[index]]
        rest, row = [*old[:first], nodes[0], *old[first:second], *nodes[1:], *old[second:]], routes.row_of(vehicle)
        faults = list(route_test(routes.whole_route(vehicle, rest))) if route_test else []
        if not (faults := faults or rules.untimed_faults(rest, row)):
            (driven,) = left.route_legs([rest], [left.fleet[row]])
            faults = rules.faults(rest, driven, row) or list(_further_delays(left, scheduler, old, rest, row))
            if not faults and (cost := rules.cost(rest, driven, row) - legs.costs[number]) < to_beat:
                to_beat = cost - TOLERANCE * (abs(cost) + legs.costs[number])
                best = Insertion(cost, vehicle, rest, to_beat)
        if faults and not reason:
            name = VehicleNames(routes.instance.fleet)[vehicle]
            reason = f"it fits on no route; where it would cost least, {name} {faults[0]}"
    return best or reason


def _further_delays(left: Instance, scheduler: Scheduler, old: list[int], new: list[int], row: int) -> Iterator[str]:
    """A delayed vehicle may deliver its goods late, but no later for the sake of a new order."""
    if (state := left.fleet[row].under_way) and state.due:
        before, after = _starts(left, scheduler, old, row), _starts(left, scheduler, new, row)
        for node, due in zip(state.aboard, state.due, strict=True):
            if node in before and after[node] > max(due, before[node]) * WITH_TOLERANCE:
                yield f"is delayed, and would reach {left.name(node)} later still"


def _starts(left: Instance, scheduler: Scheduler, rest: list[int], row: int) -> dict[int, float]:
    vehicle = left.fleet[row]
    ((_, times),) = left.route_legs([rest], [vehicle])
    table = scheduler.timetable(rest, times, vehicle, scheduler.shift(rest, times, vehicle))
    return dict(zip(rest, table.starts, strict=True))
