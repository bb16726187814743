"""An instance with windows, a fleet or a clock, solved, scheduled and reported by fleet routing with stock as one more rule."""

from dataclasses import replace
from functools import partial
from typing import Any

from agileopt.engine.pool import Encoded
from agileopt.problem import Answer, Engine, Solution
from agileopt.problems.ocvrp import report as own_report
from agileopt.problems.ocvrp import schedule
from agileopt.problems.ocvrp.cargo import supplied_stops
from agileopt.problems.ocvrp.check import fleet_part, shortages
from agileopt.problems.ocvrp.formats.fleet import routing_of
from agileopt.problems.ocvrp.model import Instance
from agileopt.problems.ocvrp.obstacles import short_products
from agileopt.problems.ocvrp.plot import draw
from agileopt.problems.ocvrp.stock_rule import extension_of
from agileopt.problems.vrp import solver
from agileopt.problems.vrp.model import instance as vrp
from agileopt.problems.vrp.model.plan import Plan, plan_of
from agileopt.problems.vrp.model.vehicle_names import vehicle_names
from agileopt.problems.vrp.problem import PROBLEM as FLEET_ROUTING
from agileopt.report.model import Report

# Our names for keys of fleet routing's solution.
OWN_KEYS = {"skipped": "unserved", "skipped_ids": "unserved_ids", "skipped_names": "unserved_names"}


def plan(instance: Instance, solution: Any) -> Plan:
    return plan_of(routing_of(instance), solution and fleet_part(solution))


def solve(
    instance: Instance, engine: Engine, method: str, start: Any, change_price: float, beta: float | None
) -> Answer:
    routing = routing_of(instance)
    answer = solver.solve(
        routing, engine, method, start and fleet_part(start), change_price, beta, extension_of(instance)
    )
    names = vehicle_names(routing.fleet)
    short = [f"{names[one.vehicle]} {fault}." for one in routing.journeys for fault in shortages(instance, one.route)]

    def with_goods(routed: Answer) -> Answer:
        reasons, warnings = (*short_products(instance), *routed.obstacles), (*routed.warnings, *short)
        return replace(routed, solution=_with_goods(instance, routed.solution), obstacles=reasons, warnings=warnings)

    def alternative(best: Encoded) -> Answer:
        assert answer.decode
        return with_goods(answer.decode(best))

    return replace(with_goods(answer), decode=alternative if answer.decode else None)


def first_solution(instance: Instance, start: Any) -> Solution:
    """Of fleet routing's first routes, leave out the customers who would be short."""
    routing, earlier = routing_of(instance), plan(instance, start) if start else None
    found = plan_of(routing, solver.first_solution(routing, earlier))
    routes = {van: tuple(supplied_stops(instance, route.journey, route.rest)) for van, route in found.routes.items()}
    return _with_goods(
        instance, found.revised(routing, routes, None).solution({}, earlier.last_announced if earlier else None)
    )


def _with_goods(instance: Instance, solution: Solution) -> Solution:
    routes, service = solution["routes"], routing_of(instance).stops.service
    return {
        **{OWN_KEYS.get(key, key): value for key, value in solution.items()},
        "travel_time": float(sum(solution["durations"]) - sum(service[route].sum() for route in routes)),
        **schedule.goods_of(instance, routes),
    }


def output_forms(instance: Instance) -> set[str]:
    return FLEET_ROUTING.output_forms(routing_of(instance))


def as_routing(instance: Instance, solution: Solution) -> tuple[vrp.Instance, Solution]:
    """The goods go into the stops' notes, which the drivers' sheets and the map both show."""
    routing, shared_keys = routing_of(instance), {own: key for key, own in OWN_KEYS.items()}
    notes = routing.stops.note.copy()
    for node, goods in own_report.handled_goods(solution).items():
        notes[node] = f"{'Pick up' if instance.is_store(node) else 'Deliver'} {goods}"
    is_in_kilometres = instance.durations is None and instance.places and instance.places.geographic
    units = {**instance.units, "distance": "km"} if is_in_kilometres else instance.units
    routing = replace(routing, stops=routing.stops._replace(note=notes), units=units)
    return routing, {shared_keys.get(key, key): value for key, value in solution.items()}


def report(instance: Instance, solution: Solution) -> Report:
    routing, routed = as_routing(instance, solution)
    shared = FLEET_ROUTING.report(routing, routed)
    costs_time = all(
        (van.cost_per_driving_time, van.cost_per_distance, van.cost_per_time, van.fixed_cost) == (1, 0, 0, 0)
        and not van.overtime_cost
        for van in routing.fleet
    )
    time, (routes, stops, *other_sheets) = shared.units["Duration"], shared.sheets
    return replace(
        shared,
        sheets=[routes, stops, own_report.pick_list(instance, solution), *other_sheets],
        title=own_report.title(instance, solution),
        objective_name="Travel time" if costs_time else "Cost",
        facts=[fact for fact in shared.facts if fact[0] != "Distance"]
        + ([] if costs_time else [("Travel time", solution["travel_time"])]),
        draw=partial(draw, instance, solution),
        units={**shared.units, "Travel time": time, **({"Cost": time} if costs_time else {})},
    )
