"""What follows from routes: arrival times, loads and the pick list."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from agileopt.problems.ocvrp.model import QUANTITY_UNITS, TOLERANCE, Instance, Lines


def full_solution(instance: Instance, routes: list[list[int]]) -> dict[str, Any]:
    served = {node for route in routes for node in route}
    unserved = [node for node in range(1, instance.node_count) if node not in served]
    legs = [instance.leg_times(route) for route in routes]
    solution = {
        "routes": routes,
        "unserved": unserved,
        "travel_time": float(sum(times.sum() for times in legs)),
        "arrivals": [(np.cumsum(times) + instance.service_time * np.arange(len(times))).tolist() for times in legs],
        **goods_of(instance, routes),
    }
    if instance.names:
        solution["route_names"] = [[instance.name(node) for node in route] for route in routes]
        solution["unserved_names"] = list(map(instance.name, unserved))
    return solution


def goods_of(instance: Instance, routes: list[list[int]]) -> dict[str, Any]:
    return {
        "loads": [_loads(instance, route) for route in routes],
        "picks": [pick for route in routes for pick in _picks(instance, route)],
    }


def stock_after(instance: Instance, route: list[int]) -> Lines:
    """Return what a van can still hand out."""
    held = defaultdict[int, float](float)
    for node in route:
        sign, lines = (1, instance.stock[node - 1]) if instance.is_store(node) else (-1, instance.order_of(node))
        for product, quantity in lines.items():
            held[product] += sign * quantity
    return {product: max(0.0, round(quantity * QUANTITY_UNITS) / QUANTITY_UNITS) for product, quantity in held.items()}


def supplied_stops(instance: Instance, route: list[int]) -> list[int]:
    """Return the route without the customers whose goods would not be on board."""
    held, kept = defaultdict[int, float](float), []
    for node in route:
        sign, lines = (1, instance.stock[node - 1]) if instance.is_store(node) else (-1, instance.order_of(node))
        if sign > 0 or all(held[product] >= quantity * (1 - TOLERANCE) for product, quantity in lines.items()):
            kept.append(node)
            for product, quantity in lines.items():
                held[product] += sign * quantity
    return kept


def _loads(instance: Instance, route: list[int]) -> list[float]:
    """Return the bulk on board on each leg."""
    loads = [0.0]
    for node in reversed(route):
        loads.append(loads[-1] + (float(instance.demands[node - 1]) if instance.is_store(node) else 0.0))
    return loads[::-1]


def _picks(instance: Instance, route: list[int]) -> Iterator[dict[str, Any]]:
    """Take each line from the latest stores that have it, so that goods ride as briefly as they can."""
    stores: list[int] = []
    taken: dict[tuple[int, int], float] = {}
    for node in route:
        if instance.is_store(node):
            stores.append(node)
            continue
        for product, ordered in instance.order_of(node).items():
            missing = ordered
            for store in reversed(stores):
                quantity = min(missing, instance.stock[store - 1].get(product, 0) - taken.get((store, product), 0))
                if quantity > TOLERANCE * ordered:
                    taken[store, product] = taken.get((store, product), 0) + quantity
                    missing -= quantity
                    yield {
                        "store": store,
                        "customer": node,
                        "product": instance.products[product],
                        "quantity": quantity,
                    }
