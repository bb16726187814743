"""Omnichannel routing in OR-Tools: a dimension for bulk, for time and for each product, and guided local search."""

from typing import Any

import numpy as np
from ortools.constraint_solver import pywrapcp, routing_enums_pb2

from agileopt.base.geometry import time_per_distance
from agileopt.experiments.peers.models import PRECISION, Document, PeerRun, matrix_of, places_of, require

ENDLESS = 1 << 40
# It takes no seed, so the runs side by side differ in how they begin.
BEGINNINGS = ("PARALLEL_CHEAPEST_INSERTION", "PATH_CHEAPEST_ARC", "LOCAL_CHEAPEST_INSERTION", "SAVINGS")


def solve(document: Document, run: PeerRun) -> None:
    require("OR-Tools", uncertain_times=document["sigma"], served_stops=document["served"])
    stores, customers = document["stores"], document["customers"]
    if document["durations"]:
        times = matrix_of(document["durations"])
    else:
        places = places_of([document["depot"], *stores, *customers])
        times = places.distance_matrix(places) * time_per_distance(places, document["speed"])
    vans = min(len(stores), document["vehicles"] or len(stores))
    manager = pywrapcp.RoutingIndexManager(len(times), vans, 0)
    settings = pywrapcp.DefaultRoutingModelParameters()
    settings.reduce_vehicle_cost_model, settings.max_callback_cache_size = True, len(times) + 2 * vans
    model = pywrapcp.RoutingModel(manager, settings)
    model.SetArcCostEvaluatorOfAllVehicles(model.RegisterTransitMatrix(_whole(times)))

    def add_dimension(name: str, transit: int, limit: float | None) -> None:
        model.AddDimension(transit, 0, ENDLESS if limit is None else int(limit * PRECISION), True, name)

    service = document["service_time"] * (np.arange(len(times)) > 0)
    add_dimension("time", model.RegisterTransitMatrix(_whole(times + service)), document["max_duration"])
    bulk = [0, *(store["demand"] for store in stores), *[0] * len(customers)]
    add_dimension("bulk", model.RegisterUnaryTransitVector(_whole(bulk)), document["capacity"])
    goods = [_by_product(store["stock"]) for store in stores] + [_by_product(one["order"], -1) for one in customers]
    for product in dict.fromkeys(product for lines in goods[len(stores) :] for product in lines):
        on_board = [0, *(lines.get(product, 0) for lines in goods)]
        add_dimension(f"product {product}", model.RegisterUnaryTransitVector(_whole(on_board)), None)
    # Its first-solution heuristics seldom place every stop when stock is tight, so stops may be dropped at a price.
    fee = int(10 * PRECISION * times.max(where=np.isfinite(times), initial=1))
    for node in range(1, len(times)):
        model.AddDisjunction([manager.NodeToIndex(node)], fee)
    lowest = ENDLESS << 20

    def on_solution() -> None:
        nonlocal lowest
        if (cost := model.CostVar().Value()) < lowest:
            lowest, routes = cost, [list[int]() for _ in range(vans)]
            for van, route in enumerate(routes):
                index = model.NextVar(model.Start(van)).Value()
                while not model.IsEnd(index):
                    route.append(manager.IndexToNode(index))
                    index = model.NextVar(index).Value()
            run.report({"routes": list(filter(None, routes))})

    model.AddAtSolutionCallback(on_solution)
    search = pywrapcp.DefaultRoutingSearchParameters()
    search.first_solution_strategy = getattr(
        routing_enums_pb2.FirstSolutionStrategy, BEGINNINGS[run.seed % len(BEGINNINGS)]
    )
    search.local_search_metaheuristic = routing_enums_pb2.LocalSearchMetaheuristic.GUIDED_LOCAL_SEARCH
    search.time_limit.FromMilliseconds(int(1000 * run.seconds))
    model.CloseModelWithParameters(search)
    run.start()
    model.SolveWithParameters(search)


def _whole(values: Any) -> Any:
    return np.ceil(np.minimum(np.asarray(values) * PRECISION, ENDLESS) - 1e-6).astype(np.int64).tolist()


def _by_product(goods: Any, sign: int = 1) -> dict[Any, float]:
    return {
        key: sign * amount for key, amount in (goods.items() if isinstance(goods, dict) else enumerate(goods)) if amount
    }
