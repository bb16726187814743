"""What follows from routes: arrival times, loads and the pick list."""

from collections import defaultdict
from typing import Any

import numpy as np

from agileopt.problems.ocvrp.cargo import completed_stops, customers_aboard, journey_of
from agileopt.problems.ocvrp.model import TOLERANCE, Instance
from agileopt.problems.vrp.model.journeys import Journey


def full_solution(instance: Instance, routes: list[list[int]]) -> dict[str, Any]:
    served = {node for route in routes for node in route}
    unserved = [node for node in range(1, instance.node_count) if node not in served]
    legs = [instance.leg_times(route) for route in routes]
    arrivals = [(np.cumsum(times) + instance.service_time * np.arange(len(times))).tolist() for times in legs]
    solution = {
        "routes": routes,
        "ids": list(map(instance.ids.labels, routes)),
        "unserved": unserved,
        "unserved_ids": instance.ids.labels(unserved),
        "travel_time": float(sum(times.sum() for times in legs)),
        "departures": [0.0] * len(routes),
        "arrivals": arrivals,
        "starts": [times[:-1] for times in arrivals],
        "waits": [[0.0] * len(route) for route in routes],
        "slack": [[None] * len(route) for route in routes],
        **goods_of(instance, routes),
    }
    if instance.names:
        solution["route_names"] = [[instance.name(node) for node in route] for route in routes]
        solution["unserved_names"] = list(map(instance.name, unserved))
    return solution


def goods_of(instance: Instance, routes: list[list[int]]) -> dict[str, Any]:
    return {
        "loads": [_loads(instance, route) for route in routes],
        "picks": [pick for route in routes for pick in picks_of(instance, route, journey_of(instance, route))],
    }


def _loads(instance: Instance, route: list[int]) -> list[float]:
    """Return the bulk on board on each leg."""
    loads = [0.0]
    for node in reversed(route):
        loads.append(loads[-1] + (float(instance.demands[node - 1]) if instance.is_store(node) else 0.0))
    return loads[::-1]


def picks_of(instance: Instance, route: list[int], journey: Journey | None) -> list[dict[str, Any]]:
    """Take each line from what is on board, or else from the latest stores that have it, so that it is carried the least.

    The customers that a journey has reached or has goods for choose first, among the goods on board.
    """
    picks, taken = list[dict[str, Any]](), defaultdict[tuple[int, int], float](float)
    missing: dict[int, dict[int, float]] = {}
    first_to_choose = completed_stops(instance, journey) + customers_aboard(instance, journey) if journey else []
    for stops in first_to_choose, route:
        stores, on_board = list[int](), 0
        for node in stops:
            if instance.is_store(node):
                on_board += node in instance.picked_up
                stores.insert(0 if node in instance.picked_up else on_board, node)
                continue
            lines = missing.setdefault(node, dict(instance.order_of(node)))
            for product, ordered in instance.order_of(node).items():
                for store in stores:
                    quantity = min(
                        lines[product], instance.stock[store - 1].get(product, 0) - taken.get((store, product), 0)
                    )
                    if quantity > TOLERANCE * ordered:
                        taken[store, product] += quantity
                        lines[product] -= quantity
                        label = instance.products[product]
                        picks.append({"store": store, "customer": node, "product": label, "quantity": quantity})
    planned = set(route)
    return [pick for pick in picks if pick["customer"] in planned]
