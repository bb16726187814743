"""Searches what remains of a day, or a part of it, and puts what it finds back into the plan."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache
from itertools import chain
from typing import NamedTuple

import numpy as np

from agileopt.problem import Encoded, Engine
from agileopt.problems.vrp.check.reasons import obstacles, reasons_today, too_risky_alone
from agileopt.problems.vrp.check.route_rules import judge
from agileopt.problems.vrp.check.verdict import findings_on
from agileopt.problems.vrp.live.neighbourhood import neighbourhood
from agileopt.problems.vrp.live.on_time import punctual
from agileopt.problems.vrp.live.remaining import Remaining
from agileopt.problems.vrp.model.fleet_routes import Routes
from agileopt.problems.vrp.model.instance import Extension
from agileopt.problems.vrp.model.journeys import VehicleId
from agileopt.problems.vrp.model.plan import Plan
from agileopt.problems.vrp.search.baselines import Variant
from agileopt.problems.vrp.search.encoding import FleetRoute, decode
from agileopt.problems.vrp.search.prepare import Tightened, prepare, with_dispatch_windows
from agileopt.problems.vrp.search.setup import build_search

MOST_STRAIGHT_LEGS = 9  # a stop that so many legs in a line cannot reach in time is not tried
TOO_RISKY = "not even a vehicle that drives straight there is on time with a chance of {:g}"


class Outcome(NamedTuple):
    plan: Plan
    routes: list[FleetRoute]  # as the search found them
    decode: Callable[[Encoded], Plan] | None  # for any other `best` buffer of that search


class DispatchWindows(NamedTuple):
    now: Collection[int]  # the stops that leave before the time
    later: Collection[int]  # and those that do not
    time: float


@dataclass(frozen=True)
class Planner:
    engine: Engine
    method: str
    variant: Variant
    change_price: float
    extension: Extension

    def search(
        self,
        remaining: Remaining,
        chosen: Collection[VehicleId],
        unservable: Collection[int],
        share: float = 1.0,
        windows: DispatchWindows | None = None,
        reheats: bool = False,
        penalties: Mapping[int, float] = {},
    ) -> Outcome:
        """Plan the chosen vehicles' stops and the unplanned ones anew, in a share of the time left.

        `penalties` are for stops that this search may leave out.
        """
        left, start = remaining.for_search(chosen)
        stops, engine = open_stops(remaining, chosen, unservable), self.engine
        settled = cache(lambda: remaining.settled_objective(set(chosen)))

        def plan_of(found: list[FleetRoute]) -> Plan:
            return with_routes(remaining, remaining.whole_routes(left, chosen, found))

        if not (stops and any(vehicle.number != 0 for vehicle in left.fleet)):
            return Outcome(plan_of([]), [], None)
        if penalties:
            penalty = left.stops.penalty.copy()
            penalty[list(penalties)] = np.minimum(penalty[list(penalties)], list(penalties.values()))
            left = replace(left, stops=left.stops._replace(penalty=penalty))
        if windows:
            release = left.stops.release.copy()
            release[list(windows.later)] = release[list(windows.later)].clip(windows.time)
            left = replace(left, stops=left.stops._replace(release=release))

        def search_once(share: float, tightened: Mapping[int, Tightened], last: Outcome | None) -> tuple[Plan, Outcome]:
            prepared = prepare(left, engine, stops, self.change_price, self.extension, tightened)
            prepared = with_dispatch_windows(prepared, *windows) if windows else prepared
            first, method = (last.routes, "best") if last else (start, self.method)
            search = build_search(prepared, engine, first, method, self.variant, settled, reheats and not last)
            found = decode(prepared, engine.run(search, share).best, first)
            outcome = Outcome(plan_of(found), found, lambda best: plan_of(decode(prepared, best, first)))
            return outcome.plan, outcome

        return punctual(engine, remaining.plan, share, search_once)


def scope(remaining: Remaining, engine: Engine, size: float) -> tuple[list[VehicleId], dict[int, str]]:
    """Return the vehicles whose routes the search gets, and why some stops cannot be served."""
    plan = remaining.plan
    if len(plan.unplanned) + len(plan.stops_ahead) <= size:
        return list(plan.routes), find_obstacles(remaining, plan.routes)
    broken = list(findings_on(plan.instance, plan.nodes, engine.memo).faulty)
    unservable = find_obstacles(remaining, broken, is_quick=True)
    unplanned = [node for node in plan.unplanned if node not in unservable]
    if len(unplanned) > size:
        return list(plan.routes), unservable
    announced = plan.last_announced
    changed = [
        key for key, nodes in plan.nodes.items() if nodes is not announced.get(key) and nodes != announced.get(key)
    ]
    earlier = {one for node in unplanned for one in plan.instance.stops.after[node]}
    needed = [key for key, nodes in plan.nodes.items() if not earlier.isdisjoint(nodes)] if earlier else []
    required = dict.fromkeys([*broken, *filter(remaining.rest, changed), *needed])
    return neighbourhood(remaining, required, unplanned, size, engine.seed), unservable


def open_stops(remaining: Remaining, vehicles: Collection[VehicleId], excluded: Collection[int]) -> list[int]:
    """Return the stops that are unplanned or still to come for these vehicles, in order."""
    nodes = np.array([*remaining.plan.unplanned, *chain.from_iterable(map(remaining.rest, vehicles))], np.intp)
    instance = remaining.plan.instance
    stops = np.sort(nodes[instance.is_stop[nodes]]).tolist()
    if instance.groups:
        # A group whose goods are on board, or which is served or locked, stays with that stop.
        aboard, planned = (
            set(remaining.aboard(remaining.plan.routes)),
            set(chain.from_iterable(remaining.plan.nodes.values())),
        )
        settled = aboard | planned.difference(stops)
        stops = sorted(
            {*stops, *instance.alternatives(stops)}.difference(instance.alternatives(settled), settled - {*stops})
        )
    return [node for node in stops if node not in excluded] if excluded else stops


def find_obstacles(remaining: Remaining, vehicles: Collection[VehicleId], is_quick: bool = False) -> dict[int, str]:
    """Test those stops against the whole fleet. The goods on board are left to the search."""
    instance, stops = remaining.plan.instance, open_stops(remaining, vehicles, set(remaining.aboard(vehicles)))
    closed = {node for node in stops if instance.stops.latest.item(node) < instance.now} if instance.now else set()
    tested = [node for node in stops if node not in closed or node in instance.pair_of]
    found = obstacles(remaining.with_fleet(vehicles), tested, is_quick) if tested else {}
    if found and len(vehicles) < len(remaining.plan.routes):  # these and the unused ones mostly suffice
        found = obstacles(remaining.with_fleet(remaining.plan.routes), tested, is_quick)
    if instance.on_time:
        risky = too_risky_alone(remaining.with_fleet(remaining.plan.routes), tested, MOST_STRAIGHT_LEGS)
        tied = [node for one in risky for node in (instance.pair_of[one].nodes if one in instance.pair_of else [one])]
        found = dict.fromkeys(tied, TOO_RISKY.format(instance.on_time)) | found
    return reasons_today(instance, dict.fromkeys(closed, "") | found)


def with_routes(remaining: Remaining, routes: Routes) -> Plan:
    plan = remaining.plan.solved(routes)
    goods_alone = dict(_with_goods_aboard(remaining, plan, routes))
    return plan.solved(goods_alone) if goods_alone else plan


def _with_goods_aboard(
    remaining: Remaining, plan: Plan, searched: Routes
) -> Iterator[tuple[VehicleId, tuple[int, ...]]]:
    """Where a short search has left out goods on board, yield the route of those alone, which an update keeps feasible."""
    instance = plan.instance
    for key, route in [(key, route) for key in searched if (route := plan.routes.get(key)) and route.undelivered]:
        vehicle, state = route.vehicle, route.vehicle.under_way
        is_due = any(math.isinf(instance.stops.penalty[node]) or node in instance.pair_of for node in route.undelivered)
        if is_due and state and vehicle.number and not state.journey.locked:
            rest = [node for node in remaining.rest(key) if node in state.aboard]
            rest += sorted(set(state.aboard).difference(rest))
            if not judge(instance, vehicle, rest, instance.route_legs([rest], [vehicle])[0]).faults:
                yield key, (*state.journey.route, *rest)
