"""The travelling purchaser as the engine and the command line see it."""

import math
from collections.abc import Hashable, Sequence
from pathlib import Path

import numpy as np

from agileopt.files.sources.documents import finite, solution_form
from agileopt.problem import Answer, Engine, Infeasible, Option, Problem, Sample, Solution, plotted_forms
from agileopt.problems.routing.legs import undirected_legs
from agileopt.problems.routing.matrices import shortest
from agileopt.problems.routing.options import ROUNDING
from agileopt.problems.routing.served import still_there
from agileopt.problems.tpp import check, first, formats, generate, report
from agileopt.problems.tpp.formats.document import Form
from agileopt.problems.tpp.formats.tables import TABLES
from agileopt.problems.tpp.model import Instance
from agileopt.problems.tpp.search import build_search
from agileopt.problems.tpp.template import template

MOST_NAMED = 20  # products in a message


class TravellingPurchaser(Problem[Instance]):
    name = "tpp"
    takes_roads = True
    read_options = (
        Option("unit_cost", float, "COST", "of a unit of distance: a km with lat, lon (default 1)"),
        ROUNDING,
        Option("depot", str, "NAME", 'the row where the route starts (default: "depot", or else the first)'),
        Option("prices", Path, "FILE", "a table of market, product and price, or of markets by products"),
        Option("matrix", Path, "FILE", "a labelled table of distances"),
    )
    generate_options = (
        Option("markets", int, "N", "default 100"),
        Option("products", int, "N", "default 100"),
        Option("highest_price", int, "PRICE", "default 10"),
    )
    instance_form, solution_form = Form, check.SolutionForm
    table_roles = TABLES
    template = staticmethod(template)
    read = staticmethod(formats.read_instance)
    check = staticmethod(check.check)
    generate = staticmethod(generate.generate)
    report = staticmethod(report.report)

    def solve(self, instance: Instance, engine: Engine, method: str, start: Solution | None) -> Answer:
        _require_sellers(instance)
        count, route = len(instance.prices), list[int]()
        if start:
            form = solution_form(start, check.SolutionForm)
            names = list(map(instance.name, range(count))) if instance.names else None
            (route,) = still_there([form.route], [form.route_names or []], names, set(range(1, count)), count)
        if count <= 1:
            return Answer(_solution(instance, route))
        found = engine.run(build_search(instance, method, route))
        return Answer.decoded(lambda best: _solution(instance, best[1 : best[0]].tolist()), found.best)

    def first_solution(self, instance: Instance, start: Solution | None) -> Solution:
        return _solution(instance, first.first_route(instance))

    def decisions(self, instance: Instance, solution: Solution) -> set[Hashable]:
        return undirected_legs([[0, *solution["route"], 0]])

    def output_forms(self, instance: Instance) -> set[str]:
        return plotted_forms(has_places=bool(instance.places))

    def samples(self) -> Sequence[Sample]:
        one_way = self.generate(2, markets=8, products=9, highest_price=400)
        one_way["distances"] = [[(71 * start + 137 * end) % 23 * 9 or None for end in range(9)] for start in range(9)]
        plain = self.generate(1, markets=14, products=35, highest_price=90)
        return [
            Sample(plain, most_steps=40, methods=["best"]),
            Sample(plain, most_steps=3, methods=["paper", "greedy"]),
            Sample(one_way, {"start": {"route": [3, 1]}}, 40, ["best"]),
        ]


def _require_sellers(instance: Instance) -> None:
    distances, cause = instance.distances, "nobody sells"
    unsold = np.isinf(instance.prices).all(axis=0)
    if not unsold.any() and np.isinf(distances[0] + distances[:, 0]).any():
        is_reachable = np.isfinite(shortest(distances, distances[0]) + shortest(distances.T, distances[:, 0]))
        unsold, cause = (
            np.isinf(instance.prices[is_reachable]).all(axis=0),
            "no road leads to and from a market that sells",
        )
    if products := np.flatnonzero(unsold).tolist():
        more = f" and {len(products) - MOST_NAMED:,} more" if len(products) > MOST_NAMED else ""
        raise Infeasible(f"{cause} {', '.join(map(instance.product_name, products[:MOST_NAMED]))}{more}")


def _solution(instance: Instance, route: list[int]) -> Solution:
    visited = np.array([0, *route])
    purchases = visited[instance.prices[visited].argmin(axis=0)].tolist()
    lists = {node: list[int]() for node in (0, *route)}
    for product, node in enumerate(purchases):
        lists[node].append(product)
    distance = math.fsum(instance.legs(route).tolist())
    solution = {
        "route": route,
        "purchases": purchases,
        "shopping_lists": [lists[node] for node in route],
        "travel_cost": finite(distance if math.isinf(distance) else distance * instance.unit_cost),
        "purchase_cost": math.fsum((instance.prices[visited].min(axis=0) * instance.quantities).tolist()),
    }
    return solution | ({"route_names": list(map(instance.name, route))} if instance.names else {})


PROBLEM = TravellingPurchaser()
