"""One solve: from an instance and an earlier plan, through the search, to the solution."""

import math
from collections.abc import Hashable, Iterator

from agileopt.backend import loading
from agileopt.engine.pool import Encoded
from agileopt.files.clock import clock_text
from agileopt.options import thresholds_for, valid_price
from agileopt.problem import Answer, Engine, Solution
from agileopt.problems.routing.legs import undirected_legs
from agileopt.problems.routing.options import require_best_under_way
from agileopt.problems.vrp.check.reasons import obstacles
from agileopt.problems.vrp.check.route_rules import RouteRules
from agileopt.problems.vrp.live.day import with_known_cargo
from agileopt.problems.vrp.model.instance import Extension, Instance
from agileopt.problems.vrp.model.journeys import GOODS_FOR, VehicleId
from agileopt.problems.vrp.model.plan import Routes, announced_of, assign_vehicles, changes_between, plan_of, routes_of
from agileopt.problems.vrp.model.remaining import Remaining, remaining
from agileopt.problems.vrp.model.solution import full_solution, past_cost, warnings_of
from agileopt.problems.vrp.search.baselines import chosen_variant
from agileopt.problems.vrp.search.encoding import FleetRoute, decode
from agileopt.problems.vrp.search.first import first_routes
from agileopt.problems.vrp.search.prepare import prepare
from agileopt.problems.vrp.search.setup import build_search, link_kernels


def solve(
    instance: Instance,
    engine: Engine,
    method: str,
    start: Solution | None,
    change_price: float = 0.0,
    beta: float | None = None,
    extension: Extension | None = None,
    variant: str | None = None,
) -> Answer:
    chosen = chosen_variant(instance, method, variant)
    chosen = chosen._replace(thresholds=thresholds_for(beta, method, chosen.thresholds))
    if instance.served:
        require_best_under_way(method)
    plan = plan_of(instance, start) if start else None
    earlier = routes_of(instance, plan)
    instance = with_known_cargo(instance, earlier) if plan else instance
    left = remaining(instance)
    start_routes, unservable = _start_of(left, earlier), _obstacles(instance)

    def answer_of(found: list[FleetRoute]) -> Answer:
        solution = _solution(instance, found, earlier, plan, unservable)
        return Answer(
            solution, obstacles=tuple(_reasons(instance, unservable)), warnings=warnings_of(instance, solution)
        )

    if left.instance.is_stop.sum() > len(unservable) and any(vehicle.number != 0 for vehicle in left.instance.fleet):
        price = valid_price(change_price) if start else 0
        prepared = prepare(left.instance, engine, unservable, price, extension or Extension())
        with loading(engine.host):
            link_kernels(prepared.kernels)
        search = build_search(prepared, engine.memo, method, start_routes, chosen, past_cost(instance))

        def decoded(best: Encoded) -> Answer:
            return answer_of(decode(prepared, best, start_routes))

        return Answer.of(decoded, engine.run(search).best)
    return answer_of([])


def decisions(instance: Instance, solution: Solution) -> set[Hashable]:
    """Return the legs that are still to be driven. What has been driven is the same in every plan."""
    routes = zip(solution["routes"], solution["vehicles"], solution["fixed"], strict=True)
    return undirected_legs(
        [instance.fleet[row].start, *route, instance.fleet[row].end][fixed:] for route, row, fixed in routes
    )


def first_solution(instance: Instance, start: Solution | None) -> Solution:
    plan = plan_of(instance, start) if start else None
    left, earlier = remaining(instance), routes_of(instance, plan)
    unservable = _obstacles(instance, is_quick=True)
    start_routes = _start_of(left, earlier) or ([] if left.journeys else first_routes(left.instance, unservable))
    return _solution(instance, start_routes, earlier, plan, unservable)


def _obstacles(instance: Instance, is_quick: bool = False) -> dict[int, str]:
    """Add what the day so far has to do with each reason."""
    found = obstacles(remaining(instance).instance, is_quick)
    for node in found if instance.now else ():
        if (latest := float(instance.stops.latest[node])) < (instance.now or 0):
            closed = clock_text(latest) if instance.by_clock else f"{latest:.6g}"
            found[node] = f'its window closed at {closed}; "change_stops" can give it another'
    for pickup, delivery, _ in instance.pairs if instance.journeys else ():
        vehicle, is_fetched, _ = instance.name(pickup).partition(GOODS_FOR)
        if is_fetched and delivery in found:
            found[delivery] = f"its goods are still on {vehicle}, and {found[delivery]}"
    return found


def _start_of(left: Remaining, earlier: Routes) -> list[FleetRoute]:
    """Return what is still to come of each route, without any half of a pair that is alone or out of order."""
    start_routes = [(left.row_of(vehicle), left.rest_of(vehicle, route)) for vehicle, route in earlier.items()]
    pairs = left.instance.pairs
    place = {
        node: (number, at)
        for number, (_, route) in enumerate(start_routes if pairs else ())
        for at, node in enumerate(route)
    }
    for pickup, delivery, _ in pairs:
        first, second = place.get(pickup), place.get(delivery)
        if not (first and second and first[0] == second[0] and first < second):
            for node in {pickup, delivery}.intersection(place):
                start_routes[place[node][0]][1].remove(node)
    return [(row, route) for row, route in start_routes if route]


def _solution(
    instance: Instance, found: list[FleetRoute], earlier: Routes, plan: Solution | None, unservable: dict[int, str]
) -> Solution:
    journeys = remaining(instance).journeys
    fresh = [(row, route) for row, route in found if row not in journeys]
    routes = [route for _, route in fresh]
    rests = dict(zip(assign_vehicles(instance, routes, [row for row, _ in fresh], earlier), routes, strict=True))
    rests.update({journeys[row].vehicle: route for row, route in found if row in journeys})
    rests |= dict(_with_goods_aboard(remaining(instance), rests, earlier))
    solution = full_solution(instance, dict(sorted(rests.items())), unservable)
    solution["changes"] = changes_between(instance, announced_of(instance, plan), solution) if plan else {}
    return solution


def _with_goods_aboard(left: Remaining, rests: Routes, earlier: Routes) -> Iterator[tuple[VehicleId, list[int]]]:
    """Where a short search has left out goods on board, yield the route of those alone, which an update keeps feasible."""
    for row, journey in left.journeys.items():
        vehicle = left.instance.fleet[row]
        aboard = set(vehicle.under_way.aboard if vehicle.under_way and vehicle.number else ())
        missing = aboard.difference(rests.get(journey.vehicle, ()))
        if any(math.isinf(left.instance.stops.penalty[node]) for node in missing):
            route = [node for node in earlier.get(journey.vehicle, ()) if node in aboard]
            route += sorted(aboard.difference(route))
            if not RouteRules(left.instance).faults(route, left.instance.route_legs([route], [vehicle])[0], row):
                yield journey.vehicle, route


def _reasons(instance: Instance, unservable: dict[int, str]) -> Iterator[str]:
    for node, why in unservable.items():
        if math.isinf(instance.stops.penalty[node]):
            yield f"{instance.name(node)} cannot be served: {why}"
