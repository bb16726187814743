"""What an order would cost: its cheapest feasible insertion into what remains of the plan.

Positions are tried in the order of their lower bounds, until none can beat the best that the checker has confirmed.
The stops and pairs of a larger order are inserted one after another, and of a group the one that costs least.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from itertools import count
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from agileopt.files.sources.documents import Count, Strict
from agileopt.model.changes import ORIGIN, refusal
from agileopt.model.memo import Memo
from agileopt.model.quote import Quote, QuotedStop
from agileopt.problems.vrp.check.route_rules import judge
from agileopt.problems.vrp.formats.combinations import require_consistent
from agileopt.problems.vrp.live.forms import NewStop
from agileopt.problems.vrp.live.positions import NO_VEHICLE, PASSED, REASONS, Candidates, Floats, Positions, table_of
from agileopt.problems.vrp.live.stops import with_new_stops
from agileopt.problems.vrp.model.instance import TOLERANCE, WITH_TOLERANCE, Instance, Pair
from agileopt.problems.vrp.model.journeys import VehicleId
from agileopt.problems.vrp.model.keys import Load
from agileopt.problems.vrp.model.plan import plan_of
from agileopt.problems.vrp.model.route import Route, timed_route, timed_routes
from agileopt.problems.vrp.model.under_way import at_time
from agileopt.problems.vrp.model.vehicle_names import vehicle_names

# A further rule. From a vehicle's whole route, it gives what that breaks.
RouteTest = Callable[[list[int]], Iterable[str]]


class Order(Strict, kw_only=True):
    add_stops: tuple[NewStop, ...] = ()
    add_pairs: tuple[tuple[Count, Count, Load], ...] = ()  # by position in `add_stops`


class Insertion(NamedTuple):
    cost: float
    vehicle: VehicleId
    route: Route
    to_beat: float  # the cost, less what may be rounding


def quote(
    instance: Instance,
    plan: Any,
    order: Order,
    memo: Memo,
    route_test: RouteTest | None = None,
    key: str = "add_stops",
) -> Quote:
    if not order.add_stops:
        raise refusal(key, "a quote needs at least one stop")
    plan = plan_of(instance, plan).with_known_cargo()
    after = with_new_stops(plan.instance, order.add_stops, order.add_pairs, key)
    require_consistent(ORIGIN, after)
    added, pairs = range(instance.node_count, after.node_count), after.pairs[len(instance.pairs) :]
    tables = memo.notes.setdefault("legs of routes", WeakKeyDictionary())
    changed, cost = dict[VehicleId, Route](), 0.0
    for node in (node for node in after.alternatives(added) if node not in plan.unplanned):
        raise refusal(
            key, f'the plan serves a stop of "{after.stops.one_of[node]}" already, so there is nothing to quote'
        )
    requests: dict[Any, list[int | Pair]] = {}  # each with its alternatives
    for node in (node for node in added if not any(node in pair.nodes for pair in pairs)):
        requests.setdefault(after.stops.one_of[node] or node, []).append(node)
    requests |= {pair: [pair] for pair in pairs}
    for options in requests.values():
        outcomes = list(map(_Search(after, plan.routes | changed, tables, route_test, added).cheapest, options))
        found = min(outcomes, key=lambda one: math.inf if isinstance(one, str) else one.cost)
        if isinstance(found, str):
            stop = options[0] if isinstance(options[0], int) else options[0].delivery
            return Quote(False, reason=f"{after.name(stop)} cannot be served: {found}")
        changed[found.vehicle], cost = found.route, cost + found.cost
    names = vehicle_names(after.fleet)
    visits = {
        node: QuotedStop(after.name(node), names[vehicle], start)
        for vehicle, route in changed.items()
        for node, start in zip(route.rest, route.table.starts, strict=True)
        if node in added
    }
    stops = tuple(visits[node] for node in added if node in visits)
    whole = {names[vehicle]: after.numbers(route.nodes) for vehicle, route in changed.items()}
    return Quote(True, cost, stops[-1].vehicle, stops[-1].start, stops, whole)


class _Search:
    """Over the routes that can be driven, and an empty route for each kind of vehicle that is unused."""

    def __init__(
        self,
        instance: Instance,
        planned: dict[VehicleId, Route],
        tables: WeakKeyDictionary[Route, Floats],
        route_test: RouteTest | None,
        added: range,
    ) -> None:
        self._instance, self._route_test = instance, route_test
        routes = planned | timed_routes(instance, dict.fromkeys(_unused(instance, planned, added), ()))
        self._routes = [
            (key, one)
            for key, one in routes.items()
            if one.vehicle.number and (one.figures.costs < math.inf or not one.rest)
        ]
        self._longest = (
            max((route.figures.durations for route in planned.values()), default=0.0) if instance.longest_cost else 0.0
        )
        self._tables = [
            table if (table := tables.get(route)) is not None else tables.setdefault(route, table_of(instance, route))
            for _, route in self._routes
        ]

    def cheapest(self, request: int | Pair) -> Insertion | str:
        """Return the insertion, or why there is none. The best without a new reload rules out most of those with one."""
        if not self._routes:
            return REASONS[NO_VEHICLE]
        positions = Positions(self._instance, [route.vehicle for _, route in self._routes], self._tables)
        plain = positions.of_pair(request) if isinstance(request, Pair) else positions.of_stop(request)
        found = self._confirmed(positions, [plain], None)
        depots = sorted({depot for vehicle in self._instance.fleet if vehicle.max_reloads for depot in vehicle.reloads})
        if isinstance(request, Pair) or not depots:
            return found
        best = None if isinstance(found, str) else found
        others = [
            one for depot in depots for one in positions.with_reload(request, depot, best.cost if best else math.inf)
        ]
        return self._confirmed(positions, others if best else [plain, *others], best)

    def _confirmed(self, positions: Positions, candidates: list[Candidates], best: Insertion | None) -> Insertion | str:
        """Return the cheapest candidate that breaks no rule, if it beats `best`."""
        if (failed_test := max(one.failed_test for one in candidates)) < PASSED:
            return best or REASONS[failed_test]
        instance, reason = self._instance, ""
        bounds, firsts, seconds = (np.concatenate(own) for own in zip(*(one[1:4] for one in candidates), strict=True))
        kinds = np.repeat(np.arange(len(candidates)), [len(one.bounds) for one in candidates])
        for index in np.argsort(bounds, kind="stable"):
            if best and bounds[index] >= best.to_beat:
                break
            (key, old), nodes = self._routes[positions.route[firsts[index]]], candidates[kinds[index]].nodes
            first, second = (int(positions.legs.position[legs[index]]) for legs in (firsts, seconds))
            rest = *old.rest[:first], nodes[0], *old.rest[first:second], *nodes[1:], *old.rest[second:]
            vehicle, before = (
                at_time(old.vehicle, instance.now),
                old.figures.costs if old.nodes or old.vehicle.under_way else 0.0,
            )
            (legs,) = instance.route_legs([rest], [vehicle])
            faults, cost, duration, _ = judge(instance, vehicle, rest, legs)
            cost += instance.longest_cost * max(0.0, duration - self._longest) if instance.longest_cost else 0.0
            if self._route_test:
                faults = [*self._route_test([*old.nodes[: old.figures.fixed], *rest]), *faults]
            if not faults and (best is None or cost - before < best.to_beat):
                route = timed_route(instance, vehicle, old.journey, rest, legs)
                if not (faults := list(_further_delays(instance, old, route))):
                    best = Insertion(cost - before, key, route, cost - before - TOLERANCE * cost)
            if faults and not reason:
                reason = (
                    f"it fits on no route; where it would cost least, {vehicle_names(instance.fleet)[key]} {faults[0]}"
                )
        return best or reason


def _unused(instance: Instance, planned: dict[VehicleId, Route], added: range) -> Iterator[VehicleId]:
    known = instance.journey_of
    if (
        instance.vehicles
        and len(planned.keys() | {key for key, one in known.items() if one.is_out_of_service}) >= instance.vehicles
    ):
        return
    asked = [one for node in added for one in instance.stops.vehicles[node] or () if isinstance(one, tuple)]
    yield from (key for key in (*known, *sorted(asked)) if key not in planned)
    for row, vehicle in enumerate(instance.fleet):
        unit = next(unit for unit in count() if (row, unit) not in planned and (row, unit) not in known)
        if vehicle.number is None or unit < vehicle.number:
            yield row, unit


def _further_delays(instance: Instance, old: Route, new: Route) -> Iterator[str]:
    """A delayed vehicle may deliver its goods late, but no later for the sake of a new order."""
    if old.journey and old.journey.is_delayed:
        before = dict(zip(old.rest, old.table.starts, strict=True))
        for node, start in zip(new.rest, new.table.starts, strict=True):
            if node in before and start > max(instance.stops.latest[node], before[node]) * WITH_TOLERANCE:
                yield f"is delayed, and would reach {instance.name(node)} later still"
