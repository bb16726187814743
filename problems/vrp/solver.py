"""One solve: from an instance and an earlier plan, through the search, to the solution."""

import math
from collections.abc import Collection, Hashable, Iterator
from functools import cache, partial
from itertools import chain
from typing import Any

import numpy as np

from agileopt.backend import loading
from agileopt.engine.pool import Encoded
from agileopt.options import thresholds_for, valid_price
from agileopt.problem import Answer, Engine, Solution
from agileopt.problems.routing.legs import undirected_legs
from agileopt.problems.routing.options import require_best_under_way
from agileopt.problems.vrp.check.reasons import obstacles, reasons_today
from agileopt.problems.vrp.check.route_rules import judge
from agileopt.problems.vrp.check.verdict import findings_on
from agileopt.problems.vrp.live.neighbourhood import most_stops, neighbourhood
from agileopt.problems.vrp.live.remaining import Remaining
from agileopt.problems.vrp.model.fleet_routes import Routes
from agileopt.problems.vrp.model.instance import Extension, Instance
from agileopt.problems.vrp.model.journeys import VehicleId
from agileopt.problems.vrp.model.plan import Plan, plan_of
from agileopt.problems.vrp.model.revisions import compacted
from agileopt.problems.vrp.search.baselines import chosen_variant
from agileopt.problems.vrp.search.encoding import FleetRoute, decode
from agileopt.problems.vrp.search.first import first_routes, has_finer_times
from agileopt.problems.vrp.search.prepare import prepare
from agileopt.problems.vrp.search.setup import build_search, link_kernels

KEPT_PERCENT = 90  # of a first route that breaks a rule


def solve(
    instance: Instance,
    engine: Engine,
    method: str,
    start: Any,
    change_price: float = 0.0,
    beta: float | None = None,
    extension: Extension | None = None,
    variant: str | None = None,
) -> Answer:
    form = chosen_variant(instance, method, variant)
    form = form._replace(thresholds=thresholds_for(beta, method, form.thresholds))
    if method != "best" and any(journey.route or journey.locked for journey in instance.journeys):
        require_best_under_way(method)
    remaining = _remaining(instance, start)
    # The longest route, and another problem's rules, may tie any two routes together.
    size = (
        most_stops(engine.budget)
        if start and not (instance.balance or instance.longest_cost or extension)
        else math.inf
    )
    chosen, unservable = _scope(remaining, engine, size)
    left, start_routes = remaining.for_search(chosen)
    stops = _open_stops(remaining, chosen, unservable)

    def answer_of(found: list[FleetRoute]) -> Answer:
        return _answer(remaining, remaining.whole_routes(left, chosen, found), unservable, start)

    if not (stops and any(vehicle.number != 0 for vehicle in left.fleet)):
        return answer_of([])
    prepared = prepare(left, engine, stops, valid_price(change_price) if start else 0, extension or Extension())
    with loading(engine.host):
        link_kernels(prepared.kernels)
    settled = cache(lambda: remaining.settled_objective(set(chosen)))
    search = build_search(prepared, engine.memo, method, start_routes, form, settled)

    def decoded(best: Encoded) -> Answer:
        return answer_of(decode(prepared, best, start_routes))

    return Answer.of(decoded, engine.run(search).best)


def first_solution(instance: Instance, start: Any) -> Solution:
    remaining = _remaining(instance, start)
    everyone = list(remaining.plan.routes)
    unservable = _obstacles(remaining, everyone, is_quick=True)
    left, routes = remaining.for_search(everyone)
    routes = routes or ([] if instance.journeys else _first_routes(left, unservable))
    return _answer(remaining, remaining.whole_routes(left, everyone, routes), unservable, start).solution


def _first_routes(instance: Instance, unservable: Collection[int]) -> list[FleetRoute]:
    """Where the quick construction is too coarse, a route loses its last stops until it keeps the rules."""
    routes = first_routes(instance, unservable)
    for row, route in routes if has_finer_times(instance) else ():
        vehicle = instance.fleet[row]
        while route and judge(instance, vehicle, route, instance.route_legs([route], [vehicle])[0]).faults:
            del route[len(route) * KEPT_PERCENT // 100 :]
    return [(row, route) for row, route in routes if route]


def decisions(instance: Instance, solution: Solution) -> set[Hashable]:
    """Return the legs that are still to be driven. What has been driven is the same in every plan."""
    fleet, routes = (
        compacted(instance).fleet,
        zip(solution["routes"], solution["vehicles"], solution["fixed"], strict=True),
    )
    return undirected_legs([fleet[row].start, *route, fleet[row].end][fixed:] for route, row, fixed in routes)


def _remaining(instance: Instance, start: Any) -> Remaining:
    plan = plan_of(instance, start)
    return Remaining(plan.with_known_cargo() if start else plan)


def _scope(remaining: Remaining, engine: Engine, size: float) -> tuple[list[VehicleId], dict[int, str]]:
    """Return the vehicles whose routes the search gets, and why some stops cannot be served."""
    plan = remaining.plan
    if len(plan.unplanned) + len(plan.stops_ahead) <= size:
        return list(plan.routes), _obstacles(remaining, plan.routes)
    broken = list(findings_on(plan.instance, plan.nodes, engine.memo).faulty)
    unservable = _obstacles(remaining, broken, is_quick=True)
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


def _open_stops(remaining: Remaining, vehicles: Collection[VehicleId], excluded: Collection[int]) -> list[int]:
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


def _obstacles(remaining: Remaining, vehicles: Collection[VehicleId], is_quick: bool = False) -> dict[int, str]:
    """Test those stops against the whole fleet. The goods on board are left to the search."""
    instance, stops = remaining.plan.instance, _open_stops(remaining, vehicles, set(remaining.aboard(vehicles)))
    closed = {node for node in stops if instance.stops.latest.item(node) < instance.now} if instance.now else set()
    tested = [node for node in stops if node not in closed or node in instance.pair_of]
    found = obstacles(remaining.with_fleet(vehicles), tested, is_quick) if tested else {}
    if found and len(vehicles) < len(remaining.plan.routes):  # these and the unused ones mostly suffice
        found = obstacles(remaining.with_fleet(remaining.plan.routes), tested, is_quick)
    return reasons_today(instance, dict.fromkeys(closed, "") | found)


def _answer(remaining: Remaining, routes: Routes, unservable: dict[int, str], start: Any) -> Answer:
    earlier, instance = remaining.plan, remaining.plan.instance
    plan = earlier.solved(routes)
    if goods_alone := dict(_with_goods_aboard(remaining, plan, routes)):
        plan = plan.solved(goods_alone)
    reasons = reasons_today(
        instance, {node: "" for node in plan.unplanned if node not in unservable} if instance.usual_legs else {}
    )
    left_out = set(plan.unplanned if unservable else ())
    mandatory = [node for node in unservable if node in left_out and math.isinf(instance.stops.penalty[node])]
    solution = partial(plan.solution, reasons | unservable, earlier.last_announced if start else None)
    return Answer(
        solution if isinstance(start, Plan) else solution(),  # a session's caller may never ask for the whole day
        obstacles=tuple(f"{instance.name(node)} cannot be served: {unservable[node]}" for node in mandatory),
        warnings=plan.warnings(),
        plan=plan,
    )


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
