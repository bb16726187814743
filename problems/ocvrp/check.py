"""Scores routes from the user's own numbers."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from agileopt.files.sources.documents import Amount, Strict, solution_form
from agileopt.problem import Memo, Plan, Verdict
from agileopt.problems.ocvrp.cargo import journey_of
from agileopt.problems.ocvrp.formats.fleet import routing_of
from agileopt.problems.ocvrp.model import TOLERANCE, Instance
from agileopt.problems.routing.served import moved_stops
from agileopt.problems.vrp.check import verdict as vrp_check
from agileopt.problems.vrp.model import fleet_routes

DELAY_CELLS = 2048  # of the convolution's grid, over the longest duration
TRANSFORM_LENGTH = 4 * DELAY_CELLS  # so that no sum of two delays wraps around
PICK_TOLERANCE = 1e-6  # relative, between an order and the sum of its picks


class Pick(Strict, kw_only=True):
    store: int
    customer: int
    product: str | int
    quantity: Amount


class SolutionForm(fleet_routes.SolutionForm, kw_only=True):
    picks: list[Pick] | None = None
    # What follows from the routes, and is not read.
    unserved: Any = None
    unserved_ids: Any = None
    unserved_names: Any = None
    loads: Any = None
    travel_time: Any = None
    reliability: Any = None
    reliability_interval: Any = None
    front: Any = None


def fleet_part(solution: Any) -> Any:
    """Return the keys that fleet routing knows. A session's plan is fleet routing's own already."""
    if isinstance(solution, Plan):
        return solution
    form = solution_form(solution, SolutionForm)
    return {key: getattr(form, key) for key in fleet_routes.SolutionForm.__struct_fields__}


def check(instance: Instance, solution: Any, memo: Memo | None = None) -> Verdict:
    form, last = solution_form(solution, SolutionForm), instance.node_count - 1
    visits = Counter(node for route in form.routes for node in route)
    if unknown := [
        f"node {node} is on a route, and the stops are 1 to {last}" for node in visits if not 1 <= node <= last
    ]:
        return Verdict(None, unknown)
    routes = {number: route for number, route in enumerate(form.routes, 1) if route}
    pick_faults = [] if form.picks is None else list(_pick_faults(instance, form.routes, form.picks))
    if instance.routing:
        objective, faults = vrp_check.check(routing_of(instance), fleet_part(solution), memo)
        short = (
            f"route {number} {fault}"
            for number, route in routes.items()
            for fault in shortages(instance, route, _served_count(instance, route))
        )
        return Verdict(objective, [*faults, *short, *pick_faults])
    broken = [f"{instance.name(node)} is not served" for node in range(1, last + 1) if node not in visits]
    broken += [f"{instance.name(node)} is visited {count} times" for node, count in visits.items() if count > 1]
    if instance.vehicles is not None and len(routes) > instance.vehicles:
        broken.append(f"there are {len(routes)} routes and {instance.vehicles} vehicles")
    broken += moved_stops(instance.served, form.routes, instance.name)
    travel, slacks = 0.0, []
    for number, route in routes.items():
        driving = float(instance.leg_times(route).sum())
        duration = driving + instance.service_time * len(route)
        travel += driving + instance.mean_delay * (len(route) + 1)
        slacks.append((len(route) + 1, instance.max_duration - duration))
        broken += (f"route {number} {fault}" for fault in _route_faults(instance, route, duration))
    broken += pick_faults
    if (
        instance.reliability
        and math.isfinite(travel)
        and (most := _highest_reliability(instance, slacks)) < instance.reliability
    ):
        broken.append(f"all routes end in time with a probability of at most {most:.4f}, not {instance.reliability:g}")
    return Verdict(travel if math.isfinite(travel) else None, broken)


def _exceeds(amount: float, limit: float) -> bool:
    return amount > limit * (1 + TOLERANCE)


def _route_faults(instance: Instance, route: list[int], duration: float) -> Iterator[str]:
    if math.isinf(duration):
        yield "has a leg that cannot be driven"
    elif _exceeds(duration, instance.max_duration):
        yield f"takes {duration:.10g}, and the limit is {instance.max_duration:.10g}"
    load = sum(instance.demands[node - 1] for node in route if instance.is_store(node))
    if _exceeds(load, instance.capacity):
        yield f"carries {load:.10g}, and the capacity is {instance.capacity:.10g}"
    yield from shortages(instance, route)


def _served_count(instance: Instance, route: Sequence[int]) -> int:
    journey = journey_of(instance, route)
    return len(journey.route) if journey else 0


def shortages(instance: Instance, route: Sequence[int], served: int = 0) -> Iterator[str]:
    """Name the customers who are short. The first `served` stops are not judged: each has had what there was."""
    stores: list[dict[int, float]] = []
    handed_out: dict[int, float] = defaultdict(float)
    for index, node in enumerate(route):
        if instance.is_store(node):
            stores.append(instance.stock[node - 1])
            continue
        for product, quantity in instance.order_of(node).items():
            handed_out[product] += quantity
            held = sum(stock.get(product, 0) for stock in stores)
            if index < served:
                handed_out[product] = min(handed_out[product], held)
            elif _exceeds(handed_out[product], held):
                yield f"reaches {instance.name(node)} without enough {instance.product_name(product)} from the stores before it"


def _pick_faults(instance: Instance, routes: list[list[int]], picks: list[Pick]) -> Iterator[str]:
    place = {node: (number, position) for number, route in enumerate(routes) for position, node in enumerate(route)}
    products = {label: index for index, label in enumerate(instance.products)}
    moved: dict[tuple[int, int], float] = defaultdict(float)
    for pick in picks:
        source, target = place.get(pick.store), place.get(pick.customer)
        roles_fit = instance.is_store(pick.store) and not instance.is_store(pick.customer) and pick.product in products
        if not (roles_fit and source and target and source[0] == target[0] and source < target):
            yield f"the pick of {pick.product} at node {pick.store} for node {pick.customer} fits no route and order"
            continue
        for node in pick.store, pick.customer:
            moved[node, products[pick.product]] += pick.quantity
    served = {node for route in routes for node in route[: _served_count(instance, route)]}
    ordered = [(node, product) for node in place if not instance.is_store(node) for product in instance.order_of(node)]
    for node, product in dict.fromkeys([*moved, *ordered]):
        amount, what = moved[node, product], f"{instance.product_name(product)}"
        if instance.is_store(node):
            if _exceeds(amount, instance.stock[node - 1].get(product, 0)):
                yield f"the picks take {amount:g} of {what} from {instance.name(node)}, more than it has"
        elif node not in served and not math.isclose(
            amount, instance.order_of(node).get(product, 0), rel_tol=PICK_TOLERANCE
        ):
            yield f"the picks bring {amount:g} of {what} to {instance.name(node)}, not what was ordered"


def _highest_reliability(instance: Instance, routes: list[tuple[int, float]]) -> float:
    """Bound the chance that each route's delays fit its slack, by convolving delays that are rounded down."""
    assert instance.sigma is not None
    cell = instance.max_duration / DELAY_CELLS
    if not cell:
        return float(not routes)
    cumulative = [
        math.erfc(-math.log(cell * edge) / instance.sigma / math.sqrt(2)) / 2 for edge in range(1, DELAY_CELLS + 2)
    ]
    one_leg = np.fft.rfft(np.diff([0, *cumulative]), TRANSFORM_LENGTH)
    chance, delays, legs_so_far = 1.0, np.ones(1), 0
    for legs, slack in sorted(routes):
        for _ in range(legs - legs_so_far):
            delays = np.fft.irfft(np.fft.rfft(delays, TRANSFORM_LENGTH) * one_leg)[: DELAY_CELLS + 1]
        chance, legs_so_far = chance * (float(delays[: int(slack / cell) + 1].sum()) if slack >= 0 else 0.0), legs
    return chance
